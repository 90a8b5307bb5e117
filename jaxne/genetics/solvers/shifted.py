"""The dominant eigenpair without M, however weakly its parts are joined.

This is inverse iteration, with a shift that rises towards the loss and stays below it, so that no
other eigenvector can take over. Each step solves with M by products, and `doubling.py`'s sum over
the powers of B, which leaves out only the drift, serves as the rough inverse.
"""

import jax
import jax.numpy as jnp

from jaxne.genetics.solvers.model import Recurrence, State, between, symmetric, with_between
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.fixed_point import iterate
from jaxne.numerics.linalg.lanes import Flag, Number, Vector, total
from jaxne.numerics.linalg.least_residual import least_residual
from jaxne.numerics.linalg.stein import Stein

_PASSES = 80


def shifted_eigenpair(
    model: Recurrence, share: State, mixing: Stein, wanted: Flag
) -> tuple[Number, State, Flag]:
    """The loss, the deviation of its eigenvector from 1, and whether they were found."""
    eps = lanes.epsilon(share)

    def refine(state: tuple[State, Number, Number]) -> tuple[tuple, Number]:
        old, loss, shift = state
        rhs = model.step(1, old) - old + loss * (1 + old), -total(share * old)
        (move, gain), _ = shifted_linear_solve(
            model, shift, 1 + old, share, rhs, mixing, wanted, False, max(eps**0.4, 1e-6)
        )
        new, loss = old + move, loss + gain
        # The entry that grows most in a step of inverse iteration bounds the loss from below.
        growth = lanes.largest(jnp.where(1 + old > 1e-3, (1 + new) / (1 + old), 1))
        shift += 0.9 * jnp.maximum(loss - shift, 0) / growth
        change = jnp.maximum(lanes.largest(jnp.abs(move)), jnp.abs(gain / loss))
        return (new, loss, shift), change / eps**0.6

    zero = jnp.zeros_like(share[0, 0])
    (deviation, loss, _), found = iterate(refine, (model.blank(), zero, zero), wanted, _PASSES)
    return loss, deviation, found & (lanes.largest(-deviation) < 1 + 1e3 * eps**0.6)


def shifted_linear_solve(
    model: Recurrence,
    shift: Number,
    h: State,
    share: State,
    rhs: tuple[State, Number],
    mixing: Stein,
    wanted: Flag,
    adjoint: bool,
    tolerance: float,
) -> tuple[tuple[State, Number], Flag]:
    """Solve `(X - M X - shift X - l H, Σ share ∘ X) = rhs` for `(X, l)`, or its adjoint."""
    settle = model.settler()
    column, row = (share, -h) if adjoint else (-h, share)
    # The last equation is scaled to weigh as the others do.
    weight = 0.5 ** mixing.depth.astype(h.dtype) / jnp.sqrt(total(row * row))

    def mixed(q: State) -> State:
        q = symmetric(jax.linear_transpose(settle, q)(q)[0]) if adjoint else q
        x = with_between(q, mixing.solve(between(q), adjoint))
        return x if adjoint else settle(x)

    slowest = mixed(column)

    def packed(x: State, number: Number) -> Vector:
        return jnp.concatenate([symmetric(x).reshape(-1, len(number)), number[None]])

    def product(unknown: Vector) -> Vector:
        x = unknown[:-1].reshape(h.shape)
        if adjoint:
            (stepped,) = jax.linear_transpose(lambda y: model.step(0, y), x)(x)
        else:
            stepped = model.step(0, x)
        return packed((1 - shift) * x - stepped + unknown[-1] * column, weight * total(row * x))

    def rough_inverse(residual: Vector) -> Vector:
        x = mixed(residual[:-1].reshape(h.shape))
        number = (total(row * x) - residual[-1] / weight) / total(row * slowest)
        return packed(x - number * slowest, number)

    b = packed(rhs[0], weight * rhs[1])
    unknown, solved = least_residual(product, rough_inverse, b, wanted, tolerance)
    return (unknown[:-1].reshape(h.shape), unknown[-1]), solved
