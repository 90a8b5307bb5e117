"""The paths of a life cycle, held so that a step's work follows their number. Batch-last.

Most entries of a large matrix are 0: survivors follow a few paths out of each stage, and newborns
enter a few stages. So rates and flows are *packed*, with each stage's paths moved to the top of its
column. Seen from the stages that they enter, they make rows of two kinds:

- a *full* row has an entry for every stage. Newborns' stages have one, and so does any stage that
  survivors enter from many others;
- a *short* row lists the few stages that its survivors come from.

An age table has one or two full rows, and its step costs n². A dense kernel has only full rows, and
its step costs n³. Which paths exist is data, so life cycles of the same `Widths` share a program.
"""

import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int32

from jaxne.numerics.linalg.lanes import Vector, total
from jaxne.numerics.linalg.primitives import stored

#: Up to this many stages, a whole matrix costs less than picking out its paths.
_ALWAYS_DENSE = 8


class Widths(NamedTuple):
    """Bounds on the numbers of paths, for which a program is compiled."""

    survival: int  # out of any stage
    births: int  # likewise
    sources: int  # into a stage with a short row; 0 if all the rows are full
    full: int  # the stages with a full row
    mothers: int  # the stages that breed
    fathers: int

    @classmethod
    def of(cls, survival: Any, fecundity: Any, siring: Any = None) -> Self:
        """For batch-first rates. Traced ones may have any path."""
        n, rates = survival.shape[-1], (survival, fecundity, siring)
        if n <= _ALWAYS_DENSE or any(isinstance(x, jax.core.Tracer) for x in rates):
            return cls(n, n, 0, n, n, n)
        t, f = used_paths(survival), used_paths(fecundity)
        moves, births = (min(n, power_of_two(max(x.sum(0).max(), 2))) for x in (t, f))
        full = {k: max(2, int((f.any(1) | (t.sum(1) > k)).sum())) for k in (1, 2, 3, 4)}
        # Each source is read once by row and once by column. A full row costs a quarter as much.
        sources = min(full, key=lambda k: 2 * k + full[k] / 4)
        rows = full[sources] + full[sources] % 2
        if 2 * rows > n:
            return cls(moves, births, 0, n, n, n)
        sires = f if siring is None else np.reshape(siring, (-1, n)) > 0
        half = (n + 1) // 2  # with two sexes, no more are mothers or are fathers
        mothers, fathers = (half if x.any(0).sum() <= half else n for x in (f, sires))
        return cls(moves, births, sources, rows, mothers, fathers)


def used_paths(rates: Any) -> Any:
    """`(n, n)`: the paths that any of a batch of matrices has."""
    return (np.asarray(rates) > 0).reshape(-1, *rates.shape[-2:]).any(0)


def power_of_two(least: int) -> int:
    """The first that is `least` or more."""
    return 1 << max(int(least) - 1, 0).bit_length()


class Paths(NamedTuple):
    """The paths of survival, or those of births."""

    target: Int32[Array, "most n"]  # where each stage's k-th path leads
    #: The place of the path [i, j] in a flattened packed array, or -1 if there is no such path.
    #: None if the matrix is left as it is.
    place: Int32[Array, "n n"] | None
    most: Int32[Array, ""]  # out of any stage

    @classmethod
    def of(cls, used: Bool[Array, "n n"], width: int) -> Self:
        """For at most `width` paths out of any stage."""
        n, rank = len(used), jnp.cumsum(used, 0, dtype=jnp.int32)
        place = jnp.where(used, (rank - 1) * n + jnp.arange(n, dtype=jnp.int32), -1)
        return cls(_first(used, width), place, rank.max())

    def packed(self, years: Array) -> Array:
        """Yearly matrices as `(years, most, n, rows)`, with zeros after a stage's last path."""
        if self.place is None:
            return years
        count, n = years.shape[:2]
        entries = self.target * n + jnp.arange(n, dtype=jnp.int32)
        return stored(pick(years.reshape(count, n * n, -1), entries, axis=1))


class Rows(NamedTuple):
    """A matrix by the stages that its paths enter."""

    short: Float[Array, "sources n rows"] | None  # from each of `LifeCycle.sources`
    full: Float[Array, "full n rows"]


class Chosen(NamedTuple):
    """Some of the stages, and others to make up a number."""

    stages: Int32[Array, " few"]
    place: Int32[Array, " n"]  # each stage's place among them, or -1

    @classmethod
    def of(cls, wanted: Bool[Array, " n"], count: int) -> Self | None:
        """None stands for every stage."""
        if count == len(wanted):
            return None
        stages = _first(wanted, count)
        here = stages[:, None] == jnp.arange(len(wanted))
        return cls(stages, jnp.where(here.any(0), here.argmax(0), -1).astype(jnp.int32))


def only(chosen: Chosen | None, x: Array, axis: int = 0) -> Array:
    """The values of the chosen stages."""
    return x if chosen is None else pick(x, chosen.stages, axis)


def among_all(chosen: Chosen | None, x: Array, rest: Any) -> Array:
    """Values for every stage, from those of the chosen ones and of the `rest`."""
    if chosen is None:
        return x
    is_chosen = (chosen.place >= 0).reshape(-1, *[1] * (x.ndim - 1))
    return jnp.where(is_chosen, pick(x, jnp.maximum(chosen.place, 0)), rest)


class LifeCycle(NamedTuple):
    """The paths that any year of any row has."""

    survival: Paths
    births: Paths
    sources: Int32[Array, "sources n"] | None = None  # where the survivors in a short row come from
    full: Chosen | None = None  # the stages with a full row
    mothers: Chosen | None = None
    fathers: Chosen | None = None

    @classmethod
    def of(cls, survival: Array, fecundity: Array, siring: Array | None, widths: Widths) -> Self:
        """For yearly rates, whose first axis is over the years."""
        t, f = ((x > 0).any((0, 3)) for x in (survival, fecundity))
        paths = Paths.of(t, widths.survival), Paths.of(f, widths.births)
        if not widths.sources:
            return cls(*paths)
        return cls(
            *paths,
            sources=_first(t.T, widths.sources),
            full=Chosen.of(f.any(1) | (t.sum(1) > widths.sources), widths.full),
            mothers=Chosen.of(f.any(0), widths.mothers),
            fathers=Chosen.of(
                f.any(0) if siring is None else (siring > 0).any((0, 2)), widths.fathers
            ),
        )

    @classmethod
    def dense(cls, n: int) -> Self:
        """With every path, even those whose rate is 0, and so with a derivative to each."""
        paths = Paths(jnp.arange(n, dtype=jnp.int32)[:, None], None, jnp.int32(n))
        return cls(paths, paths)

    def survivor_rows(self, packed: Array) -> Rows:
        """Packed survivors, by the stage that they enter."""
        full = self._full_rows(self.survival, packed)
        if self.sources is None or self.full is None or self.survival.place is None:
            return Rows(None, full)
        place = jnp.take_along_axis(self.survival.place.T, self.sources, 0)
        return Rows(_entries(packed, jnp.where(self.full.place < 0, place, -1)), full)

    def newborn_rows(self, packed: Array) -> Array:
        """Packed births, as the full rows."""
        return self._full_rows(self.births, packed)

    def _full_rows(self, paths: Paths, packed: Array) -> Array:
        return packed if paths.place is None else _entries(packed, only(self.full, paths.place))

    def merged(self, of_short: Any, of_full: Array) -> Array:
        """Values for every stage, from those of the stages with each kind of row."""
        return among_all(self.full, of_full, of_short)

    def carried(self, short: Array | None, x: Array, axis: int = 0) -> Any:
        """The product of the short rows and `x`, whose stages are along `axis`."""
        if short is None or self.sources is None:
            return 0
        shape = (-1, *[1] * (x.ndim - axis - 2), x.shape[-1])
        terms = (
            shares.reshape(shape) * pick(x, source, axis)
            for shares, source in zip(short, self.sources, strict=True)
        )
        return functools.reduce(jnp.add, terms)

    def row_totals(self, rows: Rows) -> Vector:
        """The sum along each row."""
        return self.merged(0 if rows.short is None else total(rows.short, 0), total(rows.full, 1))


def pick(x: Array, places: Array, axis: int = 0) -> Array:
    """The entries at these places along an axis. They must all exist."""
    at = x.at[(*[slice(None)] * axis, places)]
    return at.get(mode="promise_in_bounds", wrap_negative_indices=False)


def _entries(packed: Array, place: Array) -> Array:
    found = pick(packed.reshape(-1, packed.shape[-1]), jnp.maximum(place, 0))
    return stored(jnp.where(place[..., None] < 0, 0, found))


def _first(chosen: Array, count: int) -> Array:
    """The places along the first axis that are chosen, and then others, to make up the count."""
    return jnp.argsort(~chosen, 0, stable=True)[:count].astype(jnp.int32)
