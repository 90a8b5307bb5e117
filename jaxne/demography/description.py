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
    """The result of `describe`: the classical demography of the rates as they were measured.

    Below, t is the survival matrix and f the fecundity matrix. A bad `status` still leaves whatever
    is defined. `to_frame()` gives a row for each life history.

    Attributes:
        growth_rate: `(...)`, the growth per step λ, which is the dominant eigenvalue of `t + f`.
        r0: `(...)`, the net reproductive rate R0, which is the dominant eigenvalue of
            `f (I - t)⁻¹`. It is NaN if some individuals never die.
        stable_stages: `(..., n)`, the stable stage distribution w: the right eigenvector of
            `t + f`, summing to 1. Unless λ is 1, it differs from the `fractions` of `analyze`,
            which by default come from rates whose fecundity was rescaled.
        reproductive_values: `(..., n)`, the left eigenvector v, scaled so that `v·w = 1`.

    Examples:
        >>> import jaxne
        >>> result = jaxne.describe(jaxne.examples.tsuzuki_three_stage())
        >>> [f"{share:.2f}" for share in result.stable_stages]
        ['0.42', '0.44', '0.14']
    """

    growth_rate: Float[Array, "*batch"]
    r0: Float[Array, "*batch"]
    stable_stages: Float[Array, "*batch n"] = with_stage_axes(1)
    reproductive_values: Float[Array, "*batch n"] = with_stage_axes(1)

    COLUMNS = ("growth_rate", "r0")


@one_or_many
def describe(life: LifeHistory | Collection) -> Description | CollectionResult:
    """The growth rate λ, R0, the stable stage distribution and the reproductive values.

    These are the classical quantities of the matrix `survival + fecundity` as it was measured.
    Unlike `analyze`, this does not rescale the rates to a growth rate of 1, and has no genetics.

    Args:
        life: a `LifeHistory`, which may be a batch, or a `Collection`. The census and the breeding
            system play no part.

    Returns:
        A `Description`, or for a collection a `CollectionResult` with the same attributes.

    Examples:
        >>> import jaxne
        >>> result = jaxne.describe(jaxne.examples.fritillaria_miz())
        >>> print(f"{result.growth_rate:.3f} {result.r0:.2f}")
        1.002 1.02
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
