"""Life histories from individuals that were followed for one step."""

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats.grid import Table
from jaxne.io.layouts.assembly import collect, group_of, named
from jaxne.io.layouts.records import offspring
from jaxne.io.layouts.records.steps import (
    DIED,
    MISSED,
    UNKNOWN,
    Steps,
    leave_out_tags,
    numbered,
)
from jaxne.io.options import Options
from jaxne.io.problems import caution, check_limit, doubt, quoted

#: Fewer records than this are a handful, if they are also under half of their stage's.
_HANDFUL = 10
#: A growth rate is far from another if it differs by more than this factor.
_FAR = 1.2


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
    for heading in steps.offspring:
        offspring.check_missing(source, steps, heading, options)
    are_shared = offspring.are_effort(source, steps, options)
    recruits = offspring.shared_recruits if are_shared else offspring.recruits_of
    for into, born in recruits(source, steps, options):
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
    # A tally may give only the mean of its offspring, and shares are not what mothers left.
    if np.all(steps.individuals == 1) and not are_shared:
        _note_variance(source, steps)
    measured = {"fractions": present, "sample_size": np.maximum(followed[:, 0], 1)}
    labels = {
        heading: table.metadata([x.samples[k] for k in x.codes[first]])
        for heading, x in keys.items()
    }
    names, metadata, census = named(labels, count, name)
    held = tally(steps.visited)[:, 0]
    _doubt_few_records(source, names, steps.stages, "survival", followed[:, 0], held)
    for heading, born in steps.offspring.items():
        counted = tally(~np.isnan(born))[:, 0] * (tally(born > 0)[:, 0] > 0)
        _doubt_few_records(
            source, names, steps.stages, f"the mean of {quoted(heading)}", counted, held
        )
    _doubt_growth(source, steps, names, population, survival + fecundity)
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


def _doubt_few_records(
    source: str, names: list[str], stages: list[str], what: str, used: np.ndarray, held: np.ndarray
) -> None:
    """Say where a rate rests on a handful of a stage's records. Counts are `(members, n)`."""
    few = (used > 0) & (used < np.maximum(np.minimum(_HANDFUL, held / 2), held / 20))
    found = [
        f"{used[member, k]:,.0f} of the {held[member, k]:,.0f} records of {quoted(stages[k])}"
        + f" in {quoted(names[member])}" * (len(names) > 1)
        for member, k in np.argwhere(few)
    ]
    if found:
        doubt(f"{what} rests on only {_first_few(found)}.", source)


def _doubt_growth(
    source: str, steps: Steps, names: list[str], population: np.ndarray, matrices: np.ndarray
) -> None:
    """Say where the growth rate of a population's matrices is far from that of its counts."""
    counted, found = _growth_of_counts(steps), []
    for k in np.flatnonzero(counted > 0):
        own = np.flatnonzero(population == k)
        if np.isfinite(matrices[own]).all():
            growth = np.prod(np.abs(np.linalg.eigvals(matrices[own])).max(1) ** (1 / len(own)))
            if not 1 / _FAR < growth / counted[k] < _FAR:
                where = f" in {quoted(names[own[0]])}" * (len(counted) > 1)
                found.append(f"{growth:.3g} against {counted[k]:.3g}{where}")
    if found:
        doubt(
            "the growth rate λ of the estimated rates is far from the change per step in the "
            f"file's own counts: {_first_few(found)}. Unless the counts are only samples, or the "
            "stages are far from their stable distribution, check what the offspring count "
            "(--offspring-are), what NA means there (--missing-offspring) and --recruit-stage.",
            source,
        )


def _growth_of_counts(steps: Steps) -> np.ndarray:
    """For each population, its counts over those a step before. NaN if none is ever new in it."""
    population = numbered([x.codes for x in steps.places.values()], len(steps.stage))[0]
    new, census = steps.newcomers, steps.census
    size = max(census.max(), 0 if new is None else new.census.max(initial=0)) + 2
    before, followed, survivors = (
        np.bincount(census, steps.individuals * x, size)
        for x in (steps.visited, steps.fate != UNKNOWN, ~np.isin(steps.fate, (UNKNOWN, DIED)))
    )
    survivors *= before / followed.clip(1e-9)
    if new is None:
        after = np.r_[before[1:], 0]
        usable = (followed > 0) & (after > 0)
    else:
        after, usable = survivors + np.bincount(new.census, new.individuals, size), followed > 0
    owner = np.zeros(size, int)
    owner[census] = population
    before, survivors, after = (np.bincount(owner, x * usable) for x in (before, survivors, after))
    return np.where(after > survivors + 0.5, after / before.clip(1e-9), np.nan)


def _first_few(phrases: list[str]) -> str:
    return "; ".join(phrases[:6]) + (f"; and {len(phrases) - 6:,} more" if phrases[6:] else "")
