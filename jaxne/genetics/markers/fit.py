"""The ratio of observed to expected divergence, and the census at which it is 1. Batch-last."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.demography.rows import Lives
from jaxne.genetics.analysis import effective_size
from jaxne.genetics.decay import large_population
from jaxne.genetics.markers.expected import design_of, expect
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector, given, ratio

#: The standard errors on each side of a 95% interval.
ERRORS = 1.96
#: Past this size, divergence is taken to fall exactly as 1/N.
_LARGE = 1e7
_PASSES = 10


class Trial(NamedTuple):
    """One pass of the search, which is for 1/N, since divergence is nearly proportional to that."""

    tried: Number
    suggested: Number  # the 1/N that would fit, if divergence were exactly proportional
    slope: Number  # of `suggested` against `tried`
    most: Number  # the largest 1/N at which the model holds


def least_squares(
    expected: Matrix, sizes: Vector, observed: Matrix, shifts: Array, covariance: Array
) -> tuple[Number, Number]:
    """The ratio and its standard error. Pairs of large samples weigh most."""
    weight = expected / (1 / sizes[:, None] + 1 / sizes) ** 2
    weight = ratio(weight, (weight * expected).sum((0, 1)))
    by_loci = ((weight * shifts).sum((1, 2)) ** 2).sum(0)
    # Each pair stands in the matrix twice.
    by_individuals = 4 * (weight[:, :, None] * weight[:, None] * covariance).sum((0, 1, 2))
    variance = by_loci + by_individuals
    error = jnp.where(variance <= 0, 0, jnp.sqrt(jnp.where(variance <= 0, 1, variance)))
    return (weight * observed).sum((0, 1)), error


def fit_rows(
    life: Lives,
    usable: Flag,
    pools: Array,
    steps: Vector,
    sizes: Vector,
    observed: Matrix,
    by_loci: Array,
    by_individuals: Array,
    removed: Flag,
    *,
    balance: str,
) -> dict[str, Array]:
    """The fields of a `MarkerComparison` that depend on the life history."""
    large = large_population(life, balance)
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
        fit, error = least_squares(model.divergence / x, sizes, observed, by_loci, by_individuals)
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
    return fields | {"stage_sizes": given(stated != 1, stated * pooled)}
