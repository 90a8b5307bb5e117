"""The dominant eigenpair without M, for stages that mix faster than diversity is lost.

Write `H = 11ᵀ + Δ`, with π the stationary vector of B. Each pass takes the loss from

    loss = -πᵀ C π / πᵀ H π

C being the drift, which is exact and has no `1 - 0.99999` in it. It then solves
`Δ - B Δ Bᵀ = C + loss H` in matrix products of order n³, and any U from that. The error shrinks
each pass by about the ratio of the loss to the rate of mixing, or of sex, so the caller must be
ready for rows that do not converge.
"""

import jax
import jax.numpy as jnp

from jaxne.genetics.solvers.model import Recurrence, State, mixing_solver, pair_rows, with_pair_rows
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.iteration import Stein, converge
from jaxne.numerics.linalg.lanes import Flag, Number, outer, quadratic, total


def doubling_eigenpair(model: Recurrence, mixing: Stein) -> tuple[Number, State, Flag]:
    """The loss, the deviation of its eigenvector from 1, and whether they were found."""
    pi, settle = mixing.stationary, model.settler()

    def refine(old: State) -> tuple[State, Number]:
        drift = model.drift(1, old)
        q = drift - quadratic(pi, pair_rows(drift)) * (1 + old)
        h = mixing.solve(pair_rows(q))
        new = settle(with_pair_rows(q, h - quadratic(pi, h)))
        return new, lanes.change(new, old)

    deviation, converged = converge(refine, model.blank(), mixing.mixed, _passes(len(pi)))
    loss = -quadratic(pi, pair_rows(model.drift(1, deviation)))
    # No other eigenvector is positive. Under full selfing, U is 0 but for the tolerance.
    dominant = lanes.largest(-pair_rows(deviation)) < 1
    dominant &= lanes.largest(-deviation[-1]) < 1 + 8 * lanes.tolerance(pi)
    return loss, deviation, converged & dominant


def doubling_linear_solve(
    model: Recurrence,
    loss: Number,
    h: State,
    share: State,
    rhs: tuple[State, Number],
    mixing: Stein,
    wanted: Flag,
    adjoint: bool,
) -> tuple[tuple[State, Number], Flag]:
    """Solve `(X - M X - loss X - l H, Σ share ∘ X) = rhs` for `(X, l)`, or its adjoint."""
    blank, pi, mix = model.blank(), mixing.stationary, mixing_solver(model, mixing, adjoint)
    # Mixing alone leaves these unchanged, from the right and from the left.
    right = model.settler()(with_pair_rows(blank, jnp.ones_like(pair_rows(blank))))
    left = with_pair_rows(blank, outer(pi, pi))
    column, row, right, left = (share, -h, left, right) if adjoint else (-h, share, right, left)
    by_column, by_row = 1 / total(left * column), 1 / total(right * row)

    def drift(x: State) -> State:
        if adjoint:
            return jax.linear_transpose(lambda y: model.drift(0, y), x)(x)[0]
        return model.drift(0, x)

    def refine(unknown: tuple[State, Number]) -> tuple[tuple, Number]:
        old = unknown[0]
        q = rhs[0] + drift(old) + loss * old
        scalar = total(left * q) * by_column
        new = mix(q - scalar * column)
        new += (rhs[1] - total(row * new)) * by_row * right
        # The right-hand side sets the level of rounding where the solution is nearly zero.
        scale = 8 * lanes.tolerance(h) * lanes.largest(jnp.abs(new) + jnp.abs(rhs[0]))
        return (new, scalar), lanes.ratio(lanes.largest(jnp.abs(new - old)), scale)

    return converge(refine, jax.tree.map(jnp.zeros_like, rhs), wanted, _passes(len(pi)))


def _passes(n: int) -> int:
    """Give up at about the cost of the dense solver."""
    return 30 if n <= 16 else 400
