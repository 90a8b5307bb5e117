"""The dominant eigenpair by inverse iteration on M, however slowly the stages mix.

`I - M` is nearly singular, so one pair of stages, k, is given a way out (it is *grounded*; see
`linalg/resolvent.py`): `W = (I - M + eₖeₖᵀ)⁻¹`. With `c = (I - M) 1`, which has a formula of its
own, and `H = 1 + Δ` scaled so that `Δₖ = 0`,

    Δ = loss W H - W c          loss = (W c)ₖ / (W H)ₖ

is a step of inverse iteration in which nothing of order 1 cancels. Where a few steps do not
converge, the inverse is squared, which separates eigenvalues however close they are. The cost
is of order n⁶: the fastest way for a few stages, and the sure way for more.
"""

import math

import jax.numpy as jnp

from jaxne.genetics.solvers.model import Recurrence, State
from jaxne.numerics.batches.chunks import redo_rows
from jaxne.numerics.linalg import lanes, pairs
from jaxne.numerics.linalg.iteration import converge
from jaxne.numerics.linalg.lanes import (
    Flag,
    Matrix,
    Number,
    Vector,
    diagonal,
    matmul,
    matvec,
    outer,
    total,
    vecmat,
)
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.linalg.resolvent import invert

_PASSES, _SQUARINGS = 16, 45


def dense_eigenpair(
    model: Recurrence, stationary: Vector, wanted: Flag
) -> tuple[Number, State, Vector, Flag]:
    """The loss; the deviation of its eigenvector from 1; the ground; and whether they were found.

    The ground marks a pair of stages in the class of M to which the eigenvalue belongs.
    """
    matrix, leak, twice = model.packed()
    ground = home_ground(model, stationary)
    inverse, exists = invert(matrix, leak + ground)
    exists &= wanted
    offset = stored(matvec(inverse, leak))
    escape = total(ground * offset)

    weights = vecmat(ground, inverse) / escape

    def loss_of(deviation: Vector) -> Number:
        return 1 / lanes.dot(weights, 1 + deviation)

    def refine(old: Vector) -> tuple[Vector, Number]:
        new = stored(matvec(inverse, 1 + old) * loss_of(old) - offset)
        return new, lanes.change(new, old)

    packed, converged = converge(refine, jnp.zeros_like(leak), exists, _PASSES)
    # With selfing and rare sex, the slowest class is of genes within individuals, far from home.
    slowest = lanes.peak(weights * (1 + packed)).astype(ground.dtype)
    inputs, outputs = (inverse, ground, escape), (loss_of(packed), packed, slowest, converged)
    slow = exists & ~converged
    loss, packed, ground, found = redo_rows(slow, _by_squaring, inputs, outputs, len(leak) ** 2)
    return loss, pairs.unpack(packed - twice * (1 + packed), len(stationary)), ground, found


def home_ground(model: Recurrence, stationary: Vector) -> Vector:
    """The pair in which both genes are in the stage that holds the most ancestry."""
    others = len(pairs.multiplicity(model.blank())) - len(stationary)
    return stored(jnp.pad(lanes.peak(stationary).astype(stationary.dtype), [(0, others), (0, 0)]))


def dense_linear_solve(
    model: Recurrence,
    loss: Number,
    h: State,
    share: State,
    rhs: tuple[State, Number],
    ground: Vector,
    adjoint: bool,
) -> tuple[State, Number]:
    """Solve `(X - M X - loss X - l H, Σ share ∘ X) = rhs` for `(X, l)`, or its adjoint."""
    (matrix, leak, twice), n = model.packed(), h.shape[1]
    inverse, _ = invert(matrix, leak - loss + ground)
    # An off-diagonal entry stands twice in the inner product of symmetric matrices.
    weight = (1 - twice) * pairs.multiplicity(h)
    vector, share = pairs.pack(h) / (1 - twice), weight * pairs.pack(share)
    left = vecmat(ground, inverse)
    left *= 1 / total(left * vector)
    if adjoint:
        q = weight * pairs.pack(rhs[0])
        scalar = total(q * vector)
        y = vecmat(q - scalar * share, inverse)
        return pairs.unpack((y - (rhs[1] + total(y * vector)) * left) / weight, n), scalar
    q = pairs.pack(rhs[0]) / (1 - twice)
    scalar = -total(left * q)
    x = matvec(inverse, q + scalar * vector)
    return pairs.unpack((x + (rhs[1] - total(share * x)) * vector) * (1 - twice), n), scalar


def _by_squaring(inverse: Matrix, ground: Vector, escape: Number) -> tuple:
    # Sherman and Morrison's formula takes the ground out again.
    whole = escape * inverse + outer(matvec(inverse, ground), vecmat(ground, inverse))

    # Small stages make some entries negative, and others huge, but the diagonal stays in scale. It
    # settles on a tie too, as when a stage past breeding keeps H and U equally long.
    def square(power: Matrix) -> tuple[Matrix, Number]:
        squared = matmul(power, power)
        new = squared / total(diagonal(squared))
        moved = lanes.largest(jnp.abs(diagonal(new) - diagonal(power)))
        return new, moved * 400 / math.sqrt(lanes.epsilon(new))

    everyone = jnp.ones_like(escape, bool)
    power, found = converge(square, whole / total(diagonal(whole)), everyone, _SQUARINGS)
    ground, right = lanes.peak(diagonal(power)).astype(ground.dtype), total(power, 1)
    root = total(whole * lanes.transpose(power))
    return escape / root, right / total(ground * right) - 1, ground, found
