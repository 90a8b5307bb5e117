"""Balancing measured rates to a growth rate of 1, and the equilibrium that follows."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxne.demography import cautions, checks
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.rows import Lives, map_life
from jaxne.demography.status import Status, first_status
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector, gate, matmul, matvec, total
from jaxne.numerics.linalg.period import is_periodic
from jaxne.numerics.linalg.perron import implicit_perron, perron
from jaxne.numerics.linalg.resolvent import implicit_inverse
from jaxne.numerics.linalg.storing import stored
from jaxne.numerics.options import check_option

BALANCES = ("fecundity", "all")


class Equilibrium(NamedTuple):
    """Balanced rates and what they imply, batch-last."""

    survival: Matrix
    fecundity: Matrix
    lifetime: Matrix  # Z = (I - t)⁻¹
    fractions: Vector  # stage sizes, summing to 1
    values: Vector  # reproductive values v, with v · fractions = 1
    divisor: Number  # R0 or λ
    occupied: Bool[Array, "n rows"]
    status: Int[Array, " rows"]
    counted: Number  # the share of the individuals that the census counts
    cautions: Int[Array, " rows"]

    @property
    def exists(self) -> Flag:
        """Whether there are stage sizes, even if the genes do not mix."""
        status = self.status
        return (status == Status.OK) | (status == Status.NOT_MIXING) | (status == Status.NO_SEX)

    def individuals(self, census: Any) -> Number:
        """The whole population that goes with a census of the counted stages."""
        return lanes.gate(self.exists, census) / self.counted


def equilibrium(life: Lives, balance: str, valid: Flag | bool = True) -> Equilibrium:
    """Balance the rates, and find the sizes `Z b`, b being the dominant eigenvector of `f Z`.

    Rows with no equilibrium, and paths into or out of an empty stage, get no derivative. Fathers
    can join a periodic cycle's cohorts, so with a breeding the test of that is left to the model.
    """
    t, f = life.survival, life.fecundity
    # Everything is solved first, since the solution decides which rates carry a derivative.
    t0, f0 = lax.stop_gradient((t, f))
    valid &= checks.valid_rates(t0, f0) & checks.valid_census(life.census)
    above_one = checks.survives_past_one(t0)
    if balance == "all":
        growth, _ = perron(t0 + f0)
        t0, f0 = lanes.ratio(t0, growth.root), lanes.ratio(f0, growth.root)
        above_one |= checks.survives_past_one(t0)
    z, mortal = checks.lifetime(t0)
    renewal, unique = perron(matmul(f0, z))
    occupied = stored(matvec(z, renewal.right)) > 0
    flags = cautions.of_rates(t, f, None if balance == "all" else (z, mortal))
    apart = ~unique
    if life.breeding is None:
        apart |= is_periodic(t0 + f0, occupied & (renewal.left > 0), valid & mortal & unique)
    uncounted = False if life.counted is None else lanes.every(~occupied | (life.counted == 0))
    status = first_status(
        (~valid, Status.INVALID_INPUT),
        (checks.barren(f0, renewal.root, mortal | (balance == "all")), Status.NO_REPRODUCTION),
        (above_one, Status.SURVIVAL_ABOVE_ONE),
        (~mortal, Status.IMMORTAL),
        (uncounted, Status.INVALID_INPUT),
        (apart, Status.NOT_MIXING),
    )
    status = stored(status)

    smooth = valid & ~above_one & mortal & unique & occupied[:, None] & occupied[None]
    smooth &= jnp.logical_not(uncounted)
    t, f = gate(smooth, t), gate(smooth, f)
    if balance == "all":
        divisor = implicit_perron(growth, t + f).root
        t, f = lanes.ratio(t, divisor), lanes.ratio(f, divisor)
    z = implicit_inverse(z, t)
    r0, newborns, values = implicit_perron(renewal, matmul(f, z))
    cohort = stored(matvec(z, newborns))
    fractions = stored(cohort * (1 / total(cohort)))
    values *= 1 / total(values * fractions)
    divisor = divisor if balance == "all" else r0
    counted = jnp.ones_like(r0)
    if life.counted is not None:
        counted = total(lax.stop_gradient(life.counted) * fractions)
    f *= 1 / r0
    return Equilibrium(t, f, z, fractions, values, divisor, occupied, status, counted, flags)


class Balanced(NamedTuple):
    """Balanced rates and stage fractions, batch-first, and NaN where there is no equilibrium."""

    survival: Float[Array, "*batch n n"]
    fecundity: Float[Array, "*batch n n"]
    fractions: Float[Array, "*batch n"]
    status: Int[Array, "*batch"]


def balanced(life: LifeHistory, balance: str = "fecundity") -> Balanced:
    """The equilibrium of each life history in a batch."""
    check_option("balance", balance, BALANCES)
    return map_life(functools.partial(_balanced_rows, balance=balance), life)


def _balanced_rows(life: Lives, *, balance: str) -> Balanced:
    state = equilibrium(life, balance)
    parts = (state.survival, state.fecundity, state.fractions)
    t, f, fractions = (jnp.where(state.exists, x, jnp.nan) for x in parts)
    return Balanced(t, f, fractions, state.status)
