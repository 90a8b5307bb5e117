"""The random numbers of a stochastic forecast, and the whole flows of a step. Batch-last.

Every number has an address: its run, its step and a label. So a draw depends on nothing else that
is drawn, and two forecasts with one key share their random numbers wherever they can.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Int32

from jaxne.demography.status import Status
from jaxne.forecasts.paths import Lookup, among_all, only
from jaxne.forecasts.state import Rates
from jaxne.numerics.batches.chunks import on_cpu, repeat_while
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Vector, ratio, total
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.samplers.distributions import count, relative_gamma
from jaxne.numerics.samplers.threefry import Stream, signed_half
from jaxne.numerics.samplers.urn import ATTEMPTS, MOST_BALLS, Passes

# A label must not depend on the number of stages, which padding changes.
_STAGE_BITS = 10
#: The kinds of label: three of flows, and one for all else.
_SURVIVORS, _CLONAL, _SEXUAL, _OTHER = range(4)
#: What else is drawn. Each further catastrophe takes the next number.
_ROUNDING, YEAR, _CLONAL_FERTILITY, _SEXUAL_FERTILITY = range(4)
VARIATION, YEAR_WEIGHT, CATASTROPHE = range(4, 7)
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


class Effort(NamedTuple):
    """The fixed work with which an accelerator draws a step, and so never waits for the host."""

    passes: Passes
    moves: int  # the most paths of survival out of any stage
    births: int  # and of births
    overdispersed: bool


class Drawing(NamedTuple):
    """What a program that draws is compiled for. A deterministic forecast has the defaults."""

    steps: int = 0
    width: int = 1  # the replicates of a row that are worked on together
    drawn_years: bool = False
    follows_booms: bool = False  # whether a run too large to draw from goes on deterministically
    clones: bool = True  # False spares a stochastic forecast all its work for them
    effort: Effort | None = None


#: The status of a run for which that effort was not enough. Its block is then drawn again.
UNFINISHED = np.int32(len(Status))


class Flows(NamedTuple):
    """The individuals that follow each path in one step, packed."""

    survivors: Array
    newborns: Array  # the sexual ones
    clones: Array | None = None  # None if the life cycle has none


def rounded(stream: Stream, time: Array, x: Vector) -> Vector:
    """Rounded up or down at random, so that the mean is kept."""

    def at_random() -> Vector:
        uniform = signed_half(stream.at(time, label(_ROUNDING, numbered(len(x)))).first) + 0.5
        return stored(jnp.floor(x) + (uniform < x - jnp.floor(x)))

    # Releases are usually whole already, and a CPU can then spare itself the random numbers.
    return lax.cond((x != jnp.floor(x)).any(), at_random, lambda: x) if on_cpu() else at_random()


def drawn_flows(
    stream: Stream,
    time: Array,
    rates: Rates,
    sizes: Vector,
    overdispersion: Array,
    go_on: bool,
    effort: Effort | None,
) -> tuple[Flows, Array]:
    """Multinomial survivors, and births that are Poisson on their stage's total fertility.

    Args:
        overdispersion: `(kinds, n, runs)`: κ, and then κᶜ if there may be clones.
        go_on: whether a run that is too large to draw from goes on deterministically. Demographic
            stochasticity is then under a part in 4,000 of its largest flow.

    Returns:
        The flows, and each run's status.
    """
    t, f, d, n = rates.survival, rates.fecundity, rates.breeding.clonal_fraction, len(sizes)
    mothers = rates.cycle.mothers
    stages, kinds = only(mothers, numbered(n)), (_SEXUAL, _CLONAL)[: len(overdispersion)]
    fertility = _total_fertility(
        stream, time, stages, only(mothers, sizes), only(mothers, overdispersion, 1), effort
    )
    shares = jnp.stack([1 - only(mothers, d), only(mothers, d)][: len(kinds)])
    # The mean of each kind of birth along each path: (kinds, paths, mothers, runs).
    means = only(mothers, f, axis=1) * stored(shares * fertility)[:, None]
    most_born = lanes.largest(means.reshape(-1, *means.shape[2:]), 0)
    possible = stored(jnp.concatenate([most_born, sizes])).max(0) <= MOST_BALLS

    # A row has one path out of every stage; or if mothers are half of the stages, two out of each.
    moves, births, together = rates.cycle.survival, rates.cycle.births, n // len(stages)
    into = only(mothers, births.target, axis=1)[..., None]
    labels = [label(moves.target[..., None], numbered(n), _SURVIVORS)]
    labels += [label(into, stages, kind).reshape(-1, n, 1) for kind in kinds]
    wanted = stored(jnp.concatenate([t, means.reshape(-1, *sizes.shape)]))
    firsts = np.cumsum([0, len(t), len(f) // together][: 1 + len(kinds)], dtype=np.int32)

    def draw(rate: Array, labels: Array, born: Any, left: Vector, unspent: Vector) -> Array:
        """Births along paths, or survivors from those that are `left` after the earlier paths."""
        chance = jnp.where(born, rate, jnp.clip(ratio(rate, unspent), 0, 1))
        trials, chance = jnp.where(born, possible, left), jnp.where(possible, chance, 0)
        return count(stream, time, labels, trials, chance, born, effort and effort.passes)

    # Survival that sums to just past 1 is scaled to 1.
    whole = jnp.maximum(total(t, 0), 1)
    rows = _RowsToDraw(
        wanted, jnp.concatenate(labels), firsts, (jnp.where(possible, sizes, 0), whole)
    )
    if effort is None:
        born_rows = -(-births.most // together)
        used = [moves.most, born_rows, born_rows * (d > 0).any()][: len(firsts)]
        flows = _row_by_row(draw, rows, jnp.stack(used))
    else:
        each = -(-min(effort.births, len(f)) // together)
        flows = _together(draw, rows, min(effort.moves, len(t)), each)

    survivors, born = jnp.split(flows.astype(t.dtype), [len(t)])
    born, within = born.reshape(means.shape), possible
    if go_on:
        within = total(sizes) < float(jnp.finfo(t.dtype).max) ** 0.5
        survivors = jnp.where(possible | ~within, survivors, jnp.round(t * (sizes / whole)))
        born = jnp.where(possible | ~within, born, jnp.round(means))
    born = jnp.moveaxis(among_all(mothers, jnp.moveaxis(born, 2, 0), 0), 0, 2)
    status = jnp.where(within, np.int32(Status.OK), np.int32(Status.CENSUS_TOO_LARGE))
    if effort is not None:
        unfinished = jnp.concatenate([flows.reshape(-1, flows.shape[-1]) < 0, *(fertility < 0)])
        # A process may also ask for a kind of draw that the life history alone did not.
        unplanned = (moves.most > effort.moves) | (births.most > effort.births)
        unplanned |= (overdispersion > 0).any() > effort.overdispersed
        status = jnp.where(unfinished.any(0) | unplanned, UNFINISHED, status)
    return Flows(stored(survivors), *map(stored, born)), status


def _total_fertility(
    stream: Stream,
    time: Array,
    stages: Array,
    sizes: Vector,
    overdispersion: Array,
    effort: Effort | None,
) -> Array:
    """That of each stage for each kind of birth, in individuals.

    It is gamma-distributed if the members differ, and otherwise just their number.
    """

    def drawn(kind: Array, spread: Array) -> Array:
        varies = (spread > 0) & (sizes > 0)
        shape = jnp.where(varies, jnp.minimum(sizes / spread, 1e12), 1)
        factor = relative_gamma(stream, time, label(kind, stages), shape, effort and ATTEMPTS)
        return jnp.where(varies, sizes * factor, sizes)

    def if_any_differ(of_kind: tuple[Array, Vector]) -> Vector:
        return lax.cond((of_kind[1] > 0).any(), lambda: drawn(*of_kind), lambda: sizes)

    kinds = np.array([_SEXUAL_FERTILITY, _CLONAL_FERTILITY][: len(overdispersion)], np.int32)
    if effort is None:
        return lax.map(if_any_differ, (kinds, overdispersion))
    if effort.overdispersed:
        return drawn(jnp.asarray(kinds)[:, None, None], overdispersion)
    return jnp.broadcast_to(sizes, overdispersion.shape)


class _RowsToDraw(NamedTuple):
    """Those of survivors, then of sexual newborns, and then of any clones."""

    rates: Array  # (rows, n, runs): probabilities of survival, and mean births
    labels: Array
    firsts: np.ndarray  # the first row of each kind
    start: tuple[Vector, Vector]  # the individuals, and their total probability, before any path


def _row_by_row(draw: Callable[..., Array], rows: _RowsToDraw, used: Array) -> Array:
    """The flows, by one pass for each of the rows of each kind that are `used`."""
    ends = jnp.cumsum(used)

    def follow(state: tuple) -> tuple:
        number, left, unspent, flows = state
        kind, going = (number >= ends[:-1]).sum(dtype=jnp.int32), number < ends[-1]
        place = jnp.where(going, number + (rows.firsts - ends + used)[kind], len(flows) - 1)
        rate = stored(jnp.where(going, _row(rows.rates, place), 0))
        drawn = draw(rate, _row(rows.labels, place), kind > 0, left, unspent)
        flows = lax.dynamic_update_index_in_dim(flows, drawn, place, 0)
        return number + 1, left - drawn, unspent - rate, flows

    # The last row takes any pass too many.
    blank = jnp.zeros((len(rows.rates) + 1, *rows.rates.shape[1:]), jnp.int32)
    state = jnp.int32(0), *rows.start, blank
    return repeat_while(lambda state: state[0] < ends[-1], follow, state, passes=2)[3][:-1]


def _together(draw: Callable[..., Array], rows: _RowsToDraw, moves: int, births: int) -> Array:
    """The same flows in the fewest passes. Each has a row of survivors, and some of births."""
    born = np.concatenate([first + np.arange(births) for first in rows.firsts[1:]])
    passes = max(moves, 1)
    born = np.resize(born, (passes, -(-len(born) // passes)))  # any row too many is drawn twice
    order = np.column_stack([np.arange(passes), born])
    is_birth = np.arange(order.shape[1])[:, None, None] > 0

    def follow(state: tuple[Vector, Vector], row: tuple[Array, Array]) -> tuple[tuple, Array]:
        drawn = draw(*row, is_birth, *state)
        return (state[0] - drawn[0], state[1] - row[0][0]), drawn

    drawn = lax.scan(follow, rows.start, (rows.rates[order], rows.labels[order]))[1]
    place = np.full(len(rows.rates), -1, np.int32)
    place[order.ravel()] = np.arange(order.size)
    return Lookup.of(place).within(drawn.reshape(-1, *drawn.shape[2:]), 0)


def _row(x: Array, k: Array) -> Array:
    return lax.dynamic_index_in_dim(x, k, 0, False, allow_negative_indices=False)
