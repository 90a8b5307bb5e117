"""How the variance N_e responds to its inputs: exact derivatives, and curves over a range."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxne.demography.collections import Collection, CollectionResult, one_or_many
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.result import Columns, result_class, setting, with_stage_axes
from jaxne.demography.rows import LifeHistories, map_life
from jaxne.genetics.variance import (
    BREEDING_NOTE,
    Reproduction,
    VarianceNe,
    problem_notes,
    variance_ne,
    variance_rows,
    with_variance_inputs,
)
from jaxne.numerics.arrays import as_real, broadcast, on_host
from jaxne.numerics.linalg.lanes import Number
from jaxne.numerics.options import check_option
from jaxne.studies.derivatives import EMPTY_NOTE, Sensitivity, differentiate

QUANTITIES = ("ne", "ne_ratio", "ny_ratio")
CURVES = ("clonal_fraction", "sexual_variance", "clonal_variance", "generation_time")
ByStage = Float[Array, "*batch n"]


@result_class
class VarianceSensitivity(Sensitivity):
    """The result of `variance_sensitivity` and `variance_elasticity`.

    It is a `Sensitivity` that also has the derivatives for the other inputs of `variance_ne`. For a
    value by stage, the sum over the stages is the effect of changing all the stages together.

    Attributes:
        clonal_fraction: `(..., n)`, the derivative with respect to each stage's clonal fraction d.
        sexual_variance: `(..., n)`, the same for each stage's variance ratio k.
        clonal_variance: `(..., n)`, the same for each stage's variance ratio c.
        inbreeding: `(...)`, the same for the deviation α from Hardy-Weinberg proportions.
        generation_time: `(...)`, the same for L alone. The derivatives for the vital rates include
            their effect on L.
        at_clonal_fraction: `(..., n)`, the d at which the derivatives were taken.
        at_sexual_variance: `(..., n)`, the k at which they were taken.
        at_clonal_variance: `(..., n)`, the c at which they were taken.
        at_inbreeding: `(...)`, the α at which they were taken.
        at_generation_time: `(...)`, the L at which they were taken.
        problem: `(...)`, a code for the input that is at fault, as in `VarianceNe`.
        form: the `form` that was used.
        had_breeding: whether the life history had a `Breeding`.

    Examples:
        >>> import jaxne
        >>> result = jaxne.variance_elasticity(jaxne.examples.fritillaria_miz())
        >>> print(f"{result.generation_time:.1f}")
        -1.0
    """

    clonal_fraction: ByStage = with_stage_axes(1)
    sexual_variance: ByStage = with_stage_axes(1)
    clonal_variance: ByStage = with_stage_axes(1)
    inbreeding: Float[Array, "*batch"]
    generation_time: Float[Array, "*batch"]
    at_clonal_fraction: ByStage = with_stage_axes(1)
    at_sexual_variance: ByStage = with_stage_axes(1)
    at_clonal_variance: ByStage = with_stage_axes(1)
    at_inbreeding: Float[Array, "*batch"]
    at_generation_time: Float[Array, "*batch"]
    problem: Int[Array, "*batch"]
    form: str = setting()
    had_breeding: bool = setting(False, shown=False)

    def _inputs(self) -> list[tuple[str, Any, Any]]:
        names = (*Reproduction._fields[1:], "generation_time")
        return super()._inputs() + [(x, getattr(self, f"at_{x}"), getattr(self, x)) for x in names]

    def caveats(self) -> list[str]:
        notes = problem_notes(self.problem) + [hint(BREEDING_NOTE)] * self.had_breeding
        return notes + [EMPTY_NOTE] * bool(np.asarray(self.empty).any())


@one_or_many
def variance_sensitivity(
    life: LifeHistory | Collection, of: str = "ne_ratio", **options: Any
) -> VarianceSensitivity | CollectionResult:
    """The sensitivity `∂y/∂x` of one result y of `variance_ne` to each of its inputs x.

    Observed fractions and a given generation time stay fixed as the vital rates change, whereas
    expected fractions and a computed generation time follow the rates. For the N_e of `analyze`,
    use `sensitivity`.

    Args:
        life: a `LifeHistory`, which may be a batch, or a `Collection`.
        of: the result y: "ne_ratio", "ny_ratio", or "ne", which needs a census.
        **options: any other arguments of `variance_ne`, such as `fractions` or `clonal_fraction`.

    Returns:
        A `VarianceSensitivity`, or for a collection a `CollectionResult` with the same attributes.

    Examples:
        >>> import jaxne
        >>> result = jaxne.variance_sensitivity(jaxne.examples.fritillaria_miz())
        >>> print(f"{result.inbreeding:.2f}")
        -0.10
    """
    return _derivatives(life, "sensitivity", of, options)


@one_or_many
def variance_elasticity(
    life: LifeHistory | Collection, of: str = "ne_ratio", **options: Any
) -> VarianceSensitivity | CollectionResult:
    """The elasticity `(x / y) ∂y/∂x` of one result y of `variance_ne` to each of its inputs x.

    It is the percent change in y for a one percent change in x. The same things stay fixed as in
    `variance_sensitivity`. For the N_e of `analyze`, use `elasticity`.

    Args:
        life: a `LifeHistory`, which may be a batch, or a `Collection`.
        of: the result y: "ne_ratio", "ny_ratio", or "ne", which needs a census.
        **options: any other arguments of `variance_ne`, such as `fractions` or `clonal_fraction`.

    Returns:
        A `VarianceSensitivity`, or for a collection a `CollectionResult` with the same attributes.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.fritillaria_miz()
        >>> result = jaxne.variance_elasticity(life, clonal_fraction=1, clonal_variance=3)
        >>> print(f"{result.clonal_variance.sum():.2f}")
        -0.79
    """
    return _derivatives(life, "elasticity", of, options)


def _derivatives(life: Any, kind: str, of: str, options: dict[str, Any]) -> Any:
    check_option("of", of, QUANTITIES)
    if of == "ne" and isinstance(life, LifeHistory):
        require_life_history(life, needs_census=f"the {kind} of ne")
    return with_variance_inputs(functools.partial(_of_batch, kind=kind, of=of), life, **options)


def _of_batch(life: LifeHistory, others: dict, **settings: Any) -> VarianceSensitivity:
    fields = map_life(functools.partial(_rows, **settings), life, others)
    at = life.holding(**fields.pop("rates")._asdict())
    return VarianceSensitivity.made_from(
        life, **fields, **settings, life=at, hold="equilibrium", model="variance"
    )


def _rows(life: LifeHistories, *others: Any, kind: str, of: str, **settings: Any) -> dict[str, Any]:
    number, inputs = others[0], Reproduction(*others[1:])

    def quantity(life: LifeHistories, given: Reproduction, stretch: Number) -> tuple:
        fields = variance_rows(life, number, *given, stretch=stretch, **settings)
        return fields[of], fields

    stretch = jnp.ones_like(life.survival[0, 0])
    packed, fields, (by_input, by_time) = differentiate(quantity, kind, life, inputs, stretch)
    time, names = fields["generation_time"], Reproduction._fields[1:]
    return packed | {
        "generation_time": by_time if kind == "elasticity" else by_time / time,
        **{name: getattr(by_input, name) for name in names},
        **{f"at_{name}": getattr(inputs, name) for name in names},
        "at_generation_time": time,
        "rates": life,
        "empty": (fields["fractions"] == 0) & (inputs.fractions is None),
        "problem": fields["problem"],
    }


@result_class
class VarianceCurve(VarianceNe):
    """The result of `variance_curve`: a `VarianceNe` for each value of one input.

    The first batch axis of every array runs over those values.

    Attributes:
        values: `(k, ...)`, the value of the input that each result is for.
        over: the name of the input.

    Examples:
        >>> import jaxne
        >>> curve = jaxne.variance_curve(jaxne.examples.fritillaria_miz(), "sexual_variance")
        >>> curve.over, curve.values.shape, curve.ne_ratio.shape
        ('sexual_variance', (51,), (51,))
    """

    values: Float[Array, "*batch"]
    over: str = setting()

    def table(self, stages: np.ndarray) -> tuple[np.ndarray, Columns]:
        rows, columns = super().table(stages)
        lead = {self.over: np.asarray(self.values)}
        return rows, lead | columns | lead


def variance_curve(
    life: LifeHistory, over: str, values: Any = None, **options: Any
) -> VarianceCurve:
    """The variance N_e over a range of one input, which has the same value in every stage.

    Use it where an input is poorly known. `variance_sensitivity` gives only the local effect.

    Args:
        life: a `LifeHistory`, which may be a batch.
        over: the input to vary: "clonal_fraction", "sexual_variance", "clonal_variance" or
            "generation_time".
        values: the values to try, of shape `(k,)`. By default there are 51: from 0 to 1 for the
            clonal fraction, from 0 to 10 for a variance ratio, and from a quarter to twice the
            present generation time.
        **options: any other arguments of `variance_ne`.

    Returns:
        A `VarianceCurve`, whose batch shape is `(k, ...)`.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.fritillaria_miz()
        >>> curve = jaxne.variance_curve(life, "clonal_variance", [1, 5], clonal_fraction=1)
        >>> [f"{ratio:.2f}" for ratio in curve.ne_ratio]
        ['0.22', '0.07']
    """
    require_life_history(life)
    check_option("over", over, CURVES)
    dtype, present = life.survival.dtype, variance_ne(life, **options)
    if values is not None:
        points = as_real(values, "values", dtype)
        if points.ndim != 1 or not len(points):
            raise ValueError(f"values must be a list of numbers, but has shape {points.shape}")
    elif over == "generation_time":
        xp, time = on_host(present.generation_time)
        points = xp.linspace(time / 4, 2 * time, 51, dtype=dtype)
    else:
        points = np.linspace(0, 1 if over == "clonal_fraction" else 10, 51, dtype=dtype)
    # The values get a batch axis of their own, before any that the other inputs have.
    xp, points = on_host(points)
    points = xp.expand_dims(points, tuple(range(points.ndim, 1 + present.status.ndim)))
    repeated = xp.repeat(points[..., None], life.stage_count, -1)
    result = variance_ne(
        life, **options | {over: points if over == "generation_time" else repeated}
    )
    return VarianceCurve(**vars(result), values=broadcast(points, result.ne.shape, xp), over=over)
