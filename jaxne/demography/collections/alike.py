"""Members of a collection that must have the same stages, such as years or sites."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.demography.collections.group import Group


def alike(collection: Collection, rows: Sequence[int], who: str) -> Group:
    """The members as one group, with the stages in the order of the first."""
    members = [collection.groups[which].take([at]) for which, at in map(collection.locate, rows)]
    stages, first = list(members[0].stages[0]), collection.names[rows[0]]
    for k, (row, member) in enumerate(zip(rows, members, strict=True)):
        own = list(member.stages[0])
        if sorted(own) != sorted(stages) or member.kind != members[0].kind:
            what = "stages" if sorted(own) != sorted(stages) else "kinds of siring or census"
            raise ValueError(
                f"{who} have different {what}: {first!r} has the stages {stages}, "
                f"and {collection.names[row]!r} has {own}. Choose those that are alike"
            )
        if own != stages:
            at = np.array([own.index(stage) for stage in stages])
            t, f = (x[:, at][:, :, at] for x in (member.survival, member.fecundity))
            measured = {key: x[:, at] for key, x in member.per_stage.items()}
            members[k] = dataclasses.replace(
                member, survival=t, fecundity=f, stages=members[0].stages, per_stage=measured
            )
    return Group.joined(members)
