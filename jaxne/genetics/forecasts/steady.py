"""The forecast that a constant size would give, to compare with."""

import dataclasses

import numpy as np

from jaxne.demography.balance import balanced
from jaxne.demography.breeding import Breeding
from jaxne.demography.collections import Collection, CollectionResult, one_or_many, over_collection
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.status import Status
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.genetics.forecasts.result import Forecast
from jaxne.genetics.forecasts.run import forecast
from jaxne.numerics.arrays import like, namespace, on_host


@one_or_many
def at_constant_size(
    life: LifeHistory | Collection, steps: int = Conditions.steps
) -> Forecast | CollectionResult:
    """`forecast` by expected flows for the rates that `analyze` uses: fecundity divided by R0.

    Its late rate of loss is that of `analyze`, but it has a value with no sex too.
    """
    if isinstance(life, Collection):
        life_of = life.batches("at_constant_size")
        return over_collection(
            life.with_breeding(), lambda block: at_constant_size(life_of(block), steps)
        )
    require_life_history(life, needs_census="at_constant_size")
    state = balanced(life.holding(breeding=None))
    steady = life.replace(fecundity=state.fecundity, breeding=life.breeding or Breeding())
    result = forecast(steady, steps)
    _, own, before = on_host(result.status, state.status)
    has_sizes = (before == Status.OK) | (before == Status.NOT_MIXING)
    return dataclasses.replace(
        result, status=like(result.status, namespace(own).where(has_sizes, own, before))
    )


def steady_beside(result: CollectionResult) -> CollectionResult:
    """`at_constant_size` for the populations of a forecast, from the census at which it began."""
    start = result.collection.with_census(np.nan_to_num(result.start_census, nan=-1))
    return at_constant_size(start, result.steps)
