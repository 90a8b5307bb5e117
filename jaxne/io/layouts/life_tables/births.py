"""Births per parent, from columns that may instead hold a cohort's totals, or death rates."""

import re
from collections.abc import Sequence

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.layouts.life_tables.columns import Column, Run, agreed, lacking, of_sex
from jaxne.io.layouts.life_tables.survival import Survival
from jaxne.io.layouts.parts.table import Table
from jaxne.io.layouts.parts.unsplit import last_place
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, quoted

#: The offspring in a lifetime, R0, that a real population is likely to have.
_LEAST_R0, _MOST_R0 = 0.1, 10
#: How closely a death rate follows the usual formulas for it.
_DEATH_RATE_ERROR = 0.03


class Births:
    """A table's columns of births, each with one meaning for all its life tables."""

    def __init__(
        self,
        table: Table,
        columns: Sequence[Column],
        survival: Survival,
        runs: Sequence[Run],
        options: Options,
    ) -> None:
        self._table, self._survival, self._runs = table, survival, runs
        found = [column for column in columns if column.kind == "births"]
        if not options.births_column:
            deaths = [x for x in found if self._is_death_rate(x)]
            found = [x for x in found if not any(x is other for other in deaths)]
            if deaths and not found:
                raise ReadError(
                    f"{table.grid.source} is a life table with no births: its "
                    f"{quoted(deaths[0].heading)} is the death rate, since it follows from the "
                    "survival. Add a column of births as 'bx', or name one with --births-column"
                )
            found = [x for x in found if not self._gives_way(x, found)]
        if not found:
            raise lacking(table, "births (bx, mx or fx)", "--births-column")
        self.columns = [self._per_parent(column, options.births_are) for column in found]

    def of(self, run: Run, sex: str) -> np.ndarray:
        """By age. Two columns of them must agree."""
        columns = of_sex(self._table, self.columns, sex, "births")
        what = "births, and disagree: choose one with --births-column"
        return agreed(self._table, columns, run.rows, what)

    def _gives_way(self, column: Column, columns: list[Column]) -> bool:
        """Beside mx, the capitals Fx and Bx are something else, such as a whole class's births."""
        rivals = [x for x in columns if x.sex == column.sex and not x.has_symbol("BF")]
        if column.has_symbol("BF") and rivals:
            self._table.leave_out(column.key, f"the births are {quoted(rivals[0].heading)}")
        return column.has_symbol("BF") and bool(rivals)

    def _is_death_rate(self, column: Column) -> bool:
        """Ecologists' mx is births. That of actuaries is deaths over the time lived at an age."""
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
                f"{self._table.grid.source}: {quoted(column.heading)} could be births, or the "
                "death rate. Name the column of births with --births-column"
            )
        return False

    def _beside_deaths(self, column: Column, run: Run) -> np.ndarray:
        """The column, the share that die and the step, at the ages in which some die, not all."""
        dying = 1 - self._survival.of(run, column.sex or self._survival.columns[0].sex)
        step = np.full(len(dying), np.diff(run.ages[:2]).sum() or 1)
        return np.array([column.values[run.rows], dying, step])[:, (dying > 0) & (dying < 1)]

    def _per_parent(self, column: Column, stated: str | None) -> Column:
        source = self._table.grid.source
        cohorts = [x for x in self._survival.columns if x.counts and x.sex in (column.sex, "")]
        if stated == "total" and not cohorts:
            raise ReadError(
                f"{source} has no numbers alive (nx) to divide {quoted(column.heading)} by: drop "
                "--births-are total"
            )
        if not cohorts and not stated and column.has_symbol("BF"):
            caution(
                f"{quoted(column.heading)} is read as births per parent, since there are no "
                "numbers alive for it to be the total of.",
                source,
            )
        if not cohorts or not (
            stated == "total" if stated else self._are_totals(column, cohorts[0])
        ):
            return column
        alive = cohorts[0].values
        return column._replace(values=column.values / np.where(alive > 0, alive, 1))

    def _are_totals(self, column: Column, cohort: Column) -> bool:
        """Capital Bx and Fx usually are. The R0 that each meaning would give is the test."""
        source, name, births = self._table.grid.source, quoted(column.heading), column.values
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
                    "totals, give --births-are total.",
                    source,
                )
            return False
        if not sure:
            raise ReadError(
                f"{source}: the births {name} could have two meanings: {readings}. Give "
                "--births-are total or --births-are per-parent"
            )
        caution(
            f"{name} is read as {'the total births at each age' if totals else 'births per parent'}"
            f": {readings}. --births-are gives the other meaning.",
            source,
        )
        return totals
