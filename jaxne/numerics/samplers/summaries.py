"""Summaries of replicates, which are the last axis. They are the same in any batch."""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxne.numerics.linalg.primitives import stored

_WAYS = 10


def ordered_sum(x: Array) -> Array:
    """The sum by a fixed tree. XLA's own order depends on the size of the other axes."""
    while (length := x.shape[-1]) > 1:
        ways = min(_WAYS, length)
        x = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, -length % ways)])
        width = x.shape[-1] // ways
        parts = (x[..., k * width : (k + 1) * width] for k in range(ways))
        x = stored(functools.reduce(lax.add, parts))
    return x[..., 0]


def mean_and_error(x: Array) -> tuple[Array, Array]:
    """The mean, and its standard error: NaN for a single value."""
    count = x.shape[-1]
    # Measuring from the first value keeps the digits of a tiny spread, and a constant exact.
    deviation = x - x[..., :1]
    mean, square = (stored(ordered_sum(y) / count) for y in (deviation, deviation * deviation))
    spread = jnp.maximum(square - mean * mean, 0)
    return x[..., 0] + mean, jnp.sqrt(spread / (count - 1))


def window_shape(levels: tuple[float, ...], count: int) -> tuple[int, int]:
    """The number of windows and their length: one for each level, or one that holds everything."""
    length = 8 * math.isqrt(count) + 16
    return (1, count) if count <= len(levels) * length else (len(levels), length)


class Windows(NamedTuple):
    """Exact quantiles of more values than can be held, in NumPy or JAX.

    The values come in lots, and in random order. A quantile's place among them then has a standard
    deviation of at most half the square root of their final number. So it is enough to keep a
    window of the sorted values around that place, and to count those below it. With 8 deviations on
    each side the place all but never leaves the window; if it does, the answer is the nearest end.

    The leading axes are over separate samples. NaN is no value, and sorts last.
    """

    values: Any  # (..., windows, length), in order
    below: Any  # (..., windows, 1)
    count: Any  # (..., 1, 1)

    @classmethod
    def of_none(cls, xp: Any, shape: tuple[int, ...], dtype: Any) -> "Windows":
        """With no values. The `shape` ends in a `window_shape`."""
        below, count = (xp.zeros((*shape[:-2], k, 1), np.int32) for k in (shape[-2], 1))
        return cls(xp.full(shape, np.nan, dtype), below, count)

    def added(self, xp: Any, lot: Any, levels: tuple[float, ...]) -> "Windows":
        """With the values `(..., k)` too."""
        (values, below, count), lot = self, lot[..., None, :]
        (windows, length), held = values.shape[-2:], _how_many(~xp.isnan(values))
        under = (below > 0) & (lot < values[..., :1])
        over = (below + held < count) & (lot > values[..., -1:])  # only a full window has any
        merged = xp.sort(xp.concatenate([values, xp.where(under | over, np.nan, lot)], -1), -1)
        below, count = below + _how_many(under), count + _how_many(~xp.isnan(lot))
        place = (np.array(levels[:windows], lot.dtype)[:, None] * count).astype(np.int32) - below
        dropped = xp.maximum(
            xp.minimum(place - length // 2, _how_many(~xp.isnan(merged)) - length), 0
        )
        kept = xp.take_along_axis(merged, dropped + np.arange(length, dtype=np.int32), -1)
        return Windows(kept, below + dropped, count)

    def quantiles(self, xp: Any, levels: tuple[float, ...]) -> Any:
        """`(..., levels)`, by linear interpolation."""
        values, below, count = self
        at = np.array(levels, values.dtype)[:, None] * xp.maximum(count - 1, 0).astype(values.dtype)
        places = (
            xp.clip(f(at).astype(np.int32) - below, 0, values.shape[-1] - 1)
            for f in (xp.floor, xp.ceil)
        )
        low, high = (xp.take_along_axis(values, x, -1) for x in places)
        return (low + (high - low) * (at - xp.floor(at)))[..., 0]

    @classmethod
    def of_all(cls, xp: Any, lot: Any) -> "Windows":
        """For a sample that comes in one lot."""
        count = _how_many(~xp.isnan(lot[..., None, :]))
        return cls(xp.sort(lot, -1)[..., None, :], 0 * count, count)


def _how_many(true: Any) -> Any:
    return true.sum(-1, np.int32, keepdims=True)
