"""Drift at a locus with two alleles, in every replicate of many populations.

The state is the count of one allele among the 2N genes of each stage. Newborns' genes are drawn
from their parents' stage with replacement. The survivors of a stage are drawn jointly without
replacement, as one hypergeometric draw for each destination from the genes still left.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int32, UInt32

from jaxne.numerics.batches.chunks import on_cpu, redone_if_unfinished, repeat_while
from jaxne.numerics.linalg import lanes, pairs
from jaxne.numerics.linalg.lanes import Vector
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.samplers.summaries import mean_and_error, ordered_sum
from jaxne.numerics.samplers.threefry import Stream
from jaxne.numerics.samplers.urn import Passes, Urn, sample

Counts = Int32[Array, "n rows replicates"]
Flows = Int32[Array, "n n rows"]

# A path's label must not depend on the number of stages, which padding changes.
_STAGE_BITS = 10
# Spare replicates fill the last vector register, which costs less than a scalar remainder.
_VECTOR = 8


class Paths(NamedTuple):
    """The draws of one step, by source, then births before survivors, then destination."""

    draws: Int32[Array, "n 2 n rows"]  # genes that take the path
    balls: Int32[Array, "n 2 n rows"]  # genes left in the source by then
    used: Int32[Array, " paths"]  # flat positions, led by those that some row uses
    length: Int32[Array, ""]  # how many those are


def paths_of(survivors: Flows, births: Flows) -> Paths:
    """The paths of a balanced table of individuals, in which `[i, j]` is the flow from j to i."""
    genes = 2 * (survivors + births).sum(1, dtype=jnp.int32)
    born, moved = 2 * births.swapaxes(0, 1), 2 * survivors.swapaxes(0, 1)
    gone = jnp.cumsum(moved, 1, dtype=jnp.int32) - moved
    draws = jnp.stack([born, moved], 1)
    balls = genes[:, None, None] - jnp.stack([jnp.zeros_like(gone), gone], 1)
    used = (draws > 0).any(-1).ravel()
    order = jnp.argsort(~used, stable=True).astype(jnp.int32)
    return Paths(draws, balls, order, used.sum(dtype=jnp.int32))


def step(stream: Stream, time: Array, paths: Paths, counts: Counts) -> Counts:
    """The counts one step later. Paths that no row uses cost nothing, even under `jit`."""
    n = len(counts)

    def follow(state: tuple[Array, Counts, Counts]) -> tuple[Array, Counts, Counts]:
        position, left, arrived = state
        path = paths.used[position]
        at = source, removes, target = path // (2 * n), path // n % 2, path % n
        urn = Urn(left[source], paths.balls[at][:, None], paths.draws[at][:, None], removes)
        drawn = sample(stream, time, (2 * source + removes) << _STAGE_BITS | target, urn)
        return (
            position + 1,
            lax.dynamic_update_index_in_dim(left, urn.marked - removes * drawn, source, 0),
            lax.dynamic_update_index_in_dim(arrived, arrived[target] + drawn, target, 0),
        )

    # The 2n² paths are even in number, so a spare pass takes one that draws nothing.
    start = jnp.int32(0), counts, jnp.zeros_like(counts)
    return repeat_while(lambda state: state[0] < paths.length, follow, start, passes=2)[2]


class Effort(NamedTuple):
    """The fixed work with which an accelerator draws a step, and so never waits for the host."""

    passes: Passes
    paths: int  # the most of survival, or of births, out of any stage


def step_together(
    stream: Stream, time: Array, paths: Paths, counts: Counts, effort: Effort
) -> tuple[Counts, Array]:
    """`step` in a fixed number of passes, and whether they were too few.

    A pass draws one path of births and one of survivors out of every stage.
    """
    n = len(counts)
    targets = jnp.argsort(paths.draws == 0, 2, stable=True)[:, :, : effort.paths].astype(jnp.int32)
    draws, balls = (jnp.take_along_axis(x, targets, 2) for x in (paths.draws, paths.balls))
    source, removes = (jnp.arange(k, dtype=jnp.int32) for k in (n, 2))
    source, removes = source[:, None, None, None], removes[:, None, None]

    def follow(left: Counts, path: tuple[Array, ...]) -> tuple[Counts, Array]:
        target, draws, balls = (x[..., None] for x in path)
        urn = Urn(jnp.stack([counts, left], 1), balls, draws, removes)
        labels = (2 * source + removes) << _STAGE_BITS | target
        drawn = sample(stream, time, labels, urn, effort.passes)
        return left - drawn[:, 1], drawn

    in_turn = tuple(jnp.moveaxis(x, 2, 0) for x in (targets, draws, balls))
    drawn = lax.scan(follow, counts, in_turn)[1]
    arrived = jnp.zeros_like(counts).at[in_turn[0], jnp.arange(counts.shape[1])].add(drawn)
    return arrived, (drawn < 0).any()


def run_replicates(
    words: UInt32[Array, "2 rows"],
    index: UInt32[Array, " rows"],
    survivors: Flows,
    births: Flows,
    frequencies: Vector,
    *,
    steps: int,
    replicates: int,
    trajectories: bool,
    effort: Effort | None = None,
) -> dict[str, Array]:
    """The simulated fields of a `Simulation`, batch-last, in the precision of `frequencies`.

    Only the current counts are kept, so memory does not grow with steps × replicates. Standard
    errors come from the spread among replicates, which are independent, as the steps are not.
    """
    dtype, n = frequencies.dtype, len(frequencies)
    paths = paths_of(survivors, births)
    genes = 2 * (survivors + births).sum(1, dtype=jnp.int32)[..., None]
    all_genes = _whole(genes)
    start = jnp.round(frequencies[..., None] * genes.astype(dtype)).astype(jnp.int32)
    width = replicates if replicates == 1 else -(-replicates // _VECTOR) * _VECTOR
    stream = Stream(*words[..., None]).at(index[:, None], jnp.arange(width, dtype=jnp.uint32))

    def share(count: Array, among: Array) -> Array:
        return count.astype(dtype) * stored(1 / among.astype(dtype))

    def unlike_pairs(counts: Array, others: Array) -> Array:
        """Ordered pairs of one gene from each set: for the whole population, then by stages."""
        x, y = (jnp.concatenate([_whole(z)[None], z]).astype(dtype) for z in (counts, others))
        across = (x[1:-d] * y[1 + d :] + x[1 + d :] * y[1:-d] for d in range(1, n))
        return jnp.concatenate([2 * x * y, *across])

    # Pairs are counted, and only their mean is divided, so that most sums are exact.
    per_pair = stored(2 / unlike_pairs(genes, genes))[..., 0]

    def advance(effort: Effort | None, state: tuple, time: Array) -> tuple[tuple, dict[str, Array]]:
        counts, influence, unfinished = state
        if effort is None:
            counts = lax.cond(time > 0, lambda: step(stream, time, paths, counts), lambda: counts)
        else:
            following, too_few = step_together(stream, time, paths, counts, effort)
            counts, unfinished = jnp.where(time > 0, following, counts), unfinished | too_few
        kept = counts[..., :replicates]
        unlike = unlike_pairs(kept, genes - kept)
        # XLA's GPU compiler fails at some sizes if it may join this to the sums that follow.
        unlike = unlike if on_cpu() else lax.optimization_barrier(unlike)
        mean, error = mean_and_error(unlike)
        # A replicate's first-order effect on log H[i, i], for the error of the log ratios.
        own, level = unlike[1 : n + 1], mean[1 : n + 1, :, None]
        influence += jnp.where(time > 0, (own - level) * stored(1 / level), 0)
        fixed = (unlike[0] == 0).sum(-1, dtype=jnp.int32)
        seen = {"mean": mean * per_pair, "error": error * per_pair, "fixed": fixed}
        seen |= {"p": share(kept, genes)} if trajectories else {}
        return (counts, influence, unfinished), seen

    def all_steps(effort: Effort | None) -> tuple[tuple, Array]:
        shape, times = (n, len(index)), jnp.arange(steps + 1, dtype=jnp.int32)
        first = jnp.broadcast_to(start, (*shape, width)), jnp.zeros((*shape, replicates), dtype)
        (*last, unfinished), seen = lax.scan(
            functools.partial(advance, effort), (*first, jnp.bool_(False)), times
        )
        return (*last, seen), unfinished

    counts, influence, seen = redone_if_unfinished(all_steps, effort)

    def by_pair(x: Array) -> Array:
        return jnp.moveaxis(pairs.unpack(jnp.moveaxis(x[:, 1:], 1, 0), n), 2, 0)

    total, total_error = seen["mean"][:, 0], seen["error"][:, 0]
    first, last = (_whole(x[..., :replicates]) for x in (start, counts))
    # The relative change in H, from the counts: in a large population H itself hardly moves.
    change = share(last - first, first) * share(all_genes - last - first, all_genes - first)
    change = mean_and_error(change)[0]
    log_kept = jnp.where(change > -0.5, jnp.log1p(change), jnp.log(total[-1] / total[0]))
    log_rate = jnp.where((total[0] > 0) & (total[-1] > 0), log_kept / steps, jnp.nan)
    diagonal = seen["mean"][1:, 1 : n + 1]
    log_ratios = ordered_sum(jnp.moveaxis(jnp.log(diagonal[:, :, None] / diagonal[:, None]), 0, -1))
    log_ratios = jnp.where(jnp.isfinite(log_ratios), log_ratios / steps, jnp.nan)
    fields = {
        "pairs": by_pair(seen["mean"]),
        "pairs_error": by_pair(seen["error"]),
        "total": total,
        "total_error": total_error,
        "fixed": seen["fixed"].astype(dtype) / replicates,
        "observed_loss": -jnp.expm1(log_rate),
        "rate_error": jnp.exp(log_rate) * total_error[-1] / total[-1] / steps,
        "log_ratios": log_ratios,
        "log_ratio_errors": mean_and_error(influence[:, None] - influence)[1] / steps,
        "frequencies": jnp.where(genes[..., 0] > 0, share(start, genes)[..., 0], frequencies),
    }
    return fields | ({"trajectories": jnp.moveaxis(seen["p"], -1, 0)} if trajectories else {})


def _whole(counts: Array) -> Array:
    """The sum over stages."""
    return lanes.total(counts, 0).astype(jnp.int32)
