"""`forecast`: the census and the diversity of a population that is not at a constant size."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxne.demography.collections import Collection, CollectionResult, one_or_many
from jaxne.demography.life_history import LifeHistory, common_batch
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.genetics.forecasts.conditions import Conditions, is_given
from jaxne.genetics.forecasts.expected import by_expected_flows, expected_rows
from jaxne.genetics.forecasts.hazards import Catastrophe, Variation
from jaxne.genetics.forecasts.inputs import over_populations
from jaxne.genetics.forecasts.replicates import replicated
from jaxne.genetics.forecasts.result import Forecast
from jaxne.genetics.forecasts.scenario import Scenario
from jaxne.genetics.forecasts.site_result import SiteForecast, named_sites
from jaxne.genetics.forecasts.summary import Asked
from jaxne.numerics.batches.progress import showing
from jaxne.numerics.options import documented
from jaxne.numerics.samplers.threefry import key_words, stream_index


@one_or_many
@documented(Conditions)
def forecast(
    life: LifeHistory | Collection | Metapopulation,
    steps: int = Conditions.steps,
    sizes: Any = None,
    ceiling: Any = None,
    immigrants: Any = None,
    years: str | None = None,
    key: Array | None = None,
    replicates: int = Conditions.replicates,
    *,
    target: float = Conditions.target,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    trajectories: bool = False,
    by: str | None = None,
    index: Any = None,
    variation: Variation | str | None = None,
    catastrophes: Catastrophe | Sequence[Catastrophe] = (),
    independent_sites: bool = False,
    sample_sizes: Any = None,
    lethal_equivalents: Any = Conditions.lethal_equivalents,
    recessive_lethals: Any = Conditions.recessive_lethals,
    cut: str = Conditions.cut,
    release_every: Any = None,
    release_from: Any = None,
    release_until: Any = None,
) -> Forecast | CollectionResult:
    """Follow a population from unrelated founders, on its rates as measured.

    The model is that of individuals, with the default `Breeding` if `life` has none. Without a key
    the flows are the expected ones: smooth and differentiable, but blind to chance in the numbers.
    With a key they are drawn, in replicates that can die out.

    `ceiling` is `(...)`, `sizes` `(..., n)`, and `immigrants` `(..., n)` or `(..., steps, n)`.
    Values by stage may be a mapping from stages' names. With `years`, the last batch axis or a
    collection's members are the years: the census is the first year's, and the stable stages are
    those of the mean matrix. If the census counts only some stages, a ceiling holds the whole at
    the size at which those settle to it. `variation`, `catastrophes` and `sample_sizes` need a key.

    Args:
        life: a life history, a batch of them, a collection or a `Metapopulation`. For that, a
            ceiling is `(..., sites)`, and values by stage may be `(..., sites, n)` or by site.
        OPTIONS
        key: one JAX random key, typed or raw.
        quantiles: those to give of the census and the diversity, with a key.
        trajectories: whether to keep every replicate's census and diversity at every step.
        index: as in `simulate`. A life history's draws depend on the key and this alone.

    Returns:
        A `Forecast`, or for a collection a `CollectionResult` with a member for each population,
        or for sites a `SiteForecast`.
    """
    conditions, levels = (
        Conditions.among(locals()),
        tuple(np.ravel(quantiles).astype(float).tolist()),
    )
    if not all(0 <= x <= 1 for x in levels):
        raise ValueError(f"quantiles must be from 0 to 1, such as 0.05, not {quantiles!r}")
    if trajectories:
        conditions.require_key("trajectories need")
    asked = Asked(
        conditions.steps, conditions.replicates, conditions.target, levels, bool(trajectories)
    )
    if key is not None:
        asked.check()
    index = None if index is None else stream_index(index)

    def run(scenario: Scenario, life: LifeHistory, rows: np.ndarray | None) -> Forecast:
        own = rows if index is None else index[rows] if rows is not None and index.ndim else index
        return forecast_of(scenario, life, conditions, own, asked)

    with showing("Forecasting"):
        result = over_populations(life, conditions, run)
    return named_sites(result, life) if isinstance(life, Metapopulation) else result  # type: ignore[arg-type]


def forecast_of(
    scenario: Scenario,
    life: LifeHistory,
    conditions: Conditions,
    index: Any = None,
    asked: Asked | None = None,
) -> Forecast:
    """The forecast of a batch-first scenario, which was made from `life` and the `conditions`."""
    steps, target, batch = conditions.steps, conditions.target, scenario.batch()
    asked = asked or Asked(steps, conditions.replicates, target)
    if conditions.key is None:
        kernel = functools.partial(expected_rows, steps=steps, target=target)
        fields = by_expected_flows(kernel, scenario)
    else:
        index = np.arange(math.prod(batch)).reshape(batch) if index is None else index
        batch = common_batch({"life": batch, "index": index.shape})
        if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(scenario)):
            scenario = _with_no_derivative(scenario)
        words, drawn_years = key_words(conditions.key), conditions.years == "drawn"
        fields = replicated(scenario, words, stream_index(index), batch, drawn_years, asked)
        fields |= {"replicates": conditions.replicates, "quantiles": asked.quantiles}
    risks = ("ceiling", "years", "variation", "catastrophes", "sample_sizes")
    stated = [name for name in risks if is_given(getattr(conditions, name))]
    fields["stated"] = (*stated, *["lethal_equivalents"] * conditions.depressed)
    return (SiteForecast if "site_chance" in fields else Forecast).made_from(
        life, **fields, steps=steps, target=target, years=conditions.years, model="individuals"
    )


@jax.custom_jvp
def _with_no_derivative(scenario: Scenario) -> Scenario:
    return scenario


@_with_no_derivative.defjvp
def _refuse(*_: Any) -> Any:
    raise TypeError(
        "a drawn forecast has no derivative, since its numbers are whole. Differentiate expected "
        "flows, by giving no key; or hold its inputs fixed, with jax.lax.stop_gradient"
    )
