"""Symmetric matrices packed as vectors, diagonal by diagonal: 11, 22, 33, 12, 23, 13.

Any further rows below the matrix follow it, as they are.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxne.numerics.linalg.lanes import Vector, pick
from jaxne.numerics.linalg.primitives import stored


def pair_indices(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each packed entry."""
    i, j = np.triu_indices(n)
    order = np.argsort(j - i, kind="stable")
    return i[order], j[order]


def pack(x: Array) -> Vector:
    n = x.shape[1]
    i, j = pair_indices(n)
    return pick(x.reshape(len(x) * n, -1), np.r_[i * n + j, n * n : len(x) * n])


def unpack(x: Vector, n: int) -> Array:
    i, j = pair_indices(n)
    position = np.empty((n, n), int)
    position[i, j] = position[j, i] = np.arange(len(i))
    return pick(stored(x), np.r_[position, np.arange(len(i), len(x)).reshape(-1, n)])


def crossed(first: Array, second: Array, same: Array) -> Array:
    """A column for each pair k, m: `first[:, k] second[:, m] + first[:, m] second[:, k]`.

    Where k and m are the same, it is `same[:, k]` instead.
    """
    k, m = pair_indices(first.shape[1])
    different = pick(first, k, 1) * pick(second, m, 1) + pick(first, m, 1) * pick(second, k, 1)
    return jnp.where((k == m)[:, None], pick(same, k, 1), different)


def multiplicity(x: Array) -> np.ndarray:
    """How often each packed entry of `x` stands in it, as a column."""
    n = x.shape[1]
    counts = np.repeat([1, 2, 1], [n, n * (n - 1) // 2, (len(x) - n) * n])
    return counts.astype(x.dtype)[:, None]
