"""Drawing the whole survivors, clones and sexual newborns along each path. Batch-last.

Most entries of a large matrix are 0, so each stage's paths are moved to the top of its column, and
a pass draws one path out of every stage. A lane is one replicate of one row.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int32

from jaxne.genetics.forecasts.scenario import Year
from jaxne.numerics.batches.chunks import repeat_while
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Vector, ratio, total
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.samplers.distributions import count, relative_gamma
from jaxne.numerics.samplers.threefry import Stream, signed_half
from jaxne.numerics.samplers.urn import MOST_BALLS

# A draw's label must not depend on the number of stages, which padding changes. Its kind is that
# of a flow (survivors, clones, sexual newborns), or else this.
_STAGE_BITS, _OTHER = 10, 3
_ROUNDING, YEAR, _LUCK, VARIATION, YEAR_WEIGHT, CATASTROPHE = 0, 1, 2, 4, 5, 6  # luck has two


def label(purpose: Array | int, stage: Array | int = 0, kind: Array | int = _OTHER) -> Array:
    """The number that sets one draw of a step apart from the others."""
    return jnp.asarray((kind << _STAGE_BITS | stage) << _STAGE_BITS | purpose, jnp.int32)


def by_lane(x: Array, width: int) -> Array:
    """Each row's value, for each of its `width` replicates."""
    return jnp.broadcast_to(x[..., None], (*x.shape, width)).reshape(*x.shape[:-1], -1)


class Paths(NamedTuple):
    """The paths of one matrix that some year has."""

    target: Int32[Array, "most n rows"]  # where each stage's k-th path leads
    place: Int32[Array, "n n rows"]  # the k of the path [i, j], or -1 if there is none

    @classmethod
    def of(cls, years: Array, most: int) -> "Paths":
        """For yearly matrices that have at most `most` paths out of any stage."""
        used = (years > 0).any(0)
        target = jnp.argsort(~used, 0, stable=True)[:most].astype(jnp.int32)
        return cls(target, jnp.where(used, jnp.cumsum(used, 0, dtype=jnp.int32) - 1, -1))

    def packed(self, years: Array) -> Array:
        """The rates as `(years, most, n, rows)`, with zeros after a stage's last path."""
        return jnp.take_along_axis(years, self.target[None], 1, mode="clip")

    def unpacked(self, flows: Array) -> Array:
        """Flows `(most, n, lanes)` as a matrix."""
        (_, n, rows), width = self.target.shape, flows.shape[-1] // self.target.shape[-1]
        column = lax.broadcasted_iota(jnp.int32, (n, n, rows), 1) * rows + jnp.arange(rows)
        found = flows.reshape(-1, width).at[self.place * n * rows + column].get(mode="clip")
        return jnp.where(self.place[..., None] < 0, 0, found).reshape(n, n, -1)


class Drawn(NamedTuple):
    """The flows of one step, packed as their `Paths` are."""

    survivors: Array
    clones: Array
    newborns: Array
    too_large: Flag  # whether a number was past what can be followed


def rounded(stream: Stream, time: Array, x: Vector) -> Vector:
    """Rounded up or down at random, so that the mean is kept."""
    uniform = signed_half(stream.at(time, label(_ROUNDING, _stages(len(x)))).first) + 0.5
    return stored(jnp.floor(x) + (uniform < x - jnp.floor(x)))


def drawn_flows(
    stream: Stream,
    time: Array,
    rates: Year,
    sizes: Vector,
    luck: Array,
    paths: tuple[Paths, Paths],
    passes: Int32[Array, "3"],
    go_on: bool,
) -> Drawn:
    """Multinomial survivors, and births that are Poisson on their stage's total luck.

    Args:
        rates: those in force, packed.
        luck: `(2, n, lanes)`, κᶜ and κ.
        paths, passes: of survival and of births; and the passes that each kind of flow needs.
        go_on: whether a lane that is too large to draw from takes its expected flows. Chance is
            then under a part in 4,000 of its largest flow.
    """
    (t, f, breeding), n = rates, len(sizes)
    d, width = breeding.clonal_fraction, sizes.shape[-1] // paths[0].place.shape[-1]
    varies = (luck > 0) & (sizes > 0)

    def drawn_luck() -> Array:
        labels = label(_LUCK + jnp.arange(2, dtype=jnp.int32)[:, None, None], _stages(n))
        shape = jnp.where(varies, jnp.minimum(sizes / luck, 1e12), 1)
        return jnp.where(varies, sizes * relative_gamma(stream, time, labels, shape), sizes)

    parents = lax.cond(varies.any(), drawn_luck, lambda: jnp.stack([sizes, sizes]))
    parents = stored(jnp.stack([d * parents[0], (1 - d) * parents[1]]))
    most_born = lanes.largest(lanes.largest(f, 0) * jnp.maximum(*parents))
    possible = jnp.maximum(most_born, lanes.largest(sizes)) <= MOST_BALLS
    ends, firsts = jnp.cumsum(passes), jnp.array([0, len(t), len(t) + len(f)])
    targets = jnp.concatenate([paths[0].target, paths[1].target, paths[1].target])

    def follow(state: tuple) -> tuple:
        number, left, unspent, flows = state
        kind = (number >= ends[:2]).sum(dtype=jnp.int32)
        k, births, going = number - (ends - passes)[kind], kind > 0, number < ends[2]
        rate = jnp.where(births, _row(f, k) * _row(parents, kind - 1), _row(t, k))
        rate = stored(jnp.where(going, rate, 0))
        chance = jnp.where(births, rate, jnp.clip(ratio(rate, unspent), 0, 1))
        labels = label(by_lane(_row(targets, firsts[kind] + k), width), _stages(n), kind)
        trials = jnp.where(births, possible, left)
        drawn = count(stream, time, labels, trials, jnp.where(possible, chance, 0), births)
        place = jnp.where(going, firsts[kind] + k, len(flows) - 1)
        flows = lax.dynamic_update_index_in_dim(flows, drawn, place, 0)
        return number + 1, left - drawn, unspent - rate, flows

    # Survival that sums to just past 1 is scaled to 1. The last row takes any pass too many.
    blank = jnp.zeros((len(targets) + 1, *sizes.shape), jnp.int32)
    start = jnp.int32(0), jnp.where(possible, sizes, 0), jnp.maximum(total(t, 0), 1), blank
    flows = repeat_while(lambda state: state[0] < ends[2], follow, start, passes=2)[3]
    survivors, clones, newborns = jnp.split(flows[:-1], (len(t), len(t) + len(f)))
    if not go_on:
        return Drawn(survivors, clones, newborns, ~possible)
    within = total(sizes) < float(jnp.finfo(t.dtype).max) ** 0.5
    means = t * (sizes / start[2]), f * parents[0], f * parents[1]
    survivors, clones, newborns = (
        stored(jnp.where(possible | ~within, x, jnp.round(mean)))
        for x, mean in zip((survivors, clones, newborns), means, strict=True)
    )
    return Drawn(survivors, clones, newborns, ~within)


def _row(x: Array, k: Array) -> Array:
    return lax.dynamic_index_in_dim(x, k, 0, False, allow_negative_indices=False)


def _stages(n: int) -> Array:
    return jnp.arange(n, dtype=jnp.int32)[:, None]
