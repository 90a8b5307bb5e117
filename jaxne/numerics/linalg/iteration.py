"""Iterative solvers, in which each row of a batch stops by itself. Arrays are batch-last."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import (
    Flag,
    Matrix,
    Number,
    Vector,
    epsilon,
    largest,
    matmul,
    ratio,
)
from jaxne.numerics.linalg.primitives import stored

_ROUNDS, _MENDING_PASSES = 6, 5


def iterate(
    refine: Callable[[Any], tuple[Any, Flag]], start: Any, wanted: Flag, passes: int
) -> tuple[Any, Flag]:
    """Repeat `refine`, which gives the next state and whether it is done; say which rows got done.

    A row is frozen once it is done, so it is the same in any batch.
    """

    def step(carry: tuple) -> tuple:
        count, state, active = carry
        refined, done = refine(state)
        state = jax.tree.map(lambda new, old: jnp.where(active, new, old), refined, state)
        return count + 1, state, active & ~done

    _, state, active = lax.while_loop(
        lambda carry: (carry[0] < passes) & carry[2].any(), step, (0, start, wanted)
    )
    return state, wanted & ~active


def converge(
    refine: Callable[[Any], tuple[Any, Number]], start: Any, wanted: Flag, passes: int
) -> tuple[Any, Flag]:
    """As `iterate`, for a contraction: a row is done within tolerance, and fails at a NaN.

    `refine(state)` gives the next state, and the size of its change in units of the tolerance.
    The error left is that change times `r / (1 - r)`, for the observed rate of contraction r.
    """

    def step(carry: tuple) -> tuple:
        count, state, last, error = carry
        refined, change = refine(state)
        # One ratio can flatter a mode that has yet to show, hence the lower bound.
        rate = jnp.where(count == 0, 0.5, jnp.clip(change / last, 0.02, 0.95))
        active = error > 1
        state = jax.tree.map(lambda new, old: jnp.where(active, new, old), refined, state)
        return count + 1, state, change, jnp.where(active, change * rate / (1 - rate), error)

    unknown = jnp.where(wanted, jnp.inf, jnp.nan).astype(jax.tree.leaves(start)[0].dtype)
    _, state, _, error = lax.while_loop(
        lambda carry: (carry[0] < passes) & (carry[3] > 1).any(), step, (0, start, unknown, unknown)
    )
    return state, error <= 1


class Stein(NamedTuple):
    """The singular Stein equation `x - b x bᵀ = q` for one stochastic `b`, solved by doubling.

    When `πᵀ q π = 0`, π being the stationary vector of `b`, the terms of `Σ bᵏ q bᵏᵀ` die away as
    the chain mixes, and their sum is a solution. Others differ by a multiple of `11ᵀ`. In the
    adjoint equation `x - bᵀ x b = q`, 1 and π change places.
    """

    #: b, b², b⁴ and so on, and 0 once a row has mixed.
    powers: Float[Array, "levels n n rows"]
    depth: Int[Array, ""]
    mixed: Flag
    stationary: Vector

    def solve(self, q: Matrix, adjoint: bool = False) -> Matrix:
        """One solution for each row that has mixed. Not differentiable."""

        def double(level: Array, x: Array) -> Array:
            power = stored(lax.dynamic_index_in_dim(self.powers, level, 0, False))
            power = lanes.transpose(power) if adjoint else power
            return x + matmul(matmul(power, x), lanes.transpose(power), keep=False)

        return lax.fori_loop(0, self.depth, double, q)


def stein(b: Matrix, stationary: Vector, wanted: Flag) -> Stein:
    """Square `b` until each wanted row has mixed."""
    eps = lanes.epsilon(b)
    # Past this horizon the rounding of the powers would show in the sum.
    most = round(4 - math.log2(eps) / 2)

    def square(state: tuple) -> tuple:
        level, power, powers, active = state
        power = jnp.where(active, power, 0)
        powers = lax.dynamic_update_index_in_dim(powers, power, level, 0)
        active &= lanes.total(jnp.square(power - stationary)) > eps**0.7
        return level + 1, matmul(power, power), powers, active

    depth, _, powers, unmixed = lax.while_loop(
        lambda state: (state[0] < most) & state[-1].any(),
        square,
        (jnp.int32(0), b, jnp.zeros((most, *b.shape), b.dtype), wanted),
    )
    return Stein(powers, depth, wanted & ~unmixed, stationary)


class System(NamedTuple):
    """A linear map, and a preconditioner: an approximate inverse of it."""

    product: Callable[[Vector], Vector]
    preconditioner: Callable[[Vector], Vector]


def scaled(system: System, b: Vector, scale: Vector) -> tuple[System, Vector]:
    """The same equations and right-hand side, each over its `scale`, so that they weigh alike."""
    product, preconditioner = system
    return System(lambda x: product(x) / scale, lambda x: preconditioner(x * scale)), b / scale


def mended(system: System, b: Vector, wanted: Flag, accuracy: float) -> tuple[Vector, Flag]:
    """`least_residual`, to a relative `accuracy`, and whether that was reached.

    Rounding can leave one solve far out, so what it truly leaves is solved for in turn.
    """

    def mend(state: tuple[Vector, Vector]) -> tuple[tuple, Number]:
        move, solved = least_residual(system, state[1], wanted)
        x = state[0] + move
        change = ratio(largest(jnp.abs(move)), largest(jnp.abs(x)))
        return (x, b - system.product(x)), jnp.where(solved, change, 1) / accuracy

    (x, residual), settled = converge(mend, (jnp.zeros_like(b), b), wanted, _MENDING_PASSES)
    return x, settled & (largest(jnp.abs(residual)) <= largest(jnp.abs(b)) / 4)


def least_residual(system: System, b: Vector, wanted: Flag) -> tuple[Vector, Flag]:
    """x with `product(x) = b`, and whether its residual came to a small share of b.

    The method is generalised conjugate residuals. Each pass tries the direction that the
    preconditioner suggests, and takes the mix of all those so far that leaves the least residual.
    """
    (product, preconditioner), tolerance = system, _tolerance(b)
    most = min(len(b), max(40, min(200, 2**24 // len(b))))  # directions held at once

    def dot(x: Vector, y: Vector) -> Array:
        return (x * y).sum(0)

    def unfinished(residual: Vector) -> Flag:
        return wanted & (dot(residual, residual) > tolerance**2)

    def step(state: tuple) -> tuple:
        count, x, residual, directions, images = state
        going, place = unfinished(residual), count % most
        direction = preconditioner(residual * ratio(1, jnp.sqrt(dot(residual, residual))))

        def apart_from(k: Array, pair: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
            overlap = dot(images[k], pair[1])
            return pair[0] - overlap * directions[k], pair[1] - overlap * images[k]

        direction, image = lax.fori_loop(0, place, apart_from, (direction, product(direction)))
        scale = ratio(1, jnp.sqrt(dot(image, image)))
        direction, image = (jnp.where(going, y * scale, 0) for y in (direction, image))
        length = dot(image, residual)
        held = directions.at[place].set(direction), images.at[place].set(image)
        return count + 1, x + length * direction, residual - length * image, *held

    size, none = jnp.sqrt(dot(b, b)), jnp.zeros((most, *b.shape), b.dtype)
    start = jnp.int32(0), jnp.zeros_like(b), b * ratio(1, size), none, none
    _, x, residual, *_ = lax.while_loop(
        lambda state: (state[0] < _ROUNDS * most) & unfinished(state[2]).any(), step, start
    )
    return x * size, wanted & (dot(residual, residual) <= tolerance**2)


def leftover(b: Vector) -> Number:
    """About the most that `least_residual` leaves of any equation."""
    return _tolerance(b) * largest(jnp.abs(b))


def _tolerance(b: Vector) -> float:
    return max(epsilon(b) ** 0.6, 1e-6)
