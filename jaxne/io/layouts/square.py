"""A matrix typed into a grid, with or without a title and stage names."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxne.io import limits
from jaxne.io.formats import cells
from jaxne.io.formats.cells import Cell, is_number
from jaxne.io.formats.grid import Grid, filled
from jaxne.io.layouts.parts.assembly import Member
from jaxne.io.layouts.parts.matrices import Labelled, is_count, member_from
from jaxne.io.layouts.unknown import is_other_table, not_understood
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, quoted


class _Block(NamedTuple):
    """Where a grid's numbers and names are."""

    rows: Sequence[int]
    columns: Sequence[int]
    header: int | None = None
    labels: int | None = None
    #: Whether separators mark every cell, so that no empty one can be a margin.
    framed: bool = False


def read_square(grids: Mapping[str, Grid], options: Options) -> Member:
    """The life history whose matrices are in these grids, by role."""
    blocks: dict[str, _Block] = {}
    size = None
    for role, grid in grids.items():
        blocks[role] = _locate(grid, size)
        size = size or len(blocks[role].columns)
    _refuse_unanchored(grids, blocks)
    return member_from({role: _labelled(grids[role], blocks[role]) for role in grids}, options)


def labelled(grid: Grid) -> Labelled:
    """The matrix that the grid is."""
    return _labelled(grid, _locate(grid, None))


def is_whole(grid: Grid) -> bool:
    """Whether the grid reads as one square matrix, or as one row, with nothing else but titles."""
    try:
        rows, columns = labelled(grid).values.shape
    except ReadError:
        return False
    return rows in (1, columns)


def _is_text(cell: Cell) -> bool:
    return cell != "" and not is_number(cell)


def _locate(grid: Grid, size: int | None) -> _Block:
    """`size` is the stage count, once the first matrix has shown it."""
    rows = [at for at, row in enumerate(grid.rows) if filled(row)]
    limits.check_stages(grid.source, len(rows) - 20)  # room for titles and notes
    limits.check_stages(grid.source, max(filled(grid.rows[at]) for at in rows) - 1)
    numeric = [at for at in rows if any(map(is_number, grid.rows[at]))]
    if not numeric:
        raise not_understood(grid)
    # Only the separators show a row or column whose zeros were all left empty.
    spelt = [at for at, row in enumerate(grid.rows) if len(row) > 1]
    if (
        grid.unit == "line"
        and all(len(grid.rows[at]) == len(spelt) for at in spelt + rows)
        and not any(_is_text(cell) for at in rows for cell in grid.rows[at])
        and len(spelt) == (size or len(spelt))
        and not _numbers_its_stages(grid, rows, range(len(spelt)))
    ):
        return _Block(spelt, range(len(spelt)), framed=True)

    header = _named_header(grid, rows, numeric[-1])
    rows = [at for at in rows if (numeric[0] if header is None else header + 1) <= at]
    numeric = [at for at in numeric if at >= rows[0]]
    spanning = numeric if header is None else [header, *numeric]
    columns = sorted({k for at in spanning for k, cell in enumerate(grid.rows[at]) if cell != ""})
    if header is None and _numbers_its_stages(grid, numeric, columns):
        header = rows.pop(0)
    if not rows:
        raise not_understood(grid)
    # A stage whose row is empty looks like a note, unless the header names it.
    names = set() if header is None else set(map(cells.key, grid.rows[header]))
    while rows[-1] > numeric[-1] and not names & {cells.key(grid.cell(rows[-1], columns[0]))}:
        rows.pop()
    first = [grid.cell(at, columns[0]) for at in rows]
    numbered = len(columns) == (size or len(rows)) + 1 and is_count([*map(cells.label, first)])
    top = [] if header is None else [grid.cell(header, k) for k in columns]
    beside_header = top[:1] == [""] or top[1:] == first
    named = 2 * sum(map(_is_text, first)) > len(first)
    if len(columns) > 1 and (named or numbered or beside_header):
        return _Block(rows, columns[1:], header, columns[0])
    return _Block(rows, columns, header)


def _named_header(grid: Grid, rows: Sequence[int], last: int) -> int | None:
    """The row of names just above the numbers. A title above it may hold a year."""
    header, widest_title = None, 0
    for at in (at for at in rows if at < last):
        row = grid.rows[at]
        if not any(map(is_number, row)):
            header = at if filled(row) > max(1, widest_title) else header
        elif header is not None or not any(map(_is_text, row)):
            break
        else:
            widest_title = max(widest_title, filled(row))
    return header


def _numbers_its_stages(grid: Grid, rows: Sequence[int], columns: Sequence[int]) -> bool:
    """Whether a first row that holds numbers is a header, as with ages or pandas' 0, 1, 2."""
    top = [cells.label(grid.cell(rows[0], k)) for k in columns]
    left = [cells.label(grid.cell(at, columns[0])) for at in rows[1:]]
    if len(top) > 2 and len(set(top)) == len(top) and (top[0] == "" or _is_text(top[0])):
        labelled = all(map(_is_text, left)) or is_count(left)
        return sorted(top[1:]) == sorted(left) or top[0] == "" and is_count(top[1:]) and labelled
    one_row_below = len(left) == 1 and len(top) > 2 and top[0] == "1"
    return is_count(top) and len(top) > 1 and (len(left) == len(top) or one_row_below)


def _refuse_unanchored(grids: Mapping[str, Grid], blocks: Mapping[str, _Block]) -> None:
    """With no names to go by, an empty first row or column may be zeros or may be a margin."""
    size = len(next(iter(blocks.values())).columns)
    origins = {(block.rows[0], block.columns[0]) for block in blocks.values()}
    for role, block in blocks.items():
        grid, top = grids[role], block.rows[0]
        gaps = any(grid.cell(at, k) == "" for at in block.rows for k in block.columns)
        adrift = block.header is None and len(origins) > 1 and (gaps or size == 1)
        lowered = len(block.rows) < size and top > 0 and not filled(grid.rows[top - 1])
        anchored = block.framed or block.labels is not None
        if not anchored and (adrift or lowered and len(origins) > 1):
            raise ReadError(
                f"{grid.place(top, block.columns[0])}: it is unclear which stage this is, since "
                "the empty cells may be zeros or a margin: write the zeros, or name the stages"
            )


def _labelled(grid: Grid, block: _Block) -> Labelled:
    width = len(block.columns)
    rows, columns = [], []
    if block.labels is not None:
        rows = [cells.label(grid.cell(at, block.labels)) for at in block.rows]
    if block.header is not None:
        top = grid.rows[block.header]
        # R's write.table leaves no cell in the header for the row names.
        short = block.labels == 0 and len(top) == width == block.columns[-1] and top[0] != ""
        columns = [cells.label(grid.cell(block.header, k - short)) for k in block.columns]
        corner = "" if short or block.labels is None else grid.cell(block.header, block.labels)
        if cells.key(corner) in ("from", "from_to"):
            raise ReadError(
                f"{grid.place(block.header, block.labels or 0)}: {quoted(corner)} says that each "
                "row is a stage of origin, but jaxne reads columns as origins: transpose the "
                "matrix, or clear that cell if the columns are origins already"
            )
        left = block.columns[0] if block.labels is None else block.labels
        header = columns if block.labels is None else [corner, *columns]
        if is_other_table(header, [grid.cell(at, left) for at in block.rows]):
            raise not_understood(grid)
    for at in block.rows:
        if (
            grid.unit == "line"
            and filled(grid.rows[at])
            and len(grid.rows[at]) <= block.columns[-1]
        ):
            raise ReadError(
                f"{grid.source}, {grid.line(at)} is shorter than the other rows: a matrix needs "
                "a cell for each stage"
            )
    try:
        values = grid.numbers(
            [grid.cell(at, k) for at in block.rows for k in block.columns],
            lambda k: grid.place(block.rows[k // width], block.columns[k % width]),
            empty=0,
        )
    except ReadError as error:
        words = (sum(_is_text(grid.cell(at, k)) for at in block.rows) for k in block.columns)
        if 2 * max(words) > len(block.rows) > 1:  # a column of words is no slip in a matrix
            raise not_understood(grid) from None
        raise ReadError(
            f"{error}. It was read as a matrix, since no table that jaxne knows has its headings"
        ) from None
    return Labelled(np.reshape(values, (-1, width)), rows, columns, grid.source)


def looks_like_a_matrix(grid: Grid) -> bool:
    """Whether a grid that is no known table is mostly numbers, in a block that is near square."""
    rows = [row for row in grid.rows[: limits.MAX_STAGES + 20] if filled(row)]
    counts = [sum(map(is_number, row[:50])) for row in rows]
    height, width = sum(map(bool, counts)), max(map(len, rows), default=0)
    return 0 < height <= 2 * width + 1 and 3 * sum(counts) >= sum(filled(x[:50]) for x in rows) - 9
