"""Attaching a derivative rule to a solution that has already been computed.

`jax.custom_jvp` will not do: reverse mode through a `scan` can inline such a function and drop
its rule, after which second derivatives come out as zero with no error. A primitive stays whole.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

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


def _batched(axis_data: Any, args: Any, axes: Any, *, rule: Rule, count: int) -> tuple[list, list]:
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
batching.fancy_primitive_batchers[_implicit] = _batched
