"""`jaxne markers`."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxne.cli import messages, options, tables
from jaxne.cli.genotypes import ABOUT, SAMPLING, Sampling
from jaxne.cli.helping import introduced
from jaxne.cli.wiring import Source
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.status import Status
from jaxne.markers.comparison import compare_markers
from jaxne.markers.result import MarkerComparison
from jaxne.numerics.options import REQUIRED, check_positive, option
from jaxne.reports.question import Question
from jaxne.reports.tables import markers as columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@introduced(
    "jaxne markers herb.csv --where population=meadow --census 300 --genotypes herb_genotypes.csv",
    "--genotypes",
    "--samples",
    "--census",
    "--where",
    "--output",
    "--plot",
)
def command(
    collection: Collection,
    source: Source,
    genotypes: Path = option(REQUIRED, "FILE", ABOUT),
    sampling: Sampling = SAMPLING,
    interval: float | None = option(
        None, "YEARS", "A step's length, which turns the samples' years into steps.", check_positive
    ),
    output: Path | None = options.OUTPUT,
    plot: Path | None = options.PLOT,
    question: Question = options.asking("balance"),
) -> None:
    """Hold genotypes against the model, and find the census and N_e that they imply."""
    messages.require_census(collection)
    typed = sampling.read(genotypes, source, interval)
    result = compare_markers(collection, typed, sampling.removed, question.balance)
    messages.note(f"Read {len(typed):,} individuals at {result.loci:,} loci.")
    usable = np.flatnonzero(result.status == Status.OK)
    messages.save_table(result, output)
    if len(usable):
        messages.save_plot(lambda figure: _draw(figure, result, messages.first_few(usable)), plot)
    shown = usable.tolist() if len(result) <= tables.FEW else []
    for member in shown:
        if len(result) > 1:
            print(tables.printable(collection.names[member]), end="\n\n")
        _show(result[member])
    frame = result.to_frame(metadata=False)
    frame["census_needed"] = frame["census_needed"].where(result.status == Status.SPARSE_STAGE)
    tables.print_table(frame, columns.SUMMARY, turned=len(frame) <= tables.FEW)
    messages.conclude(result, needs_census=True)
    for member in shown:
        name = f"{collection.names[member]}: " * (len(result) > 1)
        tables.print_prose(name + result[member].conclusion())
    if len(result) > tables.FEW:
        tables.print_prose(
            "A verdict of `agrees` rules out nothing between its limits, and no verdict tells a "
            "cause. Choose a life history with --where, to see its samples and the possible causes."
        )


def _show(one: MarkerComparison) -> None:
    for frame, shown in columns.numbered(one):
        tables.print_table(frame, shown, most=len(frame))
        print()


def _draw(figure: "Figure", result: CollectionResult, members: np.ndarray) -> None:
    from jaxne.plot.against_theory import divergence
    from jaxne.plot.style import literal

    figure.set_size_inches(1 + 5 * len(members), 4.5)
    for place, member in enumerate(members, 1):
        ax = divergence(result[member], figure.add_subplot(1, len(members), place))
        ax.set_title(literal(result.collection.names[member]))
