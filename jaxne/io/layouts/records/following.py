"""The fates that follow from what was seen of each individual at each census.

Besides the stages, a column of status and a plot with no records are evidence of death.
"""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.layouts.records.transitions import (
    DIED,
    MISSED,
    NOTHING,
    UNKNOWN,
    Labels,
    NewIndividuals,
    Transitions,
    living_stages,
    no_start,
    numbered,
    words_for_death,
)
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, first_few, in_full, left_out, listed, quoted

_STATUS = re.compile(r"(\w+_)?(status|condition)(_\w+)?|(is_)?alive|dead")
#: Headings that ask a question, and the answers to it that mean death.
_ANSWERS = {
    r"alive|live|surv": {"0", "false", "f", "no", "n"},
    r"dead|died|death|mort": {"1", "true", "t", "yes", "y"},
}
#: The usual headings of the places that are searched at a census.
PLOT = re.compile(
    r"(\w+_)?(sub)?(plot|quad|quadrat|transect|patch|block|grid|site|location|locality|pop|"
    r"population)(_?(id|no|num|number|name|code))?"
)
#: A plot is not taken to have emptied by chance if that is less likely than this in the whole file.
_IMPROBABLE = 0.05
#: Doubtful deaths are asked about once they are this share of all deaths.
_MATERIAL_DEATHS = 0.1
#: What field sheets say of an individual that was looked for in vain.
_NOT_FOUND = {"missing", "missed", "not found", "notfound", "nf", "not seen", "unseen", "absent"}
_NOT_FOUND |= {"lost", "gone", "unknown", "-", "--", "–", "—", "."}


class Status(NamedTuple):
    """A column that marks deaths, and which of its cells do."""

    heading: str
    words: Labels
    says_dead: np.ndarray


def status_keys(keys: Iterable[str], stages: Labels, options: Options) -> list[str]:
    """The column that the user named for marks of death, or else those that may hold them."""
    if options.status_column:
        return [] if options.status_column == "none" else [cells.key(options.status_column)]
    if stages.among(words_for_death(stages, options) - NOTHING).any():
        # The stages mark deaths themselves, so a longer heading is likely to be of something else.
        return [key for key in keys if key in ("status", "alive", "dead")]
    return [*filter(_STATUS.fullmatch, keys)]


def status_among(columns: Mapping[str, Labels], stages: Labels, options: Options) -> Status | None:
    """The one of these columns, by heading, that marks deaths. Several may if they agree."""
    found = []
    for heading, words in columns.items():
        key = cells.key(heading)
        dead = (words_for_death(stages, options) | {"dead"}) - NOTHING
        if not (options.dead or options.status_column or key == "status"):
            dead -= {"d"}  # in a column such as reproductive_status, it may mean dormant
        dead |= next((x for question, x in _ANSWERS.items() if re.search(question, key)), set())
        if (says_dead := words.among(dead)).any():
            found.append(Status(heading, words, says_dead))
        elif options.status_column:
            raise ReadError(
                f"{words.place(0)}: this column marks no death. Give its word for death with "
                f"--dead: it has {listed(words.names)}"
            )
    if any((x.says_dead != found[0].says_dead).any() for x in found):
        raise ReadError(
            f"{found[0].words.place(0)}: {listed(x.heading for x in found)} each mark deaths, and "
            "disagree. Choose one with --status-column, or give --status-column none"
        )
    return found[0] if found else None


def _marked_deaths(
    status: Status | None, living: np.ndarray, individual: np.ndarray, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """The sightings at which an individual was found dead, and those that it did not outlive."""
    no_rows = np.zeros(len(living), bool)
    if status is None:
        return no_rows, no_rows
    beside_stage = status.says_dead & living
    if options.died == "after":
        return status.says_dead & ~living, beside_stage
    if options.died == "before" or not beside_stage.any():
        return status.says_dead, no_rows
    who = np.unique(individual[beside_stage])
    if len(who) < beside_stage.sum() == np.count_nonzero(living & np.isin(individual, who)):
        return no_rows, no_rows  # each individual's final status, repeated on all its rows
    raise ReadError(
        f"{status.words.place(int(beside_stage.argmax()))} shows a death beside a living stage. "
        "Give --died before if the individual was found dead at that census, or --died after if it "
        "was alive then and dead by the next. If the column says neither, give --status-column none"
    )


class _Plots(NamedTuple):
    """One column's plots, with the census and the stage of each sighting."""

    heading: str
    words: Labels
    census: np.ndarray
    #: A stage, or a negative number. Only the sightings that are `recorded` say anything.
    state: np.ndarray
    recorded: np.ndarray

    def visits(self, shift: int = 0) -> np.ndarray:
        """A number for each sighting's plot at its census, or at one that is `shift` later."""
        return self.words.codes * (self.census.max() + 3) + self.census + 1 + shift

    def has_record(self, shift: int) -> np.ndarray:
        """Whether each sighting's plot has any record `shift` censuses later."""
        return np.isin(self.visits(shift), self.visits()[self.recorded])

    def emptied(self, rows: np.ndarray, absent: np.ndarray) -> np.ndarray:
        """For the steps from these sightings, a number for each plot that next has no record.

        It is -1 for other steps, and for plots so small that all in them could well be `absent`.
        """
        visit, stage = numbered([self.visits()[rows]], len(rows))[0], self.state[rows]
        share_absent = (np.bincount(stage, absent) + 1) / (np.bincount(stage) + 2)
        probability = np.exp(np.bincount(visit, np.log(share_absent[stage])))
        empty = np.bincount(visit, self.has_record(1)[rows] | ~absent) == 0
        improbable = probability * len(probability) < _IMPROBABLE
        return np.where((empty & improbable)[visit], visit, -1)

    def newly_searched(self) -> np.ndarray:
        """The sightings in a plot that had no record a census before, and now has several stages.

        Bare ground that is colonised has recruits alone.
        """
        visit, living = self.visits(), self.state >= 0
        kinds = numbered([visit[living], self.state[living]], living.sum())[1]
        visits, stages = np.unique(visit[living][kinds], return_counts=True)
        return ~self.has_record(-1) & np.isin(visit, visits[stages > 1])


def _were_not_visited(
    emptied: str, count: int, deaths: int, is_shown: bool, options: Options
) -> bool:
    """Whether the `emptied` plots, with `count` individuals, were not visited, rather than dead.

    That `is_shown` where deaths are marked, or where some of the individuals were seen again.
    """
    what = f"nothing is recorded at the next census for {emptied}, with {count:,} individuals"
    if options.empty_plots == "unvisited" or (is_shown and not options.empty_plots):
        left_out(
            f"{what}. Their fates are unknown, and are left out of survival. If they all died, "
            "give --empty-plots died."
        )
        return True
    if not options.empty_plots and count > _MATERIAL_DEATHS * deaths:
        raise ReadError(
            f"{what}, which would be {count / deaths:.0%} of all deaths. Give --empty-plots "
            "unvisited if those plots were not visited, or --empty-plots died if they all died"
        )
    if not options.empty_plots:
        caution(
            f"{what}. They are taken to have died. If those plots were not visited, give "
            "--empty-plots unvisited."
        )
    return False


class Sightings(NamedTuple):
    """Each array has an entry for each individual and year. The rest is as in `Transitions`."""

    individual: np.ndarray
    year: np.ndarray
    state: Labels
    offspring: Mapping[str, np.ndarray]
    places: Mapping[str, Labels]
    years: Mapping[str, Labels]
    pools_years: bool
    #: The row of the table that each is on.
    rows: np.ndarray
    status: Status | None
    #: By heading, the parts of a population that a census may have passed over.
    plots: Mapping[str, Labels]


def followed(seen: Sightings, options: Options) -> tuple[Transitions, np.ndarray]:
    """A step from each living sighting that a census followed, and the table's row for each."""
    dead = words_for_death(seen.state, options)
    stages = living_stages(seen.state, dead | NOTHING | _NOT_FOUND)
    state = seen.state.as_stages(stages, dead - NOTHING)
    only_status_marks = not np.any(state == DIED)
    found_dead, dying = _marked_deaths(seen.status, state >= 0, seen.individual, options)
    state[found_dead] = DIED
    recorded = state != UNKNOWN
    census, has_next = _censuses(seen, recorded)
    alive = np.flatnonzero(state >= 0)
    alive = alive[np.lexsort((census[alive], seen.individual[alive]))]
    who, when = seen.individual[alive], census[alive]
    starts = has_next[when]
    if not starts.any():
        raise ReadError(
            "no individual was alive at a census that was followed by another, so no fate is known"
        )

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

    plots = [_Plots(*column, census, state, recorded) for column in seen.plots.items()]
    occasion = seen.individual * (len(has_next) + 1) + census
    absent = ~np.isin(occasion[rows] + 1, occasion[recorded]) & ~dying[rows]
    unvisited, all_died = _in_empty_plots(
        seen.year, plots, rows, absent, fate, not absence_is_death, options
    )
    fate[all_died & vanished], fate[unvisited] = DIED, UNKNOWN
    visited = ~unvisited
    if seen.status and only_status_marks and not options.status_column:
        # A column that the user did not name may mark only the deaths that left a body.
        lost, deaths = np.sum(vanished & visited & (fate == UNKNOWN)), np.sum(fate == DIED)
        if lost > max(2, _MATERIAL_DEATHS * deaths):
            heading = quoted(seen.status.heading)
            raise ReadError(
                f"{heading} marks {deaths:,} deaths, but {lost:,} other individuals were never "
                f"seen again. If their fates are unknown, give --status-column {heading}; if they "
                "died too, give --dead dead,NA"
            )
    _note_absences(fate[visited], vanished[visited])

    # An individual is new where it is first seen in a place that was searched a step before.
    new = alive[np.r_[True, ~later[:-1]] & np.r_[False, has_next][when]]
    for column in plots:
        new = new[~column.newly_searched()[new]]
    steps = Transitions(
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
        NewIndividuals(state[new], census[new] - 1, seen.rows[new], np.ones(len(new))),
    )
    for heading, words in seen.places.items():
        if once := [words.names[k] for k in np.setdiff1d(words.codes, words.codes[rows])]:
            left_out(
                f"{in_full(once)}, under {quoted(heading)}, are left out, since no individual "
                "there was followed for a time step."
            )
    _check_stages(seen.state, steps, options)
    if lost := np.count_nonzero(np.delete(np.nansum([*seen.offspring.values()], 0), rows)):
        left_out(
            f"{lost:,} counts of offspring are left out, since they are at the last census, or on "
            "a row with no living stage. A year's offspring are those that the individual leaves "
            "at the next census."
        )
    return steps, seen.rows[rows]


def _in_empty_plots(
    years: np.ndarray,
    plots: list[_Plots],
    rows: np.ndarray,
    absent: np.ndarray,
    fate: np.ndarray,
    deaths_are_marked: bool,
    options: Options,
) -> tuple[np.ndarray, np.ndarray]:
    """Of the steps from these sightings, those in unvisited plots, and those in dead plots."""
    unvisited, all_died = np.zeros((2, len(rows)), bool)
    for column in plots:
        emptied = np.where(unvisited | all_died, -1, column.emptied(rows, absent))
        shown = np.isin(emptied, emptied[fate == MISSED]) | deaths_are_marked
        for is_shown in (True, False):
            if (these := (emptied >= 0) & (shown == is_shown)).any():
                visits = sorted({(column.words.codes[k], years[k]) for k in rows[these]})
                named = [f"{quoted(column.words.names[k])} after {year:g}" for k, year in visits]
                names = f"{first_few(named, 6)}, under {quoted(column.heading)}"
                counts = int(these.sum()), int(np.sum((fate == DIED) & ~unvisited))
                passed_over = _were_not_visited(names, *counts, is_shown, options)
                (unvisited if passed_over else all_died)[these] = True
    return unvisited, all_died


def _censuses(seen: Sightings, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sighting's census, and whether each census has another a step later.

    A population has a census in the years in which anything is `known` of it. Its censuses are
    numbered in a run, so that a year with no visit is not mistaken for deaths.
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
            f"the censuses are {step:g} apart, which is taken as one time step. If that is in "
            f"years, give --interval {step:g}."
        )
    if len(skipped := np.flatnonzero(same_place & (gaps != step))):
        spans = sorted({f"{years[first[k]]:g} to {years[first[k + 1]]:g}" for k in skipped})
        left_out(
            "the time from one census to the next is left out where it is not one step: "
            f"{', '.join(spans)}."
        )
    return census, np.r_[same_place & (gaps == step), False]


def _note_absences(fate: np.ndarray, vanished: np.ndarray) -> None:
    if missed := np.count_nonzero(fate == MISSED):
        caution(
            f"{missed:,} times, an individual was missed or given as dead, but was seen later. It "
            "counts as a survivor, and is divided among the next stages in the same proportions as "
            "the other survivors of its stage. If it was dormant, write that as its stage."
        )
    if unknown := np.count_nonzero(fate == UNKNOWN):
        left_out(
            f"{unknown:,} individuals were never seen again but are not given as dead, as others "
            "are, so their last step is left out of survival. If they died, add NA to --dead, as "
            "in --dead dead,NA."
        )
    elif vanished.any():
        caution(
            f"{np.count_nonzero(vanished):,} individuals were never seen again, and are taken to "
            "have died in the step after they were last seen."
        )


def _check_stages(state: Labels, steps: Transitions, options: Options) -> None:
    """A mark for the dead, such as X or 0, would otherwise be counted as a living stage."""
    n, stages = len(steps.stages), steps.stages
    for k in np.flatnonzero(np.bincount(steps.stage, minlength=n) == 0):
        raise no_start(state, stages[k], stages)
    leads_on = (steps.fate >= 0) & (steps.fate != steps.stage)
    leads_on |= np.nansum([*steps.offspring.values()], 0) > 0
    nonbreeding = np.bincount(steps.stage, leads_on, n) == 0
    for name in (
        x for k, x in enumerate(stages) if not options.dead and (nonbreeding[k] or x == "0")
    ):
        raise ReadError(
            f"{state.first_place(name)}: {quoted(name)} could be a stage, or a mark for those that "
            f"are dead or not found. If it is such a mark, give --dead {quoted(name)}; if it is a "
            "living stage, give --dead dead"
        )
