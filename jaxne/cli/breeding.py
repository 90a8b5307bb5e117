"""The options that say how a population breeds, and which stages its census counts."""

import dataclasses
from typing import Any

import numpy as np

from jaxne.cli import messages, options
from jaxne.demography.breeding import DEFAULTS
from jaxne.demography.collections import Collection
from jaxne.numerics.options import choice, named_numbers, numbers_or_text, option


def _by_parent(letter: str, about: str) -> Any:
    forms = "One number, one for each stage, or STAGE=X."
    return option(None, f"{letter}[,{letter}...]", f"{about} {forms}", parse=named_numbers)


@dataclasses.dataclass(frozen=True)
class BreedingOptions:
    """Each replaces what the file says."""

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
            names, stages = (
                [f"{x:g}" for x in np.ravel(self.siring)],
                collection.groups[0].stages[0],
            )
            if len(names) != len(stages) and {*names} <= {*stages}:
                raise ValueError(
                    f"--siring {','.join(names)} could be stages or amounts: give a number for "
                    f"each of the {len(stages)} stages, with 0 for those that sire nothing"
                )
        if self.model == "genes":
            collection = collection.without_breeding()
            if values:
                flags = ", ".join(map(options.spelled, values))
                messages.note(f"Note: --model genes takes no account of {flags}.")
        elif self.model or values:
            collection = collection.with_breeding(**values)
        return collection if self.count is None else collection.with_counted(self.count)
