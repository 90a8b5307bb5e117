"""A population together with what is assumed of it and what is done for it."""

import difflib
import reprlib
import types
from collections.abc import Mapping
from typing import Any

from jaxtyping import Array

from jaxne.demography.collections import Collection
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.metapopulation import Metapopulation
from jaxne.forecasts.conditions import Conditions

#: Stands for the key while a scenario is checked, since it gets its own only when it is run.
_ANY_KEY: Any = "a key"


class Scenario:
    """A management plan for `compare`: a population, and the keywords of its forecast.

    Args:
        life: one `LifeHistory`, or one `Metapopulation`. With `years`, its batch axis holds them.
        **keywords: any keywords of `forecast` that describe the population or its management, and
            `steps`, `replicates` and `target`. They are checked at once.

    Attributes:
        life: the population, as it was given.
        keywords: a read-only mapping of the keywords that were given.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> collected = jaxne.Scenario(life, ceiling=120, processes=jaxne.Harvest(1, "adult"))
        >>> protected = collected.replace(processes=())
        >>> protected
        Scenario(<LifeHistory of 3 stages>, ceiling=120, processes=())
    """

    life: LifeHistory | Metapopulation
    keywords: Mapping[str, Any]

    def __init__(self, life: LifeHistory | Collection | Metapopulation, **keywords: Any) -> None:
        known = Conditions().keywords().keys() - {"key", "by"}
        for name in keywords.keys() - known:
            nearest = "".join(
                f": did you mean {x!r}?" for x in difflib.get_close_matches(name, known, 1)
            )
            raise TypeError(f"a scenario has no keyword {name!r}{nearest}")
        if isinstance(life, Collection):
            if len(life) != 1:
                raise ValueError(
                    f"a scenario is of one population, and this collection has {len(life)}: choose "
                    "one, or join them as a Metapopulation"
                )
            life = life.with_breeding()[0]
        require_life_history(life.lives if isinstance(life, Metapopulation) else life)
        self.life, self.keywords = life, types.MappingProxyType(keywords)
        if len(life.batch_shape) != bool(self.conditions(_ANY_KEY).years):
            raise ValueError(
                f"a scenario is of one population, but this has the batch shape "
                f"{life.batch_shape}. One batch axis may hold its years, and then needs years="
            )

    def replace(self, **changes: Any) -> "Scenario":
        """A changed copy.

        Args:
            **changes: another `life`, or other values of some keywords.

        Returns:
            The new `Scenario`.
        """
        return Scenario(changes.pop("life", self.life), **{**self.keywords, **changes})

    def conditions(self, key: Array | None) -> Conditions:
        """Its keywords, with every default, for a forecast with this key."""
        return Conditions(**self.keywords, key=key)

    def __repr__(self) -> str:
        given = "".join(f", {name}={reprlib.repr(x)}" for name, x in self.keywords.items())
        return f"Scenario(<{type(self.life).__name__} of {self.life.stage_count} stages>{given})"
