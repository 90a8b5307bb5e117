"""What it would take for a forecast to retain its gene diversity."""

import dataclasses
import functools
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxne.demography.collections import Collection, CollectionResult, one_or_many
from jaxne.demography.description import describe
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.metapopulation import Metapopulation
from jaxne.demography.result import Columns, Result, result_class, setting
from jaxne.demography.status import Status
from jaxne.forecasts.conditions import Conditions, Named, Numbers
from jaxne.forecasts.inputs import over_populations, with_every_link, with_sites
from jaxne.forecasts.processes.catastrophe import Catastrophe
from jaxne.forecasts.processes.ceiling import Ceiling
from jaxne.forecasts.processes.process import Process
from jaxne.forecasts.processes.release import Immigrants
from jaxne.forecasts.processes.variation import Variation
from jaxne.forecasts.result import Forecast
from jaxne.forecasts.run import forecast_of
from jaxne.forecasts.start import Inputs, begun
from jaxne.numerics.arrays import namespace, on_host
from jaxne.numerics.batches.programs import direct_device
from jaxne.numerics.batches.progress import part, showing
from jaxne.numerics.linalg.lanes import ratio
from jaxne.numerics.options import check_option, listing

#: The management variables that a search can find.
VARIABLES = ("census", "ceiling", "immigrants")
#: By whether the forecast is stochastic: the largest value tried, and how often the gap is halved.
_REACH = {False: (1e9, 24), True: (1e6, 9)}
#: What else can be found for a metapopulation.
LINKS = ("dispersal", "pollen")
#: The least value to try. One that is under 1 stands for 0.
_LEAST = {"census": 1, "ceiling": 1, "immigrants": 1e-3, "dispersal": 1e-6, "pollen": 1e-6}
AVERAGE_NOTE = (
    "This retains the target gene diversity on average, but not in every run. To retain it in 9 "
    "runs in 10, give {chance} 0.9."
)
#: The search first tries this many values, evenly spaced in their logarithm.
_POINTS = 8
#: The gaps between releases to choose from, in steps.
_GAPS = np.array([1, 5, 10])
_COUNTABLE = re.compile(
    r"(?i)(.*[ -])?(male|female|adult|subadult|juvenile|yearling|seed|seedling|rosette|plant)"
)
Forecaster = Callable[[Inputs], Forecast]


@result_class
class Requirement(Result):
    """The result of `requirement`: the least value of a management variable that meets the target.

    Each array has the batch shape `(...)` unless another is stated. Where no value retains the
    target, the `status` is `unreachable` and the numbers are NaN. `to_frame()` gives a row for each
    life history, with any plan of releases in words.

    Attributes:
        value: the least starting census, carrying capacity or added link. For immigrants, it is the
            fewest in a step or a release, over all the stages. It is a real number, so round up a
            census or a carrying capacity.
        kept: the share of the starting gene diversity that is retained at that value. A run that
            goes extinct counts as 0, and for a metapopulation it is that of the poorest site.
        chance: the probability of retaining the target at that value. It is 1 in a deterministic
            forecast.
        release: `(..., n)`, a release of whole individuals that also retains the target. It is NaN
            if `immigrants` was given step by step, and None unless immigrants were sought.
        every: the steps between two such releases.
        release_chance: the probability of retaining the target with those releases.
        of: the name of the management variable.
        target: the share of the starting gene diversity that had to be retained.
        steps: the length of the forecast.
        replicates: the number of runs, or None for a deterministic forecast.
        least_chance: the `chance` that was asked for, or None.

    Examples:
        >>> import jaxne
        >>> result = jaxne.requirement(jaxne.examples.tsuzuki_three_stage(), "immigrants")
        >>> result.to_frame()["release"][0]
        '3 adults every 10 steps'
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
        # For immigrants, the plan of releases follows in words.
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
    """`value`, if it is a probability above 0."""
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
    sizes: Named | str | None = None,
    ceiling: Named | None = None,
    immigrants: Named | None = None,
    years: str | None = None,
    key: Array | None = None,
    replicates: int = Conditions.replicates,
    by: str | None = None,
    variation: Variation | str | None = None,
    catastrophes: Catastrophe | Sequence[Catastrophe] = (),
    independent_sites: bool = False,
    sample_sizes: Named | str | None = None,
    lethal_equivalents: Numbers = Conditions.lethal_equivalents,
    recessive_lethals: Numbers = Conditions.recessive_lethals,
    cut: str = Conditions.cut,
    release_every: Numbers | None = None,
    release_from: Numbers | None = None,
    release_until: Numbers | None = None,
    processes: Process | Sequence[Process] = (),
    kinship: Numbers = Conditions.kinship,
    extinction: str | float = Conditions.extinction,
    site_correlation: Numbers | None = None,
) -> Requirement | CollectionResult:
    """The least census, carrying capacity or supplementation that retains a target gene diversity.

    It searches among forecasts for the least value with which `forecast` meets its `target`. With a
    key, the answer is found to within 1%, among values of up to a million. Without one, it is found
    to a millionth, among values of up to a billion, and can be differentiated. For the census that
    gives a target N_e at a constant size, use `minimum_census`.

    Args:
        life: a `LifeHistory`, which may be a batch, a `Collection` or a `Metapopulation`. In a
            metapopulation, every site must retain the target.
        of: the management variable to find. "census" scales the starting population, up to any
            carrying capacity, and needs no census to start from. "ceiling" replaces the carrying
            capacity. "immigrants" scales `immigrants`. By default those are of all the stages that
            breed, in their stable proportions, and the result's `release` is of the commonest. For
            a metapopulation, "dispersal" or "pollen" is the share of each site to add to those
            links, spread evenly over the other sites.
        target: the share of the starting gene diversity to retain, above 0 and at most 1.
        steps: how many steps to forecast, as in `forecast`.
        chance: the probability with which the population must be extant and retain the target, such
            as 0.9. It needs a key. By default the mean of the runs must retain the target, and a
            run that goes extinct counts as 0.
        sizes: the individuals in each stage at the start, as in `forecast`.
        ceiling: the carrying capacity, as in `forecast`.
        immigrants: the individuals that are released, by stage, as in `forecast`.
        years: "in_order" or "drawn", for yearly matrices, as in `forecast`.
        key: one JAX random key for a stochastic forecast, as in `forecast`.
        replicates: the number of runs for each value that is tried, as in `forecast`.
        by: with years, the columns that name a collection's populations, as in `forecast`.
        variation: environmental stochasticity, as in `forecast`.
        catastrophes: one `Catastrophe` or several, as in `forecast`.
        independent_sites: whether variation and catastrophes strike each site separately, as in
            `forecast`.
        sample_sizes: parameter uncertainty, as in `forecast`.
        lethal_equivalents: inbreeding depression, as in `forecast`.
        recessive_lethals: the share of that load which can be purged, as in `forecast`.
        cut: which rates the carrying capacity cuts, as in `forecast`.
        release_every: the steps between two releases, as in `forecast`.
        release_from: the step of the first release, as in `forecast`.
        release_until: the last step that may have a release, as in `forecast`.
        processes: density dependence, harvest and other processes, as in `forecast`.
        kinship: the kinship of the founders, as in `forecast`.
        extinction: when a population counts as extinct, as in `forecast`.
        site_correlation: the correlation of the variation among sites, as in `forecast`.

    Returns:
        A `Requirement`, or for a collection a `CollectionResult` with the same attributes.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> print(f"{jaxne.requirement(life, 'census', target=0.9, steps=100).value:.0f}")
        166
    """
    ceiling = np.inf if ceiling is None and of == "ceiling" else ceiling  # processes may need one
    return requirement_under(life, of, Conditions.among(locals()), chance)


def requirement_under(life: Any, of: str, conditions: Conditions, chance: float | None) -> Any:
    """`requirement`, for conditions that are already checked."""
    key, sites = conditions.key, life if isinstance(life, Metapopulation) else None
    check_option("of", of, VARIABLES + LINKS if sites and len(sites.sites) > 1 else VARIABLES)
    if chance is not None:
        chance = check_chance("chance", chance)
        conditions.require_key(hint("{chance} needs"))
    if of == "census" and isinstance(life, Collection):
        life = life.with_census(np.nan_to_num(life.census, nan=1))
    elif of == "census" and isinstance(life, LifeHistory) and life.census is None:
        life = life.replace(census=1)
    linked = sites if of in LINKS else None

    def search(inputs: Inputs, life: LifeHistory, index: Any) -> Requirement:
        inputs = inputs if linked is None else with_every_link(inputs, linked)
        # Every value gets the same draws, so that the outcome changes smoothly among them.
        batch, unnamed = inputs.batch(), life.holding(stages=None)
        index = np.arange(np.prod(batch, dtype=int)).reshape(batch) if index is None else index
        run = functools.partial(forecast_of, life=unnamed, conditions=conditions, index=index)
        found: Callable = functools.partial(_fields, run, of, conditions, chance)
        if key is None and direct_device(jax.tree.leaves((inputs, linked))) is None:
            found = _with_derivative(found, run, of, conditions)
        runs = None if key is None else conditions.replicates
        settings = {"of": of, "target": conditions.target, "steps": conditions.steps}
        settings |= {"replicates": runs, "least_chance": chance, "model": "individuals"}
        return Requirement.made_from(life, **found(inputs, linked), **settings)

    with showing(f"Finding the least {of}"):
        return over_populations(life, conditions, search)


def _fields(
    run: Forecaster,
    of: str,
    conditions: Conditions,
    chance: float | None,
    inputs: Inputs,
    sites: Metapopulation | None,
) -> dict[str, Any]:
    xp = namespace(*jax.tree.leaves(inputs)) if direct_device([]) else jnp
    drawn, rates = conditions.key is not None, inputs.years.rates.survival
    (most, halvings), ones = _REACH[drawn], xp.ones(inputs.batch(), rates.dtype)
    if sites is not None:  # no site can send out more than all, and an even mix is the most to gain
        most = xp.clip(1 - getattr(sites, of).sum(-2).max(-1), _LEAST[of], 1 - 1 / len(sites.sites))
        most = most.min(-1) if conditions.years else most

    def least(trial: Callable[[Any], Inputs], low: float, snap: Callable[[Any], Any]) -> Found:
        def tried(values: Any) -> dict[str, Any]:
            result = run(trial(values))
            seen = {x: xp.asarray(getattr(result, x)) for x in ("status", "caution_flags")}
            seen["kept"] = xp.asarray(result._least_kept)
            seen["chance"] = xp.asarray(result._least_chance)
            enough = (
                seen["kept"] >= conditions.target if chance is None else seen["chance"] >= chance
            )
            return seen | {"enough": enough}

        # Several values cost no more than one, unless each fills the lanes by itself.
        costly = xp is np and (drawn or rates.shape[-1] > 16)
        with part(0.5 if of == "immigrants" else 1):
            return _least_enough(xp, tried, (low * ones, most * ones), halvings, snap, costly)

    def allowed(values: Any) -> Any:
        if _LEAST[of] < 1:
            return xp.where(values < _LEAST[of] * (1 + 1e-6), 0, values)
        capacity = inputs.process(Ceiling).capacity.sum(-1)
        return xp.minimum(values, capacity) if of == "census" else values

    found, value, outcome, first = least(
        _trial_of(of, conditions, inputs, sites), _LEAST[of], allowed
    )
    # Extinction, a sparse stage and too large a census are outcomes. Other statuses are faults.
    status, outcomes = (
        first["status"],
        [Status.OK, Status.EXTINCT, Status.SPARSE_STAGE, Status.CENSUS_TOO_LARGE],
    )
    fault = xp.where(xp.isin(status[-1], np.array(outcomes)), Status.UNREACHABLE, status[-1])
    fault = xp.where((status == Status.CENSUS_TOO_LARGE).any(0), Status.CENSUS_TOO_LARGE, fault)
    numbers = {"value": value, "kept": outcome["kept"], "chance": outcome["chance"]}
    fields = {name: xp.where(found, x, np.nan) for name, x in numbers.items()}
    if of == "immigrants":
        given = inputs.process(Immigrants)
        group, every = _release_group(xp, inputs), given.every * ones
        if conditions.release_every is None:
            every = _usual_gap(xp, value / group.sum(-1), conditions.steps).astype(rates.dtype)

        def released(count: Any) -> Any:
            return xp.ceil(count[..., None] * group * (1 - 1e-6))

        def trial(count: Any) -> Inputs:
            return inputs.changed(Immigrants, number=released(count)[..., None, :], every=every)

        plan = least(trial, 0.5, lambda x: xp.floor(x) * (found & (value > 0)))
        known = found & plan.found & (given.number.shape[-2] == 1)
        fields["release"] = xp.where(known[..., None], released(plan.value), np.nan)
        fields["every"], fields["release_chance"] = (
            xp.where(known, x, np.nan) for x in (every, plan.outcome["chance"])
        )
    status = xp.where(found, Status.OK, fault).astype(np.int32)
    return jax.device_put(fields | {"status": status, "caution_flags": first["caution_flags"][0]})


def _with_derivative(
    search: Callable, run: Forecaster, of: str, conditions: Conditions
) -> Callable:
    """`search`, whose value moves with the inputs so that the same gene diversity is retained."""
    differentiable = jax.custom_jvp(search)

    def retained(value: Array, *subject: Any) -> Array:
        return run(_trial_of(of, conditions, *subject)(value))._least_kept

    def zero_tangent(x: Array) -> Any:
        return (
            jnp.zeros_like(x)
            if jnp.issubdtype(x.dtype, jnp.floating)
            else np.zeros(x.shape, jax.dtypes.float0)
        )

    @differentiable.defjvp
    def derivatives(primals: tuple, tangents: tuple) -> tuple:
        fields = differentiable(*primals)
        free = fields["value"] > _LEAST[of]  # at the lower end, more than the target is retained
        value = jnp.nan_to_num(fields["value"], nan=1)
        moved = jax.jvp(functools.partial(retained, value), primals, tangents)[1]
        gain = jax.jvp(lambda x: retained(x, *primals), (value,), (jnp.ones_like(value),))[1]
        moving = {"value": moved * jnp.where(free, ratio(-1, gain), 0), "kept": moved * ~free}
        return fields, jax.tree.map(zero_tangent, fields) | moving

    return differentiable


# What a search varies. Arrays are batch-first.


def _trial_of(
    of: str, conditions: Conditions, inputs: Inputs, sites: Metapopulation | None
) -> Callable[[Any], Inputs]:
    """The function from values, with a first batch axis of their own, to the inputs with them."""
    xp = namespace(*jax.tree.leaves(inputs))
    if sites is not None:
        links = on_host(getattr(sites, of))[1]
        others = len(sites.sites) - 1
        yearly = bool(conditions.years)
        own = (..., *[None] * (2 + yearly))
        return lambda x: with_sites(inputs, sites.replace(**{of: links + x[own] / others}), yearly)
    if of == "ceiling":
        each = xp.ones_like(inputs.process(Ceiling).capacity)
        return lambda x: inputs.changed(Ceiling, capacity=x[..., None] * each)
    if of == "census":
        counted = inputs.sizes * (1 if inputs.counted is None else inputs.counted)
        sizes = inputs.sizes / xp.where(inputs.sized, counted.sum(-1), 1)[..., None]
        whole = inputs.census.sum(-1, keepdims=True)
        shares = 1 if inputs.links is None else inputs.census / whole
        return lambda x: inputs.replace(sizes=x[..., None] * sizes, census=x[..., None] * shares)
    (stable, mothers, fathers), given = _breeders(inputs), inputs.process(Immigrants).number
    adults = (xp.where(stable > 0, stable, 1e-30) * (mothers | fathers))[..., None, :]
    shape = xp.where((given != 0).any((-2, -1), keepdims=True), given, adults)
    shape = shape / xp.abs(shape).sum(-1, keepdims=True).mean(-2, keepdims=True)
    return lambda x: inputs.changed(Immigrants, number=x[..., None, None] * shape)


def _breeders(inputs: Inputs) -> tuple[Any, Any, Any]:
    """The stable stage distribution, and which stages have mothers and fathers."""
    t, f, breeding = inputs.years.rates
    if inputs.links is None:
        # In a collection, a population with fewer years than another has padding after them.
        known = inputs.years.known[..., None, None, None]
        weights = ((np.arange(t.shape[-3])[:, None, None] < known) / known).astype(t.dtype)
        mean = LifeHistory((weights * t).sum(-3), (weights * f).sum(-3))
        stable = on_host(describe(mean).stable_stages)[1]
    else:  # sites need not mix, and each gets as many as any other
        sizes = _site_axis(inputs, on_host(begun(inputs)[0].sizes)[1])
        stable = (0 * sizes + sizes.sum(-2, keepdims=True)).reshape(*sizes.shape[:-2], -1)
    mothers = (f > 0).any((-3, -2))
    return stable, mothers, mothers if breeding.siring is None else (breeding.siring > 0).any(-2)


def _site_axis(inputs: Inputs, x: Any) -> Any:
    """Values by stage as `(..., sites, stages)`."""
    return x.reshape(*x.shape[:-1], inputs.census.shape[-1], -1)


# Releases as a manager would make them: whole individuals, of named stages, now and then.


def _release_group(xp: Any, inputs: Inputs) -> Any:
    """The make-up of a release, scaled so that its largest stage has one.

    By default it is one of the commonest stage of mothers, and if that sires nothing, one of the
    commonest stage of fathers.
    """
    stable, mothers, fathers = (_site_axis(inputs, x) for x in _breeders(inputs))

    def commonest(among: Any) -> Any:
        return np.arange(stable.shape[-1]) == xp.where(among, stable, -1).argmax(-1)[..., None]

    usual, given = commonest(mothers), inputs.process(Immigrants).number.max(-2)
    usual |= commonest(fathers) & fathers & ~(usual & fathers).any(-1, keepdims=True)
    group = xp.where(
        (given != 0).any(-1, keepdims=True), given, usual.reshape(*usual.shape[:-2], -1)
    )
    return group / group.max(-1, keepdims=True)


def _usual_gap(xp: Any, groups_a_step: Any, steps: int) -> Any:
    """The shortest gap in which two groups are needed, so that rounding up wastes little."""
    gaps = _GAPS[max(steps // 2, 1) >= _GAPS]
    return xp.asarray(gaps)[(groups_a_step[..., None] * gaps[:-1] < 2).sum(-1)]


def in_words(release: Any, every: float, stages: Sequence[str], interval: float | None) -> str:
    """Such as "2 adult females and 2 adult males every 5 years"."""
    parts = [_counted(int(k), stage) for k, stage in zip(release, stages, strict=True) if k]
    if not parts:
        return "no immigrants"
    time, unit = every * (interval or 1), "year" if interval else "step"
    return f"{listing(parts)} every {unit if time == 1 else f'{time:.3g} {unit}s'}"


def _counted(count: int, stage: str) -> str:
    plural = "s" * (count > 1)
    if aged := re.fullmatch(r"(female|male|age) (\d+)", stage):
        return f"{count:,} {'' if aged[1] == 'age' else f'{aged[1]}{plural} '}of age {aged[2]}"
    return (
        f"{count:,} {stage}{plural}"
        if _COUNTABLE.fullmatch(stage)
        else f"{count:,} individual{plural} in stage {stage!r}"
    )


# The search, for a batch of problems, in NumPy or JAX.


class Found(NamedTuple):
    """The end of a search. Where no value was enough, `value` and `outcome` mean nothing."""

    found: Any
    value: Any
    outcome: dict[str, Any]  # at that value
    first_tried: dict[str, Any]  # the outcomes of the first values, with a first axis for them


def _least_enough(
    xp: Any,
    tried: Callable[[Any], dict[str, Any]],
    ends: tuple[Any, Any],
    halvings: int,
    snap: Callable[[Any], Any],
    costly: bool,
) -> Found:
    """Find the first value that is enough, since more is not always better.

    Args:
        tried: from values, with a first axis before the batch, to arrays; "enough" is one of them.
        ends: the least and the most to try.
        halvings: how often to halve the logarithm of the gap. A multiple of 3.
        snap: from any values to those that are allowed.
        costly: whether to try values one at a time, and as few as will do. It needs NumPy.
    """
    points, rounds = (2, halvings) if costly else (_POINTS, halvings // 3)
    known: dict[bytes, dict[str, Any]] = {}

    def outcomes(logs: Any) -> dict[str, Any]:
        values = snap(xp.exp(logs))
        with part(len(values) / (_POINTS + rounds * (points - 1))):
            if not costly:
                return tried(values)
            if values.tobytes() not in known:
                known[values.tobytes()] = tried(values)
            return known[values.tobytes()]

    def spaced(low: Any, high: Any, count: int) -> Any:
        places = np.arange(count + 1, dtype=low.dtype).reshape(-1, *[1] * low.ndim)
        return low + (high - low) * (places / count)

    def at(tree: Any, place: Any) -> Any:
        return jax.tree.map(lambda x: xp.take_along_axis(x, xp.maximum(place, 0)[None], 0)[0], tree)

    def joined(*trees: Any) -> Any:
        return jax.tree.map(lambda *x: xp.concatenate(x), *trees)

    logs, lots = spaced(xp.log(ends[0]), xp.log(ends[1]), _POINTS - 1), []
    for lot in xp.split(logs, _POINTS if costly else 1):
        lots.append(outcomes(lot))
        if costly and joined(*lots)["enough"].any(0).all():
            break
    first_tried = joined(*lots)
    first = first_tried["enough"].argmax(0)
    low, high, best = at(logs, first - 1), at(logs, first), at(first_tried, first)
    for _ in range(0 if costly and not first.any() else rounds):
        # The lower end is known to be too little, and the upper to be enough.
        logs = spaced(low, high, points)
        seen = joined(outcomes(logs[1:-1]), jax.tree.map(lambda x: x[None], best))
        first = seen["enough"].argmax(0)
        low, high, best = at(logs, first), at(logs, first + 1), at(seen, first)
    return Found(first_tried["enough"].any(0), snap(xp.exp(high)), best, first_tried)
