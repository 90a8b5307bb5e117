"""The rates in force in one step of a forecast, expected or drawn. Arrays are batch-last."""

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.demography.balance import by_site
from jaxne.genetics.forecasts.scenario import Year
from jaxne.genetics.individuals.parents import (
    mean_of,
    parents,
    weights,
    with_reach,
)
from jaxne.numerics.linalg.lanes import Number, Vector, dot, matvec, ratio, total
from jaxne.numerics.linalg.primitives import stored


def in_force(
    year: Year,
    given: Mapping[str, Array],
    sizes: Vector,
    arriving: Vector,
    ceiling: Number,
    depressed: Callable[..., tuple[Vector, Vector]],
    fortune: tuple[Vector, Vector] | None = None,
    targets: Sequence[Array] | None = None,
) -> tuple[Year, Vector | None]:
    """The year's rates after its fortune, inbreeding depression and the ceiling, in that order.

    Args:
        given: the scenario's conditions.
        depressed: `depression.depressed` for the present population.
        fortune: what variation and catastrophes multiply survival and fecundity by.
        targets: if the rates are packed, the stage that each of survival and fecundity enters.

    Returns:
        The rates; and with depression, the `purged` of each stage's sexual offspring.
    """
    (t, f, breeding), purged = year, None
    breeding = with_reach(breeding, given.get("reach"))
    if fortune is not None:
        t, f = t * fortune[0], f * fortune[1]
    if "lethal_equivalents" in given:
        clonal = breeding.clonal_fraction
        if breeding.siring is None:  # to lose inbred offspring makes no one a worse father
            breeding = breeding.replace(siring=total(f, 0) * (1 - clonal))
        mating = breeding.selfing, parents(f, sizes, breeding).fathers
        live, purged = depressed(*mating, given["lethal_equivalents"], given["recessive_lethals"])
        left = stored(clonal + (1 - clonal) * live)
        f, breeding = f * left, breeding.replace(clonal_fraction=ratio(clonal, left))

    whole = [jnp.arange(len(sizes))[:, None, None]] * 2
    stay, born = (_Entering(x, len(sizes), ceiling) for x in targets or whole)
    births, survivors = born.count(f, sizes), stay.count(t, sizes)
    arriving = total(arriving) if ceiling.ndim == 1 else by_site(arriving, len(ceiling))
    if "cut_all" in given:
        fits = _share_that_fits(births + survivors, ceiling - arriving)
        t *= stay.of_each(fits)
    else:
        fits = _share_that_fits(births, ceiling - survivors - arriving)
    allowed = born.of_each(fits)
    if breeding.siring is not None:
        # With no father alive, only clones and the seeds of a complete selfer are born.
        sires = mean_of(weights(breeding, breeding.siring), sizes)
        fatherless = (sires == 0) & (breeding.selfing < 1)
        allowed *= jnp.where(fatherless, breeding.clonal_fraction, 1)
        clonal = jnp.where(fatherless, 1, breeding.clonal_fraction)
        breeding = breeding.replace(clonal_fraction=clonal)
    return Year(t, f * allowed, breeding), purged


class _Entering:
    """The site that each rate leads into, since that site's ceiling acts on it."""

    def __init__(self, targets: Array, stages: int, ceiling: Array) -> None:
        self.sites = 0 if ceiling.ndim == 1 else len(ceiling)
        self.site = targets // (stages // max(self.sites, 1))

    def count(self, rates: Array, sizes: Vector) -> Array:
        """How many enter each site, or the one population."""
        if not self.sites:
            return dot(total(rates, 0), sizes)
        flows = matvec(rates, sizes)[:, None] if self.site.shape[1] == 1 else stored(rates * sizes)
        here = self.site == jnp.arange(self.sites).reshape(-1, 1, 1, 1)
        return stored(jnp.where(here, flows, 0).sum((1, 2)))

    def of_each(self, values: Array) -> Array:
        """Each rate's value, from that of each site."""
        if not self.sites:
            return values
        return stored(values.at[self.site, jnp.arange(values.shape[-1])].get(mode="clip"))


def _share_that_fits(number: Number, room: Number) -> Number:
    tight = room < number
    return stored(jnp.where(tight, ratio(jnp.maximum(jnp.where(tight, room, 0), 0), number), 1))


def arriving_after(given: Mapping[str, Array], step: Array) -> Vector:
    """The immigrants of a step that is counted from 0, and so are first seen at `step + 1`."""
    series = given["immigrants"]
    each = series[0] if len(series) == 1 else lax.dynamic_index_in_dim(series, step, 0, False)
    every, first, last = (
        given[f"release_{x}"].astype(jnp.int32) for x in ("every", "from", "until")
    )
    due = (step + 1 >= first) & (step < last) & ((step + 1 - first) % jnp.maximum(every, 1) == 0)
    return jnp.where(due, each, 0)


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
