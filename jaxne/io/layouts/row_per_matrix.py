"""Tables with a row for each life history.

Either each entry has a column, as t21 and f12 do in the notation of Tsuzuki et al. (2022), or each
matrix is text in brackets: [0.1 0; 0.4 0.5]. COMPADRE and COMADRE are such tables, in any of their
R layouts or as Rcompadre's `cdb_flatten` writes them. Their parts are found by name, and never by
position.
"""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.demography.stages import stage_names
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid, Table, filled, find_header
from jaxne.io.formats.r_values import NULL, Value
from jaxne.io.layouts.assembly import (
    Member,
    Reader,
    by_header,
    collect,
    collect_members,
    group_of,
    named,
    table_reader,
)
from jaxne.io.layouts.matrices import role_of, split
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, check_limit, listed, quoted

_MEANINGS = {"t": "survival, such as t21", "f": "fecundity, such as f12"}
_ENTRY = re.compile(r"([a-z])_?(?:(\d)(\d)|(\d+)_(\d+))")
_RUN_TOGETHER = re.compile(r"([a-z])_?\d{3,4}")
_COUNTS = re.compile(r"n_?(x|0|t|t0)?|(start|initial)\w*|counts?")
_MATRICES = ("matU", "matF", "matC")
_FLAT_MATRICES = ("matu", "matf", "matc")
_NESTED = ("mat", "matrixClass", "MatrixClassAuthor", *_MATRICES)
_STAGES = "matrixclassauthor"
#: The sum of the matrices, and a coarser naming of the stages. They add nothing, so get no note.
_RESTATED = ("mata", "matrixclassorganized")
_NOT_METADATA = (*_FLAT_MATRICES, _STAGES, *_RESTATED, "population", "census")
_SPECIES = ("speciesaccepted", "species_accepted", "speciesauthor", "species_author")


def _read_wide(table: Table, default_name: str) -> Collection:
    """The life histories, which all have as many stages as the highest index in the header."""
    rates = _matrices_in(table, "tfc")
    for letter, meaning in _MEANINGS.items():
        if letter not in rates:
            raise ReadError(f"{table.source}: missing column: there is none for {meaning}")
    for key in (key for key in ("selfing", "siring") if key in table):
        caution(
            f"{table.source}: in this layout {quoted(table.heading(key))} is only metadata. To use "
            f"it, give --{key}, or use the native table."
        )
    stages = stage_names(None, rates["t"].shape[-1])
    group = group_of(np.arange(len(table)), rates["t"], rates["f"], rates.get("c"), stages)
    names = table.populations() or table.row_names()
    census = table.numbers("census", counts=True) if "census" in table else None
    others = {k: x for k, x in table.carried().items() if cells.key(k) != "population"}
    return collect(names or stage_names(None, len(table)), [group], others, census)


claim_wide = by_header(lambda keys: {"t", "f"} <= _letters_in(keys), _read_wide)
claim_part_of_wide = by_header(lambda keys: bool({"t", "f"} & _letters_in(keys)), _read_wide)


def claim_entries(grid: Grid, options: Options) -> Reader | None:
    """Entries of A, or of U and F. Stages named a11 and a12 would run down a column too."""
    header = find_header(grid, lambda keys: "a" in (x := _letters_in(keys)) or {"u", "f"} <= x)
    if header is None or {*grid.rows[header][1:3]} & {
        row[0] for row in grid.rows[header + 1 : header + 3] if row
    } - {""}:
        return None
    return table_reader(grid, header, options, _read_entries)


def _read_entries(table: Table, options: Options, name: str) -> Collection:
    grid, rates = table.grid, _matrices_in(table, "atufc")
    if {"t", "u"} <= rates.keys():
        raise ReadError(
            f"{grid.source} has entries of both t and u, which are each survival: keep one"
        )
    options.refuse_other_files(grid.source)
    stages = stage_names(None, next(iter(rates.values())).shape[-1])
    parts = split(
        {str(role_of(letter)): x for letter, x in rates.items()}, stages, options, grid.source
    )
    group = group_of(np.arange(len(table)), *parts, stages)
    keys = table.carried()
    if not table.population_keys and (labels := table.row_names()):
        keys = {"population": np.array(labels, object)} | keys
    names, metadata, census = named(keys, len(table), name)
    return collect(names, [group], metadata, census)


def _letters_in(keys: set[str]) -> set[str]:
    """The matrices that a header has entries of. F1 to F12 are only one matrix's columns."""
    letters = {match[1] for match in map(_ENTRY.fullmatch, keys) if match}
    return {x for x in letters if not {f"{x}1", f"{x}2"} <= keys}


def _matrices_in(table: Table, letters: str) -> dict[str, np.ndarray]:
    """Each letter's `(rows, n, n)` matrices, n being the highest index."""
    entries: dict[tuple[str, int, int], str] = {}
    for key in (key for key in table.keys if key[0] in letters):
        column = f"{table.source}: the column {quoted(table.heading(key))}"
        if _RUN_TOGETHER.fullmatch(key):
            raise ReadError(f"{column} is ambiguous: set the two stages apart, as in {key[0]}_10_9")
        if match := _ENTRY.fullmatch(key):
            i, j = (int(digits) for digits in match.groups()[1:] if digits)
            if 0 in (i, j):
                raise ReadError(f"{column} names a stage 0, but stages are numbered from 1")
            if (earlier := entries.setdefault((match[1], i, j), key)) != key:
                raise ReadError(f"{column} repeats {quoted(table.heading(earlier))}: keep one")
    n = max(max(i, j) for _, i, j in entries)
    check_limit(table.source, n, "stages")
    check_limit(table.source, len(table) * n * n, "matrix entries")
    rates = {letter: np.zeros((len(table), n, n)) for letter in {entry[0] for entry in entries}}
    for (letter, i, j), key in entries.items():
        rates[letter][:, i - 1, j - 1] = table.numbers(key, empty=0)
    return rates


def claim_brackets(grid: Grid, options: Options) -> Reader | None:
    """A header that names a matrix, with brackets below."""
    top = [at for at in range(min(len(grid.rows), 100)) if filled(grid.rows[at])]
    for header, below in zip(top, top[1:], strict=False):
        pairs = zip(grid.rows[header], grid.rows[below], strict=False)
        if any(re.match(r"\[[^,\]]", str(cell)) and _role(cells.key(name)) for name, cell in pairs):
            return table_reader(grid, header, options, _read_brackets)
    return None


def _role(key: str) -> str | None:
    bare = re.sub(r"_?(mx|mat|matrix)$", "", key)
    return role_of(bare) if bare else "projection" if key else None


def _read_brackets(table: Table, options: Options, name: str) -> Collection:
    grid = table.grid
    options.refuse_other_files(grid.source)
    bracketed = {
        key: table.cells(key)
        for key in table.keys
        if any(str(cell).startswith("[") for cell in table.peek(key))
    }
    columns = {key: role for key in bracketed if (role := _role(key))}
    if len({*columns.values()}) < len(columns):
        raise ReadError(
            f"{grid.source}: two of {listed(map(table.heading, columns))} are the same matrix: "
            "keep one"
        )
    # The shortest name, such as N0, is taken whatever the order of the columns.
    counts = min(filter(_COUNTS.fullmatch, bracketed), key=lambda x: (len(x), x), default=None)
    for key in (key for key in bracketed if key not in columns and key != counts):
        table.leave_out(key, "it is neither a matrix of rates nor the starting counts")

    def member(row: int) -> Member:
        found = {
            role: _matrix_in(table, row, key, bracketed[key][row]) for key, role in columns.items()
        }
        n = max(1 if x is None else len(x) for x in found.values())
        missing = np.full((n, n), np.nan)
        # A cell that holds just NA is a matrix that is not known.
        rates = {
            role: missing if x is None or (len(x) < n and np.isnan(x).all()) else x
            for role, x in found.items()
        }
        if any(len(x) != n for x in rates.values()):
            raise ReadError(f"{grid.source}, {table.line(row)}: its matrices differ in size")
        start = _entries_in(table, row, counts, bracketed[counts][row]) if counts else np.empty(0)
        if len(start) != n and not np.isnan(start).all():
            raise ReadError(
                f"{table.place(row, str(counts))} has {len(start)} counts for {n} stages"
            )
        stages = stage_names(None, n)
        return Member(
            *split(rates, stages, options, grid.source),
            stages,
            {"fractions": start} if len(start) == n else {},
        )

    members = [*map(member, range(len(table)))]
    names, metadata, census = named(table.carried(), len(table), name)
    return collect_members(names, members, metadata, census)


def _inside_brackets(cell: cells.Cell) -> str:
    """The cell's text without any brackets round it."""
    return cells.label(cell).removeprefix("[").removesuffix("]")


def _entries_in(table: Table, row: int, key: str, cell: cells.Cell) -> np.ndarray:
    """The numbers in a cell. MATLAB's notation ends each row with a semicolon."""
    text = _inside_brackets(cell)
    # Commas separate the entries if a space follows them, or if the numbers have points.
    entries = re.sub(r"[;\[\]]|, " + ("|," if "." in text else ""), " ", text).split()
    try:
        return np.array(entries, float)
    except ValueError:
        return table.grid.numbers(entries, lambda _: table.place(row, key))


def _matrix_in(table: Table, row: int, key: str, cell: cells.Cell) -> np.ndarray | None:
    """The square matrix in a cell, or None if it is empty."""
    values = _entries_in(table, row, key, cell)
    n = math.isqrt(len(values))
    check_limit(table.source, n, "stages")
    if n * n != len(values) or str(cell).startswith("[") != str(cell).endswith("]"):
        raise ReadError(
            f"{table.place(row, key)}: {quoted(cell)} has {len(values)} entries, and is not a "
            "whole square matrix such as [0.1 0 0.5 0.9]"
        )
    return values.reshape(n, n) if n else None


def is_database(value: Value) -> bool:
    """Whether this is a `CompadreDB`, its data frame, or the older list."""
    fields = value.fields()
    frame = fields.get("data", value)
    listed = {name for name, column in frame.fields().items() if column.kind == "list"}
    return {"metadata", "mat"} <= fields.keys() or (
        frame.is_frame and ("mat" in listed or {"matU", "matF"} <= listed)
    )


def read_database(value: Value, source: str) -> Collection:
    """Every matrix of the database, with its stage names and metadata."""
    fields = value.fields()
    columns = fields["data"].fields() if "data" in fields else fields
    if "metadata" in columns:
        columns = columns["metadata"].fields() | columns
    nested = {name: column.items for name, column in columns.items() if column.kind == "list"}
    count = len(nested.get("mat", nested.get("matU", ())))
    nested = {name: items for name, items in nested.items() if name in _NESTED}
    vectors = {
        name: column
        for name, column in columns.items()
        if column.kind not in ("list", "other") and name != "version"
    }
    for name, items in (nested | {name: x.items for name, x in vectors.items()}).items():
        if len(items) != count:
            raise ReadError(f"{source} has {count:,} matrices, but {len(items):,} of {name!r}")
    if not count:
        raise ReadError(f"{source} is a database with no matrices")

    members = []
    for row in range(count):
        entry = {name: items[row] for name, items in nested.items()}
        entry |= entry.get("mat", NULL).fields()
        parts = (entry.get(name, NULL) for name in _MATRICES)
        survival, fecundity, clonal = (x.matrix() if x.is_matrix else None for x in parts)
        classes = entry["matrixClass"].fields() if "matrixClass" in entry else entry
        stages = classes.get("MatrixClassAuthor", NULL).texts()
        members.append(_member(survival, fecundity, clonal, stages))
    metadata = {name: _column(column) for name, column in vectors.items()}
    return collect_members(_population_names(metadata, count), members, metadata)


def _column(column: Value) -> np.ndarray:
    if not column.is_plain_number:
        return np.array([text and cells.trimmed(text) or None for text in column.texts()], object)
    values = column.items
    whole = np.all((values == values.round()) & (np.abs(values) < 2**53))
    return values.astype(int if whole else float)


def _read_flattened(table: Table, default_name: str) -> Collection:
    """Every matrix of the table, with its stage names and metadata."""
    table.require(_FLAT_MATRICES[:2])
    empty = [""] * len(table)
    texts = {key: table.cells(key) if key in table else empty for key in (*_FLAT_MATRICES, _STAGES)}
    members = []
    for row, stages in enumerate(texts[_STAGES]):
        t, f, clonal = (_matrix_in(table, row, key, texts[key][row]) for key in _FLAT_MATRICES)
        names = [None if name == "NA" else name for name in _inside_brackets(stages).split("||")]
        members.append(_member(t, f, clonal, names))
    metadata = {
        table.heading(key): table.metadata(["" if c == "NA" else c for c in table.cells(key)])
        for key in table.keys
        if key not in _NOT_METADATA
    }
    for key in (key for key in _RESTATED if key in table):
        table.count_as_read(key)
    return collect_members(
        table.populations() or _population_names(metadata, len(table)),
        members,
        metadata,
        table.numbers("census", counts=True) if "census" in table else None,
    )


claim_compadre = by_header(lambda keys: {"matu", "matf"} <= keys, _read_flattened)
# A title such as "matU" above one matrix is no header.
claim_part_of_compadre = by_header(
    lambda keys: len(keys & {"mata", *_FLAT_MATRICES}) >= 2, _read_flattened
)


def _member(
    survival: np.ndarray | None,
    fecundity: np.ndarray | None,
    clonal: np.ndarray | None,
    stages: Sequence[str | None],
) -> Member:
    """One entry. If its matrices do not fit together it is missing, and spoils no other entry."""
    given = [x for x in (survival, fecundity, clonal) if x is not None]
    n = max([1, *(size for x in given for size in x.shape)])
    check_limit("an entry of the database", n, "stages")

    def fitted(rates: np.ndarray | None) -> np.ndarray:
        return rates if rates is not None and rates.shape == (n, n) else np.full((n, n), np.nan)

    names = stage_names(None, n)
    if len(stages) == n:
        pairs = zip(stages, names, strict=True)
        names = tuple(cells.trimmed(name or "") or number for name, number in pairs)
    clonal = None if clonal is None else fitted(clonal)
    return Member(fitted(survival), fitted(fecundity), clonal, names)


def _population_names(metadata: Mapping[str, np.ndarray], count: int) -> list[str]:
    """The species and the row, counted from 1 as in R, since a species has many matrices."""
    by_key = {cells.key(name): column for name, column in metadata.items()}
    species = next((by_key[key] for key in _SPECIES if key in by_key), [None] * count)
    return [f"{name or 'matrix'} #{row}" for row, name in enumerate(species, 1)]
