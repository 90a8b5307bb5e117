"""A deterministic forecast: smooth, with no demographic stochasticity."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.demography.balance import by_site
from jaxne.demography.rows import MOST_FUSED, usual_cut
from jaxne.demography.status import Status
from jaxne.forecasts.paths import LifeCycle
from jaxne.forecasts.start import Inputs, begin, stopped
from jaxne.forecasts.state import Start, State, share_of_source_lost
from jaxne.forecasts.step import Run, step
from jaxne.genetics.individuals.long_run import MOST_ANCESTRY
from jaxne.genetics.individuals.parents import by_father, parents, with_reach
from jaxne.numerics.batches.chunks import chunk_rows
from jaxne.numerics.batches.pieces import run_rows
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Vector, dot, given, total
from jaxne.numerics.linalg.perron import perron


def deterministic_rows(inputs: Inputs, *, steps: int, target: float = 1) -> dict[str, Array]:
    """The series of one run for each row, which are NaN from the step at which it stopped."""
    ok = begin(lax.stop_gradient(inputs))[0].status == Status.OK
    inputs = jax.tree.map(lambda x: lanes.gate(ok, x), inputs)
    start, processes = begin(inputs)
    cycle = inputs.cycle.of_any_row() if inputs.cycle else LifeCycle.dense(len(inputs.sizes))
    run = Run.of(start, cycle, inputs.years, processes)
    values = _ancestry_values(lax.stop_gradient(start))
    largest = float(jnp.finfo(values.dtype).max) ** 0.25

    def advance(carried: tuple[State, Array], time: Array) -> tuple[tuple, tuple]:
        now, status = carried
        now = now._replace(time=time)
        (lost,), (inbreeding,) = now.gene_diversity_lost()
        astray = ~((lost >= 0) & (lost <= 1))
        status = stopped(
            status,
            (~(total(now.sizes) < largest), Status.CENSUS_TOO_LARGE),
            (astray | _swings(now, values), Status.SPARSE_STAGE),
        )
        known = status == Status.OK
        extant = known & now.is_extant(start.extinction)[0]
        seen = (
            given(known, now.sizes),
            given(extant, lost),
            given(extant, inbreeding),
            _of_sites(now, start),
        )
        following, fault = step(now, run)
        sparse = _sparse(now.sizes, values) & (total(now.sizes) > 0)
        status = stopped(
            status, ((time < steps) & sparse, Status.SPARSE_STAGE), (time < steps, fault)
        )
        going = (status == Status.OK) & (time < steps)
        now = jax.tree.map(lambda a, b: jnp.where(going, a, b) if a.ndim else a, following, now)
        return (now, status), seen

    # Recomputing a step in the backward pass costs less than storing all that it made.
    (last, status), (sizes, lost, inbreeding, local) = lax.scan(
        jax.checkpoint(advance, prevent_cse=False),
        (run.founders(), start.status),
        jnp.arange(steps + 1, dtype=jnp.int32),
    )
    census = total(sizes if start.counted is None else sizes * start.counted, 1)
    share_lost = share_of_source_lost(lost[0], lost[-1], start.kinship)
    extinct = given(~jnp.isnan(census), jnp.isnan(lost).astype(lost.dtype))
    status = stopped(status, (extinct[-1] == 1, Status.EXTINCT))
    return (_site_fields(local, ~jnp.isnan(census), start, target) if start.sites > 1 else {}) | {
        "status": status,
        "caution_flags": start.cautions,
        "sizes": sizes,
        "census": census,
        "census_extant": given(extinct == 0, census),
        "diversity": 1 - lost,
        "inbreeding": inbreeding,
        "extinct": extinct,
        "share_lost": share_lost,
        "generations": given(status == Status.OK, last.generations),
        "chance": given(~jnp.isnan(census[-1]), (share_lost <= 1 - target).astype(lost.dtype)),
    }


def _of_sites(now: State, start: Start) -> tuple:
    """A site of under one individual counts as extinct, until it has one again."""
    if start.sites == 1:
        return ()
    extant = now.is_extant(start.extinction, start.sites) & (by_site(now.sizes, start.sites) >= 1)
    return extant, now.census, *now.gene_diversity_lost(start.sites)


def _site_fields(series: tuple, known: Array, start: Start, target: float) -> dict[str, Array]:
    (extant, census, lost, inbreeding), known = series, known[:, None]
    diversity = given(known & extant & (lost >= 0) & (lost <= 1), 1 - lost)
    meets = diversity[-1] >= target * jnp.nan_to_num(diversity[0] / (1 - start.kinship), nan=1)
    return {
        "site_census_extant": given(known & extant, census),
        "site_diversity": diversity,
        "site_inbreeding": given(~jnp.isnan(diversity), inbreeding),
        "site_extinct": given(known, (~extant).astype(lost.dtype)),
        "site_chance": given(known[-1], meets.astype(lost.dtype)),
    }


def run_deterministic(kernel: functools.partial, inputs: Inputs, cost: int = 1) -> Any:
    """Run a kernel on batch-first inputs. `cost` is its work, in forecasts."""
    batch, n = inputs.batch(), inputs.sizes.shape[-1]
    # Derivatives are too long for a fused program, and a user's process may not allow one.
    can_fuse = cost == 1 and not any(x.is_users_own for x in inputs.processes)
    steps, most_fused = cost * kernel.keywords["steps"], MOST_FUSED if can_fuse else 0
    cut = usual_cut(n, math.prod(batch), steps, pad=False, most_fused=most_fused)
    return run_rows(kernel, (inputs,), (inputs.own_axes(),), batch, chunk_rows(n * n), cut)


def at_the_end(series: Array, early: bool) -> tuple[Array, Array]:
    """The value at the last step of `(..., time)`, or if `early` the last known; and that step."""
    time = jnp.arange(series.shape[-1], dtype=jnp.int32)
    step = jnp.where(jnp.isnan(series) & early, 0, time).max(-1)
    return jnp.take_along_axis(series, step[..., None], -1)[..., 0], step


def _ancestry_values(start: Start) -> Vector:
    """What an individual of each stage leaves of the distant ancestry, as mother and as father."""
    (t, f, breeding), stable = start.mean, start.stable
    found = parents(f, stable, with_reach(breeding, start.reach))
    outcrossed = f * (1 - breeding.clonal_fraction) * (1 - breeding.selfing)
    sired = lanes.ratio(by_father(outcrossed * stable, found.fathers), stable)
    return perron(t + f + (sired - outcrossed) / 2)[0].left


def _sparse(sizes: Vector, values: Vector) -> Flag:
    """Whether a stage of under one individual carries much of the ancestry, as in `analyze`."""
    under_one = (sizes > 0) & (sizes < 1 - 64 * lanes.epsilon(sizes))
    weighty = values > MOST_ANCESTRY * dot(values, sizes)
    return ~lanes.every(~(under_one & weighty)) | (total(sizes) < 1 - 64 * lanes.epsilon(sizes))


def _swings(now: State, values: Vector) -> Flag:
    """Whether kinships among such stages have swung so far that the whole would show it."""
    shares = jnp.maximum(*(lanes.ratio(x, total(x)) for x in (now.sizes, now.sizes * values)))
    return lanes.largest(shares**2 * (jnp.abs(lanes.diagonal(now.kinship)) - 2)) > 0.01
