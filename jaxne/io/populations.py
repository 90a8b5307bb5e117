"""The options that make a file's life histories into the populations or sites to be studied.

A command takes them as flags, and a scenario file as keys of the same names.
"""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxne.demography.breeding import DEFAULTS
from jaxne.demography.collections import Collection
from jaxne.io.layouts.site_links import read_links
from jaxne.io.options import Options, flag_of
from jaxne.io.problems import caution
from jaxne.numerics.options import choice, count, named_numbers, numbers_or_text, option
from jaxne.studies.subject import Subject


class Source(NamedTuple):
    """The file of the rates, how it was parsed, and the notes that came of it."""

    path: Path
    options: Options
    notes: list[str]


@dataclasses.dataclass(frozen=True)
class Selection:
    """Which of a file's life histories are read, and at what census."""

    census: float | None = option(
        None,
        "N",
        "Individuals in all stages, or those of --count. Replaces the file's.",
        parse=count,
    )
    where: Sequence[str] = option(
        (),
        "CONDITION",
        "Keep the life histories that match, as in `Family=Liliaceae` or `'stages<=5'`. "
        "Repeat it to narrow the choice.",
    )


def _by_parent(letter: str, about: str) -> Any:
    forms = "One number, one for each stage, or STAGE=X."
    return option(None, f"{letter}[,{letter}...]", f"{about} {forms}", parse=named_numbers)


@dataclasses.dataclass(frozen=True)
class BreedingOptions:
    """How a population breeds, and which stages its census counts. Each replaces the file's."""

    selfing: Any = _by_parent("S", "The share of sexual offspring that are selfed.")
    clonal_fraction: Any = _by_parent("D", "The share of newborns that are clones.")
    sexual_variance: Any = _by_parent("K", "Variance over mean of sexual output.")
    clonal_variance: Any = _by_parent("C", "Variance over mean of clonal output.")
    siring: Any = option(
        None,
        "STAGES|M,M...",
        "The names of the stages that father offspring, or each stage's relative success.",
        parse=numbers_or_text,
    )
    model: str | None = choice(
        None,
        ("genes", "individuals"),
        "By default, individuals if an option above is given, or the file gives selfing or "
        "siring; and otherwise genes, the model of Tsuzuki et al. (2022).",
    )
    count: str | None = option(
        None,
        "adults|STAGES",
        "What the census counts: `all` stages (the default), `adults`, the stages named, or a "
        "range such as `20-60` or `'size 2.5-'`.",
    )

    def applied(self, collection: Collection) -> Collection:
        """The collection as these options describe it."""
        values = {name: x for name in DEFAULTS if (x := getattr(self, name)) is not None}
        if not isinstance(self.siring, str | None):
            names = [f"{x:g}" for x in np.ravel(self.siring)]
            stages = collection.groups[0].stages[0]
            if len(names) != len(stages) and {*names} <= {*stages}:
                raise ValueError(
                    f"--siring {','.join(names)} could be stages or amounts: give a number for "
                    f"each of the {len(stages)} stages, with 0 for those that sire nothing"
                )
        if self.model == "genes":
            collection = collection.without_breeding()
            if values:
                flags = ", ".join(map(flag_of, values))
                caution(f"--model genes takes no account of {flags}.")
        elif self.model or values:
            collection = collection.with_breeding(**values)
        return collection if self.count is None else collection.with_counted(self.count)


@dataclasses.dataclass(frozen=True)
class Joining:
    """Any of the first three makes the populations sites."""

    links: Path | None = option(
        None,
        "FILE",
        "A table of from, to, dispersal and pollen, or a square matrix, by population.",
    )
    dispersal: float | None = option(
        None, "SHARE", "The share of each site's movers that leave, spread evenly over the others."
    )
    pollen: float | None = option(
        None, "SHARE", "The share of each site's outcrossed offspring that are sired elsewhere."
    )
    moving: str | None = option(None, "STAGES", "The stages that move. By default, newborns do.")
    dispersal_survival: float | None = option(None, "SHARE", "The share of dispersers that arrive.")
    links_from: str | None = choice(
        None, ("rows", "columns"), "Which side of a square matrix of links has the sites of origin."
    )

    def applied(self, subject: Subject, source: Source) -> Subject:
        """The subject, with its populations joined as sites if these options ask for that."""
        links: dict[str, Any] = {
            x: y for x in ("dispersal", "pollen") if (y := getattr(self, x)) is not None
        }
        if self.links is not None:
            parsing = dataclasses.replace(source.options, sheet=None, range=None)
            names = [*subject.populations.names]
            for name, pairs in read_links(self.links, names, parsing, self.links_from).items():
                if links.setdefault(name, pairs) is not pairs:
                    raise ValueError(f"{self.links} has a column {name}: drop it, or --{name}")
        elif self.links_from:
            raise ValueError("--links-from needs --links")
        more = {"moving": self.moving, "dispersal_survival": self.dispersal_survival}
        more = {name: x for name, x in more.items() if x is not None}
        for name in () if links else more:
            raise ValueError(f"{flag_of(name)} needs --links or --dispersal")
        return subject.joined_by(**links, **more) if links else subject
