"""GenAlEx: a row of counts, a row of titles, a header, and then a name, a group and the loci."""

import itertools

from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid, filled
from jaxne.io.markers.columns import refuse_other_markers, typed_in
from jaxne.io.markers.individuals import Typed
from jaxne.io.problems import ReadError


def counts_row(grid: Grid) -> int | None:
    """The row that counts the loci, individuals and groups, if this is GenAlEx."""
    for at, row in enumerate(grid.rows[:10]):
        if filled(row[:3]) == 3:
            return at if all(cells.label(x).isdecimal() for x in row[:3]) else None
    return None


def read_genalex(grid: Grid, top: int) -> Typed:
    """An allele of 0 is missing. Columns after the loci may give the stage and the year."""
    loci, individuals = (int(cells.label(x)) for x in grid.rows[top][:2])
    header = next((at for at in range(top + 2, len(grid.rows)) if grid.cell(at, 2) != ""), None)
    if header is None or not loci:
        raise ReadError(f"{grid.source} has the counts of a GenAlEx file, but no genotypes")
    width = max(map(len, grid.rows[header:]))
    names = ["name", "group", *(cells.label(grid.cell(header, k)) for k in range(2, width))]
    used = [any(k < len(x) and x[k] != "" for x in grid.rows[header:]) for k in range(2, width)]
    columns = len([*itertools.takewhile(bool, used)])
    if columns < 2 * loci and columns != loci:
        raise ReadError(
            f"{grid.source} says that it has {loci} loci, but has only {columns} columns of alleles"
        )
    unheaded = len([*itertools.takewhile(lambda x: not x, names[3 : 2 + columns])])
    if columns == loci or unheaded > 1:
        refuse_other_markers(grid, header, 2, unheaded + 1)
    if not all(names[2 : 2 + 2 * loci : 2]) or any(
        used[k - 2] and not names[k] for k in range(2 + 2 * loci, 2 + columns)
    ):
        raise ReadError(
            f"{grid.source}, {grid.line(header)} does not name {loci} loci of two columns each: "
            "correct the count in the first cell, or the ploidy"
        )
    spans = [range(k, k + 2) for k in range(2, 2 + 2 * loci, 2)]
    typed = typed_in(grid, header, names, spans, "missing")
    if len(typed.alleles) != individuals:
        raise ReadError(
            f"{grid.source} says that it has {individuals} individuals, but has "
            f"{len(typed.alleles)}: it is cut off, or the count in its second cell is wrong"
        )
    return typed
