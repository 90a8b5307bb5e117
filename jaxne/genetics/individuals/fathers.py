"""The fathers of a step's outcrossed offspring. Arrays are batch-last.

One population has one pool of them, the vector p. With sites they are a matrix P, in which a mother
in j has mates in m with chance `P[j, m]`. These functions take either, and p acts as a P whose rows
are all the same.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxne.demography.breeding import Breeding
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Matrix, Vector, dot, matmul, matvec, total
from jaxne.numerics.linalg.storing import stored

Fathers = Array


@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True, eq=False)
class SiteBreeding(Breeding):
    """With `reach[a, b]`, the weight that a father at site b has with a mother at site a."""

    reach: Any = None


def with_reach(breeding: Breeding, reach: Array | None) -> Breeding:
    """The breeding of joined sites, or as it is if there is no `reach`."""
    return breeding if reach is None else SiteBreeding(**vars(breeding) | {"reach": reach})


def weights(breeding: Breeding, siring: Vector) -> Array:
    """Each stage's weight as a father: with every mother, or with those of each stage."""
    if not isinstance(breeding, SiteBreeding):
        return siring
    stages = len(siring) // len(breeding.reach)
    return jnp.repeat(jnp.repeat(breeding.reach, stages, 0), stages, 1) * siring


def mean_of(fathers: Fathers, x: Vector) -> Array:
    """`P x`: the mean of x over each mother's mates."""
    return dot(fathers, x) if fathers.ndim == 2 else matvec(fathers, x)


def with_mates(fathers: Fathers, pairs: Matrix) -> Vector:
    """`Σₘ P[j, m] pairs[j, m]`: the mean for each mother and her mates."""
    return matvec(pairs, fathers) if fathers.ndim == 2 else total(fathers * pairs, 1)


def among_mates(fathers: Fathers, pairs: Matrix) -> Array:
    """`diag(P pairs Pᵀ)`: the mean for two mates of each mother."""
    if fathers.ndim == 2:
        return lanes.quadratic(fathers, pairs)
    return total(matmul(fathers, pairs) * fathers, 1)


def own_stage(fathers: Fathers) -> Vector:
    """`P[j, j]`."""
    return fathers if fathers.ndim == 2 else lanes.diagonal(fathers)


def by_father(by_mother: Matrix, fathers: Fathers) -> Matrix:
    """`by_mother P`: offspring by their mother's stage, turned into those by their father's."""
    if fathers.ndim == 2:
        return lanes.outer(stored(total(by_mother, 1)), stored(fathers))
    return matmul(by_mother, fathers)
