"""Three operations that are added to JAX. Each is one step when it is traced or differentiated.

`stored` makes a CPU compute an array once. XLA's CPU compiler recomputes any chain of cheap
operations at each place that reads it, through barriers too, which costs a factor of n at every
product. It does not recompute a division, and cannot see that this one is by 1. LLVM, which
compiles its loops, can, so the division costs nothing. To JAX it is the identity.

`product` multiplies two small arrays term by term. On such short axes XLA's own products and sums
are up to ten times slower than written-out ones, which fuse with their neighbours. The terms are
written only when the program is lowered, and the derivatives of a product are products too.

`implicit` attaches a derivative rule to a solution that has already been computed.
`jax.custom_jvp` will not do: reverse mode through a `scan` can inline such a function and drop
its rule, after which second derivatives come out as zero with no error. A primitive stays whole.
"""

import functools
import math
import string
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

_stored = Primitive("stored")


def stored(x: Array) -> Array:
    """`x`, computed once and kept in memory. Flags and small integers are kept as floats."""
    if jnp.issubdtype(x.dtype, jnp.floating):
        return _stored.bind(x)
    return _stored.bind(x.astype(np.float32)).astype(x.dtype)


def _divided(x: Array) -> Array:
    return x / jnp.where(_always(x), np.ones((), x.dtype), 2)


def _always(x: Array) -> Array:
    """True for every float, though XLA cannot see that."""
    return (x == x) | (x != x)


def depending_on(arrays: Sequence[Array], x: Array) -> Array:
    """`x`, for which XLA believes that it needs each of the arrays."""
    firsts = (y[(0,) * y.ndim].astype(np.float32) for y in arrays)
    return jnp.where(functools.reduce(jnp.logical_and, map(_always, firsts)), x, jnp.zeros_like(x))


_stored.def_impl(lambda x: x)
_stored.def_abstract_eval(lambda x: x)
ad.deflinear2(_stored, lambda cotangent, _: [stored(cotangent)])
batching.defvectorized(_stored)
mlir.register_lowering(_stored, lambda _, x: [x])
mlir.register_lowering(_stored, mlir.lower_fun(_divided, multiple_results=False), platform="cpu")


#: The most terms to write out: with too few rows to fill a vector instruction; with more rows;
#: and of a maximum. More would only slow the compiler.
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


def most_terms(rows: int) -> int:
    """The longest sum that is written out whole."""
    return FEW if rows < 8 else _SOME


def is_in_blocks(terms: int, rows: int) -> bool:
    """Whether a sum with a thin result is taken in blocks, which leaves it `stored`."""
    return terms > _SOME and rows >= 16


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
    if len(summed) < 2 and 0 < count <= most_terms(shape[-1]):
        terms = (spread(a, first, k) * spread(b, second, k) for k in range(count))
        return functools.reduce(lax.add, terms)
    thin = not matrices or min(shape[-3:-1]) <= _SOME
    if len(summed) == 1 and thin and is_in_blocks(count, shape[-1]):
        return _in_blocks(a, b, letters, summed[0])
    return jnp.einsum(f"{first},{second}->{result}", a, b, precision=lax.Precision.HIGHEST)


def _in_blocks(a: Array, b: Array, letters: tuple[str, str, str], summed: str) -> Array:
    """A long sum with a thin result, which XLA's own product would spend its time transposing.

    The terms of one block are written out, for all the blocks at once. Then the blocks are added.
    """
    first, second, result = letters
    count = a.shape[first.index(summed)]
    size = min(range(5, 13), key=lambda x: (count % x, abs(x - math.sqrt(count))))
    whole = count - count % size

    def blocks(x: Array, axis: int) -> Array:
        x = lax.slice_in_dim(x, 0, whole, axis=axis)
        return x.reshape(*x.shape[:axis], -1, size, *x.shape[axis + 1 :])

    axes = first.index(summed), second.index(summed)
    split = first.replace(summed, f"z{summed}"), second.replace(summed, f"z{summed}"), f"z{result}"
    parts = [*stored(_written_out(*map(blocks, (a, b), axes), letters=split))]
    if whole < count:
        rest = (
            lax.slice_in_dim(x, whole, count, axis=k) for x, k in zip((a, b), axes, strict=True)
        )
        parts.append(_written_out(*rest, letters=letters))
    return stored(functools.reduce(lax.add, parts))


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


Rule = Callable[..., Any]

_implicit = Primitive("implicit_solution")
_implicit.multiple_results = True


def implicit(rule: Rule) -> Callable[..., Any]:
    """Turn `rule(solution, inputs, tangents, *fixed)` into `attach(solution, inputs, *fixed)`.

    `attach` returns `solution` as it is, as a function of `inputs` with the tangent that `rule`
    gives. The rule gets the attached solution, so derivatives of every order are exact provided
    that `fixed`, which carries no derivative, only guides how the rule solves.
    """

    @functools.wraps(rule)
    def attach(solution: Any, inputs: Any, *fixed: Any) -> Any:
        leaves, tree = jax.tree.flatten((solution, inputs, jax.lax.stop_gradient(fixed)))
        own, shape = jax.tree.flatten(solution)

        def flat_rule(primals: list, tangents: list) -> list:
            found, at, guides = jax.tree.unflatten(tree, primals)
            return jax.tree.leaves(rule(found, at, jax.tree.unflatten(tree, tangents)[1], *guides))

        return jax.tree.unflatten(shape, _implicit.bind(*leaves, rule=flat_rule, count=len(own)))

    return attach


def _identity(*args: Any, rule: Rule, count: int) -> list:
    return list(args[:count])


def _jvp(primals: Any, tangents: Any, *, rule: Rule, count: int) -> tuple[list, list]:
    solution = _implicit.bind(*primals, rule=rule, count=count)
    return solution, rule([*solution, *primals[count:]], [*map(ad.instantiate_zeros, tangents)])


def _implicit_batched(
    axis_data: Any, args: Any, axes: Any, *, rule: Rule, count: int
) -> tuple[list, list]:
    if all(axis is None for axis in axes):
        return _implicit.bind(*args, rule=rule, count=count), [None] * count
    args = [
        jnp.broadcast_to(x, (axis_data.size, *jnp.shape(x)))
        if axis is None
        else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(args, axes, strict=True)
    ]
    return _implicit.bind(*args, rule=jax.vmap(rule), count=count), [0] * count


_implicit.def_impl(_identity)
_implicit.def_abstract_eval(_identity)
mlir.register_lowering(_implicit, lambda _, *args, **settings: _identity(*args, **settings))
ad.primitive_jvps[_implicit] = _jvp
batching.fancy_primitive_batchers[_implicit] = _implicit_batched
