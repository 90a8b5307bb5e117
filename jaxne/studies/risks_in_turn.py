"""Forecasts that add one risk at a time. They are rows of one batch, and share their draws."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxne.demography.life_history import LifeHistory
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.genetics.forecasts.inputs import over_populations
from jaxne.genetics.forecasts.own_years import EXACT
from jaxne.genetics.forecasts.result import Forecast
from jaxne.genetics.forecasts.run import forecast_of
from jaxne.genetics.forecasts.scenario import Scenario
from jaxne.genetics.forecasts.site_result import named_sites
from jaxne.genetics.forecasts.summary import Asked

QUANTILES = (0.05, 0.5, 0.95)
#: For each of a scenario's numbers, the risk that it belongs to and the value that takes that away.
_WITHOUT = {
    "sample_sizes": ("sample_sizes", EXACT),
    "year_weights": ("sample_sizes", 0),
    "variation.survival": ("variation", 0),
    "variation.fecundity": ("variation", 0),
    "lethal_equivalents": ("lethal_equivalents", 0),
    "ceiling": ("ceiling", np.inf),
    "site_ceiling": ("ceiling", np.inf),
}


def added_in_turn(
    life: LifeHistory | Metapopulation, conditions: Conditions, risks: Sequence[str], index: int = 0
) -> list[Forecast]:
    """One population's forecast with none of the `risks`, then with the first, and so on to all.

    The risks are named as the `conditions` are. Without "years", every year has the mean rates.
    """
    asked = Asked(conditions.steps, conditions.replicates, conditions.target, QUANTILES)
    if conditions.key is not None:
        asked.check()

    def rows(risk: str, value: Any, without: Any) -> Any:
        if risk not in risks:
            return value
        count, value = risks.index(risk) + 1, np.asarray(value)
        absent = np.broadcast_to(without, value.shape).astype(value.dtype)
        return np.stack([absent] * count + [value] * (len(risks) + 1 - count))

    def run(scenario: Scenario, joined: LifeHistory, _: Any) -> Forecast:
        given = dict(scenario.given)
        for name, value in given.items():
            risk, without = _WITHOUT.get(name, ("catastrophes" * name.endswith(".chance"), 0))
            given[name] = rows(risk, value, without)
        years = jax.tree.map(lambda x: rows("years", x, x.mean(0)), scenario.years)
        census = np.broadcast_to(scenario.census, len(risks) + 1)
        scenario = scenario._replace(years=years, given=given, census=census)  # type: ignore[arg-type]
        return forecast_of(scenario, joined, conditions, np.asarray(index), asked)

    whole: Any = over_populations(life, conditions, run)
    whole = jax.device_get(named_sites(whole, life) if isinstance(life, Metapopulation) else whole)
    return [jax.tree.map(lambda x, k=k: x[k], whole) for k in range(len(risks) + 1)]
