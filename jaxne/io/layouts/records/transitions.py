"""The transitions that every kind of record gives: individuals followed for one time step."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.formats.grid import Table, names_in
from jaxne.io.layouts.assembly import refuse_misspelt, refuse_similar_names
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, check_limit, in_full, listed, quoted

#: The fates that are no stage. One that is `MISSED` was not found, but was seen alive later.
DIED, UNKNOWN, MISSED = -1, -2, -3
NOTHING = cells.MISSING | {""}
_DEAD = ("dead", "died", "death", "d")
#: The usual headings of offspring, in order of preference.
OFFSPRING = ("offspring", "recruits", "births", "fecundity")
#: What to say of the columns that records leave unused.
ADVICE = "If one tells populations apart, give --population-column: without it, they are pooled."
#: The usual headings of the individuals' tags.
TAG = re.compile(
    r"id|(tag|plant|ind|indiv|individual|animal|tree|ring|band)(_?(id|no|num|number))?"
)
_TALLY = re.compile(
    r"n|num|number|counts?|freq|frequency|tally|total|"
    r"((n|no|num|number)_?(of_)?)?(individuals|plants|animals|inds)|n_?(ind|indiv|obs)"
)


class Labels(NamedTuple):
    """A column as positions among its distinct names, which are in order of appearance."""

    codes: np.ndarray
    names: list[str]
    #: A cell that has each name.
    samples: list[cells.Cell]
    #: Where the cell at a position is in the file.
    place: Callable[[int], str]

    @classmethod
    def of(cls, column: Sequence[cells.Cell], place: Callable[[int], str]) -> "Labels":
        """The labels of these cells."""
        known: dict[str, int] = {}
        codes = np.array([known.setdefault(cells.label(cell), len(known)) for cell in column])
        samples = [column[k] for k in np.unique(codes, return_index=True)[1]]
        return cls(codes, [*known], samples, place)

    def at(self, positions: np.ndarray) -> "Labels":
        """The labels of some of the cells."""
        return self._replace(codes=self.codes[positions], place=lambda k: self.place(positions[k]))

    def first_place(self, name: str) -> str:
        """Where a name first stands."""
        return self.place(int(np.argmax(self.codes == self.names.index(name))))

    def among(self, words: Collection[str]) -> np.ndarray:
        """Whether each cell is one of these lower-case words."""
        return np.array([name.casefold() in words for name in self.names])[self.codes]

    def as_stages(self, stages: Sequence[str], dead: Collection[str]) -> np.ndarray:
        """Each cell's position among the stages, or `DIED`, or `UNKNOWN`."""
        places = {name: k for k, name in enumerate(stages)}
        meanings = [places.get(x, DIED if x.casefold() in dead else UNKNOWN) for x in self.names]
        return np.array(meanings)[self.codes]


def words_for_death(stage: Labels, options: Options) -> set[str]:
    """In lower case. Where D is among the stages, it may as well be dormant."""
    if options.dead:
        return {name.casefold() for name in names_in(options.dead)}
    return {*_DEAD} - ({"d"} & {*map(str.casefold, stage.names)})


def living_stages(stage: Labels, gone: Collection[str], fate: Labels | None = None) -> list[str]:
    """In order of appearance, or by number. Every living fate must be one of them."""
    stages = [x for x in stage.names if x.casefold() not in gone]
    if not stages:
        raise ReadError(f"{stage.place(0)}: no row has a living stage")
    check_limit(f"{stage.place(0)}: this column", len(stages), "stages")
    found = dict.fromkeys(stages, stage)
    if fate is not None:
        found |= {x: fate for x in fate.names if x.casefold() not in gone and x not in found}
    living = [*found]
    refuse_similar_names(living, lambda k: found[living[k]].first_place(living[k]))
    for name in living[len(stages) :]:
        raise no_start(found[name], name, stages)
    return sorted(stages, key=float) if all(map(str.isdecimal, stages)) else stages


def no_start(words: Labels, name: str, stages: Sequence[str]) -> ReadError:
    """The error for a stage that individuals enter, but from which none was followed."""
    if name.casefold() in ("alive", "live", "survived"):
        return ReadError(
            f"{words.first_place(name)}: no row starts in {quoted(name)}, and a fate must be the "
            "stage at the end of the step, or death. If each individual has a row for each year, "
            "remove this column, and the fates will follow from those rows"
        )
    return ReadError(
        f"{words.first_place(name)}: no row starts in {quoted(name)}. If it means death, give "
        f"--dead {quoted(name)}; if it is a stage, add the records of the individuals that start "
        f"in it. The stages are {listed(stages)}"
    )


class NewIndividuals(NamedTuple):
    """The individuals that a census history first shows a step after another census."""

    stage: np.ndarray
    #: The census before the one at which each appeared.
    census: np.ndarray
    #: Its row of the table, and the individuals that the row stands for.
    rows: np.ndarray
    individuals: np.ndarray


class Transitions(NamedTuple):
    """Each array has an entry for each individual and step, or for each tally of them."""

    stages: list[str]
    stage: np.ndarray
    #: A stage, or `DIED`, `UNKNOWN` or `MISSED`.
    fate: np.ndarray
    #: For each heading, the offspring of an individual.
    offspring: Mapping[str, np.ndarray]
    individuals: np.ndarray
    #: By heading, what tells the populations apart, and the years.
    places: Mapping[str, Labels]
    years: Mapping[str, Labels]
    pools_years: bool
    #: A number for the population and year. That of its next year is 1 more.
    census: np.ndarray
    #: Whether the individual's plot was searched at the end of the step.
    visited: np.ndarray
    new_individuals: NewIndividuals | None = None

    @property
    def key_codes(self) -> list[np.ndarray]:
        """The places and the years, as numbers."""
        return [words.codes for words in (*self.places.values(), *self.years.values())]

    def in_order(self, stages: list[str]) -> "Transitions":
        """The same steps, with their stages in another order."""
        places = np.array([stages.index(name) for name in self.stages])
        fate = np.where(self.fate >= 0, places[self.fate.clip(0)], self.fate)
        new = self.new_individuals and self.new_individuals._replace(
            stage=places[self.new_individuals.stage]
        )
        return self._replace(
            stages=stages, stage=places[self.stage], fate=fate, new_individuals=new
        )


def labels_in(table: Table, key: str, used: bool = True) -> Labels:
    """The labels in a column. One that is not yet `used` still gets a note if nothing reads it."""
    return Labels.of(table.cells(key) if used else table.peek(key), lambda k: table.place(k, key))


def place_keys(table: Table, options: Options) -> list[str]:
    """The columns that tell populations apart."""
    usual = [key for key in ("population", "site") if key in table]
    return table.population_keys if options.population_column else usual


def year_keys(table: Table, options: Options) -> list[str]:
    """The columns each of whose values gets a matrix, within a population."""
    places = place_keys(table, options)
    return [key for key in table.keys_named(options.year_column) if key not in places]


def leave_out_tags(table: Table, options: Options) -> None:
    """Leave out unused columns of tags. Tags that repeat may be of plots, so get the usual note."""
    named = table.keys_named(options.id_column)
    for key in table.unread:
        if key in named or (TAG.fullmatch(key) and len({*table.peek(key)}) == len(table)):
            table.leave_out(key, "it only names the individuals")


def keys_at(table: Table, keys: list[str], rows: np.ndarray) -> dict[str, Labels]:
    """By heading, the labels of these rows in columns that tell life histories apart."""
    found = {}
    for key in keys:
        refuse_misspelt(table, key)
        words = labels_in(table, key)
        found[table.heading(key)] = words.at(rows)
        if "" in words.names and 0 < np.mean(words.codes[rows] == words.names.index("")) < 1:
            caution(
                f"{words.first_place('')} is empty. The rows with no {quoted(table.heading(key))} "
                "make a life history of their own: give it on every row."
            )
    return found


def offspring_of(
    table: Table, options: Options, used: np.ndarray | bool = True
) -> dict[str, np.ndarray]:
    """By heading, the columns of offspring: as named, or under a usual heading."""
    keys = table.keys_named(options.offspring_column) or [x for x in OFFSPRING if x in table][:1]
    if not keys:
        raise no_offspring(table)
    return {table.heading(key): offspring_in(table, key, options, used) for key in keys}


def no_offspring(table: Table, advice: str = "") -> ReadError:
    """The error for records in which no column is known to be of offspring."""
    return ReadError(
        f"{table.source} holds individual records: name the column of offspring with "
        f"--offspring-column.{advice} It has {in_full(map(table.heading, table.keys))}"
    )


def offspring_in(
    table: Table, key: str, options: Options, used: np.ndarray | bool = True
) -> np.ndarray:
    """A column of offspring, checked in the rows that are `used`. An empty cell is 0."""
    born = table.numbers(key, empty=0)
    for row in np.flatnonzero(((born < 0) | np.isinf(born)) & used).tolist():
        raise ReadError(
            f"{table.place(row, key)}: a number of offspring cannot be negative or infinite"
        )
    return np.where(np.isnan(born), 0, born) if options.missing_offspring == "zero" else born


def numbered(columns: list[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """A number for each combination of `count` rows' codes, and the first row that has each."""
    codes = np.zeros(count, int)
    for column in columns:
        codes = np.unique(codes * (column.max(initial=0) + 1) + column, return_inverse=True)[1]
    return codes, np.unique(codes, return_index=True)[1]


def tallied(table: Table, steps: Transitions, rows: np.ndarray, options: Options) -> Transitions:
    """The steps with their numbers of individuals, if a column of these `rows` gives them."""
    key = _tally_key(table, steps, rows, options)
    if key is None:
        if options.births_are == "total":
            raise ReadError(
                f"{table.source} has a row for each individual: drop --births-are total, or name "
                "the numbers on each row with --tally-column"
            )
        return steps
    counts = table.numbers(key, empty=0, counts=True)
    individuals = counts[rows]
    for k in np.flatnonzero(~((individuals >= 0) & (individuals < np.inf))):
        raise ReadError(
            f"{table.place(rows[k], key)}: a number of individuals cannot be missing or negative"
        )
    if not individuals.any():
        raise ReadError(f"{table.place(rows[0], key)}: this column counts no individual")
    if (new := steps.new_individuals) is not None:
        new = new._replace(individuals=np.nan_to_num(counts[new.rows]).clip(0))
    steps = steps._replace(individuals=individuals, new_individuals=new)
    if options.births_are == "total":
        each = np.where(individuals > 0, individuals, 1)
        return steps._replace(offspring={name: x / each for name, x in steps.offspring.items()})
    if options.births_are is None:
        for heading, born in steps.offspring.items():
            _check_per_parent(steps, heading, born)
    return steps


def _tally_key(table: Table, steps: Transitions, rows: np.ndarray, options: Options) -> str | None:
    """A heading such as n may as well number the rows, or count each plant's leaves."""
    if options.tally_column:
        declined = options.tally_column == "none"
        return None if declined else table.keys_named([options.tally_column])[0]
    keys = [key for key in table.unread if _TALLY.fullmatch(key)]
    columns = {key: table.metadata(table.peek(key), counts=True)[rows] for key in keys}
    columns = {key: x for key, x in columns.items() if x.dtype != object and np.any(x != 1)}
    if not columns:
        return None
    born = [np.unique(x, return_inverse=True)[1] for x in steps.offspring.values()]
    repeated, tagged = _repeats(steps, born), any(map(TAG.fullmatch, table.keys))
    serial = {key for key, x in columns.items() if np.all(np.diff(np.sort(x)) == 1)}
    if repeated:
        columns = {key: x for key, x in columns.items() if key not in serial}
    if not columns or (repeated and tagged):
        for key in columns:
            table.leave_out(key, "if it counts the individuals on each row, give --tally-column")
        return None
    key, *others = columns
    if repeated or others or key in serial or tagged:
        raise ReadError(
            f"{listed(map(table.heading, columns))} may count the individuals on each row. Name "
            "the column that does with --tally-column, or give --tally-column none if each row is "
            "one individual"
        )
    caution(
        f"{quoted(table.heading(key))} is read as the number of individuals on each row, since no "
        "two rows are alike. If each row is one individual, give --tally-column none."
    )
    return key


def _repeats(steps: Transitions, more: list[np.ndarray]) -> bool:
    """Whether two rows have the same place, year, stage and fate, and agree in `more` too."""
    codes = [*steps.key_codes, steps.stage, steps.fate - steps.fate.min(), *more]
    return len(numbered(codes, len(steps.stage))[1]) < len(steps.stage)


def _check_per_parent(steps: Transitions, heading: str, born: np.ndarray) -> None:
    """Ask, unless the values show that offspring are per individual and not each row's total."""
    some = (born > 0) & (steps.individuals > 0)
    if np.all(steps.individuals[some] == 1):
        return
    stage = numbered([steps.stage, *steps.key_codes], len(born))[0][some]

    def spread(values: np.ndarray) -> float:
        """Among the rows of one stage, which should have much the same offspring a head."""
        logs = np.log(values[some])
        means = np.bincount(stage, logs) / np.bincount(stage).clip(1)
        return float(np.sum((logs - means[stage]) ** 2)) + 1e-12

    as_given, divided = spread(born), spread(born / np.where(some, steps.individuals, 1))
    are_means = np.any(born[some] % 1) and as_given < 4 * divided
    if not (4 * as_given < divided or are_means or _repeats(steps, [])):
        raise ReadError(
            f"{quoted(heading)} could be the offspring of each individual on a row, or of them "
            "all. Give --births-are per-parent or --births-are total"
        )
    caution(
        f"{quoted(heading)} are read as the offspring of each individual on a row. If they are the "
        "row's total, give --births-are total."
    )
