"""From life histories and conditions to scenarios, with errors that name the argument."""

import dataclasses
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
from jaxne.genetics.forecasts.conditions import VALUES, Conditions, Observed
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
    if isinstance(conditions.sizes, str):
        raise ValueError("sizes='observed' takes a collection's counts, and this is no collection")
    if life.census is None and conditions.sizes is None:
        raise ValueError(hint(NO_START))
    return function(_scenario(life, conditions), life, None)


def are_counts(observed: Any) -> Any:
    """Whether each row of observed stages holds individuals, and not shares."""
    return namespace(observed).nansum(observed, -1) > 1.5


def laid_out(name: str, value: Any, life: LifeHistory, batch: tuple[int, ...], steps: int) -> Any:
    """A condition as an array that ends in its own axes. That of steps may have length 1."""
    about = VALUES[name]
    if value is None:
        return np.full(
            [life.stage_count if x == "stage" else 1 for x in about.axes],
            about.absent,
            life.survival.dtype,
        )
    if "stage" not in about.axes:
        return as_real(value, name, life.survival.dtype)
    if "step" not in about.axes:
        return values_for(life, value, name, rest=about.absent, shared=about.shared)
    for stage, series in value.items() if isinstance(value, Mapping) else ():
        if (shape := as_real(series, name, life.survival.dtype).shape) not in ((), (steps,)):
            raise ValueError(
                f"the {name} into {stage!r} must be one number or one for each of the {steps} "
                f"steps, but have shape {shape}"
            )
    array = values_for(life, value, name, rest=about.absent)
    by_step = array.ndim > 1 and array.shape[-2] == steps
    unclear = by_step and steps > 1 and batch[-1:] == (steps,) and array.ndim <= len(batch) + 1
    if unclear and not isinstance(value, Mapping):
        raise ValueError(
            f"{name} of shape {array.shape} could be by life history or by step, since there "
            f"are {steps} of each: give them both axes, of which one may have length 1"
        )
    both = array.ndim == len(batch) + 2 and bool(batch) and array.shape[-2] == 1
    return array if by_step or both else array[..., None, :]


def _scenario(life: LifeHistory, conditions: Conditions) -> Scenario:
    """The scenario, batch-first, with arrays that broadcast."""
    whole, n, dtype = life.batch_shape, life.stage_count, life.survival.dtype
    batch, count = (whole[:-1], whole[-1] if whole else 0) if conditions.years else (whole, 1)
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
    given, sized = (
        {name: getattr(conditions, name) for name in VALUES},
        conditions.sizes is not None,
    )
    if isinstance(conditions.sizes, Observed):
        given["sizes"], sized = _at_census(conditions.sizes.observed, census, counted)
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
    shares: dict[str, Callable[[Group], Any]] = {}
    for name, about in VALUES.items():
        if name == "sizes" and isinstance(conditions.sizes, str):
            shares[name] = lambda x: Observed(np.where(x.stages == "", 0, x.measured("fractions")))
        elif (value := getattr(conditions, name)) is not None and about.axes:
            shares[name] = per_stage(value, name, lives, about.absent, about.shared)
        elif value is not None:
            shares[name] = per_member(value, name, lives)

    def of_block(block: Group) -> Result:
        given = {name: share(block) for name, share in shares.items()}
        for name in (name for name in given if "step" in VALUES[name].axes):
            series = np.where(
                block.stages[:, None] == "",
                0,
                given[name].reshape(len(block.rows), -1, block.stage_count),
            )
            if series.shape[1] not in (1, conditions.steps):
                raise ValueError(f"{name} needs a value for each of the {conditions.steps} steps")
            given[name] = series
        life = block.life_with(block.census)
        scenario = _scenario(life, dataclasses.replace(conditions, years=None, by=None, **given))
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
