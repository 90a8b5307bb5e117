"""Who has the offspring of one step, and how unevenly. Arrays are batch-last.

One population has one pool of fathers, the vector p. With sites they are a matrix P, in which a
mother in j has mates in m with probability `P[j, m]`. These functions take either, and p acts as a
P whose rows are all the same.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxne.demography.breeding import Breeding
from jaxne.demography.status import Status, first_status
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import (
    Flag,
    Matrix,
    Vector,
    dot,
    every,
    matmul,
    matvec,
    ratio,
    total,
)
from jaxne.numerics.linalg.primitives import stored

Fathers = Array


@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True, eq=False)
class SiteBreeding(Breeding):
    """With `reach[a, b]`, the weight that a father at site b has with a mother at site a."""

    reach: Any = None


def with_reach(breeding: Breeding, reach: Array | None) -> Breeding:
    """The breeding of a metapopulation, or as it is if there is no `reach`."""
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


def own_stage(fathers: Fathers) -> Vector:
    """`P[j, j]`."""
    return fathers if fathers.ndim == 2 else lanes.diagonal(fathers)


def by_father(by_mother: Matrix, fathers: Fathers) -> Matrix:
    """`by_mother P`: offspring by their mother's stage, turned into those by their father's."""
    if fathers.ndim == 2:
        return lanes.outer(stored(total(by_mother, 1)), stored(fathers))
    return matmul(by_mother, fathers)


class Parents(NamedTuple):
    """By the parent's stage."""

    fathers: Array  # p, the stage's share of the outcrossed offspring; with sites, P
    gametes: Vector  # the mean of an individual's successful gametes
    clones: Vector  # the mean of its clones
    overdispersion: Vector  # κ, the squared coefficient of variation of its expected gametes
    fatherless: Flag  # whether there are offspring that need a father, and there is none


def parents(f: Matrix, sizes: Vector, breeding: Breeding) -> Parents:
    """The parents of one step. Only the ratios among the sizes matter."""
    births, selfing = total(f, 0), breeding.selfing
    mothered = births * (1 - breeding.clonal_fraction)
    siring = mothered if breeding.siring is None else breeding.siring
    weight, outcrossed = weights(breeding, siring), mothered * (1 - selfing)
    sires = mean_of(weight, sizes)
    if weight.ndim == 2:
        success, outcrossed = ratio(weight, sires), dot(outcrossed, sizes)
        sired, fatherless = success * outcrossed, (sires == 0) & (outcrossed > 0)
    else:
        success, outcrossed = stored(ratio(weight, sires[:, None])), outcrossed * sizes
        sired = lanes.vecmat(outcrossed, success)
        fatherless = ~every((sires > 0) | (outcrossed == 0))
    gametes = stored(mothered * (1 + selfing) + sired)
    overdispersion = ratio(breeding.sexual_variance - 1, gametes)
    return Parents(
        success * sizes, gametes, births * breeding.clonal_fraction, overdispersion, fatherless
    )


def input_status(breeding: Breeding) -> Int[Array, " rows"]:
    """What is wrong with the values themselves, whatever the rates."""

    def within(x: Vector, most: float) -> Flag:
        return every((x >= 0) & (x <= most))

    b, finite = breeding, float(jnp.finfo(breeding.selfing.dtype).max)
    return first_status(
        (b.siring is not None and ~within(b.siring, finite), Status.INVALID_INPUT),
        (~(within(b.selfing, 1) & within(b.clonal_fraction, 1)), Status.INVALID_SHARE),
        (
            ~(within(b.sexual_variance, finite) & within(b.clonal_variance, finite)),
            Status.IMPOSSIBLE_VARIANCE,
        ),
    )


def too_even(found: Parents, breeding: Breeding, present: Array) -> Flag:
    """Whether some stage's variance is less than whole numbers of offspring can have.

    The least is `x (1 - x)`, x being the fractional part of the mean.
    """

    def below(mean: Vector, variance_ratio: Vector) -> Array:
        part = mean - jnp.floor(mean)
        return part * (1 - part) > mean * (variance_ratio + 4 * lanes.tolerance(mean))

    sexual = below(found.gametes, breeding.sexual_variance)
    return ~every(~(present & (sexual | below(found.clones, breeding.clonal_variance))))
