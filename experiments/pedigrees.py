"""Drawn forecasts against pedigrees of real individuals: `python -m experiments.pedigrees`."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxne
from experiments.benchmarks.measuring import heading, line
from jaxne.plot import style
from tests import cases, individuals, viability

STEPS = 50
T, F = cases.rates(jaxne.examples.tsuzuki_three_stage())
SIZES = (42, 44, 14)
SEXES = cases.rates(
    jaxne.LifeHistory.from_life_table([0.5, 0.8], [0, 0.74], None, [0.5, 0.6], [0, 1])
)
#: Survival, fecundity (by year, if it has a first axis), the first sizes, and the breeding.
CASES: dict[str, tuple[Any, Any, Any, dict[str, Any]]] = {
    "decline": (T, 0.75 * F, SIZES, {}),
    "yearly matrices drawn at random": (T, np.array([0.2, 0.9, 1.7])[:, None, None] * F, SIZES, {}),
    "sparse stage": ([[0.9, 0], [0.006, 0.3]], [[0, 11.5], [0, 0]], (120, 1), {}),
    "selfing": (T, 0.9 * F, SIZES, {"selfing": 0.8, "sexual_variance": 2}),
    "clones": (T, 0.9 * F, SIZES, {"clonal_fraction": 0.9, "clonal_variance": 3}),
    "two sexes": (*SEXES, (20, 50, 20, 25), {"siring": [0, 0, 0, 1]}),
}
#: More cases, under a ceiling. Their pedigrees carry real lethal alleles.
LOAD = {"lethal_equivalents": 6.29, "recessive_lethals": 0.5}
RISKS: dict[str, dict[str, Any]] = {
    "depression, two sexes": {"ceiling": 50, **LOAD},
    "depression, a herb": {"ceiling": 60, **LOAD},
    "variation": {"ceiling": 150, "variation": jaxne.Variation(0.26, 0.77, 0.07)},
    "catastrophes": {"ceiling": 150, "catastrophes": [jaxne.Catastrophe(0.05, 0.4, 0.2)]},
}
CASES |= dict.fromkeys(RISKS, (T, 1.3 * F, (25, 26, 8), {}))
CASES["depression, two sexes"] = SEXES[0], 1.4 * SEXES[1], (9, 20, 9, 11), {"siring": [0, 0, 0, 1]}


class Outcome(NamedTuple):
    """Series over the steps, each with its standard error."""

    lost: np.ndarray
    lost_error: np.ndarray
    extinct: np.ndarray
    extinct_error: np.ndarray


def compare(
    name: str, runs: int, seed: int = 0, replicates: int = 20_000
) -> tuple[Outcome, Outcome]:
    """What the forecast says of a case, and what `runs` pedigrees do."""
    t, f, sizes, breeding = CASES[name]
    t, f, sizes = (np.array(x, float) for x in (t, f, sizes))
    life, years = jaxne.LifeHistory(t, f, breeding=jaxne.Breeding(**breeding)), f.ndim == 3
    result = jax.device_get(
        jaxne.forecast(
            life,
            STEPS,
            sizes,
            years="drawn" if years else None,
            key=jax.random.key(seed),
            replicates=replicates,
            **RISKS.get(name, {}),
        )
    )
    start = result.diversity[0]
    ours = Outcome(
        1 - result.diversity / start,
        result.diversity_error / start,
        result.extinct,
        result.extinct_error,
    )
    rng = np.random.default_rng(seed)
    kept = [_pedigree(rng, t, f, sizes, breeding, RISKS.get(name)) / start for _ in range(runs)]
    alive = np.isfinite(kept).sum(0)
    dead = 1 - alive / runs
    lost = 1 - np.nanmean(kept, 0), np.nanstd(kept, 0) / np.sqrt(alive)
    return ours, Outcome(*lost, dead, np.sqrt(dead * (1 - dead) / runs))


def _pedigree(rng: Any, t: Any, f: Any, sizes: Any, breeding: Any, risks: dict | None) -> Any:
    """The diversity of one pedigree at each step."""
    breeding = individuals.Breeding(**breeding)
    if risks is None:
        births = f[rng.integers(len(f), size=STEPS)] if f.ndim == 3 else f
        return individuals.pedigree(rng, t, births, sizes, STEPS, breeding)[1]
    risks = dict(risks)
    variation = risks.pop("variation", jaxne.Variation()).recorded()
    strikes = [[*x.recorded().values()] for x in risks.pop("catastrophes", ())]
    years = viability.random_years(rng, t, f, STEPS, **variation, catastrophes=strikes)
    life = viability.connect([t], [f], breeding)
    return viability.pedigree(rng, life, sizes, STEPS, years=years, **risks)[1, :, -1]


def main() -> None:
    """Print the table, and draw the figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--figure", type=Path, default=Path("experiments/output/pedigrees.png"))
    given = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    figure = Figure(figsize=(13, 5.5), layout="constrained")
    heading(
        "case",
        "lost, forecast",
        "lost, pedigrees",
        "ratio",
        "extinct, forecast",
        "extinct, pedigrees",
    )
    for name, ax in zip(CASES, figure.subplots(2, 5, sharex=True).ravel(), strict=True):
        ours, real = compare(name, given.runs)
        line(
            name,
            *(f"{ours.lost[-1]:.3f}", f"{real.lost[-1]:.3f} ± {real.lost_error[-1]:.3f}"),
            f"{ours.lost[-1] / real.lost[-1]:.2f}",
            *(f"{ours.extinct[-1]:.3f}", f"{real.extinct[-1]:.3f} ± {real.extinct_error[-1]:.3f}"),
        )
        for k, label, colour in (0, "diversity lost", style.BLUE), (2, "extinct", style.VERMILION):
            style.axes(ax).plot(ours[k], color=colour, label=f"{label}, forecast")
            at = np.arange(5, STEPS + 1, 5)
            ax.errorbar(
                at,
                real[k][at],
                2 * real[k + 1][at],
                fmt="o",
                ms=3,
                color=colour,
                label="pedigrees, ± 2 s.e.",
            )
        ax.set_title(name)
    figure.supxlabel("steps")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    given.figure.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(given.figure, dpi=90)


if __name__ == "__main__":
    main()
