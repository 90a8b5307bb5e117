"""The table of what management can change: a row per rate, with its bounds and its cost."""

from typing import NamedTuple

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.formats.opening import open_grids, table_among
from jaxne.io.options import Options, PathLike
from jaxne.io.problems import ReadError, listed, quoted

RATES = ("survival", "fecundity")


class Bounds(NamedTuple):
    """For one life history. Each is `(2, n, n)`: survival, then fecundity."""

    lower: np.ndarray
    upper: np.ndarray
    costs: np.ndarray


def within(collection: Collection, share: float) -> list[Bounds]:
    """Bounds that let every rate move by `share` of itself, at a cost of 1 a unit."""
    bounds = []
    for which, at in map(collection.locate, range(len(collection))):
        group = collection.groups[which]
        rates = np.stack([group.survival[at], group.fecundity[at]])
        bounds.append(Bounds(rates * max(1 - share, 0), rates * (1 + share), np.ones_like(rates)))
    return bounds


def apply_bounds(
    bounds: list[Bounds], collection: Collection, path: PathLike, options: Options
) -> None:
    """Overwrite `bounds` with those in a file.

    Its columns are `from`, `to`, `rate`, `lower` and `upper`, and optionally `cost` and
    `population`. An empty cell leaves that value as it was, and an empty population means all.
    """
    table = table_among(open_grids(path, options), ("from", "to", "rate", "lower", "upper"))
    keys = {"lower": "lower", "upper": "upper", "costs": "cost"}
    numbers = {field: table.numbers(key) for field, key in keys.items() if key in table}
    blank = {field: [cell == "" for cell in table.cells(keys[field])] for field in numbers}
    populations = table.cells("population") if "population" in table else [""] * len(table)
    paths = zip(
        *map(table.names, ("rate", "to", "from")), map(cells.label, populations), strict=True
    )
    table.note_unused()
    seen: dict[tuple, int] = {}
    for row, (rate, to, origin, population) in enumerate(paths):
        if cells.key(rate) not in RATES:
            raise ReadError(
                f"{table.place(row, 'rate')}: {quoted(rate)} is not one of {listed(RATES)}"
            )
        members = np.flatnonzero((collection.names == population) | (population == ""))
        if not len(members):
            raise ReadError(f"{table.place(row, 'population')}: there is no {quoted(population)}")
        for field, values in numbers.items():
            if not blank[field][row] and not 0 <= values[row] < np.inf:
                raise ReadError(f"{table.place(row, keys[field])} must be finite and not negative")
        for member in members:
            which, at = collection.locate(member)
            stages = list(collection.groups[which].stages[at])
            for key, stage in (("from", origin), ("to", to)):
                if stage not in stages:
                    raise ReadError(
                        f"{table.place(row, key)}: {quoted(collection.names[member])} has no stage "
                        f"{quoted(stage)}; its stages are {listed(stages)}"
                    )
            place = RATES.index(cells.key(rate)), stages.index(to), stages.index(origin)
            if (first := seen.setdefault((member, place), row)) != row:
                raise ReadError(
                    f"{table.place(row, 'rate')} repeats the rate of {table.line(first)}"
                )
            for field, values in numbers.items():
                if not np.isnan(values[row]):
                    getattr(bounds[member], field)[place] = values[row]
            lower, upper = bounds[member].lower[place], bounds[member].upper[place]
            if lower > upper:
                raise ReadError(
                    f"{table.place(row, 'lower')}: the lower bound {lower:g} is above the upper "
                    f"bound {upper:g}"
                )
