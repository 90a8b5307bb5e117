"""A carrying capacity that has a trend, or varies from step to step."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxne.forecasts.draws import Draws
from jaxne.forecasts.processes.process import AMOUNT, FINITE, Process, numbers_in_words, parameter
from jaxne.forecasts.state import Rates, State
from jaxne.numerics.linalg.primitives import stored


class CapacityChange(Process):
    """A carrying capacity that has a trend, or that varies at random from step to step.

    In step y the carrying capacity K, which `forecast` takes as `ceiling`, becomes
    `K (1 + trend × min(y - 1, until))`, plus a normal deviate. It is never below 0. Each value is a
    number or a batch `(...)`; for a metapopulation it may be `(..., sites)`, or by site name.

    Args:
        trend: the change in each step, as a share of the first capacity. -0.02 loses 2% a step.
        until: for how many steps the trend goes on. By default it never ends.
        sd: the standard deviation among steps, in individuals. Each site has its own deviate. It
            needs a stochastic forecast.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> habitat_loss = jaxne.CapacityChange(trend=-0.02, until=20)
        >>> result = jaxne.forecast(life, ceiling=100, processes=habitat_loss)
        >>> print(f"{result.final_census:.0f}")
        60
    """

    trend: Any = parameter(0.0, FINITE, "site")
    until: Any = parameter(None, AMOUNT, "site", absent=2**30, rest=2**30)
    sd: Any = parameter(0.0, AMOUNT, "site")

    is_checked, needs_ceiling = False, True
    typed = (
        "TREND[; until=STEPS][; sd=N]",
        "Give the carrying capacity a trend, or let it vary among steps.",
    )

    def is_stochastic(self) -> bool:
        values = jax.tree.leaves(self.sd)
        return any(isinstance(x, jax.core.Tracer) or np.any(x) for x in values)

    def without_draws(self) -> Self:
        return self.replace(sd=0.0)

    def apply(self, rates: Rates, now: State, draws: Draws) -> Rates:
        limited = rates.capacity < jnp.inf
        capacity = jnp.where(limited, rates.capacity, 0)
        capacity *= 1 + self.trend * jnp.minimum(rates.step - 1, self.until)
        if draws is not None:
            capacity += self.sd * draws.normals(local=True)[0]
        return rates._replace(
            capacity=stored(jnp.where(limited, jnp.maximum(capacity, 0), jnp.inf))
        )

    def switched_off(self) -> Self:
        return self.replace(trend=0.0, sd=0.0)

    def in_words(self) -> str:
        until = "" if self.until is None else f" for {numbers_in_words(self.until, 'at')} steps"
        return (
            f"the carrying capacity changing by a share of {numbers_in_words(self.trend, 'at')} of "
            f"its first value a step{until}, and by an SD of {numbers_in_words(self.sd, 'at')}"
        )
