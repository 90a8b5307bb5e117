"""Solving a large linear system by products alone: generalised conjugate residuals. Batch-last.

Each pass tries the direction that a rough inverse suggests, and takes the mix of all the directions
so far that leaves the least residual.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.numerics.linalg.fixed_point import iterate
from jaxne.numerics.linalg.lanes import Flag, Number, Vector, epsilon, largest, ratio

_ROUNDS, _MENDING_PASSES = 6, 5


class System(NamedTuple):
    """A linear map, and a rough inverse of it."""

    product: Callable[[Vector], Vector]
    rough_inverse: Callable[[Vector], Vector]


def scaled(system: System, b: Vector, scale: Vector) -> tuple[System, Vector]:
    """The same equations and right-hand side, each over its `scale`, so that they weigh alike."""
    product, rough_inverse = system
    return System(lambda x: product(x) / scale, lambda x: rough_inverse(x * scale)), b / scale


def mended(system: System, b: Vector, wanted: Flag, accuracy: float) -> tuple[Vector, Flag]:
    """`least_residual`, to a relative `accuracy`, and whether that was reached.

    Rounding can leave one solve far out, so what it truly leaves is solved for in turn.
    """

    def mend(old: Vector) -> tuple[Vector, Number]:
        move, solved = least_residual(system, b - system.product(old), wanted)
        change = ratio(largest(jnp.abs(move)), largest(jnp.abs(old + move)))
        return old + move, jnp.where(solved, change, 1) / accuracy

    x, settled = iterate(mend, jnp.zeros_like(b), wanted, _MENDING_PASSES)
    return x, settled & (largest(jnp.abs(b - system.product(x))) <= largest(jnp.abs(b)) / 4)


def least_residual(system: System, b: Vector, wanted: Flag) -> tuple[Vector, Flag]:
    """x with `product(x) = b`, and whether its residual came to a small share of b."""
    (product, rough_inverse), tolerance = system, _tolerance(b)
    most = min(len(b), max(40, min(200, 2**24 // len(b))))  # directions held at once

    def dot(x: Vector, y: Vector) -> Array:
        return (x * y).sum(0)

    def unfinished(residual: Vector) -> Flag:
        return wanted & (dot(residual, residual) > tolerance**2)

    def step(state: tuple) -> tuple:
        count, x, residual, directions, images = state
        going, place = unfinished(residual), count % most
        direction = rough_inverse(residual * ratio(1, jnp.sqrt(dot(residual, residual))))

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
