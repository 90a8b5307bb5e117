"""A life table's ages, and the rows of workings that have none."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.layouts.life_tables.columns import Run
from jaxne.io.layouts.life_tables.headings import is_age
from jaxne.io.layouts.parts.table import Table
from jaxne.io.layouts.unknown import stage_table
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, left_out, listed

_OPEN = re.compile(
    r"^(?:[>≥]=?|over)\s*|\s*(?:\+|plus|(?:and|or|&) (?:over|older|more|up|above))$", re.IGNORECASE
)
_CLASS_END = re.compile(r"(?<=\d)\s*[-–]\s*([\d.,]+)$")
_SUMMARY = re.compile(
    r"(totals?|sums?|σ|r_?[0o]|net_repro|lambda|λ|generation|mean|average|grr)(_.*|ductive.*)?|[rtg]"
)


class Ages(NamedTuple):
    """For each row, its class's first age, and whether the class has no last one, as in "5+"."""

    key: str
    starts: list[float]
    open: list[bool]
    #: The last age less the first, where a class gives both.
    widths: list[float]


def read_ages(table: Table, survival_keys: Sequence[str], options: Options) -> Ages:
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
                f"{table.grid.source}: {listed(map(table.heading, (first.key, other.key)))} could "
                "each be the age, and disagree: choose one with --age-column"
            )
    return first._replace(open=np.any([x.open for x in (first, *others)], 0).tolist())


def check_steps(table: Table, key: str, run: Run) -> None:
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
            f"the ages go up by {step:g}, which is one step. If they are years, give "
            f"--interval {step:g}.",
            table.grid.source,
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
            f"{table.place(row, key)} has no age: give one on every row, as a number such as 3, "
            "or as 3+ for a last class that is open"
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
        left_out(f"what has no age is left out: {lines}.", table.grid.source)
        table.drop_rows({*workings})
