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
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.result import Result
from jaxne.demography.sites.metapopulation import Metapopulation, joined
from jaxne.genetics.forecasts.at_sites import site_numbers, site_scenario
from jaxne.genetics.forecasts.conditions import Conditions, Observed, about
from jaxne.genetics.forecasts.layout import scenario_of
from jaxne.genetics.forecasts.populations import populations
from jaxne.genetics.forecasts.scenario import Scenario, Year

R = TypeVar("R", bound=Result)
NO_START = "a forecast needs a census or the sizes of the stages: give {census} or {sizes}"


def over_populations(
    life: LifeHistory | Collection | Metapopulation,
    conditions: Conditions,
    function: Callable[[Scenario, LifeHistory, np.ndarray | None], R],
) -> R | CollectionResult:
    """`function(scenario, life, positions)`, for a batch or for each block of a collection."""
    if isinstance(life, Collection):
        return _over_blocks(life, conditions, function)
    single = life.lives if isinstance(life, Metapopulation) else life
    check_batch(single, conditions)
    steps, yearly = conditions.steps, bool(conditions.years)
    if isinstance(life, Metapopulation):
        return function(
            site_scenario(life, site_numbers(life, conditions), steps, yearly), joined(life), None
        )
    return function(scenario_of(life, conditions.numbers(), steps, yearly), life, None)


def check_batch(life: LifeHistory, conditions: Conditions) -> None:
    """Raise at what only a collection could give."""
    require_life_history(life)
    if conditions.by is not None:
        raise ValueError("by names a column of a collection's metadata, and this is no collection")
    for name in from_the_file(conditions.numbers()):
        raise ValueError(
            f"{name}={getattr(conditions, name)!r} is for a file, and this is no collection"
        )
    if life.census is None and conditions.sizes is None:
        raise ValueError(hint(NO_START))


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
        scenario = scenario_of(life, numbers | given, conditions.steps, yearly=False)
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
