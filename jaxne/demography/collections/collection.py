"""Labelled life histories whose stage counts may differ."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from jaxne.demography.breeding import DEFAULTS, Breeding
from jaxne.demography.collections.group import Group
from jaxne.demography.collections.values import per_stage
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.numerics.options import check_option

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Collection:
    """Named life histories in input order, with their metadata. `jaxne.read` returns one.

    `collection[3]` and `collection["Miz"]` give a `LifeHistory`; a slice, a mask or a list of
    positions gives a smaller collection.
    """

    names: np.ndarray  # (len,) text, dtype object
    groups: tuple[Group, ...]
    #: Columns carried to every table of results, each of shape (len,).
    metadata: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, lives: Mapping[str, LifeHistory] | Sequence[LifeHistory]) -> Self:
        """Collect single life histories, named by the mapping's keys or numbered from 1."""
        named = lives if isinstance(lives, Mapping) else dict(enumerate(lives, 1))
        alike: dict[tuple, list[Group]] = {}
        for row, life in enumerate(named.values()):
            require_life_history(life)
            if life.batch_shape:
                raise ValueError(
                    f"member {row} is a batch of shape {life.batch_shape}: "
                    "a collection holds single life histories"
                )
            member = Group.of(life, row)
            alike.setdefault((member.stage_count, member.kind), []).append(member)
        groups = tuple(map(Group.joined, alike.values()))
        return cls(np.array([str(name) for name in named], object), groups)

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[LifeHistory]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, str | int | np.integer):
            return self._select(np.arange(len(self))[index])
        which, at = self.locate(index)
        return self.groups[which].take(at).life_of_one()

    def locate(self, index: str | int | np.integer) -> tuple[int, int]:
        """The group that holds a member, and its position there."""
        if isinstance(index, str):
            (found,) = np.nonzero(self.names == index)
            if len(found) != 1:
                raise KeyError(f"{len(found)} life histories are named {index!r}")
            index = found[0]
        which, at = self._places[:, int(index)]
        return int(which), int(at)

    @functools.cached_property
    def _places(self) -> np.ndarray:
        places = np.empty((2, len(self)), int)
        for which, group in enumerate(self.groups):
            places[0, group.rows], places[1, group.rows] = which, np.arange(len(group.rows))
        return places

    @property
    def census(self) -> np.ndarray:
        """Each member's census, NaN where none is known."""
        return self.in_order([group.census for group in self.groups])

    @property
    def stage_counts(self) -> np.ndarray:
        """Each member's number of stages."""
        return self.in_order([np.full(len(g.rows), g.stage_count) for g in self.groups])

    def in_order(self, by_group: Sequence[np.ndarray]) -> np.ndarray:
        """Join one array per group into one array in input order."""
        if not self.groups:
            return np.empty(0)
        order = np.argsort(np.concatenate([group.rows for group in self.groups]))
        return np.concatenate(by_group)[order]

    def batches(self, needs_census: str | None = None) -> Callable[[Group], LifeHistory]:
        """A function from a group to its batch, for a calculation that may need a census.

        If it does (give its name), a member with no census gets an invalid one, and a collection
        with none at all is refused.
        """
        if needs_census is None:
            return lambda group: group.life
        if np.isnan(self.census).all():
            raise ValueError(f"{needs_census} needs a census, and no life history here has one")
        return lambda group: group.life_with(group.census)

    def with_census(self, census: Any) -> Self:
        """A copy with one census for all, or one for each member."""
        values = np.asarray(census, float)
        if values.shape not in ((), (len(self),)):
            raise ValueError(
                f"census must be one number or {len(self)} numbers, but has shape {values.shape}"
            )
        values = np.broadcast_to(values, len(self))
        groups = tuple(dataclasses.replace(g, census=values[g.rows]) for g in self.groups)
        return dataclasses.replace(self, groups=groups)

    def with_breeding(self, breeding: Breeding | None = None, **values: Any) -> Self:
        """A copy that follows the model of individuals.

        With no argument, each member keeps the values that its file gave, such as its clonal
        fractions. A keyword, named as in `Breeding`, replaces one value; a `Breeding` replaces all.
        Each is as in `Breeding`, or a row for each member.
        """
        if not isinstance(breeding, Breeding | None):
            raise TypeError(f"breeding must be a jaxne.Breeding, not {type(breeding).__name__}")
        values = (vars(breeding) if breeding else {}) | values
        for name in values:
            check_option("part of a Breeding", name, DEFAULTS)
        changed = self._with_values(values, model="individuals")
        groups = tuple(part for group in changed.groups for part in group.by_siring())
        return dataclasses.replace(changed, groups=groups)

    def without_breeding(self) -> Self:
        """A copy that follows the model of Tsuzuki et al. (2022), whatever its file gave."""
        return self._with_values({}, model="genes")

    def with_counted(self, counted: Any) -> Self:
        """A copy whose census counts "all" the stages, the "adults", or the stages named."""
        if counted is None or (isinstance(counted, str) and counted in ("all", "adults")):
            return self._with_values({"counted": None}, counts_adults=counted == "adults")
        return self._with_values({"counted": counted}, counts_adults=False)

    def _with_values(self, values: Mapping[str, Any], **changes: Any) -> Self:
        """A copy with these values by stage, of which None removes one."""
        given = {name: x for name, x in values.items() if x is not None}
        shares = {
            name: per_stage(x, name, self, DEFAULTS.get(name) or 0) for name, x in given.items()
        }

        def changed(group: Group) -> Group:
            kept = {name: x for name, x in group.per_stage.items() if name not in values}
            new = {name: share(group) for name, share in shares.items()}
            for name in (name for name, x in new.items() if np.isnan(x).any()):
                raise ValueError(f"{name} has a missing value")
            return dataclasses.replace(group, per_stage=kept | new, **changes)

        return dataclasses.replace(self, groups=tuple(map(changed, self.groups)))

    def to_frame(self) -> "pd.DataFrame":
        """Names, stage counts, censuses and metadata, a row per member."""
        import pandas as pd

        own = {"population": self.names, "stages": self.stage_counts, "census": self.census}
        return self.with_metadata(pd.DataFrame(own))

    def with_metadata(self, frame: "pd.DataFrame", members: Any = slice(None)) -> "pd.DataFrame":
        """`frame` followed by the metadata. `members` gives each line's life history."""
        import pandas as pd

        carried = {name: x[members] for name, x in self.metadata_beside(frame).items()}
        return pd.concat([frame, pd.DataFrame(carried, frame.index)], axis=1)

    def metadata_beside(self, columns: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The metadata, with `input_` before any name that `columns` already uses."""
        renamed = {}
        for name, values in self.metadata.items():
            label = name
            while label in columns or label in renamed:
                label = f"input_{label}"
            renamed[label] = values
        return renamed

    def _select(self, rows: np.ndarray) -> Self:
        which, at = self._places[:, rows]
        groups = tuple(
            dataclasses.replace(group.take(at[which == k]), rows=np.flatnonzero(which == k))
            for k, group in enumerate(self.groups)
            if (which == k).any()
        )
        metadata = {name: values[rows] for name, values in self.metadata.items()}
        return type(self)(self.names[rows], groups, metadata)

    def __repr__(self) -> str:
        return f"Collection of {len(self):,} life histories\n{self.to_frame()}"

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(max_rows=20, max_cols=12)
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'
