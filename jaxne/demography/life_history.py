"""The measured rates of a population, or of a batch of populations."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxne.numerics.arrays import as_real, working_dtype

MAX_STAGES = 1000


@jax.tree_util.register_pytree_with_keys_class
class LifeHistory:
    """Survival, fecundity and census as measured. A pytree; leading axes are batch axes.

    Wrong shapes raise at once. Wrong values are kept, and become a status in each result.

    Args:
        survival: `(..., n, n)`. Entry `[i, j]` is the chance of surviving from stage j into i.
        fecundity: `(..., n, n)`. Entry `[i, j]` is the newborns entering i per individual of j.
        census: `(...)`. The number of individuals in all stages together. Without it, only
            quantities that hold for any large population are computed.
        stages: the n stage names.

    The three arrays are broadcast to one batch shape, in the precision of the rates.
    """

    survival: Float[Array, "*batch n n"]
    fecundity: Float[Array, "*batch n n"]
    census: Float[Array, "*batch"] | None
    stages: tuple[str, ...] | None

    def __init__(
        self, survival: Any, fecundity: Any, census: Any = None, stages: Sequence[str] | None = None
    ) -> None:
        t, f = square_pair(survival, fecundity, ("survival", "fecundity"))
        size = None if census is None else as_real(census, "census", t.dtype)
        shapes = {"survival": t.shape[:-2], "fecundity": f.shape[:-2]}
        batch = common_batch(shapes if size is None else shapes | {"census": size.shape})
        n = t.shape[-1]
        self.survival = jnp.broadcast_to(t, (*batch, n, n))
        self.fecundity = jnp.broadcast_to(f, (*batch, n, n))
        self.census = None if size is None else jnp.broadcast_to(size, batch)
        self.stages = None if stages is None else _stage_names(stages, n)

    @classmethod
    def from_flows(cls, survivors: Any, births: Any, stages: Sequence[str] | None = None) -> Self:
        """The life history whose counts of individuals moving from j to i are given.

        A stage's size is the sum of the flows into it, and the census is the sum of all flows
        (Tsuzuki et al. 2022, supplement, section 3). Both arguments are `(..., n, n)`.
        """
        moved, born = square_pair(survivors, births, ("survivors", "births"))
        common_batch({"survivors": moved.shape[:-2], "births": born.shape[:-2]})
        sizes = (moved + born).sum(-1)[..., None, :]
        divisor = jnp.where(sizes == 0, 1, sizes)

        def rate(flow: Array) -> Array:
            # A flow out of a stage that holds nobody has no rate.
            return jnp.where((sizes == 0) & (flow != 0), jnp.nan, flow / jnp.abs(divisor))

        return cls(rate(moved), rate(born), sizes.sum((-2, -1)), stages)

    @classmethod
    def unchecked(
        cls, survival: Any, fecundity: Any, census: Any, stages: tuple[str, ...] | None = None
    ) -> Self:
        """Hold the arguments as they are. For jaxne's own use, and JAX's placeholder leaves."""
        life = object.__new__(cls)
        life.survival, life.fecundity, life.census, life.stages = (
            survival,
            fecundity,
            census,
            stages,
        )
        return life

    @property
    def stage_count(self) -> int:
        """The number of stages, n."""
        return self.survival.shape[-1]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes."""
        return jnp.broadcast_shapes(
            self.survival.shape[:-2], self.fecundity.shape[:-2], getattr(self.census, "shape", ())
        )

    def replace(self, **changes: Any) -> Self:
        """A copy with new `survival`, `fecundity`, `census` or `stages`."""
        return type(self)(**(vars(self) | changes))

    def __getitem__(self, index: Any) -> Self:
        """Index the batch axes."""
        if not self.batch_shape:
            raise IndexError("this is a single life history: it has no batch axis to index")
        rows = np.arange(np.prod(self.batch_shape)).reshape(self.batch_shape)
        chosen = jnp.asarray(rows)[index] if isinstance(index, jax.Array) else rows[index]
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[rows.ndim :])[chosen], self)

    def __repr__(self) -> str:
        fields = (f"  {name}={value}," for name, value in vars(self).items())
        return "\n".join(["LifeHistory(", *(f.replace("\n", "\n    ") for f in fields), ")"])

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[str, ...] | None]:
        names = ("survival", "fecundity", "census")
        return [
            (jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in names
        ], self.stages

    @classmethod
    def tree_unflatten(cls, stages: tuple[str, ...] | None, leaves: Sequence[Any]) -> Self:
        survival, fecundity, census = leaves
        return cls.unchecked(survival, fecundity, census, stages)


def require_life_history(life: Any, needs_census: str | None = None) -> None:
    """Raise unless `life` is a LifeHistory, with a census if a function name is given."""
    if not isinstance(life, LifeHistory):
        raise TypeError(
            f"expected a jaxne.LifeHistory, not {type(life).__name__}: "
            "build one with jaxne.LifeHistory(survival, fecundity, census)"
        )
    if needs_census and life.census is None:
        raise ValueError(f"{needs_census} needs a census: use life.replace(census=...)")


def square_pair(first: Any, second: Any, names: tuple[str, str]) -> tuple[Array, Array]:
    """Two batches of square matrices of one size and precision."""
    for value, name in zip((first, second), names, strict=True):
        _check_square(getattr(value, "shape", None), name)
    dtype = working_dtype(first, second)
    a, b = as_real(first, names[0], dtype), as_real(second, names[1], dtype)
    _check_square(a.shape, names[0])
    _check_square(b.shape, names[1])
    if a.shape[-1] != b.shape[-1]:
        raise ValueError(
            f"{names[0]} has {a.shape[-1]} stages but {names[1]} has {b.shape[-1]}: "
            f"the shapes {a.shape} and {b.shape} do not match"
        )
    return a, b


def common_batch(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The broadcast of named batch shapes."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"the batch shapes do not broadcast: {listed}") from None


def stage_names(stages: tuple[str, ...] | None, count: int) -> tuple[str, ...]:
    """The given names, or the stages numbered from 1 as in the papers."""
    return stages or tuple(str(i + 1) for i in range(count))


def stage_index(stages: tuple[str, ...] | None, count: int, stage: int | str) -> int:
    """The position of a stage given by name, or counted from 0."""
    if isinstance(stage, str):
        if (stages or ()).count(stage) != 1:
            raise ValueError(f"{stage!r} does not name one stage: the names are {stages}")
        return (stages or ()).index(stage)
    if not -count <= stage < count:
        raise IndexError(f"there is no stage {stage}: the {count} stages are counted from 0")
    return stage % count


def _check_square(shape: tuple[int, ...] | None, name: str) -> None:
    if shape is None:
        return
    if len(shape) < 2 or shape[-1] != shape[-2] or shape[-1] == 0:
        raise ValueError(f"{name} must be square, of shape (..., n, n), but has shape {shape}")
    if shape[-1] > MAX_STAGES:
        raise ValueError(
            f"{name} has {shape[-1]:,} stages, past the limit of {MAX_STAGES:,}: merge stages"
        )


def _stage_names(stages: Sequence[str], count: int) -> tuple[str, ...]:
    names = (stages,) if isinstance(stages, str) else tuple(str(name) for name in stages)
    if len(names) != count:
        raise ValueError(f"stages has {len(names)} names but the matrices have {count} stages")
    return names
