"""The long-run loss of gene diversity at equilibrium, in either model. Arrays are batch-last."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxne.demography.balance import equilibrium
from jaxne.demography.breeding import Breeding
from jaxne.demography.generation_time import chosen_time
from jaxne.demography.rows import LifeHistories
from jaxne.demography.status import Status, first_status
from jaxne.genetics import genes
from jaxne.genetics.individuals import long_run as individuals_long_run
from jaxne.genetics.individuals import recurrence as individuals
from jaxne.genetics.solvers import eigenpair
from jaxne.genetics.solvers.model import LargePopulation, Observed, Recurrence, State
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector
from jaxne.numerics.linalg.primitives import stored


def large_population(
    life: LifeHistories, balance: str, valid: Flag | bool = True
) -> LargePopulation:
    """The equilibrium, and its ancestry under the life history's model."""
    state = equilibrium(life, balance, valid)
    if life.breeding is None:
        return genes.large_population(state)
    return individuals_long_run.large_population(state, life.breeding, life.census)


def recurrence(
    t: Matrix, f: Matrix, fractions: Vector, size: Number, breeding: Breeding | None
) -> Recurrence:
    """One step at equilibrium, under the model that `breeding` chooses."""
    if breeding is None:
        return genes.recurrence(t, f, fractions, size)
    return individuals.recurrence(t, f, fractions, size, breeding)


def step_inputs(large: LargePopulation, size: Number | None) -> tuple[Any, ...]:
    """The arguments of `recurrence` for a whole population of `size`."""
    state = large.state
    return state.survival, state.fecundity, state.fractions, size, large.breeding


def decay_time(
    name: str, number: Number | None, large: LargePopulation, life: LifeHistories
) -> tuple[Number, Flag]:
    """`chosen_time`, in which the interval is the model's own."""
    number = large.interval if name == "interval" else number
    return chosen_time(name, number, large.state, life, large.state.exists)


class Decay(NamedTuple):
    """The eigenpair of `model`. Unless the status is OK, harmless constants stand in."""

    model: Recurrence
    fractions: Vector
    loss: Number
    deviation: State
    sound: Flag  # whether the status is OK, and the state is one that a population can have
    status: Int[Array, " rows"]

    def structure(self) -> Observed:
        """What samples would show in the long run, as shares of the whole's H, minus 1."""
        seen = self.model.observe(self.fractions, 1, self.deviation)
        if seen.individual is None:  # for the model of genes, the solvers use that scale already
            return seen
        scale = 1 / (1 + seen.whole)
        return jax.tree.map(lambda x: (x - seen.whole) * scale, seen)


def decay(
    large: LargePopulation, size: Number, wanted: Flag | None = None, in_balance: bool = True
) -> Decay:
    """The loss per step in a whole population of `size`, and the state that it leads to.

    By default the rows that are `wanted` are those with no bad status and no sparse stage.
    """
    wanted = (large.state.status == Status.OK) & ~large.sparse(size) if wanted is None else wanted
    inputs = step_inputs(large, size)
    fixed, stationary = lax.stop_gradient((inputs, large.stationary))
    pair = eigenpair.solve(recurrence(*fixed), fixed[2], stationary, wanted)
    possible = pair.found & (pair.loss > 0)
    if large.breeding is not None:
        possible &= lanes.dot(fixed[2], 1 + pair.deviation[-1]) > -64 * lanes.tolerance(size)
    status = first_status(
        (large.state.status != Status.OK, large.state.status),
        (~wanted, Status.SPARSE_STAGE),
        (~possible & (size < large.crowded), Status.IMPOSSIBLE_VARIANCE),
        (~possible & (size < large.whole_parents), Status.SPARSE_STAGE),
        (~pair.found, Status.NOT_CONVERGED),
        # Survival just above 1 is accepted, but in a very long-lived stage it can add diversity.
        (pair.loss <= 0, Status.SURVIVAL_ABOVE_ONE),
    )
    status = stored(status)
    found = status == Status.OK
    inputs = jax.tree.map(lambda x: lanes.gate(found, x), inputs)
    model, fractions = recurrence(*inputs), inputs[2]
    loss, deviation = eigenpair.implicit_eigenpair(pair, model, fractions, in_balance)
    loss, deviation = jnp.where(found, loss, 0.5), jnp.where(found, deviation, 0)
    return Decay(model, fractions, loss, deviation, found & possible, status)
