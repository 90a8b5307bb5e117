"""The table of every rate, ranked by its elasticity."""

import functools

import numpy as np

from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.result import Frame
from jaxne.demography.stages import size_ranges, stage_names
from jaxne.numerics.batches.cores import side_by_side
from jaxne.numerics.batches.progress import part
from jaxne.reports.question import Question, sample_sizes_of
from jaxne.studies.derivatives import NEED_CENSUS, sensitivity
from jaxne.studies.resampling import intervals


def sensitivity_table(
    collection: Collection, of: str, hold: str, question: Question
) -> tuple[CollectionResult, Frame]:
    """The sensitivities, and a line for each rate with its life history's position as `member`."""
    resampled, how = question.sample_sizes is not None, (question.balance, question.generation_time)
    if resampled and hold != "equilibrium":
        raise ValueError(hint("{sample_sizes} gives intervals for {hold:equilibrium} only"))
    sizes = sample_sizes_of(question.sample_sizes, collection)
    # The elasticities of η are tiny, so those of the loss stand beside whatever is asked for.
    wanted = dict.fromkeys([of, "loss"] if of in NEED_CENSUS else [of])
    with part(0 if resampled else 1):
        result, *others = side_by_side(
            *(functools.partial(sensitivity, collection, name, hold, *how) for name in wanted)
        )
    frame = result.to_frame(metadata=False).assign(member=result.line_members())
    for name, x in zip(("elasticity", "elasticity_of_loss"), (result, *others), strict=False):
        lines = frame if x is result else x.to_frame(metadata=False)
        frame[name] = lines["sensitivity"] * lines["at"] / lines[x.of]
    if resampled:
        found = intervals(question.key, collection, sizes, question.draws, 0.95, of, *how)
        rates = frame["rate"].isin(["survival", "fecundity"])
        for k, end in enumerate(("low", "high")):
            ends = [np.r_[x.survival[k].T.ravel(), x.fecundity[k].T.ravel()] for x in found]
            frame.loc[rates, f"elasticity_{end}"] = np.concatenate(ends)
        frame["bad_share"] = found.bad_share[frame["member"]]
    return result, frame.iloc[np.lexsort((-frame["elasticity"].abs().fillna(0), frame["member"]))]


def summed_by_size(lines: Frame, life: LifeHistory) -> "Frame | None":
    """One life history's elasticities summed over ranges of size, if it has a fine mesh."""
    stages = stage_names(life.stages, life.stage_count)
    ranges = size_ranges(stages, np.asarray(life.survival))
    if not ranges:
        return None
    of_stage = {stages[k]: name for name, bins in ranges.items() for k in bins}
    columns = lines.columns.intersection(["elasticity", "elasticity_of_loss"])
    sums = lines.groupby(["rate", lines["from"].map(of_stage)])[columns].sum().reset_index()
    return sums.sort_values("elasticity", key=abs, ascending=False)
