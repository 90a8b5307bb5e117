"""The yearly rates of each replicate: its own draw of them, and its own choice. Batch-last."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxne.genetics.forecasts.flows import YEAR, YEAR_WEIGHT, Paths, by_lane, label
from jaxne.genetics.forecasts.fortune import survival_curve
from jaxne.genetics.forecasts.scenario import Scenario, Year
from jaxne.numerics.linalg.lanes import ratio, total
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.samplers.distributions import relative_gamma
from jaxne.numerics.samplers.threefry import Stream, signed_half

#: A sample size that stands for no error at all.
EXACT = 2.0**100
#: A time that no step has, for what a replicate draws once.
_ONCE = 2**31 - 1
#: The kind of draw that is a stage's deaths. Survival and births have that of their flows.
_SURVIVAL, _DEATH, _BIRTHS = 0, 1, 2


def own_years(
    stream: Stream, scenario: Scenario, years: Year, paths: tuple[Paths, Paths], drawn: bool
) -> Callable[[Array], tuple[Year, Any]]:
    """From a step to each lane's year, packed, and with variation its `survival_curve`."""
    given, count = scenario.given, len(years.survival)
    width = len(stream.first) // len(scenario.year_count)
    once, year_count = stream.at(_ONCE, 0), by_lane(scenario.year_count, width)
    scale, sharing = given.get("variation.survival"), width
    if "sample_sizes" in given:
        years, scale, sizes = jax.tree.map(
            lambda x: by_lane(x, width), (years, scale, given["sample_sizes"])
        )
        targets, sharing = [by_lane(x.target, width) for x in paths], 1
        years = jax.lax.map(
            lambda x: resampled(once, x[0], x[1], sizes, targets, max(scenario.sites, 1)),
            (jnp.arange(count), years),
        )
    tables = years, None if scale is None else survival_curve(total(years.survival, 1), scale)
    numbers = jnp.arange(count, dtype=jnp.int32)[:, None]
    if "year_weights" in given:  # exponential variates, over their sum, are Dirichlet(1)
        uniform = signed_half(once.at(numbers, label(YEAR_WEIGHT)).first) + 0.5
        weights = jnp.where(numbers < year_count, -jnp.log(jnp.clip(uniform, 1e-9, 1 - 1e-7)), 0)
        edges = jnp.cumsum(weights, 0) / weights.sum(0)

    def year_of(step: Array) -> tuple[Year, Any]:
        if count == 1:
            return jax.tree.map(lambda x: by_lane(x[0], sharing), tables)
        word = stream.at(step, label(YEAR)).first
        if drawn:
            chosen = (word % year_count.astype(jnp.uint32)).astype(jnp.int32)
        else:
            chosen = step % year_count
        if "year_weights" in given:
            weighed = jnp.minimum((edges < signed_half(word) + 0.5).sum(0), year_count - 1)
            chosen = jnp.where(by_lane(given["year_weights"], width) > 0, weighed, chosen)
        own = jnp.arange(len(year_count)) // sharing
        return jax.tree.map(lambda x: stored(jnp.moveaxis(x[chosen, ..., own], 0, -1)), tables)

    return year_of


def resampled(
    stream: Stream, number: Array, year: Year, sizes: Array, targets: list[Array], sites: int
) -> Year:
    """A draw of one year's packed rates, as in `jaxne.resample`: Dirichlet fates, gamma births."""
    t, f, breeding = year
    alive, stages = total(t, 0), jnp.arange(len(sizes), dtype=jnp.int32)[:, None]
    rates = jnp.concatenate([t, jnp.maximum(1 - alive, 0)[None], f])
    seen, m = rates, len(sizes) // sites
    if sites > 1:  # a rate was measured before dispersal split it, so its parts share one draw
        targets = [x % m for x in targets]
        moved, born = (_merged(x, to, m) for x, to in zip((t, f), targets, strict=True))
        seen = jnp.concatenate([moved, rates[len(t)][None], born])
    kinds = zip(
        (targets[0], 0 * targets[0][:1], targets[1]), (_SURVIVAL, _DEATH, _BIRTHS), strict=True
    )
    labels, seen = jnp.concatenate([label(x, stages, kind) for x, kind in kinds]), seen * sizes
    seen = jnp.where((seen > 0) & (seen < jnp.inf), jnp.clip(seen, 1e-12, 1e12), 1)
    fates, births = jnp.split(
        stored(rates * relative_gamma(stream, number, labels, seen)), [len(t) + 1]
    )
    # Survival that sums past 1 keeps its sum. With under one individual seen, every draw can be 0.
    whole = total(fates, 0)
    drawn = sizes < EXACT
    survival = jnp.where(drawn & (whole > 0), ratio(fates[:-1], whole) * jnp.maximum(alive, 1), t)
    return Year(survival, jnp.where(drawn, births, f), breeding)


def _merged(rates: Array, stage: Array, stages: int) -> Array:
    """For each packed rate, the sum of all from its source into that stage, at any site."""
    into = stage == jnp.arange(stages).reshape(-1, 1, 1, 1)
    return jnp.take_along_axis(jnp.where(into, rates, 0).sum(1), stage, 0)
