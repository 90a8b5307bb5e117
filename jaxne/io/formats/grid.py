"""Rows of cells that can say where they came from, and the table under a header among them."""

import bisect
import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.formats.cells import Cell
from jaxne.io.problems import ReadError, caution, in_full, left_out, listed, quoted

_HEADER_SEARCH_ROWS = 100
#: A lone cell that is not data. A fence becomes such a cell when it passes through a spreadsheet.
_COMMENT = re.compile(rf"#.*|{cells.FENCE}", re.DOTALL)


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
    #: The levels of each column that is a factor in R, by its heading.
    levels: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)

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


def grouped(keys: Iterable[Any]) -> dict[Any, list[int]]:
    """The positions at which each key stands, with the keys in order of appearance."""
    positions: dict[Any, list[int]] = {}
    for k, key in enumerate(keys):
        positions.setdefault(key, []).append(k)
    return positions


def find_header(grid: Grid, is_header: Callable[[set[str]], bool]) -> int | None:
    """The first row whose keys satisfy `is_header`."""
    rows = enumerate(grid.rows[:_HEADER_SEARCH_ROWS])
    return next((at for at, row in rows if is_header(set(map(cells.key, row)))), None)


def names_in(option: str | Sequence[str] | None) -> list[str]:
    """The names in an option, which is a list of them or text with commas."""
    names = option.split(",") if isinstance(option, str) else option or ()
    return [name.strip() for name in names]


def keys_in(option: str | Sequence[str] | None) -> set[str]:
    """The keys that an option's columns may have in a header. A heading may hold a comma."""
    whole = [option] if isinstance(option, str) else []
    return {*map(cells.key, whole + names_in(option))}


class Table:
    """The rows under a header. Columns are asked for by key: lower case, with underscores.

    The table remembers which columns were read, so that `note_unused` can name the rest.
    """

    def __init__(self, grid: Grid, header: int, keep_repeats: bool = False) -> None:
        """With `keep_repeats`, headings that differ only in case or punctuation are all kept."""
        self.grid, self.source = grid, grid.source
        self._header = header
        self._rows = _body(grid, header)
        if not self._rows:
            raise ReadError(f"{grid.source} has a header at {grid.line(header)}, but no rows")
        names = [cells.label(cell) for cell in grid.rows[header]]
        self._names = ["", *names] if self._lacks_corner(len(names)) else names
        self._columns: dict[str, int] = {}
        for column, name in enumerate(self._names):
            key = cells.key(name) or name
            if keep_repeats and key in self._columns and name not in self._names[:column]:
                key = f"{key} {column}"
            if name and self._columns.setdefault(key, column) != column:
                raise ReadError(
                    f"{grid.place(header, column)}: the column {quoted(name)} is repeated: remove "
                    "or rename one"
                )
        self._check_widths()
        self._read: set[int] = set()
        self._reasons: dict[str, str] = {}
        #: The columns that tell populations apart.
        self.population_keys = ["population"] if "population" in self else []

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, key: str) -> bool:
        return key in self._columns

    @property
    def keys(self) -> list[str]:
        """The named columns, in order."""
        return list(self._columns)

    def heading(self, key: str) -> str:
        """A column's name as the file spells it."""
        return self._names[self._columns[key]]

    def require(self, keys: Collection[str]) -> None:
        """Raise unless each of these columns is present."""
        if lacking := [key for key in keys if key not in self]:
            raise ReadError(
                f"{self.source}, {self.grid.line(self._header)}: missing column {listed(lacking)}; "
                f"the header has {in_full(map(self.heading, self.keys))}"
            )

    def keys_named(self, option: str | Sequence[str] | None) -> list[str]:
        """The columns that an option names, all of which must be present."""
        exact = {self.heading(key): key for key in self.keys}
        whole = isinstance(option, str) and (option in exact or cells.key(option) in self)
        names = [str(option)] if whole else names_in(option)
        keys = [exact.get(name) or cells.key(name) for name in names]
        self.require(keys)
        return [*dict.fromkeys(keys)]

    @property
    def unread(self) -> list[str]:
        """The columns that have been neither read nor left out for a reason."""
        spare = (key for key, column in self._columns.items() if column not in self._read)
        return [key for key in spare if key not in self._reasons]

    def count_as_read(self, key: str) -> None:
        """Give no note of a column that is accounted for in some other way."""
        self._read.add(self._columns[key])

    def leave_out(self, key: str, reason: str) -> None:
        """Have the note on a column say why it is not used."""
        self._reasons[key] = reason

    def note_unused(self, advice: str = "") -> None:
        """Name every column that was not read."""
        if unread := self.unread:
            names = in_full(map(self.heading, unread))
            left_out(f"the columns {names} are not used. {advice}".strip(), self.source)
        for key, reason in self._reasons.items():
            left_out(f"the column {quoted(self.heading(key))} is not used: {reason}.", self.source)
        if unheaded := self._unheaded():
            names = ", ".join(map(self.grid.column_name, unheaded))
            left_out(f"the columns {names} have no heading, and are not used.", self.source)

    def drop_rows(self, rows: Collection[int]) -> None:
        """Take out rows that are not data. Those that stay are numbered afresh."""
        self._rows = [at for row, at in enumerate(self._rows) if row not in rows]

    def line(self, row: int) -> str:
        """A row as a user would find it."""
        return self.grid.line(self._rows[row])

    def place(self, row: int, key: str) -> str:
        """A cell as a user would find it."""
        return self.grid.place(self._rows[row], self._columns[key], self.heading(key))

    def cells(self, key: str) -> list[Cell]:
        """A column as it stands."""
        return self.column(self._columns[key])

    def peek(self, key: str) -> list[Cell]:
        """A column's cells, to see what it holds. That does not count as using it."""
        return self._cells(self._columns[key])

    def populations(self) -> list[str] | None:
        """Each row's population, if any column names it."""
        columns = [self.names(key) for key in self.population_keys]
        return [*map(" ".join, zip(*columns, strict=True))] or None

    def carried(self) -> dict[str, np.ndarray]:
        """The unread columns as metadata by row, after those that name the population."""
        return {
            self.heading(key): self.metadata(self.cells(key), key == "census")
            for key in dict.fromkeys(self.population_keys + self.unread)
        }

    def names(self, key: str) -> list[str]:
        """A column of names, none of which may be empty."""
        column = self.cells(key)
        for row, cell in enumerate(column):
            if cell == "" or cell != cell:
                raise ReadError(f"{self.place(row, key)} is empty: give the name on every row")
        return [cells.label(cell) for cell in column]

    def numbers(self, key: str, empty: float = math.nan, counts: bool = False) -> np.ndarray:
        """A column of numbers. `NA` is NaN, and an empty cell is `empty`."""
        return self.grid.numbers(self.cells(key), lambda row: self.place(row, key), empty, counts)

    def row_names(self) -> list[str] | None:
        """The names in an unheaded first column, as R and pandas write it, if not mere numbers."""
        first = [] if self._names[0] else self.column(0)
        return None if all(c == "" or cells.is_number(c) for c in first) else [*map(str, first)]

    def metadata(self, column: Sequence[Cell], counts: bool = False) -> np.ndarray:
        """Cells as numbers if they all are, and otherwise as text with None for an empty one."""
        distinct = set(column) - {""}
        # A code such as 007 or 1e5 is a name, and would not survive being read as a number.
        if not any(isinstance(c, str) and re.match(r"0\d|\d+[eE]\d+$|.*%$", c) for c in distinct):
            try:
                values = self.grid.numbers(column, str, counts=counts)
            except ReadError:
                pass
            else:
                if not np.any(np.abs(values) >= 2**53):
                    return values.astype(int) if np.all(values == values.round()) else values
        return np.array([cells.label(c) if c != "" and c == c else None for c in column], object)

    def column(self, column: int) -> list[Cell]:
        """A column by its position."""
        self._read.add(column)
        return self._cells(column)

    def _cells(self, column: int) -> list[Cell]:
        """Merged cells show their value on each of their rows."""
        rows = map(self.grid.rows.__getitem__, self._rows)
        found = [row[column] if column < len(row) else "" for row in rows]
        if covered := self.grid.covered:
            return [covered.get((at, column), x) for at, x in zip(self._rows, found, strict=True)]
        return found

    def key_at(self, column: int) -> str:
        """The key of the column at a position."""
        return cells.key(self._names[column]) or self._names[column]

    def _unheaded(self) -> list[int]:
        """The unread columns with cells but no heading, except the row numbers that R writes."""
        width, rows = len(self._names), [self.grid.rows[at] for at in self._rows]
        gaps = [k for k, name in enumerate(self._names) if not name]
        found = {
            k
            for row in rows
            if gaps or len(row) > width
            for k, cell in enumerate(row)
            if cell != "" and (k >= width or not self._names[k])
        }
        if 0 in found and all(cells.label(row[0]).isdecimal() for row in rows):
            found -= {0} if len({row[0] for row in rows}) == len(rows) else set()
        return sorted(found - self._read)

    def _lacks_corner(self, width: int) -> bool:
        """Whether the rows are numbered in a column the header skips, as by R's write.table."""
        rows = [self.grid.rows[at] for at in self._rows]
        return (
            all(len(row) == width + 1 and cells.label(row[0]).isdecimal() for row in rows)
            and any(row[-1] != "" for row in rows)
            and len({row[0] for row in rows}) == len(rows)
            # With no decimal left whole, the extra cell may be one that was split at its comma.
            and any(re.search(r"\d[.,]\d", str(cell)) for row in rows for cell in row)
        )

    def _check_widths(self) -> None:
        """In text, a cell too many or too few may have put the others in the wrong columns."""
        if self.grid.unit != "line":
            return
        width = max(self._columns.values()) + 1
        for at in self._rows:
            row = self.grid.rows[at]
            if len(row) > width and filled(row[width:]):
                raise ReadError(
                    f"{self.source}, {self.grid.line(at)} has more cells than the header's "
                    f"{width}: put quotes around any name or number that holds the separator"
                )
        if short := [at for at in self._rows if len(self.grid.rows[at]) < width]:
            others = f" (and {len(short) - 1:,} more)" if short[1:] else ""
            caution(
                f"{self.source}, {self.grid.line(short[0])}{others} has fewer cells than the "
                "header, so its last columns are taken as empty."
            )


def _body(grid: Grid, header: int) -> list[int]:
    """The rows of data: not blanks, comments, a repeated header, totals, or footnotes."""
    rows = grid.rows

    def is_remark(at: int) -> bool:
        text = [cell for cell in rows[at] if cell != ""]
        return len(text) <= 1 and not any(map(cells.is_number, text))

    end = len(rows)
    for at in range(len(rows) - 1, header, -1):
        if not is_remark(at):
            break
        if not filled(rows[at]):
            end = at
    body = [
        at
        for at in range(header + 1, end)
        if (count := filled(rows[at]))
        and rows[at] != rows[header]
        and not (count == 1 and _COMMENT.fullmatch(str(rows[at][0])))
    ]
    # A population or stage that is named so has that name on other rows too.
    last = rows[body[-1]][0] if len(body) > 1 else ""
    if cells.key(last) in ("total", "totals") and not any(last in rows[at] for at in body[:-1]):
        left_out(f"{grid.source}, {grid.line(body.pop())} is a row of totals, and is left out.")
    return body
