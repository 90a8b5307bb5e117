"""What a forecast follows from step to step. Arrays are batch-last."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxne.genetics.individuals.recurrence import Recurrence
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Matrix, Number, Vector, dot, ratio, total
from jaxne.numerics.linalg.storing import stored


class Population(NamedTuple):
    """The numbers and the kinships, in the notation of `individuals/recurrence.py`."""

    sizes: Vector  # N
    between: Matrix  # D, the kinship of two different individuals
    within: Vector  # W, the inbreeding of one
    depth: Vector  # how many more generations of ancestors each stage has than the mean
    generations: Number  # that mean

    @classmethod
    def founded(cls, sizes: Vector) -> "Population":
        """Individuals that are unrelated, and not inbred."""
        zero = jnp.zeros_like(sizes)
        return cls(sizes, jnp.zeros((len(sizes), *sizes.shape), sizes.dtype), zero, zero, zero[0])

    def after(self, model: Recurrence, sizes: Vector) -> "Population":
        """The population a step later. Immigrants are related to no one, and of the mean depth."""
        depth = lanes.matvec(model.ancestry, self.depth) + total(model.cloned + model.gamete, 1)
        depth = stored(depth)
        gain = stored(ratio(dot(sizes, depth), total(sizes)))
        kinships = model.next_kinships(self.between, self.within)
        return Population(sizes, *kinships, depth - gain, self.generations + gain)

    def measured(self) -> tuple[Number, Number]:
        """The share that is lost of the diversity of unrelated genes, and the mean inbreeding."""
        each = stored(ratio(1, total(self.sizes)))
        shares = stored(self.sizes * each)
        one_individual = dot(shares, (1 + self.within) / 2 - lanes.diagonal(self.between)) * each
        return one_individual + lanes.quadratic(shares, self.between), dot(shares, self.within)
