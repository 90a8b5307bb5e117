"""Inbreeding depression, from the mean kinship of mates.

A sexual newborn with inbreeding F lives with probability `exp(-L F / 2)`. The rates as measured are
those of offspring that are not inbred, but for habitual selfing, which is in them already.
"""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jaxne.demography.hints import hint
from jaxne.forecasts.draws import Draws
from jaxne.forecasts.paths import LifeCycle, among_all, only
from jaxne.forecasts.processes.process import (
    AMOUNT,
    SHARE,
    Evidence,
    Process,
    derived,
    numbers_in_words,
    parameter,
)
from jaxne.forecasts.state import Mating, Rates, Start, State
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Matrix, Vector, pick
from jaxne.numerics.linalg.primitives import product, stored
from jaxne.numerics.options import REQUIRED

#: The default of Vortex.
TYPICAL_LETHAL_EQUIVALENTS = 6.29


class Depression(Process):
    """What `lethal_equivalents` and `recessive_lethals` set.

    The share `recessive_lethals` of the load can be purged, and what is gone of it passes down like
    a gene. Selection removes the commonest lethals first, so with the share u left, their own
    inbreeding is close to `u F`. The lethal load thus counts as `u²`, and a newborn's u falls by
    `u² F`.
    """

    lethal_equivalents: Any = parameter(REQUIRED, AMOUNT)
    recessive_lethals: Any = parameter(0.5, SHARE)
    _start: Any = derived()  # k, the kinship of the founders

    name = "lethal_equivalents"
    keywords = {x: x for x in ("lethal_equivalents", "recessive_lethals")}
    is_risk = purges = True
    is_checked = False

    def prepared(self, start: Start) -> Self:
        return self.replace(_start=start.kinship)

    def apply(self, rates: Rates, now: State, draws: Draws) -> Rates:
        assert now.purged is not None
        rates = rates.with_fixed_siring()  # to lose inbred offspring makes no one a worse father
        mating = rates.mating(now.sizes)
        left = stored(1 - mating.of_genes(now.purged))
        # The rates hold at the start, so what harms is (F - k) / (1 - k).
        k = self._start
        exposed = 2 * (1 - mating.selfing) / (2 - mating.selfing) / (1 - k)
        load = self.lethal_equivalents * (1 - self.recessive_lethals * (1 - left**2))
        harm = stored(-load * exposed / 2)
        # F is D with any other father, and (1 + W)/2 if a mother is by chance her own mate.
        alone = mating.own_stage / jnp.maximum(now.sizes, 1)
        own, alike = (1 + now.inbreeding) / 2 - k, lanes.diagonal(now.kinship) - k
        live = 1 - _dying(harm, now.kinship - k, mating, rates.cycle)
        live += alone * (jnp.exp(harm * own) - jnp.exp(harm * alike))

        def purged(kinship_of_mates: Vector) -> Vector:
            inbred = exposed * (kinship_of_mates - k + alone * (own - alike))
            return 1 - left + left**2 * inbred

        return rates.with_sexual_births(jnp.maximum(live, 0))._replace(purged=purged)

    def switched_off(self) -> Self:
        return self.replace(lethal_equivalents=0.0)

    @classmethod
    def typical(cls, evidence: Evidence) -> Any:
        return TYPICAL_LETHAL_EQUIVALENTS

    def title(self) -> str:
        return f"inbreeding depression of {np.max(self.lethal_equivalents):g} lethal equivalents"

    def in_words(self) -> str:
        return (
            f"{numbers_in_words(self.lethal_equivalents)} lethal equivalents acting on the mean "
            f"kinship of mates, of which a share of {numbers_in_words(self.recessive_lethals)} "
            "could be purged"
        )

    def assumption(self) -> str:
        return "The lethal equivalents were assumed, and are Vortex's default."

    def remedy(self) -> str:
        return hint("Compare the survival of inbred and outbred young: give {lethal_equivalents}.")


def _dying(harm: Vector, kinship: Matrix, mating: Mating, cycle: LifeCycle) -> Vector:
    """The share of each mother's offspring that die: `Σₘ P[j, m] (1 - exp(harm[j] D[j, m]))`.

    Exponentials are the dearest part of a step, so only those of mothers with fathers are taken.
    """
    sites, n, _ = mating.fathers.shape
    pairs = only(cycle.mothers, only(cycle.fathers, kinship), axis=1)
    dying = stored(1 - jnp.exp(only(cycle.mothers, harm) * pairs))
    if sites == 1:
        return among_all(
            cycle.mothers, lanes.vecmat(only(cycle.fathers, mating.fathers[0]), dying), 0
        )
    site = only(cycle.mothers, jnp.arange(n) // (n // sites))
    shares = pick(lanes.transpose(only(cycle.fathers, mating.fathers, axis=1)), site, axis=1)
    return among_all(cycle.mothers, stored(product("mjr,mjr->jr", shares, dying)), 0)
