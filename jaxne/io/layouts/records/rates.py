"""Life histories from individuals that were followed for one step.

Survival is counted from their fates. Fecundity is counted from a column of offspring; or where
that holds fruits or flowers, from the new individuals that a census history shows, shared among
the possible mothers ("anonymous reproduction", as in popbio).
"""

import re
from typing import NamedTuple

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Table, names_in
from jaxne.io.layouts.assembly import collect, group_of, named
from jaxne.io.layouts.records.transitions import (
    DIED,
    MISSED,
    UNKNOWN,
    NewIndividuals,
    Transitions,
    leave_out_tags,
    numbered,
)
from jaxne.io.options import Options
from jaxne.io.problems import (
    ReadError,
    caution,
    check_limit,
    doubt,
    first_few,
    left_out,
    listed,
    quoted,
)

#: Fewer records than this are too few, if they are also under half of their stage's.
_FEW_RECORDS = 10
#: A growth rate is far from another if it differs by more than this factor.
_FAR = 1.2
#: Headings of reproductive effort, which cannot be the recruits themselves, and those that may be.
_EFFORT = re.compile(
    r"(?<![a-z])n?(fruit|frt|flower|flw|infl|inflor[a-z]*|pod|capsule|cone|berry|berrie|umbel|spike)s?"
    r"(?![a-z])"
)
_PROPAGULES = re.compile(r"(?<![a-z])n?(seed|egg|spore)s?(?![a-z])")
_YOUNG = re.compile(r"seed|sdl|recruit|new|juv|young|egg|larva|calf|pup|chick|fledg|hatch|yearling")
#: Missing counts are asked about once they are this share of a stage's records.
_MATERIAL_MISSING = 0.2
#: A stage with fewer records than this, and under a tenth of all, may be entered by none by chance.
_RARE = 10
#: The new individuals show the recruits' stage if there are enough, and this share are in one.
_ENOUGH_NEW, _MOST_NEW = 5, 0.8


def collect_transitions(
    table: Table, steps: Transitions, options: Options, name: str
) -> Collection:
    """A life history for each population, and for each year if they are kept apart."""
    n, stage, fate = len(steps.stages), steps.stage, steps.fate
    leave_out_tags(table, options)
    keys = {**steps.places, **({} if steps.pools_years else steps.years)}
    member, first = numbered([x.codes for x in keys.values()], len(stage))
    population = numbered([x.codes for x in steps.places.values()], len(stage))[0][first]
    count = len(first)
    check_limit(table.source, count * n * n, "matrix entries")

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
                "where a year has no record of a stage, that stage is given the rates pooled over "
                "all the years."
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
        _check_missing(steps, heading, options)
    are_shared = are_effort(steps, options)
    recruits = _shared_recruits if are_shared else _recruits_of
    for into, born in recruits(steps, options):
        fecundity[:, into] += rate(tally(np.nan_to_num(born)), tally(~np.isnan(born)))[:, 0]
    # A stage that a population has no record of, and that nothing enters, is absent there.
    lacks = np.isnan(survival).all(1) & ~(np.nan_to_num(survival) + np.nan_to_num(fecundity)).any(2)
    survival, fecundity = (np.where(lacks[:, None], 0, x) for x in (survival, fecundity))
    present = tally(1)[:, 0]
    if steps.pools_years:
        caution(
            "its years are pooled. For a matrix for each year, give --year-column "
            f"{','.join(steps.years)}."
        )
        present /= present.sum(1, keepdims=True)
    # A tally may give only the mean of its offspring, and shares are not what mothers left.
    if np.all(steps.individuals == 1) and not are_shared:
        _note_variance(steps)
    measured = {"fractions": present, "sample_size": np.maximum(followed[:, 0], 1)}
    labels = {
        heading: table.metadata([x.samples[k] for k in x.codes[first]])
        for heading, x in keys.items()
    }
    names, metadata, census = named(labels, count, name)
    held = tally(steps.visited)[:, 0]
    _doubt_few_records(names, steps.stages, "survival", followed[:, 0], held)
    for heading, born in steps.offspring.items():
        counted = tally(~np.isnan(born))[:, 0] * (tally(born > 0)[:, 0] > 0)
        _doubt_few_records(names, steps.stages, f"the mean of {quoted(heading)}", counted, held)
    _doubt_growth(steps, names, population, survival + fecundity)
    group = group_of(np.arange(count), survival, fecundity, None, steps.stages, measured)
    return collect(names, [group], metadata, census)


def _note_variance(steps: Transitions) -> None:
    """Give a note of the variance in reproductive success among each stage's mothers."""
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
            f"the variance-to-mean ratio, r, of offspring per mother is {', '.join(ratios[:12])}. "
            "It is not used unless you give --sexual-variance, which counts gametes in a "
            "population of constant size. Give 1 + (r - 1)/R0 for females, or 1 + 2 (r - 1)/R0 for "
            "hermaphrodites whose success as fathers is as variable as their success as mothers. "
            "If offspring were assigned to mothers by a formula, r is too low."
        )


def _doubt_few_records(
    names: list[str], stages: list[str], what: str, used: np.ndarray, held: np.ndarray
) -> None:
    """Say where a rate rests on a handful of a stage's records. Counts are `(members, n)`."""
    few = (used > 0) & (used < np.maximum(np.minimum(_FEW_RECORDS, held / 2), held / 20))
    found = [
        f"{used[member, k]:,.0f} of the {held[member, k]:,.0f} records of {quoted(stages[k])}"
        + f" in {quoted(names[member])}" * (len(names) > 1)
        for member, k in np.argwhere(few)
    ]
    if found:
        doubt(f"{what} rests on only {first_few(found, 6, '; ')}.")


def _doubt_growth(
    steps: Transitions, names: list[str], population: np.ndarray, matrices: np.ndarray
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
            f"file's own counts: {first_few(found, 6, '; ')}. Unless the counts are only samples, "
            "or the population is far from its stable stage distribution, check what the offspring "
            "count (--offspring-are), what NA means there (--missing-offspring) and "
            "--recruit-stage."
        )


def _growth_of_counts(steps: Transitions) -> np.ndarray:
    """For each population, its counts over those a step before. NaN if none is ever new in it."""
    population = numbered([x.codes for x in steps.places.values()], len(steps.stage))[0]
    new, census = steps.new_individuals, steps.census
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


class _Recruits(NamedTuple):
    """The stage that they enter, and how many an individual leaves in each step; NaN if unknown."""

    stage: int
    per_parent: np.ndarray


def _recruits_of(steps: Transitions, options: Options) -> list[_Recruits]:
    """The recruits of each column of offspring, where the columns count recruits."""
    found = []
    for heading, born in steps.offspring.items():
        if _EFFORT.search(cells.key(heading)) and not options.offspring_are:
            doubt(
                f"each of {quoted(heading)} is counted as one recruit, since the file shows no new "
                "individuals to share among the mothers. Fecundity is too high unless each really "
                "gives one recruit. If it does, give --offspring-are recruits."
            )
        found.append(_Recruits(_recruit_stage(steps, heading, options), born))
    return found


def _check_missing(steps: Transitions, heading: str, options: Options) -> None:
    """Ask whether NA means no offspring, where that is plausible and would change a stage's rate.

    It is plausible where zeros are hardly ever written, or where only the dead have no count.
    """
    born, stage, n = steps.offspring[heading], steps.stage, len(steps.stages)
    is_missing = np.isnan(born)
    # A year in which no offspring were counted at all says nothing of how zeros are written.
    year = numbered(steps.key_codes, len(born))[0]
    weight = steps.individuals * (np.bincount(year, ~is_missing)[year] > 0)
    missing, known, zeros, missing_dead = (
        np.bincount(stage, weight * x, n)
        for x in (is_missing, ~is_missing, born == 0, is_missing & (steps.fate == DIED))
    )
    writes_zeros = np.where(missing > known, zeros >= np.maximum(5, known / 10), zeros > 0)
    plausible = ~writes_zeros | (missing_dead >= 0.9 * missing)
    material = (known > zeros) & (missing > np.maximum(2, _MATERIAL_MISSING * (missing + known)))
    doubtful = (plausible & material) | ((known == 0) & (missing > 0))
    for k in np.flatnonzero(doubtful) if options.missing_offspring is None else ():
        total = np.nansum((born * weight)[stage == k])
        otherwise = f"{total / known[k]:.3g}" if known[k] else "unknown"
        raise ReadError(
            f"{quoted(heading)} is NA in {missing[k]:,.0f} of the {missing[k] + known[k]:,.0f} "
            f"records of the stage {quoted(steps.stages[k])}. Its mean is "
            f"{total / (missing[k] + known[k]):.3g} if NA means none, and {otherwise} if it means "
            "not counted. Give --missing-offspring zero or --missing-offspring unknown"
        )
    if is_missing.any():
        left_out(
            f"{is_missing.sum():,} rows have no {quoted(heading)}, and are left out of fecundity."
            + " If NA means none, give --missing-offspring zero." * (not options.missing_offspring)
        )


def are_effort(steps: Transitions, options: Options) -> bool:
    """Whether the offspring only measure each mother's share of the new individuals."""
    new, headings = steps.new_individuals, [*steps.offspring]
    if options.offspring_are == "recruits":
        return False
    if new is None or not new.individuals.any():
        if options.offspring_are == "effort":
            raise ReadError(
                "the table shows no new individuals to share among the mothers. --offspring-are "
                "effort needs a census history in which recruits have rows of their own"
            )
        return False
    if options.offspring_are == "effort" or any(_EFFORT.search(cells.key(x)) for x in headings):
        if headings[1:]:
            raise ReadError(
                f"new individuals can be shared by only one of {listed(headings)}. Name one with "
                "--offspring-column, or give --offspring-are recruits"
            )
        return True
    for heading, born in steps.offspring.items():
        total, seen = np.nansum(born * steps.individuals), new.individuals.sum()
        # Seeds may be recruits, where they are a stage of their own.
        entered = [cells.key(options.recruit_stage)] if options.recruit_stage else steps.stages
        is_stage = any(re.search("bank|" + _PROPAGULES.pattern, cells.key(x)) for x in entered)
        if _PROPAGULES.search(cells.key(heading)) and not is_stage and total > 1.5 * seen:
            raise ReadError(
                f"the table has {total:,.0f} {quoted(heading)}, but {seen:,.0f} new individuals. "
                "Give --offspring-are effort to share those among the mothers, or --offspring-are "
                f"recruits if each of {quoted(heading)} is an individual alive a step later"
            )
    return False


def _shared_recruits(steps: Transitions, options: Options) -> list[_Recruits]:
    """Each census's new individuals, shared by the effort of those alive at the census before."""
    ((heading, effort),), new = steps.offspring.items(), steps.new_individuals
    assert new is not None
    entered = _entered_by(steps, new, options)
    # A mother with no count has the mean of her stage, in her population.
    places = [x.codes for x in steps.places.values()]
    kind, counted = numbered([*places, steps.stage], len(effort))[0], ~np.isnan(effort)
    totals = np.bincount(kind, np.nan_to_num(effort) * steps.individuals)
    usual = (totals / np.bincount(kind, counted * steps.individuals).clip(1e-9))[kind]
    effort = np.where(counted, effort, usual)
    censuses = max(steps.census.max(), new.census.max()) + 1

    def at_census(values: np.ndarray) -> np.ndarray:
        return np.bincount(steps.census, values * steps.individuals * steps.visited, censuses)

    # If recruits follow a year with no effort, as from a seed bank, all mothers get that mean.
    effort = np.where(at_census(effort)[steps.census] > 0, effort, usual)
    total = at_census(effort)
    share = np.where(steps.visited, effort / total.clip(1e-300)[steps.census], np.nan)
    used = np.isin(new.stage, entered) & (total[new.census] > 0)
    if not used.any():
        raise ReadError(
            f"no new individual in {listed(steps.stages[k] for k in entered)} follows a census "
            f"with any {quoted(heading)}. Check --recruit-stage and --offspring-column"
        )
    if unused := new.individuals[~used].sum():
        left_out(
            f"{unused:,.0f} new individuals are not counted as recruits: they are in other stages, "
            "or have no possible mother. --recruit-stage may name several stages."
        )
    caution(
        f"the {new.individuals[used].sum():,.0f} new individuals in "
        f"{listed(steps.stages[k] for k in entered)} are shared among the mothers of the census "
        f"before, by their {quoted(heading)}. If that column counts the recruits themselves, give "
        "--offspring-are recruits."
    )
    arrivals = (
        np.bincount(new.census, new.individuals * (new.stage == k), censuses) for k in entered
    )
    return [_Recruits(k, share * x[steps.census]) for k, x in zip(entered, arrivals, strict=True)]


def _entered_by(steps: Transitions, new: NewIndividuals, options: Options) -> list[int]:
    """The stages whose new individuals are recruits, and not older ones that were overlooked."""
    if (named := options.recruit_stage) is not None:
        names = [named] if named in steps.stages else names_in(named)
        return sorted({_required_stage(steps, name) for name in names})
    counts = np.bincount(new.stage, new.individuals, len(steps.stages))
    if counts.max() < _MOST_NEW * counts.sum():
        found = (f"{x:,.0f} in {quoted(steps.stages[k])}" for k, x in enumerate(counts) if x)
        raise ReadError(
            f"the table has new individuals in several stages: {', '.join(found)}. Name the stages "
            "in which they are recruits with --recruit-stage, with commas between"
        )
    return [int(counts.argmax())]


def _stage_named(steps: Transitions, name: str) -> int | None:
    if name in steps.stages:
        return steps.stages.index(name)
    alike = [k for k, stage in enumerate(steps.stages) if cells.key(stage) == cells.key(name)]
    return alike[0] if len(alike) == 1 else None


def _required_stage(steps: Transitions, name: str) -> int:
    if (stage := _stage_named(steps, name)) is None:
        raise ReadError(
            f"the table has no stage {quoted(name)}: its stages are {listed(steps.stages)}"
        )
    return stage


def _recruit_stage(steps: Transitions, heading: str, options: Options) -> int:
    """For a column of offspring: the stage that is named, or else the only likely one."""
    if options.recruit_stage:
        return _required_stage(steps, options.recruit_stage)
    if (stage := _stage_named(steps, heading)) is not None:
        return stage
    likely = _likely_stages(steps)
    if len(likely) != 1 or _is_doubtful(steps, likely[0]):
        raise ReadError(
            f"the records do not show which stage {quoted(heading)} enter. Name it with "
            f"--recruit-stage: the stages are {listed(steps.stages)}"
        )
    caution(
        f"{quoted(heading)} are taken to enter the stage {quoted(steps.stages[likely[0]])} a step "
        "later. --recruit-stage names another."
    )
    return likely[0]


def _mean_offspring(steps: Transitions) -> tuple[np.ndarray, np.ndarray]:
    """Each stage's mean offspring, and its individuals."""
    born = np.nansum([*steps.offspring.values()], 0) * steps.individuals
    counts = np.bincount(steps.stage, steps.individuals, len(steps.stages))
    return np.bincount(steps.stage, born, len(counts)) / counts.clip(1e-9), counts


def _moves(steps: Transitions) -> tuple[np.ndarray, np.ndarray]:
    """Whether survivors enter each stage from another, and whether they leave it for another."""
    moved = (steps.individuals > 0) & (steps.fate >= 0) & (steps.fate != steps.stage)
    stages = range(len(steps.stages))
    return np.isin(stages, steps.fate[moved]), np.isin(stages, steps.stage[moved])


def _likely_stages(steps: Transitions) -> list[int]:
    """The stages that no survivor enters; or else the first by number, or the non-breeding ones."""
    (entered, left), mean = _moves(steps), _mean_offspring(steps)[0]
    nonbreeding = mean == 0
    # A rare stage of the best breeders may have had no survivor enter it, by chance.
    never_entered = ~entered & ~((mean == mean.max()) & ~nonbreeding & nonbreeding.any())
    if all(map(str.isdecimal, steps.stages)) and not (entered[0] and never_entered.any()):
        return [0]
    if never_entered.any():
        return np.flatnonzero(
            never_entered if never_entered.sum() == 1 else never_entered & nonbreeding
        ).tolist()
    found = np.flatnonzero(nonbreeding & left).tolist()
    return [] if any("dorm" in steps.stages[k].casefold() for k in found) else found


def _is_doubtful(steps: Transitions, stage: int) -> bool:
    """Whether the likeliest stage may only seem so by chance, or new individuals enter another."""
    (mean, counts), name = _mean_offspring(steps), steps.stages[stage]
    new = steps.new_individuals
    if new is not None and new.individuals.sum() >= _ENOUGH_NEW:
        shares = np.bincount(new.stage, new.individuals, len(counts)) / new.individuals.sum()
        if shares[stage] >= _MOST_NEW:
            return False
        if shares.max() >= _MOST_NEW and _moves(steps)[0][stage]:
            return True
    by_number = all(map(str.isdecimal, steps.stages))
    if _YOUNG.search(name.casefold()) or (by_number and stage == 0):
        return False
    if by_number:  # the lowest number is plausible too
        return bool(counts[stage] < counts.sum() / 10 or mean[stage] > 0)
    is_rare = counts[stage] < min(_RARE, counts.sum() / 10)
    breeds_well = mean[stage] > np.average(mean, weights=counts) and (mean == 0).any()
    return bool(is_rare or breeds_well)
