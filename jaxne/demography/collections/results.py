"""Results for a collection, in input order."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.result import Frame, Printable, Result, row_notes


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class CollectionResult(Printable):
    """What a function returns for a `Collection`. It has the attributes of that function's result.

    An attribute with no stage axis is a NumPy array in input order. One with stage axes is a
    list of arrays, since stage counts differ. `result[3]` and `result["Miz"]` give the ordinary
    result for one member.
    """

    collection: Collection
    #: One batched result for each of `collection.groups`.
    parts: tuple[Result, ...]

    def __len__(self) -> int:
        return len(self.collection)

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, index: str | int | np.integer) -> Any:
        which, at = self.collection.locate(index)
        stages = tuple(self.collection.groups[which].stages[at])
        member = jax.tree.map(lambda x: x[at], self.parts[which])
        lives = {
            name: value.replace(stages=stages)
            for name, value in vars(member).items()
            if isinstance(value, LifeHistory)
        }
        return dataclasses.replace(member, stages=stages, **lives)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("collection", "parts"):
            raise AttributeError(name)
        values = [getattr(part, name) for part in self.parts]
        if callable(values[0]):
            return lambda *args, **kwargs: self._join([call(*args, **kwargs) for call in values])
        metadata = {field.name: field.metadata for field in dataclasses.fields(self.parts[0])}
        if name == "stages" or "stage_axes" in metadata.get(name, ()):
            return [getattr(member, name) for member in self]
        if isinstance(values[0], LifeHistory):
            lives = Collection.of([getattr(member, name) for member in self])
            return dataclasses.replace(self.collection, groups=lives.groups)
        return self._join(values)

    def _join(self, values: list[Any]) -> Any:
        if not isinstance(values[0], np.ndarray | jax.Array):
            if all(value == values[0] for value in values):
                return values[0]
            # Members that follow different models differ in their settings too.
            groups = self.collection.groups
            values = [np.full(len(g.rows), x, object) for g, x in zip(groups, values, strict=True)]
        if len({value.shape[1:] for value in values}) == 1:
            return self.collection.in_order([np.asarray(value) for value in values])
        places = map(self.collection.locate, range(len(self)))
        return [values[which][at] for which, at in places]

    def to_frame(self, metadata: bool = True) -> Frame:
        """The table of results, led by `population` and, by default, followed by the metadata."""
        frame, member = self._lines()
        frame.insert(0, "population", self.collection.names[member])
        return self.collection.with_metadata(frame, member) if metadata else frame

    def line_members(self) -> np.ndarray:
        """The position of the life history that each line of `to_frame` is about."""
        return self._lines()[1]

    def _lines(self) -> tuple[Frame, np.ndarray]:
        import pandas as pd

        members, tables = [], []
        for group, part in zip(self.collection.groups, self.parts, strict=True):
            rows, columns = part.labelled_table(group.stages)
            members.append(group.rows[rows])
            tables.append(pd.DataFrame(columns))
        member = np.concatenate(members)
        order = np.argsort(member, kind="stable")
        return pd.concat(tables, ignore_index=True).iloc[order].reset_index(drop=True), member[
            order
        ]

    def notes(self) -> list[str]:
        """A sentence for each status and caution present, then any caveats."""
        return row_notes(self.status, self.flags()) + self.caveats()

    def flags(self) -> np.ndarray:
        """The bits of `cautions`."""
        return self.collection.in_order([part._flags() for part in self.parts])

    def caveats(self) -> list[str]:
        """Sentences that a reader of these numbers needs, beyond the statuses."""
        return list(dict.fromkeys(note for part in self.parts for note in part.caveats()))

    def _preview(self) -> Frame:
        return self.to_frame(metadata=False)

    def _title(self) -> str:
        return self.parts[0]._title()
