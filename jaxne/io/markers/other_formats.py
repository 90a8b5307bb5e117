"""Formats of genotypes that are not read: each is named, with the R call that converts it."""

import itertools

from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid, filled
from jaxne.io.problems import ReadError

_FROM_GENIND = 'graph4lg::genind_to_genepop({}, output = "genepop.txt")'
_FROM_GENLIGHT = 'dartR::gl2genepop({}, outfile = "genepop.gen", outpath = ".")'
_CONVERSIONS = {
    "a STRUCTURE file": _FROM_GENIND.format('adegenet::read.structure("FILE.str")'),
    "an FSTAT file": _FROM_GENIND.format('adegenet::read.fstat("FILE.dat")'),
    "a DArT report": _FROM_GENLIGHT.format('dartR::gl.read.dart("FILE.csv")'),
    "a genind object": _FROM_GENIND.format("x"),
    "a genlight object": _FROM_GENLIGHT.format("x"),
}
_DART_HEADINGS = {"alleleid", "cloneid", "callrate", "repavg"}
_SAMPLE_ROWS = 40


def not_read(source: str, kind: str) -> ReadError:
    """The error for a file of this kind."""
    return ReadError(
        f"{source} seems to be {kind}, which jaxne does not read. Write it as Genepop in R, with "
        f"{_CONVERSIONS[kind]}"
    )


def other_format(grid: Grid) -> str | None:
    """What a grid is that could not be read as genotypes, if it is of a known kind."""
    rows = [
        [word for cell in row for word in cells.label(cell).split()]
        for row in itertools.islice(filter(filled, grid.rows), _SAMPLE_ROWS)
    ]
    if any(len(_DART_HEADINGS & {*map(cells.key, row)}) > 1 for row in rows):
        return "a DArT report"
    if len(rows) < 3:
        return None
    if _is_fstat(rows):
        return "an FSTAT file"
    return "a STRUCTURE file" if _is_structure(rows) else None


def _is_fstat(rows: list[list[str]]) -> bool:
    """Four counts, of which the second is of loci; a line for each locus; then only numbers."""
    if len(rows[0]) != 4 or not all(x.isdecimal() and len(x) < 10 for x in rows[0]):
        return False
    end = 1 + int(rows[0][1])
    names, individuals = rows[1:end], rows[end:]
    return all(len(x) == 1 for x in names) and all("".join(x).isdecimal() for x in individuals)


def _is_structure(rows: list[list[str]]) -> bool:
    """Whole numbers after a label, below the loci's names if any, in two rows each or in one."""
    headed = len(rows[0]) < len(rows[1]) or not cells.is_number(rows[0][-1])
    body = rows[headed:]
    numbers = all(x.removeprefix("-").isdecimal() for row in body for x in row[2:])
    if not numbers or len({*map(len, body)}) > 1 or len(body[0]) < 3:
        return False
    pairs = [*zip(body[::2], body[1::2], strict=False)]
    in_two_rows = all(a[0] == b[0] for a, b in pairs) and len({a[0] for a, _ in pairs}) == len(
        pairs
    )
    return in_two_rows or (headed and 0 < len(body[0]) - 2 * len(rows[0]) <= 4)
