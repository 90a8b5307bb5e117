"""The rates in force in one step of a forecast, expected or drawn. Arrays are batch-last."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.genetics.forecasts.scenario import Year
from jaxne.numerics.linalg.lanes import Number, Vector, dot, ratio, total
from jaxne.numerics.linalg.storing import stored


def in_force(year: Year, sizes: Vector, arriving: Vector, ceiling: Number) -> Year:
    """The year's rates, as the ceiling and the fathers allow them."""
    t, f, breeding = year
    births, room = dot(total(f, 0), sizes), ceiling - dot(total(t, 0), sizes) - total(arriving)
    tight = room < births
    allowed = stored(jnp.where(tight, ratio(jnp.maximum(jnp.where(tight, room, 0), 0), births), 1))
    if breeding.siring is None:
        return Year(t, f * allowed, breeding)
    # With no father alive, only clones and the seeds of a complete selfer are born.
    fatherless = (dot(breeding.siring, sizes) == 0) & (breeding.selfing < 1)
    clonal = breeding.clonal_fraction
    breeding = breeding.replace(clonal_fraction=jnp.where(fatherless, 1, clonal))
    return Year(t, f * (allowed * jnp.where(fatherless, clonal, 1)), breeding)


def year_at(years: Year, number: Array) -> Year:
    """Each lane's own year."""
    if len(years.survival) == 1:
        return jax.tree.map(lambda x: x[0], years)
    return jax.tree.map(
        lambda x: stored(
            jnp.take_along_axis(x, jnp.broadcast_to(number, (1, *x.shape[1:])), 0, mode="clip")[0]
        ),
        years,
    )


def at_step(series: Array, step: Array) -> Vector:
    """The value of a step, from one for all steps or one for each."""
    return series[0] if len(series) == 1 else lax.dynamic_index_in_dim(series, step, 0, False)
