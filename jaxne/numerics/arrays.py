"""Turning users' arguments into arrays and options, with errors that name the argument."""

from collections.abc import Collection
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


def as_real(value: Any, name: str, dtype: np.dtype) -> Array:
    """`value` as a JAX array of `dtype`. Lists may hold tracers; masked entries become NaN."""
    try:
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(dtype), np.nan)
        try:
            array = value if isinstance(value, jax.Array) else np.asarray(value)
        except jax.errors.TracerArrayConversionError:
            array = jnp.asarray(value)
        if array.dtype.kind in "cSU":
            raise TypeError("it holds text or complex numbers")
        return jnp.asarray(array.astype(dtype, copy=False))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None


def check_option(name: str, value: Any, choices: Collection[str]) -> None:
    """Raise unless `value` is one of the named choices."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"unknown {name} {value!r}: choose one of {listed}")


def check_count(name: str, value: Any, least: int = 1) -> int:
    """`value` as a Python int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def stage_values(value: Any, name: str, count: int, dtype: np.dtype) -> Array:
    """One number, or `(..., count)` numbers, as an array with a last axis of `count`."""
    array = as_real(value, name, dtype)
    if array.ndim and array.shape[-1] != count:
        raise ValueError(
            f"{name} must be one number or have a value for each of the {count} stages, "
            f"but has length {array.shape[-1]} (shape {array.shape})"
        )
    return array if array.ndim else jnp.broadcast_to(array, (count,))
