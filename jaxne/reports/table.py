"""Tables. A column is declared once, and the terminal, the page and a file all take it from there.

The declarations are in `columns.py`. To add a table, declare its columns, and give them to a
`Table` with a frame of values.
"""

import dataclasses
import math
import re
import shutil
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from rich.cells import cell_len, set_cell_size

from jaxne.demography.collections import Collection
from jaxne.demography.hints import hint
from jaxne.demography.result import Frame

#: Up to this many populations are shown side by side, or one after another.
FEW = 6
#: The usual thresholds of N_e: against inbreeding, and for retaining gene diversity.
THRESHOLDS = (50, 500)
_WIDEST_TEXT = 40
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")


def figure(value: Any) -> str:
    """A value to four significant digits, or in full if it is in the thousands."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e12 else f"{value:z.4g}"


def near_one(value: float) -> str:
    """A value such as η, with enough places to show four digits of its distance from 1."""
    places = 3 - math.floor(math.log10(abs(1 - value))) if value != 1 else 0
    return f"{value:.{min(max(places, 6), 16)}f}"


def size(value: float) -> str:
    """A number of individuals, never rounded up to one of the thresholds."""
    if any(x - 0.5 <= value < x for x in THRESHOLDS):
        value = np.floor(value)
    return f"{value:.2g}" if value < 9.95 or value >= 1e12 else f"{value:,.0f}"


def percent(share: float, places: int = 0) -> str:
    """A share in percent, which is never rounded to none or to all."""
    if 0 < share < 0.01 or 0.99 < share < 1:
        share, places = np.clip(share, 0.001, 0.999), 1
    return f"{share:.{places}%}"


def limits(row: Any, name: str) -> tuple[float, float]:
    """The ends of a quantity's 95% interval, which are NaN if it has none."""
    return row.get(f"{name}_low", np.nan), row.get(f"{name}_high", np.nan)


class Column(NamedTuple):
    """One quantity of a table."""

    name: str  # in the frame, and so in a written file
    heading: str = ""  # by default, the name
    meaning: str = ""  # the heading where there is room, as on a page
    write: Callable[[Any], str] = figure
    key: bool = False  # whether it names a row, and so is repeated when a table continues
    bar: bool = False  # whether a page draws each value, from 0 to 1, as a bar
    numeric: bool = False  # whether to align it as numbers, although its values are text
    #: For a column that is only shown, and is in no file: how to make it from the frame.
    made: Callable[[Frame], Any] | None = None


class Shown(NamedTuple):
    """A column with its values, and their text."""

    column: Column
    values: list[Any]
    cells: list[str]
    numeric: bool


@dataclasses.dataclass(frozen=True)
class Table:
    """Values, and the columns to show of them. One that is absent or empty is left out."""

    frame: Frame
    columns: Sequence[Column]
    #: Whose metadata a file carries. The frame's index holds the position of each row's member.
    collection: Collection | None = None
    #: Whether a terminal shows each row as a column, which suits a few rows of many values.
    turned: bool = False

    def where(self, rows: Any) -> Self:
        """The table of the rows that a mask chooses."""
        return dataclasses.replace(self, frame=self.frame[rows])

    def to_frame(self) -> Frame:
        """What `jaxne.write` stores: every row and column of the frame, and then the metadata."""
        if self.collection is None:
            return self.frame
        return self.collection.with_metadata(self.frame, self.frame.index)

    def shown(self, most: int, gap: str = "-") -> list[Shown]:
        """The columns with their first `most` rows, and `gap` for a missing value."""
        shown = []
        for column in self.columns:
            values = column.made(self.frame) if column.made else self.frame.get(column.name)
            if values is None or not (known := values.notna() & (values != "")).any():
                continue
            first, heading = values.head(most).tolist(), column.heading or column.name
            cells = [column.write(x) if has else gap for x, has in zip(first, known, strict=False)]
            column = column._replace(heading=heading, meaning=column.meaning or heading)
            shown.append(Shown(column, first, cells, column.numeric or values.dtype.kind in "fiu"))
        return shown

    def text(self, most: int = 40) -> str:
        """Plain text that fits the terminal: columns that do not fit continue below.

        A table of more than `most` rows shows only its first `most // 4`, and says so.
        """
        rows = len(self.frame) if len(self.frame) <= most else most // 4
        shown = self.shown(rows)
        keys, numeric = sum(x.column.key for x in shown) or 1, [x.numeric for x in shown]
        texts = [
            [x.column.meaning if self.turned else x.column.heading, *map(shortened, x.cells)]
            for x in shown
        ]
        if self.turned:
            texts = [list(row) for row in zip(*texts, strict=True)]
            keys, numeric = 1, [k > 0 for k in range(len(texts))]
        padded = [_padded(*column) for column in zip(texts, numeric, strict=True)]
        text = "\n\n".join(
            "\n".join("  ".join(line).rstrip() for line in zip(*block, strict=True))
            for block in _blocks(padded[:keys], padded[keys:])
        )
        left_out, written = len(self.frame) - rows, hint("; {output} writes the whole result")
        return text + f"\n... and {left_out:,} more rows{written}." * bool(left_out)


def printable(text: str) -> str:
    """Text that cannot move the cursor or restyle the terminal."""
    return _CONTROL.sub(" ", text)


def shortened(text: str) -> str:
    """The end of a long name is kept, since that is often where names differ."""
    if cell_len(text) <= _WIDEST_TEXT:
        return text
    return f"{set_cell_size(text, _WIDEST_TEXT - 11)}...{text[-8:]}"


def _padded(column: Sequence[str], to_right: bool) -> list[str]:
    texts = [printable(text) for text in column]
    width = max(map(cell_len, texts))
    gaps = [" " * (width - cell_len(text)) for text in texts]
    return [gap + text if to_right else text + gap for text, gap in zip(texts, gaps, strict=True)]


def _blocks(keys: list[list[str]], others: list[list[str]]) -> list[list[list[str]]]:
    room = shutil.get_terminal_size().columns + 2
    blocks = [list(keys)]
    for column in others:
        width = sum(cell_len(each[0]) + 2 for each in [*blocks[-1], column])
        if width > room and len(blocks[-1]) > len(keys):
            blocks.append(list(keys))
        blocks[-1].append(column)
    return blocks
