"""What either model knows of a population at equilibrium before its census matters."""

from typing import NamedTuple

from jaxne.demography.balance import Equilibrium
from jaxne.demography.breeding import Breeding
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Number, Vector


class LargePopulation(NamedTuple):
    """Where genes come from in the long run, batch-last. N counts every stage."""

    state: Equilibrium  # with the model's own statuses and cautions
    breeding: Breeding | None
    stationary: Vector  # π, each stage's share of the distant ancestors
    interval: Number  # the mean age of parents
    limit: Number  # of N × loss, as N grows
    least: Number  # the N below which a stage is sparse
    breeders: Number  # N_b / N
    adults: Number  # the share of N in stages that breed
    # Below these two N, the chance that two offspring share a parent can pass 1 in the recurrence.
    whole_parents: Number | float = 0  # the N at which every stage that breeds holds an individual
    crowded: Number | float = 0  # that at which none has fewer offspring in all than its variance

    @property
    def sparse_below(self) -> Number:
        """`least`, less a margin for the rounding of a stage that holds exactly one."""
        return self.least * (1 - 64 * lanes.epsilon(self.least))

    def sparse(self, individuals: Number) -> Flag:
        """Whether a population of this size has a stage too small for the model."""
        return individuals < self.sparse_below
