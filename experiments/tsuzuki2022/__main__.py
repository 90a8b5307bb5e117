"""Run the whole study, and write its figures and tables."""

import argparse
from pathlib import Path

import jax
import pandas as pd
from rich.console import Console
from rich.progress import track

from experiments.tsuzuki2022 import figures, study, summary


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.tsuzuki2022", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--output", type=Path, default=Path(__file__).parents[1] / "output" / "tsuzuki2022"
    )
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)

    console = Console(stderr=True)
    groups = track(list(study.groups(options.seed)), "Simulating", console=console)
    results = pd.concat([study.measure(*group) for group in groups], ignore_index=True)
    results.to_csv(options.output / "life_histories.csv", index=False)
    tables = (summary.markdown(table(results)) for table in (summary.rates, summary.structure))
    text = "\n\n".join(tables) + "\n"
    (options.output / "statistics.md").write_text(text, encoding="utf-8")
    print(text, end="")
    for number, figure in figures.every_figure(results, list(study.examples(options.seed))):
        figure.savefig(options.output / f"figure_{number}.png", dpi=100)
    console.print(f"Wrote {options.output}", markup=False, highlight=False)


if __name__ == "__main__":
    main()
