"""The words in a column of stages or fates: living stages, death, and nothing known."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxne.io import limits
from jaxne.io.formats import cells
from jaxne.io.layouts.parts.keys import refuse_near_twins
from jaxne.io.layouts.parts.table import names_in
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, listed, quoted

#: The fates that are no stage. One that is `MISSED` was not found, but was seen alive later.
DIED, UNKNOWN, MISSED = -1, -2, -3
NOTHING = cells.MISSING | {""}
_DEAD = ("dead", "died", "death", "d")


class Words(NamedTuple):
    """A column as positions among its distinct names, which are in order of appearance."""

    codes: np.ndarray
    names: list[str]
    #: A cell that has each name.
    samples: list[cells.Cell]
    #: Where the cell at a position is in the file.
    place: Callable[[int], str]

    @classmethod
    def of(cls, column: Sequence[cells.Cell], place: Callable[[int], str]) -> "Words":
        """The words of these cells."""
        known: dict[str, int] = {}
        codes = np.array([known.setdefault(cells.label(cell), len(known)) for cell in column])
        samples = [column[k] for k in np.unique(codes, return_index=True)[1]]
        return cls(codes, [*known], samples, place)

    def at(self, positions: np.ndarray) -> "Words":
        """The words of some of the cells."""
        return self._replace(codes=self.codes[positions], place=lambda k: self.place(positions[k]))

    def first_place(self, name: str) -> str:
        """Where a name first stands."""
        return self.place(int(np.argmax(self.codes == self.names.index(name))))

    def as_stages(self, stages: Sequence[str], dead: Collection[str]) -> np.ndarray:
        """Each cell's position among the stages, or `DIED`, or `UNKNOWN`."""
        places = {name: k for k, name in enumerate(stages)}
        meanings = [places.get(x, DIED if x.casefold() in dead else UNKNOWN) for x in self.names]
        return np.array(meanings)[self.codes]


def words_for_death(stage: Words, options: Options) -> set[str]:
    """In lower case. Where D is among the stages, it may as well be dormant."""
    if options.dead:
        return {name.casefold() for name in names_in(options.dead)}
    return {*_DEAD} - ({"d"} & {*map(str.casefold, stage.names)})


def living_stages(stage: Words, gone: Collection[str], fate: Words | None = None) -> list[str]:
    """In order of appearance, or by number. Every living fate must be one of them."""
    stages = [x for x in stage.names if x.casefold() not in gone]
    if not stages:
        raise ReadError(f"{stage.place(0)}: no row has a living stage")
    limits.check_stages(f"{stage.place(0)}: this column", len(stages))
    found = dict.fromkeys(stages, stage)
    if fate is not None:
        found |= {x: fate for x in fate.names if x.casefold() not in gone and x not in found}
    living = [*found]
    refuse_near_twins(living, lambda k: found[living[k]].first_place(living[k]))
    for name in living[len(stages) :]:
        raise no_start(found[name], name, stages)
    return sorted(stages, key=float) if are_numbered(stages) else stages


def are_numbered(stages: Iterable[str]) -> bool:
    """Whether the stages have an order of their own."""
    return all(map(str.isdecimal, stages))


def no_start(words: Words, name: str, stages: Sequence[str]) -> ReadError:
    """The error for a stage that individuals enter, but from which none was followed."""
    if name.casefold() in ("alive", "live", "survived"):
        return ReadError(
            f"{words.first_place(name)}: no row starts in {quoted(name)}, and a fate must be the "
            "stage at the end of the step, or death. If each individual has a row for each year, "
            "remove this column, and the fates will follow from those rows"
        )
    return ReadError(
        f"{words.first_place(name)}: no row starts in {quoted(name)}. If it means death, give "
        f"--dead {quoted(name)}; if it is a stage, its own fates are needed. The stages are "
        f"{listed(stages)}"
    )
