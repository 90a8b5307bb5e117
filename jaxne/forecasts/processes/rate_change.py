"""A scheduled change of the vital rates, such as predator control or a lasting loss of habitat."""

from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jaxne.forecasts.draws import Draws
from jaxne.forecasts.processes.process import (
    AMOUNT,
    SURVIVAL_ROUNDING,
    Scheduled,
    numbers_in_words,
    parameter,
)
from jaxne.forecasts.state import Rates, State


class RateChange(Scheduled):
    """A scheduled change of the vital rates, such as predator control or a loss of habitat quality.

    A factor that takes a stage's total survival past 1 is an error. Where environmental
    stochasticity alone takes it there, it is held at 1.

    Args:
        survival: what survival is multiplied by: a number, or values by the stage that is left, as
            `(..., n)` or as a mapping from stages' names.
        fecundity: what fecundity is multiplied by, in the same forms.
        first: the first step in which it acts. Steps are counted from 1, which is the default.
        last: the last step in which it may act. By default there is no end.
        every: the steps from one time to the next; by default 1.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> hand_pollination = jaxne.RateChange(fecundity=1.3, first=5, last=14)
        >>> print(f"{jaxne.forecast(life, processes=hand_pollination).final_census:.0f}")
        160
    """

    survival: Any = parameter(1.0, AMOUNT, "stage", rest=1)
    fecundity: Any = parameter(1.0, AMOUNT, "stage", rest=1)

    several = True
    typed = "SURVIVAL[; FECUNDITY][; first=STEP]", "Multiply the rates by factors, on a schedule."

    def check_against(self, survival: Any, capacity: Any, cut: str, stages: Sequence[str]) -> None:
        changed = survival * self.survival
        for stage in np.flatnonzero(changed > np.maximum(survival, 1) + SURVIVAL_ROUNDING).tolist():
            raise ValueError(
                f"a rate change takes the survival of {stages[stage]!r} from {survival[stage]:.3g} "
                f"to {changed[stage]:.3g}, which is past 1: give that stage a smaller factor"
            )

    def apply(self, rates: Rates, now: State, draws: Draws) -> Rates:
        due = self.is_due(rates.step)
        return rates.scaled(jnp.where(due, self.survival, 1), jnp.where(due, self.fecundity, 1))

    def switched_off(self) -> Self:
        return self.replace(survival=1.0, fecundity=1.0)

    def in_words(self) -> str:
        return (
            f"survival multiplied by {numbers_in_words(self.survival)} and fecundity by "
            f"{numbers_in_words(self.fecundity)} {self.when()}"
        )
