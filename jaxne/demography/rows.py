"""Running a batch-last kernel over a batch of life histories."""

import contextlib
import contextvars
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax

from jaxne.demography.breeding import Breeding
from jaxne.demography.life_history import LifeHistory, common_batch
from jaxne.numerics.batches.chunks import chunk_rows, on_cpu
from jaxne.numerics.batches.cores import core_count
from jaxne.numerics.batches.pieces import Cut, rows_to_hold, run_rows
from jaxne.numerics.batches.programs import is_one_shot
from jaxne.numerics.linalg.lanes import Matrix, Number, Vector

#: A small batch is padded with empty stages up to one of these, so that it shares a program.
_SHARED_STAGES = (4, 6, 8, 12, 16, 24, 32, 48, 64)
#: Work is counted as rows × stages³. This much takes a core a few milliseconds.
_PIECE_WORK = 2**18
#: Work is slight beside compiling for it below this, or below 16 times this if it is done once.
_SLIGHT_WORK = 2**20
#: A piece holds about this many entries of a matrix, and no more than this many rows.
_PIECE_ENTRIES, _MOST_PIECE_ROWS = 10 * 2**13, 2**13
#: By stages, the rows of a piece in a batch that has so many for each core. Handing a piece over
#: costs a millisecond, in which a core solves thousands of such small life histories.
_LONG_PIECES = {2: 2**15, 3: 2**15, 4: 2**13, 5: 2**13}
#: A large batch of up to this many stages gets a fused program. More take too long to compile.
MOST_FUSED = 5
#: The rows of its chunks, for up to so many stages. They then stay in a core's fastest cache.
_FUSED_CHUNKS = {2: 64, 5: 32, 7: 16, 10: 8}

_in_fused_program = contextvars.ContextVar("in_fused_program", default=False)


class LifeHistories(NamedTuple):
    """What a kernel gets of a `LifeHistory`, batch-last."""

    survival: Matrix
    fecundity: Matrix
    census: Number | None
    breeding: Breeding | None = None
    counted: Vector | None = None  # 1 for a stage that the census counts, and 0 for the rest


def map_life(
    kernel: functools.partial,
    life: LifeHistory,
    others: dict[str, tuple[Any, int]] | None = None,
    *,
    steps: int | None = None,
    chunk: int | None = None,
    level: int = 2,
    most_fused: int = MOST_FUSED,
) -> Any:
    """Apply `kernel(life, *others)` to every life history.

    Args:
        kernel: a module's function with static keywords. Stages that nothing reaches, with zeros
            for all their inputs, must change none of its other results.
        life: the batch.
        others: for each, arrays (or None) and their number of trailing stage axes. Their leading
            axes broadcast with the batch; the name is for the error when they do not.
        steps: for a kernel that takes steps, how many. Each of its results that has axes of its
            own then has one for time first. All other such axes are over stages.
        chunk: for a costly kernel, the most rows to work on together. No stage is then added,
            and the program is compiled at the optimisation level `level`.
        most_fused: the most stages at which the kernel is short enough for a fused program.
    """
    others = others or {}
    shapes = {
        name: x.shape[: x.ndim - axes]
        for name, (tree, axes) in others.items()
        for x in jax.tree.leaves(tree)
    }
    batch, n = common_batch({"life": life.batch_shape} | shapes), life.stage_count
    rows = LifeHistories(
        life.survival, life.fecundity, life.census, life.breeding, life.counted_mask()
    )
    inputs = rows, *(tree for tree, _ in others.values())
    axes = LifeHistories._make([2, 2, 0, 1, 1]), *(axes for _, axes in others.values())
    if chunk is None:
        chunk = _fused_chunk(n) if _in_fused_program.get() else chunk_rows(n * n)
        cut = usual_cut(n, math.prod(batch), steps, True, most_fused)
    else:
        cut = Cut(rows_to_hold(math.prod(batch), chunk), 1, optimization_level=level)
    return run_rows(kernel, inputs, axes, batch, chunk, cut)


def usual_cut(
    n: int, rows: int, steps: int | None, pad: bool = True, most_fused: int = MOST_FUSED
) -> Cut:
    """How to cut a direct call's batch of n stages, to which stages may be added if `pad`."""
    cost = 1 + (steps or 0) // 24
    work, few = rows * n**3 * cost, rows < _MOST_PIECE_ROWS
    slight = work < 16 * _SLIGHT_WORK if is_one_shot() else few and work < _SLIGHT_WORK
    # Padding wastes milliseconds, and a program of its own takes seconds to compile.
    small = pad and few and work < _PIECE_WORK
    size = next((x for x in _SHARED_STAGES if x >= n), n) if small else n
    chunk = chunk_rows(size * size * (3 if steps else 2) // 2)  # a step holds more at once
    level = 2 - slight - (is_one_shot() and work < _SLIGHT_WORK)
    fused = on_cpu() and not slight and size <= most_fused
    if fused:
        chunk = _fused_chunk(size)
    if slight and size > 16 and on_cpu():  # for a single row, no long sum is written out
        chunk = 1
    chunks = max(1, min(_PIECE_ENTRIES // (size**2 * cost), _MOST_PIECE_ROWS) // chunk)
    longer = _LONG_PIECES.get(size) if steps is None and on_cpu() else None
    if longer and rows >= longer and rows >= longer * core_count():  # counting cores is slow
        chunks = -(-longer // chunk)
    share = max(1, min(chunks, _PIECE_WORK // (2 * size**3 * cost * chunk)))
    if rows <= chunk and (cost > 1 or not on_cpu()):
        chunk, chunks = rows_to_hold(rows, chunk), 1
    padding = (n, size) if pad else None
    return Cut(chunk, chunks, padding, int(steps is not None), share, level, fused)


@contextlib.contextmanager
def in_fused_program(fused: bool) -> Iterator[None]:
    """Say whether the calls that are traced within the block are part of a fused program."""
    token = _in_fused_program.set(fused)
    try:
        yield
    finally:
        _in_fused_program.reset(token)


def _fused_chunk(n: int) -> int:
    return next(rows for stages, rows in _FUSED_CHUNKS.items() if n <= stages)
