"""Labelled life histories whose stage counts may differ, and the options given for them."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from jaxne.demography.breeding import DEFAULTS, Breeding
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.stages import are_names, stage_names, stage_values
from jaxne.numerics.options import check_option

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True)
class Group:
    """Members that share a stage count and a `kind`, as float64 NumPy arrays."""

    rows: np.ndarray  # (r,) positions in the collection
    survival: np.ndarray  # (r, n, n)
    fecundity: np.ndarray  # (r, n, n)
    census: np.ndarray  # (r,), NaN where none is known
    stages: np.ndarray  # (r, n) names, dtype object
    #: Other measurements by stage, such as `clonal_fraction`: (r, n), NaN where none is known.
    per_stage: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    model: str = "genes"
    counts_adults: bool = False

    @classmethod
    def of(cls, life: LifeHistory, row: int) -> Self:
        """The group of one life history."""
        adults = isinstance(life.counted, str)
        values = life.breeding.given() if life.breeding else {}
        # A value that is missing here is a mistake, and must not be taken for the default.
        values = {name: np.where(np.isnan(x), -np.inf, x) for name, x in values.items()}
        if life.counted is not None and not adults:
            values["counted"] = life.counted_mask()
        return cls(
            np.array([row]),
            np.array([life.survival], float),
            np.array([life.fecundity], float),
            np.array([np.nan if life.census is None else life.census], float),
            np.array([stage_names(life.stages, life.stage_count)], object),
            {name: np.array([x], float) for name, x in values.items()},
            life.model,
            adults,
        )

    @staticmethod
    def joined(groups: Sequence["Group"]) -> "Group":
        """Groups of one kind as one. Added stages have zero rates, and no name or measurement."""
        n = max(group.stage_count for group in groups)

        def join(arrays: Iterable[np.ndarray], fill: Any) -> np.ndarray:
            def padded(x: np.ndarray) -> np.ndarray:
                widths = [(0, 0), *((0, n - size) for size in x.shape[1:])]
                return np.pad(x, widths, constant_values=fill) if np.any(widths) else x

            return np.concatenate([*map(padded, arrays)])

        names = dict.fromkeys(name for group in groups for name in group.per_stage)
        return dataclasses.replace(
            groups[0],
            rows=join((g.rows for g in groups), 0),
            survival=join((g.survival for g in groups), 0),
            fecundity=join((g.fecundity for g in groups), 0),
            census=join((g.census for g in groups), 0),
            stages=join((g.stages for g in groups), ""),
            per_stage={x: join((g.measured(x) for g in groups), np.nan) for x in names},
        )

    @property
    def stage_count(self) -> int:
        return self.survival.shape[-1]

    @property
    def sires(self) -> bool:
        """Whether the stages' success as fathers is given, and used."""
        return self.model == "individuals" and "siring" in self.per_stage

    @property
    def kind(self) -> tuple:
        """What members must share to go in one batch."""
        return self.model, self.sires, self.counts_adults, "counted" in self.per_stage

    @property
    def life(self) -> LifeHistory:
        """The batch, with no census if no member has one."""
        return self.life_with(None if np.isnan(self.census).all() else self.census)

    def life_with(self, census: Any) -> LifeHistory:
        """The batch, with this census."""
        breeding, counted = None, "adults" if self.counts_adults else None
        if self.model == "individuals":
            names = [name for name in DEFAULTS if name != "siring" or self.sires]
            breeding = Breeding(**{x: self.measured(x, DEFAULTS[x] or 0) for x in names})
        mask = self.measured("counted", 0) if "counted" in self.per_stage else counted
        return LifeHistory(self.survival, self.fecundity, census, None, breeding, mask)

    @property
    def named_life(self) -> LifeHistory:
        """`life` with its stage names, for one member or for members that are `alike`."""
        return self.life.holding(stages=tuple(map(str, self.stages.flat[: self.stage_count])))

    def measured(self, name: str, default: float = np.nan) -> np.ndarray:
        """A measurement by stage, and `default` where there is none."""
        values = self.per_stage.get(name, np.full(self.stages.shape, np.nan))
        return np.where(np.isnan(values), default, values)

    def take(self, index: Any) -> "Group":
        """The members at `index` (a slice, mask or array of positions within this group)."""
        arrays = ("rows", "survival", "fecundity", "census", "stages")
        per_stage = {name: x[index] for name, x in self.per_stage.items()}
        taken = {name: getattr(self, name)[index] for name in arrays}
        return dataclasses.replace(self, **taken, per_stage=per_stage)

    def by_siring(self) -> list["Group"]:
        """The members that give their siring, apart from those that leave it to the default."""
        given = ~np.isnan(self.measured("siring")).all(-1)
        rest = {name: x for name, x in self.per_stage.items() if name != "siring"}
        parts = self.take(given), dataclasses.replace(self, per_stage=rest).take(~given)
        return [part for part in parts if len(part.rows)]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Collection:
    """Named life histories with their metadata, in input order. `read` returns one.

    Unlike a batch, its members may have different numbers of stages, and may follow different
    models. `collection[3]` and `collection["Miz"]` give a `LifeHistory`. A slice, a mask or a list
    of positions gives a smaller collection. A function that takes a collection computes all the
    members together, and most return a `CollectionResult`. To make one by hand, use `of`.

    Attributes:
        names: the members' names, as a NumPy array of shape `(members,)`.
        groups: the members' arrays, in groups that share a number of stages and a model.
        metadata: a mapping from column names to arrays of shape `(members,)`. These columns are
            carried into every table of results.

    Examples:
        >>> import jaxne
        >>> populations = jaxne.read(jaxne.examples.fritillaria_file(), census=1000)
        >>> len(populations), populations["Miz"].stages
        (2, ('one-leaf', 'multileaf', 'flowering'))
    """

    names: np.ndarray  # text, of dtype object
    groups: tuple[Group, ...]
    metadata: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, lives: Mapping[str, LifeHistory] | Sequence[LifeHistory]) -> Self:
        """Collect single life histories.

        Args:
            lives: a mapping from names to life histories, or a sequence of them, which are then
                numbered from 1. Each must be a single one, and not a batch.

        Returns:
            A `Collection` with no metadata.
        """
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
        return self.groups[which].take(at).named_life

    def locate(self, index: str | int | np.integer) -> tuple[int, int]:
        """Find where a member is stored.

        Args:
            index: the member's name, or its position from 0.

        Returns:
            The position in `groups` of the group that holds it, and its position in that group.
        """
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
        """Each member's census, of shape `(members,)`. It is NaN where none is known."""
        return self.in_order([group.census for group in self.groups])

    @property
    def stage_counts(self) -> np.ndarray:
        """Each member's number of stages."""
        return self.in_order([np.full(len(g.rows), g.stage_count) for g in self.groups])

    def in_order(self, by_group: Sequence[np.ndarray]) -> np.ndarray:
        """Put values that were computed by group into input order.

        Args:
            by_group: an array for each of `groups`, whose first axis runs over its members.

        Returns:
            One array, whose first axis runs over all the members.
        """
        if not self.groups:
            return np.empty(0)
        order = np.argsort(np.concatenate([group.rows for group in self.groups]))
        return np.concatenate(by_group)[order]

    def batches(self, needs_census: str | None = None) -> Callable[[Group], LifeHistory]:
        """Prepare the groups for a calculation that may need a census.

        Args:
            needs_census: the name of the calculation, if it needs a census. A member that has none
                then gets an invalid one, and a collection with none at all raises an error.

        Returns:
            A function from a group to its batched `LifeHistory`.
        """
        if needs_census is None:
            return lambda group: group.life
        if np.isnan(self.census).all():
            raise ValueError(f"{needs_census} needs a census, and no life history here has one")
        return lambda group: group.life_with(group.census)

    def with_census(self, census: Any) -> Self:
        """Set the censuses.

        Args:
            census: one number for all the members, or an array `(members,)`. NaN means unknown.

        Returns:
            The changed copy.
        """
        values = np.asarray(census, float)
        if values.shape not in ((), (len(self),)):
            raise ValueError(
                f"census must be one number or {len(self)} numbers, but has shape {values.shape}"
            )
        values = np.broadcast_to(values, len(self))
        groups = tuple(dataclasses.replace(g, census=values[g.rows]) for g in self.groups)
        return dataclasses.replace(self, groups=groups)

    def with_breeding(self, breeding: Breeding | None = None, **values: Any) -> Self:
        """Make every member follow the model of individuals.

        With no argument, each member keeps the values that its file gave, such as its clonal
        fractions.

        Args:
            breeding: a `Breeding`, which replaces all of those values.
            **values: values to replace, named as in `Breeding`. Each is given as it is there, or
                with a row for each member.

        Returns:
            The changed copy.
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
        """Make every member follow the model of Tsuzuki et al. (2022), whatever its file gave.

        Returns:
            The changed copy.
        """
        return self._with_values({}, model="genes")

    def with_counted(self, counted: Any) -> Self:
        """Say which stages the censuses count.

        Args:
            counted: "all", "adults", or the names of stages, as in `LifeHistory`.

        Returns:
            The changed copy.
        """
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
        """List the members in a table.

        Returns:
            A pandas `DataFrame` with a row for each member. Its columns are `population`, the
            number of `stages`, `census`, and then the metadata.
        """
        import pandas as pd

        own = {"population": self.names, "stages": self.stage_counts, "census": self.census}
        return self.with_metadata(pd.DataFrame(own))

    def with_metadata(self, frame: "pd.DataFrame", members: Any = slice(None)) -> "pd.DataFrame":
        """Add the metadata to a table.

        Args:
            frame: a pandas `DataFrame`.
            members: the position of the member that each line is about. By default, the table has
                one line for each member, in order.

        Returns:
            The table, followed by the columns of `metadata_beside`.
        """
        import pandas as pd

        carried = {name: x[members] for name, x in self.metadata_beside(frame).items()}
        return pd.concat([frame, pd.DataFrame(carried, frame.index)], axis=1)

    def metadata_beside(self, columns: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """Name the metadata so that it can stand beside other columns.

        Args:
            columns: the other columns, as a mapping or a pandas `DataFrame`.

        Returns:
            The metadata, with `input_` before any name that `columns` already uses.
        """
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


def has_row_for_each(value: Any, by_stage: bool) -> bool:
    """Whether an option's first axis runs over members, and not over the stages of them all."""
    if isinstance(value, str | Mapping) or not (isinstance(value, Sequence) or np.ndim(value)):
        return False
    return not by_stage or bool(not are_names(value) and len(value) and np.ndim(value[0]))


def per_member(value: Any, name: str, collection: Collection) -> Callable[[Group], Any]:
    """A function giving a block's share of an option, which may hold one number per member."""
    if isinstance(value, Mapping):
        raise ValueError(f"{name} has values by name, but only a Metapopulation takes those")
    if isinstance(value, str) or np.ndim(value) == 0:
        return lambda block: value
    if np.shape(value) != (len(collection),):
        raise ValueError(
            f"{name} must be one number or one for each of the {len(collection)} life "
            f"histories, but has shape {np.shape(value)}"
        )
    return lambda block: np.asarray(value)[block.rows]


def per_stage(
    value: Any, name: str, collection: Collection, rest: float = np.nan, shared: bool = True
) -> Callable[[Group], np.ndarray]:
    """A function giving a block's `(rows, ..., n)` share of an option that has values by stage.

    The option is as for `stage_values`, or a row of numbers for each member. If it is None, the
    collection's own measurements of that name serve. Stages that have no value get `rest`.
    """
    if value is None:
        return lambda block: block.measured(name, rest)
    if isinstance(value, int | float) and shared:
        return lambda block: np.full(block.stages.shape, value, float)
    by_member = has_row_for_each(value, by_stage=True)
    if by_member and len(value) != len(collection):
        raise ValueError(f"{name} has {len(value)} rows for {len(collection)} life histories")

    @functools.cache
    def padded(row: int | None, stages: tuple[str, ...], length: int) -> np.ndarray:
        own = stage_values(value if row is None else value[row], name, stages, float, rest, shared)
        added = np.full((*own.shape[:-1], length - len(stages)), rest)
        return np.concatenate([own, added], -1)

    counts = collection.stage_counts

    def of_member(row: int, stages: np.ndarray) -> np.ndarray:
        try:
            return padded(row if by_member else None, tuple(stages[: counts[row]]), len(stages))
        except ValueError as error:
            raise ValueError(f"for {collection.names[row]!r}, {error}") from None

    def of_block(block: Group) -> np.ndarray:
        return np.array([*map(of_member, block.rows, block.stages)])

    for group in collection.groups:  # so that a mistake raises before any work
        of_block(group)
    return of_block


def alike(collection: Collection, rows: Sequence[int], who: str) -> Group:
    """The members as one group, with the stages in the order of the first."""
    members = [collection.groups[which].take([at]) for which, at in map(collection.locate, rows)]
    stages, first = list(members[0].stages[0]), collection.names[rows[0]]
    for k, (row, member) in enumerate(zip(rows, members, strict=True)):
        own = list(member.stages[0])
        if sorted(own) != sorted(stages) or member.kind != members[0].kind:
            what = "stages" if sorted(own) != sorted(stages) else "kinds of siring or census"
            raise ValueError(
                f"{who} have different {what}: {first!r} has the stages {stages}, "
                f"and {collection.names[row]!r} has {own}. Choose life histories that match"
            )
        if own != stages:
            at = np.array([own.index(stage) for stage in stages])
            t, f = (x[:, at][:, :, at] for x in (member.survival, member.fecundity))
            measured = {key: x[:, at] for key, x in member.per_stage.items()}
            members[k] = dataclasses.replace(
                member, survival=t, fecundity=f, stages=members[0].stages, per_stage=measured
            )
    return Group.joined(members)
