"""Immigrants as a manager would release them: whole individuals, of named stages, now and then."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

#: The gaps between releases to choose from, in steps.
_GAPS = np.array([1, 5, 10])
_COUNTABLE = re.compile(
    r"(?i)(.*[ -])?(male|female|adult|subadult|juvenile|yearling|seed|seedling|rosette|plant)"
)


def usual_group(xp: Any, stable: Any, mothers: Any, fathers: Any) -> Any:
    """One of the commonest stage of mothers, and if that sires nothing, one of that of fathers."""

    def commonest(among: Any) -> Any:
        return np.arange(stable.shape[-1]) == xp.where(among, stable, -1).argmax(-1)[..., None]

    group = commonest(mothers)
    return group | (commonest(fathers) & fathers & ~(group & fathers).any(-1, keepdims=True))


def usual_gap(xp: Any, groups_a_step: Any, steps: int) -> Any:
    """The shortest gap in which two groups are needed, so that rounding up wastes little."""
    gaps = _GAPS[max(steps // 2, 1) >= _GAPS]
    return xp.asarray(gaps)[(groups_a_step[..., None] * gaps[:-1] < 2).sum(-1)]


def in_words(release: Any, every: float, stages: Sequence[str], interval: float | None) -> str:
    """Such as "2 adult females and 2 adult males every 5 years"."""
    parts = [_counted(int(k), stage) for k, stage in zip(release, stages, strict=True) if k]
    if not parts:
        return "no immigrants"
    time, unit = every * (interval or 1), "year" if interval else "step"
    who = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return f"{who} every {unit if time == 1 else f'{time:.3g} {unit}s'}"


def _counted(count: int, stage: str) -> str:
    plural = "s" * (count > 1)
    if aged := re.fullmatch(r"(female|male|age) (\d+)", stage):
        return f"{count:,} {'' if aged[1] == 'age' else f'{aged[1]}{plural} '}of age {aged[2]}"
    return (
        f"{count:,} {stage}{plural}"
        if _COUNTABLE.fullmatch(stage)
        else f"{count:,} individual{plural} in stage {stage!r}"
    )
