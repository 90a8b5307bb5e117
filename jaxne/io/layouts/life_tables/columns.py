"""Which of a life table's columns hold what: as the user names them, or by their headings."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.layouts.life_tables.headings import meaning, sex_of
from jaxne.io.layouts.parts.table import Table
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, in_full, listed

#: The ways to give survival, the most direct first. "survival" is one whose way is not yet known.
SURVIVAL = ("survival", "to-next", "into-age", "mortality", "alive", "from-birth")


class Column(NamedTuple):
    """A column of a life table. Its `sex` is empty if the heading names none."""

    key: str
    heading: str
    kind: str
    sex: str
    values: np.ndarray

    @property
    def counts(self) -> bool:
        """Whether the values are too large to be chances."""
        return bool(np.nanmax(self.values, initial=0) > 1.5)

    def has_symbol(self, letters: str) -> bool:
        """Whether the heading has one of these letters, in this case, before an x."""
        return bool(re.search(rf"(?<![a-zA-Z])[{letters}][\s(_]*x", self.heading))


class Run(NamedTuple):
    """The rows of one life table, or of one of its sexes, from the youngest age."""

    rows: list[int]
    ages: np.ndarray


def kinds_of(table: Table, options: Options) -> dict[str, tuple[str, str]]:
    """The kind and sex of each column that has one. Those named replace all others of their use."""
    found = {key: x for key in table.keys if (x := meaning(cells.key(table.heading(key))))}
    for option, kinds in (
        (options.survival_column, SURVIVAL),
        (options.births_column, ("births",)),
    ):
        if keys := table.keys_named(option):
            own = {key: found.get(key, ("", "")) for key in keys}
            found = {key: x for key, x in found.items() if x[0] not in kinds}
            for key, (kind, sex) in own.items():
                sex = sex or max(map(sex_of, cells.key(table.heading(key)).split("_")))
                found[key] = kind if kind in kinds else kinds[0], sex
    return found


def read_columns(table: Table, kinds: dict[str, tuple[str, str]]) -> list[Column]:
    """Those with any number in them, in an order that does not depend on the file's."""
    columns = []
    for key, (kind, sex) in kinds.items():
        heading = unicodedata.normalize("NFKC", table.heading(key))
        counts = kind == "alive" or bool(re.search(r"S\s*\(", heading))
        if not any(cell != "" and cell == cell for cell in table.peek(key)):
            table.leave_out(key, "it is empty")
            continue
        values = table.numbers(key, 0 if kind == "births" else np.nan, counts=counts)
        columns.append(Column(key, heading, kind, sex, values))
    return sorted(columns, key=lambda column: column.heading)


def of_sex(table: Table, columns: Sequence[Column], sex: str, what: str) -> list[Column]:
    """The sex's own columns, or else those of no sex, or else those of the other."""
    for whose in (sex, "", "female", "male"):
        if found := [column for column in columns if column.sex == whose]:
            if whose not in (sex, ""):
                caution(
                    f"{table.grid.source} has no {what} of {sex}s, who are given the other sex's."
                )
            return found
    return []


def lacking(table: Table, what: str, flag: str) -> ReadError:
    """The error for a life table without a column that it needs."""
    return ReadError(
        f"{table.grid.source} is a life table with no column of {what}. If it has one, name it "
        f"with {flag}: it has {in_full(map(table.heading, table.keys))}"
    )


def agreed(table: Table, columns: Sequence[Column], rows: list[int], what: str) -> np.ndarray:
    """The values of columns that all hold the same thing."""
    first, *others = columns
    for other in others:
        if not np.allclose(other.values[rows], first.values[rows], equal_nan=True):
            raise ReadError(
                f"{table.grid.source}: the columns {listed([first.heading, other.heading])} "
                f"could each be the {what}"
            )
    return first.values[rows]
