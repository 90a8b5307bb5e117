"""Dealing out an option's values among the members of a collection."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxne.demography.collections.group import Group
from jaxne.demography.stages import are_names, stage_values

if TYPE_CHECKING:
    from jaxne.demography.collections.collection import Collection


def per_member(value: Any, name: str, collection: "Collection") -> Callable[[Group], Any]:
    """A function giving a block's share of an option, which may hold one number per member."""
    if isinstance(value, Mapping):
        raise ValueError(f"{name} has values by name, which is for joined sites")
    if isinstance(value, str) or np.ndim(value) == 0:
        return lambda block: value
    if np.shape(value) != (len(collection),):
        raise ValueError(
            f"{name} must be one number or one for each of the {len(collection)} life "
            f"histories, but has shape {np.shape(value)}"
        )
    return lambda block: np.asarray(value)[block.rows]


def per_stage(
    value: Any, name: str, collection: "Collection", rest: float = np.nan, shared: bool = True
) -> Callable[[Group], np.ndarray]:
    """A function giving a block's `(rows, ..., n)` share of an option that has values by stage.

    The option is as for `stage_values`, or a row of numbers for each member. If it is None, the
    collection's own measurements of that name serve. Stages that have no value get `rest`.
    """
    if value is None:
        return lambda block: block.measured(name, rest)
    if isinstance(value, int | float) and shared:
        return lambda block: np.full(block.stages.shape, value, float)
    listed = isinstance(value, Sequence) or not (isinstance(value, Mapping) or np.ndim(value) == 0)
    by_member = listed and not are_names(value) and len(value) and np.ndim(value[0])
    if by_member and len(value) != len(collection):
        raise ValueError(f"{name} has {len(value)} rows for {len(collection)} life histories")

    @functools.cache
    def padded(row: int | None, stages: tuple[str, ...], length: int) -> np.ndarray:
        own = stage_values(value if row is None else value[row], name, stages, float, rest, shared)
        added = np.full((*own.shape[:-1], length - len(stages)), rest)
        return np.concatenate([own, added], -1)

    counts = collection.stage_counts

    def of_member(row: int, stages: np.ndarray) -> np.ndarray:
        try:
            return padded(row if by_member else None, tuple(stages[: counts[row]]), len(stages))
        except ValueError as error:
            raise ValueError(f"for {collection.names[row]!r}, {error}") from None

    def of_block(block: Group) -> np.ndarray:
        return np.array([*map(of_member, block.rows, block.stages)])

    for group in collection.groups:  # so that a mistake raises before any work
        of_block(group)
    return of_block
