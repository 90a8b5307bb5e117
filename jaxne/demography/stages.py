"""Stages by name, and the values that users give for them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxne.demography.sizes import stages_in_range
from jaxne.numerics.arrays import as_real, namespace, on_host


def stage_names(stages: tuple[str, ...] | None, count: int) -> tuple[str, ...]:
    """The given names, or the stages numbered from 1 as in the papers."""
    return stages or tuple(str(i + 1) for i in range(count))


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
                raise ValueError(f"{name} names {stage!r}, which is no stage: they are {listed}")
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
