"""Forecasts of one population under several conditions. They share their random numbers."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxne.demography.life_history import LifeHistory
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.forecasts.conditions import Conditions
from jaxne.forecasts.inputs import as_one, inputs_of
from jaxne.forecasts.result import Forecast, named_sites
from jaxne.forecasts.run import forecast_of
from jaxne.forecasts.start import Inputs
from jaxne.forecasts.summary import Asked

QUANTILES = (0.05, 0.5, 0.95)


def added_in_turn(
    life: LifeHistory | Metapopulation, conditions: Conditions, risks: Sequence[str], index: int = 0
) -> list[Forecast]:
    """One population's forecast with none of the `risks`, then with the first, and so on to all.

    The risks are named as the `conditions` are. Without "years", every year has the mean rates.
    """

    def without(absent: Sequence[str]) -> Inputs:
        inputs = inputs_of(life, conditions.replace(switched_off=tuple(absent)))
        if "years" not in absent:
            return inputs
        mean = jax.tree.map(lambda x: np.broadcast_to(x.mean(0), x.shape), inputs.years.rates)
        return inputs.replace(years=inputs.years._replace(rates=mean))

    asked = Asked(conditions.steps, conditions.replicates, conditions.target, QUANTILES)
    if conditions.key is not None:
        asked.check()
    variants = [without(risks[count:]) for count in range(len(risks) + 1)]
    inputs = jax.tree.map(lambda *x: np.stack(np.broadcast_arrays(*x)), *variants)
    whole = forecast_of(inputs, as_one(life), conditions, np.asarray(index), asked)
    whole = jax.device_get(named_sites(whole, life) if isinstance(life, Metapopulation) else whole)
    return [jax.tree.map(lambda x, k=k: x[k], whole) for k in range(len(variants))]
