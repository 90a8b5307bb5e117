"""What the genotypes show: the divergence of each pair of samples, and its two jackknives.

`H[g, h]` is the probability that genes of two different individuals, from samples g and h, differ.
The *gap* is `H[g, h] - (H[g, g] + H[h, h])/2`. Divergence is the gap divided by `H[g, h]`, each
summed over the loci at which both samples have two individuals. Leaving out an individual changes
those sums by an amount that its own alleles give, so the genotypes are counted only once.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxne.markers.genotypes import Samples
from jaxne.numerics.batches.programs import compiled
from jaxne.numerics.batches.progress import advance
from jaxne.numerics.linalg.lanes import epsilon, given, ratio

#: The loci are left out in this many blocks of neighbours, since neighbours may be linked.
BLOCKS = 20
#: A piece of the genotypes holds about this many calls.
_PIECE_CALLS = 2**17

einsum = functools.partial(jnp.einsum, precision="highest")


class Sums(NamedTuple):
    """Sums over loci. A leading axis of two holds the gap, and then H."""

    by_block: Array  # (2, blocks, samples, samples)
    changes: Array  # (2, individuals, samples), when the individual is left out of its own sample
    own: Array  # (samples, samples): H[g, g], over the loci that h has too
    loci: Array  # (samples,)
    heterozygotes: Array  # (samples,), the share of the individuals that are


class Observed(NamedTuple):
    """The fields of a comparison that no life history changes, and what its error needs."""

    divergence: Array  # (samples, samples)
    error: Array  # (samples, samples)
    log_ratios: Array  # (samples, samples)
    heterozygosity: Array  # (samples,)
    heterozygotes: Array  # (samples,)
    by_loci: Array  # (blocks, samples, samples): shifts whose squares sum to the variance
    by_individuals: Array  # [g, h, k]: the covariance of pairs gh and gk, from g's individuals


def observe(alleles: np.ndarray, samples: Samples, dtype: Any) -> Observed:
    """Count the genotypes on the device, a piece at a time."""
    rows, loci, count = np.flatnonzero(samples.member >= 0), alleles.shape[1], len(samples.sizes)
    # Sizes are rounded up with missing calls, so that similar studies share a program.
    height = -(-len(rows) // 64) * 64
    width = _power_of_two(min(loci, max(16, _PIECE_CALLS // max(height, count**2))))
    member = np.pad(samples.member[rows], (0, height - len(rows)), constant_values=-1)
    lengths = [len(x) for x in np.array_split(range(loci), BLOCKS)]
    block = np.pad(np.repeat(np.arange(BLOCKS, dtype=np.int32), lengths), (0, width))
    sums: Any = empty_sums(height, count, dtype)
    for start in range(0, loci, width):
        part = _renumbered(alleles[rows, start : start + width])
        piece = np.full((2, height, width), -1, np.int16)
        piece[:, : len(rows), : part.shape[1]] = np.moveaxis(part, 2, 0)
        kinds = _power_of_two(max(2, int(part.max()) + 1))
        jax.block_until_ready(sums)  # so that pieces do not pile up in memory
        sums = add_piece(sums, piece, member, block[start : start + width], kinds=kinds)
        advance(part.shape[1] / loci)
    return jackknifed(sums, member, np.array(lengths) > 0)


def empty_sums(individuals: int, count: int, dtype: Any) -> Any:
    """The sums over no loci, for `count` samples."""
    shapes = (2, BLOCKS, count, count), (2, individuals, count), (count, count), count, count
    return Sums._make(np.zeros(shape, dtype) for shape in shapes)


@compiled
def add_piece(sums: Sums, alleles: Array, member: Array, block: Array, *, kinds: int) -> Sums:
    """Add the loci of `alleles`, which is `(2, individuals, loci)` and below `kinds`."""
    dtype = sums.own.dtype
    belongs = (member[:, None] == jnp.arange(len(sums.own))).astype(dtype)
    typed = (alleles[0] >= 0) & (alleles[1] >= 0)
    mixed = (typed & (alleles[0] != alleles[1])).astype(dtype)
    first, second = ((x[:, None] == jnp.arange(kinds)[:, None]).astype(dtype) for x in alleles)
    carried = jnp.where(typed[:, None], (first + second) / 2, 0)  # (individuals, kinds, loci)

    n = einsum("ig,il->gl", belongs, typed.astype(dtype))
    has = (n >= 2).astype(dtype)
    p = einsum("ig,ial->gal", belongs, carried) * ratio(has, n)[:, None]
    heterozygotes = einsum("ig,il->gl", belongs, mixed) * ratio(has, n)
    own = has * ratio(n * (1 - (p * p).sum(1)) - heterozygotes / 2, n - 1)
    between = has[:, None] * has - (p[:, None] * p).sum(2)
    within = own[:, None] * has
    gap = between - (within + within.swapaxes(0, 1)) / 2
    in_block = (block[:, None] == jnp.arange(BLOCKS)).astype(dtype)

    # Without one individual a locus has other frequencies, or is lost if just one other is left.
    size, usual, diversity = n[member], p[member], own[member]
    stays, lost = typed & (size > 2), (typed & (size == 2)).astype(dtype)
    per_other, per_pair = ratio(1, n - 1)[member], ratio(2, n - 2)[member]
    moved = jnp.where(stays[:, None], (carried - usual) * per_other[:, None], lost[:, None] * usual)
    alike = (size * (carried * usual).sum(1) - (1 - mixed / 2)) * per_other
    of_own = jnp.where(stays, (alike - (1 - diversity)) * per_pair, -lost * diversity)
    of_between = einsum("ial,hal->ih", moved, p) - einsum("il,hl->ih", lost, has)
    of_within = einsum("il,hl->ih", of_own, has) - einsum("il,hl->ih", lost, own)
    return Sums(
        sums.by_block + einsum("xghl,lb->xbgh", jnp.stack([gap, between]), in_block),
        sums.changes + jnp.stack([of_between - of_within / 2, of_between]),
        sums.own + within.sum(-1),
        sums.loci + has.sum(-1),
        sums.heterozygotes + heterozygotes.sum(-1),
    )


@compiled
def jackknifed(sums: Sums, member: Array, used: Array) -> Observed:
    """The divergences, and how they shift without each `used` block and each individual."""
    count, dtype = len(sums.own), sums.own.dtype
    gap, between = sums.by_block.sum(1)
    itself = jnp.eye(count, dtype=bool)
    divergence = jnp.where(itself, 0, gap / between)

    def shift(change: Array, rows: Any) -> Array:
        left = between[rows] + change[1]
        moved = (change[0] - divergence[rows] * change[1]) / left
        return jnp.where(itself[rows], 0, given(left > 64 * epsilon(gap) * between[rows], moved))

    blocks, used = used.sum().astype(dtype), used[:, None, None]
    by_loci = jnp.where(used, shift(-sums.by_block, ...), 0)
    by_loci = jnp.where(used, by_loci - by_loci.sum(0) / blocks, 0) * jnp.sqrt(1 - 1 / blocks)

    belongs = (member[:, None] == jnp.arange(count)).astype(dtype)
    sizes = belongs.sum(0)[:, None]
    shifts = jnp.where(member[:, None] >= 0, shift(sums.changes, member), 0)
    shifts -= (einsum("ig,ih->gh", belongs, shifts) / sizes)[member]
    covariance = einsum("ig,ih,ik->ghk", belongs, shifts, shifts) * (1 - 1 / sizes)[:, None]
    from_own = jnp.diagonal(covariance, axis1=1, axis2=2)
    return Observed(
        divergence,
        jnp.sqrt((by_loci**2).sum(0) + from_own + from_own.T),
        jnp.log(sums.own / sums.own.T),
        jnp.diagonal(sums.own) / sums.loci,
        sums.heterozygotes / sums.loci,
        by_loci,
        covariance,
    )


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _renumbered(alleles: np.ndarray) -> np.ndarray:
    """Each locus's alleles numbered from 0, since the work grows with the highest number."""
    for locus in np.flatnonzero(alleles.max(0).max(1) > 1):
        calls = alleles[:, locus]
        calls[:] = np.where(calls < 0, -1, np.searchsorted(np.unique(calls[calls >= 0]), calls))
    return alleles
