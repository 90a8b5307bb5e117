"""AgeNe's input: a title; ages, recruits and sex ratio; then a row for each age. It may repeat."""

import functools

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid, filled
from jaxne.io.layouts.assembly import Member, Reader, collect_members
from jaxne.io.layouts.life_tables.by_age import Sex, member_by_age
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, quoted

_ROW = "the age, then survival, births and Poisson factor for females and then for males"
#: The variance among fewer individuals than this is often too low to be true: among one, it is 0.
_FEW = 10


def claim(grid: Grid, options: Options) -> Reader | None:
    """Three numbers near the top, and then seven that begin with age 1."""
    top = [_words(grid, at) for at in range(min(len(grid.rows), 10)) if filled(grid.rows[at])]
    for sizes, first in zip(top[:3], top[1:], strict=False):
        if (
            _are_numbers(sizes, 3)
            and _are_numbers(first, 7)
            and cells.label(first[0]) in ("1", "1.0")
        ):
            return functools.partial(_read, grid, options)
    return None


def _words(grid: Grid, at: int) -> list[cells.Cell]:
    """Tabs and spaces both separate."""
    return [
        word
        for cell in grid.rows[at]
        for word in (cell.split() if isinstance(cell, str) else [cell])
    ]


def _are_numbers(words: list[cells.Cell], count: int) -> bool:
    return len(words) == count and all(map(cells.is_number, words))


def _read(grid: Grid, options: Options, name: str) -> Collection:
    options.refuse_matrix_options(f"{grid.source} is an AgeNe file, which")
    lines = [at for at, row in enumerate(grid.rows) if filled(row)]
    names: list[str] = []
    members, censuses, title, k = [], [], "", 0

    def numbers(k: int, count: int, what: str) -> np.ndarray:
        if k >= len(lines) or len(words := _words(grid, lines[k])) != count:
            where = (
                f"{grid.source}, {grid.line(lines[k])}"
                if k < len(lines)
                else f"{grid.source} is cut off: its next line"
            )
            raise ReadError(f"{where} must have {count} numbers: {what}")
        return grid.numbers(words, lambda column: grid.place(lines[k], column), counts=count == 3)

    while k < len(lines):
        words = _words(grid, lines[k])
        if _are_numbers(words, 7):
            raise ReadError(
                f"{grid.source}, {grid.line(lines[k])} is one age more than its table says it has"
            )
        if not _are_numbers(words, 3):
            title, k = " ".join(map(cells.label, words)), k + 1
            continue
        ages, recruits, sons = numbers(k, 3, "")
        if not (ages >= 1 and ages % 1 == 0 and recruits > 0 and 0 < sons < 1):
            raise ReadError(
                f"{grid.source}, {grid.line(lines[k])} must give the number of ages, the recruits, "
                "and a sex ratio between 0 and 1"
            )
        table = np.array([numbers(k + 1 + age, 7, _ROW) for age in range(int(ages))])
        for age in np.flatnonzero(table[:, 0] != np.arange(1, ages + 1)):
            raise ReadError(
                f"{grid.source}, {grid.line(lines[k + 1 + age])} must be of age {age + 1}"
            )
        names.append(title or f"{name} #{len(names) + 1}")
        member, per_recruit = _member(grid.source, names[-1], table, recruits, sons)
        members.append(member)
        censuses.append(recruits * per_recruit)
        title, k = "", k + 1 + int(ages)
    caution(
        f"{grid.source} is read as AgeNe reads it: births are scaled to give a constant population "
        "size, and the census follows from the recruits. The sex ratio is taken to be the share of "
        "males."
    )
    return collect_members(names, members, {}, np.array(censuses)).with_breeding()


def _member(
    source: str, name: str, table: np.ndarray, recruits: float, sons: float
) -> tuple[Member, float]:
    """The life history, and its individuals for each recruit."""
    if table[-1, [1, 4]].any():
        caution(
            f"{source}: in AgeNe no individual outlives the last age, so its survival is taken to "
            "be 0."
        )
        table[-1, [1, 4]] = 0
    female, male = Sex(*table[:, 1:4].T), Sex(*table[:, 4:7].T)
    alive = [
        np.cumprod(np.r_[share, sex.survival[:-1]])
        for share, sex in ((1 - sons, female), (sons, male))
    ]
    means = [x.births / (own @ x.births or 1) for x, own in zip((female, male), alive, strict=True)]
    factors = _possible(
        table[:, 3::3].T, np.array(means), recruits * np.array(alive), f"{source}, {quoted(name)}"
    )
    female = female._replace(births=means[0], factor=factors[0])
    member = member_by_age(female, male._replace(factor=factors[1]), sons)
    return member, float(np.sum(alive))


def _possible(factors: np.ndarray, means: np.ndarray, alive: np.ndarray, at: str) -> np.ndarray:
    """The Poisson factors by sex and age, raised where few individuals made them impossibly low.

    Whole numbers have a variance of at least `x (1 - x)`, x being the fractional part of the mean.
    """
    least = means % 1 * (1 - means % 1) / np.where(means > 0, means, 1)
    low = (factors >= 0) & (factors < least) & (alive > 0) & (alive < _FEW)
    if low.any():
        ages = (
            f"{sex} aged {', '.join(map(str, np.flatnonzero(own) + 1))}"
            for sex, own in zip(("females", "males"), low, strict=True)
            if own.any()
        )
        caution(
            f"the Poisson factors of {' and of '.join(ages)} are less than whole numbers of "
            "offspring allow, as can happen in age classes with few individuals. They are raised "
            "to the smallest possible value.",
            at,
        )
    return np.where(low, least, factors)
