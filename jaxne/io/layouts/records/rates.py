"""Life histories from individuals that were followed for one step."""

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Table
from jaxne.io.layouts.assembly import collect, group_of, named
from jaxne.io.layouts.records.steps import (
    MISSED,
    UNKNOWN,
    Steps,
    leave_out_tags,
    numbered,
)
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, check_limit, left_out, listed, quoted


def collect_steps(table: Table, steps: Steps, options: Options, name: str) -> Collection:
    """A life history for each population, and for each year if they are kept apart."""
    source, n, stage, fate = table.source, len(steps.stages), steps.stage, steps.fate
    leave_out_tags(table, options)
    keys = {**steps.places, **({} if steps.pools_years else steps.years)}
    member, first = numbered([x.codes for x in keys.values()], len(stage))
    population = numbered([x.codes for x in steps.places.values()], len(stage))[0][first]
    count = len(first)
    check_limit(source, count * n * n, "matrix entries")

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
        into = _recruit_stage(source, steps, heading, options)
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
    group = group_of(np.arange(count), survival, fecundity, None, steps.stages, measured)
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


def _recruit_stage(source: str, steps: Steps, heading: str, options: Options) -> int:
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
    if all(map(str.isdecimal, steps.stages)) and not (entered[0] and unfed.any()):
        return [0]
    if unfed.any():
        return np.flatnonzero(unfed if unfed.sum() == 1 else unfed & barren).tolist()
    found = np.flatnonzero(barren & left).tolist()
    return [] if any("dorm" in steps.stages[k].casefold() for k in found) else found
