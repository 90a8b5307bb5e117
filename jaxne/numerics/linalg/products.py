"""The product of two small arrays, written out term by term.

On such short axes XLA's own products and sums are up to ten times slower than written-out ones,
which fuse with their neighbours. The terms are written only when the program is lowered. Until
then a product is one step, whose derivatives are products too, and is quick to trace.
"""

import functools
import string
from typing import Any

import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxne.numerics.linalg.storing import stored

#: The most terms to write out: with too few rows to fill a vector instruction; with few rows, or
#: for a product of matrices; and otherwise. More would only slow the compiler.
FEW, _SOME, LONG = 7, 16, 66

_product = Primitive("product")


def product(spec: str, a: Array, b: Array) -> Array:
    """`einsum(spec, a, b)` in full precision: accelerators otherwise round float32 inputs.

    Each letter stands in two or three of the arrays, and the last of each is for the rows.
    """
    first, second, result = spec.replace("->", ",").split(",")
    if a.shape[-1] != b.shape[-1]:
        rows = max(a.shape[-1], b.shape[-1])
        a, b = (jnp.broadcast_to(x, (*x.shape[:-1], rows)) for x in (a, b))
    dtype = jnp.result_type(a, b)
    return _product.bind(a.astype(dtype), b.astype(dtype), letters=(first, second, result))


def most_terms(rows: int, matrices: bool = False) -> int:
    """The longest sum that is written out."""
    return FEW if rows < 8 else _SOME if matrices or rows < 16 else LONG


def _sizes(a: Any, b: Any, letters: tuple[str, ...]) -> dict[str, int]:
    return dict(zip(letters[0] + letters[1], a.shape + b.shape, strict=True))


def _written_out(a: Array, b: Array, *, letters: tuple[str, str, str]) -> Array:
    (first, second, result), sizes = letters, _sizes(a, b, letters)
    summed = [x for x in first if x not in result]
    shape = [sizes[x] for x in result]

    def spread(x: Array, own: str, k: int = 0) -> Array:
        if summed:
            x, own = lax.index_in_dim(x, k, own.index(summed[0]), False), own.replace(summed[0], "")
        places = [result.index(letter) for letter in own]
        x = x.transpose(sorted(range(x.ndim), key=places.__getitem__))
        return lax.broadcast_in_dim(x, shape, sorted(places))

    count = sizes[summed[0]] if summed else 1
    matrices = bool({*first} - {*second}) and bool({*second} - {*first})
    if len(summed) > 1 or not 0 < count <= most_terms(shape[-1], matrices):
        return jnp.einsum(f"{first},{second}->{result}", a, b, precision=lax.Precision.HIGHEST)
    terms = (spread(a, first, k) * spread(b, second, k) for k in range(count))
    return functools.reduce(lax.add, terms)


def _shape(a: Any, b: Any, *, letters: tuple[str, str, str]) -> Any:
    shape = tuple(map(_sizes(a, b, letters).get, letters[2]))
    return b.update(shape=shape, weak_type=False, sharding=b.sharding.update(spec=()))


def _transposed(cotangent: Array, other: Array, letters: tuple[str, str, str]) -> Array:
    found = _product.bind(other, stored(cotangent), letters=letters)
    return stored(found) if {*letters[0]} - {*letters[2]} else found


def _batched(args: tuple, axes: tuple, *, letters: tuple[str, str, str]) -> tuple[Array, int]:
    new = next(x for x in string.ascii_uppercase if x not in "".join(letters))
    size = next(x.shape[axis] for x, axis in zip(args, axes, strict=True) if axis is not None)
    args = tuple(
        jnp.broadcast_to(x, (size, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(args, axes, strict=True)
    )
    return _product.bind(*args, letters=tuple(new + x for x in letters)), 0


_product.def_impl(_written_out)
_product.def_abstract_eval(_shape)
ad.defbilinear(
    _product,
    lambda ct, _, b, letters: _transposed(ct, b, (letters[1], letters[2], letters[0])),
    lambda ct, a, _, letters: _transposed(ct, a, (letters[0], letters[2], letters[1])),
)
batching.primitive_batchers[_product] = _batched
mlir.register_lowering(_product, mlir.lower_fun(_written_out, multiple_results=False))
