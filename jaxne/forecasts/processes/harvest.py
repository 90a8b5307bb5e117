"""Harvest: a number of individuals is removed after a step, at random from a group of stages."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.demography.balance import by_site
from jaxne.forecasts.draws import Draws, label, numbered
from jaxne.forecasts.paths import power_of_two
from jaxne.forecasts.processes.process import AMOUNT, Bounds, Scheduled, numbers_in_words, parameter
from jaxne.forecasts.state import Rates, Removal, by_stage
from jaxne.numerics.linalg.lanes import Vector, pick, ratio
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.options import REQUIRED
from jaxne.numerics.samplers.threefry import Stream
from jaxne.numerics.samplers.urn import MOST_BALLS, Passes, Urn, sample

_CHOSEN = Bounds(
    "names of stages, or 1 for each that is chosen and 0 for the rest",
    lambda x: (x == 0) | (x == 1),
)


class Harvest(Scheduled):
    """The removal of individuals on a schedule: hunting, poaching or translocation.

    They are taken after the step. Each is chosen at random from a group of stages, and if the group
    has fewer, all are taken. In a deterministic forecast each stage of the group loses the same
    share. The carrying capacity leaves room for those that will be taken.

    Args:
        number: how many are taken: a number, or a batch `(...)`. In a metapopulation one number is
            taken at every site; `(..., sites)`, or a mapping from sites' names, gives each its own.
        stages: the group: names of stages, or "adults" for all that breed. By default, every stage.
        first: the first step in which it acts. Steps are counted from 1, which is the default.
        last: the last step in which it may act. By default there is no end.
        every: the steps from one time to the next; by default 1.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> collecting = jaxne.Harvest(1, stages="juvenile", every=5)
        >>> print(f"{jaxne.forecast(life, processes=collecting).final_census:.0f}")
        80
    """

    number: Any = parameter(REQUIRED, AMOUNT, "site")
    stages: Any = parameter(None, _CHOSEN, "stage", absent=1)

    several, is_checked = True, False
    typed = (
        "N[; stages=NAMES|adults][; every=STEPS][; first=STEP][; last=STEP]",
        "Harvest this many individuals, on a schedule.",
    )

    def plan(self, rates: Rates, draws: Draws) -> Rates:
        number = jnp.where(self.is_due(rates.step), self.number, 0)
        if draws is not None:
            number = jnp.floor(number) + (draws.uniform(local=True) < number % 1)
        removal = Removal(self.stages, stored(number), draws and draws.stream)
        return rates._replace(harvests=(*rates.harvests, removal))

    def switched_off(self) -> Self:
        return self.replace(number=0.0)

    def in_words(self) -> str:
        group = "any stage" if self.stages is None else numbers_in_words(self.stages)
        return f"a harvest of {numbers_in_words(self.number, 'at')} from {group} {self.when()}"


def after_harvests(
    sizes: Vector, harvests: Sequence[Removal], time: Array, passes: Passes | None = None
) -> Vector:
    """The sizes after each harvest in turn. They are NaN where fixed `passes` were too few."""
    if not harvests:
        return sizes

    def after_one(sizes: Vector, harvest: Removal) -> tuple[Vector, None]:
        group, number, stream = harvest
        present = by_site(sizes * group, len(number))
        share = jnp.where(number < present, ratio(number, present), 1)
        taken = sizes * group * by_stage(share, len(sizes))
        if stream is None:
            return sizes - taken, None
        # A group that is too large to draw from loses its expected numbers.
        can_draw = present <= MOST_BALLS
        wanted = jnp.where(can_draw, jnp.minimum(number, present), 0)
        can_draw = by_stage(can_draw, len(sizes))
        balls = jnp.where(can_draw, sizes * group, 0).astype(jnp.int32)
        draw = functools.partial(
            _drawn_among, balls, wanted.astype(jnp.int32), stream, time, passes
        )
        drawn = (
            draw() if passes else lax.cond((wanted > 0).any(), draw, lambda: jnp.zeros_like(balls))
        )
        drawn = jnp.where(drawn < 0, jnp.nan, drawn)
        return sizes - jnp.where(can_draw, drawn, jnp.round(taken)), None

    # One loop serves them all, so that the sampler is compiled once.
    return lax.scan(after_one, sizes, jax.tree.map(lambda *x: jnp.stack(x), *harvests))[0]


class _SmallUrn(Urn):
    """A harvest's mean is often just halfway between two numbers, so this rounds it exactly.

    Either number gives a fair draw, but in floating point the compiler would choose between them.
    """

    def nearest(self) -> Array:
        guess, balls = Urn.nearest(self), jnp.maximum(self.balls, 1)
        twice_excess = 2 * (guess * self.balls - self.marked * self.draws)
        return guess - (twice_excess >= balls) + (twice_excess < -balls)


def _drawn_among(
    sizes: Array, number: Array, stream: Stream, time: Array, passes: Passes | None
) -> Array:
    """How many of each site's `number` come from each stage, without replacement.

    The stages are halved again and again, and one draw shares a part's number between its halves.
    """
    (sites, runs), stages = number.shape, len(sizes) // len(number)
    width = max(power_of_two(stages), 2)
    by_site_and_stage = sizes.reshape(sites, stages, runs).swapaxes(0, 1)
    # Both are running sums: of those in the first k stages, and of those taken from them.
    present = jnp.cumsum(
        jnp.pad(by_site_and_stage, [(1, width - stages), (0, 0), (0, 0)]), 0, jnp.int32
    )
    taken = jnp.zeros_like(present).at[-1].set(number)
    places, parts = (jnp.arange(x, dtype=jnp.int32) for x in (width + 1, width // 2))

    def halved(level: Array, taken: Array) -> Array:
        half = jnp.int32(width // 2) >> jnp.int32(level)
        low, middle, high = (jnp.minimum((2 * parts + k) * half, width) for k in range(3))
        marked, balls = (pick(present, x) - pick(present, low) for x in (middle, high))
        urn = _SmallUrn(marked, balls, pick(taken, high) - pick(taken, low), jnp.int32(1))
        stage = numbered(sites) * stages + jnp.minimum(middle, stages - 1)[:, None, None]
        drawn = sample(stream, time, label(1, stage), urn, passes)
        # An unfinished draw leaves a running sum that falls, and so a negative number in the end.
        found = jnp.where((drawn < 0) | (urn.draws < 0), -1, pick(taken, low) + drawn)
        is_middle = (places % (2 * half) == half)[:, None, None]
        return jnp.where(
            is_middle, pick(found, jnp.minimum(places // (2 * half), width // 2 - 1)), taken
        )

    taken = lax.fori_loop(0, width.bit_length() - 1, halved, taken)
    return jnp.diff(taken[: stages + 1], axis=0).swapaxes(0, 1).reshape(-1, runs)
