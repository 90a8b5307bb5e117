"""Environmental stochasticity: rates that vary from step to step around their means."""

import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import erfc, ndtri
from jaxtyping import Array

from jaxne.demography.hints import hint
from jaxne.forecasts.draws import VARIATION, Draws
from jaxne.forecasts.paths import LifeCycle
from jaxne.forecasts.processes.process import (
    AMOUNT,
    SHARE,
    Bounds,
    Evidence,
    Process,
    derived,
    numbers_in_words,
    parameter,
)
from jaxne.forecasts.state import Rates, Start, State, Years, by_stage, in_year, widened
from jaxne.numerics.linalg.lanes import epsilon, total
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.options import check_option

_SD = Bounds("from 0 to 1, since no survival s has an SD past sqrt(s (1 - s))", SHARE.holds)
_CORRELATION = Bounds("from -1 to 1", lambda x: (x >= -1) & (x <= 1))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_NEWTON_STEPS = 10
#: Past the labels of any catastrophes.
_SHARED_BY_SITES = 1000


class Variation(Process):
    """Environmental stochasticity: how much the vital rates vary from step to step.

    The means of the rates do not change. Each step has one normal deviate for all survival, and one
    for all fecundity. It needs a stochastic forecast.

    Args:
        survival: a stage whose survival is s has the SD `survival × sqrt(s (1 - s))`. It is a
            number from 0 to 1, or values by stage, as `(..., n)` or as a mapping from stages'
            names.
        fecundity: the coefficient of variation of fecundity, which is log-normal, in the same
            forms.
        correlation: that of the two deviates, from -1 to 1: a number, or a batch `(...)`.

    Examples:
        >>> import jax
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> weather = jaxne.Variation(survival=0.1, fecundity=0.3)
        >>> result = jaxne.forecast(life, variation=weather, key=jax.random.key(0))
        >>> print(f"{result.kept:.1f}")
        0.8
    """

    survival: Any = parameter(0.0, _SD, "stage")
    fecundity: Any = parameter(0.0, AMOUNT, "stage")
    correlation: Any = parameter(0.0, _CORRELATION)
    _among_sites: Any = parameter(None, SHARE, kw_only=True)
    _curve: Any = derived()

    keywords = {"_among_sites": "site_correlation"}
    is_risk = stochastic = allows_booms = True
    is_checked = False

    def own_draws(self, common: Draws, number: int) -> Draws:
        return (
            Process.own_draws(self, common, number)
            if number
            else common._replace(purpose=VARIATION)
        )

    def prepared(self, start: Start) -> Self:
        return self.replace(_curve=survival_curve(start.survival, self.survival))

    def for_each_run(self, years: Years, cycle: LifeCycle, draws: Draws) -> tuple[Self, Years]:
        if not years.differ_among_runs:
            return self, years
        survival = total(years.rates.survival, 1)
        curve = survival_curve(survival, widened(self.survival, survival.shape[-1]))
        return self.replace(_curve=curve), years

    def apply(self, rates: Rates, now: State, draws: Draws) -> Rates:
        n, runs = now.sizes.shape
        z, other = self._deviates(draws)
        bred = stored(self.correlation * z + jnp.sqrt(1 - self.correlation**2) * other)
        sigma = jnp.sqrt(jnp.log1p(self.fecundity**2))
        a, b, c = (in_year(x, rates.year, runs) for x in self._curve)
        return rates.scaled(
            survival=stored(jnp.where(c > 0, c * _normal_below(a + b * by_stage(z, n)), 1)),
            fecundity=stored(jnp.exp(sigma * (by_stage(bred, n) - sigma / 2))),
        )

    def _deviates(self, draws: Draws) -> Array:
        if self._among_sites is None or draws.sites == 1:
            return draws.normals()
        own, shared = draws.normals(local=True), draws.normals(_SHARED_BY_SITES)
        mixed = jnp.sqrt(self._among_sites) * shared + jnp.sqrt(1 - self._among_sites) * own
        return stored(jnp.where(self._among_sites == 1, own[:, :1], mixed))

    def switched_off(self) -> Self:
        return self.replace(survival=0.0, fecundity=0.0)

    @classmethod
    def typical(cls, evidence: Evidence) -> Any:
        return evidence.kingdom if evidence.stochastic and not evidence.yearly else None

    def _kingdom(self) -> str | None:
        """That whose typical values these are."""
        return next((name for name, x in TYPICAL.items() if x.survival is self.survival), None)

    def title(self) -> str:
        kingdom = self._kingdom()
        source = f" typical of {kingdom}" if kingdom else ", as stated"
        return f"environmental stochasticity{source}"

    def in_words(self) -> str:
        return (
            f"survival s varying by an SD of {numbers_in_words(self.survival)} × √(s (1 − s)) and "
            f"fecundity by a CV of {numbers_in_words(self.fecundity)} (correlation "
            f"{numbers_in_words(self.correlation)})"
        )

    def is_typical(self) -> bool:
        return self._kingdom() is not None

    def assumption(self) -> str:
        return (
            "The environmental stochasticity was assumed: it is the median of the studies in "
            "COMPADRE for plants, or in COMADRE for animals."
        )

    def remedy(self) -> str:
        other = "plants" if self._kingdom() == "animals" else "animals"
        return hint(
            "Measure the rates in several years: give {years:drawn}. "
            f"For the values typical of {other}, give {{variation:{other}}}."
        )


#: Medians over the studies that have four years or more: 107 in COMPADRE 5.0.1, and 19 in COMADRE
#: 3.0.1. They include each year's sampling error.
TYPICAL = {"plants": Variation(0.26, 0.77, 0.07), "animals": Variation(0.10, 0.17, 0.38)}


def check_variation(name: str, value: Any) -> Variation:
    """A `Variation`, or the name of a typical one."""
    if not isinstance(value, Variation | str):
        raise TypeError(f"{name} must be a jaxne.Variation, 'plants' or 'animals', not {value!r}")
    return TYPICAL[check_option(name, value, TYPICAL)] if isinstance(value, str) else value


def _normal_below(x: Array) -> Array:
    """Φ(x). JAX's own `ndtr` also calls `erf`, which takes a CPU several times as long."""
    return erfc(-x / math.sqrt(2)) / 2


def survival_curve(survival: Array, scale: Array) -> tuple[Array, Array, Array]:
    """a, b and c such that `c Φ(a + b z)` multiplies a stage's survival s, for a normal z.

    The product then has the mean s and the SD `scale × sqrt(s (1 - s))`, and lies within 0 to 1.
    c is 0 where survival cannot vary. With `e = Φ⁻¹(s)`, `a = e / sqrt(1 - ρ)` and
    `b = sqrt(ρ / (1 - ρ))`, the variance is the integral of `exp(-e² / (1 + sin θ)) / 2π` from
    θ = 0 to arcsin ρ. That is convex, so Newton's method comes straight down to it.
    """
    varies = (survival > 0) & (survival < 1) & (scale > 0)
    s = jnp.where(varies, survival, 0.5)
    edge = ndtri(s)
    wanted = 2 * np.pi * scale**2 * s * (1 - s)
    nodes, weights = (
        x.astype(s.dtype).reshape(-1, *[1] * s.ndim) for x in ((_NODES + 1) / 2, _WEIGHTS / 2)
    )

    def slope(angle: Array) -> Array:
        return jnp.exp(-(edge**2) / (1 + jnp.sin(angle)))

    def closer(_: Array, angle: Array) -> Array:
        excess = angle * (weights * slope(nodes * angle)).sum(0) - wanted
        return jnp.clip(angle - excess / jnp.maximum(slope(angle), 1e-30), 0, np.pi / 2)

    first = jnp.minimum(wanted / jnp.maximum(slope(0 * s), 1e-30), np.pi / 2)
    rho = jnp.minimum(jnp.sin(lax.fori_loop(0, _NEWTON_STEPS, closer, first)), 1 - epsilon(s))
    return edge / jnp.sqrt(1 - rho), jnp.sqrt(rho / (1 - rho)), jnp.where(varies, 1 / s, 0)
