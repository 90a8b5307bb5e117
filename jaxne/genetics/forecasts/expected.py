"""A forecast by expected flows: smooth, and blind to chance in the numbers. Batch-last."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.demography.balance import by_site
from jaxne.demography.rows import usual_cut
from jaxne.demography.status import Status
from jaxne.genetics.forecasts.depression import depressed
from jaxne.genetics.forecasts.rates import arriving_after, in_force, year_at
from jaxne.genetics.forecasts.scenario import Scenario, Start, begin, stopped
from jaxne.genetics.forecasts.state import Population
from jaxne.genetics.individuals.long_run import MOST_ANCESTRY
from jaxne.genetics.individuals.parents import by_father, parents, with_reach
from jaxne.genetics.individuals.recurrence import expected
from jaxne.numerics.batches.chunks import chunk_rows
from jaxne.numerics.batches.pieces import run_rows
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Vector, dot, given, total
from jaxne.numerics.linalg.perron import perron
from jaxne.numerics.linalg.primitives import stored


def expected_rows(scenario: Scenario, *, steps: int, target: float = 1) -> dict[str, Array]:
    """The series of one run for each row, which are NaN from the step at which it stopped."""
    ok = begin(lax.stop_gradient(scenario)).status == Status.OK
    scenario = jax.tree.map(lambda x: lanes.gate(ok, x), scenario)
    start = begin(scenario)
    values = _values(*lax.stop_gradient((start, scenario.given.get("reach"))))
    largest = float(jnp.finfo(values.dtype).max) ** 0.25

    def advance(state: tuple[Population, Array], step: Array) -> tuple[tuple, tuple]:
        now, status = state
        lost, inbreeding = now.measured()
        astray = ~((lost >= 0) & (lost <= 1))
        status = stopped(
            status,
            (~(total(now.sizes) < largest), Status.CENSUS_TOO_LARGE),
            (total(now.sizes) == 0, Status.EXTINCT),
            (astray | _swings(now, values), Status.SPARSE_STAGE),
        )
        known = status == Status.OK
        sizes = given(known | (status == Status.EXTINCT), now.sizes)
        seen = (
            sizes,
            given(known, lost),
            given(known, inbreeding),
            now.at_sites(scenario.sites) if scenario.sites else (),
        )
        status = stopped(status, ((step < steps) & _sparse(now.sizes, values), Status.SPARSE_STAGE))

        year = year_at(scenario.years, step % scenario.year_count)
        arriving, inbred = arriving_after(scenario.given, step), functools.partial(depressed, now)
        (t, f, breeding), purged = in_force(
            year, scenario.given, now.sizes, arriving, start.ceiling, inbred
        )
        sizes = stored(lanes.matvec(t + f, now.sizes) + arriving)
        following = now.after(expected(t, f, now.sizes, sizes, breeding), sizes, purged)
        going = (status == Status.OK) & (step < steps)
        return (jax.tree.map(lambda a, b: jnp.where(going, a, b), following, now), status), seen

    first = Population.founded(start.sizes, "lethal_equivalents" in scenario.given), start.status
    # Recomputing a step in the backward pass costs less than storing all that it made.
    step = jax.checkpoint(advance, prevent_cse=False)
    times = jnp.arange(steps + 1, dtype=jnp.int32)
    (last, status), (sizes, lost, inbreeding, local) = lax.scan(step, first, times)
    counted = sizes if scenario.counted is None else sizes * lax.stop_gradient(scenario.counted)
    census, share_lost = total(counted, 1), (lost[-1] - lost[0]) / (1 - lost[0])
    died = (status == Status.EXTINCT) & jnp.isnan(lost)
    return (_of_sites(sizes, local[0], local[1], target) if local else {}) | {
        "status": status,
        "caution_flags": start.cautions,
        "sizes": sizes,
        "census": census,
        "diversity": 1 - lost,
        "inbreeding": inbreeding,
        "extinct": given(~jnp.isnan(census), died.astype(lost.dtype)),
        "share_lost": share_lost,
        "generations": given(status == Status.OK, last.generations),
        "chance": given(~jnp.isnan(census[-1]), (share_lost <= 1 - target).astype(lost.dtype)),
    }


def _of_sites(sizes: Array, lost: Array, inbreeding: Array, target: float) -> dict[str, Array]:
    """A site of under one individual counts as having died out, until it has one again."""
    everyone = by_site(sizes.swapaxes(0, 1), lost.shape[1]).swapaxes(0, 1)
    alive = everyone >= 1
    diversity = given(alive & (lost >= 0) & (lost <= 1), 1 - lost)
    meets = diversity[-1] >= target * jnp.nan_to_num(diversity[0], nan=1)
    return {
        "site_diversity": diversity,
        "site_inbreeding": given(~jnp.isnan(diversity), inbreeding),
        "site_extinct": given(~jnp.isnan(everyone), (~alive).astype(lost.dtype)),
        "site_chance": given(~jnp.isnan(everyone[-1]), meets.astype(lost.dtype)),
    }


def by_expected_flows(kernel: functools.partial, scenario: Scenario, cost: int = 1) -> Any:
    """Run a kernel on a batch-first scenario. `cost` is its work, in forecasts."""
    batch, n = scenario.batch(), scenario.years.survival.shape[-1]
    cut = usual_cut(n, math.prod(batch), cost * kernel.keywords["steps"], pad=False)
    return run_rows(kernel, (scenario,), (scenario.own_axes(),), batch, chunk_rows(n * n), cut)


def at_the_end(series: Array, early: bool) -> tuple[Array, Array]:
    """The value at the last step of `(..., time)`, or if `early` the last known; and that step."""
    time = jnp.arange(series.shape[-1], dtype=jnp.int32)
    step = jnp.where(jnp.isnan(series) & early, 0, time).max(-1)
    return jnp.take_along_axis(series, step[..., None], -1)[..., 0], step


def _values(start: Start, reach: Array | None) -> Vector:
    """What an individual of each stage leaves of the distant ancestry, as mother and as father."""
    (t, f, breeding), stable = start.mean, start.stable
    found = parents(f, stable, with_reach(breeding, reach))
    outcrossed = f * (1 - breeding.clonal_fraction) * (1 - breeding.selfing)
    sired = lanes.ratio(by_father(outcrossed * stable, found.fathers), stable)
    return perron(t + f + (sired - outcrossed) / 2)[0].left


def _sparse(sizes: Vector, values: Vector) -> Flag:
    """Whether a stage of under one individual carries much of the ancestry, as in `analyze`."""
    under_one = (sizes > 0) & (sizes < 1 - 64 * lanes.epsilon(sizes))
    weighty = values > MOST_ANCESTRY * dot(values, sizes)
    return ~lanes.every(~(under_one & weighty)) | (total(sizes) < 1 - 64 * lanes.epsilon(sizes))


def _swings(now: Population, values: Vector) -> Flag:
    """Whether kinships among such stages have swung so far that the whole would show it."""
    shares = jnp.maximum(*(lanes.ratio(x, total(x)) for x in (now.sizes, now.sizes * values)))
    return lanes.largest(shares**2 * (jnp.abs(lanes.diagonal(now.between)) - 2)) > 0.01
