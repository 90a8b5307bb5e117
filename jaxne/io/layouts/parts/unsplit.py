"""Survival and fecundity from a projection matrix: as the user states, or by a difference."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, listed, quoted

_SYNTAX = "write TO:FROM with stage names or numbers from 1, as in 1:3,1:4 or 1-2:3-6"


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
                f"first-row counts the entry from {quoted(stages[0])} to itself as "
                "births. If it is survival, as in a seed bank, give --fecundity-entries 1:2-",
                source,
            )
        return np.where(mask, 0, whole), np.where(mask, whole, 0), None
    Options(fecundity_entries=options.fecundity_entries).refuse_matrix_options(source)
    if t is not None and f is not None:
        return t, f, clonal
    known = t if f is None else f
    if whole is None or known is None:
        raise ReadError(
            f"{source} has only {' and '.join(rates)}: it needs two of survival, fecundity and the "
            "whole matrix"
        )
    rest = _difference(whole, known + (0 if clonal is None else clonal), source)
    return (known, rest, clonal) if f is None else (rest, known, clonal)


def _difference(whole: np.ndarray, part: np.ndarray, source: str) -> np.ndarray:
    """The rest of the matrix. One that is truly negative is kept, so that it gets a status."""
    rest, unit = whole - part, max(last_place(whole), last_place(part))
    rounding = (part > 0) & (rest >= -1.001 * unit) & (rest <= 0.501 * unit)
    if np.any(rounding & (np.abs(rest) > 1e-9)):
        caution(
            "where the whole matrix and its part differ by no more than their rounding, "
            "the rest is taken to be 0.",
            source,
        )
    rest = np.where(rounding, 0, rest)
    if np.any(rest < 0):
        caution(
            "an entry of the whole matrix is less than its part, so the rest is negative.", source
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
            f"them with --fecundity-entries: {_SYNTAX}. If it holds survival alone, give the "
            f"other matrix with --fecundity. The stages are {listed(stages)}."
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
            f"{source} has no stage {quoted(text)}: its stages are {listed(stages)}, "
            f"numbered 1 to {len(stages)}"
        )
    first, last = spans.pop()
    return slice(first - 1, last)
