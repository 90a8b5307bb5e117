"""A life history from square matrices, wherever they were kept. Names, if any, line them up."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxne.demography.checks import MOST_SURVIVAL
from jaxne.demography.stages import stage_names
from jaxne.io import limits
from jaxne.io.formats import cells
from jaxne.io.layouts.parts.assembly import Member
from jaxne.io.layouts.parts.roles import role_of
from jaxne.io.layouts.parts.unsplit import fecundity_mask, split
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, listed, quoted

#: What R, pandas and COMPADRE call rows and columns that were never named.
_AUTOMATIC = re.compile(r"(?:[VXAUFC]|\[,?)?(\d+)(?:,?\])?", re.IGNORECASE)


class Labelled(NamedTuple):
    """A matrix with whatever names its rows and columns have."""

    values: np.ndarray
    rows: Sequence[str]
    columns: Sequence[str]
    source: str


def member_from(matrices: Mapping[str, Labelled], options: Options) -> Member:
    """Matrices by their roles, as `split` takes them."""
    first = matrices.get("projection") or matrices["survival"]
    n = first.values.shape[1]
    limits.check_stages(first.source, n)
    if first.values.shape != (n, n) or n == 0:
        raise ReadError(
            f"{first.source} must be square, but has {len(first.values)} rows and {n} columns "
            "of numbers; write 0 in any row or column that is empty"
        )
    for other in matrices.values():
        if other.values.shape[1] != n:
            raise ReadError(
                f"{other.source} has {other.values.shape[1]} columns of numbers, but "
                f"{first.source} has {n}: the shapes do not match"
            )
    named = [names for x in matrices.values() for names in (x.rows, x.columns) if len(names) == n]
    numbered = (names for names in named if all(map(str.isdecimal, names)))
    stages = next(filter(_are_names, named), None) or next(numbered, stage_names(None, n))
    whole = _aligned(first, stages)
    rates = {
        role: whole if x is first else _aligned(x, stages, whole) for role, x in matrices.items()
    }
    if [*rates] == ["projection"]:
        options = _with_entries_placed(first, whole, stages, options)
    survival, fecundity, clonal = split(rates, stages, options, first.source)
    if "projection" not in rates and _runs_backwards(survival, fecundity):
        caution(
            "only the first stage breeds, and survivors mostly move to earlier "
            "stages. Unless the stages are listed oldest first, the matrices are transposed: "
            "columns must be the stages of origin, and rows the destinations.",
            first.source,
        )
    return Member(survival, fecundity, clonal, stages)


def _with_entries_placed(
    matrix: Labelled, whole: np.ndarray, stages: Sequence[str], options: Options
) -> Options:
    """Where rows and columns are in different orders, a position could count along either."""
    entries, order = options.fecundity_entries, _positions(matrix.columns, stages)
    if entries is None or not order or [*order] == sorted(order):
        return options
    by_rows = fecundity_mask(entries, stages, matrix.source)
    by_columns = np.zeros_like(by_rows)
    header = [stages[k] for k in order]
    by_columns[np.ix_(order, order)] = fecundity_mask(entries, header, matrix.source)
    if np.array_equal(by_rows, by_columns):
        return options
    fitting = [
        (side, mask)
        for side, mask in (("rows", by_rows), ("columns", by_columns))
        if whole[mask].any() and not np.where(mask, 0, whole).sum(0).max() > MOST_SURVIVAL
    ]
    if len(fitting) != 1:
        raise ReadError(
            f"{matrix.source} has its rows and its columns in different orders, so a position is "
            f"unclear. Give --fecundity-entries by name: the stages are {listed(stages)}"
        )
    side, mask = fitting[0]
    caution(
        "the rows and the columns are in different orders. --fecundity-entries is counted along "
        f"the {side}, since only that leaves a possible survival.",
        matrix.source,
    )
    return dataclasses.replace(options, fecundity_entries=mask)


def _runs_backwards(survival: np.ndarray, fecundity: np.ndarray) -> bool:
    """Transposing keeps λ and R0 but not N_e, so the usual checks would not show it."""
    first_alone_breeds = fecundity[1:, 0].any() and not fecundity[:, 1:].any()
    return bool(first_alone_breeds and np.triu(survival, 1).sum() > np.tril(survival, -1).sum())


def is_count(names: Sequence[str]) -> bool:
    """Whether the names merely count upward from 0 or 1."""
    found = [_AUTOMATIC.fullmatch(name) for name in names]
    numbers = [int(match[1]) if match else -1 for match in found]
    return numbers in ([*range(len(names))], [*range(1, len(names) + 1)])


def _are_names(names: Sequence[str]) -> bool:
    return any(names) and not is_count(names)


def _aligned(
    matrix: Labelled, stages: Sequence[str], survival: np.ndarray | None = None
) -> np.ndarray:
    """The `(n, n)` matrix in the order of `stages`. Rows that it leaves out are 0."""
    n = len(stages)

    def places(names: Sequence[str], count: int, side: str) -> Sequence[int]:
        if count == 1 < n:
            return [_lone_row(matrix, stages, survival, matrix.values[0, np.argsort(columns)])]
        if _are_names(names) or count == n:
            found = _positions(names, stages) if names else None
            if found is not None or not _are_names(names):
                return found or range(n)
            raise ReadError(
                f"{matrix.source} names its {side} {listed(names)}, but the stages are "
                f"{listed(stages)}: spell them alike"
            )
        raise ReadError(
            f"{matrix.source} has {count} rows and {n} columns: it must be square, or one row"
        )

    square = np.zeros((n, n))
    columns = places(matrix.columns, n, "columns")
    square[np.ix_(places(matrix.rows, len(matrix.values), "rows"), columns)] = matrix.values
    return square


def _lone_row(
    matrix: Labelled, stages: Sequence[str], survival: np.ndarray | None, births: np.ndarray
) -> int:
    """The stage that newborns enter: the one that the row names, and otherwise the first.

    Named stages may be in any order, so a first stage that breeds gives way to the only one that
    nothing else would fill, if that does not breed.
    """
    name = matrix.rows[0] if matrix.rows else ""
    (stage,) = _positions([name], stages) or [0]
    if stage and is_count([name]):
        raise ReadError(
            f"{matrix.source}: its row {quoted(name)} may be the first row, or the stage of that "
            "name: give the whole matrix"
        )
    if _positions([name], stages):
        return stage
    unfed = [0]
    if survival is not None and _are_names(stages):
        unfed = np.flatnonzero(~(survival - np.diag(np.diag(survival))).any(1)).tolist()
    stage = unfed[0] if len(unfed) == 1 and births[0] > 0 and births[unfed[0]] == 0 else 0
    unknown = bool(name) and not is_count([name]) and not role_of(name)
    if unknown or unfed != [0]:
        which = "the only stage that no survivor enters" if stage else "the first stage"
        caution(
            f"{quoted(name) + ' is not a stage' if unknown else 'its row names no stage'}, so "
            f"newborns enter {which}, {quoted(stages[stage])}.",
            matrix.source,
        )
    return stage


def loosely(name: str) -> str:
    """A name without what R's respelling of column names changes."""
    return re.sub(r"^x(?=[\d_])_?", "", cells.key(name))


def _positions(names: Sequence[str], stages: Sequence[str]) -> Sequence[int] | None:
    """Where each name is among the stages, allowing for R's respelling of column names."""

    for spelling in (str, loosely):
        wanted, known = [*map(spelling, names)], [*map(spelling, stages)]
        if wanted == known:
            return range(len(known))
        places = {name: k for k, name in enumerate(known)}
        if len(places) == len(known) and len(places.keys() & wanted) == len(wanted):
            return [places[name] for name in wanted]
    return None
