"""A forecast by drawn flows, in which each lane is one replicate. Arrays are batch-last.

Survivors are multinomial, and births are Poisson on their stage's total luck. The kinships then
take the step that those whole flows imply, so the cost does not grow with the census.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int32, UInt32

from jaxne.demography.status import Status
from jaxne.genetics.forecasts.rates import at_step, in_force
from jaxne.genetics.forecasts.scenario import Scenario, Year, begin, stopped
from jaxne.genetics.forecasts.state import Population
from jaxne.genetics.individuals.parents import parents
from jaxne.genetics.individuals.recurrence import from_shares
from jaxne.numerics.batches.loops import repeat_while
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Matrix, Vector, ratio, total
from jaxne.numerics.linalg.storing import stored
from jaxne.numerics.samplers.gamma import relative_gamma
from jaxne.numerics.samplers.threefry import Stream, signed_half
from jaxne.numerics.samplers.trials import count
from jaxne.numerics.samplers.urn import MOST_BALLS

# A draw's label must not depend on the number of stages, which padding changes. Its kind is that
# of a flow (survivors, clones, sexual newborns), or else this.
_STAGE_BITS, _OTHER = 10, 3
_ROUNDING, _YEAR, _LUCK = 0, 1, 2  # and, for clones, 3


def drawn_rows(
    scenario: Scenario,
    words: UInt32[Array, "2 rows"],
    index: UInt32[Array, " rows"],
    first: UInt32[Array, " rows"],
    *,
    steps: int,
    replicates: int,
    width: int,
    drawn_years: bool,
) -> dict[str, Array]:
    """The replicates numbered `first` to `first + width`, of those up to `replicates`.

    Series by replicate are `(time, width, rows)`. The others are sums over the replicates.
    """
    start, rows = begin(scenario), len(index)
    number = first + jnp.arange(width, dtype=jnp.uint32)[:, None]
    stream = Stream(*(x.ravel() for x in Stream(*words).at(index, number)))
    real = number < replicates

    def lanes_of(x: Array) -> Array:
        return jnp.broadcast_to(x[..., None, :], (*x.shape[:-1], width, rows)).reshape(
            *x.shape[:-1], -1
        )

    def by_replicate(x: Array) -> Array:
        return x.reshape(*x.shape[:-1], width, rows)

    def summed(x: Array) -> Array:
        return jnp.where(real, by_replicate(x), 0).sum(-2)

    ok = start.status == Status.OK
    paths = jax.tree.map(lanes_of, _paths(scenario.years, ok))
    counted = 1 if scenario.counted is None else lanes_of(scenario.counted)
    ceiling, year_count = lanes_of(start.ceiling), lanes_of(scenario.year_count)
    n = len(start.sizes)

    def whole(x: Vector, time: Array) -> Vector:
        """Rounded up or down at random, so that the mean is kept."""
        uniform = signed_half(stream.at(time, _label(_OTHER, _stages(n), _ROUNDING)).first) + 0.5
        return stored(jnp.floor(x) + (uniform < x - jnp.floor(x)))

    def year_of(step: Array) -> Year:
        chosen = step % year_count
        if drawn_years:
            chosen = (
                stream.at(step, _label(_OTHER, 0, _YEAR)).first % year_count.astype(jnp.uint32)
            ).astype(jnp.int32)
        if len(scenario.years.survival) == 1:
            return jax.tree.map(lambda x: lanes_of(x[0]), scenario.years)
        own_row = lanes_of(jnp.arange(rows))
        return jax.tree.map(
            lambda x: stored(jnp.moveaxis(x[chosen, ..., own_row], 0, -1)), scenario.years
        )

    def advance(state: tuple[Population, Array], step: Array) -> tuple[tuple, dict[str, Array]]:
        now, status = state
        lost, inbreeding = now.measured()
        alive = total(now.sizes) > 0
        seen = {
            "census": by_replicate(lanes.given(status == Status.OK, total(now.sizes * counted))),
            "lost": by_replicate(lanes.given(alive, lost)),
            "sizes": summed(now.sizes),
            "inbreeding": summed(jnp.stack([inbreeding, inbreeding**2])),
            "generations": summed(jnp.where(alive, now.generations, 0)),
        }
        arriving = lanes_of(at_step(scenario.given["immigrants"], step))
        following, too_large = _step(
            stream, step, now, year_of(step), whole(arriving, step + 1), ceiling, paths
        )
        return (
            following,
            stopped(status, (too_large & (step < steps), Status.CENSUS_TOO_LARGE)),
        ), seen

    founders = Population.founded(whole(lanes_of(jnp.where(ok, start.sizes, 0)), jnp.int32(0)))
    (_, status), seen = lax.scan(
        advance, (founders, lanes_of(start.status)), jnp.arange(steps + 1, dtype=jnp.int32)
    )
    return seen | {
        "generations": seen["generations"][-1],
        "status": jnp.where(real, by_replicate(status), 0).max(0),
        "caution_flags": start.cautions,
    }


class _Paths(NamedTuple):
    """The paths that some year has, in passes that each take at most one from every stage."""

    turn: Int32[Array, "3 n n rows"]  # the pass of each flow of each kind, or -1
    survival_passes: Int32[Array, " rows"]
    passes: Int32[Array, " rows"]


def _paths(years: Year, wanted: Array) -> _Paths:
    t, f, d = years.survival, years.fecundity, years.breeding.clonal_fraction[:, None]
    n = t.shape[1]
    used = jnp.stack([t, f * d, f * (1 - d)]).max(1) > 0
    moves, births = (used[0] & wanted), (used[1:] & wanted).reshape(2 * n, n, -1)
    first, later = (jnp.cumsum(x, 0, dtype=jnp.int32) for x in (moves, births))
    later += first.max()
    turn = jnp.concatenate([jnp.where(moves, first, 0), jnp.where(births, later, 0)]) - 1
    each = jnp.ones_like(first[0, 0])
    return _Paths(turn.reshape(3, n, n, -1), each * first.max(), each * later.max())


def _step(
    stream: Stream,
    time: Array,
    now: Population,
    year: Year,
    arriving: Vector,
    ceiling: Array,
    paths: _Paths,
) -> tuple[Population, Array]:
    """The next population, and whether this one is too large to draw from."""
    sizes, n = now.sizes, len(now.sizes)
    t, f, breeding = in_force(year, sizes, arriving, ceiling)
    found, d = parents(f, sizes, breeding), breeding.clonal_fraction
    spreads = stored(jnp.stack([ratio(breeding.clonal_variance - 1, found.clones), found.luck]))
    varies = (spreads > 0) & (sizes > 0)

    def drawn_luck() -> Array:
        label = _label(_OTHER, _stages(n), _LUCK + jnp.arange(2, dtype=jnp.int32)[:, None, None])
        shape = jnp.where(varies, jnp.minimum(sizes / spreads, 1e12), 1)
        return jnp.where(varies, sizes * relative_gamma(stream, time, label, shape), sizes)

    luck = lax.cond(varies.any(), drawn_luck, lambda: jnp.stack([sizes, sizes]))
    births = stored(jnp.stack([f * (d * luck[0]), f * ((1 - d) * luck[1])]))
    too_large = ~(jnp.maximum(lanes.largest(births), lanes.largest(sizes)) <= MOST_BALLS)
    flows = _flows(stream, time, t, births, jnp.where(too_large, 0, sizes), ~too_large, paths)
    after = stored(total(flows[0] + flows[1] + flows[2], 1) + arriving)
    survived, cloned, born = flows * stored(ratio(1, after))[:, None]
    # A stage's total luck is now known, and only its division among the members is left.
    spreads = jnp.maximum(spreads, -1)
    clonal, sexual = stored(ratio(spreads * (sizes - 1), sizes + spreads))
    shares = survived, cloned, born, cloned * clonal
    model = from_shares(*shares, breeding.selfing, found.fathers, sexual, ratio(1, sizes))
    return now.after(model, after), too_large


def _flows(
    stream: Stream,
    time: Array,
    t: Matrix,
    births: Array,
    sizes: Vector,
    wanted: Array,
    paths: _Paths,
) -> Array:
    """Whole survivors, clones and sexual newborns along each path: `(3, n, n, lanes)`."""
    n = len(t)
    rates = jnp.concatenate([t[None], births]).reshape(3 * n, n, -1)
    turn = paths.turn.reshape(rates.shape)
    place = jnp.arange(3 * n, dtype=jnp.int32)[:, None, None]
    labels = _label(place // n, _stages(n), place % n)

    def follow(state: tuple) -> tuple:
        number, left, unspent, flows = state
        taken, poisson = turn == number, number >= paths.survival_passes[0]
        rate = stored(
            functools.reduce(jnp.add, (jnp.where(taken[k], rates[k], 0) for k in range(3 * n)))
            if n < 8
            else jnp.where(taken, rates, 0).sum(0)
        )
        label = jnp.where(taken, labels, 0).max(0)
        chance = jnp.where(poisson, rate, jnp.clip(ratio(rate, unspent), 0, 1))
        drawn = count(
            stream,
            time,
            label,
            jnp.where(poisson, wanted, left),
            jnp.where(wanted, chance, 0),
            poisson,
        ).astype(t.dtype)
        return number + 1, left - drawn, unspent - rate, jnp.where(taken, drawn, flows)

    # Survival that sums to just past 1 is scaled to 1.
    start = jnp.int32(0), sizes, jnp.maximum(total(t, 0), 1), jnp.zeros_like(rates)
    flows = repeat_while(lambda state: state[0] < paths.passes[0], follow, start, passes=2)[3]
    return flows.reshape(3, n, n, -1)


def _stages(n: int) -> Array:
    return jnp.arange(n, dtype=jnp.int32)[:, None]


def _label(kind: Array | int, source: Array | int, target: Array | int) -> Array:
    return jnp.asarray((kind << _STAGE_BITS | source) << _STAGE_BITS | target, jnp.int32)
