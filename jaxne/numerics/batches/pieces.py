"""Running a kernel on a batch of any size with one program, a piece of fixed size at a time.

The host cuts and pads the batch, and shares the pieces among a CPU's cores. The program is told
how many of a piece's rows count, and works on no more chunks than those need.
"""

import contextlib
import ctypes
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxne.numerics.batches.chunks import first_chunks, map_rows, on_cpu
from jaxne.numerics.batches.cores import core_count, in_order, started_together
from jaxne.numerics.batches.programs import THREADS, compiled, direct_device, program
from jaxne.numerics.batches.progress import advance

# XLA takes over a host array without a copy if it starts on such a boundary.
_ALIGNMENT = 64
#: An accelerator keeps a larger batch on the device, and compiles for its size.
_MOST_THROUGH_HOST = 2**15
#: The entries of a row's largest array from which XLA's own threads are worth their cost.
_LEAST_FOR_THREADS = 2**16
#: A fused call is brief up to this many pieces and bytes of results. One thread then starts all
#: the pieces and copies their results, sooner than several threads that must first be woken.
_BRIEF_PIECES, _BRIEF_BYTES = 16, 2**24


class Cut(NamedTuple):
    """How a direct call's batch is cut up."""

    chunk: int  # rows worked on together
    chunks: int  # chunks in a piece
    #: The length of the rows' own axes, and that to which zeros pad them, if they are padded.
    padding: tuple[int, int] | None = None
    series: int = 0  # how many of an output's own axes come before those that were padded
    share: int = 1  # the fewest chunks that are worth a core of their own
    optimization_level: int = 2  # as for `program`
    fused: bool = False  # likewise
    skipped: tuple[str, ...] = ()  # likewise
    only_compile: bool = False  # whether to make the program ready, and give no results


@dataclasses.dataclass(frozen=True)
class _Kernel:
    """A `functools.partial` that can be compared, and whose name is the same in any process."""

    function: Callable[..., Any] = dataclasses.field(repr=False)
    name: str
    settings: tuple

    def __call__(self, *inputs: Any) -> Any:
        return self.function(*inputs, **dict(self.settings))


def run_rows(
    kernel: functools.partial,
    inputs: tuple,
    own_axes: tuple,
    batch: tuple,
    chunk: int,
    cut: Cut,
    meanwhile: Callable[[Any], None] | None = None,
) -> Any:
    """`map_rows`, compiled, for a module's function with static keywords.

    `own_axes`, a prefix tree of `inputs`, counts the axes that follow each leaf's batch axes,
    which broadcast to `batch`. A traced or sharded batch stays whole, in chunks of `chunk` rows.

    If a direct call's program must be compiled, `meanwhile` runs on another core. It gets zeros in
    the shapes of the results, with which it can compile the program that will take them.
    """
    function = kernel.func
    name = f"{function.__module__}.{function.__qualname__}"
    named = _Kernel(function, name, tuple(sorted(kernel.keywords.items())))
    leaves, tree = jax.tree.flatten(inputs)
    axes = tuple(jax.tree.leaves(jax.tree.broadcast(own_axes, inputs)))
    rows, device = math.prod(batch), direct_device(leaves)
    if device is None or not rows or (device.platform != "cpu" and rows > _MOST_THROUGH_HOST):
        return _whole(inputs, kernel=named, axes=axes, batch=batch, chunk=chunk)

    flat = [rows_first(np.asarray(x), own, batch) for x, own in zip(leaves, axes, strict=True)]
    length, padded = cut.padding or (None, None)
    cores = core_count() if device.platform == "cpu" else 1
    spans = _spans(rows, cut, cores)

    def cut_out(x: np.ndarray, span: range) -> np.ndarray:
        return _padded(x, span, cut.chunk * cut.chunks, padded)

    # What is the same in every row is laid out once, for all the pieces.
    same = [
        None if x.strides[0] or len(spans) == 1 else jax.device_put(cut_out(x, spans[0]))
        for x in flat
    ]

    def piece(span: range) -> tuple:
        parts = [cut_out(x, span) if y is None else y for x, y in zip(flat, same, strict=True)]
        return np.int32(len(span)), jax.tree.unflatten(tree, parts)

    def beside(compile_program: Callable[[], Any], results: Any) -> Any:
        def zeros(x: Any) -> np.ndarray:
            own = np.zeros(x.shape[1:], x.dtype)[_unpadded(x.ndim, length, cut.series)]
            return np.broadcast_to(own, batch + own.shape)

        assert meanwhile is not None
        jobs: list[Callable[[], Any]] = [
            compile_program,
            functools.partial(meanwhile, jax.tree.map(zeros, results)),
        ]
        made, _ = in_order(lambda job: job(), jobs, threads=2)
        return made

    first = piece(spans[0])
    small = device.platform == "cpu" and all(x[0].size < _LEAST_FOR_THREADS for x in flat)
    settings = {"kernel": named, "chunk": cut.chunk}
    skipped = cut.skipped + THREADS * small
    how = cut.optimization_level, skipped, cut.fused, beside if meanwhile else None
    run = program(_piece, first, settings, device, *how)
    if cut.only_compile:
        return None
    if not batch:  # a program hands over many small arrays faster than the host does
        results = run(*first)
        settings = {"length": length, "series": cut.series}
        return program(_only_row, (results,), settings, device, cut.optimization_level)(results)

    described, layout = _outputs_of(run, batch, length, cut.series)
    size, cores = sum(x.bytes for x in described), min(cores, len(spans))
    brief = cut.fused and cores > 1 and len(spans) <= _BRIEF_PIECES and size <= _BRIEF_BYTES

    def start(span: range) -> Any:
        return run(*(piece(span) if span.start else first))

    running = dict(zip(spans, started_together(start, spans, cores) if brief else [], strict=False))
    _keep_freed_memory(2 * size if running else size)  # all the pieces are then held as well
    outputs = [x.room() for x in described]

    def fill(span: range) -> None:
        results = jax.tree.leaves(running.pop(span) if running else start(span))
        for whole, new, about in zip(outputs, results, described, strict=True):
            whole[span.start : span.stop] = np.asarray(new)[: len(span), *about.unpadded]

    for span, _ in zip(spans, in_order(fill, spans, 1 if running else cores), strict=True):
        advance(len(span) / rows)
    return jax.tree.unflatten(layout, _handed_over(outputs, [x.whole for x in described], device))


def rows_to_hold(rows: int, most: int) -> int:
    """One of a few sizes that holds `rows`, for a chunk too costly to run when nearly empty."""
    return min(most, next(4**k for k in range(1 if on_cpu() else 3, 32) if 4**k >= rows))


@compiled
def _whole(inputs: tuple, *, kernel: _Kernel, axes: tuple, batch: tuple, chunk: int) -> Any:
    leaves, tree = jax.tree.flatten(inputs)
    full = (
        jnp.broadcast_to(x, (*batch, *x.shape[x.ndim - own :]))
        for x, own in zip(leaves, axes, strict=True)
    )
    return map_rows(kernel, jax.tree.unflatten(tree, full), batch, chunk)


def _piece(rows: jax.Array, inputs: tuple, *, kernel: _Kernel, chunk: int) -> Any:
    return first_chunks(kernel, inputs, chunk, -(-rows // chunk))


def _only_row(outputs: Any, *, length: int | None, series: int) -> Any:
    return jax.tree.map(lambda x: x[0, *_unpadded(x.ndim, length, series)], outputs)


def _spans(rows: int, cut: Cut, cores: int) -> list[range]:
    """Pieces of whole chunks, as many for each of the cores that have enough to do."""
    chunks = -(-rows // cut.chunk)
    cores = max(1, min(cores, chunks // cut.share))
    count = -(-chunks // (cut.chunks * cores)) * cores
    size = -(-chunks // count) * cut.chunk
    return [range(start, min(start + size, rows)) for start in range(0, rows, size)]


def rows_first(x: np.ndarray, own: int, batch: tuple[int, ...]) -> np.ndarray:
    """`x`, which has `own` axes after its batch, broadcast to `batch` and with that flattened."""
    shape = x.shape[x.ndim - own :]
    whole = x if x.shape == batch + shape else np.broadcast_to(x, batch + shape)
    return whole.reshape(math.prod(batch), *shape)


def _padded(x: np.ndarray, span: range, rows: int, length: int | None) -> np.ndarray:
    """The rows of the span, then any that fill the piece: the next ones, or else zeros."""
    part = x[span.start : span.start + rows]
    shape = rows, *(length or size for size in x.shape[1:])
    if part.shape == shape:
        return part
    padded = np.zeros(shape, x.dtype)
    padded[tuple(map(slice, part.shape))] = part
    return padded


def _unpadded(ndim: int, length: int | None, series: int) -> tuple[slice, ...]:
    return tuple(slice(None if axis < series else length) for axis in range(ndim - 1))


class _Output(NamedTuple):
    """One of a call's results."""

    whole: jax.core.ShapedArray  # with the batch's axes
    by_row: tuple[int, ...]  # its shape with those flattened
    unpadded: tuple[slice, ...]  # the part of each row of a piece that it takes
    bytes: int

    def room(self) -> np.ndarray:
        """An aligned array for its rows."""
        memory = np.empty(self.bytes + _ALIGNMENT, np.uint8)
        start = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % _ALIGNMENT
        return np.ndarray(self.by_row, self.whole.dtype, memory, start)


@functools.lru_cache(maxsize=4)
def _outputs_of(
    run: jax.stages.Compiled, batch: tuple[int, ...], length: int | None, series: int
) -> tuple[list[_Output], Any]:
    """The results of a program for a whole batch, and their tree."""

    def described(piece: Any) -> _Output:
        part = _unpadded(piece.ndim, length, series)
        own = [len(range(size)[x]) for size, x in zip(piece.shape[1:], part, strict=True)]
        whole = jax.core.ShapedArray((*batch, *own), piece.dtype)
        return _Output(whole, (math.prod(batch), *own), part, whole.size * piece.dtype.itemsize)

    pieces, tree = jax.tree.flatten(run.out_info)
    return [*map(described, pieces)], tree


def _handed_over(
    arrays: list[np.ndarray], types: list[jax.core.ShapedArray], device: Any
) -> list[jax.Array]:
    """`jax.device_put` to the default device, in these shapes. On a CPU no memory is copied.

    Its checks take a millisecond for an analysis, so a CPU goes straight to the function that it
    ends in. That one is not public, and a later JAX may lack it.
    """
    arrays = [x.reshape(kind.shape) for x, kind in zip(arrays, types, strict=True)]
    if device.platform == "cpu":
        with contextlib.suppress(ImportError, TypeError):
            from jaxlib.xla_client import batched_device_put

            place = _placement(device)
            return [
                batched_device_put(kind, place, [x], [device], committed=False)
                for x, kind in zip(arrays, types, strict=True)
            ]
    return jax.device_put(arrays, may_alias=True)


@functools.cache
def _placement(device: Any) -> jax.sharding.Sharding:
    return jax.device_put(np.zeros((), bool), device).sharding


def _keep_freed_memory(size: int) -> None:
    """Have the C library keep about this many bytes for the next call, once they are freed.

    On Linux it returns all free memory beyond twice the largest block that it has seen freed, if
    that was under 32 MiB. Many small results would so be fetched anew in each call, a page at a
    time, and cores that do that together wait for each other. This block is never touched.
    """
    np.empty(min(size, 31 * 2**20), np.uint8)
