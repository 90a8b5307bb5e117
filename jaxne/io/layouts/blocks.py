"""Matrices among other things in a grid: one with notes or workings round it, or a stack."""

import functools
import re
from typing import NamedTuple

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid, filled
from jaxne.io.layouts import square
from jaxne.io.layouts.parts.assembly import collect_members
from jaxne.io.layouts.parts.claims import Reader
from jaxne.io.layouts.parts.matrices import is_count, loosely, member_from
from jaxne.io.layouts.parts.stacks import collect_titled
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, left_out, listed

#: A row or column that touches a matrix under any other name may be a stage that is misspelt.
_MARGIN = re.compile(
    r"totals?|sums?|n_?[0t]?|start\w*|initial\w*|counts?|dead|deaths?|mortality|notes?"
)


class Block(NamedTuple):
    """The rows and columns of a matrix, with those of its names."""

    rows: range
    columns: range


def claim(grid: Grid, options: Options) -> Reader | None:
    """Square blocks whose row and column names agree, or a stack of squares of bare numbers."""
    blocks = [] if options.fecundity is not None else named_blocks(grid) or _bare_blocks(grid)
    return functools.partial(_read, grid, blocks, options) if blocks else None


def only_block(grid: Grid) -> Grid:
    """The one named matrix in the grid, with a note of where it is."""
    blocks = named_blocks(grid)
    if len(blocks) != 1:
        places = f" It has matrices at {listed(grid.span(*x) for x in blocks)}." if blocks else ""
        raise ReadError(
            f"{grid.source} holds more than one matrix.{places} Name the cells with --range"
        )
    block = grid.cropped(*blocks[0])
    if sum(map(filled, block.rows)) < sum(map(filled, grid.rows)):
        left_out(
            f"the matrix in {grid.span(*blocks[0])} is read, and the rest left out. --range names "
            "other cells.",
            grid.source,
        )
    return block


def _read(grid: Grid, blocks: list[Block], options: Options, name: str) -> Collection:
    inside = {at: block for block in blocks for at in block.rows}
    workings = any(
        cells.is_number(cell) and (k not in inside[at].columns if at in inside else filled(row) > 2)
        for at, row in enumerate(grid.rows)
        for k, cell in enumerate(row)
    )
    if len(blocks) == 1 or workings or len({block.columns.start for block in blocks}) > 1:
        matrix = square.labelled(only_block(grid))
        return collect_members([name], [member_from({"projection": matrix}, options)], {})
    ends = [0, *(block.rows.stop for block in blocks)]
    titled = [
        (_title(grid, block, end), square.labelled(grid.cropped(*block)))
        for block, end in zip(blocks, ends, strict=False)
    ]
    return collect_titled(titled, grid.source, name, options)


def _title(grid: Grid, block: Block, since: int) -> str:
    """The last line above the block, or else the corner of its header."""
    above = [grid.rows[at] for at in range(since, block.rows.start) if filled(grid.rows[at])]
    corner = grid.cell(block.rows.start, block.columns.start)
    names = (
        above[-1]
        if above
        else []
        if cells.is_number(corner) or cells.key(corner) in ("stage", "to")
        else [corner]
    )
    return " ".join(cells.label(cell) for cell in names if cell != "")


def named_blocks(grid: Grid) -> list[Block]:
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
    return left != "" and loosely(cells.label(top)) == loosely(cells.label(left))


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
