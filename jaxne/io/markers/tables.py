"""Genotypes in a table with a row for each individual: two columns for a locus, or one of a/b.

GenAlEx is such a table, below a row of counts and a row of titles.
"""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from jaxne.demography.hints import hint
from jaxne.io.formats import cells
from jaxne.io.formats.cells import Cell
from jaxne.io.formats.grid import Grid, Table, filled, find_header
from jaxne.io.markers.individuals import HEADINGS, Typed, facts_in, is_blank
from jaxne.io.problems import ReadError, caution, listed, quoted

_FACTS = {key for keys in HEADINGS.values() for key in keys}
_NOT_LOCI = re.compile(r"(.*_)?(date|notes?|comments?|sex|plot|parents?|height|size)(_?\d|_.*)?")
_ALLELE = re.compile(r"\d+|[A-Za-z*]+")
_CALL = re.compile(r"[\w.*?-]+(?: ?[/|] ?[\w.*?-]+)+")
_NO_CALL = ("-1", "-9", "−1", "−9", "N", "n")
#: The ends of a locus's two headings, and those that would show it to have more columns.
_ENDS = (
    *(("1", "2", "03"), ("2", "1", "03"), ("a", "b", "c"), ("b", "a", "c")),
    *(("", "", ""), ("", "1", "2"), ("", "2", "3")),
)
#: A locus: the key of its one column, or those of its two.
Locus = tuple[str, ...]


def read_table(grid: Grid, zero: str | None) -> Typed:
    """The loci are told from the other columns by their headings, or by their a/b."""
    header = find_header(grid, lambda keys: len(keys) > 2 and bool(keys & _FACTS))
    if header is None:
        raise ReadError(
            f"{grid.source} is not Genepop, GenAlEx or VCF, nor a table of genotypes with a column "
            "`name` or `stage` and several loci"
        )
    names = [*map(cells.label, grid.rows[header])]
    width = max(map(len, grid.rows[header:]))
    names += [""] * (width - len(names) if grid.unit != "line" else 0)
    keys = [*map(cells.key, names)]
    present = set(keys)
    filled = [any(k < len(x) and x[k] != "" for x in grid.rows[header + 1 :]) for k in range(width)]
    spans, k = [], 0
    while k < len(names):
        span = 0
        if keys[k] and keys[k] not in _FACTS and not _NOT_LOCI.fullmatch(keys[k]):
            if any(_is_call(row[k]) for row in grid.rows[header + 1 :] if k < len(row)):
                span = 1
            elif k + 1 < len(names) and (keys[k + 1] or filled[k + 1]):
                span = _columns_of_locus(keys, k, filled, present)
        if span > 2:
            _refuse_other_markers(grid, header, k, None)
        spans += [range(k, k + span)] * bool(span)
        k += span or 1
    if not spans:
        first = next((k for k, key in enumerate(keys) if key and key not in _FACTS), 0)
        _refuse_other_markers(grid, header, first, None)
    return _typed_in(grid, header, names, spans, zero)


def _typed_in(
    grid: Grid, header: int, names: list[str], spans: Sequence[range], zero: str | None
) -> Typed:
    """The genotypes below a header of `names`, in which each locus has a span of columns."""
    names = list(names)
    for span in spans:
        if len(span) == 2 and cells.key(names[span[1]]) in ("", cells.key(names[span[0]])):
            names[span[1]] = f"{names[span[0]]} (second allele)"
    rows = [names if row == grid.rows[header] else row for row in grid.rows]
    table = Table(dataclasses.replace(grid, rows=rows), header)
    loci = [tuple(cells.key(names[k]) for k in span) for span in spans]
    calls = np.stack([_calls(table, locus) for locus in loci], 1)
    if _zero_is_missing(calls, zero, grid.source):
        calls[calls == "0"] = ""
    facts = facts_in(table)
    table.note_unused()
    return Typed(_numbered(calls), facts)


def _refuse_other_markers(grid: Grid, header: int, column: int, ploidy: int | None) -> None:
    """Raise for a locus that does not have two columns, with the likeliest cause."""
    values = {cells.label(row[column]) for row in grid.rows[header + 1 :] if column < len(row)}
    values = {x for x in values if not is_blank(x) and x not in _NO_CALL}
    if ploidy is not None and ploidy > 2:
        cause = f"has a ploidy of {ploidy}, but the model is diploid"
    elif values and values <= {"0", "1"} and _all_binary(grid, header, column):
        cause = "holds only 0 and 1, as dominant markers do. Those hide heterozygotes"
    else:
        cause = "is not a diploid locus: it may have another ploidy, or be a count of alleles"
    raise ReadError(
        f"{grid.place(header, column, cells.label(grid.cell(header, column)))} {cause}. Give "
        "codominant markers, as two columns for each locus (A1_1, A1_2) or one of a/b"
    )


def _all_binary(grid: Grid, header: int, column: int) -> bool:
    near = (x for row in grid.rows[header + 1 :] for x in row[column : column + 10])
    return "2" not in map(cells.label, near)


def _is_call(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_CALL.fullmatch(cell)) and not is_blank(cell)


def _columns_of_locus(keys: list[str], k: int, filled: list[bool], present: set[str]) -> int:
    """2 if this heading and the next are one locus's, 3 if more belong to it, and otherwise 0."""
    first, second, third = [*keys[k : k + 3], None][:3]
    if not second:
        return 3 if third == "" and filled[k + 2] else 2
    for one, two, more in _ENDS:
        stem = keys[k].removesuffix(one)
        for base in (stem, stem + "_") if two and not one else (stem,):
            if keys[k].endswith(one) and second == base + two:
                # Loci of one column each, named L1 and L11, are not a pair.
                if not one and two and base == stem and stem[-1].isdigit():
                    continue
                return 3 if third == first or any(base + x in present for x in more) else 2
    return 0


def _calls(table: Table, locus: Locus) -> np.ndarray:
    """`(individuals, 2)` alleles as text, "" where missing."""
    columns = []
    for key in locus:
        column, wanted = [*map(cells.label, table.cells(key))], 2 // len(locus)
        meaning = {}
        for text in dict.fromkeys(column):
            blank = is_blank(text) or text in _NO_CALL or (text == "0" and wanted == 2)
            parts = [""] * wanted if blank else [x.strip() for x in re.split("[/|]", text)]
            parts = [re.sub(r"(?<=\d)[.,]0+$", "", x) for x in parts]
            parts = ["" if is_blank(x) or x in _NO_CALL else x for x in parts]
            if len(parts) != wanted or not all(_ALLELE.fullmatch(x) for x in parts if x):
                what = (
                    "a diploid call a/b: is it another ploidy, or a date that a spreadsheet made?"
                    if wanted == 2
                    else "an allele: give a whole number or letters, or NA if it is missing"
                )
                place = table.place(column.index(text), key)
                raise ReadError(f"{place}: {quoted(text)} is not {what}")
            meaning[text] = [str(int(x)) if x.isdecimal() else x.upper() for x in parts]
        columns.append(np.array([meaning[text] for text in column]))
    calls = np.concatenate(columns, 1)
    kinds = [x for x in np.unique(calls).tolist() if x not in ("", "0")]
    if len({x.isdecimal() for x in kinds}) > 1:
        word = next(x for x in kinds if not x.isdecimal())
        place = table.place(int(np.argmax((calls == word).any(1))), locus[0])
        raise ReadError(
            f"{place}: this locus has both numbers and {listed([word])} as alleles: write NA for "
            "a missing one"
        )
    return calls


def _zero_is_missing(calls: np.ndarray, zero: str | None, source: str) -> bool:
    """Most programs write 0 for no call, but those that follow VCF number the alleles from 0."""
    zeros = calls == "0"
    if zero or not zeros.any():
        return zero == "missing"
    beside_one = (zeros.any(-1) & (calls == "1").any(-1)).any()
    allele = beside_one or np.isin(calls, ("", "0", "1")).all()
    caution(
        f"{source}: 0 is taken as {'an allele' if allele else 'a missing allele'}. If that is "
        + hint("wrong, give {zero:missing}." if allele else "wrong, give {zero:allele}.")
    )
    return not allele


def _numbered(calls: np.ndarray) -> np.ndarray:
    """Numbers stay as they are. Letters are numbered from 0 in alphabetical order."""
    kinds, places = np.unique(calls, return_inverse=True)
    numeric = all(x.isdecimal() and len(x) < 10 for x in kinds if x)
    first = int(kinds[0] == "")
    numbers = [-1 if not x else int(x) if numeric else k - first for k, x in enumerate(kinds)]
    return np.array(numbers, np.int32)[places].reshape(calls.shape)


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
        _refuse_other_markers(grid, header, 2, unheaded + 1)
    if not all(names[2 : 2 + 2 * loci : 2]) or any(
        used[k - 2] and not names[k] for k in range(2 + 2 * loci, 2 + columns)
    ):
        raise ReadError(
            f"{grid.source}, {grid.line(header)} does not name {loci} loci of two columns each: "
            "correct the count in the first cell, or the ploidy"
        )
    spans = [range(k, k + 2) for k in range(2, 2 + 2 * loci, 2)]
    typed = _typed_in(grid, header, names, spans, "missing")
    if len(typed.alleles) != individuals:
        raise ReadError(
            f"{grid.source} says that it has {individuals} individuals, but has "
            f"{len(typed.alleles)}: it is cut off, or the count in its second cell is wrong"
        )
    return typed
