"""What it would take for a forecast to keep its diversity."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxne.demography.collections import Collection, CollectionResult, one_or_many
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.result import Columns, Result, result_class, setting
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.demography.status import Status
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.genetics.forecasts.hazards import Catastrophe, Variation
from jaxne.genetics.forecasts.inputs import over_populations
from jaxne.genetics.forecasts.result import Forecast
from jaxne.genetics.forecasts.run import forecast_of
from jaxne.genetics.forecasts.scenario import Scenario
from jaxne.numerics.arrays import namespace, on_host
from jaxne.numerics.batches.programs import direct_device
from jaxne.numerics.batches.progress import part, showing
from jaxne.numerics.linalg.lanes import ratio
from jaxne.numerics.options import check_option
from jaxne.studies.levers import giving, release_group, trial_of
from jaxne.studies.releases import in_words, usual_gap
from jaxne.studies.search import Found, least_enough

LEVERS = ("census", "ceiling", "immigrants")
#: For expected and then for drawn flows: the largest value tried, and how often the gap is halved.
_REACH = {False: (1e9, 24), True: (1e6, 9)}
#: What else can be found for joined sites.
LINKS = ("dispersal", "pollen")
#: The least to try. Where it is under 1, it stands for none.
_LEAST = {"census": 1, "ceiling": 1, "immigrants": 1e-3, "dispersal": 1e-6, "pollen": 1e-6}
AVERAGE_NOTE = (
    "This keeps the target on average, which is not in every run. To ask for 9 runs in 10, give "
    "{chance} 0.9."
)
Run = Callable[[Scenario], Forecast]


@result_class
class Requirement(Result):
    """The result of `requirement`. The status is `unreachable` where no value keeps the target.

    Attributes:
        value: the least starting census or ceiling; or the fewest immigrants, all stages together,
            of a step or of a release. A real number: round a census or a ceiling up.
        kept: the share of the starting diversity that it keeps.
        chance: the share of the runs in which it keeps the target. For expected flows, 1.
        release, every: for immigrants, a plan that keeps the target too: `(..., n)` whole
            individuals, and the steps between two releases. NaN if the immigrants are by step.
        release_chance: the `chance` of that plan.
    """

    value: Float[Array, "*batch"]
    kept: Float[Array, "*batch"]
    chance: Float[Array, "*batch"]
    release: Float[Array, "*batch n"] | None = dataclasses.field(
        default=None, metadata={"stage_axes": 1}
    )
    every: Float[Array, "*batch"] | None = None
    release_chance: Float[Array, "*batch"] | None = None
    of: str = setting()
    target: float = setting()
    steps: int = setting()
    replicates: int | None = setting()
    least_chance: float | None = setting()

    COLUMNS = ("value", "kept", "chance")

    def table(self, stages: np.ndarray) -> tuple[np.ndarray, Columns]:
        """For immigrants, the plan follows in words."""
        rows, columns = Result.table(self, stages)
        if self.release is not None:
            plans = zip(np.asarray(self.release), np.asarray(self.every), stages, strict=True)
            words = [in_words(*plan, None) if plan[1] > 0 else None for plan in plans]
            columns |= {
                "release": np.array(words, object),
                "release_chance": np.asarray(self.release_chance),
            }
        return rows, columns

    def caveats(self) -> list[str]:
        unsure = self.least_chance is None and np.any(np.asarray(self.chance) < 0.9)
        return [hint(AVERAGE_NOTE)] * bool(self.replicates and unsure)


def check_chance(name: str, value: Any) -> float:
    """A chance of success."""
    if not 0 < value <= 1:
        raise ValueError(f"{name} is a share of the runs from 0 to 1, such as 0.9, not {value!r}")
    return float(value)


@one_or_many
def requirement(
    life: LifeHistory | Collection | Metapopulation,
    of: str = "census",
    target: float = Conditions.target,
    steps: int = Conditions.steps,
    *,
    chance: float | None = None,
    sizes: Any = None,
    ceiling: Any = None,
    immigrants: Any = None,
    years: str | None = None,
    key: Array | None = None,
    replicates: int = Conditions.replicates,
    by: str | None = None,
    variation: Variation | str | None = None,
    catastrophes: Catastrophe | Sequence[Catastrophe] = (),
    independent_sites: bool = False,
    sample_sizes: Any = None,
    lethal_equivalents: Any = Conditions.lethal_equivalents,
    recessive_lethals: Any = Conditions.recessive_lethals,
    cut: str = Conditions.cut,
    release_every: Any = None,
    release_from: Any = None,
    release_until: Any = None,
) -> Requirement | CollectionResult:
    """The least census, ceiling or immigration with which `forecast` meets its `target`.

    With a key the answer is found to 1%, among values up to a million. Without, it is found to a
    millionth, up to a billion.

    Args:
        life: a life history, a batch of them, or a collection.
        of: "census" scales the starting population, up to any ceiling; "ceiling" replaces the
            ceiling; "immigrants" scales `immigrants`. Those are by default of all the stages that
            breed, as in a stable population; the whole `release` is then of the commonest.
            For a `Metapopulation` the target must be kept at every site, and "dispersal" or
            "pollen" is the share of each site to add to those links, spread evenly.
        chance: the share of the runs that must be alive with the target, such as 0.9. It needs a
            key. By default the mean of the runs must keep it, and one that dies out keeps none.

    The other arguments are those of `forecast`. A search for the census needs none to start from.
    """
    conditions = Conditions.among(locals())
    sites = life if isinstance(life, Metapopulation) else None
    check_option("of", of, LEVERS + LINKS if sites and len(sites.sites) > 1 else LEVERS)
    if chance is not None:
        chance = check_chance("chance", chance)
        conditions.require_key(hint("{chance} needs"))
    if of == "census" and isinstance(life, Collection):
        life = life.with_census(np.nan_to_num(life.census, nan=1))
    elif of == "census" and isinstance(life, LifeHistory) and life.census is None:
        life = life.replace(census=1)
    linked = sites if of in LINKS else None

    def search(scenario: Scenario, life: LifeHistory, index: Any) -> Requirement:
        # Every value gets the same draws, so that the outcome changes smoothly among them.
        batch, unnamed = scenario.batch(), life.holding(stages=None)
        index = np.arange(np.prod(batch, dtype=int)).reshape(batch) if index is None else index
        run = functools.partial(forecast_of, life=unnamed, conditions=conditions, index=index)
        found: Callable = functools.partial(_fields, run, of, conditions, chance)
        if key is None and direct_device(jax.tree.leaves((scenario, linked))) is None:
            found = _with_derivative(found, run, of, conditions)
        runs = None if key is None else conditions.replicates
        settings = {"of": of, "target": conditions.target, "steps": conditions.steps}
        settings |= {"replicates": runs, "least_chance": chance, "model": "individuals"}
        return Requirement.made_from(life, **found(scenario, linked), **settings)

    with showing(f"Finding the least {of}"):
        return over_populations(life, conditions, search)


def _fields(
    run: Run,
    of: str,
    conditions: Conditions,
    chance: float | None,
    scenario: Scenario,
    sites: Metapopulation | None,
) -> dict[str, Any]:
    xp = namespace(*jax.tree.leaves(scenario)) if direct_device([]) else jnp
    drawn, rates = conditions.key is not None, scenario.years.survival
    (most, halvings), ones = _REACH[drawn], xp.ones(scenario.batch(), rates.dtype)
    if sites is not None:  # no site can send out more than all, and an even mix is the most to gain
        most = xp.clip(1 - getattr(sites, of).sum(-2).max(-1), _LEAST[of], 1 - 1 / len(sites.sites))
        most = most.min(-1) if conditions.years else most

    def least(trial: Callable[[Any], Scenario], low: float, snap: Callable[[Any], Any]) -> Found:
        def tried(values: Any) -> dict[str, Any]:
            result = run(trial(values))
            seen = {x: xp.asarray(getattr(result, x)) for x in ("status", "caution_flags")}
            seen["kept"] = xp.asarray(_kept(result))
            seen["chance"] = xp.asarray(
                getattr(result, "site_chance", result.chance[..., None])
            ).min(-1)
            enough = (
                seen["kept"] >= conditions.target if chance is None else seen["chance"] >= chance
            )
            return seen | {"enough": enough}

        # Several values cost no more than one, unless each fills the lanes by itself.
        costly = xp is np and (drawn or rates.shape[-1] > 16)
        with part(0.5 if of == "immigrants" else 1):
            return least_enough(xp, tried, (low * ones, most * ones), halvings, snap, costly)

    def allowed(values: Any) -> Any:
        if _LEAST[of] < 1:
            return xp.where(values < _LEAST[of] * (1 + 1e-6), 0, values)
        return xp.minimum(values, scenario.given["ceiling"]) if of == "census" else values

    found, value, outcome, first = least(
        trial_of(of, conditions, scenario, sites), _LEAST[of], allowed
    )
    # Dying out, thinning out and overflowing are outcomes. Any other status is a fault.
    status, outcomes = (
        first["status"],
        [Status.OK, Status.EXTINCT, Status.SPARSE_STAGE, Status.CENSUS_TOO_LARGE],
    )
    fault = xp.where(xp.isin(status[-1], np.array(outcomes)), Status.UNREACHABLE, status[-1])
    fault = xp.where((status == Status.CENSUS_TOO_LARGE).any(0), Status.CENSUS_TOO_LARGE, fault)
    numbers = {"value": value, "kept": outcome["kept"], "chance": outcome["chance"]}
    fields = {name: xp.where(found, x, np.nan) for name, x in numbers.items()}
    if of == "immigrants":
        group, every = release_group(xp, scenario), scenario.given["release_every"] * ones
        if conditions.release_every is None:
            every = usual_gap(xp, value / group.sum(-1), conditions.steps).astype(rates.dtype)

        def released(count: Any) -> Any:
            return xp.ceil(count[..., None] * group * (1 - 1e-6))

        def trial(count: Any) -> Scenario:
            return giving(scenario, immigrants=released(count)[..., None, :], release_every=every)

        plan = least(trial, 0.5, lambda x: xp.floor(x) * (found & (value > 0)))
        known = found & plan.found & (scenario.given["immigrants"].shape[-2] == 1)
        fields["release"] = xp.where(known[..., None], released(plan.value), np.nan)
        fields["every"], fields["release_chance"] = (
            xp.where(known, x, np.nan) for x in (every, plan.outcome["chance"])
        )
    status = xp.where(found, Status.OK, fault).astype(np.int32)
    return jax.device_put(fields | {"status": status, "caution_flags": first["caution_flags"][0]})


def _kept(result: Any) -> Any:
    """The mean share kept, by the population or by its worst site. The dead keep none."""
    if hasattr(result, "least_site_kept"):
        return result.least_site_kept
    _, kept, extinct = on_host(result.kept, result.final_extinct)
    return kept * (1 - extinct)


def _with_derivative(search: Callable, run: Run, of: str, conditions: Conditions) -> Callable:
    """`search`, whose value moves with the scenario so that just as much diversity is kept."""
    differentiable = jax.custom_jvp(search)

    def kept(value: Array, *subject: Any) -> Array:
        return _kept(run(trial_of(of, conditions, *subject)(value)))

    def still(x: Array) -> Any:
        return (
            jnp.zeros_like(x)
            if jnp.issubdtype(x.dtype, jnp.floating)
            else np.zeros(x.shape, jax.dtypes.float0)
        )

    @differentiable.defjvp
    def slopes(primals: tuple, tangents: tuple) -> tuple:
        fields = differentiable(*primals)
        free = fields["value"] > _LEAST[of]  # at the lower end, more than the target is kept
        value = jnp.nan_to_num(fields["value"], nan=1)
        moved = jax.jvp(functools.partial(kept, value), primals, tangents)[1]
        gain = jax.jvp(lambda x: kept(x, *primals), (value,), (jnp.ones_like(value),))[1]
        moving = {"value": moved * jnp.where(free, ratio(-1, gain), 0), "kept": moved * ~free}
        return fields, jax.tree.map(still, fields) | moving

    return differentiable
