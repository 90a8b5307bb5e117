"""Running any number of replicates in bounded memory.

A *block* is the replicates of a row that are drawn together, and a *round* is the blocks whose
series are held at once. Each round is added to a summary, and let go.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxne.forecasts.conditions import Conditions
from jaxne.forecasts.draws import Drawing, Effort
from jaxne.forecasts.paths import power_of_two, used_paths
from jaxne.forecasts.processes.ceiling import Ceiling
from jaxne.forecasts.processes.uncertainty import Uncertainty
from jaxne.forecasts.start import Inputs, begun
from jaxne.forecasts.stochastic import Asked, Block, Runs, Summary, stochastic_rows
from jaxne.numerics.batches.chunks import on_cpu
from jaxne.numerics.batches.cores import in_order
from jaxne.numerics.batches.pieces import Cut, rows_first, run_rows
from jaxne.numerics.batches.programs import MORE_KERNELS, compiled, direct_device, is_one_shot
from jaxne.numerics.batches.progress import advance, part
from jaxne.numerics.samplers.urn import Passes


class Budget(NamedTuple):
    """The most that is worked on at once."""

    lanes: int
    entries: int  # of a matrix, in all the lanes
    held: int  # numbers of a series, in a round


#: By whether the device is a CPU, whose block should stay in its cache. An accelerator's is wide
#: enough for launches to cost little, by the model of experiments/benchmarks/gpu.py.
BUDGETS = {True: Budget(256, 2**17, 2**21), False: Budget(2**16, 2**24, 2**24)}
#: Fewer runs than this are not given vector instructions.
_FEWEST_LANES = 16
#: The most rates, in all the years of all the runs of a block, if each run draws its own.
_MOST_OWN_RATES = 2**26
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
    inputs: Inputs, words: Array, index: Any, batch: tuple, conditions: Conditions, asked: Asked
) -> dict[str, Any]:
    """The fields of a stochastic `Forecast`, for batch-first inputs."""
    rows = math.prod(batch)
    plan = _plan(inputs, rows, conditions, asked)

    def compile_runs(beginning: tuple) -> None:
        """Compile the program of the runs, while that of `begun` is still compiling."""
        block, axes = _block(inputs, beginning, words, index, asked)
        if on_cpu() and direct_device(jax.tree.leaves(block)):
            one_row = jax.tree.map(lambda x: x[:1], _rows_first(block, axes, batch))
            _some_blocks(plan, one_row, axes, plan.firsts[0, :1], only_compile=True)

    with part(0):  # beside the runs, finding their start is no work
        beginning = begun(inputs, meanwhile=compile_runs if rows else None)
    block, axes = _block(inputs, beginning, words, index, asked)
    if not (rows and direct_device(jax.tree.leaves(block))):
        kernel, chunk = functools.partial(_on_device, plan=plan), min(plan.chunk, plan.held)
        return run_rows(kernel, (block,), (axes,), batch, chunk, Cut(chunk, 1))
    flat = _rows_first(block, axes, batch)
    together = plan.held if on_cpu() else min(plan.chunk, plan.held, rows)

    def of_group(first: int) -> dict[str, Any]:
        count = min(together, rows - first)
        with part(count / rows):
            if on_cpu():
                return _on_cores(plan, jax.tree.map(lambda x: x[first : first + count], flat), axes)
            # The last group is filled with repeats, so that it needs no program of its own.
            chosen = np.minimum(np.arange(first, first + together), rows - 1)
            fields = _round_by_round(
                plan, jax.tree.map(lambda x: np.moveaxis(x[chosen], 0, -1), flat)
            )
            return jax.tree.map(lambda x: np.asarray(x)[:count], fields)

    groups = in_order(of_group, range(0, rows, together), threads=1)
    fields = jax.tree.map(lambda *x: np.concatenate(x).reshape(batch + x[0].shape[1:]), *groups)
    return jax.device_put(fields)


def _block(
    inputs: Inputs, beginning: tuple, words: Array, index: Any, asked: Asked
) -> tuple[Block, Block]:
    """What the runs need, from what `begun` gave; and how many axes of each follow the batch."""
    (start, processes), leading = beginning, len(inputs.batch())
    start = start._replace(mean=None)
    target, runs = np.asarray(asked.target, start.sizes.dtype), np.uint32(asked.replicates)
    block = Block._make([start, inputs.years, inputs.cycle, processes, target, words, index, runs])
    prepared = jax.tree.map(lambda x: x.ndim - leading, (start, processes))
    given = inputs.own_axes()
    return block, Block._make([prepared[0], given.years, given.cycle, prepared[1], 0, 1, 0, 0])


def _rows_first(block: Block, axes: Block, batch: tuple) -> Block:
    own = jax.tree.broadcast(axes, block)
    return jax.tree.map(lambda x, own: rows_first(np.asarray(x), own, batch), block, own)


def _plan(inputs: Inputs, rows: int, conditions: Conditions, asked: Asked) -> Plan:
    (years, n), series = inputs.years.rates.survival.shape[-3:-1], asked.steps + 1
    most, entries, held = BUDGETS[on_cpu()]
    brief = is_one_shot() and n <= 8 and rows * asked.replicates * asked.steps <= _BRIEF_STEPS
    if on_cpu():  # narrow blocks let a brief search on few runs share the program of many
        most //= 4 if n > 8 else 2 if brief else 1
    # A CPU multiplies whole matrices one at a time, and large ones fill its vectors by themselves.
    fewest = 1 if on_cpu() and not inputs.cycle and 4 * n**2 > entries else _FEWEST_LANES
    lanes = min(most, max(entries // n**2, fewest), held // series)
    if any(isinstance(x, Uncertainty) for x in inputs.processes):  # a run has its own years
        paths = sum(len(x.target) for x in inputs.cycle[:2]) if inputs.cycle else 2 * n  # type: ignore[union-attr]
        lanes = min(lanes, _MOST_OWN_RATES // (years * n * paths))
    lanes = 1 << max(lanes, 1).bit_length() - 1
    width = min(lanes, max(power_of_two(asked.replicates), 32))
    blocks = -(-asked.replicates // width)
    rounds = -(-blocks // max(1, held // (series * width)))
    blocks = -(-blocks // rounds)
    each = series * max(blocks * width, asked.numbers_held, n)
    chunk = min(lanes // width, power_of_two(rows))
    drawing = Drawing(
        asked.steps,
        width,
        drawn_years=conditions.years == "drawn",
        follows_booms=conditions.follows_booms,
        clones=_may_clone(inputs),
        effort=None if on_cpu() else _effort(inputs),
    )
    return Plan(drawing, asked, blocks, chunk, max(1, held // each), brief)


def _may_clone(inputs: Inputs) -> bool:
    """What is traced may have any value, and a user's process may change the breeding system."""
    fraction = inputs.years.rates.breeding.clonal_fraction
    if isinstance(fraction, jax.core.Tracer) or any(x.is_users_own for x in inputs.processes):
        return True
    return bool(np.asarray(fraction).any())


def _effort(inputs: Inputs) -> Effort:
    """The fixed work that should do for these inputs. What is traced may have any value."""
    (t, f, breeding), n = inputs.years.rates, inputs.sizes.shape[-1]

    def known(function: Callable[..., Any], *arrays: Any, otherwise: Any) -> Any:
        traced = any(isinstance(x, jax.core.Tracer) for x in arrays)
        return otherwise if traced else function(*map(np.asarray, arrays))

    def most_paths(rates: np.ndarray) -> int:
        return int(used_paths(rates).sum(0).max(initial=1))

    def most_individuals(*sizes: np.ndarray) -> float:
        return max(np.nanmax(x, initial=0) for x in sizes)

    sizes = inputs.process(Ceiling).capacity, inputs.census, inputs.sizes.sum(-1)
    variances = breeding.sexual_variance, breeding.clonal_variance
    return Effort(
        Passes.for_variance(known(most_individuals, *sizes, otherwise=np.inf)),
        moves=known(most_paths, t, otherwise=n),
        births=known(most_paths, f, otherwise=n),
        overdispersed=known(lambda *x: any((y > 1).any() for y in x), *variances, otherwise=True),
    )


def _on_cores(plan: Plan, block: Block, axes: Block) -> dict[str, Any]:
    """Blocks are rows of their own, so that even one life history uses every core of a CPU."""
    replicates, summary, ends = plan.asked.replicates, None, []
    for firsts in plan.firsts:
        firsts = firsts[firsts < replicates]
        with part(min(len(firsts) * plan.drawing.width / replicates, 1)):
            runs = _joined(jax.device_get(_some_blocks(plan, block, axes, firsts)))
        summary = Summary.added(np, summary, runs, plan.asked)
        ends.append(_ends(runs, plan.asked))
    assert summary is not None
    whole = (np.concatenate(x, -1) for x in zip(*ends, strict=True))
    return summary.fields(np, whole, block.start.kinship, plan.asked)


def _some_blocks(
    plan: Plan, block: Block, axes: Block, firsts: np.ndarray, only_compile: bool = False
) -> Runs:
    """On a CPU, the blocks of each row that begin with these replicates."""
    kernel = functools.partial(stochastic_rows, drawing=plan.drawing)
    cut = Cut(plan.chunk, 1, optimization_level=2 - plan.brief, skipped=MORE_KERNELS)
    cut = cut._replace(only_compile=only_compile)
    shape = len(firsts), len(block.row)
    return run_rows(kernel, (block, firsts[:, None]), (axes, 0), shape, 1, cut)


def _round_by_round(plan: Plan, block: Block) -> dict[str, Any]:
    """For an accelerator, which keeps the summary. The host shows the progress between rounds."""
    block, ends = jax.device_put(block), []
    summary = _blank(block, plan) if len(plan.firsts) > 1 else None
    for firsts in plan.firsts:
        summary, own = jax.block_until_ready(_round(block, summary, firsts, plan=plan))
        ends.append(own)
        advance(1 / len(plan.firsts))
    return _finished(summary, ends, block.start.kinship, asked=plan.asked)


def _on_device(block: Block, *, plan: Plan) -> Any:
    """A batch-last kernel for all the rounds, for a call that is traced."""
    if len(plan.firsts) == 1:
        summary, ends = _round(block, None, plan.firsts[0], plan=plan)
    else:
        round_ = functools.partial(_round, block, plan=plan)
        summary, by_round = lax.scan(round_, _blank(block, plan), jnp.asarray(plan.firsts))
        ends = tuple(map(_side_by_side, by_round))
    fields = _finished(summary, [ends], block.start.kinship, asked=plan.asked)
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), fields)


@compiled
def _round(block: Block, summary: Summary | None, firsts: Array, *, plan: Plan) -> tuple:
    runs = _blocks(block, firsts, drawing=plan.drawing)
    return Summary.added(jnp, summary, runs, plan.asked), _ends(runs, plan.asked)


@functools.partial(jax.jit, static_argnames="drawing")
def _blocks(block: Block, firsts: Array, *, drawing: Drawing) -> Runs:
    def of_block(first: Array) -> Runs:
        runs = stochastic_rows(block, jnp.full_like(block.row, first), drawing=drawing)
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), runs)

    return _joined(lax.map(of_block, firsts))


def _blank(block: Block, plan: Plan) -> Summary:
    like = _blocks.eval_shape(block, plan.firsts[0], drawing=plan.drawing)
    return Summary.of_none(jnp, like, plan.asked)


@compiled
def _finished(summary: Summary, ends: list[tuple], kinship: Array, *, asked: Asked) -> dict:
    whole = (jnp.concatenate(x, -1) for x in zip(*ends, strict=True))
    return summary.fields(jnp, whole, kinship, asked)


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
