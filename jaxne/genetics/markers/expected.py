"""What the model of individuals expects of the samples, at any size. Arrays are batch-last.

As in the solvers, each H is held less 1, since the differences that matter are of order 1/N.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.genetics.decay import long_run, recurrence, step_inputs
from jaxne.genetics.large_population import LargePopulation
from jaxne.genetics.markers.observed import einsum
from jaxne.genetics.markers.samples import MOST_STEPS_APART
from jaxne.genetics.solvers.model import between
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, ratio, transpose


class Design(NamedTuple):
    """Where the samples' genes were, which does not depend on the size of the population."""

    shares: Array  # [g, i]: the share of sample g that is in stage i
    lags: Matrix  # [g, h]: the steps by which h follows g, or 0 if it does not
    sources: Array  # [g, h, i]: the share of h's genes that were in stage i when g was taken


class Expected(NamedTuple):
    """By pair of samples."""

    divergence: Matrix
    log_ratios: Matrix
    loss: Number
    found: Flag


def design_of(large: LargePopulation, pools: Array, steps: Array) -> Design:
    """Trace each sample's genes back to the step of each earlier one."""
    drawn = pools * large.state.fractions
    shares = ratio(drawn, drawn.sum(1, keepdims=True))
    lags = jnp.maximum(steps[None] - steps[:, None], 0)

    def back(carry: tuple[Array, Matrix], bit: Array) -> tuple[tuple[Array, Matrix], None]:
        sources, ancestry = carry
        earlier = einsum("ghir,ijr->ghjr", sources, ancestry)
        sources = jnp.where((lags[:, :, None] >> bit) & 1, earlier, sources)
        return (sources, lanes.matmul(ancestry, ancestry)), None

    ancestry = recurrence(*step_inputs(large, jnp.ones_like(large.least))).ancestry
    start = jnp.broadcast_to(shares, (len(shares), *shares.shape)), ancestry
    (sources, _), _ = lax.scan(back, start, jnp.arange(MOST_STEPS_APART.bit_length()))
    return Design(shares, lags.astype(shares.dtype), sources)


def expect(
    large: LargePopulation, design: Design, size: Number, wanted: Flag, removed: Flag
) -> Expected:
    """The samples' divergences in a whole population of `size`."""
    _, _, loss, state, found, _ = long_run(large, size, wanted)
    distinct, within = between(state), state[-1]  # between two individuals, and within one
    shares, lags, sources = design
    each = ratio(1, size * large.state.fractions)
    own = lanes.diagonal(distinct)

    # At one step, two samples never hold the same individual.
    same = shares[:, None] * shares * each
    any_two = einsum("gir,ijr,hjr->ghr", shares, distinct, shares)
    twice = same.sum(2)
    at_once = any_two + (twice * any_two - (same * own).sum(2)) / jnp.maximum(1 - twice, 0.5)

    # A later gene may have been in the very individual that was sampled, unless that was removed.
    in_itself = jnp.where(removed, 0, (within / 2 - own - 0.5) * each)
    met = einsum("gir,ijr->gjr", shares, distinct) + shares * in_itself
    later = (met[:, None] * sources).sum(2)
    h = jnp.where(lags > 0, later, jnp.where(transpose(lags) > 0, transpose(later), at_once))

    # [g, h] is H[g, g], on the scale of the earlier of the two.
    alone = lanes.diagonal(at_once)[:, None]
    alone = alone + (1 + alone) * jnp.expm1(transpose(lags) * jnp.log1p(-loss))
    divergence = (h - (alone + transpose(alone)) / 2) / (1 + h)
    divergence = jnp.where(lanes.eye(len(h)), 0, divergence)
    return Expected(divergence, jnp.log1p(alone) - jnp.log1p(transpose(alone)), loss, found)
