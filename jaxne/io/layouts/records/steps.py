"""What every kind of record comes to: individuals followed for one step."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxne.io.layouts.parts.keys import refuse_near_twins
from jaxne.io.layouts.parts.table import Table
from jaxne.io.layouts.records.stages import Words
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, in_full, quoted

#: The usual headings of offspring, in order of preference.
OFFSPRING = ("offspring", "recruits", "births", "fecundity")
#: What to say of the columns that records leave unused.
ADVICE = "If one tells populations apart, give --population-column: without it, they are pooled."
_ID = re.compile(
    r"id|(tag|plant|ind|indiv|individual|animal|tree|ring|band)(_?(id|no|num|number))?"
)


class Steps(NamedTuple):
    """Each array has an entry for each individual and step, or for each tally of them."""

    stages: list[str]
    stage: np.ndarray
    #: A stage, or `DIED`, `UNKNOWN` or `MISSED`.
    fate: np.ndarray
    #: For each heading, the offspring of an individual.
    offspring: Mapping[str, np.ndarray]
    individuals: np.ndarray
    #: By heading, what tells the populations apart, and the years.
    places: Mapping[str, Words]
    years: Mapping[str, Words]
    pools_years: bool

    @property
    def member_keys(self) -> dict[str, Words]:
        """What tells the life histories apart."""
        return {**self.places, **({} if self.pools_years else self.years)}


def words_in(table: Table, key: str) -> Words:
    """The words of a column."""
    return Words.of(table.cells(key), lambda row: table.place(row, key))


def place_keys(table: Table, options: Options) -> list[str]:
    """The columns that tell populations apart."""
    usual = [key for key in ("population", "site") if key in table]
    return table.population_keys if options.population_column else usual


def year_keys(table: Table, options: Options) -> list[str]:
    """The columns each of whose values gets a matrix, within a population."""
    places = place_keys(table, options)
    return [key for key in table.keys_named(options.year_column) if key not in places]


def is_id(key: str) -> bool:
    """Whether a column's key is usually of the individuals' tags."""
    return bool(_ID.fullmatch(key))


def leave_out_tags(table: Table, options: Options) -> None:
    """Those that no fate is traced by. Tags that repeat may be of plots, so get the usual note."""
    named = table.keys_named(options.id_column)
    for key in table.unread:
        if key in named or (is_id(key) and len({*table.peek(key)}) == len(table)):
            table.leave_out(key, "it only names the individuals")


def keys_at(table: Table, keys: list[str], rows: np.ndarray) -> dict[str, Words]:
    """By heading, the words of these rows in columns that tell life histories apart."""
    found = {}
    for key in keys:
        words = words_in(table, key)
        refuse_near_twins(words.names, lambda k: words.first_place(words.names[k]))  # noqa: B023
        found[table.heading(key)] = words.at(rows)
        if "" in words.names and 0 < np.mean(words.codes[rows] == words.names.index("")) < 1:
            caution(
                f"{words.first_place('')} is empty. The rows with no {quoted(table.heading(key))} "
                "make a life history of their own: give it on every row."
            )
    return found


def offspring_keys(table: Table, options: Options) -> list[str]:
    """The columns of offspring, as named or under a usual heading."""
    keys = table.keys_named(options.offspring_column) or [x for x in OFFSPRING if x in table][:1]
    if not keys:
        raise no_offspring(table)
    return keys


def no_offspring(table: Table, advice: str = "") -> ReadError:
    """The error for records in which no column is known to be of offspring."""
    return ReadError(
        f"{table.grid.source} holds individual records: name the column of offspring with "
        f"--offspring-column.{advice} It has {in_full(map(table.heading, table.keys))}"
    )


def offspring_in(table: Table, key: str, used: np.ndarray | bool = True) -> np.ndarray:
    """A column of offspring, checked in the rows that are `used`. An empty cell is 0."""
    born = table.numbers(key, empty=0)
    for row in np.flatnonzero(((born < 0) | np.isinf(born)) & used).tolist():
        raise ReadError(
            f"{table.place(row, key)}: a number of offspring cannot be negative or infinite"
        )
    return born


def numbered(columns: list[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """A number for each combination of `count` rows' codes, and the first row that has each."""
    codes = np.zeros(count, int)
    for column in columns:
        codes = np.unique(codes * (column.max(initial=0) + 1) + column, return_inverse=True)[1]
    return codes, np.unique(codes, return_index=True)[1]
