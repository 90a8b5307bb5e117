"""Symmetric matrices packed as vectors, diagonal by diagonal: 11, 22, 33, 12, 23, 13."""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Array

from jaxne.numerics.lanes import Matrix, Vector


def pair_indices(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each packed entry."""
    i, j = np.triu_indices(n)
    order = np.argsort(j - i, kind="stable")
    return i[order], j[order]


def pack(x: Matrix) -> Vector:
    n = len(x)
    i, j = pair_indices(n)
    return pick(x.reshape(n * n, -1), i * n + j)


def unpack(x: Vector) -> Matrix:
    n = math.isqrt(2 * len(x))
    i, j = pair_indices(n)
    position = np.empty((n, n), int)
    position[i, j] = position[j, i] = np.arange(len(i))
    return pick(x, position)


def pick(x: Array, index: np.ndarray) -> Array:
    """`x[index]` for an index known to be in range."""
    return x.at[index.astype(np.int32)].get(mode="promise_in_bounds")


def packed_sandwich(b: Matrix) -> Matrix:
    """The matrix that takes `pack(x)` to `pack(b x bᵀ)`."""
    n = len(b)
    i, j = pair_indices(n)
    first, second = pick(b, i), pick(b, j)
    distinct = (i != j)[:, None]
    return first[:, i] * second[:, j] + distinct * first[:, j] * second[:, i]


def through_packed(function: Callable[[Vector], Vector], x: Matrix, adjoint: bool) -> Matrix:
    """Apply a linear map of packed vectors to a symmetric matrix.

    With `adjoint`, `function` is a transposed packed matrix, and the result is that of the
    adjoint map of symmetric matrices, in which each off-diagonal entry counts twice.
    """
    if not adjoint:
        return unpack(function(pack(x)))
    weight = multiplicity(len(x), x.dtype)
    return unpack(function(weight * pack(x)) / weight)


def multiplicity(n: int, dtype: np.dtype) -> np.ndarray:
    """How often each packed entry stands in the matrix, as a column."""
    i, j = pair_indices(n)
    return np.where(i == j, 1, 2).astype(dtype)[:, None]
