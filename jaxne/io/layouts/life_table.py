"""Life tables: a row for each age, with survival and births, for one sex or two."""

import functools
import re

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid
from jaxne.io.layouts.parts.ages import Sex, member_by_age
from jaxne.io.layouts.parts.assembly import Member, collect_members
from jaxne.io.layouts.parts.claims import Reader
from jaxne.io.layouts.parts.keys import keyed_rows, named
from jaxne.io.layouts.parts.life_columns import Columns, is_age, meaning, sex_of
from jaxne.io.layouts.parts.table import Table, find_header
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, quoted


def claim(grid: Grid, options: Options) -> Reader | None:
    """A header with an age, and a life table's own symbols or words."""
    header = find_header(grid, lambda keys: any(map(is_age, keys)) and any(map(meaning, keys)))
    return None if header is None else functools.partial(_read, grid, header, options)


def _read(grid: Grid, header: int, options: Options, name: str) -> Collection:
    options.refuse_matrix_options(f"{grid.source} is a life table, which")
    table = Table(grid, header, keep_repeats=True)
    columns, age_key = Columns(table), next(filter(is_age, table.keys))
    ages = _ages(table, age_key)
    sexes = [sex_of(cells.label(x)) for x in table.cells("sex")] if "sex" in table else []
    by_row = {*sexes} == {"female", "male"}
    within = [*zip(ages, sexes, strict=True)] if by_row else ages
    used = [age_key, *columns.keys, *["sex"] * by_row, "sex_ratio"]
    groups, metadata = keyed_rows(table, within, used, "age")
    ratios = table.numbers("sex_ratio") if "sex_ratio" in table else np.full(len(table), np.nan)
    members = []
    for rows in groups:
        rows = sorted(rows, key=ages.__getitem__)
        own = {
            sex: [k for k in rows if not by_row or sexes[k] == sex] for sex in ("female", "male")
        }
        wanted = (
            ("female", "male") if by_row or len(columns.sexes) == 2 else (*columns.sexes, "")[:1]
        )
        parts = [_sex(columns, age_key, ages, own.get(sex, rows), sex) for sex in wanted]
        members.append(_member(grid.source, parts, next((x for x in ratios[rows] if x == x), 0.5)))
    if len(columns.sexes) == 1 and not by_row:
        metadata.setdefault("sex", np.array(columns.sexes * len(groups), object))
    names, metadata, census = named(metadata, len(groups), name)
    collection = collect_members(names, members, metadata, census)
    return collection.with_breeding() if any(x.per_stage for x in members) else collection


def _ages(table: Table, key: str) -> list[float]:
    """Each class's first age: 5 for "5+" and for "5-9"."""
    starts = [
        re.sub(r"^[>≥]=?\s*|\s*(\+|[-–]\s*[\d.,]+)$", "", x) if isinstance(x, str) else x
        for x in table.cells(key)
    ]
    ages = table.grid.numbers(starts, lambda row: table.place(row, key))
    for row in np.flatnonzero(~np.isfinite(ages)).tolist():
        raise ReadError(f"{table.place(row, key)} is empty: give the age on every row")
    return ages.tolist()


def _sex(
    columns: Columns, key: str, ages: list[float], rows: list[int], sex: str
) -> tuple[Sex, float]:
    """One sex's columns from age 1, and its survival from birth to there: 1 if they start at 1."""
    table, source = columns.table, columns.table.grid.source
    if not rows:
        raise ReadError(f"{source}: one of its life tables has no rows for {sex}s")
    own = np.array([ages[k] for k in rows])
    step = own[1] - own[0] if len(own) > 1 else 1
    for k in np.flatnonzero(~np.isclose(np.diff(own), step, rtol=1e-3)):
        raise ReadError(
            f"{table.place(rows[k + 1], key)}: the ages are uneven, going from {own[k]:g} to "
            f"{own[k + 1]:g} after steps of {step:g}. Give a row for every age"
        )
    if not np.isclose(own[0], [0, step]).any():
        raise ReadError(
            f"{table.place(rows[0], key)}: the ages must start at 0 or {step:g}, not {own[0]:g}: "
            "add the younger ones"
        )
    if step != 1:
        caution(
            f"{source}: the ages go up by {step:g}, which is one step. If they are years, give "
            f"--interval {step:g}."
        )
    survival, births, factor = (
        columns.survival(rows, sex),
        columns.births(rows, sex),
        columns.factor(rows, sex),
    )
    # Ages that nobody reaches are no stages.
    count = next((k + 1 for k, x in enumerate(survival) if x == 0), len(rows))
    for k in np.flatnonzero(births[count:] > 0)[:1] + count:
        caution(
            f"{source}, {table.line(rows[k])}: nobody lives to this age, so its births are left "
            "out."
        )
    if survival[count - 1] > 0:
        caution(
            f"{source}: the last age survives, so it is an open class, in which its survivors stay."
        )
    first = int(own[0] == 0)
    if first and births[0] > 0:
        raise ReadError(
            f"{source}, {table.line(rows[0])} has births at age 0, but nobody breeds when born. If "
            "that row is the first year of life, number the ages from 1"
        )
    if count <= first:
        raise ReadError(f"{source}, {table.line(rows[0])}: nobody survives age 0")
    caution(
        f"{source} starts at age 0. The census is taken just before breeding, so its stages are "
        "ages 1 and up, and fecundity is births times the survival to age 1."
        if first
        else f"{source} starts at age 1, so its births are taken to be recruits to age 1."
    )
    part = slice(first, count)
    from_age_one = Sex(survival[part], births[part], None if factor is None else factor[part])
    return from_age_one, survival[0] if first else 1


def _member(source: str, parts: list[tuple[Sex, float]], sons: float) -> Member:
    (female, daughters_kept), (male, sons_kept) = parts[0], parts[-1]
    if len(parts) == 1:
        return member_by_age(source, female._replace(births=female.births * daughters_kept))
    if not 0 < sons < 1:
        raise ReadError(
            f"{source}: the sex ratio is the share of males at birth, and cannot be {quoted(sons)}"
        )
    caution(
        f"{source} has two sexes: a female's births are her sons and daughters, {sons:.0%} of them "
        "male."
    )
    kept = sons * sons_kept + (1 - sons) * daughters_kept
    return member_by_age(
        source, female._replace(births=female.births * kept), male, sons * sons_kept / kept
    )
