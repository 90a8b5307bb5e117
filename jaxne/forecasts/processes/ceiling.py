"""The carrying capacity, as a ceiling on each site's expected census."""

import functools
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxne.demography.balance import by_site, equilibrium
from jaxne.demography.hints import hint
from jaxne.forecasts.draws import Draws
from jaxne.forecasts.paths import Paths, Rows
from jaxne.forecasts.processes.process import (
    Bounds,
    Evidence,
    Process,
    derived,
    numbers_in_words,
    parameter,
)
from jaxne.forecasts.state import Rates, Start, State, by_stage, each_site, sites_in_turn
from jaxne.numerics.linalg.lanes import Vector, dot, pick, ratio, total
from jaxne.numerics.linalg.primitives import stored

CUTS = ("births", "all")
#: Growth by more than this factor needs a carrying capacity to be believed.
SEVERALFOLD = 3


class Ceiling(Process):
    """What `ceiling` and `cut` set. A site's rates are cut so that its expected census fits."""

    capacity: Any = parameter(
        None, Bounds("positive", lambda x: x > 0), "site", absent=np.inf, rest=np.inf, strict=False
    )
    cut: str = "births"
    _counted: Any = derived()  # the share of each site that its census counts

    keywords = {"capacity": "ceiling"}
    is_checked = False

    def prepared(self, start: Start) -> Self:
        if start.counted is None:
            return self
        # Births can hold down only the whole, so the capacity takes the stages of a constant size.
        shares = start.own_stable
        if self.cut == "births":
            steady = equilibrium(each_site(start.mean, start.sites), "fecundity")
            exists = jnp.broadcast_to(steady.exists, steady.fractions.shape)
            exists, fractions = (sites_in_turn(x, start.sites) for x in (exists, steady.fractions))
            shares = jnp.where(exists, fractions, shares)
        counted = by_site(start.counted * shares, start.sites)
        return self.replace(_counted=jnp.where(counted > 0, counted, 1))

    def plan(self, rates: Rates, draws: Draws) -> Rates:
        return rates._replace(capacity=self.capacity)

    def apply(self, rates: Rates, now: State, draws: Draws) -> Rates:
        cycle, capacity, sites = rates.cycle, rates.capacity, len(rates.capacity)
        if self._counted is not None:
            limited = capacity < jnp.inf
            capacity = jnp.where(limited, jnp.where(limited, capacity, 1) / self._counted, capacity)
        room = capacity - by_site(rates.released, sites)

        def entering(packed: Array, is_survival: bool, counted: Vector | None) -> Vector:
            """How many enter each site, or only its `counted` stages. The ceiling acts there."""
            if sites == 1 and counted is None:
                return dot(total(packed, 0), now.sizes)[None]
            flows = packed * now.sizes
            rows = (
                cycle.survivor_rows(flows) if is_survival else Rows(None, cycle.newborn_rows(flows))
            )
            return by_site(cycle.row_totals(rows) * (1 if counted is None else counted), sites)

        def share_that_fits(room: Vector, counted: Vector | None = None) -> Vector:
            survivors = entering(rates.survival, True, counted)
            births = entering(rates.fecundity, False, counted)
            if self.cut == "all":
                return _share_that_fits(survivors + births, room)
            return _share_that_fits(births, room - survivors)

        def by_path(share: Vector, paths: Paths) -> Array:
            site = paths.target // (len(now.sizes) // sites)
            return share if sites == 1 else stored(pick(share, site))

        fits = share_that_fits(room + sum(x.number for x in rates.harvests))
        if rates.harvests:  # one that finds too few must not make room in the other stages
            taken = (x.group * by_stage(x.number > 0, len(now.sizes)) for x in rates.harvests)
            spared = stored(1 - functools.reduce(jnp.maximum, taken))
            left = capacity - by_site(rates.released * spared, sites)
            fits = stored(jnp.minimum(fits, share_that_fits(left, spared)))
        if self.cut == "all":
            rates = rates._replace(survival=rates.survival * by_path(fits, cycle.survival))
        return rates._replace(fecundity=rates.fecundity * by_path(fits, cycle.births))

    def switched_off(self) -> Self:
        return self.replace(capacity=None)

    @classmethod
    def typical(cls, evidence: Evidence) -> Any:
        grows = evidence.growth > SEVERALFOLD
        return np.where(grows, evidence.census, np.inf) if np.any(grows) else None

    def title(self) -> str:
        if np.ndim(self.capacity):
            return "a carrying capacity for each growing site at its present size"
        return f"a carrying capacity at its present size of {float(self.capacity):,.0f}"

    def in_words(self) -> str:
        cut = "births" if self.cut == "births" else "survival and births"
        return f"{cut} reduced at a carrying capacity of {numbers_in_words(self.capacity, 'at')}"

    def assumption(self) -> str:
        return "The carrying capacity was assumed, since the rates give more than threefold growth."

    def remedy(self) -> str:
        return hint("Find how many the habitat can hold: give {ceiling}.")


def _share_that_fits(number: Vector, room: Vector) -> Vector:
    tight = room < number
    return stored(jnp.where(tight, ratio(jnp.maximum(jnp.where(tight, room, 0), 0), number), 1))
