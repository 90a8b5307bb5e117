"""Stages by name or by range of size, and the values that users give for them."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from jaxne.numerics.arrays import as_real, namespace, on_host

_NUMBER = r"-?\d*\.?\d+(?:e[+-]?\d+)?"
#: A mesh has at least this many bins, each of which sends survivors to several. Ages send to one.
_FEWEST_BINS, _FEWEST_PATHS = 20, 4
_RANGES = 5
#: The letters of the two matrices in the notation of Tsuzuki et al. (2022), as in t21 and f13.
LETTERS = {"survival": "t", "fecundity": "f"}
_RATE_NAME = re.compile(r"([tf])(?:(\d)(\d)|_(\d+)_(\d+))")


def stage_names(stages: tuple[str, ...] | None, count: int) -> tuple[str, ...]:
    """The given names, or the stages numbered from 1 as in the papers."""
    return stages or tuple(str(i + 1) for i in range(count))


def rate_name(letter: str, i: int, j: int, n: int) -> str:
    """The name of entry `[i, j]`, counted from 0, of the matrix `t` or `f`."""
    return f"{letter}{i + 1}{j + 1}" if n < 10 else f"{letter}_{i + 1}_{j + 1}"


def rate_named(name: str) -> tuple[str, int, int] | None:
    """The matrix and the entry, counted from 0, that a name such as t21 or f_1_12 stands for."""
    if not (match := _RATE_NAME.fullmatch(name)):
        return None
    i, j = (int(digits) - 1 for digits in match.groups()[1:] if digits)
    return "survival" if match[1] == "t" else "fecundity", i, j


def checked_names(stages: Sequence[str], count: int) -> tuple[str, ...]:
    """The user's names as text, if there is one for each stage."""
    names = (stages,) if isinstance(stages, str) else tuple(str(name) for name in stages)
    if len(names) != count:
        raise ValueError(f"stages has {len(names)} names but the matrices have {count} stages")
    return names


def stage_index(stages: tuple[str, ...] | None, count: int, stage: int | str) -> int:
    """The position of a stage given by name, or counted from 0."""
    if isinstance(stage, str):
        if (stages or ()).count(stage) != 1:
            raise ValueError(f"{stage!r} does not name one stage: the names are {stages}")
        return (stages or ()).index(stage)
    if not -count <= stage < count or stage % 1:
        raise IndexError(f"there is no stage {stage}: the {count} stages are counted from 0")
    return int(stage) % count


def are_names(value: Any) -> bool:
    """Whether `value` is a stage's name, or several."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        value = value.tolist()
    several = isinstance(value, list | tuple | set) and len(value) > 0
    return isinstance(value, str) or (several and all(isinstance(x, str) for x in value))


def stage_values(
    value: Any,
    name: str,
    stages: Sequence[str],
    dtype: Any = float,
    rest: float = 0,
    shared: bool = True,
) -> Any:
    """The option `name` as an array whose last axis is over the stages. It may be given as:

    - `(..., n)` numbers;
    - one number for all the stages, or `(..., 1)`, if it can be `shared`;
    - a mapping from stages' names to their values, the others having `rest`;
    - stages' names, in a list or with commas between, which then have 1 and the others 0.

    A range, such as "20-60" or "size 2.5-", may stand for a name.
    """
    if isinstance(value, str) and value not in stages:
        value = [part.strip() for part in value.split(",") if part.strip()] or value
    if are_names(value):
        value, rest = dict.fromkeys([value] if isinstance(value, str) else map(str, value), 1), 0
    if isinstance(value, Mapping):
        array: Any = np.full(len(stages), rest, dtype)
        for stage, own in value.items():
            chosen: Any = np.array([x == stage for x in stages])
            chosen = chosen if chosen.any() else stages_in_range(str(stage), stages)
            if chosen is None:
                listed = ", ".join(map(repr, stages))
                raise ValueError(
                    f"{name} names {stage!r}, which is not a stage: the stages are {listed}"
                )
            xp, own, array = on_host(as_real(own, name, dtype), array)
            array = xp.where(chosen, own[..., None], array)
        return array
    if value is None:
        raise ValueError(f"{name} must be one number or one for each stage, not None")
    array, n = as_real(value, name, dtype), len(stages)
    length = array.shape[-1] if array.ndim else 1
    if length != n and not (shared and length == 1):
        raise ValueError(
            f"{name} must {'be one number or ' * shared}have a value for each of the {n} stages, "
            + (f"but has length {length} (shape {array.shape})" if array.ndim else "not one number")
        )
    return namespace(array).broadcast_to(array, (*array.shape[:-1], n))


def size_names(sizes: Collection[float]) -> list[str]:
    """A name for each bin, with as few figures as tell them apart."""
    for figures in range(4, 18):
        names = [f"size {size:.{figures}g}" for size in sizes]
        if len({*names}) == len(names):
            break
    return names


def stages_in_range(text: str, stages: Sequence[str]) -> np.ndarray | None:
    """Which stages a range holds, with both its ends; None if the text is not a range.

    "20-60" and "bins 20-60" count positions from 1. "size 2.5-8" and "age 3-" go by the numbers
    in the stages' names. A range with no end runs to the last.
    """
    match = re.fullmatch(rf"(?:([^\W\d]+) ?)?({_NUMBER}) ?- ?({_NUMBER})?", text.strip())
    if not match:
        return None
    word, low, high = (match[1] or "").casefold(), float(match[2]), float(match[3] or "inf")
    numbers, positions = _numbers(stages, word or "size"), np.arange(1.0, len(stages) + 1)
    if not word and not np.array_equal(numbers, positions):
        like_sizes = np.nanmin(numbers, initial=np.inf) <= high and np.any(low <= numbers)
        if like_sizes or any(re.search(r"\d ?[-–] ?\d", name) for name in stages):
            raise ValueError(
                f"{text!r} could be positions or sizes: write 'bins {text}' for positions, counted "
                f"from 1, or {f'size {text}' if like_sizes else stages[0]!r} to go by the names"
            )
    if not word or (word in ("bin", "bins", "stage", "stages") and np.isnan(numbers).all()):
        ends = [low, high] if match[3] else [low]
        if not np.isin(ends, positions).all():
            raise ValueError(f"{text!r} is not within the stages, numbered 1 to {len(stages)}")
        numbers = positions
    inside = (numbers >= low) & (numbers <= high)
    if not inside.any():
        raise ValueError(f"no stage is in {text!r}: they run from {stages[0]!r} to {stages[-1]!r}")
    return inside


def size_ranges(stages: Sequence[str], survival: np.ndarray) -> dict[str, np.ndarray]:
    """A few ranges of a fine mesh, each with its stages' positions; none for other life cycles.

    A stage that has no size, such as a seed bank, stands alone.
    """
    plain = [re.sub(r"^[VX](?=\d)", "", name) for name in stages]  # as R heads its columns
    sizes = _numbers(plain, "size", counting=True)
    bins = np.flatnonzero(~np.isnan(sizes))
    if len(bins) < _FEWEST_BINS or np.count_nonzero(survival) < _FEWEST_PATHS * len(stages):
        return {}
    word = "bins" if np.isnan(_numbers(plain, "size")).all() else "size"
    ranges = {stages[k]: np.array([k]) for k in np.flatnonzero(np.isnan(sizes)).tolist()}
    for part in np.array_split(bins[np.argsort(sizes[bins])], _RANGES):
        first, last = (plain[k].removeprefix("size ") for k in part[[0, -1]])
        ranges[f"{word} {first} to {last}"] = part
    return ranges


def _numbers(stages: Sequence[str], word: str, counting: bool = False) -> np.ndarray:
    """The number after `word` in each name, or NaN. Bare numbers are sizes, unless they count."""
    counts = [*stages] == [str(k + 1) for k in range(len(stages))]
    optional = "?" if word == "size" and (counting or not counts) else ""
    pattern = re.compile(rf"(?:{word} ?){optional}({_NUMBER})", re.IGNORECASE)
    return np.array([float(x[1]) if x else np.nan for x in map(pattern.fullmatch, stages)])
