"""The random numbers of a stochastic forecast, and the whole flows of a step. Batch-last.

Every number has an address: its run, its step and a label. So a draw depends on nothing else that
is drawn, and two forecasts with one key share their random numbers wherever they can.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Int32

from jaxne.forecasts.state import Rates
from jaxne.numerics.batches.chunks import repeat_while
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Vector, ratio, total
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.samplers.distributions import count, relative_gamma
from jaxne.numerics.samplers.threefry import Stream, signed_half
from jaxne.numerics.samplers.urn import MOST_BALLS

# A label must not depend on the number of stages, which padding changes. Its kind is that of a
# flow (survivors, clones, sexual newborns), or else this.
_STAGE_BITS, _OTHER = 10, 3
#: What else is drawn. Overdispersion has two labels, and each catastrophe takes the next.
_ROUNDING, YEAR, _OVERDISPERSION, VARIATION, YEAR_WEIGHT, CATASTROPHE = 0, 1, 2, 4, 5, 6
#: A time that no step has, for what a run draws once.
ONCE = 2**31 - 1


def label(purpose: Array | int, stage: Array | int = 0, kind: Array | int = _OTHER) -> Array:
    """The number that sets one draw of a step apart from the others."""
    return jnp.asarray((kind << _STAGE_BITS | stage) << _STAGE_BITS | purpose, jnp.int32)


def numbered(count: int) -> Int32[Array, "count 1"]:
    """The numbers of the stages, or of the sites."""
    return jnp.arange(count, dtype=jnp.int32)[:, None]


class Draws(NamedTuple):
    """The random numbers of one process in one step.

    Each method gives `(sites, runs)`, or `(1, runs)` if the sites share the number. The same call
    gives the same numbers, so a process that needs several tells them apart by `which`.
    """

    stream: Stream
    time: Any
    sites: int
    dtype: Any
    purpose: int = 0

    def uniform(self, which: int = 0, local: bool = False) -> Array:
        """A uniform number from 0 to 1 for each run, and if `local` for each site."""
        return signed_half(self._words(which, local).first).astype(self.dtype) + 0.5

    def normals(self, which: int = 0, local: bool = False) -> Array:
        """Two independent standard normal numbers, along a first axis."""
        halves = jnp.stack([*map(signed_half, self._words(which, local))])
        return stored((jnp.sign(halves) * ndtri(jnp.abs(halves))).astype(self.dtype))

    def _words(self, which: int, local: bool) -> Stream:
        site = numbered(self.sites if local else 1)
        return self.stream.at(self.time, label(self.purpose + which, site))


class Flows(NamedTuple):
    """The individuals that follow each path in one step, packed."""

    survivors: Array
    clones: Array
    newborns: Array  # the sexual ones


def rounded(stream: Stream, time: Array, x: Vector) -> Vector:
    """Rounded up or down at random, so that the mean is kept."""
    uniform = signed_half(stream.at(time, label(_ROUNDING, numbered(len(x)))).first) + 0.5
    return stored(jnp.floor(x) + (uniform < x - jnp.floor(x)))


def drawn_flows(
    stream: Stream, time: Array, rates: Rates, sizes: Vector, overdispersion: Array, go_on: bool
) -> tuple[Flows, Flag]:
    """Multinomial survivors, and births that are Poisson on their stage's total fertility.

    A pass draws one path out of every stage.

    Args:
        overdispersion: `(2, n, runs)`, κᶜ and κ.
        go_on: whether a run that is too large to draw from takes its expected flows. Demographic
            stochasticity is then under a part in 4,000 of its largest flow.

    Returns:
        The flows, and whether a number was past what can be followed.
    """
    t, f, d, n = rates.survival, rates.fecundity, rates.breeding.clonal_fraction, len(sizes)
    varies = (overdispersion > 0) & (sizes > 0)

    def drawn_fertility() -> Array:
        labels = label(_OVERDISPERSION + numbered(2)[..., None], numbered(n))
        shape = jnp.where(varies, jnp.minimum(sizes / overdispersion, 1e12), 1)
        return jnp.where(varies, sizes * relative_gamma(stream, time, labels, shape), sizes)

    parents = lax.cond(varies.any(), drawn_fertility, lambda: jnp.stack([sizes, sizes]))
    parents = stored(jnp.stack([d * parents[0], (1 - d) * parents[1]]))
    most_born = lanes.largest(lanes.largest(f, 0) * jnp.maximum(*parents))
    possible = jnp.maximum(most_born, lanes.largest(sizes)) <= MOST_BALLS
    moves, births = rates.cycle.survival, rates.cycle.births
    passes = jnp.stack([moves.most, births.most * (d > 0).any(), births.most])
    ends, firsts = jnp.cumsum(passes), jnp.array([0, len(t), len(t) + len(f)])
    targets = jnp.concatenate([moves.target, births.target, births.target])[..., None]

    def follow(state: tuple) -> tuple:
        number, left, unspent, flows = state
        kind = (number >= ends[:2]).sum(dtype=jnp.int32)
        k, born, going = number - (ends - passes)[kind], kind > 0, number < ends[2]
        rate = jnp.where(born, _row(f, k) * _row(parents, kind - 1), _row(t, k))
        rate = stored(jnp.where(going, rate, 0))
        chance = jnp.where(born, rate, jnp.clip(ratio(rate, unspent), 0, 1))
        labels = label(_row(targets, firsts[kind] + k), numbered(n), kind)
        trials = jnp.where(born, possible, left)
        drawn = count(stream, time, labels, trials, jnp.where(possible, chance, 0), born)
        place = jnp.where(going, firsts[kind] + k, len(flows) - 1)
        flows = lax.dynamic_update_index_in_dim(flows, drawn, place, 0)
        return number + 1, left - drawn, unspent - rate, flows

    # Survival that sums to just past 1 is scaled to 1. The last row takes any pass too many.
    blank = jnp.zeros((len(targets) + 1, *sizes.shape), jnp.int32)
    start = jnp.int32(0), jnp.where(possible, sizes, 0), jnp.maximum(total(t, 0), 1), blank
    flows = repeat_while(lambda state: state[0] < ends[2], follow, start, passes=2)[3]
    drawn = Flows(*jnp.split(flows[:-1].astype(t.dtype), (len(t), len(t) + len(f))))
    if not go_on:
        return drawn, ~possible
    within = total(sizes) < float(jnp.finfo(t.dtype).max) ** 0.5
    means = Flows(t * (sizes / start[2]), f * parents[0], f * parents[1])
    exact = possible | ~within
    return jax.tree.map(
        lambda x, y: stored(jnp.where(exact, x, jnp.round(y))), drawn, means
    ), ~within


def _row(x: Array, k: Array) -> Array:
    return lax.dynamic_index_in_dim(x, k, 0, False, allow_negative_indices=False)
