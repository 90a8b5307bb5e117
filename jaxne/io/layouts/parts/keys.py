"""The columns, such as site and year, that tell a table's life histories apart and name them."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.layouts.parts.table import Table
from jaxne.io.problems import ReadError, caution, listed, quoted

_YEAR = re.compile(r"(?<!\d)(?:1[89]|20)\d\d(?!\d)")


def keyed_rows(
    table: Table, within: Sequence[Any], what: str
) -> tuple[list[list[int]], dict[str, np.ndarray]]:
    """Each life history's rows, and the unread columns that are constant in each, as metadata.

    `within` is what occurs once in each, such as an age.
    """
    spare = {key: table.peek(key) for key in [*table.population_keys, *table.unread]}
    groups = _runs(within)
    keys = _constant(spare, groups)
    told_apart = min(map(len, groups)) > 1 and len({*zip(*keys.values(), strict=True)}) == len(
        groups
    )
    if (len(groups) > 1 and not told_apart) or not keys.keys() >= {*table.population_keys}:
        if found := _interleaved(table, spare, within):
            groups, keys = found, _constant(spare, found)
        else:
            _accept_in_order(table, spare, keys, groups, what)
    for key in keys:
        table.count_as_read(key)
    return groups, {table.heading(key): table.metadata(x) for key, x in keys.items()}


def _accept_in_order(
    table: Table, spare: Mapping[str, list], keys: Mapping[str, list], runs: list, what: str
) -> None:
    """Life histories that no column tells apart can only follow one another."""
    for key in (key for key in spare if key not in keys):
        refuse_misspelt(table, key)
    if not keys or not keys.keys() >= {*table.population_keys}:
        raise ReadError(
            f"{table.grid.source}, {table.line(runs[len(runs) > 1][0])}: this {what} is repeated, "
            "or is alone in its population. Keep one of each, or name the columns that tell the "
            "life histories apart with --population-column"
        )
    caution(
        f"no column tells its {len(runs):,} life histories apart, so a new one starts at each "
        f"{what} that is repeated.",
        table.grid.source,
    )


def _runs(within: Sequence[Any]) -> list[list[int]]:
    runs: list[list[int]] = [[]]
    seen: set[Any] = set()
    for row, value in enumerate(within):
        if value in seen:
            runs.append([])
            seen.clear()
        runs[-1].append(row)
        seen.add(value)
    return runs


def _interleaved(
    table: Table, spare: Mapping[str, list], within: Sequence[Any]
) -> list[list[int]] | None:
    """The rows by the fewest columns, beside the population's, with which nothing is repeated."""
    variety = {key: len({*map(cells.label, x)}) for key, x in spare.items()}
    free = (key for key in spare if variety[key] > 1 and key not in table.population_keys)
    few = sorted(free, key=lambda key: (variety[key], key))[:6]
    for size in range(4):
        ways = {}
        for more in itertools.combinations(few, size):
            keys = (*table.population_keys, *more)
            groups: dict[tuple, list[int]] = {}
            for row, key in enumerate(
                zip(*(map(cells.label, spare[k]) for k in keys), strict=True)
            ):
                groups.setdefault(key, []).append(row)
            if groups and all(len({within[k] for k in x}) == len(x) > 1 for x in groups.values()):
                ways[keys] = [*groups.values()]
        if ways:
            return _only_way(table, ways)
    return None


def _only_way(table: Table, ways: Mapping[tuple[str, ...], list[list[int]]]) -> list[list[int]]:
    (keys, groups), *others = sorted(ways.items(), key=lambda way: len(way[1]))
    for rival in (rival for rival, x in others if len(x) == len(groups) and x != groups):
        first, second = (listed(map(table.heading, x)) for x in (keys, rival))
        raise ReadError(
            f"{table.grid.source}: either {first} or {second} could tell its life histories "
            "apart: name the columns that do with --population-column"
        )
    for key in keys:
        refuse_misspelt(table, key)
    return groups


def _constant(spare: Mapping[str, list], groups: list[list[int]]) -> dict[str, list[cells.Cell]]:
    """The columns with one value in each group, which may leave it empty on some rows."""
    found = {}
    for key, column in spare.items():
        values = [{column[k] for k in rows if column[k] == column[k]} - {""} for rows in groups]
        if all(len(x) <= 1 for x in values):
            found[key] = [x.pop() if x else "" for x in values]
    return found


def named(
    metadata: Mapping[str, np.ndarray], count: int, default: str
) -> tuple[list[str], dict[str, np.ndarray], Any]:
    """The names that the keys give, the metadata that is left, and any census among it.

    A name is of `population`, and of as many of the other columns as make it unique.
    """
    by_key = {cells.key(name): name for name in metadata}
    census = metadata[by_key["census"]] if "census" in by_key else None
    if census is not None and census.dtype == object:
        raise ReadError(
            f"the column {by_key['census']!r} must hold numbers: it has {listed(census, 3)}"
        )
    rest = {
        name: x for name, x in metadata.items() if cells.key(name) not in ("population", "census")
    }
    own = [metadata[by_key["population"]]] if "population" in by_key else []
    names = [""] * count
    for column in [*own, *(rest.values() if count > 1 or not own else ())]:
        labels = (
            "" if x is None or x != x else cells.label(x if isinstance(x, float) else str(x))
            for x in column.tolist()
        )
        names = [f"{name} {label}".strip() for name, label in zip(names, labels, strict=True)]
        if len({*names}) == count and all(names):
            return names, rest, census
    return (
        [
            f"{name or default} #{k}" if count > 1 else name or default
            for k, name in enumerate(names, 1)
        ],
        rest,
        census,
    )


def title_keys(titles: Sequence[str]) -> dict[str, np.ndarray]:
    """`year`, and what else they say as `site`, from titles that all have one year."""
    years = [_YEAR.findall(title) for title in titles]
    if not all(len(found) == 1 for found in years):
        return {}
    sites = [_YEAR.sub(" ", title).strip(" _-/,:") or None for title in titles]
    keys = {"site": np.array(sites, object)} if any(sites) else {}
    return keys | {"year": np.array([int(found[0]) for found in years])}


def refuse_near_twins(names: Iterable[str], line_of: Callable[[int], str]) -> None:
    """A slip in a name would otherwise make a new stage or population, and a wrong answer."""
    spellings: dict[str, str] = {}
    spelling = functools.cache(cells.spelling)
    for k, name in enumerate(names):
        twin = spellings.setdefault(spelling(name), name)
        if twin != name:
            raise ReadError(
                f"{line_of(k)}: {quoted(name)} and {quoted(twin)} differ only in case, spacing "
                "or a final stop: spell them alike if they are one, and less alike if they are two"
            )


def refuse_misspelt(table: Table, key: str) -> None:
    """`refuse_near_twins`, for the names in a column."""
    refuse_near_twins(map(cells.label, table.peek(key)), lambda row: table.place(row, key))
