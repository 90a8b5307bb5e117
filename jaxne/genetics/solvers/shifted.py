"""The dominant eigenpair without M, however weakly its parts are joined.

This is inverse iteration, with a shift that rises towards the loss and stays below it, so that no
other eigenvector can take over. Each step solves with M by products, and `doubling.py`'s sum over
the powers of B, which leaves out only the drift, serves as the rough inverse.
"""

import functools

import jax
import jax.numpy as jnp

from jaxne.genetics.solvers.model import Recurrence, State, between, symmetric, with_between
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.fixed_point import iterate
from jaxne.numerics.linalg.lanes import Flag, Number, Vector, total
from jaxne.numerics.linalg.least_residual import least_residual
from jaxne.numerics.linalg.stein import Stein

_PASSES, _MENDING_PASSES = 80, 5


def shifted_eigenpair(
    model: Recurrence, share: State, mixing: Stein, wanted: Flag
) -> tuple[Number, State, Flag]:
    """The loss, the deviation of its eigenvector from 1, and whether they were found.

    Along a one-way chain of like sites, several rates of loss are tied or nearly so. The steps can
    then stall short of the answer, or pass it, so it is checked afterwards.
    """
    eps = lanes.epsilon(share)

    def rounding(deviation: State, loss: Number) -> Number:
        """About the most that it can do to the loss, as a share."""
        return eps * lanes.largest(jnp.abs(deviation)) / jnp.abs(loss)

    def refine(state: tuple[State, Number, Number]) -> tuple[tuple, Number]:
        old, loss, shift = state
        h = 1 + old
        # Rounding is in proportion to what is stepped, so step the smaller of H and H - 1.
        residual = jnp.where(h > 0.5, model.step(1, old) - old, model.step(0, h) - h) + loss * h
        rhs = residual, -total(share * old)
        (move, gain), _ = shifted_linear_solve(model, shift, h, share, rhs, mixing, wanted, False)
        new, loss = old + move, loss + gain
        # The entry that grows most in a step of inverse iteration bounds the loss from below.
        growth = lanes.largest(jnp.where(h > eps**0.4, (1 + new) / h, 1))
        shift += 0.9 * jnp.maximum(loss - shift, 0) / growth
        change = jnp.maximum(lanes.largest(jnp.abs(move)), jnp.abs(gain / loss))
        return (new, loss, shift), change / jnp.clip(16 * rounding(new, loss), eps**0.6, eps**0.5)

    zero = jnp.zeros_like(share[0, 0])
    (deviation, loss, _), found = iterate(refine, (model.blank(), zero, zero), wanted, _PASSES)
    found &= lanes.largest(-deviation) < 1 + 1e3 * eps**0.6
    found &= rounding(deviation, loss) < eps**0.3
    # How would H respond, were every equation out by 1? After a stall, that cannot be solved for.
    # Where H is 0, a response below 0 means that a slower rate of loss was passed over.
    system = model, loss, 1 + deviation, share, (jnp.ones_like(share), zero)
    (response, _), found = shifted_linear_solve(*system, mixing, found, False, 0.01)
    slowest = lanes.largest(-response * loss * eps**0.45 - jnp.maximum(1 + deviation, 0)) < 0
    return loss, deviation, found & slowest


def shifted_linear_solve(
    model: Recurrence,
    shift: Number,
    h: State,
    share: State,
    rhs: tuple[State, Number],
    mixing: Stein,
    wanted: Flag,
    adjoint: bool,
    accuracy: float | None = None,
) -> tuple[tuple[State, Number], Flag]:
    """Solve `(X - M X - shift X - l H, Σ share ∘ X) = rhs` for `(X, l)`, or its adjoint.

    With weak links, rounding can leave one solve far out. Given a relative `accuracy`, what it
    truly leaves is solved for in turn, until the solution settles.
    """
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

    def solve(b: Vector) -> tuple[Vector, Flag]:
        return least_residual(product, rough_inverse, b, wanted, max(lanes.epsilon(h) ** 0.4, 1e-6))

    def mend(old: Vector, accuracy: float) -> tuple[Vector, Number]:
        move, solved = solve(b - product(old))
        change = lanes.ratio(lanes.largest(jnp.abs(move)), lanes.largest(jnp.abs(old + move)))
        return old + move, jnp.where(solved, change, 1) / accuracy

    b = packed(rhs[0], weight * rhs[1])
    if accuracy is None:
        unknown, solved = solve(b)
    else:
        mended = functools.partial(mend, accuracy=accuracy)
        unknown, solved = iterate(mended, jnp.zeros_like(b), wanted, _MENDING_PASSES)
        solved &= lanes.largest(jnp.abs(b - product(unknown))) <= lanes.largest(jnp.abs(b)) / 4
    return (unknown[:-1].reshape(h.shape), unknown[-1]), solved
