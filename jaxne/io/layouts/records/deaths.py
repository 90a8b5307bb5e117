"""Evidence of death from outside the column of stages: a column of status, and empty plots."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.layouts.records.steps import NOTHING, Words, numbered, words_for_death
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, left_out, listed, quoted

_STATUS = re.compile(r"(\w+_)?(status|condition)(_\w+)?|(is_)?alive|dead")
#: Headings that ask a question, and the answers to it that mean death.
_ANSWERS = {
    r"alive|live|surv": {"0", "false", "f", "no", "n"},
    r"dead|died|death|mort": {"1", "true", "t", "yes", "y"},
}
_PLOT = re.compile(
    r"(\w+_)?(sub)?(plot|quad|quadrat|transect|patch|block|grid|site|location|locality|pop|"
    r"population)(_?(id|no|num|number|name|code))?"
)
#: A plot is not taken to have emptied by chance if that is less likely than this in the whole file.
_IMPROBABLE = 0.05
#: Doubtful deaths are asked about once they are this share of all deaths.
_MATERIAL_DEATHS = 0.1


class Status(NamedTuple):
    """A column that marks deaths, and which of its cells do."""

    heading: str
    words: Words
    says_dead: np.ndarray


def status_keys(keys: Iterable[str], stages: Words, options: Options) -> list[str]:
    """The column that the user named for marks of death, or else those that may hold them."""
    if options.status_column:
        return [] if options.status_column == "none" else [cells.key(options.status_column)]
    if stages.among(words_for_death(stages, options) - NOTHING).any():
        # The stages mark deaths themselves, so a longer heading is likely to be of something else.
        return [key for key in keys if key in ("status", "alive", "dead")]
    return [*filter(_STATUS.fullmatch, keys)]


def status_among(columns: Mapping[str, Words], stages: Words, options: Options) -> Status | None:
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


def marked_deaths(
    status: Status | None, living: np.ndarray, individual: np.ndarray, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """The sightings at which an individual was found dead, and those that it did not outlive."""
    nobody = np.zeros(len(living), bool)
    if status is None:
        return nobody, nobody
    beside_stage = status.says_dead & living
    if options.died == "after":
        return status.says_dead & ~living, beside_stage
    if options.died == "before" or not beside_stage.any():
        return status.says_dead, nobody
    who = np.unique(individual[beside_stage])
    if len(who) < beside_stage.sum() == np.count_nonzero(living & np.isin(individual, who)):
        return nobody, nobody  # each individual's final status, repeated on all its rows
    raise ReadError(
        f"{status.words.place(int(beside_stage.argmax()))} shows a death beside a living stage. "
        "Give --died before if the individual was found dead at that census, or --died after if it "
        "was alive then and dead by the next. If the column says neither, give --status-column none"
    )


def is_plot(key: str) -> bool:
    """Whether a column's key is usually of the places that are searched at a census."""
    return bool(_PLOT.fullmatch(key))


class Plots(NamedTuple):
    """One column's plots, with the census and the stage of each sighting."""

    heading: str
    words: Words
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


def were_not_visited(
    source: str, emptied: str, count: int, deaths: int, is_shown: bool, options: Options
) -> bool:
    """Whether the `emptied` plots, with `count` individuals, were passed over and did not die out.

    That `is_shown` where deaths are marked, or where some of the individuals were seen again.
    """
    what = f"nothing is recorded at the next census for {emptied}, with {count:,} individuals"
    if options.empty_plots == "unvisited" or (is_shown and not options.empty_plots):
        left_out(
            f"{what}. Their fates are unknown, and are left out of survival. If they all died, "
            "give --empty-plots died.",
            source,
        )
        return True
    if not options.empty_plots and count > _MATERIAL_DEATHS * deaths:
        raise ReadError(
            f"{source}: {what}, which would be {count / deaths:.0%} of all deaths. Give "
            "--empty-plots unvisited if nobody went there, or --empty-plots died if they all died"
        )
    if not options.empty_plots:
        caution(
            f"{what}. They are taken to have died. If nobody went there, give --empty-plots "
            "unvisited.",
            source,
        )
    return False


def refuse_unmarked_losses(source: str, status: Status, lost: int, deaths: int) -> None:
    """A column that the user did not name may mark only the deaths that left a body."""
    if lost > max(2, _MATERIAL_DEATHS * deaths):
        raise ReadError(
            f"{source}: {quoted(status.heading)} marks {deaths:,} deaths, but {lost:,} other "
            "individuals were never seen again. If their fates are unknown, give --status-column "
            f"{quoted(status.heading)}; if they died too, give --dead dead,NA"
        )
