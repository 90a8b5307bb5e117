"""Running a batch-last kernel over any batch axes, a chunk of rows at a time."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import AxisType, PartitionSpec

from jaxne.numerics.lanes import Flag


def chunk_rows(entries: int) -> int:
    """How many rows of `entries` numbers each to work on together.

    On a CPU a chunk should stay in cache; an accelerator needs enough rows to fill it.
    """
    budget = 2**12 if jax.default_backend() == "cpu" else 2**22
    least = 8 if entries <= 2**10 else 1
    return max(least, 1 << max(budget // entries, 1).bit_length() - 1)


def map_rows(kernel: Callable[..., Any], inputs: tuple, batch: tuple[int, ...], chunk: int) -> Any:
    """Apply `kernel(*inputs)` to every row of a batch.

    Each leaf of `inputs` and of the result has shape `(*batch, ...)`; the kernel sees and returns
    `(..., rows)` with at most `chunk` rows, and must close over no traced value. Working memory
    is that of one chunk, and a row that is slow to converge delays its own chunk alone. An
    enclosing `vmap` joins the batch, and a sharded batch is worked on where it lies.
    """
    local = functools.partial(_local, kernel, len(batch), chunk)
    spec, mesh = _placement(inputs, batch)
    if spec is None:
        return local(inputs)
    if AxisType.Explicit in mesh.axis_types:
        inputs = jax.sharding.reshard(inputs, jax.NamedSharding(mesh, spec))
    return jax.shard_map(local, mesh=mesh, in_specs=(spec,), out_specs=spec, check_vma=False)(
        inputs
    )


def redo_rows(
    wanted: Flag, kernel: Callable[..., Any], inputs: tuple, outputs: Any, width: int
) -> Any:
    """Replace the wanted rows of `outputs` by `kernel(*inputs)`, `width` rows at a time.

    The cost follows the number of wanted rows, and is nothing when there are none.
    """
    width = min(width, len(wanted))

    def step(state: tuple[Flag, Any]) -> tuple[Flag, Any]:
        left, done = state
        found, rows = lax.top_k(left.astype(jnp.float32), width)
        rows = jnp.where(found > 0, rows, rows[0])
        results = kernel(*jax.tree.map(lambda x: x.at[..., rows].get(mode="clip"), inputs))
        matches = jnp.arange(len(left))[:, None] == rows
        chosen, source = matches.any(1), matches.argmax(1)
        return left & ~chosen, jax.tree.map(
            lambda old, new: jnp.where(chosen, new.at[..., source].get(mode="clip"), old),
            done,
            results,
        )

    return lax.while_loop(lambda state: state[0].any(), step, (wanted, outputs))[1]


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
        return jax.jvp(functools.partial(_chunked, kernel, axes, chunk), primals, tangents)

    return run(inputs)


def _absorbing_vmap(kernel: Callable[..., Any], axes: int, chunk: int) -> Callable[[tuple], Any]:
    run = jax.custom_batching.custom_vmap(lambda inputs: _chunked(kernel, axes, chunk, inputs))

    @run.def_vmap
    def absorb(size: int, mapped: list, inputs: tuple) -> tuple:
        inputs = jax.tree.map(
            lambda x, has: x if has else jnp.broadcast_to(x, (size, *x.shape)), inputs, mapped[0]
        )
        outputs = _local(kernel, axes + 1, chunk, inputs)
        return outputs, jax.tree.map(lambda _: True, outputs)

    return run


def _chunked(kernel: Callable[..., Any], axes: int, chunk: int, inputs: tuple) -> Any:
    batch = jax.tree.leaves(inputs)[0].shape[:axes]
    rows = math.prod(batch)
    count = max(1, -(-rows // chunk))
    width = max(1, -(-rows // count))

    def split(x: jax.Array) -> jax.Array:
        x = x.reshape(rows, *x.shape[axes:])
        x = jnp.pad(x, [(0, count * width - rows)] + [(0, 0)] * (x.ndim - 1))
        return x.reshape(count, width, *x.shape[1:])

    def one_chunk(part: tuple) -> Any:
        outputs = kernel(*jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), part))
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), outputs)

    def join(x: jax.Array) -> jax.Array:
        return x.reshape(count * width, *x.shape[2:])[:rows].reshape(*batch, *x.shape[2:])

    # Reverse mode recomputes each chunk, which costs less than storing its intermediates.
    step = jax.checkpoint(one_chunk, prevent_cse=False) if count > 1 else one_chunk
    return jax.tree.map(join, lax.map(step, jax.tree.map(split, inputs)))
