"""A collection's members as populations to forecast, each alone or as the years of one."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.demography.collections.dispatch import over_collection, per_member, per_stage
from jaxne.demography.collections.group import Group
from jaxne.demography.collections.results import CollectionResult
from jaxne.demography.life_history import LifeHistory
from jaxne.genetics.forecasts.inputs import arrivals, scenario_of
from jaxne.genetics.forecasts.scenario import Scenario
from jaxne.numerics.arrays import check_option


def populations(
    collection: Collection, years: str | None, by: str | None
) -> tuple[Collection, list[Group]]:
    """A member for each population, with its mean rates, and the group of each one's years."""
    collection = collection.with_breeding()
    if not years:
        if by is not None:
            raise ValueError(
                "by gathers life histories as the years of a population, so it needs years"
            )
        return collection, []
    members: dict[str, list[int]] = {}
    for row, name in enumerate(_keys(collection, by)):
        members.setdefault(name, []).append(row)
    yearly = [_years_of(collection, rows, name) for name, rows in members.items()]

    def mean(row: int, group: Group) -> Group:
        t, f = group.survival.mean(0)[None], group.fecundity.mean(0)[None]
        return dataclasses.replace(group.take([0]), rows=np.array([row]), survival=t, fecundity=f)

    alike: dict[tuple, list[Group]] = {}
    for row, group in enumerate(yearly):
        alike.setdefault((group.stage_count, group.kind), []).append(mean(row, group))
    first = [rows[0] for rows in members.values()]
    metadata = {
        name: values[first]
        for name, values in collection.metadata.items()
        if all(len({*map(str, values[rows])}) == 1 for rows in members.values())
    }
    metadata["year_count"] = np.array([len(group.rows) for group in yearly])
    return Collection(
        np.array([*members], object), tuple(map(Group.joined, alike.values())), metadata
    ), yearly


def over_populations(
    collection: Collection,
    function: Callable[[Scenario, LifeHistory, np.ndarray], Any],
    steps: int,
    sizes: Any,
    ceiling: Any,
    immigrants: Any,
    years: str | None,
    by: str | None,
) -> CollectionResult:
    """Call `function(scenario, life, positions)` on blocks of the populations."""
    lives, yearly = populations(collection, years, by)
    if isinstance(sizes, str):
        check_option("sizes", sizes, ("observed",))
    elif sizes is None and len(lives) and np.isnan(lives.census).all():
        raise ValueError("forecast needs a census, and no life history here has one")
    given = per_stage(
        None if isinstance(sizes, str) else sizes,
        "fractions" if isinstance(sizes, str) else "sizes",
        lives,
    )
    limit = per_member(np.inf if ceiling is None else ceiling, "ceiling", lives)
    by_stage = (
        None
        if isinstance(immigrants, Mapping)
        else per_stage(0 if immigrants is None else immigrants, "immigrants", lives)
    )

    def of_block(block: Group) -> Any:
        life, real = block.life_with(block.census), block.stages != ""
        scenario, _ = scenario_of(life, steps, None, limit(block), None, None)
        if by_stage:
            arriving = np.where(real, by_stage(block), 0)[:, None]
        else:
            named = (
                LifeHistory.unchecked(life.survival, None, None, tuple(x)) for x in block.stages
            )
            arriving = np.stack([arrivals(immigrants, x, (), steps) for x in named])
        changes: dict[str, Any] = {"immigrants": arriving.astype(life.survival.dtype)}
        if sizes is not None:
            start = np.where(real, given(block), 0)
            changes["observed"] = ~np.isnan(np.where(real, start, np.nan)).all(-1) | (
                not isinstance(sizes, str)
            )
            if isinstance(sizes, str):
                start = _at_census(start, block.census, life.counted_mask())
            changes["sizes"] = np.where(changes["observed"][:, None], start, 0).astype(
                life.survival.dtype
            )
        if yearly:
            changes |= _with_years(
                block, [yearly[row] for row in block.rows], max(len(x.rows) for x in yearly), steps
            )
        return function(scenario._replace(**changes), life, block.rows)

    return over_collection(lives, of_block, block_entries=2**14, whole_blocks=False)


def are_counts(observed: np.ndarray) -> np.ndarray:
    """Whether each row of observed stages holds individuals, and not shares."""
    return np.nansum(observed, -1) > 1.5


def _at_census(observed: np.ndarray, census: np.ndarray, counted: Any) -> np.ndarray:
    """Observed counts or shares, scaled to the census. With none, only counts will do."""
    count = (observed * (1 if counted is None else np.asarray(counted))).sum(-1)
    unscaled = np.where(are_counts(observed), 1, np.nan)
    with np.errstate(all="ignore"):
        return observed * np.where(np.isnan(census), unscaled, census / count)[:, None]


def _with_years(block: Group, yearly: list[Group], most: int, steps: int) -> dict[str, Any]:
    def years(group: Group) -> Any:
        count = len(group.rows)
        repeated = group.take(np.where(np.arange(most) < count, np.arange(most), 0))
        padded = Group.joined([repeated, block.take([])])
        return scenario_of(padded.life_with(1), steps, None, None, None, "in_order")[0].years

    counts = np.array([len(group.rows) for group in yearly], np.int32)
    return {
        "years": jax.tree.map(lambda *x: np.stack(x), *map(years, yearly)),
        "year_count": counts,
    }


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


def _years_of(collection: Collection, rows: list[int], name: str) -> Group:
    """The members as one group, with the stages in the order of the first."""
    years = [collection.groups[which].take([at]) for which, at in map(collection.locate, rows)]
    stages, first = list(years[0].stages[0]), collection.names[rows[0]]
    for k, (row, year) in enumerate(zip(rows, years, strict=True)):
        own = list(year.stages[0])
        if sorted(own) != sorted(stages) or year.kind != years[0].kind:
            what = "stages" if sorted(own) != sorted(stages) else "kinds of siring or census"
            raise ValueError(
                f"the years of {name!r} have different {what}: {first!r} has the stages {stages}, "
                f"and {collection.names[row]!r} has {own}. Choose years that are alike"
            )
        if own != stages:
            at = np.array([own.index(stage) for stage in stages])
            t, f = (x[:, at][:, :, at] for x in (year.survival, year.fecundity))
            measured = {key: x[:, at] for key, x in year.per_stage.items()}
            years[k] = dataclasses.replace(
                year, survival=t, fecundity=f, stages=years[0].stages, per_stage=measured
            )
    return Group.joined(years)
