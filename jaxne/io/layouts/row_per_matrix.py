"""A row for each projection matrix: a11, a12 and so on, perhaps with survival's entries too."""

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.demography.stages import stage_names
from jaxne.io.formats.grid import Grid
from jaxne.io.layouts.parts.assembly import collect, group_of
from jaxne.io.layouts.parts.claims import Reader, table_reader
from jaxne.io.layouts.parts.entries import letters_in, matrices_in
from jaxne.io.layouts.parts.keys import named
from jaxne.io.layouts.parts.roles import role_of
from jaxne.io.layouts.parts.table import Table, find_header
from jaxne.io.layouts.parts.unsplit import split
from jaxne.io.options import Options
from jaxne.io.problems import ReadError


def claim(grid: Grid, options: Options) -> Reader | None:
    """Entries of A, or of U and F. Stages named a11 and a12 would run down a column too."""
    header = find_header(grid, lambda keys: "a" in (x := letters_in(keys)) or {"u", "f"} <= x)
    if header is None or {*grid.rows[header][1:3]} & {
        row[0] for row in grid.rows[header + 1 : header + 3] if row
    } - {""}:
        return None
    return table_reader(grid, header, options, _read)


def _read(table: Table, options: Options, name: str) -> Collection:
    grid, rates = table.grid, matrices_in(table, "atufc")
    if {"t", "u"} <= rates.keys():
        raise ReadError(
            f"{grid.source} has entries of both t and u, which are each survival: keep one"
        )
    options.refuse_other_files(grid.source)
    stages = stage_names(None, next(iter(rates.values())).shape[-1])
    parts = split(
        {str(role_of(letter)): x for letter, x in rates.items()}, stages, options, grid.source
    )
    group = group_of(
        np.arange(len(table)), *parts, np.tile(np.array(stages, object), (len(table), 1))
    )
    keys = table.carried()
    if not table.population_keys and (labels := table.row_names()):
        keys = {"population": np.array(labels, object)} | keys
    names, metadata, census = named(keys, len(table), name)
    return collect(names, [group], metadata, census)
