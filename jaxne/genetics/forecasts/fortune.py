"""What variation and catastrophes multiply a step's rates by. Arrays are batch-last."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array

from jaxne.genetics.forecasts.flows import CATASTROPHE, VARIATION, label
from jaxne.numerics.linalg.lanes import Vector, epsilon
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.samplers.threefry import Stream, signed_half

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_NEWTON_STEPS = 10


def survival_curve(survival: Array, scale: Array) -> tuple[Array, Array, Array]:
    """a, b and c such that `c Φ(a + b z)` multiplies a stage's survival s, for a normal z.

    The product then has the mean s and the SD `scale × sqrt(s (1 - s))`, and lies within 0 to 1.
    c is 0 where survival cannot vary. With `e = Φ⁻¹(s)`, `a = e / sqrt(1 - ρ)` and
    `b = sqrt(ρ / (1 - ρ))`, the variance is the integral of `exp(-e² / (1 + sin θ)) / 2π` from
    θ = 0 to arcsin ρ. That is convex, so Newton's method comes straight down to it.
    """
    varies = (survival > 0) & (survival < 1) & (scale > 0)
    s = jnp.where(varies, survival, 0.5)
    edge = ndtri(s)
    wanted = 2 * np.pi * scale**2 * s * (1 - s)
    nodes, weights = (
        x.astype(s.dtype).reshape(-1, *[1] * s.ndim) for x in ((_NODES + 1) / 2, _WEIGHTS / 2)
    )

    def slope(angle: Array) -> Array:
        return jnp.exp(-(edge**2) / (1 + jnp.sin(angle)))

    def closer(_: Array, angle: Array) -> Array:
        excess = angle * (weights * slope(nodes * angle)).sum(0) - wanted
        return jnp.clip(angle - excess / jnp.maximum(slope(angle), 1e-30), 0, np.pi / 2)

    first = jnp.minimum(wanted / jnp.maximum(slope(0 * s), 1e-30), np.pi / 2)
    rho = jnp.minimum(jnp.sin(lax.fori_loop(0, _NEWTON_STEPS, closer, first)), 1 - epsilon(s))
    return edge / jnp.sqrt(1 - rho), jnp.sqrt(rho / (1 - rho)), jnp.where(varies, 1 / s, 0)


def drawn_fortune(
    stream: Stream, time: Array, given: Mapping[str, Array], curve: tuple[Array, ...] | None
) -> tuple[Vector, Vector] | None:
    """The factors on each stage's survival and fecundity, or None if nothing varies."""
    factors: list[tuple[Vector, Vector]] = []
    place: Any = 0  # all the stages that share this number share their draws
    if "independent_sites" in given and "reach" in given:
        stages = len(given["sizes"])
        place = jnp.arange(stages, dtype=jnp.int32)[:, None] // (stages // len(given["reach"]))
    if curve is not None:
        (a, b, c), correlation = curve, given["variation.correlation"]
        halves = jnp.stack([*map(signed_half, stream.at(time, label(VARIATION, place)))])
        z, other = stored((jnp.sign(halves) * ndtri(jnp.abs(halves))).astype(a.dtype))
        bred = stored(correlation * z + jnp.sqrt(1 - correlation**2) * other)
        sigma = jnp.sqrt(jnp.log1p(given["variation.fecundity"] ** 2))
        factors.append(
            (jnp.where(c > 0, c * ndtr(a + b * z), 1), jnp.exp(sigma * (bred - sigma / 2)))
        )
    for k in itertools.takewhile(lambda k: f"catastrophes.{k}.chance" in given, itertools.count()):
        chance, *on = (given[f"catastrophes.{k}.{x}"] for x in ("chance", "survival", "fecundity"))
        uniform = (
            signed_half(stream.at(time, label(CATASTROPHE + k, place)).first).astype(chance.dtype)
            + 0.5
        )
        struck = stored((uniform <= chance) & (chance > 0))
        factors.append((jnp.where(struck, on[0], 1), jnp.where(struck, on[1], 1)))
    if not factors:
        return None
    on_survival, on_fecundity = (
        stored(math.prod(x[1:], start=x[0])) for x in zip(*factors, strict=True)
    )
    return on_survival, on_fecundity
