"""Which of a life table's columns hold what: as the user names them, or by their headings."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid, Table, filled, find_header, keys_in
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, in_full, listed

_KINDS = {
    "survival": "sx|px|gx|surv|survival(?:rate|probability)?",
    "mortality": "qx|mortality(?:rate)?",
    "from-birth": "lx|survivorship",
    "alive": "nx|ax|alive|(?:numbers?|no)(?:alive|surviving)|survivors",
    "births": "bx|mx|fx|births?(?:rate)?|fecundity|fertility",
    "factor": "phix?|φ|poisson(?:factor)?",
}
_SEXES = {"female": "females?|fem|f|♀", "male": "males?|m|♂"}
_SEX = "|".join(_SEXES.values())
_HEADING = re.compile(f"({_SEX})??({'|'.join(_KINDS.values())})({_SEX})?")
#: Words for something worked out from a column, as in "log lx", and not for the column itself.
_DERIVED = re.compile(
    r"log\w*|ln|logit|sqrt|se|sd|sem|stdev|std|error|var|variance|cv|ci|lower|upper|cum|"
    r"cumulative|sum|delta|change"
)
#: The ways to give survival, the most direct first. "survival" is one whose way is not yet known.
SURVIVAL = ("survival", "to-next", "into-age", "mortality", "alive", "from-birth")


class Column(NamedTuple):
    """A column of a life table. Its `sex` is empty if the heading names none."""

    key: str
    heading: str
    kind: str
    sex: str
    values: np.ndarray

    @property
    def counts(self) -> bool:
        """Whether the values are too large to be probabilities."""
        return bool(np.nanmax(self.values, initial=0) > 1.5)

    def has_symbol(self, letters: str) -> bool:
        """Whether the heading has one of these letters, in this case, before an x."""
        return bool(re.search(rf"(?<![a-zA-Z])[{letters}][\s(_]*x", self.heading))


class AgeRows(NamedTuple):
    """The rows of one life table, or of one of its sexes, from the youngest age."""

    rows: list[int]
    ages: np.ndarray


def is_age(key: str) -> bool:
    """Whether a column's key is of ages."""
    return bool(
        re.fullmatch(
            r"x|x_age\w*|age(_(x|class|group|interval|in_\w+|years?|yrs?|y|months?|days?))*|ageclass",
            key,
        )
    )


def sex_of(text: str) -> str:
    """The sex that a word or symbol names: "female", "male", or "" for neither."""
    return next((sex for sex, words in _SEXES.items() if re.fullmatch(words, text.lower())), "")


def meaning(key: str) -> tuple[str, str] | None:
    """A column's kind and its sex, if it has one. A symbol after its description decides."""
    words = key.split("_")
    for start in range(len(words)):
        match = _HEADING.fullmatch("".join(words[start:]))
        described = all(
            re.fullmatch(r"[a-z]{2,}", word) and word[1:] != "x" and not _DERIVED.fullmatch(word)
            for word in words[:start]
        )
        if match and (not start or (described and match[2][1:] == "x")):
            kind = next(kind for kind, names in _KINDS.items() if re.fullmatch(names, match[2]))
            if kind == "births" and {"death", "mortality"} & {*words}:
                return None
            return kind, max(map(sex_of, [match[1] or "", match[3] or "", *words[:start]]))
    return None


def located(grid: Grid, options: Options) -> tuple[Grid, int] | None:
    """The row of a life table's header, in a grid in which two rows of headings are made one."""
    named = keys_in(options.survival_column) | keys_in(options.births_column)
    age = keys_in(options.age_column)

    def is_header(keys: set[str]) -> bool:
        aged = age & keys if age else any(map(is_age, keys))
        return bool(aged and (named & keys or any(map(meaning, keys))))

    alone = find_header(grid, is_header)
    for top in range(min(len(grid.rows), 100)) if alone is None else (alone, alone - 1):
        if top < 0 or not (_is_words(grid, top) and _is_words(grid, top + 1)):
            continue
        lower = [cell for cell in grid.rows[top + 1] if cell != ""]
        # What stands above a whole header is a title, unless the sexes' columns need it.
        if top + 1 == alone and len({*lower}) == len(lower):
            continue
        row = _joined(grid, top, named | age)
        if is_header({*map(cells.key, row)}):
            rows = [*grid.rows[: top + 1], row, *grid.rows[top + 2 :]]
            return dataclasses.replace(grid, rows=rows), top + 1
    return None if alone is None else (grid, alone)


def _is_words(grid: Grid, at: int) -> bool:
    row = grid.rows[at] if at < len(grid.rows) else ()
    return filled(row) > 1 and not any(map(cells.is_number, row))


def _joined(grid: Grid, top: int, named: set[str]) -> list[str]:
    """A heading for each column of two rows. A sex in the upper row spans those to its right."""
    headings, upper = [], ""
    for column in range(max(map(len, grid.rows[top : top + 2]))):
        lower = str(grid.cell(top + 1, column))
        upper = str(grid.cell(top, column)) or (upper if sex_of(upper) and lower else "")
        words = cells.key(upper).split("_")
        qualified = sex_of(words[0]) or any(map(_DERIVED.fullmatch, words))
        own = [x for x in (lower, upper) if cells.key(x) in named]
        known = [x for x in (lower, upper) if is_age(cells.key(x)) or meaning(cells.key(x))]
        # The shorter of two is the symbol, which says more than its description.
        choices = own or ([] if qualified else sorted(known, key=len))
        headings.append(choices[0] if choices else f"{upper} {lower}".strip())
    return headings


def kinds_of(table: Table, options: Options) -> dict[str, tuple[str, str]]:
    """The kind and sex of each column that has one. Those named replace all others of their use."""
    found = {key: x for key in table.keys if (x := meaning(cells.key(table.heading(key))))}
    for option, kinds in (
        (options.survival_column, SURVIVAL),
        (options.births_column, ("births",)),
    ):
        if keys := table.keys_named(option):
            own = {key: found.get(key, ("", "")) for key in keys}
            found = {key: x for key, x in found.items() if x[0] not in kinds}
            for key, (kind, sex) in own.items():
                sex = sex or max(map(sex_of, cells.key(table.heading(key)).split("_")))
                found[key] = kind if kind in kinds else kinds[0], sex
    return found


def read_columns(table: Table, kinds: dict[str, tuple[str, str]]) -> list[Column]:
    """The columns that hold any number, in an order that does not depend on the file's."""
    columns = []
    for key, (kind, sex) in kinds.items():
        heading = unicodedata.normalize("NFKC", table.heading(key))
        counts = kind == "alive" or bool(re.search(r"S\s*\(", heading))
        if not any(cell != "" and cell == cell for cell in table.peek(key)):
            table.leave_out(key, "it is empty")
            continue
        values = table.numbers(key, 0 if kind == "births" else np.nan, counts=counts)
        columns.append(Column(key, heading, kind, sex, values))
    return sorted(columns, key=lambda column: column.heading)


def of_sex(columns: Sequence[Column], sex: str, what: str) -> list[Column]:
    """The sex's own columns, or else those of no sex, or else those of the other."""
    for whose in (sex, "", "female", "male"):
        if found := [column for column in columns if column.sex == whose]:
            if whose not in (sex, ""):
                caution(f"the table has no {what} of {sex}s, so those of the other sex are used.")
            return found
    return []


def lacking(table: Table, what: str, flag: str) -> ReadError:
    """The error for a life table without a column that it needs."""
    return ReadError(
        f"{table.source} is a life table with no column of {what}. If it has one, name it with "
        f"{flag}: it has {in_full(map(table.heading, table.keys))}"
    )


def agreed(columns: Sequence[Column], rows: list[int], what: str) -> np.ndarray:
    """The values of columns that all hold the same thing."""
    first, *others = columns
    for other in others:
        if not np.allclose(other.values[rows], first.values[rows], equal_nan=True):
            raise ReadError(
                f"the columns {listed([first.heading, other.heading])} could each be the {what}"
            )
    return first.values[rows]
