"""A stochastic forecast: one block of runs, and the summary to which each block is added.

The kinships take the step that the whole flows imply, so the cost does not grow with the census.
A block's arrays are batch-last. The summary's are batch-first, in NumPy or JAX.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, UInt32

from jaxne.demography.hints import hint
from jaxne.demography.status import Status
from jaxne.forecasts.conditions import Conditions
from jaxne.forecasts.draws import UNFINISHED, Drawing, Effort
from jaxne.forecasts.paths import LifeCycle
from jaxne.forecasts.processes.process import Process
from jaxne.forecasts.start import stopped
from jaxne.forecasts.state import (
    Extinction,
    Start,
    State,
    Year,
    Years,
    share_of_source_lost,
    widened,
)
from jaxne.forecasts.step import Run, step
from jaxne.numerics.batches.chunks import redone_if_unfinished
from jaxne.numerics.linalg.lanes import Number, Vector, given, total
from jaxne.numerics.samplers.summaries import Windows, window_shape
from jaxne.numerics.samplers.threefry import Stream

#: The most numbers of one series that a summary holds for one life history, and the most that its
#: trajectories may have.
_MOST_HELD, _MOST_IN_TRAJECTORIES = 2**25, 2**28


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
    #: (time, 5, sites, rows): extant; and of those, lost, inbreeding, on target and census.
    sites: Array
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
    run = Run.of(start._replace(sizes=sizes), cycle, years, block.processes, stream, drawing)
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


class Asked(NamedTuple):
    """What is wanted of the replicates."""

    steps: int
    replicates: int
    target: float
    quantiles: tuple[float, ...] = ()
    trajectories: bool = False

    @property
    def numbers_held(self) -> int:
        """For each step of a series."""
        held = math.prod(window_shape(self.quantiles, self.replicates))
        return self.replicates if self.trajectories else held

    @classmethod
    def of(
        cls, conditions: Conditions, quantiles: tuple[float, ...] = (), trajectories: bool = False
    ) -> Self:
        """Under these conditions. It raises if memory would not hold a stochastic forecast."""
        asked = cls(
            conditions.steps, conditions.replicates, conditions.target, quantiles, trajectories
        )
        if conditions.key is not None:
            asked._check()
        return asked

    def _check(self) -> None:
        most = _MOST_IN_TRAJECTORIES if self.trajectories else _MOST_HELD
        if (self.steps + 1) * self.numbers_held <= most:
            return
        usual = self._replace(replicates=min(self.replicates, 1000))
        fault = "steps" if (self.steps + 1) * usual.numbers_held > most else "replicates"
        raise ValueError(
            hint(f"{{{fault}}} is past the limit: {self.replicates:,} runs can have up to ")
            + f"{most // self.numbers_held - 1:,} steps, and not {self.steps:,}"
        )


class _Series(NamedTuple):
    """Of the replicates that have a value at each step: `(rows, time)`."""

    count: Any
    mean: Any
    squares: Any  # the sum of squared distances from the mean
    windows: Windows

    @np.errstate(over="ignore", invalid="ignore")  # a run may boom until its square overflows
    def added(self, xp: Any, x: Any, levels: tuple[float, ...], whole: bool) -> "_Series":
        has = ~xp.isnan(x)
        new = has.sum(-1, np.int32)
        mean = xp.where(has, x, 0).sum(-1) / xp.maximum(new, 1).astype(x.dtype)
        squares = (xp.where(has, x - mean[..., None], 0) ** 2).sum(-1)
        share = new.astype(x.dtype) / xp.maximum(self.count + new, 1).astype(x.dtype)
        shift, windows = mean - self.mean, self.windows
        if levels:
            windows = Windows.of_all(xp, x) if whole else windows.added(xp, x, levels)
        squares += self.squares + shift**2 * share * self.count.astype(x.dtype)
        return _Series(self.count + new, self.mean + shift * share, squares, windows)


class Summary(NamedTuple):
    """Of the replicates so far."""

    census: _Series
    lost: _Series
    others: tuple  # the rest of `Runs`

    @classmethod
    def of_none(cls, xp: Any, like: Runs, asked: Asked) -> "Summary":
        """Before any replicate, for runs of these shapes."""
        shape, dtype = like.lost.shape[:-1], like.lost.dtype
        windows = Windows.of_none(
            xp, shape + window_shape(asked.quantiles, asked.replicates), dtype
        )
        zero = xp.zeros(shape, dtype)
        series = _Series(xp.zeros(shape, np.int32), zero, zero, windows)
        return cls(series, series, tuple(xp.zeros(x.shape, x.dtype) for x in like[2:]))

    @classmethod
    def added(cls, xp: Any, before: "Summary | None", runs: Runs, asked: Asked) -> "Summary":
        """The summary with these runs too."""
        whole = before is None and runs.lost.shape[-1] >= asked.replicates
        census, lost, others = before or cls.of_none(xp, runs, asked)
        ways = xp.add, xp.add, xp.add, xp.add, xp.maximum, xp.maximum
        return cls(
            census.added(xp, runs.census, asked.quantiles, whole),
            lost.added(xp, runs.lost, _turned(asked.quantiles), whole),
            tuple(way(a, b) for way, a, b in zip(ways, others, runs[2:], strict=True)),
        )

    @np.errstate(all="ignore")
    def fields(self, xp: Any, ends: Iterable[Any], kinship: Any, asked: Asked) -> dict[str, Any]:
        """Those of a `Forecast`, given the last step or the trajectory of every replicate."""
        census, lost, (sizes, of_extant, generations, sites, status, flags) = self
        all_census, all_lost = ends
        runs, dtype = asked.replicates, sizes.dtype
        living, everyone = lost.count.astype(dtype), census.count.astype(dtype)

        def error(squares: Any, count: Any) -> Any:
            """The standard error of a mean. That of a single value has no bound."""
            spread = xp.sqrt(xp.maximum(squares, 0) / (count * (count - 1)))
            return xp.where(count == 1, np.inf, spread)

        mean_lost, inbreeding = xp.where(living > 0, lost.mean, np.nan), of_extant[..., 0] / living
        extinct = xp.where(living == 0, 1, (runs - living) / runs)
        series = {
            "census": census.mean,
            "census_extant": of_extant[..., 2] / living,
            "census_error": error(census.squares, everyone),
            "diversity": 1 - mean_lost,
            "diversity_error": error(lost.squares, living),
            "inbreeding": inbreeding,
            "inbreeding_error": error(of_extant[..., 1] - living * inbreeding**2, living),
            "extinct": extinct,
            "extinct_error": xp.sqrt(extinct * (1 - extinct) / runs),
        }
        # A row is unknown from the step at which any replicate had to stop.
        known = census.count == runs
        fields = {name: xp.where(known, x, np.nan) for name, x in series.items()}
        fields["sizes"] = xp.where(known[..., None], sizes / runs, np.nan)
        spreads = {
            "census_quantiles": census.windows.quantiles(xp, asked.quantiles),
            "diversity_quantiles": 1 - lost.windows.quantiles(xp, _turned(asked.quantiles)),
        }
        if asked.trajectories:
            spreads["census_trajectories"] = all_census[..., :runs]
            spreads["diversity_trajectories"] = 1 - all_lost[..., :runs]
        fields |= {
            name: xp.where(known[:, None], x.swapaxes(1, 2), np.nan) for name, x in spreads.items()
        }
        if sites.shape[-1]:
            alive, lost_there, inbred_there, on_target, there = (
                xp.where(known[..., None], sites[:, :, k], np.nan) for k in range(5)
            )
            fields |= {
                "site_census_extant": there / alive,
                "site_diversity": 1 - lost_there / alive,
                "site_inbreeding": inbred_there / alive,
                "site_extinct": (runs - alive) / runs,
                "site_chance": on_target[:, -1] / runs,
            }
        start, ended = mean_lost[:, 0], known[:, -1]
        meets = 1 - all_lost[:, -1] >= (asked.target * (1 - start) / (1 - kinship))[:, None]
        died = (status == Status.OK) & (living[:, -1] == 0)
        return fields | {
            "status": xp.where(died, np.int32(Status.EXTINCT), status),
            "caution_flags": flags,
            "share_lost": xp.where(
                ended, share_of_source_lost(start, mean_lost[:, -1], kinship), np.nan
            ),
            "generations": xp.where(ended, generations / living[:, -1], np.nan),
            "chance": xp.where(ended, meets.sum(-1).astype(dtype) / runs, np.nan),
        }


def _turned(levels: tuple[float, ...]) -> tuple[float, ...]:
    """A low quantile of the diversity is a high one of its loss."""
    return tuple(1 - x for x in levels)
