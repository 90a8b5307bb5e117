"""Catastrophes: rare events that multiply a step's rates."""

import dataclasses
from typing import Any, Self

import jax.numpy as jnp

from jaxne.forecasts.draws import CATASTROPHE, Draws
from jaxne.forecasts.processes.process import (
    AMOUNT,
    SHARE,
    Process,
    numbers_in_words,
    one_or_several,
    parameter,
)
from jaxne.forecasts.state import Rates, State, by_stage
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.options import REQUIRED


class Catastrophe(Process):
    """A rare event that multiplies a step's vital rates. It needs a stochastic forecast.

    It strikes with the same probability in each step, whatever happened before.

    Args:
        chance: that probability, from 0 to 1: a number, or a batch `(...)`.
        survival: what survival is then multiplied by, from 0 to 1: a number, or values by the stage
            that is left, as `(..., n)` or as a mapping from stages' names.
        fecundity: what fecundity is then multiplied by, in the same forms.
        local: whether it strikes each site of a metapopulation independently.

    Examples:
        >>> import jax
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> fire = jaxne.Catastrophe(chance=0.02, survival=0.6, fecundity=0.5)
        >>> result = jaxne.forecast(life, catastrophes=fire, key=jax.random.key(0))
        >>> print(f"probability of extinction: {result.final_extinct:.1f}")
        probability of extinction: 0.1
    """

    chance: Any = parameter(REQUIRED, SHARE)
    survival: Any = parameter(1.0, SHARE, "stage", rest=1)
    fecundity: Any = parameter(1.0, AMOUNT, "stage", rest=1)
    local: bool = dataclasses.field(default=False, kw_only=True)

    name = "catastrophes"
    several = is_risk = stochastic = True
    is_checked = False

    def own_draws(self, common: Draws, number: int) -> Draws:
        return common._replace(purpose=CATASTROPHE + number)

    def apply(self, rates: Rates, now: State, draws: Draws) -> Rates:
        struck = stored((draws.uniform(local=self.local) <= self.chance) & (self.chance > 0))
        struck = by_stage(struck, len(now.sizes))
        return rates.scaled(
            jnp.where(struck, self.survival, 1), jnp.where(struck, self.fecundity, 1)
        )

    def switched_off(self) -> Self:
        return self.replace(chance=0.0)

    def in_words(self) -> str:
        return (
            f"a probability of {numbers_in_words(self.chance)} a step of a catastrophe, in which "
            f"survival is multiplied by {numbers_in_words(self.survival)} and fecundity by "
            f"{numbers_in_words(self.fecundity)}"
        )


def check_catastrophes(name: str, value: Any) -> tuple[Catastrophe, ...]:
    """One `Catastrophe`, or several."""
    several = one_or_several(value)
    if not all(isinstance(x, Catastrophe) for x in several):
        raise TypeError(f"{name} must be a jaxne.Catastrophe, or a list of them, not {value!r}")
    return several
