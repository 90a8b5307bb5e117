"""The census at which a population reaches a target effective size."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxne.demography.balance import BALANCES
from jaxne.demography.collections import Collection, Group, by_group, per_member
from jaxne.demography.generation_time import time_option
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.rows import LifeHistories, map_life
from jaxne.demography.status import Status
from jaxne.genetics.decay import decay, decay_time, large_population, step_inputs
from jaxne.genetics.solvers.model import LargePopulation
from jaxne.numerics.arrays import as_real
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Number
from jaxne.numerics.linalg.primitives import implicit
from jaxne.numerics.options import check_option

_MOST_STEPS = 100


def minimum_census(
    life: LifeHistory | Collection,
    target_ne: Any = 500,
    balance: str = "fecundity",
    generation_time: Any = None,
) -> Float[Array, "*batch"] | np.ndarray:
    """The smallest census at which `analyze` gives an N_e of at least `target_ne`.

    This inverts the exact model, whereas `target_ne / ne_ratio_limit` is only the approximation for
    a large population. The answer is never so small that a stage is sparse.

    Args:
        life: a `LifeHistory`, which may be a batch, or a `Collection`. Its own census plays no
            part, but the answer counts the same stages as that census would.
        target_ne: the N_e to reach: one number, or an array that broadcasts with the batch.
        balance: "fecundity" or "all", as in `analyze`.
        generation_time: a name or numbers, as in `analyze`. For thresholds such as 50 and 500, use
            "interval".

    Returns:
        An array of the batch shape, or `(members,)` for a collection. The census is a real number,
        so that it can be differentiated: round it up for whole individuals. It is NaN where the
        target is not a positive number, and where the life history has no N_e at any census, in
        which case `analyze` gives the status.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> print(f"{jaxne.minimum_census(life, 50, generation_time='interval'):.0f}")
        98
    """
    check_option("balance", balance, BALANCES)
    if isinstance(life, Collection):
        target = per_member(target_ne, "target_ne", life)
        time = per_member(generation_time, "generation_time", life)

        def of_block(block: Group) -> Any:
            return minimum_census(block.life, target(block), balance, time(block))

        return life.in_order(by_group(life, of_block))
    require_life_history(life)
    targets = as_real(target_ne, "target_ne", life.survival.dtype)
    name, number = time_option(generation_time, life)
    kernel = functools.partial(_census_rows, balance=balance, time=name)
    others = {"target_ne": (targets, 0), "generation_time": (number, 0)}
    return map_life(kernel, life.holding(census=None), others)


def _census_rows(
    life: LifeHistories, target: Number, number: Number | None, *, balance: str, time: str
) -> Number:
    large = large_population(life, balance, (target > 0) & (target < jnp.inf))
    generation, timed = decay_time(time, number, large, life)
    wanted = (large.state.status == Status.OK) & timed
    # Every N_e exceeds one half, so a lower target is met by any census.
    per_generation = 0.5 / jnp.maximum(lanes.gate(wanted, target), 0.5001)
    loss = -jnp.expm1(jnp.log1p(-per_generation) / generation)
    size, found = _search(*lax.stop_gradient((large, loss)), wanted)
    size = jnp.where(size > large.least, _implicit_size(size, (large, loss)), large.least)
    return lanes.given(found, size * large.state.counted)


def _search(large: LargePopulation, loss: Number, wanted: Flag) -> tuple[Number, Flag]:
    """Secant steps on 1/loss, which is nearly linear in the size, kept within a bracket."""
    least, scale = large.least, large.limit / loss
    tolerance = 4 * lanes.tolerance(loss)

    def refine(search: tuple) -> tuple:
        count, last, last_surplus, census, low, high, miss = search
        reached = decay(large, jnp.where(miss > 1, census, 0))
        # Aiming just past the target makes sure that the answer meets it despite rounding.
        surplus = loss / reached.loss - 1 - 2 * tolerance
        low, high = jnp.where(surplus < 0, census, low), jnp.where(surplus < 0, high, census)
        guess = census - surplus * (census - last) / (surplus - last_surplus)
        fallback = jnp.minimum((low + high) / 2, 2 * census)
        guess = jnp.maximum(jnp.where((guess > low) & (guess < high), guess, fallback), least)
        error = jnp.minimum(jnp.abs(surplus), 4 * (high - low) / census) / tolerance
        error = jnp.where((census <= least) & (surplus >= 0), 0, error)
        miss = jnp.where(miss > 1, lanes.given(reached.status == Status.OK, error), miss)
        return count + 1, census, surplus, jnp.where(miss > 1, guess, census), low, high, miss

    zero = jnp.zeros_like(loss)
    first, unknown = jnp.maximum(scale, least), lanes.given(wanted, zero + jnp.inf)
    _, _, _, census, _, _, miss = lax.while_loop(
        lambda search: (search[0] < _MOST_STEPS) & (search[-1] > 1).any(),
        refine,
        (0, zero, zero - 1, first, zero, zero + jnp.inf, unknown),
    )
    return census, miss <= 1


@implicit
def _implicit_size(size: Number, inputs: tuple, tangents: tuple) -> Number:
    """Differentiate the size that was found, with respect to the rates and the target loss."""
    _, pull_back = jax.vjp(lambda large, size: decay(large, size).loss, inputs[0], size)
    by_rates, by_size = pull_back(jnp.ones_like(size))
    sensitivity, change = (jax.tree.leaves(step_inputs(x, None)) for x in (by_rates, tangents[0]))
    moved = sum(lanes.total(a * b) for a, b in zip(sensitivity, change, strict=True))
    return lanes.ratio(tangents[1] - moved, by_size)
