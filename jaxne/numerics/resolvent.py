"""`(I - t)⁻¹` for a non-negative `t`, by Gauss-Jordan elimination.

`I - t` is an M-matrix, so no pivoting is needed, and only the pivots involve a subtraction.
An entry that should be zero is exactly zero: the result also says which states reach which.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxne.numerics.lanes import UNROLLED, Flag, Matrix, Vector, matmul, total


def invert(t: Matrix, leak: Vector | None = None) -> tuple[Matrix, Flag]:
    """`(I - t)⁻¹`, and whether it exists as the series `Σ tᵏ`. Not differentiable.

    Where it does not exist, the entries are meaningless but the zeros are right. Given
    `leak = 1 - t 1` from a formula without cancellation, the pivots need no subtraction either
    (Grassmann, Taksar and Heyman 1985), and a nearly singular matrix costs no accuracy.
    """
    n = len(t)
    work = t if leak is None else jnp.concatenate([t, leak[:, None]], 1)
    i = lax.broadcasted_iota(np.int32, (n, 1), 0)
    j = lax.broadcasted_iota(np.int32, (work.shape[1], 1), 0)

    def eliminate(k: jax.Array | int, state: tuple[Matrix, Flag]) -> tuple[Matrix, Flag]:
        work, exists = state
        row = lax.dynamic_index_in_dim(work, k, 0, False)
        column = lax.dynamic_index_in_dim(work, k, 1, False)
        if leak is None:
            pivot = 1 - lax.dynamic_index_in_dim(row, k, 0, False)
            exists &= pivot > 0
        else:
            pivot = total(jnp.where(j > k, row, 0))
            exists &= pivot != 0
        row = jnp.where(j == k, 1, row) * (1 / jnp.where(exists, pivot, 1))
        rest = jnp.where((i == k)[:, None] | (j == k), 0, work)
        return rest + jnp.where(i == k, 1, column)[:, None] * row, exists

    state = work, jnp.ones(t.shape[-1], bool)
    if n <= UNROLLED:
        for k in range(n):
            state = eliminate(k, state)
    else:
        state = lax.fori_loop(0, n, eliminate, state)
    return state[0][:, :n], state[1]


@jax.custom_jvp
def implicit_inverse(t: Matrix, inverse: Matrix) -> Matrix:
    """The already computed `inverse = (I - t)⁻¹`, as a differentiable function of `t`."""
    return inverse


@implicit_inverse.defjvp
def _inverse_jvp(primals: tuple, tangents: tuple) -> tuple[Matrix, Matrix]:
    inverse = implicit_inverse(*primals)
    return inverse, matmul(matmul(inverse, tangents[0]), inverse)
