"""Life histories from individuals that were followed for one step."""

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io import limits
from jaxne.io.layouts.parts.assembly import collect, group_of
from jaxne.io.layouts.parts.keys import named
from jaxne.io.layouts.parts.table import Table
from jaxne.io.layouts.records.recruits import recruit_stage
from jaxne.io.layouts.records.stages import MISSED, UNKNOWN
from jaxne.io.layouts.records.steps import Steps, leave_out_tags, numbered
from jaxne.io.options import Options
from jaxne.io.problems import caution, left_out, quoted


def collect_steps(table: Table, steps: Steps, options: Options, name: str) -> Collection:
    """A life history for each population, and for each year if they are kept apart."""
    source, n, stage, fate = table.grid.source, len(steps.stages), steps.stage, steps.fate
    leave_out_tags(table, options)
    keys = steps.member_keys
    member, first = numbered([x.codes for x in keys.values()], len(stage))
    population = numbered([x.codes for x in steps.places.values()], len(stage))[0][first]
    count = len(first)
    limits.check_limit(source, count * n * n, limits.MAX_ENTRIES, "matrix entries")

    def tally(each: np.ndarray | float, to: np.ndarray | int = 0, width: int = 1) -> np.ndarray:
        place = (member * width + to) * n + stage
        totals = np.bincount(place, each * steps.individuals, count * width * n)
        return totals.reshape(count, width, n)

    def pooled(totals: np.ndarray) -> np.ndarray:
        sums = np.zeros((population.max() + 1, *totals.shape[1:]))
        np.add.at(sums, population, totals)
        return sums[population]

    def rate(events: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """Where a year has no record of a stage, all the population's years stand in."""
        if np.any((trials == 0) & (pooled(trials) > 0)):
            caution(
                "where a year has no record of a stage, that stage has the rates of all the years "
                "together.",
                source,
            )
        with np.errstate(invalid="ignore"):
            return np.where(trials > 0, events / trials, pooled(events) / pooled(trials))

    followed, moves = tally(fate != UNKNOWN), tally(fate >= 0, np.maximum(fate, 0), n)
    if np.any(fate == MISSED):
        # Survivors that were missed went where the others of their stage did, or else stayed.
        like = np.where(moves.any(1, keepdims=True), moves, pooled(moves))
        like = np.where(like.any(1, keepdims=True), like, np.eye(n))
        moves = moves + tally(fate == MISSED) * like / like.sum(1, keepdims=True)
    survival, fecundity = rate(moves, followed), np.zeros((count, n, n))
    for heading, born in steps.offspring.items():
        if missing := np.count_nonzero(np.isnan(born)):
            left_out(
                f"{missing:,} rows have no {quoted(heading)}, and are left out of fecundity.",
                source,
            )
        into = recruit_stage(source, steps, heading, options)
        fecundity[:, into] += rate(tally(np.nan_to_num(born)), tally(~np.isnan(born)))[:, 0]
    # A population that has no record of a stage, and sends nobody into it, just lacks it.
    lacks = np.isnan(survival).all(1) & ~(np.nan_to_num(survival) + np.nan_to_num(fecundity)).any(2)
    survival, fecundity = (np.where(lacks[:, None], 0, x) for x in (survival, fecundity))
    present = tally(1)[:, 0]
    if steps.pools_years:
        caution(
            f"its years are pooled. For a matrix of each, give --year-column "
            f"{','.join(steps.years)}.",
            source,
        )
        present /= present.sum(1, keepdims=True)
    if np.all(steps.individuals == 1):  # a tally may give only the mean of its offspring
        _note_variance(source, steps)
    measured = {"fractions": present, "sample_size": np.maximum(followed[:, 0], 1)}
    labels = {
        heading: table.metadata([x.samples[k] for k in x.codes[first]])
        for heading, x in keys.items()
    }
    names, metadata, census = named(labels, count, name)
    stages = np.tile(np.array(steps.stages, object), (count, 1))
    group = group_of(np.arange(count), survival, fecundity, None, stages, measured)
    return collect(names, [group], metadata, census)


def _note_variance(source: str, steps: Steps) -> None:
    """Say how unevenly the mothers of each stage bred."""
    born = np.sum([*steps.offspring.values()], 0)
    known, n = ~np.isnan(born), len(steps.stages)
    stage, born = steps.stage[known], born[known]
    count = np.bincount(stage, minlength=n)
    mean = np.bincount(stage, born, n) / count.clip(1)
    squares = np.bincount(stage, (born - mean[stage]) ** 2, n)
    ratios = [
        f"{squares[k] / (count[k] - 1) / mean[k]:.3g} for {quoted(steps.stages[k])}"
        for k in np.flatnonzero((count > 1) & (mean > 0))
    ]
    if ratios:
        caution(
            f"a mother's offspring have a variance over mean, r, of {', '.join(ratios[:12])}. It "
            "is not used unless you give it. --sexual-variance counts gametes at a constant size: "
            "it is 1 + (r - 1)/R0 for females, and 1 + 2 (r - 1)/R0 for hermaphrodites that are "
            "as uneven as fathers. Offspring that were shared out among mothers by formula give "
            "too low an r.",
            source,
        )
