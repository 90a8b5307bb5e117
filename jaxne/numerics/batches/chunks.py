"""Running a batch-last kernel over any batch axes, in chunks and loops that suit the device."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import AxisType, PartitionSpec
from jaxtyping import Array, Bool

from jaxne.numerics.linalg.lanes import Flag
from jaxne.numerics.linalg.primitives import stored


def on_cpu() -> bool:
    """Whether the code being traced is for a CPU, and not for an accelerator."""
    device = jax.default_device.value or jax.default_backend()
    return getattr(device, "platform", device) == "cpu"


def redone_if_unfinished(run: Callable[[Any], tuple[Any, Array]], effort: Any) -> Any:
    """The result of `run(effort)`, or if that says it is unfinished, that of `run(None)`.

    With an effort, `run` does a fixed amount of work and never waits for the host. With None it
    takes as long as it needs, and gives the same result.
    """
    if effort is None:
        return run(None)[0]
    result, unfinished = run(effort)
    return lax.cond(unfinished, lambda: run(None)[0], lambda: result)


def repeat_while(
    unfinished: Callable[[Any], Bool[Array, ""]],
    step: Callable[[Any], Any],
    state: Any,
    passes: int,
) -> Any:
    """A `while_loop` that on an accelerator makes `passes` passes between tests.

    On a GPU each test waits for the host. A pass after the work is done must change no result.
    """
    if on_cpu():
        return lax.while_loop(unfinished, step, state)
    # A loop of fixed length needs no test, and is compiled once.
    return lax.while_loop(
        unfinished, lambda x: lax.fori_loop(0, passes, lambda _, y: step(y), x), state
    )


def chunk_rows(entries: int) -> int:
    """How many rows of `entries` numbers each to work on together.

    On a CPU a chunk should stay in cache; an accelerator needs enough rows to fill it.
    """
    budget = 2400 if on_cpu() else 2**21
    least = 8 if entries <= 2**10 else 1
    rows = budget // entries
    return max(least, rows // 32 * 32 or rows // 8 * 8)


def map_rows(kernel: Callable[..., Any], inputs: tuple, batch: tuple[int, ...], chunk: int) -> Any:
    """Apply `kernel(*inputs)` to every row of a batch.

    Each leaf of `inputs` and of the result has shape `(*batch, ...)`; the kernel sees and returns
    `(..., rows)` with at most `chunk` rows, and must close over no traced value. Working memory
    is that of one chunk, and a row that is slow to converge delays its own chunk alone. An
    enclosing `vmap` joins the batch, and a sharded batch is worked on where it lies.
    """
    # A derivative takes a second path through the kernel, which can then share its trace.
    local = functools.partial(_local, jax.jit(kernel), len(batch), chunk)
    spec, mesh = _placement(inputs, batch)
    if spec is None:
        return local(inputs)
    if AxisType.Explicit in mesh.axis_types:
        inputs = jax.sharding.reshard(inputs, jax.NamedSharding(mesh, spec))
    return jax.shard_map(local, mesh=mesh, in_specs=(spec,), out_specs=spec, check_vma=False)(
        inputs
    )


def first_chunks(kernel: Callable[..., Any], inputs: tuple, width: int, count: Any) -> Any:
    """`map_rows` for the first `count` chunks of one batch axis. The last may overlap another."""
    rows = len(jax.tree.leaves(inputs)[0])
    if rows == width:
        return _one_chunk(kernel, inputs)
    one_chunk = jax.jit(functools.partial(_one_chunk, kernel))

    def part(start: Any) -> tuple:
        return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, width), inputs)

    def step(k: jax.Array, outputs: Any) -> Any:
        start = jnp.minimum(k * width, rows - width)
        return jax.tree.map(
            lambda whole, new: lax.dynamic_update_slice_in_dim(whole, new, start, 0),
            outputs,
            one_chunk(part(start)),
        )

    shapes = one_chunk.eval_shape(part(0))
    empty = jax.tree.map(lambda x: jnp.zeros((rows, *x.shape[1:]), x.dtype), shapes)
    return lax.fori_loop(0, count, step, empty)


def redo_rows(
    wanted: Flag, kernel: Callable[..., Any], inputs: tuple, outputs: Any, entries: int
) -> Any:
    """Replace the wanted rows of `outputs` by `kernel(*inputs)`, a few rows at a time.

    The cost follows the number of wanted rows, and is nothing when there are none. The kernel
    works on about `entries` numbers a row.
    """
    width = max(1, min(chunk_rows(entries), len(wanted), 2**14) // 16)

    def redo() -> Any:
        if len(wanted) == width:
            return jax.tree.map(functools.partial(jnp.where, wanted), kernel(*inputs), outputs)
        # The wanted rows are listed once, and their results kept in that order, so that a pass
        # touches only its own. The first of them fills the last pass.
        place = jnp.cumsum(wanted, dtype=jnp.int32) - 1
        count, length = place[-1] + 1, -(-len(wanted) // width) * width
        rank = jnp.arange(length, dtype=jnp.int32)
        order = jnp.searchsorted(place, jnp.where(rank < count, rank, 0))

        def step(k: jax.Array, done: Any) -> Any:
            rows = lax.dynamic_slice_in_dim(order, k * width, width)
            return jax.tree.map(
                lambda whole, new: lax.dynamic_update_slice_in_dim(whole, new, k * width, -1),
                done,
                kernel(*jax.tree.map(lambda x: x.at[..., rows].get(mode="clip"), inputs)),
            )

        blank = jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], length), x.dtype), outputs)
        done = lax.fori_loop(jnp.int32(0), -(-count // width), step, blank)
        return jax.tree.map(
            lambda old, new: jnp.where(wanted, new.at[..., place].get(mode="clip"), old),
            outputs,
            done,
        )

    return lax.cond(wanted.any(), redo, lambda: outputs)


def _placement(inputs: tuple, batch: tuple[int, ...]) -> tuple[PartitionSpec | None, Any]:
    """How to split the batch axes over the mesh that the inputs live on, if any."""
    shardings = [jax.typeof(x).sharding for x in jax.tree.leaves(inputs)]
    for sharding in shardings:
        if any(sharding.spec[: len(batch)]):
            return PartitionSpec(*sharding.spec[: len(batch)]), sharding.mesh
    for mesh in (sharding.mesh for sharding in shardings):
        if mesh.size > 1 and all(kind == AxisType.Auto for kind in mesh.axis_types):
            # Under automatic sharding the split is not visible here; take the likeliest.
            for axis, size in enumerate(batch):
                if size and size % mesh.size == 0:
                    return PartitionSpec(*[None] * axis, mesh.axis_names), mesh
    return None, None


def _local(kernel: Callable[..., Any], axes: int, chunk: int, inputs: tuple) -> Any:
    # custom_vmap cannot be transposed, so derivatives take the plain path beside it.
    @jax.custom_jvp
    def run(inputs: tuple) -> Any:
        return _absorbing_vmap(kernel, axes, chunk)(inputs)

    @run.defjvp
    def run_jvp(primals: tuple, tangents: tuple) -> tuple:
        outputs, derivatives = jax.jvp(
            functools.partial(_scanned, kernel, axes, chunk), primals, tangents
        )
        # Under `vmap` the other path maps every output, and JAX needs the two paths to agree. A
        # choice between an output and itself costs nothing, but ties it to every input.
        tie = jnp.stack([x.ravel()[:0].any() for x in jax.tree.leaves(primals)]).any()
        return jax.tree.map(lambda x: lax.select(tie, x, x), outputs), derivatives

    return run(inputs)


def _absorbing_vmap(kernel: Callable[..., Any], axes: int, chunk: int) -> Callable[[tuple], Any]:
    run = jax.custom_batching.custom_vmap(lambda inputs: _in_place(kernel, axes, chunk, inputs))

    @run.def_vmap
    def absorb(size: int, mapped: list, inputs: tuple) -> tuple:
        inputs = jax.tree.map(
            lambda x, has: x if has else jnp.broadcast_to(x, (size, *x.shape)), inputs, mapped[0]
        )
        outputs = map_rows(kernel, inputs, jax.tree.leaves(inputs)[0].shape[: axes + 1], chunk)
        return outputs, jax.tree.map(lambda _: True, outputs)

    return run


def _in_place(kernel: Callable[..., Any], axes: int, chunk: int, inputs: tuple) -> Any:
    """Loop over the chunks with no copy of the batch."""
    batch, rows, flat = _flatten(inputs, axes)
    if rows <= chunk:
        return _scanned(kernel, axes, chunk, inputs)
    count = -(-rows // chunk)
    lanes = 8 if chunk % 8 == 0 else 1
    width = -(-rows // (lanes * count)) * lanes
    outputs = first_chunks(kernel, flat, width, -(-rows // width))
    return jax.tree.map(lambda x: x.reshape(*batch, *x.shape[1:]), outputs)


def _scanned(kernel: Callable[..., Any], axes: int, chunk: int, inputs: tuple) -> Any:
    """Scan over a padded copy of the batch, which reverse mode can transpose cheaply."""
    batch, rows, flat = _flatten(inputs, axes)
    if 0 < rows <= chunk:
        return jax.tree.map(lambda x: x.reshape(*batch, *x.shape[1:]), _one_chunk(kernel, flat))
    count = max(1, -(-rows // chunk))
    width = max(1, -(-rows // count))

    def split(x: jax.Array) -> jax.Array:
        x = jnp.pad(x, [(0, count * width - rows)] + [(0, 0)] * (x.ndim - 1))
        return x.reshape(count, width, *x.shape[1:])

    def join(x: jax.Array) -> jax.Array:
        return x.reshape(count * width, *x.shape[2:])[:rows].reshape(*batch, *x.shape[2:])

    step = functools.partial(_one_chunk, kernel)
    # Recomputing a chunk in the backward pass costs less than storing its intermediates.
    recomputed = jax.checkpoint(step, prevent_cse=False)
    return jax.tree.map(join, lax.map(recomputed, jax.tree.map(split, flat)))


def _flatten(inputs: tuple, axes: int) -> tuple[tuple[int, ...], int, tuple]:
    batch = jax.tree.leaves(inputs)[0].shape[:axes]
    rows = math.prod(batch)
    return batch, rows, jax.tree.map(lambda x: x.reshape(rows, *x.shape[axes:]), inputs)


def _one_chunk(kernel: Callable[..., Any], part: tuple) -> Any:
    return jax.tree.map(
        lambda x: jnp.moveaxis(_stored(x), -1, 0), kernel(*jax.tree.map(_batch_last, part))
    )


def _batch_last(x: jax.Array) -> jax.Array:
    return _stored(jnp.moveaxis(x, 0, -1))


def _stored(x: jax.Array) -> jax.Array:
    """Keep a transposition apart from the arithmetic, which it would stop from vectorising."""
    moved = x.ndim > 1 and x.shape[-1] > 1  # the axis of a single row moves for nothing
    return stored(x) if moved and jnp.issubdtype(x.dtype, jnp.floating) else x
