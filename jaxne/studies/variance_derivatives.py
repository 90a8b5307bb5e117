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
    """A `Sensitivity` with the derivatives for the other inputs of `variance_ne`.

    Attributes:
        clonal_fraction, sexual_variance, clonal_variance: `(..., n)`, for each stage's value.
            Their sum over stages is the effect of changing all stages together.
        inbreeding: for α.
        generation_time: for L alone. Those for the rates include their effect on L.
        problem: as in `VarianceNe`.

    Each `at_` attribute holds the value at which the derivative was taken.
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
    """The derivative of one result of `variance_ne` with respect to each of its inputs.

    `of` is "ne_ratio", "ne" or "ny_ratio", and `options` are those of `variance_ne`. Observed
    fractions and a given L stay fixed as the rates change; expected and computed ones follow.
    """
    return _derivatives(life, "sensitivity", of, options)


@one_or_many
def variance_elasticity(
    life: LifeHistory | Collection, of: str = "ne_ratio", **options: Any
) -> VarianceSensitivity | CollectionResult:
    """As `variance_sensitivity`, in percent change for a one percent change in each input."""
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
    """A `VarianceNe` whose first batch axis runs over `values` of the input named `over`."""

    values: Float[Array, "*batch"]
    over: str = setting()

    def table(self, stages: np.ndarray) -> tuple[np.ndarray, Columns]:
        rows, columns = super().table(stages)
        lead = {self.over: np.asarray(self.values)}
        return rows, lead | columns | lead


def variance_curve(
    life: LifeHistory, over: str, values: Any = None, **options: Any
) -> VarianceCurve:
    """`variance_ne` as one input takes each of `values`, the same in every stage.

    Args:
        life: a life history, or a batch of them.
        over: "clonal_fraction", "sexual_variance", "clonal_variance" or "generation_time".
        values: `(k,)`. By default 51 values: 0 to 1 for the clonal fraction, 0 to 10 for a
            variance ratio, and from a quarter to twice the present L.
        options: those of `variance_ne`.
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
