"""COMPADRE and COMADRE: in any of their R layouts, or as Rcompadre's `cdb_flatten` writes them.

Their parts are found by name, and never by position.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.demography.stages import stage_names
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Table
from jaxne.io.formats.r_values import NULL, Value
from jaxne.io.layouts.assembly import Member, by_header, collect_members
from jaxne.io.layouts.row_per_matrix import inside_brackets, matrix_in
from jaxne.io.problems import ReadError, check_limit

_MATRICES = ("matU", "matF", "matC")
_FLAT_MATRICES = ("matu", "matf", "matc")
_NESTED = ("mat", "matrixClass", "MatrixClassAuthor", *_MATRICES)
_STAGES = "matrixclassauthor"
#: The sum of the matrices, and a coarser naming of the stages. They add nothing, so get no note.
_RESTATED = ("mata", "matrixclassorganized")
_NOT_METADATA = (*_FLAT_MATRICES, _STAGES, *_RESTATED, "population", "census")
_SPECIES = ("speciesaccepted", "species_accepted", "speciesauthor", "species_author")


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
        members.append(_member(survival, fecundity, clonal, _stage_names(entry)))
    metadata = {name: _column(column) for name, column in vectors.items()}
    return collect_members(_population_names(metadata, count), members, metadata)


def _stage_names(entry: Mapping[str, Value]) -> list[str | None]:
    classes = entry["matrixClass"].fields() if "matrixClass" in entry else entry
    return classes.get("MatrixClassAuthor", NULL).texts()


def _column(column: Value) -> np.ndarray:
    if not column.is_plain_number:
        return np.array([text and cells.trimmed(text) or None for text in column.texts()], object)
    values = column.items
    whole = np.all((values == values.round()) & (np.abs(values) < 2**53))
    return values.astype(int if whole else float)


def _read_flattened(table: Table, default_name: str) -> Collection:
    """Every matrix of the table, with its stage names and metadata."""
    table.require(_FLAT_MATRICES[:2])
    nothing = [None] * len(table)
    rates = [_matrices(table, key) if key in table else nothing for key in _FLAT_MATRICES]
    stages = table.cells(_STAGES) if _STAGES in table else [""] * len(table)
    members = [
        _member(survival, fecundity, clonal, _flat_stage_names(names))
        for survival, fecundity, clonal, names in zip(*rates, stages, strict=True)
    ]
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


def _flat_stage_names(cell: cells.Cell) -> list[str | None]:
    return [None if name == "NA" else name for name in inside_brackets(cell).split("||")]


def _matrices(table: Table, key: str) -> list[np.ndarray | None]:
    return [matrix_in(table, row, key, cell) for row, cell in enumerate(table.cells(key))]


claim = by_header(lambda keys: {"matu", "matf"} <= keys, _read_flattened)
# A title such as "matU" above one matrix is no header.
claim_part = by_header(lambda keys: len(keys & {"mata", *_FLAT_MATRICES}) >= 2, _read_flattened)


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
