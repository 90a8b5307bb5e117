"""A row for each life history, with its matrices as text in brackets: [0.1 0; 0.4 0.5]."""

import re

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.demography.stages import stage_names
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid, filled
from jaxne.io.layouts.parts.assembly import Member, collect_members
from jaxne.io.layouts.parts.bracketed import entries_in, matrix_in
from jaxne.io.layouts.parts.claims import Reader, table_reader
from jaxne.io.layouts.parts.keys import named
from jaxne.io.layouts.parts.roles import role_of
from jaxne.io.layouts.parts.table import Table
from jaxne.io.layouts.parts.unsplit import split
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, listed

_COUNTS = re.compile(r"n_?(x|0|t|t0)?|(start|initial)\w*|counts?")


def claim(grid: Grid, options: Options) -> Reader | None:
    """A header that names a matrix, with brackets below."""
    top = [at for at in range(min(len(grid.rows), 100)) if filled(grid.rows[at])]
    for header, below in zip(top, top[1:], strict=False):
        pairs = zip(grid.rows[header], grid.rows[below], strict=False)
        if any(re.match(r"\[[^,\]]", str(cell)) and _role(cells.key(name)) for name, cell in pairs):
            return table_reader(grid, header, options, _read)
    return None


def _role(key: str) -> str | None:
    bare = re.sub(r"_?(mx|mat|matrix)$", "", key)
    return role_of(bare) if bare else "projection" if key else None


def _read(table: Table, options: Options, name: str) -> Collection:
    grid = table.grid
    options.refuse_other_files(grid.source)
    bracketed = {
        key: table.cells(key)
        for key in table.keys
        if any(str(cell).startswith("[") for cell in table.peek(key))
    }
    columns = {key: role for key in bracketed if (role := _role(key))}
    if len({*columns.values()}) < len(columns):
        raise ReadError(
            f"{grid.source}: two of {listed(map(table.heading, columns))} are the same matrix: "
            "keep one"
        )
    # The shortest name, such as N0, is taken whatever the order of the columns.
    counts = min(filter(_COUNTS.fullmatch, bracketed), key=lambda x: (len(x), x), default=None)
    for key in (key for key in bracketed if key not in columns and key != counts):
        table.leave_out(key, "it is neither a matrix of rates nor the starting counts")

    def member(row: int) -> Member:
        found = {
            role: matrix_in(table, row, key, bracketed[key][row]) for key, role in columns.items()
        }
        n = max(1 if x is None else len(x) for x in found.values())
        missing = np.full((n, n), np.nan)
        # A cell that holds just NA is a matrix that is not known.
        rates = {
            role: missing if x is None or (len(x) < n and np.isnan(x).all()) else x
            for role, x in found.items()
        }
        if any(len(x) != n for x in rates.values()):
            raise ReadError(f"{grid.source}, {table.line(row)}: its matrices differ in size")
        start = entries_in(table, row, counts, bracketed[counts][row]) if counts else np.empty(0)
        if len(start) != n and not np.isnan(start).all():
            raise ReadError(
                f"{table.place(row, str(counts))} has {len(start)} counts for {n} stages"
            )
        stages = stage_names(None, n)
        return Member(
            *split(rates, stages, options, grid.source),
            stages,
            {"fractions": start} if len(start) == n else {},
        )

    members = [*map(member, range(len(table)))]
    names, metadata, census = named(table.carried(), len(table), name)
    return collect_members(names, members, metadata, census)
