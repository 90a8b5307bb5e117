"""A stochastic forecast, for one block of runs. Arrays are batch-last.

The kinships take the step that the whole flows imply, so the cost does not grow with the census.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, UInt32

from jaxne.demography.status import Status
from jaxne.forecasts.draws import UNFINISHED, Effort
from jaxne.forecasts.paths import LifeCycle
from jaxne.forecasts.processes.process import Process
from jaxne.forecasts.start import stopped
from jaxne.forecasts.state import Extinction, Start, State, Year, Years, widened
from jaxne.forecasts.step import Run, step
from jaxne.numerics.batches.chunks import redone_if_unfinished
from jaxne.numerics.linalg.lanes import Number, Vector, given, total
from jaxne.numerics.samplers.threefry import Stream


class Drawing(NamedTuple):
    """What a program that draws is compiled for."""

    steps: int
    width: int  # the replicates of a row that are worked on together
    drawn_years: bool
    follows_booms: bool
    clones: bool
    effort: Effort | None


class Block(NamedTuple):
    """What the replicates of each row need."""

    start: Start
    years: Years
    cycle: LifeCycle | None
    processes: tuple[Process, ...]
    target: Number  # the share of its gene diversity that a site should retain
    words: UInt32[Array, "2 rows"]  # the key
    row: UInt32[Array, " rows"]  # the index that, with the key, decides its draws
    replicates: UInt32[Array, " rows"]  # any with a later number count for nothing


class Runs(NamedTuple):
    """Some replicates of each row. What is not by replicate is a sum over them."""

    census: Array  # (time, width, rows); NaN once a run has had to stop, or if it is not real
    lost: Array  # (time, width, rows); NaN too while it is extinct
    sizes: Array  # (time, n, rows)
    of_extant: Array  # (time, 3, rows): the inbreeding, its square, and the census
    generations: Array
    sites: (
        Array  # (time, 5, sites, rows): extant; and of those, lost, inbreeding, on target, census
    )
    status: Array  # the highest
    caution_flags: Array


def stochastic_rows(block: Block, first: UInt32[Array, " rows"], *, drawing: Drawing) -> Runs:
    """The replicates that are numbered from `first`."""

    def with_effort(effort: Effort | None) -> tuple[Runs, Array]:
        runs = _runs(block, first, drawing._replace(effort=effort))
        return runs, (runs.status == UNFINISHED).any()

    return redone_if_unfinished(with_effort, drawing.effort)


def _runs(block: Block, first: Array, drawing: Drawing) -> Runs:
    (steps, width), start, rows = drawing[:2], block.start, len(first)
    number = first[:, None] + jnp.arange(width, dtype=jnp.uint32)
    stream = Stream(*block.words[..., None]).at(block.row[:, None], number)
    stream, real = Stream(*(x.ravel() for x in stream)), number < block.replicates[:, None]

    ok, (t, f, breeding) = start.status == Status.OK, block.years.rates
    t, f, sizes = (jnp.where(ok, x, 0) for x in (t, f, start.sizes))
    years = block.years._replace(rates=Year(t, f, breeding))
    cycle = block.cycle.of_any_row() if block.cycle else LifeCycle.packing(t, f)
    run = Run.of(start._replace(sizes=sizes), cycle, years, block.processes, stream, *drawing[2:])
    founders = run.founders()
    at_start, extinction = 1 - founders.gene_diversity_lost(start.sites)[0], run.start.extinction
    # A site that starts empty is held to the gene diversity of unrelated genes.
    source = jnp.where(at_start < 1, at_start / (1 - run.start.kinship), 1)
    wanted = widened(block.target, rows * width) * source

    def by_replicate(x: Array) -> Array:
        return x.reshape(*x.shape[:-1], rows, width)

    def summed(x: Array) -> Array:
        return jnp.where(real, by_replicate(x), 0).sum(-1)

    def advance(carried: tuple[State, Array], _: None) -> tuple[tuple, tuple]:
        now, status = carried
        (lost,), (inbreeding,) = now.gene_diversity_lost()
        (extant,) = now.is_extant(extinction)
        seen = (
            by_replicate(given(real.ravel() & (status == Status.OK), total(now.census))).T,
            by_replicate(given(real.ravel() & extant, lost)).T,
            summed(now.sizes),
            summed(jnp.where(extant, jnp.stack([inbreeding, inbreeding**2, total(now.census)]), 0)),
            summed(jnp.where(extant, now.generations, 0)),
            summed(_of_sites(now, extinction, wanted)),
        )
        following, fault = step(now, run)
        return (following, stopped(status, (now.time < steps, fault))), seen

    (_, status), seen = lax.scan(advance, (founders, run.start.status), length=steps + 1)
    status = jnp.where(real, by_replicate(status), 0).max(-1)
    return Runs._make([*seen[:4], seen[4][-1], seen[5], status, start.cautions])


def _of_sites(now: State, extinction: Extinction | None, wanted: Vector) -> Array:
    """One step of `Runs.sites`, by run. It is empty for one site, which is the whole."""
    sites, runs = now.census.shape
    if sites == 1:
        return jnp.zeros((5, 0, runs), now.sizes.dtype)
    extant, (lost, inbreeding) = now.is_extant(extinction, sites), now.gene_diversity_lost(sites)
    return jnp.where(
        extant, jnp.stack([extant, lost, inbreeding, 1 - lost >= wanted, now.census]), 0
    )
