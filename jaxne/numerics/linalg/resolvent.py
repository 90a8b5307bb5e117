"""`(I - t)⁻¹` for a non-negative `t`, by Gauss-Jordan elimination.

`I - t` is an M-matrix, so no pivoting is needed, and only the pivots involve a subtraction.
An entry that should be zero is exactly zero: the result also says which states reach which.

Where `I - t` is singular, because nothing ever leaves, callers *ground* one state: they add a way
out of it, as an earth wire does. The ground is the vector that is 1 at that state, and else 0.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Matrix, Vector, matmul, matvec, outer, ratio, total
from jaxne.numerics.linalg.primitives import implicit, stored

#: Up to this many pivots are written out. A larger matrix is eliminated in blocks, so that most of
#: the work is in matrix products.
_WRITTEN_OUT = 6
_BLOCKS = (3, 4, 5)


@jax.jit
def invert(t: Matrix, leak: Vector | None = None) -> tuple[Matrix, Flag]:
    """`(I - t)⁻¹`, and whether it exists as the series `Σ tᵏ`. Not differentiable.

    Where it does not exist, the entries are meaningless but the zeros are right. Given
    `leak = 1 - t 1` from a formula without cancellation, the pivots need no subtraction either
    (Grassmann, Taksar and Heyman 1985), and a nearly singular matrix costs no accuracy.
    """
    n = len(t)
    size = n if n <= _WRITTEN_OUT else min(_BLOCKS, key=lambda x: -(-n // x) * (x + 1))
    # Added states lead nowhere, and nothing leads to them.
    work = jnp.pad(t, [(0, -n % size), (0, -n % size), (0, 0)])
    if leak is not None:  # it rides along as a last column
        leak = jnp.pad(leak, [(0, -n % size), (0, 0)], constant_values=1)
        work = stored(lanes.joined(work, stored(leak)[:, None], 1))
    work, exists = _by_pivots(work) if n == size else _by_blocks(work, size)
    return stored(work[:n, :n]), exists


def _by_pivots(work: jax.Array) -> tuple[jax.Array, Flag]:
    n, columns, rows = work.shape
    i, j = (lax.broadcasted_iota(np.int32, (size, 1), 0) for size in (n, columns))
    exists = jnp.ones(rows, bool)
    for k in range(n):
        row = lax.index_in_dim(work, k, 0, False)
        if columns > n:
            scale = ratio(1, total(row[k + 1 :]))
        else:
            exists &= row[k] < 1
            scale = 1 / jnp.where(row[k] < 1, 1 - row[k], 1)
        column = jnp.where(i == k, 1, lax.index_in_dim(work, k, 1, False))
        rest = jnp.where((i == k)[:, None] | (j == k), 0, work)
        work = stored(rest + outer(column, jnp.where(j == k, 1, row) * stored(scale)))
    return work, exists


def _by_blocks(work: jax.Array, size: int) -> tuple[jax.Array, Flag]:
    n, columns, rows = work.shape
    i, j = (lax.broadcasted_iota(np.int32, (length, 1), 0) for length in (n, columns))
    within = lax.broadcasted_iota(np.int32, (size, 1), 0)

    def eliminate(step: jax.Array, state: tuple) -> tuple:
        (work, exists), start = state, step * size

        def block(x: jax.Array, axis: int) -> jax.Array:
            return lax.dynamic_slice_in_dim(x, start, size, axis, allow_negative_indices=False)

        row = stored(block(work, 0))
        pivots = block(row, 1)
        if columns > n:
            later = matvec(
                row, jnp.broadcast_to(j >= start + size, row.shape[1:]).astype(row.dtype)
            )
            pivots = jnp.concatenate([pivots, later[:, None]], 1)
        inverse, sound = _by_pivots(stored(pivots))
        in_rows, in_columns = ((x >= start) & (x < start + size) for x in (i, j))
        column = jnp.where(in_rows[:, None], (i - start)[:, None] == within, block(work, 1))
        row = jnp.where(in_columns, within[:, None] == j - start, row)
        update = matmul(stored(column), matmul(inverse[:, :size], row), keep=False)
        return jnp.where(in_rows[:, None] | in_columns, 0, work) + update, exists & sound

    return lax.fori_loop(
        jnp.int32(0), jnp.int32(n // size), eliminate, (work, jnp.ones(rows, bool))
    )


@implicit
def implicit_inverse(inverse: Matrix, t: Matrix, dt: Matrix) -> Matrix:
    """Make the computed `inverse = (I - t)⁻¹` a differentiable function of `t`."""
    return matmul(matmul(inverse, dt), inverse)
