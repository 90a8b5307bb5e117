"""Density dependence of fecundity, with an Allee effect."""

from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxne.demography.balance import equilibrium
from jaxne.demography.status import Status
from jaxne.forecasts.draws import Draws
from jaxne.forecasts.processes.process import (
    AMOUNT,
    POSITIVE,
    SHARE,
    Bounds,
    Process,
    numbers_in_words,
    parameter,
)
from jaxne.forecasts.state import Rates, Start, State, each_site
from jaxne.numerics.linalg.lanes import given, ratio
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.options import check_option

#: g, from its value a at the carrying capacity K, and `x = (N/K)^θ`.
FORMS: dict[str, Callable[[Array, Array], Array]] = {
    "theta_logistic": lambda a, x: jnp.maximum(1 - (1 - a) * x, 0),
    "beverton_holt": lambda a, x: ratio(a, a + (1 - a) * x),
    "ricker": lambda a, x: jnp.exp(x * jnp.log(jnp.maximum(a, 1e-30))),
}
#: What stands for the default of `at_capacity` until the rates are known.
_ONE_OVER_R0 = np.inf
_AT_CAPACITY = Bounds("from 0 to 1", lambda x: SHARE.holds(x) | (x == _ONE_OVER_R0))


class Density(Process):
    """Density dependence of fecundity, with an optional Allee effect.

    Fecundity is multiplied by `g((N/K)^θ) × N/(N + allee)`, where N is a site's census and K is its
    carrying capacity (`ceiling`), which still caps the census. g is 1 at low density, so the life
    history must hold the rates at low density. Each value is a number or a batch `(...)`; for a
    metapopulation it may be `(..., sites)`, or by site name.

    Args:
        at_capacity: g at K, from 0 to 1. By default it is 1/R0, so that K is the equilibrium, or 1
            if R0 is below 1.
        steepness: θ. With a larger one, fecundity holds up until the census is nearer to K.
        allee: the census at which the Allee effect halves fecundity.
        form: with a for `at_capacity`, g(x) is `1 - (1 - a) x` for "theta_logistic", as in Vortex;
            `1 / (1 + (1/a - 1) x)` for "beverton_holt"; or `aˣ` for "ricker".

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> uncrowded = life.replace(fecundity=2 * life.fecundity)
        >>> crowding = jaxne.Density(at_capacity=0.4)
        >>> result = jaxne.forecast(uncrowded, ceiling=300, processes=crowding)
        >>> print(f"{result.final_census:.0f}")
        250
    """

    at_capacity: Any = parameter(None, _AT_CAPACITY, "site", absent=_ONE_OVER_R0, rest=1)
    steepness: Any = parameter(1.0, POSITIVE, "site", rest=1)
    allee: Any = parameter(0.0, AMOUNT, "site")
    form: str = "theta_logistic"

    typed = (
        "[AT_CAPACITY][; steepness=X][; allee=N][; form=NAME]",
        "Density dependence: fecundity falls to this share of its value at the carrying capacity. "
        "An Allee effect halves it at a census of N.",
    )

    @property
    def needs_ceiling(self) -> bool:  # type: ignore[override]
        return not (isinstance(self.at_capacity, int | float) and self.at_capacity == 1)

    def check(self, number: int = 0) -> None:
        check_option("form of density dependence", self.form, FORMS)
        Process.check(self, number)

    def prepared(self, start: Start) -> Self:
        steady = equilibrium(each_site(start.mean, start.sites), "fecundity")
        # With no R0 there is no default, and the forecast stops at its first step.
        has_r0 = (steady.status != Status.IMMORTAL).reshape(start.sites, -1)
        r0 = jnp.where(steady.divisor > 1, steady.divisor, 1).reshape(start.sites, -1)
        default = self.at_capacity == _ONE_OVER_R0
        return self.replace(at_capacity=jnp.where(default, given(has_r0, 1 / r0), self.at_capacity))

    def apply(self, rates: Rates, now: State, draws: Draws) -> Rates:
        limited = (rates.capacity < jnp.inf) & (now.census > 0)
        fullness = jnp.where(
            limited, now.census / jnp.where(limited, jnp.maximum(rates.capacity, 1e-9), 1), 1
        )
        x = jnp.where(limited, jnp.exp(jnp.minimum(self.steepness * jnp.log(fullness), 60)), 0)
        allee = 1 - ratio(self.allee, now.census + self.allee)
        factor = stored(FORMS[self.form](self.at_capacity, x) * allee)
        return rates.scaled(fecundity=factor)._replace(crowding=rates.crowding * factor)

    def switched_off(self) -> Self:
        return self.replace(at_capacity=1.0, allee=0.0)

    def in_words(self) -> str:
        share = "1/R0" if self.at_capacity is None else numbers_in_words(self.at_capacity, "at")
        steepness, allee = (numbers_in_words(x, "at") for x in (self.steepness, self.allee))
        return (
            f"density-dependent fecundity ({self.form.replace('_', '-')}, falling to {share} of "
            f"its value at the carrying capacity, with a steepness of {steepness} and an Allee "
            f"parameter of {allee})"
        )
