"""The generation time T that turns a loss per step into an effective size.

Arrays are batch-last. Each function gives 0 where its time is undefined.
"""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.demography.balance import Equilibrium
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.rows import LifeHistories
from jaxne.numerics.arrays import as_real
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector, matvec, ratio, total, vecmat
from jaxne.numerics.linalg.perron import dominant
from jaxne.numerics.options import check_option

GENERATION_TIMES = ("cohort", "truncated", "interval", "nestage")
DEFAULT_TIMES = {"genes": "cohort", "individuals": "interval"}
GIVEN = "given"

_NESTAGE_AGES = 500
_AGE_BITS = 34


def time_option(value: Any, life: LifeHistory) -> tuple[str, Array | None]:
    """Split a `generation_time` argument into its static name and its numbers, if any."""
    value = DEFAULT_TIMES[life.model] if value is None else value
    if isinstance(value, str):
        check_option("generation_time", value, GENERATION_TIMES)
        return value, None
    return GIVEN, as_real(value, "generation_time", life.survival.dtype)


def chosen_time(
    name: str, number: Number | None, state: Equilibrium | None, life: LifeHistories, valid: Flag
) -> tuple[Number, Flag]:
    """The named or given time, and whether it is defined; 1 stands in where it is not.

    `valid` marks the rows in which the measured rates can be used. A given time, and NeStage's,
    need no equilibrium.
    """
    if number is not None:
        time = number
    elif name == "nestage":
        keep = valid if state is None else valid & state.occupied[:, None] & state.occupied[None]
        time = nestage_time(lanes.gate(keep, life.survival), lanes.gate(keep, life.fecundity))
    else:
        assert state is not None
        named = {"cohort": cohort_time, "truncated": truncated_time, "interval": interval_time}
        time = named[name](state)
    defined = (time > 0) & (time < jnp.inf)
    return jnp.where(defined, time, 1), defined


def cohort_time(state: Equilibrium) -> Number:
    """`Σ x lₓ mₓ / Σ lₓ mₓ` over ages x ≥ 1, which is `1ᵀ f t Z² b / 1ᵀ f t Z b`.

    Eq. S41 of Tsuzuki et al. (2022) with no cut-off, and the L of Yonezawa et al. (2000). It
    counts a parent's age when it breeds, so it is usually one step less than the interval, and
    is undefined for an annual.
    """
    births = vecmat(total(state.fecundity, 0), state.survival)
    weighted = total(births * matvec(state.lifetime, state.fractions))
    return ratio(weighted, total(births * state.fractions))


def interval_time(state: Equilibrium) -> Number:
    """`v·N / (v f N)`: the mean time from a parent's birth to its offspring's.

    It alone gives N_e = N for a Wright-Fisher population, and agrees with Felsenstein (1971).
    """
    return 1 / total(vecmat(state.values, state.fecundity) * state.fractions)


def truncated_time(state: Equilibrium) -> Number:
    """Eq. S41 of Tsuzuki et al. (2022): the cohort time, summed up to an age x_max.

    x_max is the last age at which both `lₓ` is 1% of its value at maturity, and `lₓ vₓ` is 1% of
    its largest value. Ages start at 1, and maturity is the first with `mₓ > 0`. Derivatives
    hold x_max fixed.
    """
    t, z = state.survival, state.lifetime
    births = total(state.fecundity, 0)
    newborns = matvec(state.fecundity, state.fractions)
    first = matvec(t, newborns)
    t0, births0, values0, first0 = lax.stop_gradient((t, births, state.values, first))

    def until_maturity(_: Array, alive: Vector) -> Vector:
        return jnp.where(total(births0 * alive) > 0, alive, matvec(t0, alive))

    least_alive = 0.01 * total(lax.fori_loop(0, len(t), until_maturity, first0))
    least_value = 0.01 * total(values0 * first0)

    # Both curves fall with age, so x_max can be found a binary digit at a time.
    def leap(reached: tuple[Number, Vector], stride: tuple[Number, Matrix]) -> tuple[tuple, None]:
        age, alive = reached
        later = matvec(stride[1], alive)
        within = (total(later) >= least_alive) & (total(values0 * later) >= least_value)
        return (jnp.where(within, age + stride[0], age), jnp.where(within, later, alive)), None

    _, powers = lax.scan(lambda p, _: (lanes.matmul(p, p), p), t, length=_AGE_BITS)
    strides = (2.0 ** jnp.arange(_AGE_BITS)).astype(t.dtype)
    start = (jnp.ones_like(least_alive), first)
    (oldest, last), _ = lax.scan(leap, start, (strides, powers), reverse=True)
    lived = matvec(z, newborns - last)
    next_births = vecmat(births, t)
    weighted = total(next_births * matvec(z, lived - oldest * last))
    return ratio(weighted, total(next_births * lived))


def nestage_time(t: Matrix, f: Matrix) -> Number:
    """The time that NeStage 0.8.0 computes from the measured rates, for comparison only.

    It follows the stable stage distribution, not a cohort of newborns, for 500 steps, and
    counts survival twice. For Miz it is 4.73, where Yonezawa et al. (2000) have 13.399.
    """
    stable = dominant(t + f).right
    births = total(f, 0)

    def older(sums: tuple[Vector, Number, Number], age: Array) -> tuple[tuple, None]:
        alive = matvec(t, sums[0])
        weight = total(alive) * total(births * alive)
        return (alive, sums[1] + age * weight, sums[2] + weight), None

    zero = jnp.zeros_like(births[0])
    ages = jnp.arange(1, _NESTAGE_AGES + 1, dtype=t.dtype)
    (_, weighted, plain), _ = lax.scan(older, (stable, zero, zero), ages)
    return ratio(weighted, plain)
