"""The tables in which individual records are kept.

Either a row has an individual's stage, fate and offspring in one step, or the table is a census
history: each individual's stage in each year, in a column or a row for the year.
"""

import dataclasses
import re
import unicodedata
from typing import Any

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid, Table, find_header, keys_in, names_in
from jaxne.io.layouts.assembly import Reader, table_reader
from jaxne.io.layouts.life_tables.columns import is_age, meaning
from jaxne.io.layouts.records.following import (
    PLOT,
    Sightings,
    Status,
    followed,
    status_among,
    status_keys,
)
from jaxne.io.layouts.records.rates import are_effort, collect_transitions
from jaxne.io.layouts.records.transitions import (
    ADVICE,
    DIED,
    NOTHING,
    OFFSPRING,
    TAG,
    UNKNOWN,
    Labels,
    Transitions,
    keys_at,
    labels_in,
    living_stages,
    no_offspring,
    numbered,
    offspring_in,
    offspring_of,
    place_keys,
    tallied,
    words_for_death,
    year_keys,
)
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, doubt, left_out, listed, quoted

_TIMES = ("year", "yr", "census_year", "time")
#: A heading that shows the fates to be written down already.
_FATE = re.compile(r"next_?stage|stage_?(next|t_?1|[12])")
#: The years alone may head the stages. R puts an X before such a heading.
_BARE_YEAR = re.compile(r"(?:x|y|yr|year)?_?((?:1[89]|20)\d\d)")


def claim_fates(grid: Grid, options: Options) -> Reader | None:
    """A header with a stage and a fate, under those names, the ones given, or lefko3's."""
    stem = cells.key(options.stage_column or "stage").removesuffix("2")
    header = find_header(grid, lambda found: {f"{stem}2", f"{stem}3", "year2"} <= found)
    if header is not None and not options.fate_column:
        return table_reader(grid, header, options, _read_lefko, ADVICE)
    header = find_header(grid, lambda found: {*_stage_and_fate(options)} <= found)
    return None if header is None else table_reader(grid, header, options, _read_fates, ADVICE)


def _stage_and_fate(options: Options) -> tuple[str, str]:
    return cells.key(options.stage_column or "stage"), cells.key(options.fate_column or "fate")


def _read_lefko(table: Table, options: Options, name: str) -> Collection:
    """lefko3's historical layout, whose suffixes 1, 2 and 3 mean last, this and next year."""

    def of_this_year(option: str | None) -> list[str]:
        return [f"{x}2" if cells.key(f"{x}2") in table else x for x in names_in(option)]

    stem = cells.key(options.stage_column or "stage").removesuffix("2")
    for key in (f"{stem}2", f"{stem}3"):
        if "NoMatch" in (words := labels_in(table, key)).names:
            raise ReadError(
                f"{words.first_place('NoMatch')}: lefko3 found no stage for this individual. "
                "Correct the stageframe, or write NA to leave it out"
            )
    if "popid" in table and not options.population_column and len({*table.peek("popid")}) > 1:
        table.population_keys = ["popid"]
    own: dict[str, Any] = {
        "stage_column": f"{stem}2",
        "fate_column": f"{stem}3",
        "offspring_column": of_this_year(options.offspring_column or "feca"),
        "year_column": of_this_year(options.year_column) or None,
        "time_column": "year2",
        "dead": [*names_in(options.dead), "NotAlive"],
        "population_column": table.population_keys or None,
    }
    if "alive3" in table and not options.status_column and "0" in labels_in(table, "alive3").names:
        own["status_column"] = "alive3"
    caution(
        f"this is read as lefko3's historical layout, from {stem}2 to {stem}3, with "
        f"{listed(own['offspring_column'])} as the recruits a step later. Last year's stage is not "
        "used."
    )
    steps = _transitions_with_fates(table, options := dataclasses.replace(options, **own))
    return collect_transitions(table, _by_levels(table, steps, f"{stem}2"), options, name)


def _by_levels(table: Table, steps: Transitions, key: str) -> Transitions:
    """The steps with their stages in the order of the column's levels, if it is a factor in R."""
    levels = [x for x in table.grid.levels.get(table.heading(key), ()) if x in steps.stages]
    return steps.in_order(levels) if sorted(levels) == sorted(steps.stages) else steps


def _read_fates(table: Table, options: Options, name: str) -> Collection:
    return collect_transitions(table, _transitions_with_fates(table, options), options, name)


def _transitions_with_fates(table: Table, options: Options) -> Transitions:
    options.refuse_matrix_options(f"{table.source} holds individual records, and so")
    starts, ends = (labels_in(table, key) for key in _stage_and_fate(options))
    dead = words_for_death(starts, options)
    stages = living_stages(starts, dead | NOTHING, ends)
    stage, fate = (words.as_stages(stages, dead) for words in (starts, ends))
    # Beside a living fate, a status that the user did not name may be that at the end of the study.
    open_fate = (fate == UNKNOWN) | (options.status_column is not None)
    if (open_fate & (stage >= 0)).any() and (status := _status(table, starts, options)):
        fate[status.says_dead & open_fate] = DIED
    rows = np.flatnonzero(stage >= 0)
    if len(rows) < len(stage):
        left_out(f"{len(stage) - len(rows):,} rows have no living stage, and are left out.")
    if unknown := np.count_nonzero(fate[rows] == UNKNOWN):
        left_out(
            f"{unknown:,} rows have no fate, and are left out of survival. If they died, write "
            "'dead'."
        )
    offspring = {name: x[rows] for name, x in offspring_of(table, options, stage >= 0).items()}
    times = table.keys_named(options.time_column) or [key for key in ("year",) if key in table]
    years = year_keys(table, options)
    pooled = {
        table.heading(key): labels_in(table, key).at(rows) for key in ([] if years else times)
    }
    places = keys_at(table, place_keys(table, options), rows)
    steps = Transitions(
        stages,
        stage[rows],
        fate[rows],
        offspring,
        np.ones(len(rows)),
        places,
        keys_at(table, years, rows) or pooled,
        bool(pooled),
        _census_numbers(table, [*times, *years], places, rows),
        np.ones(len(rows), bool),
    )
    return tallied(table, steps, rows, options)


def _census_numbers(
    table: Table, time_keys: list[str], places: dict[str, Labels], rows: np.ndarray
) -> np.ndarray:
    """As `Transitions.census`. With no column of whole years, no census has another after it."""
    population = numbered([x.codes for x in places.values()], len(rows))[0]
    years = table.metadata(table.peek(time_keys[0]))[rows] if time_keys else population * 0
    years = years - years.min() if years.dtype.kind == "i" else population * 0
    census, first = numbered([population, years], len(rows))
    follows = (np.diff(population[first]) == 0) & (np.diff(years[first]) == 1)
    return np.r_[0, np.cumsum(np.where(follows, 1, 2))][census]


def _status(table: Table, stages: Labels, options: Options) -> Status | None:
    """The column beside the stages that marks deaths, if there is one."""
    table.require(keys := status_keys(table.unread, stages, options))
    columns = {table.heading(key): labels_in(table, key, used=False) for key in keys}
    if status := status_among(columns, stages, options):
        table.count_as_read(cells.key(status.heading))
    return status


def _plots(table: Table, rows: np.ndarray, options: Options) -> dict[str, Labels]:
    """The columns under a usual heading for plots, and those within which tags start afresh."""
    keys = [*filter(PLOT.fullmatch, table.unread), *table.keys_named(options.id_column)[:-1]]
    return {table.heading(key): labels_in(table, key, used=False).at(rows) for key in keys}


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
        and (
            keys_in(options.id_column) & keys
            if options.id_column
            else any(map(TAG.fullmatch, keys))
        )
        and (keys_in(options.time_column) or {*_TIMES, *keys_in(options.year_column)}) & keys
        and (options.id_column or not (aged or any(map(_FATE.fullmatch, keys))))
    )


def _is_wide(keys: set[str], options: Options) -> bool:
    years = _stage_years(keys, options)
    if len(years) < 2 or options.of_records:
        return len(years) >= 2
    named = all("stage" in key for key in years.values()) or any(map(TAG.fullmatch, keys))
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
    rows, which = np.divmod(np.arange(count * len(years)), len(years))

    def labels_by_year(by_year: dict[int, str]) -> Labels:
        columns = [by_year.get(year, stage_keys[year]) for year in years]
        own = (table.peek(by_year[year]) if year in by_year else [""] * count for year in years)
        return Labels.of(
            [cell for row in zip(*own, strict=True) for cell in row],
            lambda k: table.place(rows[k], columns[which[k]]),
        )

    states = labels_by_year(stage_keys)
    undated = {re.sub(r"^x?\d+_?|_?\d+$", "", key) for key in keys - {*stage_keys.values()}}
    statuses = {x: _by_year(keys, x) for x in status_keys(sorted(undated), states, options)}
    # A status that has no year is the final one, which the stages show already.
    columns = {
        x: labels_by_year(own) for x, own in statuses.items() if own or options.status_column
    }
    status = status_among(columns, states, options)
    for key in [*stage_keys.values(), *(statuses[status.heading].values() if status else ())]:
        table.count_as_read(key)
    stems = names_in(options.offspring_column) or [x for x in OFFSPRING if _by_year(keys, x)][:1]
    if not stems:
        raise no_offspring(table, " For columns such as seeds2021, give the part before the year.")
    offspring = {stem: _offspring_by_year(table, stem, years, options).ravel() for stem in stems}
    apart = [x for x in names_in(options.year_column) if cells.key(x) in table or x != "year"]
    census = Labels.of([*map(str, years)], str).at(which)
    split = keys_at(table, table.keys_named(apart), rows)
    if len(apart) < len(names_in(options.year_column)):
        split["year"] = census
    places = keys_at(table, place_keys(table, options), rows)
    # Here a row is an individual, so tags only need checking, and only if they were named.
    if tags := [labels_in(table, key).codes for key in table.keys_named(options.id_column)]:
        _refuse_repeats(table, [*(x.codes[:: len(years)] for x in places.values()), *tags], "")
    when = np.array([times[year] for year in years], float)[which]
    sightings = Sightings(
        individual=rows,
        year=when,
        state=states,
        offspring=offspring,
        places=places,
        years=split or {"year": census},
        pools_years=not split,
        rows=rows,
        status=status,
        plots=_plots(table, rows, options),
    )
    return _collect(table, sightings, stage_keys[years[0]], options, name)


def _offspring_by_year(table: Table, stem: str, years: list[int], options: Options) -> np.ndarray:
    """A row for each individual. A year with no column is missing."""
    columns = _by_year({*table.keys}, stem)
    if not columns.keys() & years:
        raise no_offspring(table, f" No year has a column such as {stem}{years[0]}.")
    if years[0] not in columns and years[-1] in columns:
        raise ReadError(
            f"{table.source} has {quoted(table.heading(columns[years[-1]]))}, but no such column "
            f"for {years[0]}. Offspring belong to the year in which their step starts: if these "
            "are named for its end, rename each to the year before. If they were not counted in "
            f"{years[0]}, add a column of NA for it"
        )
    missing = np.full(len(table), np.nan)
    return np.column_stack(
        [offspring_in(table, columns[x], options) if x in columns else missing for x in years]
    )


def _read_long(table: Table, options: Options, name: str) -> Collection:
    rows = np.arange(len(table))
    times = table.keys_named(options.time_column) or [
        key for key in (*_TIMES, *table.keys_named(options.year_column)) if key in table
    ]
    years = _years(table, times[0])
    places = keys_at(table, place_keys(table, options), rows)
    tags = table.keys_named(options.id_column) or [_tag_key(table)]
    codes = [*(x.codes for x in places.values()), *(_tag_codes(table, key) for key in tags)]
    _refuse_repeats(table, [*codes, np.unique(years, return_inverse=True)[1]], " in one year")
    split = keys_at(table, year_keys(table, options), rows)
    states = labels_in(table, stage_key := cells.key(options.stage_column or "stage"))
    sightings = Sightings(
        individual=numbered(codes, len(table))[0],
        year=years,
        state=states,
        offspring=offspring_of(table, options),
        places=places,
        years=split or {table.heading(times[0]): labels_in(table, times[0])},
        pools_years=not split,
        rows=rows,
        status=_status(table, states, options),
        plots=_plots(table, rows, options),
    )
    return _collect(table, sightings, stage_key, options, name)


def _years(table: Table, key: str) -> np.ndarray:
    words = labels_in(table, key)
    for word in words.names:
        if word.casefold() in NOTHING or not cells.is_number(word):
            raise ReadError(
                f"{words.first_place(word)}: {quoted(word)} is not a year. A census history needs "
                "the year, or the number of the census, on every row: --time-column names that "
                "column"
            )
    return table.numbers(key)


def _tag_codes(table: Table, key: str) -> np.ndarray:
    """A number for each tag. A typing error in one would make a death and a new individual."""
    tags = [unicodedata.normalize("NFKC", tag) for tag in table.names(key)]
    for row in (row for row, tag in enumerate(tags) if tag.casefold() in NOTHING):
        doubt(
            f"{quoted(tags[row])} is taken as one individual's tag. If the tag is not known, that "
            "individual's fates are wrong: give it one.",
            table.place(row, key),
        )
    return Labels.of(tags, str).codes


def _tag_key(table: Table) -> str:
    """The column that names individuals. One that never repeats only numbers the rows."""
    usual = [*filter(TAG.fullmatch, table.keys)]
    keys = [key for key in usual if len({*table.peek(key)}) < len(table)]
    if len(keys) != 1:
        raise ReadError(
            f"{table.source} has no column of fates, so each individual must be followed from year "
            f"to year by its tag. Of {listed(map(table.heading, usual))}, "
            f"{'more than one' if keys else 'none'} could be that tag: name it with --id-column, "
            "or name the fates with --fate-column"
        )
    return keys[0]


def _refuse_repeats(table: Table, codes: list[np.ndarray], when: str) -> None:
    same, first = numbered(codes, len(table))
    for row in np.flatnonzero(first[same] != np.arange(len(table))).tolist():
        raise ReadError(
            f"{table.source}, {table.line(row)} and {table.line(first[same[row]])} are the same "
            f"individual{when}. Keep one; or if tags start afresh in each plot, name both columns, "
            "as in --id-column plot,tag"
        )


def _collect(
    table: Table, sightings: Sightings, stage_key: str, options: Options, name: str
) -> Collection:
    options.refuse_matrix_options(f"{table.source} holds census histories, and so")
    steps = tallied(table, *followed(sightings, options), options)
    if are_effort(steps, options):
        # Other histories keep the order of appearance, which users' values by stage rely on.
        steps = _by_levels(table, steps, stage_key)
    return collect_transitions(table, steps, options, name)
