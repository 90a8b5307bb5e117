"""The fates that follow from what was seen of each individual at each census."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxne.io.layouts.records import deaths
from jaxne.io.layouts.records.steps import (
    DIED,
    MISSED,
    NOTHING,
    UNKNOWN,
    Newcomers,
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
    #: The row of the table that each is on.
    rows: np.ndarray
    status: deaths.Status | None
    #: By heading, the parts of a population that a census may have passed over.
    plots: Mapping[str, Words]


def followed(source: str, seen: Sightings, options: Options) -> tuple[Steps, np.ndarray]:
    """A step from each living sighting that a census followed, and the table's row for each."""
    dead = words_for_death(seen.state, options)
    stages = living_stages(seen.state, dead | NOTHING | _NOT_FOUND)
    state = seen.state.as_stages(stages, dead - NOTHING)
    only_status_marks = not np.any(state == DIED)
    found_dead, dying = deaths.marked_deaths(seen.status, state >= 0, seen.individual, options)
    state[found_dead] = DIED
    recorded = state != UNKNOWN
    census, has_next = _censuses(source, seen, recorded)
    alive = np.flatnonzero(state >= 0)
    alive = alive[np.lexsort((census[alive], seen.individual[alive]))]
    who, when = seen.individual[alive], census[alive]
    starts = has_next[when]
    if not starts.any():
        raise ReadError(f"{source}: no individual was alive at a census that another followed")

    later, following = np.r_[who[1:] == who[:-1], False], np.roll(alive, -1)
    marked = np.flatnonzero((state == DIED) | dying)
    marked_at = np.full(seen.individual.max() + 1, -1)
    np.maximum.at(marked_at, seen.individual[marked], census[marked])
    vanished = ~later & (marked_at[who] < when)
    absence_is_death = not len(marked) or bool(dead & NOTHING)
    fate = np.select(
        [later & (census[following] == when + 1), later, vanished & (not absence_is_death)],
        [state[following], MISSED, UNKNOWN],
        DIED,
    )
    rows, fate, vanished = alive[starts], fate[starts], vanished[starts]

    plots = [deaths.Plots(*column, census, state, recorded) for column in seen.plots.items()]
    occasion = seen.individual * (len(has_next) + 1) + census
    absent = ~np.isin(occasion[rows] + 1, occasion[recorded]) & ~dying[rows]
    unvisited, died_out = _in_empty_plots(
        source, seen.year, plots, rows, absent, fate, not absence_is_death, options
    )
    fate[died_out & vanished], fate[unvisited] = DIED, UNKNOWN
    visited = ~unvisited
    if seen.status and only_status_marks and not options.status_column:
        unmarked = int(np.sum(vanished & visited & (fate == UNKNOWN)))
        deaths.refuse_unmarked_losses(source, seen.status, unmarked, int(np.sum(fate == DIED)))
    _note_absences(source, fate[visited], vanished[visited])

    # An individual is new where it is first seen in a place that was searched a step before.
    new = alive[np.r_[True, ~later[:-1]] & np.r_[False, has_next][when]]
    for column in plots:
        new = new[~column.newly_searched()[new]]
    steps = Steps(
        stages,
        state[rows],
        fate,
        {heading: born[rows] for heading, born in seen.offspring.items()},
        np.ones(len(rows)),
        {heading: words.at(rows) for heading, words in seen.places.items()},
        {heading: words.at(rows) for heading, words in seen.years.items()},
        seen.pools_years,
        census[rows],
        visited,
        Newcomers(state[new], census[new] - 1, seen.rows[new], np.ones(len(new))),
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
    return steps, seen.rows[rows]


def _in_empty_plots(
    source: str,
    years: np.ndarray,
    plots: list[deaths.Plots],
    rows: np.ndarray,
    absent: np.ndarray,
    fate: np.ndarray,
    deaths_are_marked: bool,
    options: Options,
) -> tuple[np.ndarray, np.ndarray]:
    """The steps from these sightings whose plot was not visited, and those whose plot died out."""
    unvisited, died_out = np.zeros((2, len(rows)), bool)
    for column in plots:
        emptied = np.where(unvisited | died_out, -1, column.emptied(rows, absent))
        shown = np.isin(emptied, emptied[fate == MISSED]) | deaths_are_marked
        for is_shown in (True, False):
            if (these := (emptied >= 0) & (shown == is_shown)).any():
                names = _plots_and_years(column, years, rows[these])
                counts = int(these.sum()), int(np.sum((fate == DIED) & ~unvisited))
                passed_over = deaths.were_not_visited(source, names, *counts, is_shown, options)
                (unvisited if passed_over else died_out)[these] = True
    return unvisited, died_out


def _plots_and_years(plots: deaths.Plots, years: np.ndarray, rows: np.ndarray) -> str:
    """Such as "'west' after 2032", for the plots of these sightings."""
    pairs = sorted({*zip(plots.words.codes[rows].tolist(), years[rows].tolist(), strict=True)})
    names = [f"{quoted(plots.words.names[k])} after {year:g}" for k, year in pairs[:6]]
    more = f" and {len(pairs) - 6:,} more" if pairs[6:] else ""
    return f"{', '.join(names)}{more}, under {quoted(plots.heading)}"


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
