"""The conditions of a forecast. Each states here its default, axes, check, flag and help.

The functions, sweeps and commands that forecast all take them from here. To add one, declare it,
name it in the functions' signatures, and use it: most belong in `rates.py`.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Array

from jaxne.numerics.hints import hint
from jaxne.numerics.options import (
    check_fields,
    check_option,
    check_positive,
    check_text,
    choice,
    count,
    named_numbers,
    option,
    options_of,
    whole,
)


class Values(NamedTuple):
    """How a condition that is made of numbers is laid out. Leading axes are batch axes."""

    axes: tuple[str, ...]  # of "step" and "stage"
    absent: float  # what stands for it, if it is not given
    sound: Callable[[Array], Array] = lambda x: (x >= 0) & (x < np.inf)  # or else invalid_input
    shared: bool = True  # whether one number may stand for every stage


@dataclasses.dataclass(frozen=True)
class Observed:
    """Counts or shares by stage, to be scaled to the census. NaN where there are none."""

    observed: Any


def _check_sizes(name: str, value: Any) -> Any:
    if isinstance(value, str) and check_option(name, value, ("stable", "observed")) == "stable":
        return None
    return value


def _check_share(name: str, value: Any) -> float:
    if not 0 < value <= 1:
        raise ValueError(f"{name} is the share of diversity to keep, such as 0.9, not {value!r}")
    return float(value)


def _typed_sizes(text: str) -> Any:
    sizes = text if text in ("stable", "observed") else named_numbers(text)
    return [sizes] if isinstance(sizes, float) else sizes


def _typed_immigrants(text: str) -> Any:
    if isinstance(immigrants := named_numbers(text), float) and immigrants:
        raise ValueError(f"say which stage they enter, as in 'adult={text}', or give one for each")
    return immigrants


@dataclasses.dataclass(frozen=True, kw_only=True)
class Conditions:
    """What a forecast is asked, checked as far as it can be without the life history."""

    steps: int = option(100, "N", "How many steps to take.", whole(most=10**7))
    target: float = option(
        0.9, "SHARE", "The share of the starting diversity to keep.", _check_share, flag="keep"
    )
    sizes: Any = option(
        None,
        "N,N...|stable",
        "The individuals in each stage at the start. `stable` is the stable stages at the "
        "census, and `observed` is a file's own counts or fractions at the census.",
        _check_sizes,
        _typed_sizes,
        values=Values(("stage",), absent=0, shared=False),
    )
    ceiling: Any = option(
        None,
        "N",
        "Each step's births are cut so that the expected census does not pass this.",
        parse=lambda text: check_positive("ceiling", count(text)),
        values=Values((), absent=np.inf, sound=lambda x: x > 0),
    )
    immigrants: Any = option(
        None,
        "STAGE=N,...",
        "Unrelated individuals that arrive in each step, by stage.",
        parse=_typed_immigrants,
        values=Values(("step", "stage"), absent=0),
    )
    years: str | None = choice(
        None,
        ("in_order", "drawn"),
        "Take the life histories as one population's good and bad years: in their order and "
        "then round again, or at random each step.",
    )
    by: str | None = option(
        None,
        "COLUMN[,...]",
        "With years, make a population of each value of these columns, such as each site.",
        check_text,
    )
    replicates: int = option(1000, "N", "Runs of each population, if drawn.", whole(most=3 * 10**7))
    key: Array | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        if self.by is not None and not self.years:
            raise ValueError(hint("{by} gathers life histories as years, so it needs {years}"))
        if self.years == "drawn":
            self.require_key("drawn years")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """The conditions among a function's arguments."""
        return cls(**{name: x for name, x in arguments.items() if name in cls.__dataclass_fields__})

    def require_key(self, what: str) -> None:
        """Raise unless the flows are drawn."""
        if self.key is None:
            raise ValueError(what + hint(" need drawn flows: {drawn}"))


#: The conditions that are made of numbers, and so can differ within a batch.
VALUES: dict[str, Values] = {
    x.name: x.metadata["values"] for x in options_of(Conditions) if "values" in x.metadata
}
