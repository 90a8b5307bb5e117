"""Who has the offspring of one step, and how unevenly. Arrays are batch-last."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxne.demography.breeding import Breeding
from jaxne.demography.status import Status, first_status
from jaxne.genetics.individuals.fathers import (
    mean_of,
    weights,
)
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Matrix, Vector, dot, every, ratio, total
from jaxne.numerics.linalg.storing import stored


class Parents(NamedTuple):
    """By the parent's stage."""

    fathers: Array  # p, the stage's share of the outcrossed offspring; with sites, P
    gametes: Vector  # the mean of an individual's successful gametes
    clones: Vector  # the mean of its clones
    luck: Vector  # κ, the squared coefficient of variation of its expected gametes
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
        sired, fatherless = (
            lanes.vecmat(outcrossed, success),
            ~every((sires > 0) | (outcrossed == 0)),
        )
    gametes = stored(mothered * (1 + selfing) + sired)
    luck = ratio(breeding.sexual_variance - 1, gametes)
    return Parents(success * sizes, gametes, births * breeding.clonal_fraction, luck, fatherless)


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
