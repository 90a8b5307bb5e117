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
    """Where fathers are scarce, fewer sexual offspring are born.

    Their factor, with any `Density` in it, is at most `mothers_per_father × fathers / mothers`.
    That counts all who are in breeding stages at the site. Clones need no mate.

    Args:
        mothers_per_father: 1 for monogamy if every female breeds. If only the share b of them does,
            and the share g of males can, it is `g / b`. It may differ among sites.

    Example:
        >>> monogamy = jaxne.MateLimit(1)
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
        served, seeking = (
            jnp.where(limited, self.mothers_per_father, 0) * fathers,
            mothers * rates.crowding,
        )
        factor = jnp.where(limited & (served < seeking), ratio(served, seeking), 1)
        return rates.with_fixed_siring().with_sexual_births(
            by_stage(stored(factor), len(now.sizes))
        )

    def switched_off(self) -> Self:
        return self.replace(mothers_per_father=np.inf)

    def in_words(self) -> str:
        return f"at most {numbers_in_words(self.mothers_per_father, 'at')} mothers for each father"
