"""Parameter uncertainty: each run first draws its own rates, or its own weights on the years."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxne.forecasts.draws import ONCE, YEAR_WEIGHT, Draws, label, numbered
from jaxne.forecasts.paths import LifeCycle
from jaxne.forecasts.processes.process import POSITIVE, SHARE, Process, parameter
from jaxne.forecasts.state import Year, Years, widened
from jaxne.numerics.linalg.lanes import Vector, ratio, total
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.samplers.distributions import relative_gamma
from jaxne.numerics.samplers.threefry import signed_half

#: A sample size that stands for no error at all.
_EXACT = 2.0**100
#: The kind of draw that is a stage's deaths. Survival and births have that of their flows.
_SURVIVAL, _DEATH, _BIRTHS = 0, 1, 2


class Uncertainty(Process):
    """What `sample_sizes` sets: the individuals followed in each stage, or else `weighs_years`."""

    sample_sizes: Any = parameter(None, POSITIVE, "stage", rest=np.nan)
    weighs_years: Any = parameter(None, SHARE)  # 1 or 0

    name = "sample_sizes"
    keywords = {"sample_sizes": "sample_sizes"}
    is_risk = stochastic = allows_booms = True
    is_checked = False

    def own_draws(self, common: Draws, number: int) -> Draws:
        return common._replace(stream=common.stream.at(ONCE, 0))

    def for_each_run(self, years: Years, cycle: LifeCycle, draws: Draws) -> tuple[Self, Years]:
        count = len(years.rates.survival)
        own, known = jax.tree.map(
            lambda x: widened(x, len(draws.stream.first)), (self, years.known)
        )
        if self.weighs_years is not None:  # exponential variates, over their sum, are Dirichlet(1)
            uniform = signed_half(draws.stream.at(numbered(count), label(YEAR_WEIGHT)).first) + 0.5
            weights = jnp.where(
                numbered(count) < known, -jnp.log(jnp.clip(uniform, 1e-9, 1 - 1e-7)), 0
            )
            sums = jnp.where(own.weighs_years > 0, jnp.cumsum(weights, 0) / weights.sum(0), 0)
            return self, years._replace(weights=sums)
        measured = jax.tree.map(lambda x: widened(x, len(known)), years.rates)
        drawn = lax.map(
            lambda x: _resampled(x[1], own.sample_sizes, cycle, draws._replace(time=x[0])),
            (jnp.arange(count), measured),
        )
        return self, years._replace(rates=drawn, differ_among_runs=True)

    def is_sound(self, field: str, mean: Year) -> Array:
        sound = Process.is_sound(self, field, mean)
        # A stage with no rates needs no sample size.
        return sound | (total(mean.survival + mean.fecundity, 0) == 0) if sound.ndim > 1 else sound

    def switched_off(self) -> Self:
        if self.weighs_years is None:
            return self.replace(sample_sizes=_EXACT)
        return self.replace(weighs_years=0)

    def title(self) -> str:
        return "parameter uncertainty"

    def in_words(self) -> str:
        own = "weights on the years" if self.weighs_years else "rates, given the sample sizes"
        return f"each run drawing its own {own}"

    def remedy(self) -> str:
        more = "Measuring more years" if self.weighs_years else "Following more individuals"
        return f"{more} would lessen that uncertainty."


def _resampled(year: Year, sizes: Vector, cycle: LifeCycle, draws: Draws) -> Year:
    """A draw of one year's packed rates, as in `jaxne.resample`: Dirichlet fates, gamma births."""
    t, f, breeding = year
    alive, m = total(t, 0), len(sizes) // draws.sites
    rates = seen = jnp.concatenate([t, jnp.maximum(1 - alive, 0)[None], f])
    into = [paths.target[..., None] % m for paths in (cycle.survival, cycle.births)]
    if draws.sites > 1:
        # A rate was measured before dispersal split it, so its parts share one draw.
        moved, born = (_at_any_site(x, to, m) for x, to in zip((t, f), into, strict=True))
        seen = jnp.concatenate([moved, rates[len(t)][None], born])
    kinds = zip((into[0], 0 * into[0][:1], into[1]), (_SURVIVAL, _DEATH, _BIRTHS), strict=True)
    labels = jnp.concatenate([label(x, numbered(len(sizes)), kind) for x, kind in kinds])
    seen *= sizes
    seen = jnp.where((seen > 0) & (seen < jnp.inf), jnp.clip(seen, 1e-12, 1e12), 1)
    factors = relative_gamma(draws.stream, draws.time, labels, seen)
    fates, births = jnp.split(stored(rates * factors), [len(t) + 1])
    # Survival that sums past 1 keeps its sum. With under one individual seen, every draw can be 0.
    whole, drawn = total(fates, 0), sizes < _EXACT
    survival = jnp.where(drawn & (whole > 0), ratio(fates[:-1], whole) * jnp.maximum(alive, 1), t)
    return Year(survival, jnp.where(drawn, births, f), breeding)


def _at_any_site(rates: Array, stage: Array, stages: int) -> Array:
    """For each packed rate, the sum of all from its source into that stage, at any site."""
    into = stage == jnp.arange(stages).reshape(-1, 1, 1, 1)
    return jnp.take_along_axis(jnp.where(into, rates, 0).sum(1), stage, 0)
