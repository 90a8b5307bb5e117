"""The singular Stein equation `x - b x bᵀ = q`, for a stochastic `b` and a symmetric `q`.

A solution exists when `πᵀ q π = 0`, π being the stationary vector of `b`, and is unique up to
a multiple of `11ᵀ`. In the adjoint equation `x - bᵀ x b = q`, 1 and π change places.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxne.numerics import lanes, pairs
from jaxne.numerics.lanes import Flag, Matrix, Vector, matvec, outer, transpose
from jaxne.numerics.resolvent import invert

#: Up to this size, inverting the packed operator once is cheaper than doubling for each `q`.
DIRECT = 4


class Stein(NamedTuple):
    """The equation for one `b`, ready for any number of right-hand sides."""

    #: The inverse of the grounded packed operator up to `DIRECT`, and `b - 1πᵀ` beyond it.
    factor: Matrix
    stationary: Vector

    def solve(self, q: Matrix, wanted: Flag, adjoint: bool = False) -> tuple[Matrix, Flag]:
        """One solution for each wanted row, and whether it was found. Not differentiable."""
        factor = transpose(self.factor) if adjoint else self.factor
        if len(q) <= DIRECT:
            return pairs.through_packed(lambda x: matvec(factor, x), q, adjoint), wanted
        return _by_doubling(factor, *self.null_vectors(adjoint), q, wanted)

    def null_vectors(self, adjoint: bool) -> tuple[Vector, Vector]:
        """The vectors whose squares span the operator's right and left null spaces."""
        ones = jnp.ones_like(self.stationary)
        return (self.stationary, ones) if adjoint else (ones, self.stationary)


def stein(b: Matrix, stationary: Vector) -> Stein:
    """Prepare the equation for `b`."""
    if len(b) > DIRECT:
        return Stein(b - stationary[None], stationary)
    # A leak from one recurrent pair makes the operator invertible, and pins that entry to 0.
    leak = pairs.pack(lanes.diagonal_matrix(lanes.peak(stationary).astype(b.dtype)))
    return Stein(invert(pairs.packed_sandwich(b), leak)[0], stationary)


def _by_doubling(
    deflated: Matrix, right: Vector, left: Vector, q: Matrix, wanted: Flag
) -> tuple[Matrix, Flag]:
    """Sum `Σ aᵏ q aᵏᵀ` over the deflated matrix, and a vector series for what deflation removed."""
    eps = lanes.epsilon(q)
    # Past this horizon the rounding of the powers would show in the sum.
    most = round(4 - math.log2(eps) / 2)

    def double(state: tuple) -> tuple:
        step, power, x, y, active = state
        x, y = x + lanes.sandwich(power, x), y + matvec(power, y)
        active &= lanes.total(power * power) > eps**0.75
        return step + 1, jnp.where(active, lanes.matmul(power, power), 0), x, y, active

    start = matvec(deflated, matvec(q, left))
    _, _, x, y, unfinished = lax.while_loop(
        lambda state: (state[0] < most) & state[-1].any(), double, (0, deflated, q, start, wanted)
    )
    return x + outer(y, right) + outer(right, y), wanted & ~unfinished
