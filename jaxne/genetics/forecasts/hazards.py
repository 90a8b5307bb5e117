"""Good and bad years, and catastrophes: how a user states them."""

import dataclasses
from typing import Any

import jax

from jaxne.genetics.forecasts.values import AMOUNT, SHARE, Range, Values, field
from jaxne.numerics.options import REQUIRED, check_option, named_numbers

_SD = Range("from 0 to 1, since no survival s has an SD past sqrt(s (1 - s))", SHARE.holds)
_CORRELATION = Range("from -1 to 1", lambda x: (x >= -1) & (x <= 1))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Variation:
    """How much the rates vary from step to step. Their means are kept.

    Each step has one normal deviate for all survival, and one for all fecundity.

    Args:
        survival: a stage whose survival is s has the SD `survival × sqrt(s (1 - s))`. One number
            from 0 to 1, or values by stage.
        fecundity: its coefficient of variation, likewise. It is log-normal.
        correlation: that of the two deviates.
    """

    survival: Any = field(0.0, Values(("stage",), _SD))
    fecundity: Any = field(0.0, Values(("stage",), AMOUNT))
    correlation: Any = field(0.0, Values((), _CORRELATION))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Catastrophe:
    """An event that strikes with this chance in each step, whatever happened before.

    Args:
        chance: from 0 to 1.
        survival, fecundity: what those rates are then multiplied by: one number, or values by the
            stage that they leave. That for survival is at most 1.
    """

    chance: Any = field(REQUIRED, Values((), SHARE))
    survival: Any = field(1.0, Values(("stage",), SHARE, rest=1))
    fecundity: Any = field(1.0, Values(("stage",), AMOUNT, rest=1))


#: Medians over the studies that have four years or more: 107 in COMPADRE 5.0.1, and 19 in COMADRE
#: 3.0.1. They include each year's sampling error.
TYPICAL = {"plants": Variation(0.26, 0.77, 0.07), "animals": Variation(0.10, 0.17, 0.38)}


def check_variation(name: str, value: Any) -> Variation:
    """A `Variation`, or the name of a typical one."""
    if not isinstance(value, Variation | str):
        raise TypeError(f"{name} must be a jaxne.Variation, 'plants' or 'animals', not {value!r}")
    return TYPICAL[check_option(name, value, TYPICAL)] if isinstance(value, str) else value


def check_catastrophes(name: str, value: Any) -> tuple[Catastrophe, ...]:
    """One `Catastrophe`, or several."""
    several = tuple(value) if isinstance(value, list | tuple) else () if value is None else (value,)
    if not all(isinstance(x, Catastrophe) for x in several):
        raise TypeError(f"{name} must be a jaxne.Catastrophe, or a list of them, not {value!r}")
    return several


def typed_parts(text: str) -> list[Any]:
    """Two or three values with colons between. Commas will do, if none is by stage."""
    parts = [named_numbers(x) for x in text.split(":" if ":" in text or "=" in text else ",")]
    if not 2 <= len(parts) <= 3:
        raise ValueError(f"{text!r} must be two or three values with colons between, as 0.1:0.5:1")
    return parts
