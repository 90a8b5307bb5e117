"""The dominant eigenpair without M, however weakly its parts are joined.

This is inverse iteration, with a shift that rises towards the loss. Each step solves with M by
products, and `doubling.py`'s sum over the powers of B, which leaves out only the drift, serves as
the rough inverse. It is run on the stages that the distant future's genes descend from, and
`downstream.py` adds the rest.
"""

import jax
import jax.numpy as jnp

from jaxne.genetics.solvers.model import Joined, State, between, symmetric, with_between
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.fixed_point import iterate
from jaxne.numerics.linalg.lanes import Flag, Number, Vector, total
from jaxne.numerics.linalg.least_residual import System, least_residual, mended
from jaxne.numerics.linalg.stein import Stein

_PASSES = 80


def shifted_eigenpair(
    model: Joined, share: State, mixing: Stein, among: State, wanted: Flag
) -> tuple[Number, State, Flag]:
    """The loss, the deviation of its eigenvector from 1, and whether they were found.

    `among` is 1 for the entries to solve for, which must depend on no others, and else 0.
    """
    eps, share = lanes.epsilon(share), among * share / total(among * share)

    def refine(state: tuple[State, Number, Number]) -> tuple[tuple, Number]:
        old, loss, shift = state
        h = among * (1 + old)
        # Rounding is in proportion to what is stepped, so step the smaller of H and H - 1.
        residual = jnp.where(h > 0.5, model.change(1, old), model.change(0, h)) + loss * h
        system, weight = _bordered(model, shift, h, share, mixing, among)
        b = _packed(among * residual, -weight * total(share * old))
        move, gain = _unpacked(least_residual(system, b, wanted)[0], h)
        new, loss = old + move, loss + gain
        # The entry that grows most in a step of inverse iteration bounds the loss from below.
        growth = lanes.largest(jnp.where(h > eps**0.4, (1 + new) / h, 1))
        shift += 0.9 * jnp.maximum(loss - shift, 0) / growth
        change = jnp.maximum(lanes.largest(jnp.abs(move) / jnp.maximum(h, 1)), jnp.abs(gain / loss))
        return (new, loss, shift), change / eps**0.6

    zero = jnp.zeros_like(share[0, 0])
    (deviation, loss, _), found = iterate(refine, (model.blank(), zero, zero), wanted, _PASSES)
    found &= lanes.largest(-deviation) < 1 + 1e3 * eps**0.6
    # Where links are far stronger one way than the other, H is nearly 0 in places, and the steps
    # can stall there or pass the answer. So ask how H would respond, were every equation out by 1.
    # After a stall that cannot be solved for, and a response below 0 shows a slower rate of loss.
    h = among * (1 + deviation)
    system, _ = _bordered(model, loss, h, share, mixing, among)
    response, found = mended(system, _packed(among, zero), found, 0.01)
    doubt = -_unpacked(response, h)[0] * loss * eps**0.45 - jnp.maximum(1 + deviation, 0)
    return loss, deviation, found & (lanes.largest(doubt) < 0)


def shifted_linear_solve(
    model: Joined,
    loss: Number,
    h: State,
    share: State,
    rhs: tuple[State, Number],
    mixing: Stein,
    wanted: Flag,
    adjoint: bool,
) -> tuple[tuple[State, Number], Flag]:
    """Solve `(X - M X - loss X - l H, Σ share ∘ X) = rhs` for `(X, l)`, or its adjoint."""
    system, weight = _bordered(model, loss, h, share, mixing, 1, adjoint)
    b = _packed(rhs[0], weight * rhs[1])
    unknown, solved = mended(system, b, wanted, lanes.epsilon(h) ** 0.45)
    return _unpacked(unknown, h), solved


def _bordered(
    model: Joined,
    shift: Number,
    h: State,
    share: State,
    mixing: Stein,
    among: State | int,
    adjoint: bool = False,
) -> tuple[System, Number]:
    """The equations of `shifted_linear_solve`, and the weight that the last of them is given."""
    settle = model.settler()
    column, row = (share, -h) if adjoint else (-h, share)
    weight = 0.5 ** mixing.depth.astype(h.dtype) / jnp.sqrt(total(row * row))

    def mixed(q: State) -> State:
        q = symmetric(jax.linear_transpose(settle, q)(q)[0]) if adjoint else q
        x = with_between(q, mixing.solve(between(q), adjoint))
        return among * (x if adjoint else settle(x))

    slowest = mixed(column)

    def product(unknown: Vector) -> Vector:
        x, number = _unpacked(unknown, h)
        if adjoint:
            (change,) = jax.linear_transpose(lambda y: model.change(0, y), x)(x)
        else:
            change = model.change(0, x)
        return _packed(among * (number * column - change - shift * x), weight * total(row * x))

    def rough_inverse(residual: Vector) -> Vector:
        q, last = _unpacked(residual, h)
        x = mixed(q)
        number = (total(row * x) - last / weight) / total(row * slowest)
        return _packed(x - number * slowest, number)

    return System(product, rough_inverse), weight


def _packed(x: State, number: Number) -> Vector:
    return jnp.concatenate([symmetric(x).reshape(-1, len(number)), number[None]])


def _unpacked(unknown: Vector, like: State) -> tuple[State, Number]:
    return unknown[:-1].reshape(like.shape), unknown[-1]
