"""The fates that follow from what was seen of each individual at each census."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxne.io.layouts.records.steps import (
    DIED,
    MISSED,
    NOTHING,
    UNKNOWN,
    Steps,
    Words,
    living_stages,
    no_start,
    numbered,
    words_for_death,
)
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, in_full, left_out, quoted

#: What field sheets say of an individual that was looked for in vain.
_NOT_FOUND = {"missing", "missed", "not found", "notfound", "nf", "not seen", "unseen", "absent"}
_NOT_FOUND |= {"lost", "gone", "unknown", "-", "--", "–", "—", "."}


class Sightings(NamedTuple):
    """Each array has an entry for each individual and year. The rest is as in `Steps`."""

    individual: np.ndarray
    year: np.ndarray
    state: Words
    offspring: Mapping[str, np.ndarray]
    places: Mapping[str, Words]
    years: Mapping[str, Words]
    pools_years: bool


def followed(source: str, seen: Sightings, options: Options) -> tuple[Steps, np.ndarray]:
    """A step from each living sighting that a census followed, and which sightings those are."""
    dead = words_for_death(seen.state, options)
    stages = living_stages(seen.state, dead | NOTHING | _NOT_FOUND)
    state = seen.state.as_stages(stages, dead - NOTHING)
    census, has_next = _censuses(source, seen, state != UNKNOWN)
    alive = np.flatnonzero(state >= 0)
    alive = alive[np.lexsort((census[alive], seen.individual[alive]))]
    who, when = seen.individual[alive], census[alive]

    later, following = np.r_[who[1:] == who[:-1], False], np.roll(alive, -1)
    marked = np.flatnonzero(state == DIED)
    marked_at = np.full(seen.individual.max() + 1, -1)
    np.maximum.at(marked_at, seen.individual[marked], census[marked])
    vanished = ~later & (marked_at[who] < when)
    absence_is_death = not len(marked) or bool(dead & NOTHING)
    fate = np.select(
        [later & (census[following] == when + 1), later, vanished & (not absence_is_death)],
        [state[following], MISSED, UNKNOWN],
        DIED,
    )
    starts = has_next[when]
    if not starts.any():
        raise ReadError(f"{source}: no individual was alive at a census that another followed")
    _note_absences(source, fate[starts], vanished[starts])
    rows = alive[starts]
    steps = Steps(
        stages,
        state[rows],
        fate[starts],
        {heading: born[rows] for heading, born in seen.offspring.items()},
        np.ones(len(rows)),
        {heading: words.at(rows) for heading, words in seen.places.items()},
        {heading: words.at(rows) for heading, words in seen.years.items()},
        seen.pools_years,
    )
    for heading, words in seen.places.items():
        if once := [words.names[k] for k in np.setdiff1d(words.codes, words.codes[rows])]:
            left_out(
                f"{in_full(once)}, under {quoted(heading)}, are left out: nobody there was "
                "followed for a step.",
                source,
            )
    _check_stages(seen.state, steps, options)
    if lost := np.count_nonzero(np.delete(np.nansum([*seen.offspring.values()], 0), rows)):
        left_out(
            f"{lost:,} counts of offspring are left out, since no step starts from them: they are "
            "at the last census, or beside no living stage. A year's offspring are those that the "
            "individual leaves at the next census.",
            source,
        )
    return steps, rows


def _censuses(source: str, seen: Sightings, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sighting's census, and whether each census has another a step later.

    A population has a census in the years in which anything is `known` of it. Its censuses are
    numbered in a run, so that a year in which nobody went there kills nobody.
    """
    count = len(seen.year)
    population = numbered([x.codes for x in seen.places.values()], count)[0][known]
    years = seen.year[known]
    census = np.zeros(count, int)
    census[known], first = numbered(
        [population, np.unique(years, return_inverse=True)[1]], len(years)
    )
    same_place, gaps = np.diff(population[first]) == 0, np.diff(years[first]).round(6)
    lengths, counts = np.unique(gaps[same_place], return_counts=True)
    step = lengths[counts.argmax()] if len(lengths) else 1
    if step != 1:
        caution(
            f"the censuses are {step:g} apart, which is one step. If that is in years, give "
            f"--interval {step:g}.",
            source,
        )
    if len(skipped := np.flatnonzero(same_place & (gaps != step))):
        spans = sorted({f"{years[first[k]]:g} to {years[first[k + 1]]:g}" for k in skipped})
        left_out(
            f"the time from one census to the next is left out where it is not one step: "
            f"{', '.join(spans)}.",
            source,
        )
    return census, np.r_[same_place & (gaps == step), False]


def _note_absences(source: str, fate: np.ndarray, vanished: np.ndarray) -> None:
    if missed := np.count_nonzero(fate == MISSED):
        caution(
            f"{missed:,} times, an individual was missed or given as dead, but was seen later. It "
            "counts as a survivor, shared among the stages as the other survivors of its stage "
            "are. If it was dormant, write that as its stage.",
            source,
        )
    if unknown := np.count_nonzero(fate == UNKNOWN):
        left_out(
            f"{unknown:,} individuals were never seen again but are not given as dead, as others "
            "are, so their last step is left out of survival. If they died, add NA to --dead, as "
            "in --dead dead,NA.",
            source,
        )
    elif vanished.any():
        caution(
            f"{np.count_nonzero(vanished):,} individuals were never seen again, and are taken to "
            "have died in the step after they were last seen.",
            source,
        )


def _check_stages(state: Words, steps: Steps, options: Options) -> None:
    """A mark for the dead, such as X or 0, would otherwise be counted as a living stage."""
    n, stages = len(steps.stages), steps.stages
    for k in np.flatnonzero(np.bincount(steps.stage, minlength=n) == 0):
        raise no_start(state, stages[k], stages)
    leads_on = (steps.fate >= 0) & (steps.fate != steps.stage)
    leads_on |= np.nansum([*steps.offspring.values()], 0) > 0
    barren = np.bincount(steps.stage, leads_on, n) == 0
    for name in (x for k, x in enumerate(stages) if not options.dead and (barren[k] or x == "0")):
        raise ReadError(
            f"{state.first_place(name)}: {quoted(name)} could be a stage, or a mark for those that "
            f"are dead or not found. If it is such a mark, give --dead {quoted(name)}; if it is a "
            "living stage, give --dead dead"
        )
