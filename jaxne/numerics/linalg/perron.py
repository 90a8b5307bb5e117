"""The dominant eigenvalue and eigenvectors of a non-negative matrix, by repeated squaring.

Squaring involves no subtraction, copes with reducible matrices, and needs a number of steps
that is logarithmic in the spectral gap. Entries that should be zero come out exactly zero.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.implicit import implicit
from jaxne.numerics.linalg.lanes import (
    Flag,
    Matrix,
    Number,
    Vector,
    matmul,
    matvec,
    ratio,
    total,
    vecmat,
)
from jaxne.numerics.linalg.resolvent import implicit_inverse, invert
from jaxne.numerics.linalg.storing import stored


class Perron(NamedTuple):
    """An eigenvalue with its right and left eigenvectors, each summing to 1."""

    root: Number
    right: Vector
    left: Vector


def perron(a: Matrix) -> tuple[Perron, Flag]:
    """The Perron root and vectors of `a`, and whether the root is simple. Not differentiable.

    A nilpotent matrix has root 0. Where separate classes tie, the root is still right, and the
    vectors are those approached from an even start.
    """
    n, eps = len(a), lanes.epsilon(a)
    floor = float(jnp.finfo(a.dtype).tiny) / eps
    longest_path = math.ceil(math.log2(n))
    # Beyond this, rounding alone would decide between tied classes.
    most = min(45, round(-math.log2(eps)))

    def trace(x: Matrix) -> Number:
        return total(lanes.diagonal(x))

    def square(state: tuple) -> tuple:
        step, power, active, simple = state
        squared = matmul(power, power)
        size = stored(total(squared))
        misfit = jnp.abs(squared - trace(power) * power) - math.sqrt(eps) / 8 * jnp.abs(squared)
        rank_one = stored(lanes.largest(misfit)) <= floor
        # One factor a + σI breaks any periodicity, and leaves zero eigenvalues at zero.
        shift = jnp.where(step == 0, jnp.maximum(size, jnp.sqrt(jnp.abs(trace(squared)))), 0)
        active = stored(active & (size > 0) & ((step <= longest_path) | (trace(squared) > floor)))
        power = jnp.where(active, (squared + shift * power) * (1 / (size + shift)), power)
        return step + 1, power, active & ~rank_one, simple | (active & rank_one)

    everyone = jnp.ones(a.shape[-1], bool)
    _, power, _, simple = lax.while_loop(
        lambda state: (state[0] < most) & state[2].any(),
        square,
        (0, ratio(a, total(a)), everyone, ~everyone),
    )
    root = ratio(total(a * lanes.transpose(power)), trace(power))
    return Perron(root, stored(total(power, 1)), stored(total(power, 0))), simple


def dominant(a: Matrix) -> Perron:
    """The Perron root and vectors of `a`, differentiable where the root is simple."""
    return implicit_perron(perron(lax.stop_gradient(a))[0], a)


@implicit
def implicit_perron(found: Perron, a: Matrix, da: Matrix) -> Perron:
    """Make a computed simple eigentriple a differentiable function of `a`."""
    root, right, left = found
    # Grounding one state of the dominant class makes I - a/root an invertible M-matrix.
    ground = lanes.peak(lax.stop_gradient(left * right)).astype(a.dtype)
    grounded = ratio(a, root) - lanes.diagonal_matrix(ground)
    inverse = ratio(implicit_inverse(invert(lax.stop_gradient(grounded))[0], grounded), root)
    pushed = matvec(da, right)
    d_root = ratio(total(left * pushed), total(left * right))
    d_right = matvec(inverse, pushed - d_root * right)
    d_left = vecmat(vecmat(left, da) - d_root * left, inverse)
    return Perron(d_root, d_right - total(d_right) * right, d_left - total(d_left) * left)
