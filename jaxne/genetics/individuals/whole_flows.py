"""What changes in a step when its flows are whole numbers. The letters are `recurrence.py`'s.

The recurrence draws two members of a stage from its flows with replacement, and so sometimes draws
one member twice. With g the matrix for which `G = R g`, that pairing has the mean kinship

    twice = S diag(D) + K (diag(D) + (1 + κᶜ) e) + R (diag(g D gᵀ) + g² (1 + κ) e)

(g² is by entry), and taking it out leaves `D'[i, i] ← (N'ᵢ D'[i, i] - twiceᵢ) / (N'ᵢ - 1)`.
"""

import jax.numpy as jnp

from jaxne.genetics.individuals.fathers import (
    among_mates,
    mean_of,
    own_stage,
    with_mates,
)
from jaxne.genetics.individuals.recurrence import Recurrence
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Matrix, Vector, matvec, ratio
from jaxne.numerics.linalg.storing import stored


def without_replacement(
    model: Recurrence,
    between: Matrix,
    within: Vector,
    selfing: Vector,
    following: Matrix,
    sizes: Vector,
) -> Matrix:
    """D' for whole flows, from D and W, and the D' and N' that `model` gave."""
    alike, e, p = lanes.diagonal(between), stored(model.gain(between, within)), model.fathers
    # A newborn's gene is from its mother's stage with chance `mother`, and else from any father's.
    mother, father, mates = (1 + selfing) / 2, (1 - selfing) / 2, stored(with_mates(p, between))
    shared = (1 + model.luck) * e
    siblings = mother**2 * (alike + shared) + 2 * mother * father * (mates + own_stage(p) * shared)
    siblings = stored(siblings + father**2 * (among_mates(p, between) + mean_of(p**2, shared)))
    twice = (
        matvec(model.survived, alike) + matvec(model.cloned, alike + e) + matvec(model.clumped, e)
    )
    twice += matvec(model.selfed + model.outcrossed, siblings)
    drawn = lanes.diagonal(following)
    exact = stored(drawn + ratio(drawn - twice, jnp.maximum(sizes - 1, 0)))
    return jnp.where(lanes.eye(len(p)), exact[None], following)
