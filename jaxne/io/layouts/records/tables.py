"""The tables in which individual records are kept.

Either a row has an individual's stage, fate and offspring in one step, or the table is a census
history: each individual's stage in each year, in a column or a row for the year.
"""

import re

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid, Table, find_header, keys_in, names_in
from jaxne.io.layouts.assembly import Reader, table_reader
from jaxne.io.layouts.life_tables.columns import is_age, meaning
from jaxne.io.layouts.records.following import Sightings, followed
from jaxne.io.layouts.records.rates import collect_steps
from jaxne.io.layouts.records.steps import (
    ADVICE,
    NOTHING,
    OFFSPRING,
    UNKNOWN,
    Steps,
    Words,
    is_id,
    keys_at,
    living_stages,
    no_offspring,
    numbered,
    offspring_in,
    offspring_keys,
    place_keys,
    tallied,
    words_for_death,
    words_in,
    year_keys,
)
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, left_out, listed, quoted

_TIMES = ("year", "yr", "census_year", "time")
#: A heading that shows the fates to be written down already.
_FATE = re.compile(r"next_?stage|stage_?(next|t_?1|[12])")
#: Other columns that may show a death, and the values that do beside the words for it.
_DEATHS = {"status": {"dead"}, "alive": {"0", "false", "no"}, "dead": {"1", "true", "yes"}}
#: The years alone may head the stages. R puts an X before such a heading.
_BARE_YEAR = re.compile(r"(?:x|y|yr|year)?_?((?:1[89]|20)\d\d)")


def claim_fates(grid: Grid, options: Options) -> Reader | None:
    """A header with a stage and a fate, under those names or the ones given."""
    header = find_header(grid, lambda found: {*_stage_and_fate(options)} <= found)
    return None if header is None else table_reader(grid, header, options, _read_fates, ADVICE)


def _stage_and_fate(options: Options) -> tuple[str, str]:
    return cells.key(options.stage_column or "stage"), cells.key(options.fate_column or "fate")


def _read_fates(table: Table, options: Options, name: str) -> Collection:
    source = table.source
    options.refuse_matrix_options(f"{source} holds individual records, and so")
    starts, ends = (words_in(table, key) for key in _stage_and_fate(options))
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


def claim_history(grid: Grid, options: Options) -> Reader | None:
    """A header with a stage for each of several years, or with a tag, a year and a stage."""
    if options.fate_column:
        return None
    for is_header, read in ((_is_long, _read_long), (_is_wide, _read_wide)):
        header = find_header(grid, lambda keys: is_header(keys, options))  # noqa: B023
        if header is not None and not _names_its_rows(grid, header):
            return table_reader(grid, header, options, read, ADVICE)
    return None


def _is_long(keys: set[str], options: Options) -> bool:
    aged = any(map(is_age, keys)) and any((meaning(x) or ("births",))[0] != "births" for x in keys)
    return bool(
        cells.key(options.stage_column or "stage") in keys
        and (keys_in(options.id_column) & keys if options.id_column else any(map(is_id, keys)))
        and (keys_in(options.time_column) or {*_TIMES, *keys_in(options.year_column)}) & keys
        and (options.id_column or not (aged or any(map(_FATE.fullmatch, keys))))
    )


def _is_wide(keys: set[str], options: Options) -> bool:
    years = _stage_years(keys, options)
    if len(years) < 2 or options.of_records:
        return len(years) >= 2
    named = all("stage" in key for key in years.values()) or any(map(is_id, keys))
    dated = min(years) > 1800 and named
    return dated or any(_by_year(keys, stem) for stem in OFFSPRING)


def _names_its_rows(grid: Grid, header: int) -> bool:
    """Whether stage1, stage2 and so on are the stages of a matrix."""
    headings = {*map(cells.key, grid.rows[header])} - {""}
    below = grid.rows[header + 1 : header + 3]
    return len(below) == 2 and all(row and cells.key(row[0]) in headings for row in below)


def _by_year(keys: set[str], stem: str) -> dict[int, str]:
    """The columns such as stage2021 or "2021 stage", by their years."""
    stem = re.escape(cells.key(stem))
    pattern = re.compile(rf"{stem}_?(?:t|y|yr|year)?_?(\d{{1,4}})|x?(\d{{2,4}})_?{stem}")
    found = filter(None, map(pattern.fullmatch, sorted(keys)))
    return {int(match[1] or match[2]): match[0] for match in found}


def _stage_years(keys: set[str], options: Options) -> dict[int, str]:
    found = _by_year(keys, options.stage_column or "stage")
    bare = filter(None, map(_BARE_YEAR.fullmatch, sorted(keys)))
    return found if found or options.stage_column else {int(x[1]): x[0] for x in bare}


def _read_wide(table: Table, options: Options, name: str) -> Collection:
    keys, count = {*table.keys}, len(table)
    stage_keys = _stage_years(keys, options)
    # Years of two digits run on from 99 to 00.
    wraps = 90 <= max(stage_keys) < 100 and len(stage_keys) < 50
    times = {year: year + 100 * (wraps and year < 50) for year in stage_keys}
    years = sorted(times, key=times.__getitem__)
    columns = [stage_keys[year] for year in years]
    rows, which = np.divmod(np.arange(count * len(years)), len(years))
    by_row = zip(*map(table.cells, columns), strict=True)
    states = Words.of(
        [cell for row in by_row for cell in row], lambda k: table.place(rows[k], columns[which[k]])
    )
    stems = names_in(options.offspring_column) or [x for x in OFFSPRING if _by_year(keys, x)][:1]
    if not stems:
        raise no_offspring(table, " For columns such as seeds2021, give the part before the year.")
    offspring = {stem: _offspring_by_year(table, stem, years).ravel() for stem in stems}
    apart = [x for x in names_in(options.year_column) if cells.key(x) in table or x != "year"]
    census = Words.of([*map(str, years)], str).at(which)
    split = keys_at(table, table.keys_named(apart), rows)
    if len(apart) < len(names_in(options.year_column)):
        split["year"] = census
    places = keys_at(table, place_keys(table, options), rows)
    _refuse_repeated_tags(table, options, [x.codes[:: len(years)] for x in places.values()])
    when = np.array([times[year] for year in years], float)[which]
    sightings = Sightings(
        rows, when, states, offspring, places, split or {"year": census}, not split
    )
    return _collect(table, sightings, rows, options, name)


def _offspring_by_year(table: Table, stem: str, years: list[int]) -> np.ndarray:
    """A row for each individual. A year with no column is missing."""
    columns = _by_year({*table.keys}, stem)
    if not columns.keys() & years:
        raise no_offspring(table, f" No year has a column such as {stem}{years[0]}.")
    if years[0] not in columns and years[-1] in columns:
        raise ReadError(
            f"{table.source} has {quoted(table.heading(columns[years[-1]]))}, but no such "
            f"column for {years[0]}. Offspring belong to the year in which their step starts: if "
            "these are named for its end, rename each to the year before. If they were not "
            f"counted in {years[0]}, add a column of NA for it"
        )
    missing = np.full(len(table), np.nan)
    return np.column_stack(
        [offspring_in(table, columns[x]) if x in columns else missing for x in years]
    )


def _refuse_repeated_tags(table: Table, options: Options, places: list[np.ndarray]) -> None:
    """Here a row is an individual, so tags only need checking, and only if they were named."""
    if keys := table.keys_named(options.id_column):
        _refuse_repeats(table, [*places, *(words_in(table, key).codes for key in keys)], "")


def _read_long(table: Table, options: Options, name: str) -> Collection:
    rows = np.arange(len(table))
    times = table.keys_named(options.time_column) or [
        key for key in (*_TIMES, *table.keys_named(options.year_column)) if key in table
    ]
    years = _years(table, times[0])
    places = keys_at(table, place_keys(table, options), rows)
    tags = table.keys_named(options.id_column) or [_tag_key(table)]
    for key in tags:
        table.names(key)
    codes = [x.codes for x in (*places.values(), *(words_in(table, key) for key in tags))]
    _refuse_repeats(table, [*codes, np.unique(years, return_inverse=True)[1]], " in one year")
    split = keys_at(table, year_keys(table, options), rows)
    states = words_in(table, cells.key(options.stage_column or "stage"))
    _refuse_deaths_apart(table, states, options)
    sightings = Sightings(
        numbered(codes, len(table))[0],
        years,
        states,
        {table.heading(key): offspring_in(table, key) for key in offspring_keys(table, options)},
        places,
        split or {table.heading(times[0]): words_in(table, times[0])},
        not split,
    )
    return _collect(table, sightings, rows, options, name)


def _refuse_deaths_apart(table: Table, states: Words, options: Options) -> None:
    """A death in another column, beside a living stage, could be in that year or the next."""
    dead = words_for_death(states, options)
    living = np.array([x.casefold() not in dead | NOTHING for x in states.names])[states.codes]
    for key in (key for key in table.unread if key in _DEATHS):
        words = Words.of(table.peek(key), lambda row: table.place(row, key))  # noqa: B023
        died = np.array([x.casefold() in dead | _DEATHS[key] for x in words.names])[words.codes]
        for row in np.flatnonzero(died & living).tolist():
            raise ReadError(
                f"{words.place(row)} shows a death beside a living stage, so its year is unclear. "
                "Write 'dead' as the stage at the first census after each death, and remove this "
                "column"
            )


def _years(table: Table, key: str) -> np.ndarray:
    words = words_in(table, key)
    for word in words.names:
        if word.casefold() in NOTHING or not cells.is_number(word):
            raise ReadError(
                f"{words.first_place(word)}: {quoted(word)} is no year. A census history needs the "
                "year, or the number of the census, on every row: --time-column names that column"
            )
    return table.numbers(key)


def _tag_key(table: Table) -> str:
    """The column that names individuals. One that never repeats only numbers the rows."""
    usual = [*filter(is_id, table.keys)]
    keys = [key for key in usual if len({*table.peek(key)}) < len(table)]
    if len(keys) != 1:
        raise ReadError(
            f"{table.source} has no fates, and they follow only from individuals that have a "
            f"row in each year. Of {listed(map(table.heading, usual))}, "
            f"{'more than one' if keys else 'none'} could be their tag: name it with --id-column, "
            "or name the fates with --fate-column"
        )
    return keys[0]


def _refuse_repeats(table: Table, codes: list[np.ndarray], when: str) -> None:
    same, first = numbered(codes, len(table))
    for row in np.flatnonzero(first[same] != np.arange(len(table))).tolist():
        raise ReadError(
            f"{table.source}, {table.line(row)} and {table.line(first[same[row]])} are the "
            f"same individual{when}. Keep one; or if tags start afresh in each plot, name both "
            "columns, as in --id-column plot,tag"
        )


def _collect(
    table: Table, sightings: Sightings, rows: np.ndarray, options: Options, name: str
) -> Collection:
    """`rows` gives each sighting's row of the table."""
    source = table.source
    options.refuse_matrix_options(f"{source} holds census histories, and so")
    steps, starts = followed(source, sightings, options)
    return collect_steps(table, tallied(table, steps, rows[starts], options), options, name)
