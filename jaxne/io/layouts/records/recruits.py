"""The stage that offspring enter, which records of their parents seldom state."""

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.layouts.records.stages import are_numbered
from jaxne.io.layouts.records.steps import Steps
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, listed, quoted


def recruit_stage(source: str, steps: Steps, heading: str, options: Options) -> int:
    """For a column of offspring: the stage that is named, or else the only likely one."""
    stages, wanted = steps.stages, options.recruit_stage or heading
    if wanted in stages:
        return stages.index(wanted)
    alike = [k for k, stage in enumerate(stages) if cells.key(stage) == cells.key(wanted)]
    if len(alike) == 1:
        return alike[0]
    if options.recruit_stage:
        raise ReadError(f"{source} has no stage {quoted(wanted)}: its stages are {listed(stages)}")
    likely = _likely_stages(steps)
    if len(likely) != 1:
        raise ReadError(
            f"{source}: the records do not show which stage {quoted(heading)} enter. Name it with "
            f"--recruit-stage: the stages are {listed(stages)}"
        )
    caution(
        f"{quoted(heading)} are taken to enter the stage {quoted(stages[likely[0]])} a step "
        "later. --recruit-stage names another.",
        source,
    )
    return likely[0]


def _likely_stages(steps: Steps) -> list[int]:
    """Those that no survivor enters; or else the first by number, or those that do not breed."""
    n, stage, weight = len(steps.stages), steps.stage, steps.individuals
    moves = (weight > 0) & (steps.fate >= 0) & (steps.fate != stage)
    entered, left = (np.isin(range(n), x[moves]) for x in (steps.fate, stage))
    born = np.nansum([*steps.offspring.values()], 0) * weight
    mean = np.bincount(stage, born, n) / np.bincount(stage, weight, n).clip(1e-9)
    barren = mean == 0
    # A rare stage of the best breeders may have had no survivor enter it, by chance.
    unfed = ~entered & ~((mean == mean.max()) & ~barren & barren.any())
    if are_numbered(steps.stages) and not (entered[0] and unfed.any()):
        return [0]
    if unfed.any():
        return np.flatnonzero(unfed if unfed.sum() == 1 else unfed & barren).tolist()
    found = np.flatnonzero(barren & left).tolist()
    return [] if any("dorm" in steps.stages[k].casefold() for k in found) else found
