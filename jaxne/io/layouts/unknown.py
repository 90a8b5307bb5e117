"""What to say of a grid in no layout that is read."""

import re
from collections.abc import Iterable, Sequence
from typing import NoReturn

from jaxne.io.formats import cells
from jaxne.io.formats.cells import Cell
from jaxne.io.formats.grid import Grid, filled, find_header
from jaxne.io.layouts.assembly import Reader
from jaxne.io.layouts.life_tables.columns import is_age
from jaxne.io.layouts.matrices import is_count
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, listed

_DURATION = re.compile(
    r"duration|(years|time|steps|months|days)_(in|per)_(stage|class)|stage_length"
)
#: The headings that together make a table of stages.
_STAGE_TABLE = (
    r"(life_|size_)?(stage|class|state)(_\w+)?|name",
    r"(annual_|yearly_)?(surv|survival|survivorship|mortality)(_\w+)?|[spq]_?x|p",
    r"(annual_|yearly_)?(fec|fecund|fecundity|fert|fertility|births?|offspring|eggs)(_\w+)?|[bfm]_?x|f",
)
_RECORDS = re.compile(
    r"id|tag|plant|individual|fate|alive|status|next_?stage|\w*(stage|state)_?(t|t1|t0|next|\d+)"
)
#: The headings that together make a studbook.
_PARENTS = (r"(sire|father)(_?(id|no|number))?", r"(dam|mother)(_?(id|no|number))?")
_LIFE_TABLE_NEEDS = (
    "a life table, which needs the columns age, sx (or lx or nx) and bx (or mx): name others with "
    "--age-column, --survival-column and --births-column"
)
_RECORDS_NEED = (
    "individual records, which need --stage-column, --fate-column and --offspring-column, and a "
    "row for each individual and step. A census history needs no fate, but columns such as "
    "stage2021 and stage2022, or else --id-column and --time-column"
)
#: Words in a header that point to a layout, and what that layout needs.
_SIGNS = {
    r"age|x|[lmbsnq]_?x|surviv\w*|births?": _LIFE_TABLE_NEEDS,
    rf"{_RECORDS.pattern}|stage|size\w*|[a-z]+_?(19|20)\d\d": _RECORDS_NEED,
    r"from|to|origin|source|target|destination|rate|value|transition": (
        "a table of paths, which needs the columns from, to, survival and fecundity"
    ),
}


def claim(grid: Grid, options: Options) -> Reader | None:
    """A table of stages, which is refused: it is no matrix, however square."""

    def is_header(keys: set[str]) -> bool:
        timed = any(map(_DURATION.search, keys)) and any("surv" in x for x in keys)
        pathless = {"survival", "fecundity"} <= keys and not {"from", "to"} & keys
        return timed or (pathless and _has_all(keys, _STAGE_TABLE))

    def refuse(name: str) -> NoReturn:
        raise stage_table(grid)

    return None if find_header(grid, is_header) is None else refuse


def _has_all(keys: Iterable[str], headings: Iterable[str]) -> bool:
    """Whether a header has a column of each of these kinds."""
    return all(any(re.fullmatch(words, key) for key in keys) for words in headings)


def stage_table(grid: Grid) -> ReadError:
    """The error for a table with one survival for each stage."""
    timed = find_header(grid, lambda keys: any(map(_DURATION.search, keys))) is not None
    return ReadError(
        f"{grid.source} is a stage table{' with durations' * timed}, which does not say how many "
        "individuals leave each stage in a time step. Split each stage's survival into stasis and "
        "growth, and give them as a table of from, to, survival and fecundity; or give a life "
        "table with a row for each age"
    )


def is_other_table(header: Sequence[Cell], first_column: Sequence[Cell]) -> bool:
    """Whether cells that could pass for a matrix are a table of something else."""
    keys, labels = [*map(cells.key, header)], [*map(cells.label, first_column)]
    if len(labels) < 2 or {*map(cells.key, labels)} <= {*keys}:
        return False
    # A life table, under headings that are not known.
    aged = is_age(keys[0]) and len(labels) > 2 and is_count(labels)
    aged = aged and any(keys[1:]) and not any(re.search(r"\d", key) for key in keys[1:])
    tall = len(labels) > len(keys) + 1 and not {*map(cells.key, labels)} & {*keys}
    return aged or tall or _has_all(keys, _STAGE_TABLE) or _has_all(keys, _PARENTS)


def not_understood(grid: Grid) -> ReadError:
    """The error for a grid in no known layout, which says what it looks most like."""
    at = max(range(min(len(grid.rows), 20)), key=lambda at: filled(grid.rows[at]))
    keys = [*map(cells.key, grid.rows[at])]
    if _has_all(keys, _PARENTS):
        return ReadError(
            f"{grid.source} is a studbook, or another pedigree, which jaxne does not read: it "
            "works from rates, and not from the kinship of known individuals. Export the life "
            "table (age, Px and Mx) from a studbook program such as PMx, and give that"
        )
    if _has_all(keys, _STAGE_TABLE) and not any(map(_RECORDS.fullmatch, keys)):
        return stage_table(grid)
    scores = {
        likeness: sum(bool(re.fullmatch(words, key)) for key in keys)
        for words, likeness in _SIGNS.items()
    }
    likeness = max(scores, key=scores.__getitem__)
    if not scores[likeness]:
        numbers = any(sum(map(cells.is_number, row[:50])) > 1 for row in grid.rows[:100])
        likeness = (
            "a sheet of numbers, in which --range can name a square matrix"
            if numbers
            else "text with no rates in it"
        )
    return ReadError(
        f"{grid.source} is in no layout that jaxne knows. It looks most like {likeness}. Its row "
        f"with the most cells has {listed(filter(None, grid.rows[at]), 100)}"
    )


def lacks_columns(grid: Grid, options: Options) -> ReadError:
    """The error for options that name columns, with a grid that is no such table."""
    if options.of_records:
        flag, kind = options.of_records[0], _RECORDS_NEED
        wanted = [options.stage_column or "stage", options.fate_column or "fate"]
    elif options.of_life_tables:
        flag, kind = options.of_life_tables[0], _LIFE_TABLE_NEEDS
        wanted = [options.age_column or "age", options.survival_column or "sx"]
    else:
        return ReadError(f"{grid.source} has no columns that {options.of_tables[0]} could describe")
    fullest = max(grid.rows[:20], key=filled)
    return ReadError(
        f"{grid.source} has no header with {listed(wanted)}. {flag} is for {kind}. Its row with "
        f"the most cells has {listed(filter(None, fullest), 100)}"
    )
