"""A collection's members as populations to forecast, each alone or as the years of one."""

import dataclasses

import numpy as np

from jaxne.demography.collections import Collection, Group


def populations(
    collection: Collection, years: str | None, by: str | None
) -> tuple[Collection, list[Group]]:
    """A member for each population, with its mean rates, and the group of each one's years."""
    collection = collection.with_breeding()
    if not years:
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
