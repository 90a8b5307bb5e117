"""Matrices stacked under one header, with keys such as site and year beside each row."""

import functools
from collections.abc import Sequence

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io import limits
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid, filled
from jaxne.io.layouts.parts.assembly import collect_members
from jaxne.io.layouts.parts.claims import Reader, table_reader
from jaxne.io.layouts.parts.keys import keyed_rows, named
from jaxne.io.layouts.parts.matrices import Labelled, is_count, loosely, member_from
from jaxne.io.layouts.parts.roles import are_split, role_of
from jaxne.io.layouts.parts.stacks import by_role
from jaxne.io.layouts.parts.table import Table
from jaxne.io.options import Options
from jaxne.io.problems import ReadError

_MOST_KEYS = 12


def claim(grid: Grid, options: Options) -> Reader | None:
    """A header with stages and keys in any order, and a column that names each row's stage."""
    rows = _wide_rows(grid, options)
    if not rows:
        return None
    names = [*map(cells.label, grid.rows[rows[0]])]
    places = {loosely(name): k for k, name in enumerate(names) if name}
    if len({*names} - {""}) < filled(names):  # matrices side by side
        return None
    numbered = {k for k, x in enumerate(names) if cells.is_number(x) or loosely(x).isdecimal()}
    found = []
    for column in (k for k in range(len(names)) if k not in numbered):
        first = cells.label(grid.cell(rows[1], column))
        if not (loosely(first) in places or is_count([first])):
            continue
        labels = [cells.label(grid.cell(at, column)) for at in rows[1:]]
        stages = _stage_columns(names, places, column, labels)
        keys = [k for k in {*range(len(names))} - {column, *stages} if names[k]]
        # One matrix with its names on the left is a square, whatever stands beside it.
        stacked = any(grid.cell(rows[1], k) != "" for k in keys) and len(labels) > len(stages)
        # Plots may be numbered as the stages are, but they do not go round within a matrix.
        goes_round = len({*labels[: len(stages)]}) == len(stages)
        doubtful = not goes_round and numbered & {*stages}
        if doubtful and (numbered - {*stages} or claim_unlabelled(grid, options)):
            continue
        if len(stages) > 1 and (stacked or any(names[:column])):
            found.append((goes_round, len(stages), column + 1 == stages[0], column, stages))
    if not found:
        return None
    *_, column, stages = max(found)
    return table_reader(grid, rows[0], options, functools.partial(_read, stages, column))


def claim_unlabelled(grid: Grid, options: Options) -> Reader | None:
    """A header of keys and then stages, under which each matrix takes a row for each stage."""
    rows = _wide_rows(grid, options)
    width = len(grid.rows[rows[0]]) if rows else 0
    for start in range(1, min(width - 1, _MOST_KEYS)):
        n = width - start
        keys = [tuple(map(cells.label, grid.rows[at][:start])) for at in rows[1 : 2 * n + 1]]
        if (
            len(keys) == 2 * n
            and len({*keys[:n]}) == len({*keys[n:]}) == 1
            and keys[0] != keys[n]
            and all(x == "" or cells.is_number(x) for x in grid.rows[rows[1]][start:])
        ):
            read = functools.partial(_read, range(start, width), None)
            return table_reader(grid, rows[0], options, read)
    return None


def _wide_rows(grid: Grid, options: Options) -> list[int]:
    """The header and the rows below it, if there are enough for a matrix."""
    rows = [at for at, row in enumerate(grid.rows) if filled(row) > 2]
    if options.fecundity is not None or len(rows) < 3:
        return []
    rows = [rows[0], *(at for at in rows if grid.rows[at] != grid.rows[rows[0]])]
    return rows if rows[1:] else []


def _stage_columns(
    names: list[str], places: dict[str, int], column: int, labels: list[str]
) -> list[int]:
    """The columns that the labels name, if they do so until the first label comes round again."""
    first = labels[: labels.index(labels[0], 1)] if labels[0] in labels[1:] else labels
    if all(loosely(label) in places for label in {*first}):
        found = {places.get(loosely(label), -1) for label in {*labels}} - {-1}
        return [] if column in found else sorted(found)
    after = names[column + 1 : column + 1 + len(first)]
    numbered = is_count(first) and len(after) == len(first) and is_count(after)
    return [*range(column + 1, column + 1 + len(first))] if numbered else []


def _read(
    places: Sequence[int], label_column: int | None, table: Table, options: Options, name: str
) -> Collection:
    grid, n, columns = table.grid, len(places), [*map(table.key_at, places)]
    limits.check_stages(grid.source, n)
    labels = (
        [str(k % n + 1) for k in range(len(table))]
        if label_column is None
        else [*map(cells.label, table.column(label_column))]
    )
    values = np.column_stack([table.numbers(key, empty=0) for key in columns])
    groups, keys = keyed_rows(table, labels, "stage")
    stages = [*map(table.heading, columns)]
    if len({tuple(labels[k] for k in rows) for rows in groups}) > 1:
        # The rows are in no one order, so the stages take that of the header.
        order = {loosely(stage): k for k, stage in enumerate(stages)}
        groups = [sorted(x, key=lambda k: order.get(loosely(labels[k]), n)) for x in groups]

    def matrix(rows: list[int]) -> Labelled:
        if len(rows) != n:
            raise ReadError(
                f"{grid.source}, {table.line(rows[0])}: this matrix has {len(rows)} rows for {n} "
                "stages"
            )
        return Labelled(values[rows], [labels[k] for k in rows], stages, grid.source)

    matrices, roles = [*map(matrix, groups)], ["projection"] * len(groups)
    sets = [[k] for k in range(len(groups))]
    for heading, column in list(keys.items()) if options.fecundity_entries is None else ():
        found = [role_of(str(x)) for x in column]
        if all(found) and are_split(map(str, found)):
            del keys[heading]
            roles, sets = [*map(str, found)], by_role(found, keys)
    members = [member_from({roles[k]: matrices[k] for k in own}, options) for own in sets]
    first = [own[0] for own in sets]
    names, metadata, census = named(
        {heading: x[first] for heading, x in keys.items()}, len(sets), name
    )
    return collect_members(names, members, metadata, census)
