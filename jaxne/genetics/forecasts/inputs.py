"""From life histories and conditions to scenarios, with errors that name the argument."""

import functools
from collections.abc import Callable, Mapping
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
from jaxne.demography.life_history import LifeHistory, require_life_history, values_for
from jaxne.demography.result import Result
from jaxne.genetics.forecasts.conditions import Conditions, Observed, about
from jaxne.genetics.forecasts.populations import populations
from jaxne.genetics.forecasts.scenario import Scenario, Year
from jaxne.numerics.arrays import as_real, namespace, on_host
from jaxne.numerics.hints import hint

R = TypeVar("R", bound=Result)
NO_START = "a forecast needs a census or the sizes of the stages: give {census} or {sizes}"


def over_populations(
    life: LifeHistory | Collection,
    conditions: Conditions,
    function: Callable[[Scenario, LifeHistory, np.ndarray | None], R],
) -> R | CollectionResult:
    """`function(scenario, life, positions)`, for a batch or for each block of a collection."""
    if isinstance(life, Collection):
        return _over_blocks(life, conditions, function)
    require_life_history(life)
    if conditions.by is not None:
        raise ValueError("by names a column of a collection's metadata, and this is no collection")
    for name in from_the_file(conditions.numbers()):
        raise ValueError(
            f"{name}={getattr(conditions, name)!r} is for a file, and this is no collection"
        )
    if life.census is None and conditions.sizes is None:
        raise ValueError(hint(NO_START))
    return function(_scenario(life, conditions, conditions.numbers()), life, None)


def are_counts(observed: Any) -> Any:
    """Whether each row of observed stages holds individuals, and not shares."""
    return namespace(observed).nansum(observed, -1) > 1.5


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


def laid_out(name: str, value: Any, life: LifeHistory, batch: tuple[int, ...], steps: int) -> Any:
    """A condition as an array that ends in its own axes. That of steps may have length 1."""
    axes, _, absent, rest, shared, _ = about(name)
    if value is None:
        shape = [life.stage_count if x == "stage" else 1 for x in axes]
        return np.full(shape, rest if absent is None else absent, life.survival.dtype)
    if "stage" not in axes:
        return as_real(value, name, life.survival.dtype)
    if "step" not in axes:
        return values_for(life, value, name, rest=rest, shared=shared)
    for stage, series in value.items() if isinstance(value, Mapping) else ():
        if (own := as_real(series, name, life.survival.dtype).shape) not in ((), (steps,)):
            raise ValueError(
                f"the {name} into {stage!r} must be one number or one for each of the {steps} "
                f"steps, but have shape {own}"
            )
    array = values_for(life, value, name, rest=rest)
    by_step = array.ndim > 1 and array.shape[-2] == steps
    unclear = by_step and steps > 1 and batch[-1:] == (steps,) and array.ndim <= len(batch) + 1
    if unclear and not isinstance(value, Mapping):
        raise ValueError(
            f"{name} of shape {array.shape} could be by life history or by step, since there "
            f"are {steps} of each: give them both axes, of which one may have length 1"
        )
    both = array.ndim == len(batch) + 2 and bool(batch) and array.shape[-2] == 1
    return array if by_step or both else array[..., None, :]


def _scenario(
    life: LifeHistory, conditions: Conditions, given: dict[str, Any], years_last: bool = True
) -> Scenario:
    """The scenario, batch-first, with arrays that broadcast."""
    whole, n, dtype = life.batch_shape, life.stage_count, life.survival.dtype
    yearly = years_last and conditions.years
    batch, count = (whole[:-1], whole[-1] if whole else 0) if yearly else (whole, 1)
    if not count:
        lack = "it is empty" if whole else "there is none"
        raise ValueError(f"with years, the last batch axis holds the yearly matrices, and {lack}")

    def by_year(x: Any, own: int) -> Any:
        xp, x = on_host(x)
        return xp.broadcast_to(x, (*whole, *[n] * own)).reshape(*batch, count, *[n] * own)

    breeding = life.breeding or Breeding().by_stage(None, n, dtype)
    years = Year(
        by_year(life.survival, 2), by_year(life.fecundity, 2), breeding.map(lambda x: by_year(x, 1))
    )
    census = np.full((), np.nan, dtype) if life.census is None else by_year(life.census, 0)[..., 0]
    counted = None if (mask := life.counted_mask()) is None else by_year(mask, 1).max(-2)
    sized = given["sizes"] is not None
    if isinstance(given["sizes"], Observed):
        given["sizes"], sized = _at_census(given["sizes"].observed, census, counted)
    given = {name: laid_out(name, x, life, batch, conditions.steps) for name, x in given.items()}
    census = np.ones((), dtype) if life.census is None else census
    return Scenario._make([years, np.int32(count), census, counted, on_host(sized)[1], given])


def _at_census(observed: Any, census: Any, counted: Any) -> tuple[Any, Any]:
    """Counts or shares scaled to the census, and which rows have any. With none, counts stand."""
    xp, observed, census, counted = on_host(observed, census, 1 if counted is None else counted)
    has, unscaled = (xp.isfinite(observed) & (observed != 0)).any(-1), are_counts(observed)
    with np.errstate(all="ignore"):
        scale = census / (observed * counted).sum(-1)
        scale = xp.where(xp.isnan(census), xp.where(unscaled, 1, np.nan), scale)
    has |= ~xp.isnan(observed).any(-1)
    return xp.where(has[..., None], observed * scale[..., None], 0), has


def _over_blocks(
    collection: Collection, conditions: Conditions, function: Callable[..., Result]
) -> CollectionResult:
    lives, yearly = populations(collection, conditions.years, conditions.by)
    if conditions.sizes is None and len(lives) and np.isnan(lives.census).all():
        raise ValueError(hint(NO_START))
    numbers, shares = conditions.numbers(), dict[str, Callable[[Group], Any]]()
    if "sample_sizes" in from_the_file(numbers):
        if yearly:
            raise ValueError(
                hint("with {years}, give {sample_sizes} as numbers, or {sample_sizes:years}")
            )
        require_sample_sizes(lives)
    for name, value in numbers.items():
        if name in from_the_file(numbers):
            shares[name] = functools.partial(measured, name)
        elif value is not None and about(name).axes:
            shares[name] = per_stage(value, name, lives, about(name).rest, about(name).shared)
        elif value is not None:
            shares[name] = per_member(value, name, lives)

    def of_block(block: Group) -> Result:
        given = {name: share(block) for name, share in shares.items()}
        for name in (name for name in given if "step" in about(name).axes):
            series = given[name].reshape(len(block.rows), -1, block.stage_count)
            if series.shape[1] not in (1, conditions.steps):
                raise ValueError(f"{name} needs a value for each of the {conditions.steps} steps")
            given[name] = np.where(block.stages[:, None] == "", 0, series)
        life = block.life_with(block.census)
        scenario = _scenario(life, conditions, numbers | given, years_last=False)
        if yearly:
            own, most = [yearly[row] for row in block.rows], max(len(x.rows) for x in yearly)
            years = jax.tree.map(lambda *x: np.stack(x), *(_years(x, block, most) for x in own))
            counts: Any = np.array([len(group.rows) for group in own], np.int32)
            scenario = scenario._replace(years=years, year_count=counts)
        return function(scenario, life, block.rows)

    return over_collection(lives, of_block, block_entries=2**14, whole_blocks=False)


def _years(group: Group, block: Group, most: int) -> Year:
    """A population's years, padded to the block's stages and to the `most` years of any."""
    repeated = group.take(np.where(np.arange(most) < len(group.rows), np.arange(most), 0))
    life = Group.joined([repeated, block.take([])]).life_with(None)
    return Year(life.survival, life.fecundity, life.breeding or Breeding())
