"""Linear algebra on many small matrices at once, with the batch axis last.

A matrix is `(n, n, rows)`, a vector `(n, rows)` and a number `(rows,)`. Each row is one lane of
a vector instruction, so tiny matrices run at full width. No operation here mixes rows.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxne.numerics.linalg.primitives import FEW, LONG, is_in_blocks, most_terms, product, stored

Matrix = Float[Array, "n n rows"]
Vector = Float[Array, "n rows"]
Number = Float[Array, " rows"]
Flag = Bool[Array, " rows"]


def _fold(pair: Callable, whole: str, x: Array, axis: int | None) -> Array:
    if axis is None:
        while x.ndim > 1:
            x = _fold(pair, whole, x, 0)
        return x
    # Of XLA's own long reductions, only the maximum is slow. NumPy's arrays stay on the host.
    most = LONG if pair is lax.max and x.shape[-1] >= 8 else FEW
    adds = pair is lax.add and jnp.issubdtype(x.dtype, jnp.floating)
    # A product sums a single matrix ten times as fast, and many large ones three times as fast.
    many_large = x.shape[-1] >= 16 and x.shape[axis] > 16
    by_product = adds and x.ndim == 3 and (x.shape[-1] == 1 or many_large)
    if isinstance(x, np.ndarray) or (x.shape[axis] > most and not by_product):
        return getattr(x, whole)(axis)
    if adds:
        own = "ijklm"[: x.ndim - 1] + "r"
        ones = jnp.ones((x.shape[axis], x.shape[-1]), x.dtype)
        return product(f"{own[axis]}r,{own}->{own.replace(own[axis], '')}", ones, x)
    return _folded(pair, x, axis)


@functools.partial(jax.jit, static_argnums=(0, 2))
def _folded(pair: Callable, x: Array, axis: int) -> Array:
    whole = functools.reduce(
        pair, (lax.index_in_dim(x, k, axis, False) for k in range(x.shape[axis]))
    )
    return stored(whole) if x.shape[axis] > FEW else whole


def _summed(spec: str, a: Array, b: Array, terms: int) -> Array:
    whole = product(spec, a, b)
    return stored(whole) if terms > FEW and not is_in_blocks(terms, whole.shape[-1]) else whole


def total(x: Array, axis: int | None = None) -> Array:
    """The sum over one axis, or over all but the last."""
    return _fold(lax.add, "sum", x, axis)


def largest(x: Array, axis: int | None = None) -> Array:
    """The maximum over one axis, or over all but the last."""
    return _fold(lax.max, "max", x, axis)


def every(x: Array, axis: int | None = None) -> Array:
    """Whether all are true, over one axis or over all but the last."""
    return _fold(lax.bitwise_and, "all", x, axis)


def matmul(a: Array, b: Array, keep: bool = True) -> Array:
    """`a b`. It is `stored`, unless `keep` is false because one operation alone reads it."""
    whole = product("ikr,kjr->ijr", a, b)
    return stored(whole) if keep and len(b) <= most_terms(b.shape[-1]) else whole


def matvec(a: Array, x: Array) -> Array:
    """`a x`."""
    return _summed("ikr,kr->ir", a, x, len(x))


def vecmat(x: Array, a: Array) -> Array:
    """`xᵀ a`."""
    return _summed("kr,kjr->jr", x, a, len(x))


def dot(x: Vector, y: Vector) -> Number:
    """`xᵀ y`."""
    return _summed("kr,kr->r", x, y, len(x))


def sandwich(a: Matrix, x: Matrix) -> Matrix:
    """`a x aᵀ`."""
    return matmul(matmul(a, x), transpose(a))


def quadratic(x: Vector, a: Matrix) -> Number:
    """`xᵀ a x`."""
    return dot(vecmat(x, a), x)


def outer(x: Vector, y: Vector) -> Matrix:
    """`x yᵀ`."""
    return product("ir,jr->ijr", x, y)


def by_column(a: Matrix, x: Vector) -> Matrix:
    """`a diag(x)`."""
    return product("ijr,jr->ijr", a, x)


def transpose(a: Array) -> Array:
    return a.swapaxes(0, 1)


def pick(x: Array, places: Array | np.ndarray, axis: int = 0) -> Array:
    """The entries at these places along an axis. They must all exist."""
    at = x.at[(*[slice(None)] * axis, places.astype(np.int32))]
    return at.get(mode="promise_in_bounds", wrap_negative_indices=False)


def joined(a: Array, b: Array, axis: int) -> Array:
    """`jnp.concatenate([a, b], axis)`, in a form for which a CPU keeps its vector instructions."""
    first = a.shape[axis]
    index = np.arange(first + b.shape[axis])
    in_first = (index < first).reshape(-1, *[1] * (a.ndim - axis - 1))
    of_a, of_b = np.minimum(index, first - 1), np.maximum(index - first, 0)
    return jnp.where(in_first, pick(a, of_a, axis), pick(b, of_b, axis))


def eye(n: int) -> Bool[Array, "n n 1"]:
    """The positions of the diagonal."""
    return lax.broadcasted_iota(np.int32, (n, n, 1), 0) == lax.broadcasted_iota(
        np.int32, (n, n, 1), 1
    )


def diagonal(a: Matrix) -> Vector:
    n = len(a)
    return lax.slice_in_dim(a.reshape(n * n, -1), 0, n * n, n + 1)


def diagonal_matrix(x: Vector) -> Matrix:
    return jnp.where(eye(len(x)), x[None], 0)


def peak(x: Vector) -> Bool[Array, "n rows"]:
    """True at the first largest entry alone."""
    position = lax.broadcasted_iota(x.dtype, x.shape, 0)
    return position == stored(-largest(jnp.where(x == stored(largest(x)), -position, -len(x))))


def gate(keep: Array, x: Array) -> Array:
    """`x`, with its derivative cut where `keep` is false, so that no NaN flows back from there."""
    return jnp.where(keep, x, lax.stop_gradient(x))


def given(known: Array, x: Array) -> Array:
    """`x` where it is known, and NaN elsewhere."""
    return jnp.where(known, x, jnp.nan)


def ratio(top: Array | float, bottom: Array) -> Array:
    """`top / bottom`, and 0 with a finite derivative where `bottom` is 0."""
    zero = bottom == 0
    return top * jnp.where(zero, 0, 1 / jnp.where(zero, 1, bottom))


def epsilon(x: Array) -> float:
    """The machine epsilon of `x`'s precision."""
    return float(jnp.finfo(x.dtype).eps)


def tolerance(x: Array) -> float:
    """The error at which an iteration stops: 4e-11 in float64, and 2e-5 in float32."""
    return epsilon(x) ** (2 / 3)


def change(new: Array, old: Array) -> Number:
    """The largest change in units of the tolerance, which widens for large entries."""
    return jnp.maximum(largest(jnp.abs(new - old) * (1 / tolerance(new)) - jnp.abs(new)), 0)
