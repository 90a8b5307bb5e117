"""Inbreeding depression, from the mean kinship of mates.

A sexual newborn with inbreeding F lives with probability `exp(-L F / 2)`. The rates as measured are
those of offspring that are not inbred, but for habitual selfing, which is in them already.
"""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jaxne.demography.hints import hint
from jaxne.forecasts.draws import Draws
from jaxne.forecasts.processes.process import (
    AMOUNT,
    SHARE,
    Evidence,
    Process,
    numbers_in_words,
    parameter,
)
from jaxne.forecasts.state import Rates, State, at_own_site
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.options import REQUIRED

#: The default of Vortex.
TYPICAL_LETHAL_EQUIVALENTS = 6.29


class Depression(Process):
    """What `lethal_equivalents` and `recessive_lethals` set.

    The share `recessive_lethals` of the load can be purged. What is gone of it passes down like a
    gene, and grows in newborns by F of what is left.
    """

    lethal_equivalents: Any = parameter(REQUIRED, AMOUNT)
    recessive_lethals: Any = parameter(0.5, SHARE)

    name = "lethal_equivalents"
    keywords = {x: x for x in ("lethal_equivalents", "recessive_lethals")}
    is_risk = purges = True

    def apply(self, rates: Rates, now: State, draws: Draws) -> Rates:
        assert now.purged is not None
        rates = rates.with_fixed_siring()  # to lose inbred offspring makes no one a worse father
        mating = rates.mating(now.sizes)
        inherited = stored(mating.of_genes(now.purged))
        exposed = 2 * (1 - mating.selfing) / (2 - mating.selfing)
        load = self.lethal_equivalents * (1 - self.recessive_lethals * inherited)
        harm = stored(-load * exposed / 2)
        # F is D with any other father, and (1 + W)/2 if a mother is by chance her own mate.
        alone = mating.own_stage / jnp.maximum(now.sizes, 1)
        own, alike = (1 + now.inbreeding) / 2, lanes.diagonal(now.kinship)
        live = 1 - mating.with_own_mates(stored(1 - jnp.exp(harm * now.kinship)))
        live += alone * (jnp.exp(harm * own) - jnp.exp(harm * alike))
        inbred = exposed * (at_own_site(mating.with_fathers(now.kinship)) + alone * (own - alike))
        rates = rates.with_sexual_births(jnp.maximum(live, 0))
        return rates._replace(purged=stored(inherited + (1 - inherited) * inbred))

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
        return "The lethal equivalents were assumed, and are the default of Vortex."

    def remedy(self) -> str:
        return hint(
            "Compare the survival of inbred and outbred young, and give {lethal_equivalents}."
        )
