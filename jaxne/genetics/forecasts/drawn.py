"""A forecast by drawn flows, in which each lane is one replicate. Arrays are batch-last.

The kinships take the step that the whole flows imply, so the cost does not grow with the census.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, UInt32

from jaxne.demography.balance import by_site
from jaxne.demography.status import Status
from jaxne.genetics.forecasts.depression import depressed
from jaxne.genetics.forecasts.flows import Paths, by_lane, drawn_flows, rounded
from jaxne.genetics.forecasts.fortune import drawn_fortune
from jaxne.genetics.forecasts.own_years import own_years
from jaxne.genetics.forecasts.rates import arriving_after, in_force
from jaxne.genetics.forecasts.scenario import Scenario, Year, begin, stopped
from jaxne.genetics.forecasts.state import Population
from jaxne.genetics.individuals.parents import parents
from jaxne.genetics.individuals.recurrence import from_shares, without_replacement
from jaxne.numerics.batches.chunks import on_cpu
from jaxne.numerics.linalg.lanes import Matrix, Vector, given, ratio, total
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.samplers.threefry import Stream

#: Past this many stages, real matrix products are faster than a lane for each replicate.
_MOST_IN_LANES = 16
#: A CPU then works on about this many entries at a time.
_ENTRIES_IN_CACHE = 2**14


class Drawing(NamedTuple):
    """What a program that draws is compiled for."""

    steps: int
    width: int  # the replicates of a row that are worked on together
    drawn_years: bool
    most_paths: tuple[int, int]  # out of any stage: of survival, and of births
    site_target: float  # for joined sites, the share of its diversity that each should keep


class Runs(NamedTuple):
    """Some replicates of each row. What is not by replicate is a sum over them."""

    census: Array  # (time, width, rows); NaN once a run has had to stop, or if it is not real
    lost: Array  # (time, width, rows); NaN too once it has died out
    sizes: Array  # (time, n, rows)
    inbreeding: Array  # (time, 2, rows), and its square
    generations: Array
    sites: Array  # (time, 4, sites, rows): alive, lost, inbreeding, and on target
    status: Array  # the highest
    caution_flags: Array


def drawn_rows(
    scenario: Scenario,
    words: UInt32[Array, "2 rows"],
    index: UInt32[Array, " rows"],
    first: UInt32[Array, " rows"],
    replicates: UInt32[Array, " rows"],
    *,
    drawing: Drawing,
) -> Runs:
    """The replicates numbered from `first`. Those from `replicates` on count for nothing."""
    (steps, width, *_), start, rows = drawing, begin(scenario), len(index)
    number = first[:, None] + jnp.arange(width, dtype=jnp.uint32)
    stream = Stream(*(x.ravel() for x in Stream(*words[..., None]).at(index[:, None], number)))
    real, ok = number < replicates[:, None], start.status == Status.OK

    def by_replicate(x: Array) -> Array:
        return x.reshape(*x.shape[:-1], rows, width)

    def summed(x: Array) -> Array:
        return jnp.where(real, by_replicate(x), 0).sum(-1)

    t, f, breeding = scenario.years
    t, f = jnp.where(ok, t, 0), jnp.where(ok, f, 0)
    paths = Paths.of(t, drawing.most_paths[0]), Paths.of(f, drawing.most_paths[1])
    years = Year(paths[0].packed(t), paths[1].packed(f), breeding)
    moves, births = (x.place.max() + 1 for x in paths)
    passes = jnp.stack([moves, births * (breeding.clonal_fraction > 0).any(), births])
    counted = 1 if scenario.counted is None else by_lane(scenario.counted, width)
    year_of = own_years(stream, scenario, years, paths, drawing.drawn_years)
    ceiling, conditions = jax.tree.map(lambda x: by_lane(x, width), (start.ceiling, scenario.given))
    # With rates of their own, a few runs can boom, and must not leave the rest without an answer.
    go_on = bool({"variation.survival", "sample_sizes", "year_weights"} & conditions.keys())
    targets = [by_lane(x.target, width) for x in paths]
    each = functools.partial(_each, len(start.sizes))

    def advance(state: tuple, step: Array) -> tuple[tuple, tuple]:
        now, (sizes, lost, inbreeding, generations, local), status = state
        alive = total(sizes) > 0
        seen = (
            by_replicate(given(real.ravel() & (status == Status.OK), total(sizes * counted))).T,
            by_replicate(given(real.ravel() & alive, lost)).T,
            summed(sizes),
            summed(jnp.stack([inbreeding, inbreeding**2])),
            summed(jnp.where(alive, generations, 0)),
            summed(_of_sites(sizes, local, founders[1], drawing.site_target)),
        )
        arriving = rounded(stream, step + 1, by_lane(arriving_after(scenario.given, step), width))

        def inbred(*inputs: Array) -> tuple[Vector, Vector]:
            return each(lambda *x: (None, depressed(*x)), now, *inputs)[1]

        year, curve = year_of(step)
        fortune = drawn_fortune(stream, step, conditions, curve)
        rates, purged = in_force(
            year, conditions, sizes, arriving, ceiling, inbred, fortune, targets
        )
        found = parents(rates.fecundity, sizes, rates.breeding)
        luck = stored(
            jnp.stack(
                [ratio(rates.breeding.clonal_variance - 1, found.clones), found.overdispersion]
            )
        )
        *packed, too_large = drawn_flows(stream, step, rates, sizes, luck, paths, passes, go_on)
        # A stage's total luck is now known, and only its division among the members is left.
        luck = jnp.maximum(luck, -1)
        luck = stored(ratio(luck * (sizes - 1), sizes + luck))
        whole = [x.unpacked(y) for x, y in zip((*paths, paths[1]), packed, strict=True)]
        following = each(
            functools.partial(after_whole_flows, sites=sites),
            now,
            whole,
            arriving,
            rates.breeding.selfing,
            found.fathers,
            luck,
            purged,
        )
        status = stopped(status, (too_large & (step < steps), Status.CENSUS_TOO_LARGE))
        return (*following, status), seen

    sizes = rounded(stream, jnp.int32(0), by_lane(jnp.where(ok, start.sizes, 0), width))
    purges, sites = "lethal_equivalents" in conditions, scenario.sites
    founders = each(lambda _, x: _with_measures(Population.founded(x, purges), sites), None, sizes)
    state = *founders, by_lane(start.status, width)
    (*_, status), seen = lax.scan(advance, state, jnp.arange(steps + 1, dtype=jnp.int32))
    status = jnp.where(real, by_replicate(status), 0).max(-1)
    return Runs._make([*seen[:4], seen[4][-1], seen[5], status, start.cautions])


def after_whole_flows(
    now: Population,
    whole: list[Matrix],
    arriving: Vector,
    selfing: Vector,
    fathers: Vector,
    luck: Array,
    purged: Vector | None = None,
    sites: int = 0,
) -> tuple[Population, tuple]:
    """The population after these survivors, clones and sexual newborns."""
    whole = [x.astype(arriving.dtype) for x in whole]
    sizes = stored(total(whole[0] + whole[1] + whole[2], 1) + arriving)
    survived, cloned, born = (x * stored(ratio(1, sizes))[:, None] for x in whole)
    shares = survived, cloned, born, cloned * luck[0]
    model = from_shares(*shares, selfing, fathers, luck[1], ratio(1, now.sizes))
    following = now.after(model, sizes, purged)
    between = without_replacement(model, now.between, now.within, selfing, following.between, sizes)
    return _with_measures(following._replace(between=between), sites)


def _with_measures(now: Population, sites: int) -> tuple[Population, tuple]:
    local = now.at_sites(sites) if sites else ()
    return now, (now.sizes, *now.measured(), now.generations, local)


def _of_sites(sizes: Vector, local: tuple, at_start: tuple, target: float) -> Array:
    """One step of `Runs.sites`, by lane."""
    if not local:
        return jnp.zeros((4, 0, sizes.shape[-1]), sizes.dtype)
    alive = by_site(sizes, len(local[0])) > 0
    meets = 1 - local[0] >= target * (1 - at_start[-1][0])
    return jnp.stack([alive, *local, alive & meets])


def _each(n: int, function: Callable[..., tuple], state: Any, *inputs: Any) -> tuple:
    """`function(state, *inputs)`, which gives a state and outputs, on the lanes together or apart.

    Large matrices multiply fastest when each lies in one piece. The state then stays that way, with
    a first axis for the lanes.
    """
    if n <= _MOST_IN_LANES:
        return function(state, *inputs)
    inputs = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0)[..., None], inputs)
    count = len(jax.tree.leaves(inputs)[0])
    together = math.gcd(count, 1 << (_ENTRIES_IN_CACHE // n**2).bit_length() >> 1 or 1)
    state, outputs = lax.map(
        lambda x: function(*x), (state, *inputs), batch_size=together if on_cpu() else count
    )
    return state, jax.tree.map(lambda x: jnp.moveaxis(x[..., 0], 0, -1), outputs)
