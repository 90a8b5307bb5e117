"""The paths of a life cycle, held so that a step's work follows their number. Batch-last.

Most entries of a large matrix are 0: survivors follow a few paths out of each stage, and newborns
enter a few stages. So rates and flows are *packed*, with each stage's paths moved to the top of its
column. Seen from the stages that they enter, they make rows of two kinds:

- a *full* row has an entry for every stage. Newborns' stages have one, and so does any stage that
  survivors enter from many others;
- a *short* row lists the few stages that its survivors come from.

An age table has one or two full rows, and its step costs n². A dense kernel has only full rows, and
its step costs n³. Which paths exist is data, so life cycles of like shape share a program.
"""

import functools
import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int32

from jaxne.numerics.arrays import namespace
from jaxne.numerics.linalg.lanes import Vector, pick, total
from jaxne.numerics.linalg.primitives import stored

#: Up to this many stages, a whole matrix costs less than picking out its paths.
_ALWAYS_DENSE = 8


def used_paths(rates: Any) -> Any:
    """`(n, n)`: the paths that any of a batch of matrices has."""
    return (np.asarray(rates) > 0).reshape(-1, *rates.shape[-2:]).any(0)


def power_of_two(least: int) -> int:
    """The first that is `least` or more."""
    return 1 << max(int(least) - 1, 0).bit_length()


class Lookup(NamedTuple):
    """Where to find some values along the first axis of an array."""

    place: Int32[Array, "..."]
    exists: Bool[Array, "..."]

    @classmethod
    def of(cls, place: Any) -> Self:
        """From the places, of which -1 stands for none."""
        return cls(namespace(place).maximum(place, 0), place >= 0)

    def within(self, x: Array, rest: Any) -> Array:
        """The values, and `rest` where there are none."""
        exists = self.exists.reshape(*self.exists.shape, *[1] * (x.ndim - 1))
        return jnp.where(exists, pick(x, self.place), rest)


class Paths(NamedTuple):
    """The paths of survival, or those of births. The last two are None if nothing is packed."""

    target: Int32[Array, "most n"]  # where each stage's k-th path leads
    most: Int32[Array, ""]  # out of any stage
    entries: Int32[Array, "most n"] | None = None  # each path's place in the flattened matrix
    full_rows: Lookup | None = None  # in a flattened packed array

    @classmethod
    def of(cls, used: Any, width: int, full: Any = slice(None)) -> Self:
        """For at most `width` paths out of any stage, and these full rows; in NumPy or JAX."""
        target, n = _first(used, width), len(used)
        entries = target * n + np.arange(n, dtype=np.int32)
        return cls(
            target, used.sum(0, np.int32).max(), entries, Lookup.of(_packed_places(used)[full])
        )

    def packed(self, years: Array) -> Array:
        """Yearly matrices as `(years, most, n, rows)`, with zeros after a stage's last path."""
        if self.entries is None:
            return years
        return stored(pick(years.reshape(len(years), -1, years.shape[-1]), self.entries, axis=1))


class Rows(NamedTuple):
    """A matrix by the stages that its paths enter."""

    short: Float[Array, "sources n rows"] | None  # from each of `LifeCycle.sources`
    full: Float[Array, "full n rows"]


class Chosen(NamedTuple):
    """Some of the stages, and others to make up a number."""

    stages: Int32[Array, " few"]
    among_all: Lookup  # each stage's place among them

    @classmethod
    def of(cls, wanted: Any, count: int) -> Self:
        stages, place = _first(wanted, count), np.full(len(wanted), -1, np.int32)
        place[stages] = np.arange(count)
        return cls(stages, Lookup.of(place))


def only(chosen: Chosen | None, x: Array, axis: int = 0) -> Array:
    """The values of the chosen stages."""
    return x if chosen is None else pick(x, chosen.stages, axis)


def among_all(chosen: Chosen | None, x: Array, rest: Any) -> Array:
    """Values for every stage, from those of the chosen ones and of the `rest`."""
    if chosen is None:
        return x
    # A CPU would compute x afresh for each stage that looks it up, even if it is `stored`, unless
    # it is also broadcast. No place is negative, so this broadcast changes nothing.
    x, never = stored(x), (chosen.among_all.place < 0).reshape(-1, *[1] * (x.ndim - 1))
    return jnp.where(never, x[:1], chosen.among_all.within(x, rest))


class LifeCycle(NamedTuple):
    """The paths that any year of any row has."""

    survival: Paths
    births: Paths
    sources: Int32[Array, "sources n"] | None = None  # where the survivors in a short row come from
    short_rows: Lookup | None = None  # in a flattened packed array
    full: Chosen | None = None  # the stages with a full row
    mothers: Chosen | None = None
    fathers: Chosen | None = None

    @classmethod
    def if_sparse(cls, survival: Any, fecundity: Any, siring: Any = None) -> Self | None:
        """For batch-first rates. None if they are traced, or if whole matrices cost less."""
        n, rates = survival.shape[-1], (survival, fecundity, siring)
        if n <= _ALWAYS_DENSE or any(isinstance(x, jax.core.Tracer) for x in rates):
            return None
        t, f = used_paths(survival), used_paths(fecundity)
        # Each source is read once by row and once by column. A full row costs a quarter as much.
        is_full = {k: f.any(1) | (t.sum(1) > k) for k in (1, 2, 3, 4)}
        sources = min(is_full, key=lambda k: 2 * k + is_full[k].sum() / 4)
        # Numbers are rounded up, so that more life cycles have one shape.
        count = 2 * max(1, math.ceil(is_full[sources].sum() / 2))
        if 2 * count > n:
            return None
        full, source = Chosen.of(is_full[sources], count), _first(t.T, sources)
        moves, births = (
            Paths.of(x, min(n, power_of_two(max(x.sum(0).max(), 2))), full.stages) for x in (t, f)
        )
        short = np.where(full.among_all.exists, -1, _packed_places(t)[np.arange(n), source])
        # With two sexes, no more than half of the stages are mothers, or are fathers.
        sires, half = f if siring is None else np.reshape(siring, (-1, n)) > 0, n // 2
        mothers, fathers = (
            Chosen.of(x, half) if x.sum() <= half and not n % 2 else None
            for x in (f.any(0), sires.any(0))
        )
        return cls(moves, births, source, Lookup.of(short), full, mothers, fathers)

    @classmethod
    def packing(cls, survival: Array, fecundity: Array) -> Self:
        """With only full rows, but packed for drawing. The rates are batch-last, and by year."""
        moves, births = (Paths.of((x > 0).any((0, 3)), x.shape[1]) for x in (survival, fecundity))
        return cls(moves, births)

    @classmethod
    def dense(cls, n: int) -> Self:
        """With every path, even those whose rate is 0, and so with a derivative to each."""
        paths = Paths(jnp.arange(n, dtype=jnp.int32)[:, None], jnp.int32(n))
        return cls(paths, paths)

    def own_axes(self) -> Any:
        """No array has a batch axis, since every row has the same paths."""
        return jax.tree.map(np.ndim, self)

    def of_any_row(self) -> Self:
        """In a kernel, where each row has come with its own copy."""
        return jax.tree.map(lambda x: x[..., 0], self)

    def survivor_rows(self, packed: Array) -> Rows:
        """Packed survivors, by the stage that they enter."""
        short = None if self.short_rows is None else _unpacked(self.short_rows, packed)
        return Rows(short, _unpacked(self.survival.full_rows, packed))

    def newborn_rows(self, packed: Array) -> Array:
        """Packed births, as the full rows."""
        return _unpacked(self.births.full_rows, packed)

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


def _unpacked(rows: Lookup | None, packed: Array) -> Array:
    return packed if rows is None else rows.within(packed.reshape(-1, packed.shape[-1]), 0)


def _packed_places(used: Any) -> Any:
    """The place of each path in a flattened packed array, or -1 if there is no such path."""
    xp, n = namespace(used), len(used)
    rank = xp.cumsum(used, 0, dtype=np.int32) - 1
    return xp.where(used, rank * n + np.arange(n, dtype=np.int32), -1)


def _first(chosen: Any, count: int) -> Any:
    """The places along the first axis that are chosen, and then others, to make up the count."""
    return namespace(chosen).argsort(~chosen, 0, stable=True)[:count].astype(np.int32)
