"""Genotypes in a table with a row for each individual: two columns for a locus, or one.

A single column holds calls such as 1/2, 1:2 or AG, or counts of one allele if the user says so.
GenAlEx is such a table, below a row of counts and a row of titles.
"""

import collections
import dataclasses
import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from jaxne.demography.hints import hint
from jaxne.io.formats import cells
from jaxne.io.formats.cells import Cell
from jaxne.io.formats.grid import Grid, Table, filled, find_header
from jaxne.io.markers.individuals import HEADINGS, Genotyped, facts_in, is_blank, with_family_names
from jaxne.io.problems import ReadError, caution, first_few, listed, quoted

_FACTS = {key for keys in HEADINGS.values() for key in keys}
_NOT_LOCI = re.compile(r"(.*_)?(date|notes?|comments?|sex|plot|parents?|height|size)(_?\d|_.*)?")
_ALLELE = re.compile(r"\d+|[A-Za-z*]+")
_CALL = re.compile(r"[\w.*?-]+(?: ?[/|] ?[\w.*?-]+)+")
#: Other ways to write a call in one cell, each of which could be a time or a code in one column.
_RUN_TOGETHER = re.compile(r"[ACGTN0?-]{2}|[AB]{2}", re.IGNORECASE)
_WITH_COLON = re.compile(r"[\w.*?-]+(?::[\w.*?-]+)+")
#: The calls that counts of the second allele stand for.
_COUNTED = {0.0: "1/1", 1.0: "1/2", 2.0: "2/2"}
#: The other columns of PLINK's table of counts.
_PEDIGREE = ("fid", "pat", "mat", "phenotype")
_NO_CALL = ("-1", "-9", "−1", "−9", "N", "n")
#: The ends of a locus's two headings, and those that would show it to have more columns.
_ENDS = (
    *(("1", "2", "03"), ("2", "1", "03"), ("a", "b", "c"), ("b", "a", "c")),
    *(("", "", ""), ("", "1", "2"), ("", "2", "3")),
)
#: The positions among a table's alleles of no allele, of 0 and of 1.
_MISSING, _ZERO, _ONE = range(3)
#: A locus: the key of its one column, or those of its two.
Locus = tuple[str, ...]


def read_table(grid: Grid, zero: str | None, are_counts: bool) -> Genotyped:
    """The loci are told from the other columns by their headings, or by their calls."""
    header = find_header(grid, lambda keys: len(keys) > 2 and bool(keys & _FACTS))
    if header is None:
        grid, header = _with_row_names(grid)
    grid = _with_slashes(grid, header, are_counts)
    zero = "missing" if are_counts else zero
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
            elif not are_counts and k + 1 < len(names) and (keys[k + 1] or filled[k + 1]):
                span = _columns_of_locus(keys, k, filled, present)
        if span > 2:
            _refuse_other_markers(grid, header, k, None)
        spans += [range(k, k + span)] * bool(span)
        k += span or 1
    if not spans:
        first = next((k for k, key in enumerate(keys) if key and key not in _FACTS), 0)
        _refuse_other_markers(grid, header, first, None)
    return _genotyped_in(grid, header, names, spans, zero)


def _with_row_names(grid: Grid) -> tuple[Grid, int]:
    """A table whose individuals are named in a first column with no heading, as R writes it."""
    top = [at for at, row in enumerate(grid.rows[:100]) if filled(row) > 1][:2]
    header, first = (grid.rows[at] for at in top) if len(top) == 2 else ((), ())
    if not first or (
        header[0] != "" and (len(header) != len(first) - 1 or cells.is_number(first[0]))
    ):
        raise ReadError(
            f"{grid.source} is not Genepop, GenAlEx or VCF, nor a table of genotypes with a column "
            "`name` or `stage` and several loci"
        )
    rows = [*grid.rows]
    rows[top[0]] = ["name", *header[header[0] == "" :]]
    return dataclasses.replace(grid, rows=rows), top[0]


def _with_slashes(grid: Grid, header: int, are_counts: bool) -> Grid:
    """The grid with its calls as a/b, where most of its columns have them in some other form."""
    body = [row for row in grid.rows[header + 1 :] if filled(row) > 1 and row != grid.rows[header]]
    written: dict[int, set[str]] = {}
    for k, key in enumerate(map(cells.key, grid.rows[header])):
        if key and key not in (*_FACTS, *_PEDIGREE) and not _NOT_LOCI.fullmatch(key):
            written[k] = {cells.label(row[k]) for row in body if k < len(row)}
            if any(map(_is_call, written[k])) and not are_counts:
                return grid
    called = {
        k: texts
        for k, own in written.items()
        if (texts := [x for x in own if not is_blank(x) and x not in _NO_CALL])
    }

    def columns_in(form: Callable[[str], str | None]) -> dict[int, dict[str, str | None]]:
        """The call that each text stands for, in the columns where most have this form."""
        found = {k: {text: form(text) for text in own} for k, own in called.items()}
        return {k: own for k, own in found.items() if 2 * sum(map(bool, own.values())) > len(own)}

    if are_counts:
        _check_counts(grid, header, calls := columns_in(_counted), written)
    else:
        calls = max(map(columns_in, (_split_at_colons, _split_letters)), key=len)
        if 2 * len(calls) <= len(called):
            return grid

    def rewritten(row: Sequence[Cell]) -> Sequence[Cell]:
        if row == grid.rows[header]:
            return row
        return [calls[k].get(cells.label(x)) or x if k in calls else x for k, x in enumerate(row)]

    rows = [*grid.rows[:header], *map(rewritten, grid.rows[header:])]
    return dataclasses.replace(grid, rows=rows)


def _check_counts(
    grid: Grid, header: int, calls: dict[int, dict[str, str | None]], written: dict[int, set[str]]
) -> None:
    """Refuse a table that does not hold counts of alleles after all."""
    if not calls:
        raise ReadError(f"{grid.source} has no column of 0, 1 and 2: " + hint("drop {calls}"))
    if {"-1", "0", "1"} == set().union(*map(written.__getitem__, calls)) - {"", "NA"}:
        raise ReadError(
            f"{grid.source} has -1, 0 and 1, so that 0 may be the heterozygote. Add 1 to each; or "
            "if -1 is a missing call, write NA"
        )
    for k, own in calls.items():
        for at in range(header + 1, len(grid.rows)) if None in own.values() else ():
            if own.get(text := cells.label(grid.cell(at, k)), "") is None:
                raise ReadError(f"{grid.place(at, k)}: {quoted(text)} is not a count of 0, 1 or 2")


def _counted(text: str) -> str | None:
    return _COUNTED.get(cells.number(text, ".", counts=True)) if cells.is_number(text) else None


def _split_at_colons(text: str) -> str | None:
    return text.replace(":", "/") if _WITH_COLON.fullmatch(text) else None


def _split_letters(text: str) -> str | None:
    return "/".join(text).replace("0", ".") if _RUN_TOGETHER.fullmatch(text) else None


def _genotyped_in(
    grid: Grid, header: int, names: list[str], spans: Sequence[range], zero: str | None
) -> Genotyped:
    """The genotypes below a header of `names`, in which each locus has a span of columns."""
    names = list(names)
    for span in spans:
        if len(span) == 2 and cells.key(names[span[1]]) in ("", cells.key(names[span[0]])):
            names[span[1]] = f"{names[span[0]]} (second allele)"
    rows = [names if row == grid.rows[header] else row for row in grid.rows]
    table = Table(dataclasses.replace(grid, rows=rows), header)
    loci = [tuple(cells.key(names[k]) for k in span) for span in spans]
    # Each allele's text is held once, so that one long allele does not set the size of them all.
    alleles = {"": _MISSING, "0": _ZERO, "1": _ONE}
    calls = np.stack([_calls(table, locus, alleles) for locus in loci], 1)
    if _zero_is_missing(calls, zero, grid.source):
        calls[calls == _ZERO] = _MISSING
    facts = with_family_names(facts_in(table), table)
    table.note_unused()
    return Genotyped(_numbered(calls, [*alleles]), facts)


def _refuse_other_markers(grid: Grid, header: int, column: int, ploidy: int | None) -> None:
    """Raise for a locus that does not have two columns, with the likeliest cause."""
    values = {cells.label(row[column]) for row in grid.rows[header + 1 :] if column < len(row)}
    values = {x for x in values if not is_blank(x) and x not in _NO_CALL}
    if ploidy is not None and ploidy > 2:
        cause = f"has a ploidy of {ploidy}, but the model is diploid"
    elif values and values <= {"0", "1"} and _all_binary(grid, header, column):
        cause = "holds only 0 and 1, as dominant markers do, in which heterozygotes cannot be seen"
    else:
        cause = hint(
            "is not a diploid locus: it may have another ploidy. If it is a count of alleles, in "
            "which 1 is a heterozygote, give {calls:counts}"
        )
    raise ReadError(
        f"{grid.place(header, column, cells.label(grid.cell(header, column)))} {cause}. jaxne "
        "needs codominant markers, as two columns for each locus (A1_1, A1_2) or one of a/b"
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


def _calls(table: Table, locus: Locus, alleles: dict[str, int]) -> np.ndarray:
    """`(individuals, 2)` positions among `alleles`, to which any new ones are added."""
    columns = []
    own: set[str] = set()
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
            own.update(
                parts := [x.lstrip("0") or "0" if x.isdecimal() else x.upper() for x in parts]
            )
            meaning[text] = [alleles.setdefault(x, len(alleles)) for x in parts]
        columns.append(np.array([meaning[text] for text in column], np.int32))
    calls, kinds = np.concatenate(columns, 1), sorted(own - {"", "0"})
    if len({x.isdecimal() for x in kinds}) > 1:
        word = next(x for x in kinds if not x.isdecimal())
        place = table.place(int(np.argmax((calls == alleles[word]).any(1))), locus[0])
        raise ReadError(
            f"{place}: this locus has both numbers and {listed([word])} as alleles: write NA for a "
            "missing one"
        )
    return calls


def _zero_is_missing(calls: np.ndarray, zero: str | None, source: str) -> bool:
    """Most programs write 0 for no call, but those that follow VCF number the alleles from 0."""
    zeros = calls == _ZERO
    if zero or not zeros.any():
        return zero == "missing"
    beside_one = (zeros.any(-1) & (calls == _ONE).any(-1)).any()
    allele = beside_one or calls.max() <= _ONE
    caution(
        f"{source}: 0 is taken as {'an allele' if allele else 'a missing allele'}. If that is "
        + hint("wrong, give {zero:missing}." if allele else "wrong, give {zero:allele}.")
    )
    return not allele


def _numbered(calls: np.ndarray, alleles: list[str]) -> np.ndarray:
    """Numbers stay as they are. Letters are numbered from 0 in alphabetical order."""
    used = sorted(alleles[k] for k in np.flatnonzero(np.bincount(calls.ravel())) if k != _MISSING)
    numeric = all(x.isdecimal() and len(x) < 10 for x in used)
    numbers = {x: int(x) if numeric else k for k, x in enumerate(used)}
    return np.array([numbers.get(x, -1) for x in alleles], np.int32)[calls]


def counts_row(grid: Grid) -> int | None:
    """The row that counts the loci, individuals and groups, if this is GenAlEx."""
    for at, row in enumerate(grid.rows[:10]):
        if filled(row[:3]) == 3:
            return at if all(cells.label(x).isdecimal() for x in row[:3]) else None
    return None


def read_genalex(grid: Grid, top: int) -> Genotyped:
    """An allele of 0 is missing. Columns after the loci may give the stage and the year."""
    loci, individuals = (int(cells.label(x)) for x in grid.rows[top][:2])
    header = next((at for at in range(top + 2, len(grid.rows)) if grid.cell(at, 2) != ""), None)
    if header is None or not loci:
        raise ReadError(f"{grid.source} has the counts of a GenAlEx file, but no genotypes")
    width = max(map(len, grid.rows[header:]))
    names = [cells.label(grid.cell(header, k)) for k in range(width)]
    # With regions, the first two columns may be the population and its region.
    labels = [row[0] for row in grid.rows[header + 1 :] if filled(row)]
    is_group = [cells.key(name) in HEADINGS["group"] for name in names[:2]]
    by_region = is_group == [True, False] and len({*labels}) < len(labels)
    names[:2] = ["group", names[1] or "region"] if by_region else ["name", "group"]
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
    typed = _genotyped_in(grid, header, names, spans, "missing")
    if len(typed.alleles) != individuals:
        raise ReadError(
            f"{grid.source} says that it has {individuals} individuals, but has "
            f"{len(typed.alleles)}: it is cut off, or the count in its second cell is wrong"
        )
    _check_group_sizes(grid, top, typed.facts["group"])
    return typed


def _check_group_sizes(grid: Grid, top: int, groups: list[str]) -> None:
    """GenAlEx itself takes the groups from the first row's sizes, and not from the labels."""
    count, *sizes = (cells.label(x) for x in grid.rows[top][2:])
    stated = [int(x) for x in sizes[: int(count)] if x.isdecimal()]
    runs = [len([*rows]) for _, rows in itertools.groupby(groups)]
    if stated and stated not in (runs, [*collections.Counter(groups).values()]):
        given, found = (first_few([*map(str, x)], 12) for x in (stated, runs))
        caution(
            f"{grid.source}, {grid.line(top)} gives populations of {given}, but the rows' labels "
            f"give {found}. The labels are used: check that they are right."
        )
