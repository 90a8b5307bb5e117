"""Columns that each hold one entry of a matrix, named as in t21 or a_10_9."""

import re

import numpy as np

from jaxne.io import limits
from jaxne.io.layouts.parts.table import Table
from jaxne.io.problems import ReadError, quoted

_ENTRY = re.compile(r"([a-z])_?(?:(\d)(\d)|(\d+)_(\d+))")
_RUN_TOGETHER = re.compile(r"([a-z])_?\d{3,4}")


def letters_in(keys: set[str]) -> set[str]:
    """The matrices that a header has entries of. F1 to F12 are only one matrix's columns."""
    letters = {match[1] for match in map(_ENTRY.fullmatch, keys) if match}
    return {x for x in letters if not {f"{x}1", f"{x}2"} <= keys}


def matrices_in(table: Table, letters: str) -> dict[str, np.ndarray]:
    """Each letter's `(rows, n, n)` matrices, n being the highest index."""
    entries: dict[tuple[str, int, int], str] = {}
    for key in (key for key in table.keys if key[0] in letters):
        column = f"{table.grid.source}: the column {quoted(table.heading(key))}"
        if _RUN_TOGETHER.fullmatch(key):
            raise ReadError(f"{column} is ambiguous: set the two stages apart, as in {key[0]}_10_9")
        if match := _ENTRY.fullmatch(key):
            i, j = (int(digits) for digits in match.groups()[1:] if digits)
            if 0 in (i, j):
                raise ReadError(f"{column} names a stage 0, but stages are numbered from 1")
            if (earlier := entries.setdefault((match[1], i, j), key)) != key:
                raise ReadError(f"{column} repeats {quoted(table.heading(earlier))}: keep one")
    n = max(max(i, j) for _, i, j in entries)
    limits.check_stages(table.grid.source, n)
    limits.check_limit(table.grid.source, len(table) * n * n, limits.MAX_ENTRIES, "matrix entries")
    rates = {letter: np.zeros((len(table), n, n)) for letter in {entry[0] for entry in entries}}
    for (letter, i, j), key in entries.items():
        rates[letter][:, i - 1, j - 1] = table.numbers(key, empty=0)
    return rates
