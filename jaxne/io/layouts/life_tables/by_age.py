"""Life tables: a row for each age, with survival and births, for one sex or two."""

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid
from jaxne.io.layouts.life_tables.ages import Ages, check_steps, read_ages
from jaxne.io.layouts.life_tables.births import Births
from jaxne.io.layouts.life_tables.columns import SURVIVAL, Run, agreed, kinds_of, read_columns
from jaxne.io.layouts.life_tables.headings import located, sex_of
from jaxne.io.layouts.life_tables.members import Sex, member_by_age
from jaxne.io.layouts.life_tables.survival import Survival
from jaxne.io.layouts.parts.assembly import Member, collect_members
from jaxne.io.layouts.parts.claims import Reader, table_reader
from jaxne.io.layouts.parts.keys import keyed_rows, named
from jaxne.io.layouts.parts.table import Table
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, in_full, left_out, quoted

_SEXES = ("female", "male")


def claim(grid: Grid, options: Options) -> Reader | None:
    """A header with an age, and a life table's own symbols or words, or the columns named."""
    found = located(grid, options)
    return found and table_reader(*found, options, _read, keep_repeats=True)


def _read(table: Table, options: Options, name: str) -> Collection:
    source = table.grid.source
    options.refuse_matrix_options(f"{source} is a life table, which")
    kinds = kinds_of(table, options)
    ages = read_ages(table, [key for key, (kind, _) in kinds.items() if kind in SURVIVAL], options)
    columns = read_columns(table, kinds)
    headed = sorted({column.sex for column in columns} - {""})
    row_sexes = _row_sexes(table)
    sexes = _SEXES if row_sexes or len(headed) == 2 else (*headed, "")[:1]
    ratios = _sex_ratios(table, len(sexes))
    within = [*zip(ages.starts, row_sexes, strict=True)] if row_sexes else ages.starts
    groups, metadata = keyed_rows(table, within, "age")

    def run_of(rows: list[int], sex: str) -> Run:
        rows = [k for k in rows if not row_sexes or row_sexes[k] == sex]
        if not rows:
            raise ReadError(f"{source}: one of its life tables has no rows for {sex}s")
        rows.sort(key=ages.starts.__getitem__)
        check_steps(table, ages.key, run := Run(rows, np.array([ages.starts[k] for k in rows])))
        return run

    runs = [[run_of(rows, sex) for sex in sexes] for rows in groups]
    distinct = [run for own in runs for run in (own if row_sexes else own[:1])]
    survival = Survival(table, columns, distinct, options)
    births = Births(table, columns, survival, distinct, options)

    def from_age_one(run: Run, sex: str) -> tuple[Sex, float]:
        # No sex takes the other's Poisson factors.
        own, common = ([x for x in columns if (x.kind, x.sex) == ("factor", y)] for y in (sex, ""))
        factor = None
        if own or common:
            what = "Poisson factor, and disagree: remove one"
            factor = np.nan_to_num(agreed(table, own or common, run.rows, what), nan=1)
        rates = Sex(_ended(table, ages, run, survival.of(run, sex)), births.of(run, sex), factor)
        return _from_age_one(table, run, rates, survival, sex)

    members = [
        _member(source, [*map(from_age_one, own, sexes)], _sons(table, ratios, own)) for own in runs
    ]
    if labels := [x for x in metadata if cells.key(x) not in ("census", *table.population_keys)]:
        left_out(
            f"the columns {in_full(labels)} only label the results, and change no rate.", source
        )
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


def _sons(table: Table, ratios: np.ndarray, runs: list[Run]) -> float:
    """The share of males at birth."""
    given = [ratios[k] for run in runs for k in run.rows if not np.isnan(ratios[k])]
    if len({*given}) > 1:
        caution(
            "the sex ratio varies with age, and that of the youngest is used.", table.grid.source
        )
    return given[0] if given else 0.5


def _ended(table: Table, ages: Ages, run: Run, survival: np.ndarray) -> np.ndarray:
    """The survival with a value for the last age, which a cohort's numbers cannot give."""
    source, is_open = table.grid.source, ages.open[run.rows[-1]]
    last = survival[-1]
    if len(run.rows) > 1 and ages.widths[run.rows[-1]] > 1.5 * (run.ages[1] - run.ages[0]):
        caution(
            "the last class is wider than the others, but is read as one step. For a class in "
            f"which survivors stay, write {run.ages[-1]:g}+.",
            source,
        )
    if np.any(survival[:-1] == 0):
        last = np.nan_to_num(last)
    elif np.isnan(last) and is_open and len(survival) > 1:
        last = survival[-2]
        caution(
            "the last age is open but has no survival, so it is given the last that is known, "
            f"{last:.3g}. A column 'sx' can give another.",
            f"{source}, {table.line(run.rows[-1])}",
        )
    elif np.isnan(last):
        last = 0
        caution(f"{source} gives no survival past its last age, so none live longer.")
    elif last == 0 and is_open:
        caution(
            "the last age is marked as open, but its survival is 0, so none stay in it.", source
        )
    return np.r_[survival[:-1], last]


def _from_age_one(
    table: Table, run: Run, rates: Sex, given: Survival, sex: str
) -> tuple[Sex, float]:
    """One sex's rates from age 1, and its survival from birth to there."""
    source, rows, (survival, births, factor) = table.grid.source, run.rows, rates
    # Ages that nobody reaches are no stages.
    count = next((k + 1 for k, x in enumerate(survival) if x == 0), len(rows))
    for k in np.flatnonzero(births[count:] > 0)[:1] + count:
        left_out(
            "nobody lives to this age, so its births are left out.",
            f"{source}, {table.line(rows[k])}",
        )
    if survival[count - 1] > 0:
        caution(
            "the last age survives, so it is an open class, in which its survivors stay.", source
        )
    first = int(run.ages[0] == 0)
    if first and births[0] > 0:
        raise ReadError(
            f"{source}, {table.line(rows[0])} has births at age 0, but nobody breeds when born. If "
            "that row is the first year of life, number the ages from 1"
        )
    if count <= first:
        raise ReadError(f"{source}, {table.line(rows[0])}: nobody survives age 0")
    kept = survival[0] if first else given.to_first_age(run, sex)
    if first:
        caution(
            f"{source} starts at age 0. The census is taken just before breeding, so its stages "
            "are ages 1 and up, and fecundity is births times the survival to age 1."
        )
    elif kept == 1:
        caution(f"{source} starts at age 1, so its births are taken to be recruits to age 1.")
    part = slice(first, count)
    return Sex(survival[part], births[part], None if factor is None else factor[part]), kept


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
