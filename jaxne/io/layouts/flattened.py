"""COMPADRE as Rcompadre's `cdb_flatten` writes it: each matrix in a cell, row by row."""

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.layouts.parts.assembly import collect_members
from jaxne.io.layouts.parts.bracketed import inside_brackets, matrix_in
from jaxne.io.layouts.parts.claims import by_header
from jaxne.io.layouts.parts.compadre import member_of, population_names
from jaxne.io.layouts.parts.table import Table

_MATRICES = ("matu", "matf", "matc")
_STAGES = "matrixclassauthor"
#: The sum of the matrices, and a coarser naming of the stages. They add nothing, so get no note.
_RESTATED = ("mata", "matrixclassorganized")
_NOT_METADATA = (*_MATRICES, _STAGES, *_RESTATED, "population", "census")


def read_flattened(table: Table, default_name: str) -> Collection:
    """Every matrix of the table, with its stage names and metadata."""
    table.require(_MATRICES[:2])
    nothing = [None] * len(table)
    rates = [_matrices(table, key) if key in table else nothing for key in _MATRICES]
    stages = table.cells(_STAGES) if _STAGES in table else [""] * len(table)
    members = [
        member_of(survival, fecundity, clonal, _stage_names(names))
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
        table.populations() or population_names(metadata, len(table)),
        members,
        metadata,
        table.numbers("census", counts=True) if "census" in table else None,
    )


def _stage_names(cell: cells.Cell) -> list[str | None]:
    return [None if name == "NA" else name for name in inside_brackets(cell).split("||")]


def _matrices(table: Table, key: str) -> list[np.ndarray | None]:
    return [matrix_in(table, row, key, cell) for row, cell in enumerate(table.cells(key))]


claim = by_header(lambda keys: {"matu", "matf"} <= keys, read_flattened)
# A title such as "matU" above one matrix is no header.
claim_part = by_header(lambda keys: len(keys & {"mata", *_MATRICES}) >= 2, read_flattened)
