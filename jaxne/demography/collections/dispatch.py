"""Running a batched function over a collection with few compilations, and the result of that.

Each stage count would otherwise be compiled apart. A stage that nothing reaches changes no
result, so neighbouring counts are padded with empty stages and share one program.
"""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, cast, overload

import jax
import numpy as np
from jaxtyping import Array

from jaxne.demography.cautions import Caution, shows_males
from jaxne.demography.collections.collection import Collection, Group
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.result import Frame, Printable, Result, row_notes
from jaxne.numerics.batches.cores import in_order, side_by_side
from jaxne.numerics.batches.programs import is_one_shot
from jaxne.numerics.batches.progress import part

_BUCKETS = (5, 8, 16, 32, 64, 128, 256, 512)
BLOCK_ENTRIES = 2**18
#: Loading a program takes about as long as this much work, counted as rows × stages³.
_WORK_OF_A_LOAD = 2**24


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class CollectionResult(Printable):
    """What a function returns for a `Collection`. It has the attributes of that function's result.

    An attribute that has no stage axis is a NumPy array in input order. One that has stage axes is
    a list of arrays, since the members' numbers of stages may differ. `result[3]` and
    `result["Miz"]` give the ordinary result for one member.

    Attributes:
        collection: the `Collection` that the results are for.
        parts: one batched result for each of `collection.groups`.

    Examples:
        >>> import jaxne
        >>> result = jaxne.analyze(jaxne.read(jaxne.examples.fritillaria_file(), census=1000))
        >>> result.ne.shape, len(result.sizes)
        ((2,), 2)
        >>> print(f"{result['Miz'].ne:.0f}")
        86
    """

    collection: Collection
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
        """Give the results as one table.

        Args:
            metadata: whether the collection's metadata follows the results.

        Returns:
            A pandas `DataFrame` in input order, whose first column is `population`.
        """
        frame, member = self._lines()
        frame.insert(0, "population", self.collection.names[member])
        return self.collection.with_metadata(frame, member) if metadata else frame

    def line_members(self) -> np.ndarray:
        """Match the lines of `to_frame` to the members, of which each may have several lines.

        Returns:
            An integer array with the position of the member that each line is about.
        """
        return self._lines()[1]

    def _lines(self) -> tuple[Frame, np.ndarray]:
        import pandas as pd

        members, tables = [], []
        for group, result in zip(self.collection.groups, self.parts, strict=True):
            rows, columns = result.labelled_table(group.stages)
            members.append(group.rows[rows])
            tables.append(pd.DataFrame(columns))
        member = np.concatenate(members)
        order = np.argsort(member, kind="stable")
        frame = pd.concat(tables, ignore_index=True).iloc[order].reset_index(drop=True)
        return frame, member[order]

    def notes(self) -> list[str]:
        """Explain the results in words.

        Returns:
            A list with a sentence for each status and caution present, and then any caveats.
        """
        return row_notes(self.status, self.flags()) + self.caveats()

    def flags(self) -> np.ndarray:
        """Give the `cautions` as numbers.

        Returns:
            An integer array `(members,)`, in which each caution is one bit.
        """
        return self.collection.in_order([part._flags() for part in self.parts])

    def caveats(self) -> list[str]:
        """Say what a reader of these numbers should know, beyond the statuses and cautions.

        Returns:
            A list of sentences, each given once.
        """
        return list(dict.fromkeys(note for part in self.parts for note in part.caveats()))

    def _preview(self) -> Frame:
        return self.to_frame(metadata=False)

    def _title(self) -> str:
        return self.parts[0]._title()


def over_collection(
    collection: Collection,
    function: Callable[[Group], Result],
    *,
    block_entries: int | None = None,
    whole_blocks: bool = True,
) -> CollectionResult:
    """Call `function` on padded blocks of the collection, and put the results back in order.

    A block is a `Group` of at most `block_entries` matrix entries in which all members have a
    census or none does. Added stages have zero rates, and NaN in `per_stage`. With `whole_blocks`,
    rows that fail at once fill the last block to the size of the others.
    """
    parts = by_group(collection, function, block_entries, whole_blocks)
    if parts[0].model is not None:
        labelled = labelled_cautions(collection, parts[0].model)
        parts = tuple(
            dataclasses.replace(result, caution_flags=result.caution_flags | flags)
            for result, flags in zip(parts, labelled, strict=True)
        )
    return CollectionResult(collection, parts)


def by_group(
    collection: Collection,
    function: Callable[[Group], Any],
    block_entries: int | None = None,
    whole_blocks: bool = True,
) -> tuple[Any, ...]:
    """As `over_collection`, giving a result or an array for each of the collection's groups."""
    if not len(collection):
        raise ValueError("the collection is empty: there is nothing to compute")
    buckets: dict[tuple, list[tuple[int, Group]]] = {}
    # A caller that sets the size of its blocks may have random draws that depend on them.
    shared = _buckets(collection.stage_counts, is_one_shot() and block_entries is None)
    entries = BLOCK_ENTRIES if block_entries is None else block_entries
    for which, group in enumerate(collection.groups):
        bucket = shared[group.stage_count]
        unknown = np.isnan(group.census)
        for lacks_census in np.unique(unknown):
            members = group.take(unknown == lacks_census)
            buckets.setdefault((bucket, lacks_census, group.kind), []).append((which, members))

    # The longest to compile go first.
    buckets = dict(sorted(buckets.items(), reverse=True))
    batches = [Group.joined([group for _, group in members]) for members in buckets.values()]
    results = side_by_side(
        *(functools.partial(_in_blocks, x, function, entries, whole_blocks) for x in batches),
        weights=[x.survival.size for x in batches],
    )
    pieces: list[list[tuple[np.ndarray, Result]]] = [[] for _ in collection.groups]
    for bucket_members, result in zip(buckets.values(), results, strict=True):
        start = 0
        for which, group in bucket_members:
            rows = slice(start, start := start + len(group.rows))
            pieces[which].append((group.rows, _trim(_take(result, rows), group.stage_count)))
    return tuple(map(_reorder, collection.groups, pieces))


def _buckets(counts: np.ndarray, merge: bool) -> dict[int, int]:
    """For each stage count, the largest of those with which it shares a program."""
    sizes, rows = np.unique(counts, return_counts=True)
    steps = np.searchsorted(_BUCKETS, sizes)
    tops = np.array([sizes[steps == step].max() for step in steps])
    for low, high in itertools.pairwise(np.unique(tops)) if merge else ():
        if rows[tops == low].sum() * (high**3 - low**3) < _WORK_OF_A_LOAD:
            tops[tops == low] = high
    return dict(zip(sizes.tolist(), tops.tolist(), strict=True))


def _in_blocks(
    group: Group, function: Callable[[Group], Result], entries: int, whole: bool
) -> Result:
    count = len(group.rows)
    most = max(1, entries // group.stage_count**2)
    # Blocks of one size share a program, and `intervals` numbers its draws by their place in one.
    size = min(1 << (count - 1).bit_length(), 1 << most.bit_length() - 1)

    def of_block(start: int) -> Result:
        index = np.arange(start, start + size if whole else min(start + size, count))
        block = group.take(np.minimum(index, count - 1))
        block.fecundity[index >= count] = 0  # filler rows fail at once, and cost little
        filled = min(size, count - start)
        with part(filled / count):
            return _take(jax.device_get(function(block)), slice(filled))

    return _concatenate([*in_order(of_block, range(0, count, size), threads=1)])


def _trim(value: Any, n: int, axes: int = 0) -> Any:
    """A result, or one of its fields with `axes` stage axes, without the stages past n."""
    if isinstance(value, Result):
        fields = (x for x in dataclasses.fields(value) if not x.metadata.get("static"))
        trimmed = {
            x.name: _trim(getattr(value, x.name), n, x.metadata.get("stage_axes", 0))
            for x in fields
        }
        return dataclasses.replace(value, **trimmed)
    if isinstance(value, LifeHistory):
        return jax.tree.map(lambda x: _trim(x, n, x.ndim - 1), value)
    return jax.tree.map(lambda x: x[(..., *[slice(n)] * axes)].copy(), value) if axes else value


def _reorder(group: Group, pieces: list[tuple[np.ndarray, Result]]) -> Result:
    rows = np.concatenate([rows for rows, _ in pieces])
    order = np.argsort(rows)
    wanted = order[np.searchsorted(rows[order], group.rows)]
    return _take(_concatenate([result for _, result in pieces]), wanted)


def _take(result: Result, index: Any) -> Result:
    return jax.tree.map(lambda x: x[index], result)


def _concatenate(results: Sequence[Result]) -> Result:
    return jax.tree.map(lambda *xs: np.concatenate(xs), *results)


_SEX = ("studiedsex", "sex")
#: A caution, the columns that may show it, and the values that do. Most are COMPADRE's own.
_METADATA = (
    (Caution.TWO_SEXES, _SEX, ("m/f", "f/m", "m", "male", "males")),
    (Caution.FEMALES_ONLY, _SEX, ("f", "female", "females")),
    (Caution.SEASONAL, ("matrixcomposite",), ("seasonal",)),
    (Caution.SEASONAL, ("matrixseasonal",), ("yes", "true")),
    (Caution.INDIVISIBLE, ("matrixsplit",), ("indivisible",)),
    (Caution.FECUNDITY_UNMEASURED, ("matrixfec",), ("no", "false")),
)


def labelled_cautions(collection: Collection, model: str | None = None) -> list[np.ndarray]:
    """The flags of each group's members, under their own model unless `model` is "variance"."""
    flags = np.zeros(len(collection), np.int32)
    for name, column in collection.metadata.items():
        for caution, names, values in _METADATA:
            if re.sub(r"[\W_]", "", name).lower() in names:
                shown = [str(x).strip().lower() in values for x in column]
                flags[shown] |= int(caution)
    stated = np.asarray(collection.metadata.get("clonal", np.zeros(len(collection))))
    stated = stated if stated.dtype == bool else np.zeros(len(collection), bool)

    def of_group(group: Group) -> np.ndarray:
        own = flags[group.rows]
        own[[shows_males(tuple(names)) for names in group.stages]] |= int(Caution.TWO_SEXES)
        if model == "variance":  # it has no sexes, and it takes clones as they are
            return own
        if group.sires:
            own &= ~np.int32(Caution.TWO_SEXES)
        clones = ((group.measured("clonal_fraction") > 0) & (group.fecundity.sum(1) > 0)).any(-1)
        misread = clones if group.model == "genes" else stated[group.rows] & ~clones
        own[misread] |= int(Caution.CLONAL)
        return own

    return [*map(of_group, collection.groups)]


# The rest tells type checkers that a collection gives a `CollectionResult`, and that one life
# history does not. It changes nothing when the program runs.


P = ParamSpec("P")
R = TypeVar("R", covariant=True)
Subject = LifeHistory | Collection


class _HasSites(Protocol):
    """A `Metapopulation`, which is built on this package."""

    sites: tuple[str, ...]


class OfLife(Protocol[P, R]):
    @overload
    def __call__(self, life: LifeHistory, *a: P.args, **k: P.kwargs) -> R: ...
    @overload
    def __call__(self, life: Collection, *a: P.args, **k: P.kwargs) -> CollectionResult: ...
    @overload
    def __call__(self, life: _HasSites, *a: P.args, **k: P.kwargs) -> Any: ...


class OfKeyAndLife(Protocol[P, R]):
    @overload
    def __call__(self, key: Array, life: LifeHistory, *a: P.args, **k: P.kwargs) -> R: ...
    @overload
    def __call__(
        self, key: Array, life: Collection, *a: P.args, **k: P.kwargs
    ) -> CollectionResult: ...


def one_or_many(function: Callable[Concatenate[Subject, P], R | CollectionResult]) -> OfLife[P, R]:
    """For a function of a life history or a collection."""
    return cast(OfLife[P, R], function)


def keyed_one_or_many(
    function: Callable[Concatenate[Array, Subject, P], R | CollectionResult],
) -> OfKeyAndLife[P, R]:
    """For one that takes a random key first."""
    return cast(OfKeyAndLife[P, R], function)
