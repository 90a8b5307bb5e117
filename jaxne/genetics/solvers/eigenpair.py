"""The dominant eigenpair of the recurrence: the choice of solver, and its exact derivative."""

import functools
from typing import NamedTuple

import jax
from jax import lax

from jaxne.genetics.solvers.dense import dense_eigenpair, dense_linear_solve, home_ground
from jaxne.genetics.solvers.doubling import doubling_eigenpair, doubling_linear_solve
from jaxne.genetics.solvers.model import (
    Recurrence,
    State,
    pair_rows,
    symmetric,
    with_pair_rows,
)
from jaxne.genetics.solvers.shifted import metapopulation_eigenpair, shifted_linear_solve
from jaxne.numerics.batches.chunks import redo_rows
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.iteration import Stein, stein
from jaxne.numerics.linalg.lanes import Flag, Number, Vector, outer
from jaxne.numerics.linalg.primitives import implicit, stored

#: Up to this many stages the dense solver is the faster, and takes every row.
ALWAYS_DENSE = 7
#: Up to this many it finishes the rows that the doubling solver leaves. Beyond, M is too large.
MAX_DENSE = 64


class Eigenpair(NamedTuple):
    """A solution, with what its derivative needs to know of how it was found."""

    loss: Number
    deviation: State  # Δ, the eigenvector less 1, where H weighted by the stage fractions is 1
    ground: Vector
    found: Flag
    mixing: Stein | None = None  # `mixed` marks the rows that the doubling solver finished
    tied: Flag | None = None  # several parts lose diversity at this rate, so it has no derivative


def solve(model: Recurrence, fractions: Vector, stationary: Vector, wanted: Flag) -> Eigenpair:
    """Solve each wanted row by the cheapest method that converges. Not differentiable."""
    n = len(fractions)
    if model.slow_to_mix:
        mixing = stein(model.ancestry, stationary, wanted)
        problem = model, _share(model, fractions), mixing, wanted
        loss, deviation, done, tied = metapopulation_eigenpair(*problem)
        pair = Eigenpair(loss, deviation, stationary, done, mixing, tied)
    elif n <= ALWAYS_DENSE:
        pair = Eigenpair(*dense_eigenpair(model, stationary, wanted))
    else:
        mixing = stein(model.ancestry, stationary, wanted)
        loss, deviation, done = doubling_eigenpair(model, mixing)
        outputs = loss, deviation, home_ground(model, stationary), done
        if n <= MAX_DENSE:
            inputs = model, stationary, wanted
            outputs = redo_rows(wanted & ~done, dense_eigenpair, inputs, outputs, n**4 // 4)
        pair = Eigenpair(*outputs, mixing._replace(mixed=done))
    deviation = stored(pair.deviation)
    mean = stored(lanes.quadratic(fractions, pair_rows(deviation)))
    return pair._replace(deviation=stored((deviation - mean) * (1 / (1 + mean))))


def implicit_eigenpair(
    pair: Eigenpair, model: Recurrence, fractions: Vector, in_balance: bool
) -> tuple[Number, State]:
    """The loss and Δ of `pair`, as differentiable functions of the model and the fractions.

    `in_balance` promises that the rows of B sum to 1 in every direction of interest. Their
    derivative is then dropped: it is zero, and its rounding would swamp a loss of order 1/N.
    """
    attach = implicit(functools.partial(_tangent, in_balance=in_balance))
    return attach((pair.loss, pair.deviation), (model, fractions), pair)


def _tangent(
    solution: tuple, inputs: tuple, tangents: tuple, pair: Eigenpair, in_balance: bool
) -> tuple[Number, State]:
    (loss, deviation), (model, fractions) = solution, inputs

    def residual(model: Recurrence, fractions: Vector) -> tuple[State, Number]:
        change = model.change(1, deviation) if in_balance else model.change(0, 1 + deviation)
        # JAX cannot transpose the solve if one part of its right-hand side has no derivative.
        return symmetric(change), 0 * change[0, 0] - lanes.quadratic(
            fractions, pair_rows(deviation)
        )

    def jacobian(unknown: tuple[State, Number]) -> tuple[State, Number]:
        x, d_loss = unknown
        change = (1 - loss) * x - model.step(0, x) - d_loss * (1 + deviation)
        return change, lanes.quadratic(fractions, pair_rows(x))

    _, rhs = jax.jvp(residual, inputs, tangents)
    fixed = lax.stop_gradient((model, fractions, pair))
    d_deviation, d_loss = lax.custom_linear_solve(
        jacobian,
        rhs,
        lambda _, b: _linear_solve(*fixed, b, adjoint=False),
        lambda _, b: _linear_solve(*fixed, b, adjoint=True),
    )
    return d_loss, symmetric(d_deviation)


def _linear_solve(
    model: Recurrence, fractions: Vector, pair: Eigenpair, rhs: tuple, adjoint: bool
) -> tuple[State, Number]:
    """Solve with the Jacobian of the eigenproblem, by the method that found each row's pair."""
    n = len(fractions)
    system = model, pair.loss, 1 + pair.deviation, _share(model, fractions), rhs
    dense = functools.partial(dense_linear_solve, adjoint=adjoint)
    if pair.mixing is None:
        return dense(*system, pair.ground)
    if pair.tied is not None:
        smooth = pair.found & ~pair.tied
        solution, done = shifted_linear_solve(*system, pair.mixing, smooth, adjoint)
        return jax.tree.map(lambda x: lanes.given(done | ~pair.found, x), solution)
    solution, done = doubling_linear_solve(*system, pair.mixing, pair.mixing.mixed, adjoint)
    left_over = pair.found & ~done
    if n > MAX_DENSE:
        return jax.tree.map(lambda x: lanes.given(~left_over, x), solution)
    return redo_rows(left_over, dense, (*system, pair.ground), solution, n**4 // 4)


def _share(model: Recurrence, fractions: Vector) -> State:
    """Each pair of stages' share of all the pairs."""
    return with_pair_rows(model.blank(), outer(fractions, fractions))
