"""From what a layout found to a `Collection`."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.demography.collections.group import Group


class Member(NamedTuple):
    """One life history as a file gives it."""

    survival: np.ndarray
    fecundity: np.ndarray
    clonal: np.ndarray | None
    stages: Sequence[str]
    per_stage: Mapping[str, np.ndarray] = {}
    model: str = "genes"


def group_of(
    rows: np.ndarray,
    survival: np.ndarray,
    fecundity: np.ndarray,
    clonal: np.ndarray | None,
    stages: np.ndarray,
    per_stage: Mapping[str, np.ndarray] | None = None,
) -> Group:
    """A group with no census, whose clonal rates are added to its fecundity."""
    measured = dict(per_stage or {})
    if clonal is not None:
        # A negative rate must still be refused, and not be hidden in a positive sum.
        negative = np.minimum(fecundity, clonal)
        with np.errstate(invalid="ignore", over="ignore"):
            fecundity = np.where(negative < 0, negative, fecundity + clonal)
            births = fecundity.sum(-2)
            share = clonal.sum(-2) / np.where(births == 0, 1, births)
        stated = measured.get("clonal_fraction", share)
        measured["clonal_fraction"] = np.where(np.isnan(stated), share, stated)
    return Group(rows, survival, fecundity, np.full(len(rows), np.nan), stages, measured)


def collect(
    names: Sequence[str],
    groups: Sequence[Group],
    metadata: Mapping[str, np.ndarray],
    census: np.ndarray | None = None,
) -> Collection:
    """The collection, its clonal members marked if the file speaks of clonal reproduction."""
    collection = Collection(np.array(names, object), tuple(groups))
    own = {}
    if any("clonal_fraction" in group.per_stage for group in groups):
        shares = [g.per_stage.get("clonal_fraction", np.zeros(g.stages.shape)) for g in groups]
        own["clonal"] = collection.in_order([np.sum(share > 0, -1) > 0 for share in shares])
    carried = dataclasses.replace(collection, metadata=metadata).metadata_beside(own)
    collection = dataclasses.replace(collection, metadata=own | carried)
    return collection if census is None else collection.with_census(census)


def collect_members(
    names: Sequence[str],
    members: Sequence[Member],
    metadata: Mapping[str, np.ndarray],
    census: np.ndarray | None = None,
) -> Collection:
    """As `collect`, for life histories that were read one at a time."""
    alike: dict[tuple[int, str], list[int]] = {}
    for row, member in enumerate(members):
        alike.setdefault((len(member.stages), member.model), []).append(row)

    def group(n: int, model: str, rows: list[int]) -> Group:
        survival, fecundity, clonal, stages, own, _ = zip(
            *(members[row] for row in rows), strict=True
        )
        clones = None
        if any(c is not None for c in clonal):
            clones = np.array([np.zeros((n, n)) if c is None else c for c in clonal], float)
        rates = np.array(survival, float), np.array(fecundity, float)
        unknown = np.full(n, np.nan)
        measured = {
            name: np.array([x.get(name, unknown) for x in own])
            for name in sorted({*itertools.chain(*own)})
        }
        found = group_of(np.array(rows), *rates, clones, np.array(stages, object), measured)
        return dataclasses.replace(found, model=model)

    return collect(names, [group(*kind, rows) for kind, rows in alike.items()], metadata, census)
