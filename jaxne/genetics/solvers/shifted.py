"""The dominant eigenpair without M, however weakly its parts are joined.

This is inverse iteration, with a shift that rises towards the loss from below. Each step solves
with M by products, and `doubling.py`'s sum over the powers of B, which leaves out only the drift,
serves as the rough inverse. It is run on the stages that the distant future's genes descend from.
`downstream.py` adds the rest.
"""

import jax
import jax.numpy as jnp

from jaxne.genetics.solvers.model import Joined, State, between, symmetric, with_between
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.fixed_point import iterate
from jaxne.numerics.linalg.lanes import Flag, Number, Vector, total
from jaxne.numerics.linalg.least_residual import System, least_residual, leftover, mended, scaled
from jaxne.numerics.linalg.stein import Stein

_PASSES, _SETBACKS = 400, 12


def shifted_eigenpair(
    model: Joined, share: State, mixing: Stein, among: State, wanted: Flag
) -> tuple[Number, State, Flag]:
    """The loss, the deviation of its eigenvector from 1, and whether they were found.

    `among` is 1 for the entries to solve for, which must depend on no others, and else 0.
    """
    eps, share = lanes.epsilon(share), among * share / total(among * share)

    def refine(state: tuple) -> tuple[tuple, Number]:
        level, deviation, loss, shift, setbacks = state
        h = among * (level + deviation)
        system, weight = _bordered(model, shift, h, share, mixing, among)
        residual = among * (model.change(level, deviation) + loss * h)
        b = _packed(residual, weight * (1 - level - total(share * deviation)))
        # Where links are stronger one way, H falls from site to site. Each entry needs its digits.
        size = with_between(jnp.maximum(h, lanes.diagonal(between(h))), between(h)) + (1 - among)
        system, b = scaled(system, b, _packed(size, 1 + 0 * loss))
        step, solved = least_residual(system, b, wanted & (setbacks < _SETBACKS))
        move, gain = _unpacked(step, h)
        move = with_between(move, jnp.maximum(between(move), -0.999 * between(h)))
        # The entry that grows most in a step of inverse iteration bounds the loss from below.
        growth = lanes.largest((h + move) / size)
        shift += 0.9 * solved * jnp.maximum(loss + gain - shift, 0) / growth
        # Once some H is nearer to 0 than to 1, it is better held whole.
        whole = level * (lanes.largest(-between(deviation + move)) > 0.5)
        moved = jnp.maximum(lanes.largest(jnp.abs(move) / size), jnp.abs(gain / (loss + gain)))
        # A small step proves nothing, if what the solve may have left could hide a wrong loss.
        still, sure = moved < eps**0.55, leftover(b) < eps**0.45 * loss
        setbacks += ~solved | (still & ~sure)
        state = level - whole, deviation + move + whole * among, loss + gain, shift, setbacks
        return state, lanes.given(setbacks < _SETBACKS, 100.0 * ~(solved & still & sure) + zero)

    zero = jnp.zeros_like(share[0, 0])
    start = 1 + zero, model.blank(), zero, zero, zero
    (level, deviation, loss, *_), found = iterate(refine, start, wanted, _PASSES)
    return loss, deviation + (level - 1), found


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
