"""From life histories and conditions to a forecast's arrays, with errors that name the argument.

A batch of life histories, a metapopulation and each block of a collection all become `Inputs`.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxne.demography.breeding import Breeding
from jaxne.demography.collections import (
    Collection,
    CollectionResult,
    Group,
    over_collection,
    per_member,
    per_stage,
)
from jaxne.demography.collections.collection import alike
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory, require_life_history, values_for
from jaxne.demography.metapopulation import (
    Metapopulation,
    hosted,
    joined,
    joined_values,
    siring,
    site_faults,
    site_index,
    with_home,
)
from jaxne.demography.result import Result
from jaxne.demography.stages import stage_names
from jaxne.demography.status import Status
from jaxne.forecasts.conditions import SIZES, Conditions
from jaxne.forecasts.paths import LifeCycle, used_paths
from jaxne.forecasts.processes.ceiling import Ceiling
from jaxne.forecasts.processes.process import Parameter, Process, counted_by_kind
from jaxne.forecasts.start import KINSHIP, Inputs, Links
from jaxne.forecasts.state import Extinction, Year, Years
from jaxne.numerics.arrays import as_real, namespace, on_host
from jaxne.numerics.batches.programs import direct_device

R = TypeVar("R", bound=Result)
NO_START = "a forecast needs a census or the sizes of the stages: give {census} or {sizes}"
#: From a value's name, the value and its declaration, to the value in another form.
Converter = Callable[[str, Any, Parameter], Any]


@dataclasses.dataclass(frozen=True)
class Observed:
    """Counts or shares by stage, to be scaled to the census. NaN where there are none."""

    observed: Any


def over_populations(
    life: LifeHistory | Collection | Metapopulation,
    conditions: Conditions,
    function: Callable[[Inputs, LifeHistory, np.ndarray | None], R],
) -> R | CollectionResult:
    """`function(inputs, life, positions)`, for a batch or for each block of a collection."""
    if isinstance(life, Collection):
        return _over_blocks(life, conditions, function)
    return function(inputs_of(life, conditions), as_one(life), None)


def inputs_of(life: LifeHistory | Metapopulation, conditions: Conditions) -> Inputs:
    """The arrays for a batch."""
    _check_batch(life.lives if isinstance(life, Metapopulation) else life, conditions)
    given = conditions.sizes, conditions.kinship, conditions.in_force()
    inputs = _laid_out(life, *given, conditions, bool(conditions.years))
    if conditions.processes and not inputs.batch() and direct_device(jax.tree.leaves(inputs)):
        arrays, whole = jax.device_get(inputs), as_one(life)
        survival, ceiling = arrays.years.rates.survival.sum(-2).max(0), arrays.process(Ceiling)
        for process in arrays.processes:
            process.check_against(
                survival, ceiling.capacity, ceiling.cut, stage_names(whole.stages, len(survival))
            )
    return inputs


def as_one(life: LifeHistory | Metapopulation) -> LifeHistory:
    """The life history whose stages are those of every site."""
    return joined(life) if isinstance(life, Metapopulation) else life


def _check_batch(life: LifeHistory, conditions: Conditions) -> None:
    """Raise at what only a collection could give."""
    require_life_history(life)
    if conditions.by is not None:
        raise ValueError("by names a column of a collection's metadata, and this is no collection")
    for name in from_the_file(vars(conditions)):
        raise ValueError(
            f"{name}={getattr(conditions, name)!r} is for a file, and this is no collection"
        )
    if life.census is None and conditions.sizes is None:
        raise ValueError(hint(NO_START))


# One batch.


def _laid_out(
    life: LifeHistory | Metapopulation,
    sizes: Any,
    kinship: Any,
    processes: Sequence[Process],
    conditions: Conditions,
    yearly: bool,
) -> Inputs:
    whole, dtype = as_one(life), jax.tree.leaves(life)[0].dtype
    years, counted = _years_of(whole, yearly)
    sites = typical(life, yearly) if isinstance(life, Metapopulation) else None
    census: Any
    if sites is not None:
        census = sites.lives.census
    else:
        census = None if whole.census is None else on_host(whole.census)[1][..., None]
        census = census[..., 0, :] if yearly and census is not None else census

    def lay_out(name: str, value: Any, about: Parameter) -> Any:
        if "site" in about.axes:
            return _by_site(name, value, about, sites, dtype)
        if _means_adults(value, sites.lives.stages if sites else whole.stages):
            return _years_of(whole.replace(counted="adults"), yearly)[1]
        if sites is not None and "stage" in about.axes and value is not None:
            value = joined_values(value, name, sites, about.rest)
        return laid_out(
            name, value, about, whole, years.rates.survival.shape[:-3], conditions.steps
        )

    sized = sizes is not None
    if isinstance(sizes, Observed):
        sizes, sized = at_census(
            sizes.observed, np.nan if census is None else census[..., 0], counted
        )
    if census is None:
        census = np.ones(len(sites.sites) if sites else 1, dtype)
    inputs = Inputs(
        years=years,
        census=census,
        counted=counted,
        sized=on_host(sized)[1],
        sizes=lay_out("sizes", sizes, SIZES),
        links=None,
        kinship=lay_out("kinship", kinship, KINSHIP),
        extinction=extinction_of(conditions.extinction, dtype),
        processes=_converted(processes, lay_out),
        cycle=LifeCycle.if_sparse(*years.rates[:2], years.rates.breeding.siring),
    )
    return (
        inputs.replace(links=_links(life, yearly)) if isinstance(life, Metapopulation) else inputs
    )


def extinction_of(definition: str | float, dtype: Any) -> Extinction | None:
    """The arrays for `extinction`."""
    if definition == "none_left":
        return None
    one_sex = definition == "one_sex"
    return Extinction._make(
        [np.array(0 if one_sex else definition, dtype), np.array(one_sex, dtype), None]
    )


def _means_adults(value: Any, stages: Any) -> bool:
    """Whether a value stands for all the stages that breed, and is no stage's own name."""
    return isinstance(value, str) and value == "adults" and "adults" not in (stages or ())


def _converted(processes: Sequence[Process], convert: Converter) -> tuple[Process, ...]:
    return tuple(process.mapped(convert, number) for process, number in counted_by_kind(processes))


def _years_of(life: LifeHistory, yearly: bool) -> tuple[Years, Any]:
    """The rates with an axis for the years, and the stages that any year counts."""
    whole, n, dtype = life.batch_shape, life.stage_count, life.survival.dtype
    batch, count = (whole[:-1], whole[-1] if whole else 0) if yearly else (whole, 1)
    if not count:
        lack = "it is empty" if whole else "there is none"
        raise ValueError(f"with years, the last batch axis holds the yearly matrices, and {lack}")

    def by_year(x: Any, own: int) -> Any:
        xp, x = on_host(x)
        return xp.broadcast_to(x, (*whole, *[n] * own)).reshape(*batch, count, *[n] * own)

    breeding = life.breeding or Breeding().by_stage(None, n, dtype)
    rates = Year(
        by_year(life.survival, 2), by_year(life.fecundity, 2), breeding.map(lambda x: by_year(x, 1))
    )
    counted = None if (mask := life.counted_mask()) is None else by_year(mask, 1).max(-2)
    return Years._make([rates, np.int32(count), None, None]), counted


def laid_out(
    name: str, value: Any, about: Parameter, life: LifeHistory, batch: tuple[int, ...], steps: int
) -> Any:
    """A value as an array that ends in its own axes. That of steps may have length 1."""
    _, axes, absent, rest, shared, _ = about
    if value is None:
        shape = [life.stage_count if x == "stage" else 1 for x in axes]
        return np.full(shape, rest if absent is None else absent, life.survival.dtype)
    if "stage" not in axes:
        if isinstance(value, Mapping):
            raise ValueError(f"{name} has values by name, but this is no metapopulation")
        return as_real(value, name, life.survival.dtype)
    if "step" not in axes:
        return values_for(life, value, name, rest=rest, shared=shared)
    for stage, series in value.items() if isinstance(value, Mapping) else ():
        if (own := as_real(series, name, life.survival.dtype).shape) not in ((), (steps,)):
            raise ValueError(
                f"the {name} into {stage!r} must be one number or one for each of the {steps} "
                f"steps, but have shape {own}"
            )
    array = values_for(life, value, name, rest=rest, shared=shared)
    by_step = array.ndim > 1 and array.shape[-2] == steps
    unclear = by_step and steps > 1 and batch[-1:] == (steps,) and array.ndim <= len(batch) + 1
    if unclear and not isinstance(value, Mapping):
        raise ValueError(
            f"{name} of shape {array.shape} could be by life history or by step, since there "
            f"are {steps} of each: give them both axes, of which one may have length 1"
        )
    both = array.ndim == len(batch) + 2 and bool(batch) and array.shape[-2] == 1
    return array if by_step or both else array[..., None, :]


def are_counts(observed: Any) -> Any:
    """Whether each row of observed stages holds individuals, and not shares."""
    return namespace(observed).nansum(observed, -1) > 1.5


def at_census(observed: Any, census: Any, counted: Any) -> tuple[Any, Any]:
    """Counts or shares scaled to the census, and which rows have any. With none, counts stand."""
    xp, observed, census, counted = on_host(observed, census, 1 if counted is None else counted)
    has, unscaled = (xp.isfinite(observed) & (observed != 0)).any(-1), are_counts(observed)
    with np.errstate(all="ignore"):
        scale = census / (observed * counted).sum(-1)
        scale = xp.where(xp.isnan(census), xp.where(unscaled, 1, np.nan), scale)
    has |= ~xp.isnan(observed).any(-1)
    return xp.where(has[..., None], observed * scale[..., None], 0), has


# Sites.


def _by_site(
    name: str, value: Any, about: Parameter, sites: Metapopulation | None, dtype: Any
) -> Any:
    """A value as `(..., sites)`. One population is one site, and is given no such axis."""
    value = about.absent if value is None else value
    if sites is None:
        if isinstance(value, Mapping):
            raise ValueError(f"{name} has values by name, but this is no metapopulation")
        return as_real(value, name, dtype)[..., None]
    k = len(sites.sites)
    if isinstance(value, Mapping):
        named = {site_index(sites.sites, site, name): x for site, x in value.items()}
        value = [named.get(place, about.rest) for place in range(k)]
    xp, value = on_host(as_real(value, name, dtype))
    if value.shape[-1:] not in ((), (1,), (k,)):
        raise ValueError(
            f"{name} must be one number or one for each of the {k} sites, not {value.shape}"
        )
    return xp.broadcast_to(value, (*value.shape[:-1], k))


def _links(sites: Metapopulation, yearly: bool) -> Links | None:
    if len(sites.sites) == 1:
        return None
    mean = typical(sites, yearly)
    xp, pollen, success, faults = on_host(
        with_home(mean.pollen), siring(mean.lives), faults_of(sites, yearly)
    )
    pollen = xp.where(faults.any(-1)[..., None, None], np.nan, pollen)
    success = xp.broadcast_to(success, mean.lives.survival.shape[:-1])
    return Links(pollen, success.reshape(*success.shape[:-2], -1))


def with_every_link(inputs: Inputs, sites: Metapopulation) -> Inputs:
    """The inputs, ready to follow dispersal along any link, whether or not it is now 0."""
    whole = joined(sites.replace(dispersal=0.5))
    siring = inputs.years.rates.breeding.siring
    return inputs.replace(cycle=LifeCycle.if_sparse(whole.survival, whole.fecundity, siring))


def with_sites(inputs: Inputs, sites: Metapopulation, yearly: bool) -> Inputs:
    """`with_every_link`'s inputs, for other rates, censuses or links along the same paths."""
    years, census = _years_of(joined(sites), yearly)[0], typical(sites, yearly).lives.census
    census = inputs.census if census is None else census
    return inputs.replace(years=years, census=census, links=_links(sites, yearly))


def typical(sites: Metapopulation, yearly: bool) -> Metapopulation:
    """If the last axis is of years, the sites with their mean rates and their first census."""
    if not yearly:
        return sites
    if not sites.batch_shape:
        raise ValueError(
            "with years, the batch axis before the sites holds them, and there is none"
        )
    (_, sites), axis = hosted(sites), len(sites.batch_shape) - 1
    mean, census = jax.tree.map(lambda x: x.mean(axis), sites), sites.lives.census
    mean.lives = mean.lives.holding(census=None if census is None else census[..., 0, :])
    return mean


def faults_of(sites: Metapopulation, yearly: bool) -> Any:
    """`site_faults`, of which a barren year is none."""
    own = site_faults(typical(sites, yearly), census=False)
    every = site_faults(sites, census=False)
    xp = namespace(own, every)
    return (
        xp.maximum(own, xp.where(every == Status.NO_FATHERS, 0, every).max(-2)) if yearly else own
    )


# Collections.


def measured(name: str, group: Group) -> Any:
    """What the file says of a condition, for each member of a group."""
    if name == "sizes":
        return Observed(np.where(group.stages == "", 0, group.measured("fractions")))
    return group.measured("sample_size")


def from_the_file(given: Mapping[str, Any]) -> list[str]:
    """The conditions that are to be taken from a collection's own measurements."""
    words = {"sizes": "observed", "sample_sizes": "file"}
    return [x for x, word in words.items() if isinstance(given.get(x), str) and given[x] == word]


def require_sample_sizes(collection: Collection) -> None:
    """Raise unless the file gave some."""
    if not any(np.isfinite(measured("sample_sizes", x)).any() for x in collection.groups):
        raise ValueError(hint("{sample_sizes:file} needs a sample_size column, and there is none"))


def _over_blocks(
    collection: Collection, conditions: Conditions, function: Callable[..., Result]
) -> CollectionResult:
    members, yearly = populations(collection, conditions.years, conditions.by)
    if conditions.sizes is None and len(members) and np.isnan(members.census).all():
        raise ValueError(hint(NO_START))
    if "sample_sizes" in from_the_file(vars(conditions)):
        if yearly:
            raise ValueError(
                hint("with {years}, give {sample_sizes} as numbers, or {sample_sizes:years}")
            )
        require_sample_sizes(members)

    def dealer(name: str, value: Any, about: Parameter) -> Callable[[Group], Any]:
        """The function that gives each block its share of a value."""
        if from_the_file({name: value}):
            return functools.partial(measured, name)
        names = (
            {name for group in members.groups for name in group.stages.flat}
            if isinstance(value, str)
            else ()
        )
        if value is None or _means_adults(value, names):
            return lambda block: value
        if "stage" not in about.axes:
            return per_member(value, name, members)
        share = per_stage(value, name, members, about.rest, about.shared)

        def by_step(block: Group) -> Any:
            series = share(block).reshape(len(block.rows), -1, block.stage_count)
            if series.shape[1] not in (1, conditions.steps):
                raise ValueError(f"{name} needs a value for each of the {conditions.steps} steps")
            return np.where(block.stages[:, None] == "", 0, series)

        return by_step if "step" in about.axes else share

    sizes = dealer("sizes", conditions.sizes, SIZES)
    kinship = dealer("kinship", conditions.kinship, KINSHIP)
    dealers: dict[str, Callable] = {}
    _converted(
        conditions.in_force(), lambda name, *more: dealers.setdefault(name, dealer(name, *more))
    )

    cycle = functools.cache(functools.partial(_shared_cycle, collection))

    def of_block(block: Group) -> Result:
        life = block.life_with(block.census)
        processes = _converted(conditions.in_force(), lambda name, *_: dealers[name](block))
        inputs = _laid_out(life, sizes(block), kinship(block), processes, conditions, yearly=False)
        if yearly:
            own, most = [yearly[row] for row in block.rows], max(len(x.rows) for x in yearly)
            rates = jax.tree.map(
                lambda *x: np.stack(x), *(_padded_years(x, block, most) for x in own)
            )
            counts = np.array([len(group.rows) for group in own], np.int32)
            inputs = inputs.replace(years=Years._make([rates, counts, None, None]))
        return function(inputs.replace(cycle=cycle(block.stage_count)), life, block.rows)

    return over_collection(members, of_block, block_entries=2**14, whole_blocks=False)


def _shared_cycle(collection: Collection, n: int) -> LifeCycle | None:
    """That of all the members that fit a block of n stages, so that its blocks share a program."""
    paths, sires = np.zeros((2, n, n), bool), np.zeros(n, bool)
    for group in collection.with_breeding().groups:
        if (m := group.stage_count) <= n:
            paths[:, :m, :m] |= np.array([used_paths(group.survival), used_paths(group.fecundity)])
            given, mothers = group.measured("siring"), (group.fecundity > 0).any(1)
            sires[:m] |= np.where(np.isnan(given), mothers, given > 0).any(0)
    return LifeCycle.if_sparse(paths[0], paths[1], sires)


def _padded_years(group: Group, block: Group, most: int) -> Year:
    """A population's years, padded to the block's stages and to the `most` years of any."""
    repeated = group.take(np.where(np.arange(most) < len(group.rows), np.arange(most), 0))
    life = Group.joined([repeated, block.take([])]).life_with(None)
    return Year(life.survival, life.fecundity, life.breeding or Breeding())


def populations(
    collection: Collection, years: str | None, by: str | None
) -> tuple[Collection, list[Group]]:
    """A member for each population, with its mean rates, and the group of each one's years."""
    collection = collection.with_breeding()
    if not years:
        return collection, []
    members = gathered(collection, by)
    yearly = [alike(collection, rows, f"the years of {name!r}") for name, rows in members.items()]

    def mean(row: int, group: Group) -> Group:
        t, f = group.survival.mean(0)[None], group.fecundity.mean(0)[None]
        return dataclasses.replace(group.take([0]), rows=np.array([row]), survival=t, fecundity=f)

    batches: dict[tuple, list[Group]] = {}
    for row, group in enumerate(yearly):
        batches.setdefault((group.stage_count, group.kind), []).append(mean(row, group))
    first = [rows[0] for rows in members.values()]
    metadata = {
        name: values[first]
        for name, values in collection.metadata.items()
        if all(len({*map(str, values[rows])}) == 1 for rows in members.values())
    }
    metadata["year_count"] = np.array([len(group.rows) for group in yearly])
    return Collection(
        np.array([*members], object), tuple(map(Group.joined, batches.values())), metadata
    ), yearly


def gathered(collection: Collection, by: str | None) -> dict[str, list[int]]:
    """The positions of each population's years, by its name."""
    members: dict[str, list[int]] = {}
    for row, name in enumerate(_keys(collection, by)):
        members.setdefault(name, []).append(row)
    return members


def _keys(collection: Collection, by: str | None) -> list[str]:
    if by is None:
        return ["all years"] * len(collection)
    columns = {name.casefold(): values for name, values in collection.metadata.items()}
    wanted = [name.strip() for name in by.split(",")]
    for name in (name for name in wanted if name.casefold() not in columns):
        known = ", ".join(map(repr, collection.metadata)) or "none"
        raise ValueError(f"there is no column {name!r} to gather years by: there are {known}")
    values = zip(*(columns[name.casefold()] for name in wanted), strict=True)
    return [" ".join("NA" if x is None else str(x) for x in row) for row in values]
