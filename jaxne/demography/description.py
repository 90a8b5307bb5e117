"""The classical demography of the rates as measured, with no balancing."""

import functools
from typing import Any

from jax import lax
from jaxtyping import Array, Float

from jaxne.demography import checks
from jaxne.demography.collections.collection import Collection
from jaxne.demography.collections.dispatch import (
    CollectionResult,
    by_group,
    one_or_many,
    over_collection,
)
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.result import Result, result_class, with_stage_axes
from jaxne.demography.rows import LifeHistories, map_life
from jaxne.demography.status import Status, first_status
from jaxne.numerics.linalg.lanes import gate, given, matmul, ratio, total
from jaxne.numerics.linalg.perron import dominant, implicit_perron, perron
from jaxne.numerics.linalg.resolvent import implicit_inverse


@result_class
class Description(Result):
    """The result of `describe`. A bad status still leaves whatever is defined.

    Attributes:
        growth_rate: λ, the dominant eigenvalue of `a = t + f`: growth per step.
        r0: the dominant eigenvalue of `f (I - t)⁻¹`: growth per generation. NaN if some
            individuals never die.
        stable_stages: the right eigenvector w of `a`, summing to 1. Unless λ is 1, it differs
            from the sizes that `analyze` derives from the balanced rates.
        reproductive_values: the left eigenvector v of `a`, scaled so that `v·w = 1`.
    """

    growth_rate: Float[Array, "*batch"]
    r0: Float[Array, "*batch"]
    stable_stages: Float[Array, "*batch n"] = with_stage_axes(1)
    reproductive_values: Float[Array, "*batch n"] = with_stage_axes(1)

    COLUMNS = ("growth_rate", "r0")


@one_or_many
def describe(life: LifeHistory | Collection) -> Description | CollectionResult:
    """λ, R0, the stable stage distribution and the reproductive values of the measured rates.

    The census plays no part.
    """
    if isinstance(life, Collection):
        return over_collection(life, lambda block: describe(block.life))
    require_life_history(life)
    rates = LifeHistory.unchecked(life.survival, life.fecundity, None)
    return Description(**map_life(functools.partial(describe_rows), rates), stages=life.stages)


def growth_rate(life: LifeHistory | Collection) -> Any:
    """`describe(life).growth_rate`, by a program that takes a third as long to compile."""
    if isinstance(life, Collection):
        return life.in_order(
            by_group(life, lambda x: growth_rate(LifeHistory(x.survival, x.fecundity)))
        )
    rates = LifeHistory.unchecked(life.survival, life.fecundity, None)
    return map_life(functools.partial(_growth_rows), rates)


def _growth_rows(life: LifeHistories) -> Array:
    t, f = life.survival, life.fecundity
    valid = checks.valid_rates(t, f)
    return given(valid, dominant(gate(valid, t + f)).root)


def describe_rows(life: LifeHistories) -> dict[str, Any]:
    t, f = life.survival, life.fecundity
    t0, f0 = lax.stop_gradient((t, f))
    valid = checks.valid_rates(t0, f0)
    growth, unique = perron(t0 + f0)
    z, mortal = checks.lifetime(t0)
    renewal, _ = perron(matmul(f0, z))
    status = first_status(
        (~valid, Status.INVALID_INPUT),
        (checks.barren(f0, renewal.root, mortal), Status.NO_REPRODUCTION),
        (checks.survives_past_one(t0), Status.SURVIVAL_ABOVE_ONE),
        (~mortal, Status.IMMORTAL),
        (~unique, Status.NOT_MIXING),
    )
    unique &= valid
    mortal &= valid
    rate, stable, values = implicit_perron(growth, gate(unique, t + f))
    offspring = matmul(gate(mortal, f), implicit_inverse(z, gate(mortal, t)))
    return {
        "status": status,
        "growth_rate": given(valid, rate),
        "r0": given(mortal, implicit_perron(renewal, offspring).root),
        "stable_stages": given(unique, stable),
        "reproductive_values": given(unique, ratio(values, total(values * stable))),
    }
