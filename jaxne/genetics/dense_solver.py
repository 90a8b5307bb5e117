"""The dominant eigenpair of the recurrence however slowly the stages mix, by forming M.

The dominant eigenvalue of `(I - M)⁻¹` is 1/loss. The inverse is computed without cancellation,
and squaring it separates eigenvalues however close they are. The cost is of order n⁶.
"""

import jax.numpy as jnp

from jaxne.genetics.recurrence import Recurrence
from jaxne.numerics import lanes, pairs
from jaxne.numerics.lanes import Flag, Matrix, Number, Vector
from jaxne.numerics.perron import perron
from jaxne.numerics.resolvent import invert


def dense_eigenpair(model: Recurrence, fractions: Vector) -> tuple[Number, Matrix, Flag]:
    """The loss, Δ = H - 11ᵀ for an H whose whole-population value is 1, and whether found."""
    s, r, twice = model
    # For genes drawn without replacement, a row of M falls short of 1 by just the chance that
    # the two are copies of one gene, which has a formula of its own.
    replaced = pairs.pack(1 - lanes.diagonal_matrix(twice))
    copies = lanes.matmul(r * twice[None], lanes.transpose(s + r / 2))
    copies += lanes.transpose(copies) - lanes.diagonal_matrix(twice * lanes.matvec(r, twice))
    scaled = model.matrix() * lanes.outer(1 / replaced, replaced)
    inverse, exists = invert(scaled, pairs.pack(copies) / replaced)
    (root, right, _), simple = perron(inverse)
    h = pairs.unpack(right * replaced)
    return 1 / root, h / lanes.quadratic(fractions, h) - 1, exists & simple


def dense_linear_solve(
    model: Recurrence, loss: Number, h: Matrix, share: Matrix, rhs: tuple, adjoint: bool
) -> tuple[Matrix, Number]:
    """Solve `(X - M X - loss X - l H, Σ share ∘ X) = rhs` for `(X, l)`, or its adjoint."""
    weight = pairs.multiplicity(len(h), h.dtype)
    shifted = (1 - loss) * lanes.eye(len(weight)) - model.matrix()
    top = jnp.concatenate([shifted, -pairs.pack(h)[:, None]], 1)
    bottom = jnp.pad(weight * pairs.pack(share), [(0, 1), (0, 0)])
    system = jnp.concatenate([top, bottom[None]])
    # Each off-diagonal entry stands twice in the inner product that defines the adjoint.
    system, scale = (lanes.transpose(system), weight) if adjoint else (system, 1)
    packed = jnp.concatenate([scale * pairs.pack(rhs[0]), rhs[1][None]])
    solution = jnp.linalg.solve(jnp.moveaxis(system, -1, 0), packed.T[..., None])[..., 0].T
    return pairs.unpack(solution[:-1] / scale), solution[-1]
