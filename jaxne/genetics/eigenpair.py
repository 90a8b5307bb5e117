"""The dominant eigenpair of the recurrence: the choice of solver, and its exact derivative."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxne.genetics.dense_solver import dense_eigenpair, dense_linear_solve
from jaxne.genetics.fast_solver import fast_eigenpair
from jaxne.genetics.recurrence import Recurrence
from jaxne.numerics import lanes
from jaxne.numerics.batch import chunk_rows, redo_rows
from jaxne.numerics.fixed_point import iterate
from jaxne.numerics.lanes import Flag, Matrix, Number, Vector, outer, total
from jaxne.numerics.stein import Stein, stein

#: The most stages for which M is formed, and then only for rows that the fast solver leaves.
MAX_DENSE_STAGES = 64


class Eigenpair(NamedTuple):
    """A solution, with what its derivative needs to know of how it was found."""

    loss: Number
    deviation: Matrix  # Δ = H - 11ᵀ, where the whole population's H is 1
    mixing: Stein
    fast: Flag
    found: Flag


def solve(model: Recurrence, fractions: Vector, stationary: Vector, wanted: Flag) -> Eigenpair:
    """Solve each wanted row by the cheapest method that converges. Not differentiable."""
    n = len(fractions)
    mixing = stein(model.ancestry, stationary)
    loss, deviation, fast = fast_eigenpair(model, mixing, wanted, _passes(n))
    mean = lanes.quadratic(fractions, deviation)
    outputs = loss, (deviation - mean) * (1 / (1 + mean)), fast
    if n <= MAX_DENSE_STAGES:
        outputs = redo_rows(wanted & ~fast, dense_eigenpair, (model, fractions), outputs, _width(n))
    return Eigenpair(*outputs[:2], mixing, fast, outputs[2])


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit_eigenpair(
    in_balance: bool, model: Recurrence, fractions: Vector, pair: Eigenpair
) -> tuple[Number, Matrix]:
    """The loss and Δ of `pair`, as differentiable functions of the model and the fractions.

    `in_balance` promises that the rows of B sum to 1 in every direction of interest. Their
    derivative is then dropped: it is zero, and its rounding would swamp a loss of order 1/N.
    """
    return pair.loss, pair.deviation


@implicit_eigenpair.defjvp
def _eigenpair_jvp(in_balance: bool, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    model, fractions, pair = primals
    loss, deviation = implicit_eigenpair(in_balance, *primals)

    def residual(model: Recurrence, fractions: Vector) -> tuple[Matrix, Number]:
        change = model.step(1, deviation)
        if not in_balance:
            sums = total(model.ancestry, 1)
            change += outer(sums, sums)
        return _symmetric(change), -lanes.quadratic(fractions, deviation)

    def jacobian(unknown: tuple[Matrix, Number]) -> tuple[Matrix, Number]:
        x, d_loss = unknown
        change = (1 - loss) * x - model.step(0, x) - d_loss * (1 + deviation)
        return change, lanes.quadratic(fractions, x)

    _, rhs = jax.jvp(residual, (model, fractions), tangents[:2])
    fixed = lax.stop_gradient((model, fractions, pair))
    d_deviation, d_loss = lax.custom_linear_solve(
        jacobian,
        rhs,
        lambda _, b: _linear_solve(*fixed, b, adjoint=False),
        lambda _, b: _linear_solve(*fixed, b, adjoint=True),
    )
    return (loss, deviation), (d_loss, _symmetric(d_deviation))


def _linear_solve(
    model: Recurrence, fractions: Vector, pair: Eigenpair, rhs: tuple, adjoint: bool
) -> tuple[Matrix, Number]:
    """Solve with the Jacobian of the eigenproblem, by the method that found each row's pair."""
    n, h, share = len(fractions), 1 + pair.deviation, outer(fractions, fractions)
    column, row = (share, -h) if adjoint else (-h, share)
    right, left = pair.mixing.null_vectors(adjoint)
    by_column, by_row = 1 / lanes.quadratic(left, column), 1 / lanes.quadratic(right, row)
    tolerance = lanes.epsilon(h) ** 0.6

    def refine(unknown: tuple[Matrix, Number], active: Flag) -> tuple[tuple, Number]:
        old = unknown[0]
        if adjoint:
            drift = lanes.diagonal_matrix(model.drift_adjoint(old))
        else:
            drift = model.drift(lanes.diagonal(old))
        q = rhs[0] + drift + pair.loss * old
        scalar = lanes.quadratic(left, q) * by_column
        new, solved = pair.mixing.solve(q - scalar * column, active, adjoint)
        new += (rhs[1] - total(row * new)) * by_row * outer(right, right)
        # The right-hand side sets the level of rounding where the solution is nearly zero.
        scale = tolerance * lanes.largest(jnp.abs(new) + jnp.abs(rhs[0]))
        change = lanes.ratio(lanes.largest(jnp.abs(new - old)), scale)
        return (new, scalar), lanes.given(solved, change)

    start = jax.tree.map(jnp.zeros_like, rhs)
    solution, done = iterate(refine, start, pair.fast, _passes(n))
    left_over = pair.found & ~done
    if n > MAX_DENSE_STAGES:
        return jax.tree.map(lambda x: lanes.given(~left_over, x), solution)
    dense = functools.partial(dense_linear_solve, adjoint=adjoint)
    return redo_rows(left_over, dense, (model, pair.loss, h, share, rhs), solution, _width(n))


def _symmetric(x: Matrix) -> Matrix:
    return (x + lanes.transpose(x)) / 2


def _passes(n: int) -> int:
    """Give up on the fast solver at about the cost of the dense one."""
    return 12 if n <= 4 else 40 if n <= 16 else 400


def _width(n: int) -> int:
    pair_count = n * (n + 1) // 2
    return max(1, min(chunk_rows(pair_count**2), 2048) // 8)
