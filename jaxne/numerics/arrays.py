"""Turning users' arguments into arrays, with errors that name the argument."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


def working_dtype(*values: Any) -> np.dtype:
    """The widest float among the arrays, at least float32; JAX's default if there is none."""
    dtypes = [getattr(value, "dtype", None) for value in values]
    floats = [d for d in dtypes if isinstance(d, np.dtype) and jnp.issubdtype(d, jnp.floating)]
    wide = not floats or any(d.itemsize > 4 for d in floats)
    return jax.dtypes.canonicalize_dtype(np.float64 if wide else np.float32)


def has_float64() -> bool:
    """Whether the default device computes in float64. This starts JAX's backend."""
    return jax.default_backend() in ("cpu", "gpu", "cuda", "rocm")


def as_real(value: Any, name: str, dtype: np.dtype) -> Any:
    """`value` as an array of `dtype`. Lists may hold tracers; masked entries become NaN.

    It is NumPy's if it can be, since each operation of JAX's on a new shape is compiled.
    """
    try:
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(dtype), np.nan)
        try:
            array = value if namespace(value) is jnp else np.asarray(value)
        except jax.errors.TracerArrayConversionError:
            array = jnp.asarray(value)
        if array.dtype.kind in "cSU":
            raise TypeError("it holds text or complex numbers")
        with np.errstate(over="ignore"):
            return array.astype(dtype, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None


def namespace(*values: Any) -> Any:
    """NumPy, which compiles nothing, unless a value is traced, sharded or placed on a device."""
    for x in values:
        if isinstance(x, jax.core.Tracer):
            return jnp
        if isinstance(x, jax.Array) and (
            x.committed or any(d.platform != "cpu" for d in x.devices())
        ):
            return jnp
    return np


def on_host(*values: Any) -> tuple[Any, ...]:
    """The `namespace` of the values, then the values as its arrays."""
    xp = namespace(*values)
    return xp, *(xp.asarray(x) for x in values)


def like(model: Any, x: Any) -> Any:
    """What was computed `on_host` from `model`, as the same kind of array."""
    return jax.device_put(x) if isinstance(model, jax.Array) and not isinstance(x, jax.Array) else x


def broadcast(x: Any, shape: tuple[int, ...], xp: Any) -> Array:
    """`x` as a JAX array of this shape, which shares no memory with the caller's NumPy array."""
    if xp is jnp:
        return jnp.broadcast_to(x, shape)
    return jax.device_put(np.broadcast_to(x, shape).copy())
