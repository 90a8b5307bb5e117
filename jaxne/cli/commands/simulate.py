"""`jaxne simulate`."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxne.cli import messages, wiring
from jaxne.cli.messages import Figure
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.status import Status
from jaxne.genetics.simulation.run import expectation, simulate
from jaxne.numerics.options import check_count, numbers_or_text, option
from jaxne.reports import columns
from jaxne.reports.table import FEW, Table
from jaxne.studies.question import Question


def _check_shares(_: str, value: Any) -> Any:
    if isinstance(value, str) or not all(0 <= x <= 1 for x in np.ravel(value)):
        raise ValueError(f"{value!r} is not a number from 0 to 1, or several with commas between")
    return value


@wiring.introduced("jaxne simulate fritillaria.csv --census 1000", "--steps", "--replicates")
def command(
    collection: Collection,
    output: Path | None = wiring.OUTPUT,
    plot: Path | None = wiring.PLOT,
    steps: int = option(200, "N", "The number of time steps to simulate.", check_count),
    replicates: int = option(
        100, "N", "The number of replicate runs of each population.", check_count
    ),
    frequencies: Any = option(
        0.5,
        "P[,P...]",
        "The initial frequency of one of the two alleles. Give one number, or one for each stage.",
        _check_shares,
        numbers_or_text,
    ),
    question: Question = wiring.asking("seed", "balance"),
) -> None:
    """Simulate genetic drift, and compare the loss of gene diversity with theory."""
    messages.require_census(collection)
    key, seed, balance = question.key, question.seed, question.balance
    result = simulate(key, collection, steps, replicates, balance=balance, frequencies=frequencies)
    frame = result.to_frame(metadata=False).assign(
        expected_final_total=expectation(result).total[:, -1]
    )
    frame = frame.assign(seed=seed, steps=steps, replicates=replicates, balance=balance)
    frame["census"] = frame["census"].where(frame["census"].notna(), collection.census)
    shown = columns.of_simulation(frame["final_total_error"].to_numpy())
    table, usable = Table(frame, shown, collection, len(frame) <= FEW), result.status == Status.OK
    messages.save_table(table, output)
    messages.save_plot(lambda figure: _draw(figure, result, usable), plot, usable)
    print(table.text(), flush=True)
    messages.conclude(result, needs_census=True)


def _draw(figure: Figure, result: CollectionResult, usable: np.ndarray) -> None:
    from jaxne import plot

    if usable.sum() > FEW:
        plot.simulated_losses(result, figure.subplots())
        return
    for row, ax in messages.panels(figure, result, usable, 1, FEW):
        plot.simulated_diversity(result[row], ax)
