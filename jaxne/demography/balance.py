"""Balancing measured rates to a growth rate of 1, and the equilibrium that follows."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxne.demography import cautions, checks
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.rows import LifeHistories, map_life
from jaxne.demography.status import Status, first_status
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.iteration import converge
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector, gate, matmul, matvec, total
from jaxne.numerics.linalg.perron import implicit_perron, is_periodic, perron
from jaxne.numerics.linalg.primitives import implicit, stored
from jaxne.numerics.linalg.resolvent import implicit_inverse

BALANCES = ("fecundity", "all")
_GENERATIONS, _NEWTON_STEPS = 24, 30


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


def equilibrium(life: LifeHistories, balance: str, valid: Flag | bool = True) -> Equilibrium:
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


def balanced(life: LifeHistory) -> Balanced:
    """The equilibrium of each life history in a batch, with its fecundity divided by R0."""
    return map_life(functools.partial(_balanced_rows), life)


def _balanced_rows(life: LifeHistories) -> Balanced:
    state = equilibrium(life, "fecundity")
    parts = (state.survival, state.fecundity, state.fractions)
    t, f, fractions = (jnp.where(state.exists, x, jnp.nan) for x in parts)
    return Balanced(t, f, fractions, state.status)


def by_site(x: Array, sites: int) -> Array:
    """The sum over each site's stages, which are the first axis."""
    return total(x.reshape(sites, -1, *x.shape[1:]), 1)


def site_equilibrium(life: LifeHistories, census: Vector, valid: Flag) -> tuple[Equilibrium, Array]:
    """The equilibrium at which each site keeps its own `census`, and each site's status.

    The recruits that enter each site are multiplied by that site's own scale.
    """
    t, f = lax.stop_gradient(life[:2])
    k, n = len(census), len(t)
    counted = jnp.ones_like(t[0]) if life.counted is None else lax.stop_gradient(life.counted)
    member = (jnp.arange(n)[:, None] // (n // k) == jnp.arange(k))[..., None]
    z, mortal = checks.lifetime(t)
    wanted = lax.stop_gradient(census / total(census))

    def generation(_: Array, state: tuple) -> tuple:
        cohorts = matmul(z, member * matvec(f, state[0])[:, None])
        yields = by_site(cohorts * counted[:, None], k)
        barren = lanes.diagonal(yields) == 0
        scale = _solved(yields + lanes.diagonal_matrix(barren.astype(t.dtype)), wanted)
        return matvec(cohorts, jnp.abs(scale)), state[0], scale, barren

    start = jnp.ones_like(counted), counted, wanted, wanted == 0
    sizes, before, scale, barren = lax.fori_loop(0, _GENERATIONS, generation, start)
    occupied, inputs = sizes + before > 0, (t, f, wanted, counted)

    def newton(old: Vector) -> tuple[Vector, Number]:
        new = old - _solved(_jacobian(old, inputs), _imbalance(old, inputs))
        return new, lanes.change(new[:n] * n, old[:n] * n) / 16

    guess = jnp.concatenate([(sizes + before) / 2, scale])
    unknown, found = converge(newton, guess, valid & mortal & lanes.every(~barren), _NEWTON_STEPS)
    overfilled = unknown[n:] < 0
    site_status = first_status((barren, Status.NO_REPRODUCTION), (overfilled, Status.OVERFILLED))
    site_status = jnp.where(valid & mortal, site_status, 0)
    status = first_status(
        (~valid, Status.INVALID_INPUT),
        (~mortal, Status.IMMORTAL),
        (site_status.any(0), site_status.max(0)),
        (~found, Status.NOT_CONVERGED),
    )
    flags = cautions.of_rates(t, f, (z, mortal)) & ~jnp.int32(cautions.Caution.SEPARATE_POPULATIONS)
    smooth = status == Status.OK
    t, f = (lanes.gate(smooth & occupied[:, None] & occupied[None], x) for x in life[:2])
    unknown = _implicit(unknown, (t, f, lanes.gate(smooth, census / total(census)), counted))
    sizes, f = jnp.where(occupied, unknown[:n], 0), f * jnp.repeat(unknown[n:], n // k, 0)[:, None]
    fractions, none = sizes / total(sizes), jnp.full_like(wanted[0], jnp.nan)
    parts = (
        fractions,
        jnp.ones_like(sizes),
        none,
        occupied,
        status,
        total(counted * fractions),
        flags,
    )
    return Equilibrium(t, f, implicit_inverse(z, t), *parts), site_status


def _imbalance(unknown: Vector, inputs: tuple) -> Vector:
    """For the sizes and then the scales: each stage's change in a step, and each site's excess."""
    (t, f, wanted, counted), n = inputs, len(inputs[0])
    sizes, scale = unknown[:n], jnp.repeat(unknown[n:], n // len(wanted), 0)
    change = matvec(t, sizes) + scale * matvec(f, sizes) - sizes
    return jnp.concatenate([change, by_site(counted * sizes, len(wanted)) - wanted])


def _jacobian(unknown: Vector, inputs: tuple) -> Matrix:
    (t, f, wanted, counted), n = inputs, len(inputs[0])
    k = len(wanted)
    member = (jnp.arange(n)[:, None] // (n // k) == jnp.arange(k))[..., None]
    by_size = t + jnp.repeat(unknown[n:], n // k, 0)[:, None] * f - lanes.eye(n)
    upper = jnp.concatenate([by_size, member * matvec(f, unknown[:n])[:, None]], 1)
    lower = jnp.pad(lanes.transpose(member) * counted, [(0, 0), (0, k), (0, 0)])
    return jnp.concatenate([upper, lower])


def _solved(a: Matrix, b: Vector) -> Vector:
    return jax.vmap(jnp.linalg.solve, (-1, -1), -1)(a, b)


@implicit
def _implicit(unknown: Vector, inputs: tuple, tangents: tuple) -> Vector:
    _, moved = jax.jvp(lambda x: _imbalance(unknown, x), (inputs,), (tangents,))
    return -_solved(_jacobian(unknown, inputs), moved)
