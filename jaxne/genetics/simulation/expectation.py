"""What theory expects of a simulation: the projection of exactly what was simulated."""

import dataclasses
from typing import Any

import numpy as np

from jaxne.demography.collections import CollectionResult, Group, over_collection
from jaxne.demography.life_history import LifeHistory
from jaxne.genetics.projection import Projection, project


def expectation(result: Any) -> Any:
    """`project` for the rounded life histories and frequencies of a result of `simulate`."""
    if not isinstance(result, CollectionResult):
        return project(result.life, result.steps, frequencies=result.frequencies)

    def simulated(group: Group, part: Any) -> Group:
        life, start = part.life, {"frequency": part.frequencies}
        return Group(group.rows, life.survival, life.fecundity, life.census, group.stages, start)

    def project_block(block: Group) -> Projection:
        life = LifeHistory(block.survival, block.fecundity, block.census)
        return project(life, result.steps, frequencies=np.nan_to_num(block.per_stage["frequency"]))

    groups = tuple(map(simulated, result.collection.groups, result.parts))
    lives = dataclasses.replace(result.collection, groups=groups)
    return over_collection(lives, project_block, block_entries=2**12)
