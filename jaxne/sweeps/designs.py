"""Which points a sweep visits. A point is a function of its number, so none is ever stored."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxne.numerics.options import check_count
from jaxne.numerics.samplers.threefry import Stream

#: Points are numbered in 32 bits, since accelerators and JAX's default have no wider integer.
MAX_POINTS = 4_000_000_000


@dataclasses.dataclass(frozen=True)
class Range:
    """The values of one parameter of a sweep, from `low` to `high`.

    A grid takes `count` evenly spaced values, both ends included. A random design draws uniformly
    between the ends, and takes no count.

    Args:
        low: the lowest value.
        high: the highest value.
        count: the number of values in a grid.
        log: whether to space or draw the values on a logarithmic scale. Both ends must then be
            positive.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> table = jaxne.sweep(life, {"census": jaxne.Range(100, 10_000, 3, log=True)})
        >>> print([round(x) for x in table["census"]])
        [100, 1000, 10000]
    """

    low: float
    high: float
    count: int | None = None
    log: bool = False

    def at(self, share: Array) -> Array:
        """The values that lie part of the way from `low` to `high`, on this range's scale.

        Args:
            share: an array of numbers from 0 to 1. The ends give exactly `low` and `high`.

        Returns:
            An array of the same shape.
        """
        if not self.log:
            return (1 - share) * self.low + share * self.high
        inside = jnp.exp((1 - share) * math.log(self.low) + share * math.log(self.high))
        return jnp.where(share == 0, self.low, jnp.where(share == 1, self.high, inside))


class Design:
    """A grid, in which the last parameter changes fastest, or `samples` random points."""

    def __init__(self, vary: Mapping[str, Any], samples: int | None = None) -> None:
        if not isinstance(vary, Mapping) or not vary:
            raise ValueError("vary must map at least one parameter name to its values")
        self.samples = None if samples is None else check_count("samples", samples)
        self.axes = {name: _axis(name, values, self.samples) for name, values in vary.items()}
        self.points = self.samples or math.prod(map(_length, self.axes.values()))
        if self.points > MAX_POINTS:
            raise ValueError(
                f"the sweep has {self.points:,} points, past the limit of {MAX_POINTS:,}: "
                "use fewer values, or a random design"
            )

    def parameters(
        self, index: UInt32[Array, " rows"], words: UInt32[Array, "2"], dtype: np.dtype
    ) -> dict[str, Float[Array, " rows"]]:
        """The parameters of the numbered points. `words` key a random design."""
        values, stride = {}, self.points
        for k, (name, axis) in enumerate(self.axes.items()):
            if self.samples:
                assert isinstance(axis, Range)
                high, low = Stream(words[0], words[1]).at(index, k)
                values[name] = axis.at(
                    (high.astype(dtype) + low.astype(dtype) * 2.0**-32) * 2.0**-32
                )
                continue
            stride //= (length := _length(axis))
            step = index // np.uint32(stride) % np.uint32(length)
            if isinstance(axis, Range):
                share = jnp.where(
                    step == np.uint32(length - 1), 1, step.astype(dtype) / max(length - 1, 1)
                )
                values[name] = axis.at(share)
            else:
                values[name] = jnp.asarray(axis, dtype)[step]
        return values

    def settings(self) -> dict[str, Any]:
        """The design as plain data. The parameters are a list, since their order matters."""
        vary = [
            {"name": name} | (vars(axis) if isinstance(axis, Range) else {"values": axis.tolist()})
            for name, axis in self.axes.items()
        ]
        return {"vary": vary, "samples": self.samples, "points": self.points}


def _length(axis: Range | np.ndarray) -> int:
    return (axis.count or 0) if isinstance(axis, Range) else len(axis)


def _axis(name: str, values: Any, samples: int | None) -> Range | np.ndarray:
    if samples and not isinstance(values, Range):
        if not isinstance(values, tuple) or len(values) != 2:
            raise ValueError(f"in a random design, {name} needs a range: (low, high), or a Range")
        values = Range(*values)
    if not isinstance(values, Range):
        try:
            listed = np.asarray(values, float)
        except (TypeError, ValueError):
            raise ValueError(f"the values of {name} must be numbers, not {values!r}") from None
        if listed.size == 0:
            raise ValueError(f"the range of {name} is empty: it lists no values")
        if listed.ndim != 1 or not np.isfinite(listed).all():
            raise ValueError(f"the values of {name} must be a flat list of finite numbers")
        return listed
    low, high, count = values.low, values.high, values.count
    if not all(isinstance(x, numbers.Real) and math.isfinite(x) for x in (low, high)):
        raise ValueError(f"the range of {name} needs finite ends, not {low!r} and {high!r}")
    if count == 0 or high < low or (high == low and count != 1):
        raise ValueError(f"the range of {name} is empty: {low:g} to {high:g}, count {count}")
    if values.log and low <= 0:
        raise ValueError(f"the range of {name} is logarithmic, so its ends must be positive")
    if samples and count is not None:
        raise ValueError(f"in a random design, the range of {name} takes no count")
    if not samples:
        count = check_count(f"the count of {name}'s range", count, 1 + (high > low))
    return Range(float(low), float(high), count, bool(values.log))
