"""A collection's members as populations to forecast, each alone or as the years of one."""

import dataclasses

import numpy as np

from jaxne.demography.collections import Collection, Group
from jaxne.demography.collections.collection import alike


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
