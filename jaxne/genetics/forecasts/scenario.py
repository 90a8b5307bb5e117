"""What a forecast is given, and where it starts. Arrays are batch-last."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxne.demography import cautions, checks
from jaxne.demography.balance import equilibrium
from jaxne.demography.breeding import Breeding
from jaxne.demography.cautions import Caution
from jaxne.demography.life_history import common_batch
from jaxne.demography.rows import LifeHistories
from jaxne.demography.status import Status, first_status
from jaxne.genetics.forecasts.conditions import about
from jaxne.genetics.individuals.parents import input_status, parents, too_even
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector, dot, every, ratio, total
from jaxne.numerics.linalg.perron import dominant


class Year(NamedTuple):
    """The rates of one step, or with a first axis more, of every year."""

    survival: Matrix
    fecundity: Matrix
    breeding: Breeding


class Scenario(NamedTuple):
    """A population, its years, and what is done for it."""

    years: Year
    year_count: Int[Array, " rows"]  # any later years are padding, and repeat the first
    census: Number
    counted: Vector | None
    sized: Flag  # whether to start from the given sizes, and not from the stable stages
    given: dict[str, Array]  # the conditions that are made of numbers, by name

    @property
    def sites(self) -> int:
        """How many are joined, once the arrays are batch-last; 0 for one population."""
        return len(self.given.get("reach", ()))

    def own_axes(self) -> "Scenario":
        """The number of axes that follow the batch, while the arrays are still batch-first."""
        given = {name: len(about(name).axes) for name in self.given}
        return Scenario._make([Year._make([3, 3, 2]), 0, 0, 1, 0, given])

    def batch(self) -> tuple[int, ...]:
        """The batch to which batch-first arrays broadcast."""
        shapes = {x: y.shape[: y.ndim - len(about(x).axes)] for x, y in self.given.items()}
        rates = self.years.survival.shape[:-3]
        return common_batch({"life": rates, "census": self.census.shape} | shapes)


class Start(NamedTuple):
    """A scenario's first step."""

    sizes: Vector
    ceiling: Number  # of all stages together; for joined sites, of each
    mean: Year
    stable: Vector
    status: Int[Array, " rows"]
    cautions: Int[Array, " rows"]


def begin(scenario: Scenario) -> Start:
    """Check the scenario, and find its first sizes. A year may be immortal or barren."""
    years, count = scenario.years, scenario.year_count
    weights = (jnp.arange(len(years.survival))[:, None] < count) / count
    weights = weights.astype(years.survival.dtype)
    mean = jax.tree.map(
        lambda x: total(x * weights.reshape(len(x), *[1] * (x.ndim - 2), -1), 0), years
    )
    if "reach" in scenario.given:  # joined sites come with their sizes, and need not mix
        stable = lax.stop_gradient(ratio(scenario.given["sizes"], total(scenario.given["sizes"])))
    else:
        stable = dominant(mean.survival + mean.fecundity).right
    counted = (
        jnp.ones_like(stable) if scenario.counted is None else lax.stop_gradient(scenario.counted)
    )
    at_census = ratio(scenario.census * stable, dot(counted, stable))
    sizes = jnp.where(scenario.sized, scenario.given["sizes"], at_census)
    ceiling = scenario.given["ceiling"]
    if "reach" in scenario.given:
        ceiling = scenario.given["site_ceiling"]
        limited = ceiling < jnp.inf
        ceiling = jnp.where(
            limited, jnp.where(limited, ceiling, 1) / scenario.given["site_counted"], ceiling
        )
    elif scenario.counted is not None:
        # Births can hold down only the whole, so the ceiling takes the stages of a constant size.
        state = equilibrium(LifeHistories(mean.survival, mean.fecundity, None), "fecundity")
        by_births = state.exists & ("cut_all" not in scenario.given)
        share = dot(counted, jnp.where(by_births, state.fractions, stable))
        limited = (ceiling < jnp.inf) & (share > 0)
        ceiling = jnp.where(limited, ratio(jnp.where(limited, ceiling, 1), share), ceiling)

    fixed = lax.stop_gradient((scenario, mean, stable, sizes))
    followed = Caution.DECLINING | (Caution.SEPARATE_POPULATIONS if scenario.sites else 0)
    flags = cautions.of_rates(mean.survival, mean.fecundity) & ~jnp.int32(followed)
    return Start(sizes, ceiling, mean, stable, _status(*fixed), flags)


def _status(scenario: Scenario, mean: Year, stable: Vector, sizes: Vector) -> Array:
    def of_year(year: Year) -> Array:
        t, f, breeding = year
        own = input_status(breeding)
        return first_status(
            (~checks.valid_rates(t, f), Status.INVALID_INPUT),
            (own != Status.OK, own),
            (checks.survives_past_one(t), Status.SURVIVAL_ABOVE_ONE),
            (
                too_even(parents(f, stable, breeding), breeding, stable > 0),
                Status.IMPOSSIBLE_VARIANCE,
            ),
        )

    by_year = jax.vmap(of_year)(scenario.years)
    worst = jnp.where(by_year == Status.OK, len(Status), by_year).min(0)
    sound = {False: scenario.sized | checks.valid_census(scenario.census), True: jnp.bool_(True)}
    unused = total(mean.survival + mean.fecundity, 0) == 0  # such a stage needs no sample size
    for name, values in scenario.given.items():
        holds = about(name).sound.holds(values)
        sound[about(name).strict] &= every(holds | unused if name == "sample_sizes" else holds)
    barren = dot(total(mean.fecundity, 0), stable) == 0
    return first_status(
        (~sound[False], Status.INVALID_INPUT),
        (~sound[True], Status.INVALID_CONDITION),
        (worst < len(Status), worst),
        (~scenario.sized & barren, Status.NO_REPRODUCTION),
        (~checks.valid_census(total(sizes)), Status.INVALID_INPUT),
        (
            parents(mean.fecundity, jnp.ones_like(sizes), mean.breeding).fatherless,
            Status.NO_FATHERS,
        ),
    )


def stopped(status: Array, *cases: tuple[Bool[Array, " rows"], Status]) -> Array:
    """The status, or for a run that is still going, that of the first case that applies."""
    return first_status((status != Status.OK, status), *cases)
