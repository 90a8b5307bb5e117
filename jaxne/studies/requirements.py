"""What it would take for a forecast to keep its diversity."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxne.demography.collections import Collection, CollectionResult, one_or_many
from jaxne.demography.description import describe
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.result import Result, result_class, setting
from jaxne.demography.status import Status
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.genetics.forecasts.inputs import over_populations
from jaxne.genetics.forecasts.result import Forecast
from jaxne.genetics.forecasts.run import forecast_of
from jaxne.genetics.forecasts.scenario import Scenario
from jaxne.numerics.arrays import namespace, on_host
from jaxne.numerics.batches.programs import direct_device
from jaxne.numerics.batches.progress import part, showing
from jaxne.numerics.linalg.lanes import ratio
from jaxne.numerics.options import check_option

LEVERS = ("census", "ceiling", "immigrants")
#: The search first tries this many values, evenly spaced in their logarithm.
_POINTS = 8
#: For expected and then for drawn flows: the largest value tried, and how often the gap is halved.
_REACH = {False: (1e9, 24), True: (1e6, 9)}
_LEAST = {"census": 1, "ceiling": 1, "immigrants": 1e-3}


@result_class
class Requirement(Result):
    """The result of `requirement`. The status is `unreachable` where no value keeps the target.

    Attributes:
        value: the least starting census or ceiling, or the fewest immigrants a step, all stages
            together. A real number: round a census or a ceiling up.
        kept: the share of the starting diversity that it keeps.
    """

    value: Float[Array, "*batch"]
    kept: Float[Array, "*batch"]
    of: str = setting()
    target: float = setting()
    steps: int = setting()
    replicates: int | None = setting()

    COLUMNS = ("value", "kept")


@one_or_many
def requirement(
    life: LifeHistory | Collection,
    of: str = "census",
    target: float = Conditions.target,
    steps: int = Conditions.steps,
    *,
    sizes: Any = None,
    ceiling: Any = None,
    immigrants: Any = None,
    years: str | None = None,
    key: Array | None = None,
    replicates: int = Conditions.replicates,
    by: str | None = None,
) -> Requirement | CollectionResult:
    """The least census, ceiling or immigration with which `forecast` meets its `target`.

    With a key, a replicate that dies out counts as keeping none, and the answer is found to 1%,
    among values up to a million. Without, it is found to a millionth, up to a billion.

    Args:
        life: a life history, a batch of them, or a collection.
        of: "census" scales the starting population; "ceiling" replaces the ceiling; "immigrants"
            scales `immigrants`, which by default are of the stages that breed, as in a stable
            population.

    The other arguments are those of `forecast`. A search for the census needs none to start from.
    """
    conditions = Conditions.among(locals())
    check_option("of", of, LEVERS)
    if of == "census" and isinstance(life, Collection):
        life = life.with_census(np.nan_to_num(life.census, nan=1))
    elif of == "census" and isinstance(life, LifeHistory) and life.census is None:
        life = life.replace(census=1)

    def search(scenario: Scenario, life: LifeHistory, index: Any) -> Requirement:
        # Every value gets the same draws, so that the outcome changes smoothly among them.
        batch = scenario.batch()
        index = np.arange(np.prod(batch, dtype=int)).reshape(batch) if index is None else index
        run = functools.partial(
            forecast_of, life=life.holding(stages=None), conditions=conditions, index=index
        )
        found: Callable = functools.partial(_search, run, of, conditions)
        if key is None and direct_device(jax.tree.leaves(scenario)) is None:
            found = _with_derivative(found, run, of)
        fields = found(scenario)
        settings = {"of": of, "target": conditions.target, "steps": conditions.steps}
        runs = None if key is None else conditions.replicates
        return Requirement.made_from(
            life, **fields, **settings, replicates=runs, model="individuals"
        )

    with showing(f"Finding the least {of}"):
        return over_populations(life, conditions, search)


def _with_derivative(search: Callable, run: Callable[[Scenario], Forecast], of: str) -> Callable:
    """`search`, whose value moves with the scenario so that just as much diversity is kept."""
    differentiable = jax.custom_jvp(search)

    def kept(scenario: Scenario, value: Array) -> Array:
        return run(_trial(scenario, of)(value)).kept

    @differentiable.defjvp
    def slopes(primals: tuple, tangents: tuple) -> tuple:
        (scenario,), fields = primals, differentiable(*primals)
        free = fields["value"] > _LEAST[of]  # at the lower end, more than the target is kept
        value = jnp.nan_to_num(fields["value"], nan=1)
        moved = jax.jvp(lambda x: kept(x, value), primals, tangents)[1]
        gain = jax.jvp(lambda x: kept(scenario, x), (value,), (jnp.ones_like(value),))[1]
        return fields, dict.fromkeys(fields, np.zeros(value.shape, jax.dtypes.float0)) | {
            "value": moved * jnp.where(free, ratio(-1, gain), 0),
            "kept": moved * ~free,
        }

    return differentiable


def _search(
    run: Callable[[Scenario], Forecast], of: str, conditions: Conditions, scenario: Scenario
) -> dict[str, Any]:
    """Narrow down on the first value that is enough, since more is not always better."""
    batch, dtype = scenario.batch(), scenario.years.survival.dtype
    trial, (most, halvings) = _trial(scenario, of), _REACH[conditions.key is not None]
    xp = namespace(*jax.tree.leaves(scenario)) if direct_device([]) else jnp
    # Several values cost no more than one, unless each fills the lanes by itself.
    costly = xp is np and (conditions.key is not None or scenario.years.survival.shape[-1] > 16)
    points, rounds = (2, halvings) if costly else (_POINTS, halvings // 3)

    def tried(values: Any) -> tuple[Any, ...]:
        with part(len(values) / (_POINTS + rounds * (points - 1))):
            result = run(trial(values))
        kept = xp.asarray(result.kept) * (1 - xp.asarray(result.final_extinct))
        return kept, xp.asarray(result.status), xp.asarray(result.caution_flags)

    def spaced(low: Any, high: Any, count: int) -> Any:
        places = np.arange(count + 1, dtype=dtype).reshape(-1, *[1] * len(batch))
        return low + (high - low) * (places / count)

    def at(x: Any, place: Any) -> Any:
        return xp.take_along_axis(x, xp.maximum(place, 0)[None], 0)[0]

    low, high = (xp.full(batch, np.log(x), dtype) for x in (_LEAST[of], most))
    logs = spaced(low, high, _POINTS - 1)
    values = xp.concatenate([xp.exp(logs[:1]) * (of != "immigrants"), xp.exp(logs[1:])])
    lots = []
    for lot in xp.split(values, _POINTS if costly else 1):
        lots.append(tried(lot))
        if costly and (np.concatenate([x[0] for x in lots]) >= conditions.target).any(0).all():
            break
    kept, status, flags = map(xp.concatenate, zip(*lots, strict=True))
    found, first = (kept >= conditions.target).any(0), (kept >= conditions.target).argmax(0)
    least, at_least, inside = values[0], kept[0], first > 0
    for _ in range(0 if costly and not inside.any() else rounds):
        # The lower end is known to be too little, and the upper to be enough.
        logs, reached = spaced(at(logs, first - 1), at(logs, first), points), at(kept, first)[None]
        kept = xp.concatenate([0 * reached, tried(xp.exp(logs[1:-1]))[0], reached])
        first = (kept >= conditions.target).argmax(0)
    value = xp.where(inside, xp.exp(at(logs, first)), least)
    reached = xp.where(inside, at(kept, first), at_least)

    # Dying out, thinning out and overflowing are outcomes. Any other status is a fault.
    outcomes = [Status.OK, Status.EXTINCT, Status.SPARSE_STAGE, Status.CENSUS_TOO_LARGE]
    fault = xp.where(xp.isin(status[-1], np.array(outcomes)), Status.UNREACHABLE, status[-1])
    fault = xp.where((status == Status.CENSUS_TOO_LARGE).any(0), Status.CENSUS_TOO_LARGE, fault)
    fields = {
        "value": xp.where(found, value, np.nan),
        "kept": xp.where(found, reached, np.nan),
        "status": xp.where(found, Status.OK, fault).astype(np.int32),
        "caution_flags": flags[0],
    }
    return jax.device_put(fields)


def _trial(scenario: Scenario, of: str) -> Callable[[Any], Scenario]:
    """The function from values, with a first batch axis of their own, to the scenario with them."""
    xp = namespace(*jax.tree.leaves(scenario))

    def giving(**changes: Any) -> Scenario:
        return scenario._replace(given=scenario.given | changes)

    if of == "ceiling":
        return lambda values: giving(ceiling=values)
    if of == "census":
        sizes = scenario.given["sizes"]
        counted = sizes * (1 if scenario.counted is None else scenario.counted)
        shape = sizes / xp.where(scenario.sized, counted.sum(-1), 1)[..., None]
        return lambda values: giving(sizes=values[..., None] * shape)._replace(census=values)
    t, f, breeding = scenario.years
    stable = on_host(describe(LifeHistory(t.mean(-3), f.mean(-3))).stable_stages)[1]
    breeds = (f > 0).any((-3, -2)) | (breeding.siring is not None and (breeding.siring > 0).any(-2))
    adults = (xp.where(stable > 0, stable, 1e-30) * breeds)[..., None, :]
    given = scenario.given["immigrants"]
    shape = xp.where((given != 0).any((-2, -1), keepdims=True), given, adults)
    shape = shape / xp.abs(shape).sum(-1, keepdims=True).mean(-2, keepdims=True)
    return lambda values: giving(immigrants=values[..., None, None] * shape)
