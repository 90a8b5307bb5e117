"""Survival from each age to the next, from whichever columns a life table gives it in."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.layouts.life_tables.columns import SURVIVAL, Column, Run, lacking, of_sex
from jaxne.io.layouts.parts.table import Table
from jaxne.io.layouts.parts.unsplit import last_place
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, listed, quoted

_IN_WORDS = {
    "to-next": "survival from each age to the next",
    "into-age": "survival into each age from the one before",
    "from-birth": "survivorship from birth",
    "alive": "numbers alive",
}


class Survival:
    """A table's columns of survival, each with one meaning for all its life tables."""

    def __init__(
        self, table: Table, columns: Sequence[Column], runs: Sequence[Run], options: Options
    ) -> None:
        self._table, self._runs = table, runs
        self._fertile = sum(
            (x.values > 0 for x in columns if x.kind == "births"), np.zeros(len(table))
        )
        found = [column for column in columns if column.kind in SURVIVAL]
        if options.survival_is:
            found = self._as_stated(found, options.survival_is)
        else:
            found = [x for x in found if options.survival_column or self._is_survival(x)]
            plain = [x for x in found if x.kind != "survival"]
            found = [self._settled(x, plain) if x.kind == "survival" else x for x in found]
        if not found:
            what = "survival (sx), survivorship (lx) or numbers alive (nx)"
            raise lacking(table, what, "--survival-column")
        found.sort(key=lambda x: (SURVIVAL.index(x.kind), last_place(x.values)))
        self.columns = [x for x in found if not self._is_years_lived(x, found)]

    def of(self, run: Run, sex: str) -> np.ndarray:
        """From each age to the next, by the most direct column. Any others must agree."""
        table = self._table
        first, *others = columns = of_sex(table, self.columns, sex, "survival")
        for column in columns:
            _check(table, column, run.rows)
        survival = _implied(first, run.rows).survival
        if first.kind == "mortality" and not others and run.ages[0] == 0 and survival[0] == 1:
            caution(
                f"{quoted(first.heading)} is 0 at age 0, and is read as mortality from each age to "
                "the next. If it is mortality on the way into each age, move it up one row.",
                table.grid.source,
            )
        for other in others:
            own = _implied(other, run.rows).survival
            for k in _disagreements(first, other, run.rows):
                raise ReadError(
                    f"{table.place(run.rows[k], other.key)} gives a survival of {own[k]:.4g}, but "
                    f"{quoted(first.heading)} gives {survival[k]:.4g}: the columns disagree, so "
                    "correct one, or choose one with --survival-column"
                )
            survival = np.where(np.isnan(survival), own, survival)
        return survival

    def to_first_age(self, run: Run, sex: str) -> float:
        """Survival from birth to the first age, in a table with no age 0; 1 if it is not given."""
        for column in of_sex(self._table, self.columns, sex, "survival"):
            first = column.values[run.rows[0]]
            if column.kind in ("into-age", "from-birth") and first < 1 and not column.counts:
                caution(
                    f"{quoted(column.heading)} starts below 1 and there is no age 0, so its first "
                    "value is survival from birth, and fecundity is births times that. If the "
                    "births are recruits already, give --survival-is alive.",
                    self._table.grid.source,
                )
                return float(first)
            if column.kind == "from-birth" and column.counts and np.log10(first or 1) % 1:
                caution(
                    f"{quoted(column.heading)} starts at no round number, and there is no age 0. "
                    "If it counts the survivors of, say, 1,000 born, add those as a row for age 0.",
                    self._table.grid.source,
                )
        return 1

    def _as_stated(self, columns: list[Column], kind: str) -> list[Column]:
        if len({column.sex for column in columns}) < len(columns):
            raise ReadError(
                f"{self._table.grid.source} gives survival in {listed(x.heading for x in columns)}"
                ": say which one --survival-is describes with --survival-column"
            )
        return [column._replace(kind=kind) for column in columns]

    def _is_survival(self, column: Column) -> bool:
        """In human tables, ax is the share of an interval that those who die in it have lived."""
        if column.kind == "alive" and not column.counts:
            self._table.leave_out(column.key, "its values are too small for numbers alive")
        return column.kind != "alive" or column.counts

    def _is_years_lived(self, column: Column, columns: list[Column]) -> bool:
        """Capital Lx is that beside lx, or where it does not fit as survivorship."""
        others = [x for x in columns if x.sex == column.sex and not x.has_symbol("L")]
        lived = column.has_symbol("L") and any(
            x.kind == "from-birth" or not self._agree(x, column) for x in others
        )
        if lived:
            self._table.leave_out(column.key, "it is taken to be the years lived at each age")
        return lived

    def _agree(self, first: Column, second: Column) -> bool:
        return not any(len(_disagreements(first, second, run.rows)) for run in self._runs)

    def _settled(self, column: Column, plain: list[Column]) -> Column:
        """A heading such as sx or px, which is used for several things."""
        kind, reason = self._reading(column, [x for x in plain if x.sex == column.sex])
        if reason:
            caution(
                f"{quoted(column.heading)} is read as {_IN_WORDS[kind]}, since {reason}. "
                "--survival-is gives another meaning.",
                self._table.grid.source,
            )
        return column._replace(kind=kind)

    def _reading(self, column: Column, others: list[Column]) -> tuple[str, str]:
        """The column's kind, and the reason for it if there was any doubt."""
        values, runs = column.values, self._runs
        capital = re.search(r"S[\s(_]*[xX]", column.heading)
        known = re.search(r"[spg]_?x|surv", cells.key(column.heading))
        firsts = values[[run.rows[0] for run in runs]]
        starts_at_one = (firsts == 1).all() and all(len(run.rows) > 2 for run in runs)
        falls = not any((np.diff(values[run.rows]) > 0).any() for run in runs)
        if column.counts and (capital or (not known and falls)):
            return "alive", "" if capital else "its values are past 1"
        for kind in ("to-next", "into-age", "from-birth") if others else ():
            if all(self._agree(column._replace(kind=kind), other) for other in others):
                return kind, "" if kind == "to-next" else f"that fits {quoted(others[0].heading)}"
        if falls and (firsts == 1).all() and re.search(r"S\s*\(", column.heading):
            return "from-birth", "it falls from 1"
        if others or column.counts:
            return "to-next", ""
        lasts = [run.rows[-1] for run in runs]
        # Under any other meaning, nobody would live to have the last age's births.
        ends = any(not values[k] > 0 and self._fertile[k] for k in lasts)
        if np.isnan(firsts).all() and not ends:
            return "into-age", "the first age has none"
        from_zero = all(run.ages[0] == 0 for run in runs)
        stepwise = not falls or re.search(r"(?<![a-z])[pg]_?x", cells.key(column.heading))
        if not starts_at_one:
            if falls and re.search(r"S\s*\(", column.heading) and (values[lasts] > 0).all():
                raise self._unclear(column)
            doubtful = not stepwise and (capital or not known or known[0] == "surv")
            return "to-next", "it does not start at 1" if doubtful else ""
        if ends:
            return "to-next", "the last age has births but no survival"
        if from_zero and stepwise:
            return "into-age", "it is 1 at age 0"
        if not stepwise and (from_zero or not known):
            raise self._unclear(column)
        return "to-next", "that is its heading's usual meaning, although it starts at 1"

    def _unclear(self, column: Column) -> ReadError:
        return ReadError(
            f"{self._table.grid.source}: {quoted(column.heading)} falls with age, so it could be "
            "survivorship from birth, survival into each age, or survival to the next. Give "
            "--survival-is from-birth, into-age or to-next"
        )


class _Implied(NamedTuple):
    survival: np.ndarray
    #: How far the column's rounding could have moved each value.
    slack: np.ndarray


def _implied(column: Column, rows: list[int]) -> _Implied:
    values = column.values[rows]
    half = np.full(len(rows), last_place(values) / 2)
    if column.kind in ("to-next", "mortality"):
        return _Implied(values if column.kind == "to-next" else 1 - values, half)
    if column.kind == "into-age":
        return _Implied(np.r_[values[1:], np.nan], half)
    with np.errstate(all="ignore"):
        ratios = np.r_[values[1:] / values[:-1], np.nan]
        return _Implied(ratios, 2 * half / np.maximum(values - half, 0))


def _disagreements(first: Column, second: Column, rows: list[int]) -> np.ndarray:
    one, other = _implied(first, rows), _implied(second, rows)
    with np.errstate(invalid="ignore"):
        gap = np.abs(one.survival - other.survival)
    return np.flatnonzero(gap > one.slack + other.slack + 1e-9)


def _check(table: Table, column: Column, rows: list[int]) -> None:
    values = column.values[rows]
    if column.kind in ("alive", "from-birth"):
        for k in np.flatnonzero(np.diff(values) > 0):
            raise ReadError(
                f"{table.place(rows[k + 1], column.key)} rises with age, which no cohort does. If "
                "it is survival from each age to the next, give --survival-is to-next"
            )
        return
    for k in np.flatnonzero(values > 1.01):
        raise ReadError(
            f"{table.place(rows[k], column.key)}: a chance of {values[k]:g} is past 1. Divide "
            "percentages by 100, or for numbers alive give --survival-is alive"
        )
