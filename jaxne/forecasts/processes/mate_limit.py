"""Mate limitation: a father can serve only so many mothers, as under monogamy."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jaxne.demography.balance import by_site
from jaxne.forecasts.draws import Draws
from jaxne.forecasts.processes.process import Bounds, Process, derived, numbers_in_words, parameter
from jaxne.forecasts.state import Rates, Start, State, by_stage
from jaxne.numerics.linalg.lanes import ratio
from jaxne.numerics.linalg.primitives import stored


class MateLimit(Process):
    """Mate limitation, as under monogamy: where fathers are scarce, fewer offspring are born.

    The factor on sexual fecundity, with any `Density` in it, is at most
    `mothers_per_father × fathers / mothers`. Mothers and fathers are all those in breeding stages
    at the site. Clones need no mate.

    Args:
        mothers_per_father: 1 for monogamy if every female breeds. If only the share b of them does,
            and the share g of males can, it is `g / b`. It is a number or a batch `(...)`; for a
            metapopulation it may be `(..., sites)`, or by site name.

    Examples:
        >>> import jaxne
        >>> birds = jaxne.LifeHistory(
        ...     survival=[[0.5, 0], [0, 0.5]],
        ...     fecundity=[[0.5, 0], [0.5, 0]],
        ...     stages=["female", "male"],
        ...     breeding=jaxne.Breeding(siring=[0, 1]),
        ... )
        >>> result = jaxne.forecast(birds, steps=1, sizes=[80, 20], processes=jaxne.MateLimit(1))
        >>> print(f"{result.final_census:.0f}")  # 50 survive, and only 20 pairs breed
        70
    """

    mothers_per_father: Any = parameter(
        1.0, Bounds("more than 0", lambda x: x > 0), "site", rest=np.inf
    )
    _parents: Any = derived()  # 1 for the stages of mothers, and for those of fathers

    is_checked = False
    typed = "MOTHERS", "The most mothers for each father: 1 for monogamy."

    def prepared(self, start: Start) -> Self:
        return self.replace(_parents=start.mean.parents().astype(start.sizes.dtype))

    def apply(self, rates: Rates, now: State, draws: Draws) -> Rates:
        mothers, fathers = (by_site(x * now.sizes, len(now.census)) for x in self._parents)
        limited = self.mothers_per_father < jnp.inf
        served = jnp.where(limited, self.mothers_per_father, 0) * fathers
        seeking = mothers * rates.crowding
        factor = jnp.where(limited & (served < seeking), ratio(served, seeking), 1)
        return rates.with_fixed_siring().with_sexual_births(
            by_stage(stored(factor), len(now.sizes))
        )

    def switched_off(self) -> Self:
        return self.replace(mothers_per_father=np.inf)

    def in_words(self) -> str:
        return f"mothers per father limited to {numbers_in_words(self.mothers_per_father, 'at')}"
