"""`jaxne simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxne.cli import messages, options, tables
from jaxne.cli.helping import introduced
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.result import Frame
from jaxne.demography.status import Status
from jaxne.genetics.simulation.run import expectation, simulate
from jaxne.numerics.options import check_count, numbers_or_text, option
from jaxne.reports.columns import Column
from jaxne.reports.question import Question

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _check_shares(_: str, value: Any) -> Any:
    if isinstance(value, str) or not all(0 <= x <= 1 for x in np.ravel(value)):
        raise ValueError(f"{value!r} is not a number from 0 to 1, or several with commas between")
    return value


@introduced(
    "jaxne simulate fritillaria.csv --census 1000",
    "--census",
    "--steps",
    "--replicates",
    "--output",
    "--plot",
)
def command(
    collection: Collection,
    output: Path | None = options.OUTPUT,
    plot: Path | None = options.PLOT,
    steps: int = option(200, "N", "Projection steps to run.", check_count),
    replicates: int = option(100, "N", "Runs of each population.", check_count),
    frequencies: Any = option(
        0.5,
        "P[,P...]",
        "The starting frequency of one of two alleles: one for all stages, or one each.",
        _check_shares,
        numbers_or_text,
    ),
    question: Question = options.asking("seed", "balance"),
) -> None:
    """Simulate genetic drift gene by gene, and hold the outcome against the theory."""
    messages.require_census(collection)
    key, seed, balance = question.key, question.seed, question.balance
    result = simulate(key, collection, steps, replicates, balance=balance, frequencies=frequencies)
    frame = result.to_frame(metadata=False).assign(
        expected_final_total=expectation(result).total[:, -1]
    )
    frame = frame.assign(seed=seed, steps=steps, replicates=replicates, balance=balance)
    frame["census"] = frame["census"].where(frame["census"].notna(), collection.census)
    messages.save_table(collection.with_metadata(frame), output)
    if len(usable := np.flatnonzero(result.status == Status.OK)):
        messages.save_plot(lambda figure: _draw(figure, result, usable), plot)
    _show(frame)
    messages.conclude(result, needs_census=True)


def _show(frame: Frame) -> None:
    errors = frame["final_total_error"].to_numpy()
    # H is shown to the second digit of the smallest error, which is far down in a large census.
    places = int(np.clip(1 - np.floor(np.log10(errors[errors > 0].min(initial=0.01))), 3, 10))
    fine, rough = f"{{:.{places}f}}".format, "{:.2g}".format
    columns = [
        *map(Column, ("population", "status")),
        Column("census", "census, N", "N"),
        Column("final_total", "H at the end, simulated", "final H", fine),
        Column("final_total_error", "standard error of H", "s.e. of H", rough),
        Column("expected_final_total", "H at the end, theory", "theory", fine),
        Column("final_fixed", "replicates with one allele left", "fixed", "{:.1%}".format),
        Column("observed_loss", "loss per step, simulated", "loss"),
        Column("rate_error", "standard error of the loss", "s.e. of loss", rough),
        Column("expected_loss", "loss per step, long-run theory", "long-run loss"),
        Column(
            "rounding_shift", "change in that loss from rounding", "rounding", "{:+z.2%}".format
        ),
    ]
    tables.print_table(frame, columns, turned=len(frame) <= tables.FEW)


def _draw(figure: "Figure", result: CollectionResult, usable: np.ndarray) -> None:
    from jaxne.plot.against_theory import simulated_diversity, simulated_losses
    from jaxne.plot.style import literal

    if len(usable) > tables.FEW:
        simulated_losses(result, figure.subplots())
        return
    rows = 1 + (len(usable) > 3)
    columns = -(-len(usable) // rows)
    figure.set_size_inches(1 + 4.5 * columns, 4 * rows)
    for place, member in enumerate(usable, 1):
        ax = simulated_diversity(result[member], figure.add_subplot(rows, columns, place))
        ax.set_title(literal(result.collection.names[member]))
