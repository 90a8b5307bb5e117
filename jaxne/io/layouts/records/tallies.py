"""Records in which a row stands for several individuals that fared alike."""

import re

import numpy as np

from jaxne.io.layouts.parts.table import Table
from jaxne.io.layouts.records.steps import Steps, is_id, numbered
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, listed, quoted

_TALLY = re.compile(
    r"n|num|number|counts?|freq|frequency|tally|total|"
    r"((n|no|num|number)_?(of_)?)?(individuals|plants|animals|inds)|n_?(ind|indiv|obs)"
)


def tallied(table: Table, steps: Steps, rows: np.ndarray, options: Options) -> Steps:
    """The steps with their numbers of individuals, if a column of these `rows` gives them."""
    key = _tally_key(table, steps, rows, options)
    if key is None:
        if options.births_are == "total":
            raise ReadError(
                f"{table.grid.source} has a row for each individual: drop --births-are total, or "
                "name the numbers on each row with --tally-column"
            )
        return steps
    individuals = table.numbers(key, empty=0, counts=True)[rows]
    for k in np.flatnonzero(~((individuals >= 0) & (individuals < np.inf))):
        raise ReadError(
            f"{table.place(rows[k], key)}: a number of individuals cannot be missing or negative"
        )
    if not individuals.any():
        raise ReadError(f"{table.place(rows[0], key)}: this column counts no individual")
    steps = steps._replace(individuals=individuals)
    if options.births_are == "total":
        each = np.where(individuals > 0, individuals, 1)
        return steps._replace(offspring={name: x / each for name, x in steps.offspring.items()})
    if options.births_are is None:
        for heading, born in steps.offspring.items():
            _check_per_parent(table.grid.source, steps, heading, born)
    return steps


def _tally_key(table: Table, steps: Steps, rows: np.ndarray, options: Options) -> str | None:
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
    repeated, tagged = _repeats(steps, born), any(map(is_id, table.keys))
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
            f"{table.grid.source}: {listed(map(table.heading, columns))} may count the individuals "
            "on each row. Name the column that does with --tally-column, or give --tally-column "
            "none if each row is one individual"
        )
    caution(
        f"{quoted(table.heading(key))} is read as the number of individuals on each row, since no "
        "two rows are alike. If each row is one individual, give --tally-column none.",
        table.grid.source,
    )
    return key


def _key_codes(steps: Steps) -> list[np.ndarray]:
    return [words.codes for words in (*steps.places.values(), *steps.years.values())]


def _repeats(steps: Steps, more: list[np.ndarray]) -> bool:
    """Whether two rows have the same place, year, stage and fate, and agree in `more` too."""
    codes = [*_key_codes(steps), steps.stage, steps.fate - steps.fate.min(), *more]
    return len(numbered(codes, len(steps.stage))[1]) < len(steps.stage)


def _check_per_parent(source: str, steps: Steps, heading: str, born: np.ndarray) -> None:
    """Ask, unless the values show that offspring are per individual and not each row's total."""
    some = (born > 0) & (steps.individuals > 0)
    if np.all(steps.individuals[some] == 1):
        return
    stage = numbered([steps.stage, *_key_codes(steps)], len(born))[0][some]

    def spread(values: np.ndarray) -> float:
        """Among the rows of one stage, which should have much the same offspring a head."""
        logs = np.log(values[some])
        means = np.bincount(stage, logs) / np.bincount(stage).clip(1)
        return float(np.sum((logs - means[stage]) ** 2)) + 1e-12

    as_given, divided = spread(born), spread(born / np.where(some, steps.individuals, 1))
    are_means = np.any(born[some] % 1) and as_given < 4 * divided
    if not (4 * as_given < divided or are_means or _repeats(steps, [])):
        raise ReadError(
            f"{source}: {quoted(heading)} could be the offspring of each individual on a row, or "
            "of them all. Give --births-are per-parent or --births-are total"
        )
    caution(
        f"{quoted(heading)} are read as the offspring of each individual on a row. If they are the "
        "row's total, give --births-are total.",
        source,
    )
