"""What a model gives the solvers. Arrays are batch-last.

A state holds chances that two genes are not identical by descent. Its first n rows are H, by pair
of stages. A model of individuals adds one row, U, for the two genes within an individual.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxne.demography.balance import Equilibrium
from jaxne.demography.breeding import Breeding
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.iteration import Stein
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector

State = Float[Array, "n_or_one_more n rows"]


class Packed(NamedTuple):
    """One step as a matrix on `pairs.pack` of a state, for two genes drawn without replacement.

    In that form a row falls short of 1 by the probability that the genes are copies of one.
    """

    matrix: Matrix
    leak: Vector
    twice: Vector | float  # the state is 1 - twice times the probability without replacement


class Observed(NamedTuple):
    """What a sample of genes shows, each less the level of the state that it came from."""

    whole: Number  # the whole population's H
    pairs: Matrix  # H by pair of stages, allowing for one individual drawn twice
    individual: Number | None = None  # the heterozygosity of an individual, if there are any
    sites: Vector | None = None  # in a metapopulation, each site's H


class Recurrence(Protocol):
    """One step of a state `level + deviation`. It is linear, and mixes H as `B H Bᵀ`."""

    @property
    def ancestry(self) -> Matrix:
        """B: where a gene in each stage was one step earlier. Its rows sum to 1."""

    @property
    def slow_to_mix(self) -> bool:
        """Whether it is of sites, which may mix more slowly than they lose diversity."""

    def founders(self, h: Matrix, fractions: Vector) -> State:
        """The state of a population whose genes, by pair of stages, differ with probability h."""

    def blank(self) -> State:
        """A state of zeros."""

    def drift(self, level: Number | float, deviation: State) -> State:
        """The part of a step that mixing leaves out: in H, the terms of order 1/N."""

    def step(self, level: Number | float, deviation: State) -> State:
        """The next state less `level`. It is small when the deviation is."""

    def change(self, level: Number | float, deviation: State) -> State:
        """`step` less the deviation. If it is `slow_to_mix`, no digit of that may be lost."""

    def settler(self) -> Callable[[State], State]:
        """The linear map from H and a steady input to U, to H and the U at which mixing ends."""

    def packed(self) -> Packed:
        """The step as a dense matrix."""

    def observe(self, fractions: Vector, level: Number | float, deviation: State) -> Observed:
        """The diversity that the state amounts to."""


def mixing_solver(model: Recurrence, mixing: Stein, adjoint: bool = False) -> Callable[..., State]:
    """The map from a steady input to the state at which mixing alone ends, or its adjoint."""
    settle = model.settler()

    def solve(q: State) -> State:
        q = symmetric(jax.linear_transpose(settle, q)(q)[0]) if adjoint else q
        x = with_pair_rows(q, mixing.solve(pair_rows(q), adjoint))
        return x if adjoint else settle(x)

    return solve


def pair_rows(state: State) -> Matrix:
    """The rows of H."""
    return state[: state.shape[1]]


def with_pair_rows(state: State, h: Matrix) -> State:
    """The state with another H."""
    return jnp.concatenate([h, state[len(h) :]]) if len(state) > len(h) else h


def symmetric(state: State) -> State:
    """The state with the mean of H and its transpose."""
    return with_pair_rows(state, (pair_rows(state) + pair_rows(state).swapaxes(0, 1)) / 2)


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
    # Below these two N, the recurrence's probability that two offspring share a parent can pass 1.
    whole_parents: Number | float = 0  # the N at which every stage that breeds holds an individual
    crowded: Number | float = 0  # that at which none has fewer offspring in all than its variance

    @property
    def sparse_below(self) -> Number:
        """`least`, less a margin for the rounding of a stage that holds exactly one."""
        return self.least * (1 - 64 * lanes.epsilon(self.least))

    def sparse(self, individuals: Number) -> Flag:
        """Whether a population of this size has a stage too small for the model."""
        return individuals < self.sparse_below
