"""The equilibrium at which each site keeps its own census. Arrays are batch-last.

The recruits that enter each site are multiplied by that site's own scale.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.demography import cautions, checks
from jaxne.demography.balance import Equilibrium
from jaxne.demography.rows import Lives
from jaxne.demography.status import Status, first_status
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.fixed_point import iterate
from jaxne.numerics.linalg.implicit import implicit
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector, matmul, matvec, total
from jaxne.numerics.linalg.resolvent import implicit_inverse

_GENERATIONS, _NEWTON_STEPS = 24, 30


def by_site(x: Array, sites: int) -> Array:
    """The sum over each site's stages, which are the first axis."""
    return total(x.reshape(sites, -1, *x.shape[1:]), 1)


def site_equilibrium(life: Lives, census: Vector, valid: Flag) -> tuple[Equilibrium, Array]:
    """The equilibrium for each site's `census`, and each site's status."""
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
    unknown, found = iterate(newton, guess, valid & mortal & lanes.every(~barren), _NEWTON_STEPS)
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
