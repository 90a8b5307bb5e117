"""Stages that are the bins of a size, as in an integral projection model."""

import re
from collections.abc import Collection, Sequence

import numpy as np

_NUMBER = r"-?\d*\.?\d+(?:e[+-]?\d+)?"
#: A mesh has at least this many bins, each of which sends survivors to several. Ages send to one.
_FEWEST_BINS, _FEWEST_PATHS = 20, 4
_RANGES = 5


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
