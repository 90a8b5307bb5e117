"""Life tables: a row for each age, with survival and births, for one sex or two."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.demography.life_history import life_table_rates
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid, Table
from jaxne.io.layouts.assembly import (
    Member,
    Reader,
    collect_members,
    keyed_rows,
    named,
    table_reader,
)
from jaxne.io.layouts.life_tables.columns import (
    SURVIVAL,
    AgeRows,
    agreed,
    is_age,
    kinds_of,
    located,
    read_columns,
    sex_of,
)
from jaxne.io.layouts.life_tables.rates import Births, Survival
from jaxne.io.layouts.unknown import stage_table
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, check_limit, in_full, left_out, listed, quoted

_SEXES = ("female", "male")
_OPEN = re.compile(
    r"^(?:[>≥]=?|over)\s*|\s*(?:\+|plus|(?:and|or|&) (?:over|older|more|up|above))$", re.IGNORECASE
)
_CLASS_END = re.compile(r"(?<=\d)\s*[-–]\s*([\d.,]+)$")
_SUMMARY = re.compile(
    r"(totals?|sums?|σ|r_?[0o]|net_repro|lambda|λ|generation|mean|average|grr)(_.*|ductive.*)?|[rtg]"
)


class Sex(NamedTuple):
    """One sex's columns, from age 1."""

    survival: np.ndarray
    births: np.ndarray
    factor: np.ndarray | None


class Ages(NamedTuple):
    """For each row, its class's first age, and whether the class has no last one, as in "5+"."""

    key: str
    starts: list[float]
    open: list[bool]
    #: The last age less the first, where a class gives both.
    widths: list[float]


def claim(grid: Grid, options: Options) -> Reader | None:
    """A header with an age, and a life table's own symbols or words, or the columns named."""
    found = located(grid, options)
    return found and table_reader(*found, options, _read, keep_repeats=True)


def _read(table: Table, options: Options, name: str) -> Collection:
    options.refuse_matrix_options(f"{table.source} is a life table, which")
    kinds = kinds_of(table, options)
    ages = _read_ages(table, [key for key, (kind, _) in kinds.items() if kind in SURVIVAL], options)
    columns = read_columns(table, kinds)
    headed = sorted({column.sex for column in columns} - {""})
    row_sexes = _row_sexes(table)
    sexes = _SEXES if row_sexes or len(headed) == 2 else (*headed, "")[:1]
    ratios = _sex_ratios(table, len(sexes))
    within = [*zip(ages.starts, row_sexes, strict=True)] if row_sexes else ages.starts
    groups, metadata = keyed_rows(table, within, "age")

    def age_rows(rows: list[int], sex: str) -> AgeRows:
        rows = [k for k in rows if not row_sexes or row_sexes[k] == sex]
        if not rows:
            raise ReadError(f"one of its life tables has no rows for {sex}s")
        rows.sort(key=ages.starts.__getitem__)
        _check_steps(
            table, ages.key, run := AgeRows(rows, np.array([ages.starts[k] for k in rows]))
        )
        return run

    runs = [[age_rows(rows, sex) for sex in sexes] for rows in groups]
    distinct = [run for own in runs for run in (own if row_sexes else own[:1])]
    survival = Survival(table, columns, distinct, options)
    births = Births(table, columns, survival, distinct, options)

    def from_age_one(run: AgeRows, sex: str) -> tuple[Sex, float]:
        # No sex takes the other's Poisson factors.
        own, common = ([x for x in columns if (x.kind, x.sex) == ("factor", y)] for y in (sex, ""))
        factor = None
        if own or common:
            what = "Poisson factor, and disagree: remove one"
            factor = np.nan_to_num(agreed(own or common, run.rows, what), nan=1)
        rates = Sex(
            _with_last_survival(table, ages, run, survival.of(run, sex)),
            births.of(run, sex),
            factor,
        )
        return _from_age_one(table, run, rates, survival, sex)

    members = [_member([*map(from_age_one, own, sexes)], _sex_ratio(ratios, own)) for own in runs]
    if labels := [x for x in metadata if cells.key(x) not in ("census", *table.population_keys)]:
        left_out(f"the columns {in_full(labels)} only label the results, and change no rate.")
    if len(headed) == 1 and not row_sexes:
        metadata.setdefault("sex", np.array(headed * len(groups), object))
    names, metadata, census = named(metadata, len(groups), name)
    collection = collect_members(names, members, metadata, census)
    return collection.with_breeding() if any(x.per_stage for x in members) else collection


def _row_sexes(table: Table) -> list[str]:
    """Each row's sex, if a column has both."""
    sexes = [sex_of(cells.label(x)) for x in table.peek("sex")] if "sex" in table else []
    if {*sexes} != {*_SEXES}:
        return []
    table.count_as_read("sex")
    return sexes


def _sex_ratios(table: Table, sexes: int) -> np.ndarray:
    if "sex_ratio" in table and sexes == 2:
        return table.numbers("sex_ratio")
    if "sex_ratio" in table:
        table.leave_out(
            "sex_ratio",
            "the table has one sex, whose births must count only offspring of that sex, such as "
            "daughters per mother. If they count sons too, multiply them by the share of daughters",
        )
    return np.full(len(table), np.nan)


def _sex_ratio(ratios: np.ndarray, runs: list[AgeRows]) -> float:
    """The share of males at birth."""
    given = [ratios[k] for run in runs for k in run.rows if not np.isnan(ratios[k])]
    if len({*given}) > 1:
        caution("the sex ratio varies with age, and that of the youngest is used.")
    return given[0] if given else 0.5


def _with_last_survival(table: Table, ages: Ages, run: AgeRows, survival: np.ndarray) -> np.ndarray:
    """The survival with a value for the last age, which a cohort's numbers cannot give."""
    is_open, last = ages.open[run.rows[-1]], survival[-1]
    if len(run.rows) > 1 and ages.widths[run.rows[-1]] > 1.5 * (run.ages[1] - run.ages[0]):
        caution(
            "the last class is wider than the others, but is read as one step. For a class in "
            f"which survivors stay, write {run.ages[-1]:g}+."
        )
    if np.any(survival[:-1] == 0):
        last = np.nan_to_num(last)
    elif np.isnan(last) and is_open and len(survival) > 1:
        last = survival[-2]
        caution(
            "the last age is open but has no survival, so it is given the last that is known, "
            f"{last:.3g}. A column 'sx' can give another.",
            f"{table.source}, {table.line(run.rows[-1])}",
        )
    elif np.isnan(last):
        last = 0
        caution(
            "the table gives no survival past its last age, so that is taken to be the maximum age."
        )
    elif last == 0 and is_open:
        caution(
            "the last age is marked as open, but its survival is 0, so no individual stays in it."
        )
    return np.r_[survival[:-1], last]


def _from_age_one(
    table: Table, run: AgeRows, rates: Sex, given: Survival, sex: str
) -> tuple[Sex, float]:
    """One sex's rates from age 1, and its survival from birth to there."""
    rows, (survival, births, factor) = run.rows, rates
    # Ages that no individual reaches are not stages.
    count = next((k + 1 for k, x in enumerate(survival) if x == 0), len(rows))
    for k in np.flatnonzero(births[count:] > 0)[:1] + count:
        left_out(
            "no individual lives to this age, so its births are left out.",
            f"{table.source}, {table.line(rows[k])}",
        )
    if survival[count - 1] > 0:
        caution(
            "the last age has a survival above 0, so it is an open class, in which its survivors "
            "stay."
        )
    first = int(run.ages[0] == 0)
    if first and births[0] > 0:
        raise ReadError(
            f"{table.source}, {table.line(rows[0])} has births at age 0, but newborns cannot "
            "breed. If that row is the first year of life, number the ages from 1"
        )
    if count <= first:
        raise ReadError(f"{table.source}, {table.line(rows[0])}: no individual survives age 0")
    surviving = survival[0] if first else given.to_first_age(run, sex)
    if first:
        caution(
            "the table starts at age 0. A pre-breeding census is assumed, so the stages are ages 1 "
            "and up, and fecundity is births times the survival to age 1."
        )
    elif surviving == 1:
        caution("the table starts at age 1, so its births are taken to be recruits to age 1.")
    part = slice(first, count)
    return Sex(survival[part], births[part], None if factor is None else factor[part]), surviving


def _member(parts: list[tuple[Sex, float]], sons: float) -> Member:
    (female, daughters_surviving), (male, sons_surviving) = parts[0], parts[-1]
    if len(parts) == 1:
        return member_by_age(female._replace(births=female.births * daughters_surviving))
    if not 0 < sons < 1:
        raise ReadError(
            f"the sex ratio is the share of males at birth, and cannot be {quoted(sons)}"
        )
    caution(
        "the table has two sexes: a female's births are taken to be her sons and daughters "
        f"together, {sons:.0%} of them male."
    )
    surviving = sons * sons_surviving + (1 - sons) * daughters_surviving
    female = female._replace(births=female.births * surviving)
    return member_by_age(female, male, sons * sons_surviving / surviving)


def member_by_age(female: Sex, male: Sex | None = None, sons: float = 0.5) -> Member:
    """As `LifeHistory.from_life_table`, in float64."""
    check_limit(
        "the life table", len(female.survival) + (len(male.survival) if male else 0), "stages"
    )
    male_survival, male_births, ratio = (*male[:2], sons) if male else (None, None, None)
    male_factor = None if male is None else 1 if male.factor is None else male.factor
    t, f, stages, breeding = life_table_rates(
        np.dtype(float), *female[:2], male_survival, male_births, ratio, female.factor, male_factor
    )
    values = breeding.given() if breeding else {}
    return Member(t, f, None, stages, {name: x for name, x in values.items() if np.ndim(x)})


def _read_ages(table: Table, survival_keys: Sequence[str], options: Options) -> Ages:
    """The ages, once the rows that only sum up the table have been dropped from it."""
    keys = table.keys_named(options.age_column) or [*filter(is_age, table.keys)]
    keys = [key for key in keys if 2 * sum(map(_is_age, table.peek(key))) > len(table)] or [
        key for key in keys if any(map(_is_age, table.peek(key)))
    ]
    if not keys:
        raise stage_table(table.grid)
    _drop_workings(table, keys, survival_keys)
    # Of the same ages in months and in years, those with the smaller numbers are taken.
    first, *others = sorted(
        (_ages(table, key) for key in keys), key=lambda x: (max(x.starts), x.key)
    )
    for other in others:
        scaled = np.multiply(first.starts, max(other.starts) / (max(first.starts) or 1))
        if not np.allclose(scaled, other.starts, rtol=1e-2):
            raise ReadError(
                f"{listed(map(table.heading, (first.key, other.key)))} could each be the age, and "
                "disagree: choose one with --age-column"
            )
    return first._replace(open=np.any([x.open for x in (first, *others)], 0).tolist())


def _check_steps(table: Table, key: str, run: AgeRows) -> None:
    """Refuse ages that are uneven, or that leave out the youngest."""
    rows, ages = run
    step = ages[1] - ages[0] if len(ages) > 1 else 1
    for k in np.flatnonzero(~np.isclose(np.diff(ages), step, rtol=1e-3)):
        raise ReadError(
            f"{table.place(rows[k + 1], key)}: the ages are uneven, going from {ages[k]:g} to "
            f"{ages[k + 1]:g} after steps of {step:g}. Give a row for every age"
        )
    if not np.isclose(ages[0], [0, step]).any():
        raise ReadError(
            f"{table.place(rows[0], key)}: the ages must start at 0 or {step:g}, not {ages[0]:g}: "
            "add the younger ones"
        )
    if step != 1:
        caution(
            f"the ages go up by {step:g}, which is taken as one time step. If they are years, give "
            f"--interval {step:g}."
        )


def _start(cell: cells.Cell) -> cells.Cell:
    """5 for "5+" and for "5-9", and 0 for "<1"."""
    if not isinstance(cell, str):
        return cell
    return "0" if re.fullmatch(r"<\s*[\d.,]+", cell) else _CLASS_END.sub("", _OPEN.sub("", cell))


def _is_number(cell: cells.Cell) -> bool:
    return cells.is_number(cell) and cells.label(cell).casefold() not in cells.MISSING


def _is_age(cell: cells.Cell) -> bool:
    return _is_number(_start(cell))


def _ages(table: Table, key: str) -> Ages:
    column = table.cells(key)
    for row in (row for row, cell in enumerate(column) if not _is_age(cell)):
        raise ReadError(
            f"{table.place(row, key)} has no age: give one on every row, as a number such as 3, or "
            "as 3+ for a last class that is open"
        )
    starts = table.grid.numbers([*map(_start, column)], lambda row: table.place(row, key))
    for row in np.flatnonzero(np.isinf(starts)).tolist():
        raise ReadError(f"{table.place(row, key)}: an age must be finite")
    texts = [cell if isinstance(cell, str) else "" for cell in column]
    # After a row for age 2, ">2" is the next class. With no such row, it is 2 and over.
    over = np.array([text.startswith(">") and "=" not in text for text in texts])
    if len(plain := np.unique(starts[~over])) > 1:
        starts += over * (starts == plain[-1]) * (plain[1] - plain[0])
    ends = [found[1] if (found := _CLASS_END.search(text)) else "" for text in texts]
    widths = table.grid.numbers(ends, lambda row: table.place(row, key)) - starts
    return Ages(key, starts.tolist(), [bool(_OPEN.search(x)) for x in texts], widths.tolist())


def _drop_workings(table: Table, age_keys: Sequence[str], survival_keys: Sequence[str]) -> None:
    """A row with no age is dropped if it has a label such as R0, or no survival either."""
    ageless = [
        row
        for row, line in enumerate(zip(*map(table.peek, age_keys), strict=True))
        if not any(map(_is_age, line))
    ]
    columns = {key: table.peek(key) for key in table.keys} if ageless else {}

    def is_working(row: int) -> bool:
        labelled = any(_SUMMARY.fullmatch(cells.key(x[row])) for x in columns.values())
        return labelled or not any(_is_number(columns[key][row]) for key in survival_keys)

    if workings := [*filter(is_working, ageless)]:
        lines = ", ".join(map(table.line, workings))
        left_out(f"the rows with no age are left out: {lines}.")
        table.drop_rows({*workings})
