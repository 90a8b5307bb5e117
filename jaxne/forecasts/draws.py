"""The random numbers of a stochastic forecast, and the whole flows of a step. Batch-last.

Every number has an address: its run, its step and a label. So a draw depends on nothing else that
is drawn, and two forecasts with one key share their random numbers wherever they can.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Int32

from jaxne.forecasts.paths import among_all, only
from jaxne.forecasts.state import Rates
from jaxne.numerics.batches.chunks import on_cpu, repeat_while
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

    def at_random() -> Vector:
        uniform = signed_half(stream.at(time, label(_ROUNDING, numbered(len(x)))).first) + 0.5
        return stored(jnp.floor(x) + (uniform < x - jnp.floor(x)))

    # Releases are usually whole already, and a CPU can then spare itself the random numbers.
    return lax.cond((x != jnp.floor(x)).any(), at_random, lambda: x) if on_cpu() else at_random()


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
    mothers = rates.cycle.mothers
    breeders, stages = only(mothers, sizes), only(mothers, numbered(n))

    def total_fertility(of_kind: tuple[Array, Vector]) -> Vector:
        """That of each stage, in individuals. It is gamma-distributed if the members differ."""
        kind, spread = of_kind
        varies = (spread > 0) & (breeders > 0)

        def drawn() -> Vector:
            shape = jnp.where(varies, jnp.minimum(breeders / spread, 1e12), 1)
            factor = relative_gamma(stream, time, label(_OVERDISPERSION + kind, stages), shape)
            return jnp.where(varies, breeders * factor, breeders)

        return lax.cond(varies.any(), drawn, lambda: breeders)

    kinds = jnp.arange(2, dtype=jnp.int32), only(mothers, overdispersion, axis=1)
    shares = jnp.stack([only(mothers, d), 1 - only(mothers, d)])
    # The mean of each kind of birth along each path: (2, paths, mothers, runs).
    means = only(mothers, f, axis=1) * stored(shares * lax.map(total_fertility, kinds))[:, None]
    most_born = lanes.largest(means.reshape(-1, *means.shape[2:]), 0)
    possible = stored(jnp.concatenate([most_born, sizes])).max(0) <= MOST_BALLS

    # Each row of these is one pass. If mothers are half of the stages, it has two of their paths.
    moves, births, together = rates.cycle.survival, rates.cycle.births, n // len(breeders)
    wanted = jnp.concatenate([t, means.reshape(-1, *sizes.shape)])
    into = only(mothers, births.target, axis=1)[..., None]
    labels = [label(moves.target[..., None], numbered(n), 0)]
    labels += [label(into, stages, kind).reshape(-1, n, 1) for kind in (1, 2)]
    born_passes = -(-births.most // together)
    passes = jnp.stack([moves.most, born_passes * (d > 0).any(), born_passes])
    ends, firsts = jnp.cumsum(passes), np.cumsum([0, len(t), len(f) // together], dtype=np.int32)
    wanted, all_labels = stored(wanted), jnp.concatenate(labels)

    def follow(state: tuple) -> tuple:
        number, left, unspent, flows = state
        kind = (number >= ends[:2]).sum(dtype=jnp.int32)
        born, going = kind > 0, number < ends[2]
        place = jnp.where(going, number + (firsts - ends + passes)[kind], len(flows) - 1)
        rate = stored(jnp.where(going, _row(wanted, place), 0))
        chance = jnp.where(born, rate, jnp.clip(ratio(rate, unspent), 0, 1))
        trials, chance = jnp.where(born, possible, left), jnp.where(possible, chance, 0)
        drawn = count(stream, time, _row(all_labels, place), trials, chance, born)
        flows = lax.dynamic_update_index_in_dim(flows, drawn, place, 0)
        return number + 1, left - drawn, unspent - rate, flows

    # Survival that sums to just past 1 is scaled to 1. The last row takes any pass too many.
    blank, whole = (
        jnp.zeros((len(wanted) + 1, *sizes.shape), jnp.int32),
        jnp.maximum(total(t, 0), 1),
    )
    start = jnp.int32(0), jnp.where(possible, sizes, 0), whole, blank
    flows = repeat_while(lambda state: state[0] < ends[2], follow, start, passes=2)[3]
    survivors, born = jnp.split(flows[:-1].astype(t.dtype), [len(t)])
    born, within = born.reshape(means.shape), possible
    if go_on:
        within = total(sizes) < float(jnp.finfo(t.dtype).max) ** 0.5
        survivors = jnp.where(possible | ~within, survivors, jnp.round(t * (sizes / whole)))
        born = jnp.where(possible | ~within, born, jnp.round(means))
    clones, newborns = jnp.moveaxis(among_all(mothers, jnp.moveaxis(born, 2, 0), 0), 0, 2)
    return Flows(stored(survivors), stored(clones), stored(newborns)), ~within


def _row(x: Array, k: Array) -> Array:
    return lax.dynamic_index_in_dim(x, k, 0, False, allow_negative_indices=False)
