"""What is asked of an analysis, by a report or a command. Each option is declared here once."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxne.demography.balance import BALANCES
from jaxne.demography.generation_time import GENERATION_TIMES
from jaxne.forecasts.conditions import typed_sample_sizes
from jaxne.numerics.options import (
    check_fields,
    check_option,
    check_positive,
    check_text,
    choice,
    numbers_or_text,
    option,
    whole,
)
from jaxne.studies.requirements import LINKS, VARIABLES, check_chance


def _check_time(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return check_option("generation time", value, GENERATION_TIMES)
    return check_positive(name, value)


def _typed_years(text: str) -> float:
    top, slash, bottom = text.partition("/")
    try:
        return check_positive("", float(top) / check_positive("", float(bottom) if slash else 1))
    except ValueError:
        raise ValueError(f"{text} is not a positive number, such as 5 or 1/12") from None


def _check_needs(name: str, value: Any) -> list[str]:
    names = [x.strip() for x in check_text(name, value).split(",") if x]
    return (
        names if names == ["all"] else [check_option("need", x, VARIABLES + LINKS) for x in names]
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Question:
    """The options of an analysis, and of what is made of a forecast."""

    balance: str = choice(
        "fecundity",
        BALANCES,
        "How the growth rate is brought to 1: by dividing fecundity by R0, or all the rates by λ.",
    )
    generation_time: Any = option(
        None,
        "NAME|STEPS",
        f"One of {', '.join(GENERATION_TIMES)}, or a number of steps. The default is cohort, or "
        "interval under the model of individuals.",
        _check_time,
        numbers_or_text,
    )
    interval: float | None = option(
        None,
        "YEARS",
        "The length of a step in years, such as 5 or 1/12. Results are then in years, and a "
        "forecast covers a century.",
        check_positive,
        _typed_years,
    )
    target_ne: Sequence[float] = option(
        (),
        "NE",
        "Say whether the interval N_e reaches this target, and how many individuals would reach "
        "it. There may be several targets.",
        lambda name, value: np.ravel(check_positive(name, value)).tolist(),
        flag="target",
    )
    sample_sizes: Any = option(
        None,
        "M[,M...]|file",
        "Add 95% intervals for parameter uncertainty. Give the individuals that were followed in "
        "each stage: one number for all, one for each, or `file` for the sample_size column.",
        parse=typed_sample_sizes,
    )
    draws: int = option(
        1000, "N", "How many matrices to resample for the intervals.", whole(least=20)
    )
    seed: int = option(0, "N", "The same seed gives the same numbers.", whole(0, 2**32 - 1))
    expected: bool = option(
        False, "", "Make a deterministic forecast, with no demographic stochasticity."
    )
    needs: Any = option(
        (),
        "WHAT[,...]|all",
        "Find the least `census`, `ceiling` (carrying capacity) or `immigrants` (supplementation) "
        "that retains the target gene diversity; or for sites, `dispersal` or `pollen`.",
        _check_needs,
    )
    chance: float | None = option(
        None,
        "P",
        "The probability with which what is needed must retain the target, such as 0.9.",
        check_chance,
    )
    elasticities: bool = option(
        False, "", "Rank the vital rates by their effect on the final gene diversity."
    )

    def __post_init__(self) -> None:
        check_fields(self)

    def variables(self, every: Sequence[str] = VARIABLES) -> Sequence[str]:
        """The management variables that `needs` names, of which "all" is `every`."""
        return every if self.needs == ["all"] else [*dict.fromkeys(self.needs)]

    @property
    def key(self) -> Array:
        """The random key that the seed gives."""
        return jax.random.key(self.seed)


def century(interval: float | None) -> int:
    """The steps in 100 years, or 100 if the length of a step is unknown."""
    return max(1, round(100 / (interval or 1)))
