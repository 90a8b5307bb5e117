"""A life history from square matrices, wherever they were kept.

The name of each matrix gives its role, the names of rows and columns line the matrices up, and a
whole projection matrix is split into survival and fecundity.
"""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxne.demography.checks import MOST_SURVIVAL
from jaxne.demography.stages import stage_names
from jaxne.io.formats import cells
from jaxne.io.layouts.assembly import Member
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, check_limit, left_out, listed, quoted

#: What R, pandas and COMPADRE call rows and columns that were never named.
_AUTOMATIC = re.compile(r"(?:[VXAUFC]|\[,?)?(\d+)(?:,?\])?", re.IGNORECASE)
_ROLES = {
    **dict.fromkeys(("matu", "u", "matt", "t", "survival"), "survival"),
    **dict.fromkeys(("matf", "f", "fecundity"), "fecundity"),
    **dict.fromkeys(("matc", "c", "clonal"), "clonal"),
    **dict.fromkeys(("mata", "a", "projection"), "projection"),
}
_SYNTAX = "write TO:FROM with stage names or numbers from 1, as in 1:3,1:4 or 1-2:3-6"


class Labelled(NamedTuple):
    """A matrix with whatever names its rows and columns have."""

    values: np.ndarray
    rows: Sequence[str]
    columns: Sequence[str]
    source: str


def member_from(matrices: Mapping[str, Labelled], options: Options) -> Member:
    """Matrices by their roles, as `split` takes them."""
    first = matrices.get("projection") or matrices.get("survival") or next(iter(matrices.values()))
    n = first.values.shape[1]
    check_limit(first.source, n, "stages")
    if first.values.shape != (n, n) or n == 0:
        raise ReadError(
            f"{first.source} must be square, but has {len(first.values)} rows and {n} columns of "
            "numbers; write 0 in any row or column that is empty"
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
            "only the first stage breeds, and survivors mostly move to earlier stages. Unless the "
            "stages are listed oldest first, the matrices are transposed: columns must be the "
            "stages of origin, and rows the destinations.",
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
        f"the {side}, since only then is no stage's survival above 1.",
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

    Named stages may be in any order. So if the first stage breeds, and just one stage is entered by
    no survivor and does not breed, newborns enter that one.
    """
    name = matrix.rows[0] if matrix.rows else ""
    (stage,) = _positions([name], stages) or [0]
    if stage and is_count([name]):
        raise ReadError(
            f"{matrix.source}: its row {quoted(name)} may be the first row, or the stage of that "
            "name: give the full square matrix"
        )
    if _positions([name], stages):
        return stage
    never_entered = [0]
    if survival is not None and _are_names(stages):
        never_entered = np.flatnonzero(~(survival - np.diag(np.diag(survival))).any(1)).tolist()
    stage = (
        never_entered[0]
        if len(never_entered) == 1 and births[0] > 0 and births[never_entered[0]] == 0
        else 0
    )
    unknown = bool(name) and not is_count([name]) and not role_of(name)
    if unknown or never_entered != [0]:
        which = "the only stage that no survivor enters" if stage else "the first stage"
        caution(
            f"{quoted(name) + ' is not a stage' if unknown else 'its row names no stage'}, so "
            f"newborns enter {which}, {quoted(stages[stage])}.",
            matrix.source,
        )
    return stage


def plain_name(name: str) -> str:
    """A name without what R's respelling of column names changes."""
    return re.sub(r"^x(?=[\d_])_?", "", cells.key(name))


def _positions(names: Sequence[str], stages: Sequence[str]) -> Sequence[int] | None:
    """Where each name is among the stages, allowing for R's respelling of column names."""

    for spelling in (str, plain_name):
        wanted, known = [*map(spelling, names)], [*map(spelling, stages)]
        if wanted == known:
            return range(len(known))
        places = {name: k for k, name in enumerate(known)}
        if len(places) == len(known) and len(places.keys() & wanted) == len(wanted):
            return [places[name] for name in wanted]
    return None


def role_of(name: str) -> str | None:
    """The role that a matrix's name gives it: survival, fecundity, clonal or projection."""
    return _ROLES.get(cells.key(name).replace("_", ""))


def roles_of(names: Iterable[str], source: str) -> dict[str, str]:
    """The names that make one life history, by role. Beside U and F, A adds nothing."""
    found: dict[str, list[str]] = {}
    for name in names:
        if role := role_of(name):
            found.setdefault(role, []).append(name)
    # Populations that happen to be named A to U are not a survival and a fecundity matrix. Nor
    # does a stray C or T belong with matU and matF.
    long = {role: kept for role, xs in found.items() if (kept := [x for x in xs if x[1:]])}
    if {"survival", "fecundity"} <= long.keys():
        for name in (
            x
            for role in ("survival", "fecundity", "clonal")
            for x in found.get(role, ())
            if not x[1:]
        ):
            left_out(
                f"{source}: {quoted(name)} is left out, since its name is not like "
                f"{quoted(long['fecundity'][0])}."
            )
        found = long
    elif {"b", "d"} <= {cells.key(name) for name in names}:
        found = long
    if {"survival", "fecundity"} <= found.keys() or not found.keys() & {"survival", "fecundity"}:
        found.pop("projection", None)
    for role, rivals in found.items():
        if len(rivals) > 1:
            raise ReadError(f"{source}: {listed(rivals)} could each be the {role} matrix: keep one")
    return {role: name for role, (name,) in found.items()}


def are_split(roles: Iterable[str], entries_named: bool = False) -> bool:
    """Whether these roles give survival and fecundity separately, perhaps by a subtraction."""
    given = {*roles} - {"clonal"} - ({"projection"} if entries_named else set())
    return len(given) >= 2


def split_title(title: str) -> tuple[str, str | None]:
    """A title such as "Fen 2031, survival" without its role, and the role."""
    words = [
        x for x in re.split(r"[\s_,:;()/-]+", title) if x and x.lower() not in ("matrix", "rates")
    ]
    for k in (len(words) - 1, 0) if words else ():
        if role := role_of(words[k]):
            return " ".join(words[:k] + words[k + 1 :]), role
    return title, None


def split(
    rates: Mapping[str, np.ndarray], stages: Sequence[str], options: Options, source: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Survival, fecundity and any clonal rates, from `(..., n, n)` matrices by role."""
    t, f, clonal, whole = map(rates.get, ("survival", "fecundity", "clonal", "projection"))
    if t is None and f is None and whole is not None and clonal is None:
        mask = fecundity_mask(options.fecundity_entries, stages, source)
        entries = options.fecundity_entries
        if (
            isinstance(entries, str)
            and "first-row" in entries.lower()
            and np.any(whole[..., 0, 0] > 0)
        ):
            caution(
                f"first-row counts the entry from {quoted(stages[0])} to itself as births. If it "
                "is survival, as in a seed bank, give --fecundity-entries 1:2-",
                source,
            )
        return np.where(mask, 0, whole), np.where(mask, whole, 0), None
    Options(fecundity_entries=options.fecundity_entries).refuse_matrix_options(source)
    if t is not None and f is not None:
        return t, f, clonal
    known = t if f is None else f
    if whole is None or known is None:
        raise ReadError(
            f"{source} has only {' and '.join(rates)}: it needs two of survival (U), fecundity (F) "
            "and the projection matrix (A)"
        )
    rest = _difference(whole, known + (0 if clonal is None else clonal), source)
    return (known, rest, clonal) if f is None else (rest, known, clonal)


def _difference(whole: np.ndarray, part: np.ndarray, source: str) -> np.ndarray:
    """`whole - part`. An entry that is negative beyond rounding is kept, and so gets a status."""
    rest, unit = whole - part, max(last_place(whole), last_place(part))
    rounding = (part > 0) & (rest >= -1.001 * unit) & (rest <= 0.501 * unit)
    if np.any(rounding & (np.abs(rest) > 1e-9)):
        caution(
            "where the projection matrix and the matrix subtracted from it differ by no more than "
            "their rounding, the difference is taken to be 0.",
            source,
        )
    rest = np.where(rounding, 0, rest)
    if np.any(rest < 0):
        caution(
            "an entry of the projection matrix is less than that of the matrix subtracted from it, "
            "so the difference is negative.",
            source,
        )
    return rest


def last_place(values: np.ndarray) -> float:
    """The unit of the last decimal place that the numbers use, from 0.1 down; 1 for counts."""
    finite = values[np.isfinite(values)]
    first = 0 if finite.max(initial=0) > 1.5 else 1
    return next(
        (10.0**-k for k in range(first, 12) if np.allclose(finite.round(k), finite, 0, 1e-13)),
        1e-12,
    )


def fecundity_mask(entries: Any, stages: Sequence[str], source: str) -> np.ndarray:
    """An `(n, n)` mask from a mask, or from text such as "1:3,1:4" or "1-2:3-"."""
    n = len(stages)
    if entries is None:
        raise ReadError(
            f"{source} is one matrix, and jaxne does not guess which entries are fecundity. Name "
            f"them with --fecundity-entries: {_SYNTAX}. If it holds survival alone, give the other "
            f"matrix with --fecundity. The stages are {listed(stages)}."
        )
    if not isinstance(entries, str):
        mask = np.asarray(entries)
        if mask.dtype != bool or mask.shape != (n, n):
            raise ValueError(f"fecundity_entries must be text, or booleans of shape ({n}, {n})")
        return mask
    mask = np.zeros((n, n), bool)
    for entry in map(str.strip, re.split("[,;]", entries)):
        sides = ["1-1", "*"] if entry.lower() == "first-row" else entry.split(":")
        if len(sides) != 2:
            raise ValueError(f"{quoted(entry)} does not name fecundity entries: {_SYNTAX}")
        to, origin = (_span(side.strip(), stages, source) for side in sides)
        mask[to, origin] = True
    return mask


def _span(text: str, stages: Sequence[str], source: str) -> slice:
    numbers = re.fullmatch(r"(\d+)(?:\s*(-)\s*(\d*))?", "1-" if text == "*" else text)
    named = [k for k, name in enumerate(stages) if name.casefold() == text.casefold()]
    spans = {(k + 1, k + 1) for k in named}
    if numbers:
        first = int(numbers[1])
        last = int(numbers[3] or len(stages)) if numbers[2] else first
        if 1 <= first <= last <= len(stages):
            spans.add((first, last))
    if len(spans) > 1:
        raise ReadError(
            f"{source}: {quoted(text)} could mean more than one stage, by name or by position: "
            "give a position as a range, such as 2-2"
        )
    if not spans:
        raise ReadError(
            f"{source} has no stage {quoted(text)}: its stages are {listed(stages)}, numbered 1 to "
            f"{len(stages)}"
        )
    first, last = spans.pop()
    return slice(first - 1, last)
