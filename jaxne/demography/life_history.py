"""The measured rates of a population, or of a batch of populations."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxne.demography.breeding import Breeding
from jaxne.demography.stages import are_names, checked_names, stage_names, stage_values
from jaxne.numerics.arrays import as_real, broadcast, namespace, on_host, working_dtype
from jaxne.numerics.batches.programs import direct_device

MAX_STAGES = 1000


@jax.tree_util.register_pytree_with_keys_class
class LifeHistory:
    """A stage-structured matrix model as it was measured: survival, fecundity and a census.

    The projection matrix is `survival + fecundity`, which is Caswell's `A = U + F`. Columns are the
    stages that individuals leave, and rows are the stages that they enter. The growth rate need not
    be 1.

    Leading axes are batch axes. All the arrays, including those of `breeding`, are broadcast to one
    batch shape, in the precision of the rates. `life[k]` gives a member of a batch. A life history
    is a JAX pytree. A wrong shape raises an error at once, whereas a wrong value is accepted, and
    becomes a `Status` in each result.

    Args:
        survival: an array `(..., n, n)`, for n of up to 1,000 stages. Entry `[i, j]` is the
            probability that an individual of stage j survives one step, and is then in stage i.
        fecundity: an array `(..., n, n)`. Entry `[i, j]` is the number of newborns that enter stage
            i in one step, for each individual of stage j.
        census: the number of individuals in the counted stages together: one number, or `(...)`.
            Without it, only the quantities that hold for any large population are computed.
        stages: the n names of the stages. By default, tables number them from 1.
        breeding: a `Breeding`, which chooses the model of individuals. Without one, the model is
            that of Tsuzuki et al. (2022), which is called the model of genes.
        counted: the stages that the census counts; by default, all. "adults" is the stages with any
            fecundity or siring. It may also be stage names, a range such as "20-60", or booleans of
            shape `(..., n)`.

    Examples:
        >>> import jaxne
        >>> life = jaxne.LifeHistory(
        ...     survival=[[0.2, 0, 0], [0.3, 0.5, 0], [0, 0.3, 0.8]],
        ...     fecundity=[[0, 0, 0.9], [0, 0, 0], [0, 0, 0]],
        ...     census=[100, 1000],
        ...     stages=["seed", "juvenile", "adult"],
        ... )
        >>> life.batch_shape, life.stage_count, life.model
        ((2,), 3, 'genes')
    """

    survival: Float[Array, "*batch n n"]
    fecundity: Float[Array, "*batch n n"]
    census: Float[Array, "*batch"] | None
    stages: tuple[str, ...] | None
    breeding: Breeding | None
    counted: Any

    def __init__(
        self,
        survival: Any,
        fecundity: Any,
        census: Any = None,
        stages: Sequence[str] | None = None,
        breeding: Breeding | None = None,
        counted: Any = None,
    ) -> None:
        t, f = square_pair(survival, fecundity, ("survival", "fecundity"))
        n = t.shape[-1]
        stages = None if stages is None else checked_names(stages, n)
        if not isinstance(breeding, Breeding | None):
            raise TypeError(f"breeding must be a jaxne.Breeding, not {type(breeding).__name__}")
        breeding = breeding and breeding.by_stage(stages, n, t.dtype)
        counted = _counted(counted, stages, n, t.dtype)
        arrays = {"survival": (t, 2), "fecundity": (f, 2)}
        if census is not None:
            arrays["census"] = as_real(census, "census", t.dtype), 0
        if hasattr(counted, "shape"):
            arrays["counted"] = counted, 1
        arrays |= {name: (x, 1) for name, x in (breeding.given() if breeding else {}).items()}
        batch = common_batch({name: x.shape[: x.ndim - own] for name, (x, own) in arrays.items()})
        xp = namespace(*(x for x, _ in arrays.values())) if direct_device([]) else jnp
        full = {name: broadcast(x, (*batch, *[n] * own), xp) for name, (x, own) in arrays.items()}
        self.survival, self.fecundity = full.pop("survival"), full.pop("fecundity")
        self.census, counted = full.pop("census", None), full.pop("counted", counted)
        self.stages, self.breeding, self.counted = stages, breeding and Breeding(**full), counted

    @classmethod
    def from_flows(cls, survivors: Any, births: Any, stages: Sequence[str] | None = None) -> Self:
        """Build a life history from counts of the individuals that take each transition.

        A stage's size is the sum of the counts that enter it, and the census is the sum of all the
        counts (Tsuzuki et al. 2022, supplement, section 3). So the population is at equilibrium.

        Args:
            survivors: an array `(..., n, n)` of the individuals that survive from stage j into i.
            births: an array `(..., n, n)` of the newborns that enter i from parents in j.
            stages: the n names of the stages.

        Returns:
            A `LifeHistory` with a census.

        Examples:
            >>> import jaxne
            >>> life = jaxne.LifeHistory.from_flows([[6, 16], [39, 9]], [[0, 30], [0, 0]])
            >>> print(life.census)
            100.0
        """
        moved, born = square_pair(survivors, births, ("survivors", "births"))
        common_batch({"survivors": moved.shape[:-2], "births": born.shape[:-2]})
        xp = namespace(moved, born)
        with np.errstate(all="ignore"):
            sizes = (moved + born).sum(-1)[..., None, :]
            divisor = xp.abs(xp.where(sizes == 0, 1, sizes))
            # A flow out of a stage that holds nobody has no rate.
            t, f = (xp.where((sizes == 0) & (x != 0), np.nan, x / divisor) for x in (moved, born))
            return cls(t, f, sizes.sum((-2, -1)), stages)

    @classmethod
    def from_life_table(
        cls,
        survival: Any,
        births: Any,
        census: Any = None,
        male_survival: Any = None,
        male_births: Any = None,
        *,
        sex_ratio: Any = None,
        poisson_factor: Any = None,
        male_poisson_factor: Any = None,
        counted: Any = None,
    ) -> Self:
        """Build a life history of ages 1, 2 and so on, with a pre-breeding census.

        Any argument about males, or a sex ratio, makes two sexes. The stages are then "female 1"
        onward and "male 1" onward, and whatever is not given for males is as for females. With two
        sexes or a Poisson factor, the life history follows the model of individuals.

        Args:
            survival: an array `(..., ages)` of the probabilities of living from each age to the
                next. If the last is not 0, that age is an open class, in which its survivors stay.
            births: an array `(..., ages)` of the offspring that reach age 1, for each parent of
                each age. With two sexes, these are a mother's sons and daughters together.
            census: as in `LifeHistory`. With two sexes, it counts both.
            male_survival: the `survival` of males, who may have more or fewer ages.
            male_births: the `births` of males. Only the ratios among the ages matter.
            sex_ratio: the share of males at age 1: one number, or `(...)`. By default one half.
            poisson_factor: the variance of one step's offspring divided by its mean, as in AgeNe:
                one number, or `(..., ages)`. By default 1.
            male_poisson_factor: the same for males.
            counted: as in `LifeHistory`.

        Returns:
            A `LifeHistory` with a stage for each age of each sex.

        Examples:
            >>> import jaxne
            >>> jaxne.LifeHistory.from_life_table([0.5, 0.8], [0, 0.8], 60, sex_ratio=0.5).stages
            ('female 1', 'female 2', 'male 1', 'male 2')
        """
        males = male_survival, male_births, sex_ratio
        t, f, stages, breeding = life_table_rates(
            working_dtype(survival, births),
            survival,
            births,
            *males,
            poisson_factor,
            male_poisson_factor,
        )
        return cls(t, f, census, stages, breeding, counted)

    @classmethod
    def unchecked(
        cls,
        survival: Any,
        fecundity: Any,
        census: Any,
        stages: tuple[str, ...] | None = None,
        breeding: Any = None,
        counted: Any = None,
    ) -> Self:
        """Hold the arguments as they are, with no check and no broadcast.

        This is for jaxne's own use, and for the placeholders that JAX puts in a pytree.

        Args:
            survival: an array `(..., n, n)`.
            fecundity: an array `(..., n, n)`.
            census: an array `(...)`, or None.
            stages: a tuple of names, or None.
            breeding: a `Breeding` whose values are arrays `(..., n)`, or None.
            counted: None, "adults", a tuple of names, or ones and zeros of shape `(..., n)`.

        Returns:
            A `LifeHistory` of exactly those objects.
        """
        life = object.__new__(cls)
        life.survival, life.fecundity, life.census = survival, fecundity, census
        life.stages, life.breeding, life.counted = stages, breeding, counted
        return life

    def holding(self, **changes: Any) -> Self:
        """`replace` with no check and no broadcast, for jaxne's own use.

        Args:
            **changes: new values for any of the arguments of `unchecked`.

        Returns:
            The changed copy.
        """
        return self.unchecked(**(vars(self) | changes))

    @property
    def model(self) -> str:
        """The genetic model: "individuals" if there is a `breeding`, and otherwise "genes"."""
        return "genes" if self.breeding is None else "individuals"

    def counted_mask(self) -> Any:
        """Which stages the census counts.

        Returns:
            An array `(..., n)` with 1 for each counted stage and 0 for the rest, or None if the
            census counts them all.
        """
        if isinstance(self.counted, tuple):
            return values_for(self, self.counted, "counted")
        if not isinstance(self.counted, str):
            return self.counted
        siring = self.breeding and self.breeding.siring
        _, f, siring = on_host(self.fecundity, 0 if siring is None else siring)
        return ((f > 0).any(-2) | (siring > 0)).astype(self.survival.dtype)

    @property
    def sires(self) -> bool:
        """Whether the stages' success as fathers is given."""
        return self.breeding is not None and self.breeding.siring is not None

    @property
    def stage_count(self) -> int:
        """The number of stages, n."""
        return self.survival.shape[-1]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the leading axes, which is `()` for a single life history."""
        vectors = jax.tree.leaves((self.breeding, self._counted_leaf()))
        rates = self.survival.shape[:-2], self.fecundity.shape[:-2]
        census = getattr(self.census, "shape", ())
        return np.broadcast_shapes(*rates, census, *(x.shape[:-1] for x in vectors))

    def replace(self, **changes: Any) -> Self:
        """Make a copy with some values changed.

        Args:
            **changes: new values for any of the constructor's arguments, such as `census=500`.

        Returns:
            A `LifeHistory`, checked and broadcast as a new one is.
        """
        return type(self)(**(vars(self) | changes))

    def __getitem__(self, index: Any) -> Self:
        """Index the batch axes."""
        if not self.batch_shape:
            raise IndexError("this is a single life history: it has no batch axis to index")
        rows = np.arange(np.prod(self.batch_shape)).reshape(self.batch_shape)
        xp = namespace(index, *jax.tree.leaves(self))
        chosen = (
            xp.asarray(rows)[xp.asarray(index)] if isinstance(index, jax.Array) else rows[index]
        )

        def member(x: Any) -> Array:
            return jax.device_put(xp.asarray(x).reshape(-1, *x.shape[rows.ndim :])[chosen])

        return jax.tree.map(member, self)

    def __repr__(self) -> str:
        fields = (f"  {name}={value}," for name, value in self.given().items())
        return "\n".join(["LifeHistory(", *(f.replace("\n", "\n    ") for f in fields), ")"])

    def given(self) -> dict[str, Any]:
        """List the attributes.

        Returns:
            A dictionary of them by name, without `breeding` and `counted` if they are None.
        """
        optional = ("breeding", "counted")
        return {name: x for name, x in vars(self).items() if x is not None or name not in optional}

    def _counted_leaf(self) -> Any:
        return None if isinstance(self.counted, str | tuple) else self.counted

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple]:
        leaves = {x: getattr(self, x) for x in ("survival", "fecundity", "census", "breeding")}
        leaves["counted"] = self._counted_leaf()
        named = self.counted if leaves["counted"] is None else None
        keyed = [(jax.tree_util.GetAttrKey(name), x) for name, x in leaves.items()]
        return keyed, (self.stages, named)

    @classmethod
    def tree_unflatten(cls, static: tuple, leaves: Sequence[Any]) -> Self:
        (survival, fecundity, census, breeding, counted), (stages, named) = leaves, static
        return cls.unchecked(survival, fecundity, census, stages, breeding, named or counted)


def require_life_history(life: Any, needs_census: str | None = None) -> None:
    """Raise unless `life` is a LifeHistory, with a census if a function name is given."""
    if type(life).__name__ == "Metapopulation":
        raise TypeError(
            "this function does not take a Metapopulation: analyze, sensitivity, elasticity, "
            "forecast, forecast_elasticity, requirement, Scenario, report and sweep do. To treat "
            "each site as a separate population, pass its .lives"
        )
    if not isinstance(life, LifeHistory):
        raise TypeError(
            f"expected a jaxne.LifeHistory, not {type(life).__name__}: "
            "build one with jaxne.LifeHistory(survival, fecundity, census)"
        )
    if needs_census and life.census is None:
        raise ValueError(f"{needs_census} needs a census: use life.replace(census=...)")


def values_for(life: LifeHistory, value: Any, name: str, **how: Any) -> Any:
    """`stage_values` for the stages of a life history, in its precision."""
    stages = stage_names(life.stages, life.stage_count)
    return stage_values(value, name, stages, life.survival.dtype, **how)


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


def _check_square(shape: tuple[int, ...] | None, name: str) -> None:
    if shape is None:
        return
    if len(shape) < 2 or shape[-1] != shape[-2] or shape[-1] == 0:
        raise ValueError(f"{name} must be square, of shape (..., n, n), but has shape {shape}")
    if shape[-1] > MAX_STAGES:
        raise ValueError(
            f"{name} has {shape[-1]:,} stages, past the limit of {MAX_STAGES:,}: merge stages"
        )


def _counted(value: Any, stages: tuple[str, ...] | None, count: int, dtype: np.dtype) -> Any:
    """None for all stages, "adults", a tuple of names, or an array of ones and zeros."""
    if value is None or (isinstance(value, str) and value in ("all", "adults")):
        return "adults" if value == "adults" else None
    if are_names(value):
        names = stage_names(stages, count)
        chosen = stage_values(value, "counted", names)
        if isinstance(value, str):
            return tuple(name for name, x in zip(names, chosen, strict=True) if x)
        return tuple(map(str, value))
    mask = as_real(value, "counted", dtype)
    if mask.shape[-1:] != (count,) or (namespace(mask) is np and not np.isin(mask, (0, 1)).all()):
        raise ValueError(
            f"counted must be 'all', 'adults', stage names, or a boolean for each of the {count} "
            "stages"
        )
    return mask


def life_table_rates(
    dtype: np.dtype,
    survival: Any,
    births: Any,
    male_survival: Any,
    male_births: Any,
    sex_ratio: Any,
    poisson_factor: Any,
    male_poisson_factor: Any,
) -> tuple[Any, Any, tuple[str, ...], Breeding | None]:
    """Survival, fecundity, stage names and breeding. See `LifeHistory.from_life_table`."""
    female = _Ages("", survival, births, poisson_factor, dtype)
    if all(x is None for x in (male_survival, male_births, sex_ratio, male_poisson_factor)):
        breeding = None if poisson_factor is None else Breeding(sexual_variance=female.factor)
        first = np.eye(female.count, 1, dtype=dtype)
        return female.moves(), first * female.births[..., None, :], female.names("age"), breeding

    male = _Ages(
        "male_",
        survival if male_survival is None else male_survival,
        births if male_births is None else male_births,
        poisson_factor if male_poisson_factor is None else male_poisson_factor,
        dtype,
    )
    sons = as_real(0.5 if sex_ratio is None else sex_ratio, "sex_ratio", dtype)[..., None, None]
    n = female.count + male.count

    def placed(x: Any, start: int, axes: int) -> Any:
        """One sex's values among all the stages."""
        widths = [(start, n - start - x.shape[-1])] * axes
        return namespace(x).pad(x, [(0, 0)] * (x.ndim - axes) + widths)

    entering = (1 - sons) * np.eye(n, 1, dtype=dtype) + sons * np.eye(n, 1, -female.count, dtype)
    breeding = Breeding(
        sexual_variance=placed(female.factor, 0, 1) + placed(male.factor, female.count, 1),
        siring=placed(male.births, female.count, 1),
    )
    return (
        placed(female.moves(), 0, 2) + placed(male.moves(), female.count, 2),
        entering * placed(female.births, 0, 1)[..., None, :],
        female.names("female") + male.names("male"),
        breeding,
    )


class _Ages:
    """One sex's columns, checked against each other."""

    def __init__(self, sex: str, survival: Any, births: Any, factor: Any, dtype: np.dtype) -> None:
        _, self.survival = on_host(as_real(survival, f"{sex}survival", dtype))
        _, self.births = on_host(as_real(births, f"{sex}births", dtype))
        shapes = self.survival.shape, self.births.shape
        if shapes[0][-1:] != shapes[1][-1:] or shapes[0][-1:] in ((), (0,)):
            raise ValueError(
                f"{sex}survival and {sex}births need a value for each age, but have the shapes "
                f"{shapes[0]} and {shapes[1]}; the last age's survival is 0 if none live longer"
            )
        self.count = shapes[0][-1]
        factor = as_real(1 if factor is None else factor, f"{sex}poisson_factor", dtype)
        if factor.shape[-1:] not in ((), (1,), (self.count,)):
            raise ValueError(
                f"{sex}poisson_factor must be one number or have a value for each of the "
                f"{self.count} ages, but has shape {factor.shape}"
            )
        self.factor = on_host(factor)[1] * np.ones(self.count, dtype)

    def moves(self) -> Any:
        """Survivors grow a step older, and those of the last age stay in it."""
        older = np.eye(self.count, k=-1, dtype=bool)
        older[-1, -1] = True
        return namespace(self.survival).where(older, self.survival[..., None, :], 0)

    def names(self, prefix: str) -> tuple[str, ...]:
        return tuple(f"{prefix} {age}" for age in range(1, self.count + 1))
