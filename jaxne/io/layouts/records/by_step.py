"""Records with a row for each individual and step: its stage, its fate and its offspring."""

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid
from jaxne.io.layouts.parts.claims import Reader, table_reader
from jaxne.io.layouts.parts.table import Table, find_header
from jaxne.io.layouts.records.rates import collect_steps
from jaxne.io.layouts.records.stages import NOTHING, UNKNOWN, living_stages, words_for_death
from jaxne.io.layouts.records.steps import (
    ADVICE,
    Steps,
    keys_at,
    offspring_in,
    offspring_keys,
    place_keys,
    words_in,
    year_keys,
)
from jaxne.io.layouts.records.tallies import tallied
from jaxne.io.options import Options
from jaxne.io.problems import left_out


def claim(grid: Grid, options: Options) -> Reader | None:
    """A header with a stage and a fate, under those names or the ones given."""
    header = find_header(grid, lambda found: {*_keys(options)} <= found)
    return None if header is None else table_reader(grid, header, options, _read, ADVICE)


def _keys(options: Options) -> tuple[str, str]:
    return cells.key(options.stage_column or "stage"), cells.key(options.fate_column or "fate")


def _read(table: Table, options: Options, name: str) -> Collection:
    source = table.grid.source
    options.refuse_matrix_options(f"{source} holds individual records, and so")
    starts, ends = (words_in(table, key) for key in _keys(options))
    dead = words_for_death(starts, options)
    stages = living_stages(starts, dead | NOTHING, ends)
    stage, fate = (words.as_stages(stages, dead) for words in (starts, ends))
    rows = np.flatnonzero(stage >= 0)
    if len(rows) < len(stage):
        left_out(f"{len(stage) - len(rows):,} rows have no living stage, and are left out.", source)
    if unknown := np.count_nonzero(fate[rows] == UNKNOWN):
        left_out(
            f"{unknown:,} rows have no fate, and are left out of survival. If they died, write "
            "'dead'.",
            source,
        )
    offspring = {
        table.heading(key): offspring_in(table, key, stage >= 0)[rows]
        for key in offspring_keys(table, options)
    }
    times = table.keys_named(options.time_column) or [key for key in ("year",) if key in table]
    years = year_keys(table, options)
    pooled = {table.heading(key): words_in(table, key).at(rows) for key in ([] if years else times)}
    steps = Steps(
        stages,
        stage[rows],
        fate[rows],
        offspring,
        np.ones(len(rows)),
        keys_at(table, place_keys(table, options), rows),
        keys_at(table, years, rows) or pooled,
        pools_years=bool(pooled),
    )
    return collect_steps(table, tallied(table, steps, rows, options), options, name)
