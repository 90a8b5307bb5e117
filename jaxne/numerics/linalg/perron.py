"""The dominant eigenpair and the period of a non-negative matrix, by repeated squaring.

Squaring involves no subtraction, copes with reducible matrices, and needs a number of steps
that is logarithmic in the spectral gap. Entries that should be zero come out exactly zero.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.iteration import iterate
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
from jaxne.numerics.linalg.primitives import implicit, stored
from jaxne.numerics.linalg.resolvent import implicit_inverse, invert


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
    negligible = float(jnp.finfo(a.dtype).tiny) / eps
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
        rank_one = stored(lanes.largest(misfit)) <= negligible
        # One factor a + σI breaks any periodicity, and leaves zero eigenvalues at zero.
        shift = jnp.where(step == 0, jnp.maximum(size, jnp.sqrt(jnp.abs(trace(squared)))), 0)
        active = stored(
            active & (size > 0) & ((step <= longest_path) | (trace(squared) > negligible))
        )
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


class Graded(NamedTuple):
    """The root, the vector that an even start leads to, and whether parts share the root."""

    root: Number
    vector: Vector  # its largest entry is 1
    tied: Flag
    found: Flag


def graded_eigenpair(a: Matrix, wanted: Flag) -> Graded:
    """For a matrix with a positive diagonal, whose parts may form chains. Not differentiable.

    Along a one-way chain of parts with equal roots, the entries of a high power differ by more
    than any float can hold. So before each squaring the states are rescaled, which keeps the roots.
    """
    bits, tiny = round(-math.log2(lanes.epsilon(a))), float(jnp.finfo(a.dtype).tiny)
    # The vector is taken before rounding alone can decide between tied parts.
    enough = round(0.58 * bits)

    def square(step: Number, state: tuple) -> tuple:
        power, log_root, log_vector, tied = state
        sums = total(power, 1)
        size = lanes.largest(sums)
        power = jnp.where(power > 0, power / sums[:, None], 0) * (sums / size)
        squared, early = matmul(power, power), step <= enough
        own, twice = lanes.diagonal(power), lanes.diagonal(squared)
        # In a high power, each part that has the root adds as much to the trace.
        tied = jnp.where(early, total(own) ** 2 > 1.001 * total(twice), tied)
        log_vector += early * jnp.log(jnp.maximum(sums / size, tiny))
        log_root += jnp.log(size) * 0.5 ** step.astype(a.dtype)
        return squared, log_root, log_vector - lanes.largest(log_vector), tied

    start = a, jnp.zeros_like(a[0, 0]), jnp.zeros_like(a[0]), jnp.zeros_like(wanted)
    power, log_root, log_vector, tied = lax.fori_loop(0, (bits + 4) * wanted.any(), square, start)
    found = wanted & (total(lanes.diagonal(power)) > 0)
    return Graded(jnp.exp(log_root), jnp.exp(log_vector), tied, found)


def is_periodic(a: Matrix, members: Bool[Array, "n rows"], wanted: Flag) -> Flag:
    """Whether the irreducible part `members` of the non-negative `a` has a period above 1.

    The test is on the pattern alone, so a path of any positive rate counts. An aperiodic
    pattern is full by the power `(n - 1)² + 1` (Wielandt's bound).
    """
    most = math.ceil(math.log2((len(a) - 1) ** 2 + 1))

    def square(pattern: Matrix) -> tuple[Matrix, Flag]:
        pattern = jnp.minimum(matmul(pattern, pattern), 1)
        return pattern, lanes.every((pattern > 0) | ~(members[:, None] & members[None]))

    # A self-loop settles it, and nearly every life cycle has one.
    wanted &= lanes.every(~members | (lanes.diagonal(a) == 0))
    return wanted & ~iterate(square, (a > 0).astype(a.dtype), wanted, most)[1]
