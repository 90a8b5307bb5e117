"""The options that bring genotypes to a command."""

import dataclasses
from pathlib import Path
from typing import Any

from jaxne.cli import options
from jaxne.cli.wiring import Source
from jaxne.io.markers.reading import GenotypeOptions, read_genotypes
from jaxne.markers.genotypes import Genotypes
from jaxne.numerics.options import option

ABOUT = "Genepop, GenAlEx, VCF, or a table of genotypes."


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sampling(GenotypeOptions):
    """What goes with a file of genotypes."""

    samples: Path | None = option(
        None, "FILE", "A table with each individual's `name`, or `group`, `stage` and `year`."
    )
    removed: bool = option(False, "", "Sampling took the individuals out of the population.")

    def read(self, path: Path, source: Source, interval: float | None) -> Genotypes:
        """The genotypes in the file."""
        reading = {x.name: getattr(self, x.name) for x in dataclasses.fields(GenotypeOptions)}
        encoding = source.options.encoding
        return read_genotypes(path, self.samples, interval=interval, encoding=encoding, **reading)


SAMPLING: Any = options.Flags(Sampling, panel="Genotypes")
