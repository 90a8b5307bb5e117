"""The dominant eigenpair of the recurrence, for stages that mix faster than diversity is lost.

Write `H = 11ᵀ + Δ`, with π the stationary vector of B. Each pass takes the loss from

    loss = -πᵀ C(h) π / πᵀ H π

which is exact and has no `1 - 0.99999` in it, and then solves `Δ - B Δ Bᵀ = C(h) + loss H`.
The error shrinks each pass by about the ratio of the loss to the rate of mixing.
"""

import jax.numpy as jnp

from jaxne.genetics.recurrence import Recurrence
from jaxne.numerics import lanes
from jaxne.numerics.fixed_point import iterate
from jaxne.numerics.lanes import Flag, Matrix, Number, Vector
from jaxne.numerics.stein import Stein


def fast_eigenpair(
    model: Recurrence, mixing: Stein, wanted: Flag, passes: int
) -> tuple[Number, Matrix, Flag]:
    """The loss, Δ up to the scale of H, and whether they are the converged dominant pair."""
    pi = mixing.stationary
    tolerance = lanes.epsilon(pi) ** (2 / 3)
    # C is linear, so -πᵀ C(h) π is a fixed weighted sum of h.
    weights: Vector = -model.drift_adjoint(lanes.outer(pi, pi))

    def refine(pair: tuple[Number, Matrix], active: Flag) -> tuple[tuple, Number]:
        old = pair[1]
        h = 1 + lanes.diagonal(old)
        loss = lanes.total(weights * h)
        new, solved = mixing.solve(model.drift(h) + loss * (1 + old), active)
        new -= lanes.quadratic(pi, new)
        return (loss, new), lanes.given(solved, lanes.largest(jnp.abs(new - old)) / tolerance)

    start = jnp.zeros_like(pi[0]), jnp.zeros_like(model.survived)
    (loss, deviation), converged = iterate(refine, start, wanted, passes)
    # Only the dominant eigenvector is positive.
    return loss, deviation, converged & (lanes.largest(-deviation) < 1)
