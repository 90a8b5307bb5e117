"""`jaxne markers`."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np

from jaxne.cli import messages, wiring
from jaxne.cli.messages import Figure
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.status import Status
from jaxne.io.markers.reading import GenotypeOptions, read_genotypes
from jaxne.io.populations import Source
from jaxne.markers.comparison import compare_markers
from jaxne.markers.genotypes import Genotypes
from jaxne.markers.result import MarkerComparison
from jaxne.numerics.options import REQUIRED, check_positive, option
from jaxne.reports import columns
from jaxne.reports.table import FEW, Table
from jaxne.studies.question import Question

ABOUT = "The file may be Genepop, GenAlEx, VCF, or a table of genotypes."


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sampling(GenotypeOptions):
    """The options that go with a file of genotypes."""

    samples: Path | None = option(
        None,
        "FILE",
        "A table of the `stage` and `year` of each individual, by its `name` or its `group`.",
    )
    removed: bool = option(False, "", "The sampled individuals were removed from the population.")

    def read(self, path: Path, source: Source, interval: float | None) -> Genotypes:
        """The genotypes in the file."""
        reading = {x.name: getattr(self, x.name) for x in dataclasses.fields(GenotypeOptions)}
        encoding = source.options.encoding
        return read_genotypes(path, self.samples, interval=interval, encoding=encoding, **reading)


SAMPLING: Any = wiring.Flags(Sampling, panel="Genotypes")


@wiring.introduced(
    "jaxne markers herb.csv --where population=meadow --census 300 --genotypes herb_genotypes.csv",
    "--samples",
)
def command(
    collection: Collection,
    source: Source,
    genotypes: Path = option(REQUIRED, "FILE", ABOUT),
    sampling: Sampling = SAMPLING,
    interval: float | None = option(
        None,
        "YEARS",
        "The length of a time step, which converts the years of the samples to steps.",
        check_positive,
    ),
    output: Path | None = wiring.OUTPUT,
    plot: Path | None = wiring.PLOT,
    question: Question = wiring.asking("balance"),
) -> None:
    """Test the model against genotypes, and estimate the census and N_e that they imply."""
    messages.require_census(collection)
    typed = sampling.read(genotypes, source, interval)
    result = compare_markers(collection, typed, sampling.removed, question.balance)
    messages.note(f"Read {len(typed):,} individuals at {result.loci:,} loci.")
    usable, few = result.status == Status.OK, len(result) <= FEW
    messages.save_table(result, output)
    messages.save_plot(functools.partial(_draw, result, usable), plot, usable)
    if few:
        messages.print_each(result, usable, lambda k: _samples_and_pairs(result[k]))
    print(Table(result.to_frame(metadata=False), columns.MARKERS, turned=few).text(), flush=True)
    messages.conclude(result, needs_census=True)
    for member in np.flatnonzero(usable) if few else ():
        name = f"{collection.names[member]}: " * (len(result) > 1)
        messages.print_prose(name + result[member].conclusion())
    if not few:
        messages.print_prose(
            "A verdict of `agrees` is consistent with any ratio within its 95% interval, and no "
            "verdict identifies a cause. To see the samples and the possible causes, choose a life "
            "history with --where."
        )


def _samples_and_pairs(one: MarkerComparison) -> str:
    """The two tables. Pairs go by the samples' numbers, to fit a line."""
    samples, pairs = one.sample_frame(), one.pair_frame()
    number = {name: str(k) for k, name in enumerate(one.samples, 1)}
    samples["sample"] = [f"{k}: {name}" for k, name in enumerate(one.samples, 1)]
    pairs["pair"] = pairs["first"].map(number) + " and " + pairs["second"].map(number)
    tables = Table(samples, columns.SAMPLES), Table(pairs, columns.PAIRS)
    return "its samples\n" + "\n\n".join(x.text(len(x.frame)) for x in tables)


def _draw(result: CollectionResult, usable: np.ndarray, figure: Figure) -> None:
    from jaxne import plot

    for row, ax in messages.panels(figure, result, usable, 1):
        plot.divergence(result[row], ax)
