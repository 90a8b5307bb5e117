"""What a forecast follows from step to step. Arrays are batch-last."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxne.demography.balance import by_site
from jaxne.genetics.individuals.recurrence import Recurrence
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Matrix, Number, Vector, dot, ratio, total
from jaxne.numerics.linalg.primitives import stored


class Population(NamedTuple):
    """The numbers and the kinships, in the notation of `individuals/recurrence.py`."""

    sizes: Vector  # N
    between: Matrix  # D, the kinship of two different individuals
    within: Vector  # W, the inbreeding of one
    depth: Vector  # how many more generations of ancestors each stage has than the mean
    generations: Number  # that mean
    purged: Any = None  # with depression, each stage's share of the recessive lethals that is gone

    @classmethod
    def founded(cls, sizes: Vector, purges: bool) -> "Population":
        """Individuals that are unrelated, and not inbred."""
        zero, between = jnp.zeros_like(sizes), jnp.zeros((len(sizes), *sizes.shape), sizes.dtype)
        return cls(sizes, between, zero, zero, zero[0], zero if purges else None)

    def after(self, model: Recurrence, sizes: Vector, purged: Vector | None) -> "Population":
        """The population a step later, given the `purged` of each stage's sexual offspring.

        Immigrants are related to no one, are of the mean depth, and bring the whole load.
        """
        depth = lanes.matvec(model.ancestry, self.depth) + total(model.cloned + model.gamete, 1)
        depth = stored(depth)
        gain = stored(ratio(dot(sizes, depth), total(sizes)))
        if purged is not None:
            carried = lanes.matvec(model.survived + model.cloned, self.purged)
            purged = stored(carried + lanes.matvec(model.selfed + model.outcrossed, purged))
        between, within = model.next_kinships(self.between, self.within)
        return Population(sizes, between, within, depth - gain, self.generations + gain, purged)

    def measured(self) -> tuple[Number, Number]:
        """The share that is lost of the diversity of unrelated genes, and the mean inbreeding."""
        each = stored(ratio(1, total(self.sizes)))
        shares = stored(self.sizes * each)
        one_individual = dot(shares, (1 + self.within) / 2 - lanes.diagonal(self.between)) * each
        return one_individual + lanes.quadratic(shares, self.between), dot(shares, self.within)

    def at_sites(self, sites: int) -> tuple[Vector, Vector]:
        """`measured` for each site."""
        site = jnp.arange(len(self.sizes)) // (len(self.sizes) // sites)
        each = ratio(1, by_site(self.sizes, sites))[site]
        shares, local = stored(self.sizes * each), (site[:, None] == site)[..., None]
        one_individual = ((1 + self.within) / 2 - lanes.diagonal(self.between)) * each
        kin = one_individual + lanes.matvec(stored(jnp.where(local, self.between, 0)), shares)
        return by_site(shares * kin, sites), by_site(shares * self.within, sites)
