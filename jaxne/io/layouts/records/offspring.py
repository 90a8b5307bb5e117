"""From a column of offspring to recruits: what a missing count means, and the stage they enter.

Where the column holds fruits or flowers, the recruits are the new individuals that a census
history shows, shared among the possible mothers ("anonymous reproduction", as in popbio).
"""

import re
from typing import NamedTuple

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.formats.grid import names_in
from jaxne.io.layouts.records.steps import DIED, Newcomers, Steps, numbered
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, doubt, left_out, listed, quoted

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
_ENOUGH_NEWCOMERS, _MOST_NEWCOMERS = 5, 0.8


class Recruits(NamedTuple):
    """The stage that they enter, and how many an individual leaves in each step; NaN if unknown."""

    stage: int
    per_parent: np.ndarray


def recruits_of(source: str, steps: Steps, options: Options) -> list[Recruits]:
    """The recruits of each column of offspring, where the columns count recruits."""
    found = []
    for heading, born in steps.offspring.items():
        if _EFFORT.search(cells.key(heading)) and not options.offspring_are:
            doubt(
                f"each of {quoted(heading)} is counted as one recruit, since the file shows no new "
                "individuals to share among the mothers. Fecundity is too high unless each gives "
                "one. If it does, give --offspring-are recruits.",
                source,
            )
        found.append(Recruits(_recruit_stage(source, steps, heading, options), born))
    return found


def check_missing(source: str, steps: Steps, heading: str, options: Options) -> None:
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
            f"{source}: {quoted(heading)} is NA in {missing[k]:,.0f} of the "
            f"{missing[k] + known[k]:,.0f} records of the stage {quoted(steps.stages[k])}. Its "
            f"mean is {total / (missing[k] + known[k]):.3g} if NA means none, and {otherwise} if "
            "it means not counted. Give --missing-offspring zero or --missing-offspring unknown"
        )
    if is_missing.any():
        left_out(
            f"{is_missing.sum():,} rows have no {quoted(heading)}, and are left out of fecundity."
            + " If NA means none, give --missing-offspring zero." * (not options.missing_offspring),
            source,
        )


def are_effort(source: str, steps: Steps, options: Options) -> bool:
    """Whether the offspring only measure each mother's share of the new individuals."""
    new, headings = steps.newcomers, [*steps.offspring]
    if options.offspring_are == "recruits":
        return False
    if new is None or not new.individuals.any():
        if options.offspring_are == "effort":
            raise ReadError(
                f"{source} shows no new individuals to share among the mothers. --offspring-are "
                "effort needs a census history in which recruits have rows of their own"
            )
        return False
    if options.offspring_are == "effort" or any(_EFFORT.search(cells.key(x)) for x in headings):
        if headings[1:]:
            raise ReadError(
                f"{source}: new individuals can be shared by only one of {listed(headings)}. Name "
                "one with --offspring-column, or give --offspring-are recruits"
            )
        return True
    for heading, born in steps.offspring.items():
        total, seen = np.nansum(born * steps.individuals), new.individuals.sum()
        # Seeds may be recruits, where they are a stage of their own.
        entered = [cells.key(options.recruit_stage)] if options.recruit_stage else steps.stages
        is_stage = any(re.search("bank|" + _PROPAGULES.pattern, cells.key(x)) for x in entered)
        if _PROPAGULES.search(cells.key(heading)) and not is_stage and total > 1.5 * seen:
            raise ReadError(
                f"{source} has {total:,.0f} {quoted(heading)}, but {seen:,.0f} new individuals. "
                "Give --offspring-are effort to share those among the mothers, or --offspring-are "
                f"recruits if each of {quoted(heading)} is an individual alive a step later"
            )
    return False


def shared_recruits(source: str, steps: Steps, options: Options) -> list[Recruits]:
    """Each census's new individuals, shared by the effort of those alive at the census before."""
    ((heading, effort),), new = steps.offspring.items(), steps.newcomers
    assert new is not None
    entered = _entered_by(source, steps, new, options)
    # A mother with no count has the mean of her stage, in her population.
    places = [x.codes for x in steps.places.values()]
    kind, counted = numbered([*places, steps.stage], len(effort))[0], ~np.isnan(effort)
    totals = np.bincount(kind, np.nan_to_num(effort) * steps.individuals)
    usual = (totals / np.bincount(kind, counted * steps.individuals).clip(1e-9))[kind]
    effort = np.where(counted, effort, usual)
    censuses = max(steps.census.max(), new.census.max()) + 1

    def at_census(values: np.ndarray) -> np.ndarray:
        return np.bincount(steps.census, values * steps.individuals * steps.visited, censuses)

    # So do all, before a census whose recruits followed no effort, as from a seed bank.
    effort = np.where(at_census(effort)[steps.census] > 0, effort, usual)
    total = at_census(effort)
    share = np.where(steps.visited, effort / total.clip(1e-300)[steps.census], np.nan)
    used = np.isin(new.stage, entered) & (total[new.census] > 0)
    if not used.any():
        raise ReadError(
            f"{source}: no new individual in {listed(steps.stages[k] for k in entered)} follows a "
            f"census with any {quoted(heading)}. Check --recruit-stage and --offspring-column"
        )
    if unused := new.individuals[~used].sum():
        left_out(
            f"{unused:,.0f} new individuals are not counted as recruits: they are in other stages, "
            "or have no possible mother. --recruit-stage may name several stages.",
            source,
        )
    caution(
        f"the {new.individuals[used].sum():,.0f} new individuals in "
        f"{listed(steps.stages[k] for k in entered)} are shared among the mothers of the census "
        f"before, by their {quoted(heading)}. If that column counts the recruits themselves, give "
        "--offspring-are recruits.",
        source,
    )
    arrivals = (
        np.bincount(new.census, new.individuals * (new.stage == k), censuses) for k in entered
    )
    return [Recruits(k, share * x[steps.census]) for k, x in zip(entered, arrivals, strict=True)]


def _entered_by(source: str, steps: Steps, new: Newcomers, options: Options) -> list[int]:
    """The stages whose new individuals are recruits, and not older ones that were overlooked."""
    if (named := options.recruit_stage) is not None:
        names = [named] if named in steps.stages else names_in(named)
        return sorted({_required_stage(source, steps, name) for name in names})
    counts = np.bincount(new.stage, new.individuals, len(steps.stages))
    if counts.max() < _MOST_NEWCOMERS * counts.sum():
        found = (f"{x:,.0f} in {quoted(steps.stages[k])}" for k, x in enumerate(counts) if x)
        raise ReadError(
            f"{source} has new individuals in several stages: {', '.join(found)}. Name the stages "
            "in which they are recruits with --recruit-stage, with commas between"
        )
    return [int(counts.argmax())]


def _stage_named(steps: Steps, name: str) -> int | None:
    if name in steps.stages:
        return steps.stages.index(name)
    alike = [k for k, stage in enumerate(steps.stages) if cells.key(stage) == cells.key(name)]
    return alike[0] if len(alike) == 1 else None


def _required_stage(source: str, steps: Steps, name: str) -> int:
    if (stage := _stage_named(steps, name)) is None:
        raise ReadError(
            f"{source} has no stage {quoted(name)}: its stages are {listed(steps.stages)}"
        )
    return stage


def _recruit_stage(source: str, steps: Steps, heading: str, options: Options) -> int:
    """For a column of offspring: the stage that is named, or else the only likely one."""
    if options.recruit_stage:
        return _required_stage(source, steps, options.recruit_stage)
    if (stage := _stage_named(steps, heading)) is not None:
        return stage
    likely = _likely_stages(steps)
    if len(likely) != 1 or _is_doubtful(steps, likely[0]):
        raise ReadError(
            f"{source}: the records do not show which stage {quoted(heading)} enter. Name it with "
            f"--recruit-stage: the stages are {listed(steps.stages)}"
        )
    caution(
        f"{quoted(heading)} are taken to enter the stage {quoted(steps.stages[likely[0]])} a step "
        "later. --recruit-stage names another.",
        source,
    )
    return likely[0]


def _mean_offspring(steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """Each stage's mean offspring, and its individuals."""
    born = np.nansum([*steps.offspring.values()], 0) * steps.individuals
    counts = np.bincount(steps.stage, steps.individuals, len(steps.stages))
    return np.bincount(steps.stage, born, len(counts)) / counts.clip(1e-9), counts


def _moves(steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """Whether survivors enter each stage from another, and whether they leave it for another."""
    moved = (steps.individuals > 0) & (steps.fate >= 0) & (steps.fate != steps.stage)
    stages = range(len(steps.stages))
    return np.isin(stages, steps.fate[moved]), np.isin(stages, steps.stage[moved])


def _likely_stages(steps: Steps) -> list[int]:
    """Those that no survivor enters; or else the first by number, or those that do not breed."""
    (entered, left), mean = _moves(steps), _mean_offspring(steps)[0]
    barren = mean == 0
    # A rare stage of the best breeders may have had no survivor enter it, by chance.
    unfed = ~entered & ~((mean == mean.max()) & ~barren & barren.any())
    if all(map(str.isdecimal, steps.stages)) and not (entered[0] and unfed.any()):
        return [0]
    if unfed.any():
        return np.flatnonzero(unfed if unfed.sum() == 1 else unfed & barren).tolist()
    found = np.flatnonzero(barren & left).tolist()
    return [] if any("dorm" in steps.stages[k].casefold() for k in found) else found


def _is_doubtful(steps: Steps, stage: int) -> bool:
    """Whether the likeliest stage may only seem so by chance, or new individuals enter another."""
    (mean, counts), name = _mean_offspring(steps), steps.stages[stage]
    new = steps.newcomers
    if new is not None and new.individuals.sum() >= _ENOUGH_NEWCOMERS:
        shares = np.bincount(new.stage, new.individuals, len(counts)) / new.individuals.sum()
        if shares[stage] >= _MOST_NEWCOMERS:
            return False
        if shares.max() >= _MOST_NEWCOMERS and _moves(steps)[0][stage]:
            return True
    by_number = all(map(str.isdecimal, steps.stages))
    if _YOUNG.search(name.casefold()) or (by_number and stage == 0):
        return False
    if by_number:  # the lowest number is plausible too
        return bool(counts[stage] < counts.sum() / 10 or mean[stage] > 0)
    is_rare = counts[stage] < min(_RARE, counts.sum() / 10)
    breeds_well = mean[stage] > np.average(mean, weights=counts) and (mean == 0).any()
    return bool(is_rare or breeds_well)
