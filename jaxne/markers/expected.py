"""What the model expects of the samples, and the census that fits them. Batch-last.

As in the solvers, each H is stored minus 1, since the differences that matter are of order 1/N.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.demography.rows import LifeHistories
from jaxne.genetics.analysis import effective_size
from jaxne.genetics.decay import decay, large_population, recurrence, step_inputs
from jaxne.genetics.solvers.model import LargePopulation, pair_rows
from jaxne.markers.genotypes import MOST_STEPS_APART
from jaxne.markers.observed import einsum
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector, given, ratio, transpose

#: The standard errors on each side of a 95% interval.
ERRORS = 1.96
#: Past this size, divergence is taken to fall exactly as 1/N.
_LARGE = 1e7
_PASSES = 10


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
    _, _, loss, state, found, _ = decay(large, size, wanted)
    distinct, individual = pair_rows(state), state[-1]  # between two individuals, and within one
    shares, lags, sources = design
    each = ratio(1, size * large.state.fractions)
    own = lanes.diagonal(distinct)

    # At one step, two samples never hold the same individual.
    same = shares[:, None] * shares * each
    any_two = einsum("gir,ijr,hjr->ghr", shares, distinct, shares)
    twice = same.sum(2)
    at_once = any_two + (twice * any_two - (same * own).sum(2)) / jnp.maximum(1 - twice, 0.5)

    # A later gene may have been in the very individual that was sampled, unless that was removed.
    in_itself = jnp.where(removed, 0, (individual / 2 - own - 0.5) * each)
    met = einsum("gir,ijr->gjr", shares, distinct) + shares * in_itself
    later = (met[:, None] * sources).sum(2)
    h = jnp.where(lags > 0, later, jnp.where(transpose(lags) > 0, transpose(later), at_once))

    # [g, h] is H[g, g], on the scale of the earlier of the two.
    alone = lanes.diagonal(at_once)[:, None]
    alone = alone + (1 + alone) * jnp.expm1(transpose(lags) * jnp.log1p(-loss))
    divergence = (h - (alone + transpose(alone)) / 2) / (1 + h)
    divergence = jnp.where(lanes.eye(len(h)), 0, divergence)
    return Expected(divergence, jnp.log1p(alone) - jnp.log1p(transpose(alone)), loss, found)


class Trial(NamedTuple):
    """One pass of the search, which is for 1/N, since divergence is nearly proportional to that."""

    tried: Number
    suggested: Number  # the 1/N that would fit, if divergence were exactly proportional
    slope: Number  # of `suggested` against `tried`
    most: Number  # the largest 1/N at which the model holds


class Evidence(NamedTuple):
    """The samples' sizes and observed divergences, with the jackknives of `Observed`."""

    sizes: Vector
    divergence: Matrix
    by_loci: Array
    by_individuals: Array

    @property
    def noise(self) -> Matrix:
        """Each pair's sampling variance, up to a factor. Pairs of large samples weigh most."""
        return (1 / self.sizes[:, None] + 1 / self.sizes) ** 2

    def least_squares(self, expected: Matrix) -> tuple[Number, Number]:
        """The ratio of observed to expected divergence, and its standard error."""
        weight = expected / self.noise
        return self.weighted_sum(ratio(weight, (weight * expected).sum((0, 1))))

    def weighted_sum(self, weight: Matrix) -> tuple[Number, Number]:
        """A sum over the pairs' observed divergences, and its standard error."""
        by_loci = ((weight * self.by_loci).sum((1, 2)) ** 2).sum(0)
        # Each pair stands in the matrix twice.
        products = weight[:, :, None] * weight[:, None] * self.by_individuals
        variance = by_loci + 4 * products.sum((0, 1, 2))
        error = jnp.where(variance <= 0, 0, jnp.sqrt(jnp.where(variance <= 0, 1, variance)))
        return (weight * self.divergence).sum((0, 1)), error


def fit_rows(
    life: LifeHistories,
    usable: Flag,
    pools: Array,
    steps: Vector,
    removed: Flag,
    *observed: Array,
    balance: str,
) -> dict[str, Array]:
    """The fields of a `MarkerComparison` that depend on the life history."""
    large, evidence = large_population(life, balance), Evidence(*observed)
    state, design = large.state, design_of(large, pools, steps)
    stated = jnp.where(usable, state.individuals(life.census), 1)
    pooled = (pools * state.fractions).sum(1)
    usable &= lanes.every(pooled > 0)
    fixed = lax.stop_gradient(
        (stated, large.least, jnp.maximum(large.whole_parents, large.crowded))
    )
    most, surely = (1 / jnp.minimum(fixed[0], jnp.maximum(x, 2)) for x in fixed[1:])
    least = 1 / jnp.maximum(fixed[0], _LARGE)

    def attempt(errors: Array, carry: tuple[Number, Trial]) -> tuple[Any, dict[str, Array]]:
        x, last = carry
        model = expect(large, design, 1 / x, usable, removed)
        # Some samples, such as the two sexes of one age, are expected to differ by nothing.
        telling = lanes.largest(jnp.abs(model.divergence)) > 100 * lanes.tolerance(x) * x
        fit, error = evidence.least_squares(model.divergence / x)
        suggested = fit + jnp.where(errors == 0, 0, errors * error)
        apart = jnp.abs(x - last.tried) > jnp.sqrt(lanes.tolerance(x)) * x
        slope = jnp.clip(ratio(suggested - last.suggested, x - last.tried), -4, 0.8)
        slope = lax.stop_gradient(jnp.where(apart, slope, last.slope))
        most = jnp.where(model.found, last.most, jnp.minimum(last.most, surely))
        following = jnp.where(model.found, x + (suggested - x) / (1 - slope), most)
        following = jnp.clip(jnp.where(jnp.isnan(following), x, following), least, most)
        trial = Trial(x, suggested, slope, most)
        trial = jax.tree.map(lambda a, b: jnp.where(model.found, a, b), trial, last)
        known = model.found & telling
        return (following, trial._replace(most=most)), {
            "expected": given(model.found, model.divergence),
            "expected_log_ratios": given(model.found, model.log_ratios),
            "ratio": given(known, fit / x),
            "ratio_error": given(known, error / x),
            "ne": given(model.found, effective_size(model.loss, large.interval)),
            "tried": x,
            "suggested": given(known, suggested),
            "most": most,
        }

    def search(errors: Array) -> tuple[dict[str, Array], Number, Number]:
        start = 1 / stated, Trial(1 / stated, 1 / stated, jnp.zeros_like(stated), most)
        _, passes = lax.scan(lambda carry, _: attempt(errors, carry), start, length=_PASSES)
        first, last = ({name: x[k] for name, x in passes.items()} for k in (0, -1))
        x, suggested = last["tried"], last["suggested"]
        miss = jnp.abs(jnp.clip(suggested, least, last["most"]) - x)
        settled = (miss <= jnp.sqrt(lanes.tolerance(x)) * x) & ~jnp.isnan(first["ratio"])
        scale = jnp.where(suggested > 0, ratio(x, suggested), 1)
        # Below the least size that the model holds for, a limit is widened and no estimate is made.
        beyond = jnp.where(errors == 0, jnp.nan, jnp.where(errors > 0, 0, 1))

        def implied(value: Number) -> Number:
            inside = jnp.where(suggested > 0, value * scale, jnp.inf)
            edge = lax.stop_gradient(value * beyond)
            return given(settled, jnp.where(suggested > last["most"], edge, inside))

        return first, implied(state.counted / x), implied(last["ne"])

    first, census, ne = lax.map(search, jnp.array([0, ERRORS, -ERRORS], stated.dtype))
    names = "expected", "expected_log_ratios", "ratio", "ratio_error", "ne"
    fields = {name: first[name][0] for name in names}
    for k, end in enumerate(("", "_low", "_high")):
        fields |= {f"implied_census{end}": census[k], f"implied_ne{end}": ne[k]}
    return _with_excess(fields, evidence) | {"stage_sizes": given(stated != 1, stated * pooled)}


def _with_excess(fields: dict[str, Array], evidence: Evidence) -> dict[str, Array]:
    """The fields with observed minus expected divergence, and with no ratio that would mislead.

    Adults and their seeds may be expected to diverge by just under 0. The more they then diverge,
    the lower is the ratio.
    """
    expected, is_tested = fields["expected"], ~jnp.isnan(fields["ratio"])
    is_pair = ~jnp.eye(len(expected), dtype=bool)[..., None]
    weight = jnp.where(is_pair, 1 / evidence.noise, 0)
    weight /= weight.sum((0, 1))
    mean_observed, error = evidence.weighted_sum(weight)
    mean_expected = (weight * expected).sum((0, 1))
    excess = mean_observed - mean_expected
    says_less = fields["ratio"] + ERRORS * fields["ratio_error"] < 1
    is_reversed = (is_pair & (expected < 0)).any((0, 1)) & says_less & (excess > 0)
    has_ratio = (mean_expected > 0) & ~is_reversed
    for name in [x for x in fields if x.startswith(("ratio", "implied"))]:
        fields[name] = given(has_ratio, fields[name])
    return fields | {"excess": given(is_tested, excess), "excess_error": given(is_tested, error)}
