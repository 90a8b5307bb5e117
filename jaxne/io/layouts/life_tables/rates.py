"""Survival to the next age and births per parent, from whichever columns a life table has.

Survival may be given as survivorship or numbers alive, and births as a cohort's totals.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.formats.grid import Table
from jaxne.io.layouts.life_tables.columns import SURVIVAL, AgeRows, Column, agreed, lacking, of_sex
from jaxne.io.layouts.matrices import last_place
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, listed, quoted

_IN_WORDS = {
    "to-next": "survival from each age to the next",
    "into-age": "survival into each age from the one before",
    "from-birth": "survivorship from birth",
    "alive": "numbers alive",
}
#: The offspring in a lifetime, R0, that a real population is likely to have.
_LEAST_R0, _MOST_R0 = 0.1, 10
#: How closely a death rate follows the usual formulas for it.
_DEATH_RATE_ERROR = 0.03


class Survival:
    """A table's columns of survival, each with one meaning for all its life tables."""

    def __init__(
        self, table: Table, columns: Sequence[Column], runs: Sequence[AgeRows], options: Options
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
            found = [self._with_meaning(x, plain) if x.kind == "survival" else x for x in found]
        if not found:
            what = "survival (sx), survivorship (lx) or numbers alive (nx)"
            raise lacking(table, what, "--survival-column")
        found.sort(key=lambda x: (SURVIVAL.index(x.kind), last_place(x.values)))
        self.columns = [x for x in found if not self._is_years_lived(x, found)]

    def of(self, run: AgeRows, sex: str) -> np.ndarray:
        """From each age to the next, by the most direct column. Any others must agree."""
        first, *others = columns = of_sex(self.columns, sex, "survival")
        for column in columns:
            _check(self._table, column, run.rows)
        survival = _implied(first, run.rows).survival
        if first.kind == "mortality" and not others and run.ages[0] == 0 and survival[0] == 1:
            caution(
                f"{quoted(first.heading)} is 0 at age 0, and is read as mortality from each age to "
                "the next. If it is mortality on the way into each age, move it up one row."
            )
        for other in others:
            own = _implied(other, run.rows).survival
            for k in _disagreements(first, other, run.rows):
                raise ReadError(
                    f"{self._table.place(run.rows[k], other.key)} gives a survival of "
                    f"{own[k]:.4g}, but {quoted(first.heading)} gives {survival[k]:.4g}: the "
                    "columns disagree, so correct one, or choose one with --survival-column"
                )
            survival = np.where(np.isnan(survival), own, survival)
        return survival

    def to_first_age(self, run: AgeRows, sex: str) -> float:
        """Survival from birth to the first age, in a table with no age 0; 1 if it is not given."""
        for column in of_sex(self.columns, sex, "survival"):
            first = column.values[run.rows[0]]
            if column.kind in ("into-age", "from-birth") and first < 1 and not column.counts:
                caution(
                    f"{quoted(column.heading)} starts below 1 and there is no age 0, so its first "
                    "value is survival from birth, and fecundity is births times that. If the "
                    "births are recruits already, give --survival-is alive."
                )
                return float(first)
            if column.kind == "from-birth" and column.counts and np.log10(first or 1) % 1:
                caution(
                    f"{quoted(column.heading)} does not start at a round number, and there is no "
                    "age 0. If it counts the survivors of, say, 1,000 born, add those as a row for "
                    "age 0."
                )
        return 1

    def _as_stated(self, columns: list[Column], kind: str) -> list[Column]:
        if len({column.sex for column in columns}) < len(columns):
            raise ReadError(
                f"{self._table.source} gives survival in {listed(x.heading for x in columns)}: say "
                "which one --survival-is describes with --survival-column"
            )
        return [column._replace(kind=kind) for column in columns]

    def _is_survival(self, column: Column) -> bool:
        """In human tables, ax is the share of an interval that those who die in it have lived."""
        if column.kind == "alive" and not column.counts:
            self._table.leave_out(column.key, "its values are too small for numbers alive")
        return column.kind != "alive" or column.counts

    def _is_years_lived(self, column: Column, columns: list[Column]) -> bool:
        """Capital Lx is the years lived if it is beside lx, or does not fit as survivorship."""
        others = [x for x in columns if x.sex == column.sex and not x.has_symbol("L")]
        lived = column.has_symbol("L") and any(
            x.kind == "from-birth" or not self._agree(x, column) for x in others
        )
        if lived:
            self._table.leave_out(column.key, "it is taken to be the years lived at each age")
        return lived

    def _agree(self, first: Column, second: Column) -> bool:
        return not any(len(_disagreements(first, second, run.rows)) for run in self._runs)

    def _with_meaning(self, column: Column, plain: list[Column]) -> Column:
        """The column with its meaning decided, for a heading such as sx or px that has several."""
        kind, reason = self._reading(column, [x for x in plain if x.sex == column.sex])
        if reason:
            caution(
                f"{quoted(column.heading)} is read as {_IN_WORDS[kind]}, since {reason}. If that "
                "is wrong, give --survival-is."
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
            return "alive", "" if capital else "its values are above 1"
        for kind in ("to-next", "into-age", "from-birth") if others else ():
            if all(self._agree(column._replace(kind=kind), other) for other in others):
                return kind, "" if kind == "to-next" else f"that fits {quoted(others[0].heading)}"
        if falls and (firsts == 1).all() and re.search(r"S\s*\(", column.heading):
            return "from-birth", "it falls from 1"
        if others or column.counts:
            return "to-next", ""
        lasts = [run.rows[-1] for run in runs]
        # Under any other meaning, no individual would live to have the last age's births.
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
            f"{quoted(column.heading)} falls with age, so it could be survivorship from birth, "
            "survival into each age, or survival to the next. Give --survival-is from-birth, "
            "into-age or to-next"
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
                f"{table.place(rows[k + 1], column.key)} rises with age, which is impossible for "
                "the survivors of a cohort. If it is survival from each age to the next, give "
                "--survival-is to-next"
            )
        return
    for k in np.flatnonzero(values > 1.01):
        raise ReadError(
            f"{table.place(rows[k], column.key)}: a probability of {values[k]:g} is above 1. "
            "Divide percentages by 100, or for numbers alive give --survival-is alive"
        )


class Births:
    """A table's columns of births, each with one meaning for all its life tables."""

    def __init__(
        self,
        table: Table,
        columns: Sequence[Column],
        survival: Survival,
        runs: Sequence[AgeRows],
        options: Options,
    ) -> None:
        self._table, self._survival, self._runs = table, survival, runs
        found = [column for column in columns if column.kind == "births"]
        if not options.births_column:
            deaths = [x for x in found if self._is_death_rate(x)]
            found = [x for x in found if not any(x is other for other in deaths)]
            if deaths and not found:
                raise ReadError(
                    f"{table.source} is a life table with no births: its "
                    f"{quoted(deaths[0].heading)} is the death rate, since it follows from the "
                    "survival. Add a column of births as 'bx', or name one with --births-column"
                )
            found = [x for x in found if not self._is_superseded(x, found)]
        if not found:
            raise lacking(table, "births (bx, mx or fx)", "--births-column")
        self.columns = [self._per_parent(column, options.births_are) for column in found]

    def of(self, run: AgeRows, sex: str) -> np.ndarray:
        """The births per parent at each age. If two columns give them, they must agree."""
        columns = of_sex(self.columns, sex, "births")
        what = "births, and disagree: choose one with --births-column"
        return agreed(columns, run.rows, what)

    def _is_superseded(self, column: Column, columns: list[Column]) -> bool:
        """Beside mx, the capitals Fx and Bx are something else, such as a whole class's births."""
        rivals = [x for x in columns if x.sex == column.sex and not x.has_symbol("BF")]
        if column.has_symbol("BF") and rivals:
            self._table.leave_out(column.key, f"the births are {quoted(rivals[0].heading)}")
        return column.has_symbol("BF") and bool(rivals)

    def _is_death_rate(self, column: Column) -> bool:
        """To ecologists mx is births. To actuaries it is deaths over the time lived at an age."""
        if not re.search(r"(?<![a-z])m_?x", cells.key(column.heading)):
            return False
        parts = [self._beside_deaths(column, run) for run in self._runs]
        rate, dying, step = np.concatenate(parts, axis=1)
        half = last_place(column.values) / 2 * step
        rate = rate * step
        if len(rate) < 2 or not rate.all():
            return False
        slack = half + _DEATH_RATE_ERROR * rate
        formulas = dying / (1 - dying / 2), -np.log1p(-dying)
        fits = np.any([np.abs(rate - x) <= slack for x in formulas], 0)
        # The time lived at an age is between that of its survivors and that of all who reach it.
        possible = (rate + slack >= dying) & (rate - slack <= dying / (1 - dying))
        actuarial = {"dx", "tx", "ex"} & {key.replace("_", "") for key in self._table.keys}
        # Deaths crowd the start of the first age, and are few to count in the last.
        if fits.mean() >= 0.75 and (actuarial or half.max() < 0.01):
            self._table.leave_out(column.key, "it is the death rate, and not births")
            return True
        if actuarial and possible.mean() >= 0.9:
            raise ReadError(
                f"{quoted(column.heading)} could be births, or the death rate. Name the column of "
                "births with --births-column"
            )
        return False

    def _beside_deaths(self, column: Column, run: AgeRows) -> np.ndarray:
        """The column, the mortality and the step, at the ages with a mortality between 0 and 1."""
        dying = 1 - self._survival.of(run, column.sex or self._survival.columns[0].sex)
        step = np.full(len(dying), np.diff(run.ages[:2]).sum() or 1)
        return np.array([column.values[run.rows], dying, step])[:, (dying > 0) & (dying < 1)]

    def _per_parent(self, column: Column, stated: str | None) -> Column:
        cohorts = [x for x in self._survival.columns if x.counts and x.sex in (column.sex, "")]
        if stated == "total" and not cohorts:
            raise ReadError(
                f"the table has no numbers alive (nx) to divide {quoted(column.heading)} by: drop "
                "--births-are total"
            )
        if not cohorts and not stated and column.has_symbol("BF"):
            caution(
                f"{quoted(column.heading)} is read as births per parent, since the table has no "
                "numbers alive by which to divide a total."
            )
        if not cohorts or not (
            stated == "total" if stated else self._are_totals(column, cohorts[0])
        ):
            return column
        alive = cohorts[0].values
        return column._replace(values=column.values / np.where(alive > 0, alive, 1))

    def _are_totals(self, column: Column, cohort: Column) -> bool:
        """Whether births are totals, as Bx and Fx usually are. The R0 of each meaning decides."""
        name, births = quoted(column.heading), column.values
        capital = column.has_symbol("BF")
        whole = not np.nansum(births % 1)
        start = np.nansum(cohort.values[[run.rows[0] for run in self._runs]])
        if not (capital or whole) or not np.nansum(births) > 0 or not start > 0:
            return False
        r0 = {True: np.nansum(births) / start, False: np.nansum(births * cohort.values) / start}
        likely = [totals for totals, x in r0.items() if _LEAST_R0 <= x <= _MOST_R0]
        distance = {totals: abs(np.log(x or np.inf)) for totals, x in r0.items()}
        totals = likely[0] if len(likely) == 1 else bool(distance[True] < distance[False])
        # Where R0 alone does not decide, the heading or the fractions must say the same.
        clear = not likely or 2 * distance[totals] < distance[not totals]
        sure = len(likely) == 1 or (capital and clear if totals else not (capital and whole))
        readings = (
            f"R0 is {r0[True]:.3g} if they are the total of {quoted(cohort.heading)}, and "
            f"{r0[False]:.3g} if they are per parent"
        )
        if column.has_symbol("bfmM"):  # by definition, per parent
            if totals:
                caution(
                    f"{name} is read as births per parent, but may be totals: {readings}. For "
                    "totals, give --births-are total."
                )
            return False
        if not sure:
            raise ReadError(
                f"the births {name} could have two meanings: {readings}. Give --births-are total "
                "or --births-are per-parent"
            )
        caution(
            f"{name} is read as "
            f"{'the total births at each age' if totals else 'births per parent'}: {readings}. If "
            "that is wrong, give --births-are."
        )
        return totals
