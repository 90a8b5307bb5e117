"""What every layout does: claim a grid, tell its life histories apart, and collect them.

A layout's `claim(grid, options)` gives the reader of a grid that it recognises, or else None.
"""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxne.demography.collections.collection import Collection, Group
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid, Table, find_header, grouped
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, listed, naming, quoted

#: It takes the name for a life history that has none of its own.
Reader = Callable[[str], Collection]
Claim = Callable[[Grid, Options], Reader | None]
_YEAR = re.compile(r"(?<!\d)(?:1[89]|20)\d\d(?!\d)")


class Member(NamedTuple):
    """One life history as a file gives it."""

    survival: np.ndarray
    fecundity: np.ndarray
    clonal: np.ndarray | None
    stages: Sequence[str]
    per_stage: Mapping[str, np.ndarray] = {}
    model: str = "genes"


def table_reader(
    grid: Grid,
    header: int,
    options: Options,
    read: Callable[[Table, Options, str], Collection],
    advice: str = "",
    keep_repeats: bool = False,
) -> Reader:
    """The reader of any layout with a header. Whatever `read` does not use is named in a note."""

    def reader(name: str) -> Collection:
        table = Table(grid, header, keep_repeats)
        table.population_keys = table.keys_named(options.population_column) or table.population_keys
        with naming(table.source):
            collection = read(table, options, name)
        table.note_unused(advice)
        return collection

    return reader


def by_header(
    is_header: Callable[[set[str]], bool], read: Callable[[Table, str], Collection]
) -> Claim:
    """The claim of a table that has survival and fecundity apart, known by its columns' keys."""

    def read_rates(table: Table, options: Options, name: str) -> Collection:
        options.refuse_matrix_options(table.source)
        return read(table, name)

    def claim(grid: Grid, options: Options) -> Reader | None:
        header = find_header(grid, is_header)
        return None if header is None else table_reader(grid, header, options, read_rates)

    return claim


def group_of(
    rows: np.ndarray,
    survival: np.ndarray,
    fecundity: np.ndarray,
    clonal: np.ndarray | None,
    stages: np.ndarray | Sequence[str],
    per_stage: Mapping[str, np.ndarray] | None = None,
) -> Group:
    """A group with no census, whose clonal rates are added to its fecundity.

    `stages` names those of each life history, or of them all.
    """
    stages = np.broadcast_to(np.array(stages, object), survival.shape[:-1]).copy()
    measured = dict(per_stage or {})
    if clonal is not None:
        # A negative rate must still be refused, and not be hidden in a positive sum.
        negative = np.minimum(fecundity, clonal)
        with np.errstate(invalid="ignore", over="ignore"):
            fecundity = np.where(negative < 0, negative, fecundity + clonal)
            births = fecundity.sum(-2)
            share = clonal.sum(-2) / np.where(births == 0, 1, births)
        stated = measured.get("clonal_fraction", share)
        measured["clonal_fraction"] = np.where(np.isnan(stated), share, stated)
    return Group(rows, survival, fecundity, np.full(len(rows), np.nan), stages, measured)


def collect(
    names: Sequence[str],
    groups: Sequence[Group],
    metadata: Mapping[str, np.ndarray],
    census: np.ndarray | None = None,
) -> Collection:
    """The collection, its clonal members marked if the file speaks of clonal reproduction."""
    collection = Collection(np.array(names, object), tuple(groups))
    own = {}
    if any("clonal_fraction" in group.per_stage for group in groups):
        shares = [g.per_stage.get("clonal_fraction", np.zeros(g.stages.shape)) for g in groups]
        own["clonal"] = collection.in_order([np.sum(share > 0, -1) > 0 for share in shares])
    carried = dataclasses.replace(collection, metadata=metadata).metadata_beside(own)
    collection = dataclasses.replace(collection, metadata=own | carried)
    return collection if census is None else collection.with_census(census)


def collect_members(
    names: Sequence[str],
    members: Sequence[Member],
    metadata: Mapping[str, np.ndarray],
    census: np.ndarray | None = None,
) -> Collection:
    """As `collect`, for life histories that were read one at a time."""
    alike = grouped((len(member.stages), member.model) for member in members)

    def group(n: int, model: str, rows: list[int]) -> Group:
        survival, fecundity, clonal, stages, own, _ = zip(
            *(members[row] for row in rows), strict=True
        )
        clones = None
        if any(c is not None for c in clonal):
            clones = np.array([np.zeros((n, n)) if c is None else c for c in clonal], float)
        rates = np.array(survival, float), np.array(fecundity, float)
        unknown = np.full(n, np.nan)
        measured = {
            name: np.array([x.get(name, unknown) for x in own])
            for name in sorted({*itertools.chain(*own)})
        }
        found = group_of(np.array(rows), *rates, clones, stages, measured)
        return dataclasses.replace(found, model=model)

    return collect(names, [group(n, x, rows) for (n, x), rows in alike.items()], metadata, census)


def keyed_rows(
    table: Table, within: Sequence[Any], what: str
) -> tuple[list[list[int]], dict[str, np.ndarray]]:
    """Each life history's rows, and the unread columns that are constant in each, as metadata.

    `within` gives each row's age or stage, which occurs once in each life history.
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
            f"{table.source}, {table.line(runs[len(runs) > 1][0])}: this {what} is repeated, or is "
            f"the only one in its population. Give each {what} once, or name the columns that tell "
            "the life histories apart with --population-column"
        )
    caution(
        f"no column tells its {len(runs):,} blocks of rows apart, so a new one starts at each "
        f"{what} that is repeated."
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
    """The rows, grouped by the fewest columns that leave no age or stage repeated in a group."""
    variety = {key: len({*map(cells.label, x)}) for key, x in spare.items()}
    free = (key for key in spare if variety[key] > 1 and key not in table.population_keys)
    few = sorted(free, key=lambda key: (variety[key], key))[:6]
    for size in range(4):
        ways = {}
        for more in itertools.combinations(few, size):
            keys = (*table.population_keys, *more)
            groups = grouped(zip(*(map(cells.label, spare[k]) for k in keys), strict=True))
            if groups and all(len({within[k] for k in x}) == len(x) > 1 for x in groups.values()):
                ways[keys] = [*groups.values()]
        if ways:
            return _only_grouping(table, ways)
    return None


def _only_grouping(
    table: Table, ways: Mapping[tuple[str, ...], list[list[int]]]
) -> list[list[int]]:
    (keys, groups), *others = sorted(ways.items(), key=lambda way: len(way[1]))
    for rival in (rival for rival, x in others if len(x) == len(groups) and x != groups):
        first, second = (listed(map(table.heading, x)) for x in (keys, rival))
        raise ReadError(
            f"either {first} or {second} could tell its life histories apart: name the columns "
            "that do with --population-column"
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

    A name is the `population`, followed by as many of the other columns as make it unique.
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
    names = [name or default for name in names]
    return [f"{x} #{k}" if count > 1 else x for k, x in enumerate(names, 1)], rest, census


def title_keys(titles: Sequence[str]) -> dict[str, np.ndarray]:
    """If each title holds one year, that as `year`, and the rest of the title as `site`."""
    years = [_YEAR.findall(title) for title in titles]
    if not all(len(found) == 1 for found in years):
        return {}
    sites = [_YEAR.sub(" ", title).strip(" _-/,:") or None for title in titles]
    keys = {"site": np.array(sites, object)} if any(sites) else {}
    return keys | {"year": np.array([int(found[0]) for found in years])}


def refuse_similar_names(names: Iterable[str], line_of: Callable[[int], str]) -> None:
    """A typing error would otherwise make a new stage or population, and a wrong answer."""
    spellings: dict[str, str] = {}
    spelling = functools.cache(cells.spelling)
    for k, name in enumerate(names):
        twin = spellings.setdefault(spelling(name), name)
        if twin != name:
            raise ReadError(
                f"{line_of(k)}: {quoted(name)} and {quoted(twin)} differ only in case, spacing or "
                "a final stop: spell them identically if they are the same, and give them distinct "
                "names if they are not"
            )


def refuse_misspelt(table: Table, key: str) -> None:
    """`refuse_similar_names`, for the names in a column."""
    refuse_similar_names(map(cells.label, table.peek(key)), lambda row: table.place(row, key))
