"""A matrix typed into a grid: alone, with notes or workings round it, or in a stack of blocks."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.formats.cells import Cell, is_number
from jaxne.io.formats.grid import Grid, filled
from jaxne.io.layouts.assembly import collect_members
from jaxne.io.layouts.matrices import Labelled, is_count, member_from, plain_name
from jaxne.io.layouts.stacks import collect_titled
from jaxne.io.layouts.unknown import is_other_table, not_understood
from jaxne.io.options import Options
from jaxne.io.problems import LIMITS, ReadError, check_limit, left_out, listed, quoted

#: A row or column that touches a matrix under any other name may be a stage that is misspelt.
_MARGIN = re.compile(
    r"totals?|sums?|n_?[0t]?|start\w*|initial\w*|counts?|dead|deaths?|mortality|notes?"
)


class Block(NamedTuple):
    """The rows and columns of a matrix, with those of its names."""

    rows: range
    columns: range


class _Position(NamedTuple):
    """Where a grid's numbers and names are."""

    rows: Sequence[int]
    columns: Sequence[int]
    header: int | None = None
    labels: int | None = None
    #: Whether separators mark every cell, so that no empty one can be a margin.
    framed: bool = False


def read_square(grids: Mapping[str, Grid], name: str, options: Options) -> Collection:
    """The life history whose matrices are in these grids, by role."""
    grids = {role: _without_workings(grid) for role, grid in grids.items()}
    blocks: dict[str, _Position] = {}
    size = None
    for role, grid in grids.items():
        blocks[role] = _locate(grid, size)
        size = size or len(blocks[role].columns)
    _refuse_unanchored(grids, blocks)
    matrices = {role: _labelled(grids[role], blocks[role]) for role in grids}
    return collect_members([name], [member_from(matrices, options)], {})


def matrix_in(grid: Grid) -> Labelled:
    """The one matrix that a sheet holds."""
    return _as_matrix(_without_workings(grid))


def _as_matrix(grid: Grid) -> Labelled:
    return _labelled(grid, _locate(grid, None))


def _without_workings(grid: Grid) -> Grid:
    """The grid, or the one matrix in it if it holds other things too."""
    alone = not _is_one_matrix(grid) and len(blocks := _named_blocks(grid)) == 1
    return _cut_out(grid, blocks[0]) if alone else grid


def _is_one_matrix(grid: Grid) -> bool:
    """Whether the grid reads as one square matrix, or as one row, with nothing else but titles."""
    try:
        rows, columns = _as_matrix(grid).values.shape
    except ReadError:
        return False
    return rows in (1, columns)


def _is_text(cell: Cell) -> bool:
    return cell != "" and not is_number(cell)


def _locate(grid: Grid, size: int | None) -> _Position:
    """`size` is the stage count, once the first matrix has shown it."""
    rows = [at for at, row in enumerate(grid.rows) if filled(row)]
    check_limit(grid.source, len(rows) - 20, "stages")  # room for titles and notes
    check_limit(grid.source, max(filled(grid.rows[at]) for at in rows) - 1, "stages")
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
        return _Position(spelt, range(len(spelt)), framed=True)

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
        return _Position(rows, columns[1:], header, columns[0])
    return _Position(rows, columns, header)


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


def _refuse_unanchored(grids: Mapping[str, Grid], blocks: Mapping[str, _Position]) -> None:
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


def _labelled(grid: Grid, block: _Position) -> Labelled:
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
                f"{grid.source}, {grid.line(at)} is shorter than the other rows: a matrix needs a "
                "cell for each stage"
            )
    try:
        values = grid.numbers(
            [grid.cell(at, k) for at in block.rows for k in block.columns],
            lambda k: grid.place(block.rows[k // width], block.columns[k % width]),
            empty=0,
        )
    except ReadError as error:
        words = (sum(_is_text(grid.cell(at, k)) for at in block.rows) for k in block.columns)
        if 2 * max(words) > len(block.rows) > 1:  # with a column of words, it is not a matrix
            raise not_understood(grid) from None
        raise ReadError(
            f"{error}. It was read as a matrix, since no table that jaxne knows has its headings"
        ) from None
    return Labelled(np.reshape(values, (-1, width)), rows, columns, grid.source)


def looks_like_a_matrix(grid: Grid) -> bool:
    """Whether a grid that is no known table is mostly numbers, in a block that is near square."""
    rows = [row for row in grid.rows[: LIMITS["stages"] + 20] if filled(row)]
    counts = [sum(map(is_number, row[:50])) for row in rows]
    height, width = sum(map(bool, counts)), max(map(len, rows), default=0)
    return 0 < height <= 2 * width + 1 and 3 * sum(counts) >= sum(filled(x[:50]) for x in rows) - 9


def blocks_in(grid: Grid) -> list[Block]:
    """Square blocks whose row and column names agree, or a stack of squares of bare numbers."""
    return _named_blocks(grid) or _bare_blocks(grid)


def _cut_out(grid: Grid, block: Block) -> Grid:
    """One matrix of the grid, with a note of where it is."""
    part = grid.cropped(*block)
    if sum(map(filled, part.rows)) < sum(map(filled, grid.rows)):
        left_out(
            f"the matrix in {grid.span(*block)} is read, and the rest left out. --range names "
            "other cells.",
            grid.source,
        )
    return part


def read_unsplit(grid: Grid, name: str, options: Options) -> Collection:
    """A grid that is one whole matrix, holds one among other things, or is a stack of them."""
    if _is_one_matrix(grid) or len(blocks := blocks_in(grid)) < 2:
        return read_square({"projection": grid}, name, options)
    inside = {at: block for block in blocks for at in block.rows}
    workings = any(
        cells.is_number(cell) and (k not in inside[at].columns if at in inside else filled(row) > 2)
        for at, row in enumerate(grid.rows)
        for k, cell in enumerate(row)
    )
    if workings or len({block.columns.start for block in blocks}) > 1:
        raise ReadError(
            f"{grid.source} holds more than one matrix. It has matrices at "
            f"{listed(grid.span(*x) for x in blocks)}. Name the cells with --range"
        )
    ends = [0, *(block.rows.stop for block in blocks)]
    titled = [
        (_title(grid, block, end), _as_matrix(grid.cropped(*block)))
        for block, end in zip(blocks, ends, strict=False)
    ]
    return collect_titled(titled, grid.source, name, options)


def _title(grid: Grid, block: Block, since: int) -> str:
    """The last line above the block, or else the corner of its header."""
    above = [grid.rows[at] for at in range(since, block.rows.start) if filled(grid.rows[at])]
    corner = grid.cell(block.rows.start, block.columns.start)
    corner_is_title = not cells.is_number(corner) and cells.key(corner) not in ("stage", "to")
    names = above[-1] if above else [corner] if corner_is_title else []
    return " ".join(cells.label(cell) for cell in names if cell != "")


def _named_blocks(grid: Grid) -> list[Block]:
    """The square blocks of numbers whose names, above and to the left, agree."""
    blocks = []
    for at, row in enumerate(grid.rows[:-1]):
        for k in range(len(row) - 2):
            first = row[k + 1]
            if first == "" or (cells.is_number(first) and cells.label(first) not in ("0", "1")):
                continue
            n = 0
            while (top := grid.cell(at, k + 1 + n)) != "" and _alike(top, grid.cell(at + 1 + n, k)):
                n += 1
            block = Block(range(at, at + n + 1), range(k, k + n + 1))
            if n > 1 and _is_whole(grid, block):
                blocks.append(block)
    return blocks


def _alike(top: cells.Cell, left: cells.Cell) -> bool:
    return left != "" and plain_name(cells.label(top)) == plain_name(cells.label(left))


def _is_whole(grid: Grid, block: Block) -> bool:
    (top, *rows), (left, *columns) = block
    names = [cells.label(grid.cell(top, k)) for k in columns]
    if any(map(cells.is_number, names)) and (
        not is_count(names) or cells.is_number(grid.cell(top, left))
    ):
        return False
    values = [grid.cell(at, k) for at in rows for k in columns]
    if not filled(values) or not all(x == "" or cells.is_number(x) for x in values):
        return False
    right = grid.cell(top, block.columns.stop), [grid.cell(at, block.columns.stop) for at in rows]
    below = grid.cell(block.rows.stop, left), [grid.cell(block.rows.stop, k) for k in columns]
    return not any(
        any(map(cells.is_number, line))
        and [*map(cells.label, line)] != names
        and not _MARGIN.fullmatch(cells.key(name))
        for name, line in (right, below)
    )


def _bare_blocks(grid: Grid) -> list[Block]:
    runs: list[list[int]] = [[]]
    for at, row in enumerate(grid.rows):
        if filled(row) > 1 and all(cell == "" or cells.is_number(cell) for cell in row):
            runs[-1].append(at)
        elif runs[-1]:
            runs.append([])
    runs = [run for run in runs if run]
    if len(runs) < 2 or any(
        filled(grid.rows[at]) != len(run) or "" in grid.rows[at][: len(run)]
        for run in runs
        for at in run
    ):
        return []

    def block(run: list[int]) -> Block:
        headed = run[0] > 0 and filled(grid.rows[run[0] - 1]) == len(run) > 2
        return Block(range(run[0] - headed, run[-1] + 1), range(len(run)))

    return [*map(block, runs)]
