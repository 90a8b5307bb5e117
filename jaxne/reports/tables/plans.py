"""The best plan for each member of a collection, and the table of what it changes."""

from typing import Any

import numpy as np

from jaxne.demography.collections import Collection, CollectionResult, Group, over_collection
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.result import Frame
from jaxne.io.layouts.bounds import RATES, Bounds
from jaxne.studies.planning import Plan, optimize


def plans(collection: Collection, limits: list[Bounds], **options: Any) -> CollectionResult:
    """`optimize` with these options, within each member's own limits."""

    def plan(block: Group) -> Plan:
        arrays = np.zeros((3, 2, *block.survival.shape))
        for k, row in enumerate(block.rows):
            n = limits[row].lower.shape[-1]
            arrays[:, :, k, :n, :n] = limits[row]
        lower, upper, costs = (LifeHistory(*rates) for rates in arrays)
        return optimize(block.life_with(block.census), lower, upper, costs=costs, **options)

    return over_collection(collection, plan, block_entries=2**10)


def plan_table(result: CollectionResult) -> Frame:
    """A line for each rate that a plan changes, or one blank line for a plan that changes none."""
    import pandas as pd

    lines = []
    for group, part in zip(result.collection.groups, result.parts, strict=True):
        present = np.stack([group.survival, group.fecundity], 1)
        planned = np.stack([part.life.survival, part.life.fecundity], 1)  # type: ignore[attr-defined]
        changed = np.abs(planned - present) > 1e-6 * present
        lines += [
            (
                group.rows[k],
                RATES[r],
                *group.stages[k, [j, i]],
                present[k, r, i, j],
                planned[k, r, i, j],
            )
            for k, r, j, i in np.argwhere(changed.swapaxes(2, 3))
        ]
    changes = pd.DataFrame(lines, columns=["member", "rate", "from", "to", "present", "planned"])
    summary = result.to_frame(metadata=False).reset_index(names="member")
    return summary.merge(changes.astype({"member": int}), "left", "member")
