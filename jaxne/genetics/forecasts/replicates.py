"""Running any number of replicates in bounded memory.

A *block* is the replicates of a row that are drawn together, and a *round* is the blocks whose
series are held at once. Each round is added to a summary, and let go.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxne.genetics.forecasts.drawn import Drawing, Runs, drawn_rows
from jaxne.genetics.forecasts.scenario import Scenario
from jaxne.genetics.forecasts.summary import Asked, Summary
from jaxne.numerics.batches.chunks import on_cpu
from jaxne.numerics.batches.cores import in_order
from jaxne.numerics.batches.pieces import Cut, rows_first, run_rows
from jaxne.numerics.batches.programs import direct_device, is_one_shot
from jaxne.numerics.batches.progress import part


class Budget(NamedTuple):
    """The most that is worked on at once."""

    lanes: int
    entries: int  # of a matrix, in all the lanes
    held: int  # numbers of a series, in a round


#: By whether the device is a CPU, whose block should stay in its cache.
BUDGETS = {True: Budget(256, 2**20, 2**21), False: Budget(2**16, 2**24, 2**24)}
#: The most steps, of all the runs together, in brief work.
_BRIEF_STEPS = 2**20


class Plan(NamedTuple):
    """How the replicates of a batch are cut up."""

    drawing: Drawing
    asked: Asked
    blocks: int  # in a round
    chunk: int  # rows that are drawn together
    held: int  # rows whose rounds can be held together
    brief: bool  # whether running it takes far less time than compiling it

    @property
    def firsts(self) -> np.ndarray:
        """`(rounds, blocks)`: the number of each block's first replicate."""
        count = -(-self.asked.replicates // (self.blocks * self.drawing.width)) * self.blocks
        return np.arange(count, dtype=np.uint32).reshape(-1, self.blocks) * self.drawing.width


def replicated(
    scenario: Scenario, words: Array, index: Any, batch: tuple, drawn_years: bool, asked: Asked
) -> dict[str, Any]:
    """The fields of a drawn `Forecast`, for a batch-first scenario."""
    plan, inputs = _plan(scenario, math.prod(batch), drawn_years, asked), (scenario, words, index)
    axes, rows = (scenario.own_axes(), 1, 0), math.prod(batch)
    if not (on_cpu() and rows and direct_device(jax.tree.leaves(inputs))):
        kernel, chunk = functools.partial(_on_device, plan=plan), min(plan.chunk, plan.held)
        return run_rows(kernel, inputs, axes, batch, chunk, Cut(chunk, 1))
    own = jax.tree.broadcast(axes, inputs)
    flat = jax.tree.map(lambda x, own: rows_first(np.asarray(x), own, batch), inputs, own)

    def of_group(start: int) -> dict[str, Any]:
        with part(min(plan.held, rows - start) / rows):
            return _on_cores(plan, jax.tree.map(lambda x: x[start : start + plan.held], flat))

    groups = in_order(of_group, range(0, rows, plan.held), threads=1)
    fields = jax.tree.map(lambda *x: np.concatenate(x).reshape(batch + x[0].shape[1:]), *groups)
    return jax.device_put(fields)


def _plan(scenario: Scenario, rows: int, drawn_years: bool, asked: Asked) -> Plan:
    n, series = scenario.years.survival.shape[-1], asked.steps + 1
    most, entries, held = BUDGETS[on_cpu()]
    brief = is_one_shot() and n <= 8 and rows * asked.replicates * asked.steps <= _BRIEF_STEPS
    if on_cpu():  # narrow blocks let a brief search on few runs share the program of many
        most //= 4 if n > 8 else 2 if brief else 1
    if "sample_sizes" in scenario.given:  # each lane then has all the years to itself
        entries = min(entries, 4 * entries // scenario.years.survival.shape[-3])
    lanes = 1 << max(min(most, entries // n**2, held // series), 1).bit_length() - 1
    width = min(lanes, max(_power_of_two(asked.replicates), 32))
    blocks = -(-asked.replicates // width)
    rounds = -(-blocks // max(1, held // (series * width)))
    blocks = -(-blocks // rounds)

    def most_paths(rates: Any) -> int:
        """Rounded up, so that life histories share programs. Traced rates may have any path."""
        if n <= 8 or isinstance(rates, jax.core.Tracer):
            return n
        return min(n, _power_of_two((np.asarray(rates) > 0).any(-3).sum(-2).max(initial=2)))

    paths = most_paths(scenario.years.survival), most_paths(scenario.years.fecundity)
    each = series * max(blocks * width, asked.numbers_held, n)
    chunk = min(lanes // width, _power_of_two(rows))
    return Plan(
        Drawing(asked.steps, width, drawn_years, paths, asked.target * ("reach" in scenario.given)),
        asked,
        blocks,
        chunk,
        max(1, held // each),
        brief,
    )


def _power_of_two(least: int) -> int:
    return 1 << max(int(least) - 1, 0).bit_length()


def _on_cores(plan: Plan, inputs: tuple) -> dict[str, Any]:
    """Blocks are rows of their own, so that even one life history uses every core of a CPU."""
    kernel, replicates = functools.partial(drawn_rows, drawing=plan.drawing), plan.asked.replicates
    axes, summary, ends = (inputs[0].own_axes(), 1, 0, 0, 0), None, []
    cut = Cut(plan.chunk, 1, optimization_level=2 - plan.brief)
    for first in plan.firsts:
        first = first[first < replicates, None]
        with part(min(len(first) * plan.drawing.width / replicates, 1)):
            given, shape = (*inputs, first, np.uint32(replicates)), (len(first), len(inputs[2]))
            runs = _joined(jax.device_get(run_rows(kernel, given, axes, shape, 1, cut)))
        summary = Summary.added(np, summary, runs, plan.asked)
        ends.append(_ends(runs, plan.asked))
    assert summary is not None
    return summary.fields(np, (np.concatenate(x, -1) for x in zip(*ends, strict=True)), plan.asked)


def _on_device(scenario: Scenario, words: Array, index: Array, *, plan: Plan) -> Any:
    """A batch-last kernel for all the rounds."""
    replicates = jnp.full_like(index, plan.asked.replicates)

    def block(first: Array) -> Runs:
        firsts = jnp.full_like(index, first)
        runs = drawn_rows(scenario, words, index, firsts, replicates, drawing=plan.drawing)
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), runs)

    @jax.jit
    def drawn(firsts: Array) -> Runs:
        return _joined(lax.map(block, firsts))

    def round_(summary: Summary | None, firsts: Array) -> tuple[Summary, tuple]:
        runs = drawn(firsts)
        return Summary.added(jnp, summary, runs, plan.asked), _ends(runs, plan.asked)

    if len(plan.firsts) == 1:
        summary, ends = round_(None, plan.firsts[0])
    else:
        blank = Summary.of_none(jnp, drawn.eval_shape(plan.firsts[0]), plan.asked)
        summary, by_round = lax.scan(round_, blank, jnp.asarray(plan.firsts))
        ends = tuple(map(_side_by_side, by_round))
    fields = summary.fields(jnp, ends, plan.asked)
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), fields)


def _joined(blocks: Runs) -> Runs:
    """Batch-first runs that have a first axis of blocks, as one block."""
    by_run, sums, flags = blocks[:2], blocks[2:-2], blocks[-2:]
    return Runs(*map(_side_by_side, by_run), *(x.sum(0) for x in sums), *(x.max(0) for x in flags))


def _side_by_side(x: Any) -> Any:
    """`(k, rows, time, width)` as `(rows, time, k × width)`."""
    return x.transpose(1, 2, 0, 3).reshape(*x.shape[1:3], len(x) * x.shape[3])


def _ends(runs: Runs, asked: Asked) -> tuple[Any, Any]:
    """What is kept of every replicate: its last step, or its whole trajectory."""
    return (
        (runs.census, runs.lost)
        if asked.trajectories
        else (runs.census[:, :0].copy(), runs.lost[:, -1:].copy())
    )
