"""Inbreeding depression, from the mean kinship of mates. Arrays are batch-last.

A sexual newborn with inbreeding F lives with chance `exp(-L F / 2)`. The rates as measured are
those of offspring that are not inbred, but for habitual selfing, which is in them already.
"""

import jax.numpy as jnp

from jaxne.genetics.forecasts.state import Population
from jaxne.genetics.individuals.parents import (
    mean_of,
    own_stage,
    with_mates,
)
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Number, Vector
from jaxne.numerics.linalg.primitives import stored


def depressed(
    now: Population, selfing: Vector, fathers: Vector, load: Number, lethal: Number
) -> tuple[Vector, Vector]:
    """By mother's stage: the share of her sexual offspring that live, and their `purged`.

    The share `lethal` of the `load` is of recessive lethals. What is gone of those passes down like
    a gene, and grows in newborns by F of what is left.
    """
    inherited = (1 + selfing) / 2 * now.purged + (1 - selfing) / 2 * mean_of(fathers, now.purged)
    exposed = 2 * (1 - selfing) / (2 - selfing)
    harm = stored(-load * (1 - lethal * inherited) * exposed / 2)
    # F is D with any other father, and (1 + W)/2 if a mother is by chance her own mate.
    alone, own, alike = (
        own_stage(fathers) / jnp.maximum(now.sizes, 1),
        (1 + now.within) / 2,
        lanes.diagonal(now.between),
    )
    live = 1 - with_mates(fathers, stored(1 - jnp.exp(harm[:, None] * now.between)))
    live += alone * (jnp.exp(harm * own) - jnp.exp(harm * alike))
    inbreeding = exposed * (with_mates(fathers, now.between) + alone * (own - alike))
    return stored(jnp.maximum(live, 0)), stored(inherited + (1 - inherited) * inbreeding)
