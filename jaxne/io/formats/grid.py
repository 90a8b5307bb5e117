"""Rows of cells from any tabular format, each of which can say where it came from."""

import bisect
import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.formats.cells import Cell
from jaxne.io.problems import ReadError, quoted


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """A text file, a sheet or a frame. Blank rows are kept, and rows may differ in length."""

    source: str
    rows: Sequence[Sequence[Cell]]
    #: What a user calls each row: its line in a text file, or its number in a sheet.
    lines: Sequence[int]
    #: "line" for text, "cell" for a sheet, "row" for a frame.
    unit: str
    decimal: str | None = None
    #: The sheet's own name.
    name: str = ""
    hidden: bool = False
    #: What merged cells show below their first, by row and column.
    covered: Mapping[tuple[int, int], Cell] = dataclasses.field(default_factory=dict)
    #: The columns of the file that lie before the first here.
    offset: int = 0

    def cell(self, row: int, column: int) -> Cell:
        """A cell, which is empty past the end of a row or of the grid."""
        line = self.rows[row] if row < len(self.rows) else ()
        return line[column] if column < len(line) else ""

    def cropped(self, rows: range, columns: range) -> "Grid":
        """The cells in these rows and columns, which still say where in the file they are."""
        rows = range(rows.start, min(rows.stop, len(self.rows)))
        width = min(columns.stop, max((len(self.rows[at]) for at in rows), default=0))
        part = [[self.cell(at, k) for k in range(columns.start, width)] for at in rows]
        covered = {
            (at - rows.start, k - columns.start): x
            for (at, k), x in self.covered.items()
            if at in rows
        }
        lines = self.lines[rows.start : rows.stop]
        return dataclasses.replace(
            self, rows=part, lines=lines, covered=covered, offset=self.offset + columns.start
        )

    def within(self, span: str) -> "Grid":
        """The cells of a range such as B4:F8. In a text file, the rows are its lines."""
        match = re.fullmatch(
            r"([A-Z]{1,3})(\d+):([A-Z]{1,3})(\d+)", span.upper().replace("$", "").strip()
        )
        if not match:
            raise ValueError(f"{quoted(span)} is not a range of cells, such as B4:F8")
        left, right = sorted(
            functools.reduce(lambda n, x: 26 * n + ord(x) - 64, match[k], 0) for k in (1, 3)
        )
        top, bottom = sorted(int(match[k]) - (self.unit == "row") for k in (2, 4))
        rows = range(bisect.bisect_left(self.lines, top), bisect.bisect_right(self.lines, bottom))
        return self.cropped(rows, range(left - 1, right))

    def span(self, rows: range, columns: range) -> str:
        """A range of cells as `within` takes it."""
        first, last = (
            f"{_letters(self.offset + columns[k])}{self.lines[rows[k]] + (self.unit == 'row')}"
            for k in (0, -1)
        )
        return f"{first}:{last}"

    @functools.cached_property
    def mark(self) -> str:
        """The decimal mark, as stated or as the cells show it."""
        return self.decimal or cells.decimal_mark(itertools.chain.from_iterable(self.rows))

    def line(self, row: int) -> str:
        """A row as a user would find it."""
        return f"{'line' if self.unit == 'line' else 'row'} {self.lines[row]}"

    def column_name(self, column: int) -> str:
        """A column as a user would find it: by its letter in a sheet, or else by its number."""
        at = self.offset + column
        return _letters(at) if self.unit == "cell" else str(at + 1)

    def place(self, row: int, column: int, heading: str = "") -> str:
        """A cell as a user would find it."""
        if self.unit != "cell":
            name = quoted(heading) if heading else self.column_name(column)
            return f"{self.source}, {self.line(row)}, column {name}"
        cell = f"{self.source}, cell {self.column_name(column)}{self.lines[row]}"
        return f"{cell} ({heading})" if heading else cell

    def numbers(
        self,
        values: Sequence[Cell],
        place: Callable[[int], str],
        empty: float = math.nan,
        counts: bool = False,
    ) -> np.ndarray:
        """`values` as floats. `place(k)` names the k-th, should it not be a number."""
        mark, stated = self.mark, self.decimal is not None
        parsed = np.empty(len(values))
        for k, cell in enumerate(values):
            if not isinstance(cell, str):
                if empty == 0 and cell and isinstance(cell, cells.Merged):
                    raise ReadError(
                        f"{place(k)}: the cells {cell.cells} are merged, so it is unclear which of "
                        f"them hold {cell:g}. Unmerge them, and give each its rate"
                    )
                parsed[k] = cell
            elif not cell:
                parsed[k] = empty
            elif cell.replace(mark, "", 1).isdecimal():
                parsed[k] = float(cell.replace(",", "."))
            else:
                try:
                    parsed[k] = cells.number(cell, mark, stated=stated, counts=counts)
                except ValueError as reason:
                    raise ReadError(f"{place(k)}: {quoted(cell)} {reason}") from None
        return parsed


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def filled(row: Sequence[Cell]) -> int:
    """How many of the row's cells are not empty."""
    return len(row) - row.count("")
