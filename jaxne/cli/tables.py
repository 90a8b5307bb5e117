"""Tables as plain text that fits the terminal without cutting a number short."""

import re
import shutil
import textwrap
from collections.abc import Iterable, Sequence

from rich.cells import cell_len, set_cell_size

from jaxne.demography.result import Frame
from jaxne.reports.columns import Column, written

#: Up to this many populations are shown side by side, or one after another.
FEW = 6
_WIDEST_TEXT = 40
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Text that cannot move the cursor or restyle the terminal."""
    return _CONTROL.sub(" ", text)


def print_table(
    frame: Frame,
    columns: Iterable[Column] | None = None,
    *,
    keys: int = 1,
    most: int = 40,
    turned: bool = False,
) -> None:
    """Print to standard output. Columns that do not fit continue below.

    Args:
        frame: the table.
        columns: those to show, unless they are empty. By default, all.
        keys: how many leading columns name a row, and are repeated when the table continues.
        most: a longer table shows only its first `most // 4` rows, and says so.
        turned: show each row as a column, which suits a few rows of many values.
    """
    rows = len(frame) if len(frame) <= most else most // 4
    shown = written(frame, columns or map(Column, frame), rows, short=not turned)
    texts, numeric = [[x.heading, *x.cells] for x in shown], [x.numeric for x in shown]
    if turned:
        texts = [list(row) for row in zip(*texts, strict=True)]
        numeric, keys = [k > 0 for k in range(len(texts))], 1
    padded = [_padded(*column) for column in zip(texts, numeric, strict=True)]
    blocks = [
        "\n".join("  ".join(line).rstrip() for line in zip(*block, strict=True))
        for block in _blocks(padded[:keys], padded[keys:])
    ]
    print("\n\n".join(blocks), flush=True)
    if rows < len(frame):
        print(f"... and {len(frame) - rows:,} more rows; -o writes them all.", flush=True)


def print_prose(text: str) -> None:
    """Print a paragraph to standard output, below a blank line."""
    width = min(shutil.get_terminal_size().columns, 100)
    print(f"\n{textwrap.fill(printable(text), width, break_on_hyphens=False)}", flush=True)


def _padded(column: Sequence[str], to_right: bool) -> list[str]:
    texts = [_shortened(printable(text)) for text in column]
    width = max(map(cell_len, texts))
    gaps = [" " * (width - cell_len(text)) for text in texts]
    return [gap + text if to_right else text + gap for text, gap in zip(texts, gaps, strict=True)]


def _shortened(text: str) -> str:
    """The end of a long name is kept, since that is often where names differ."""
    if cell_len(text) <= _WIDEST_TEXT:
        return text
    return f"{set_cell_size(text, _WIDEST_TEXT - 11)}...{text[-8:]}"


def _blocks(keys: list[list[str]], others: list[list[str]]) -> list[list[list[str]]]:
    room = shutil.get_terminal_size().columns + 2
    blocks = [list(keys)]
    for column in others:
        width = sum(cell_len(each[0]) + 2 for each in [*blocks[-1], column])
        if width > room and len(blocks[-1]) > len(keys):
            blocks.append(list(keys))
        blocks[-1].append(column)
    return blocks
