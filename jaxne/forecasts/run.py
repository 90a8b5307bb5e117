"""`forecast`: the census and gene diversity of a population that is not at a constant size."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxne.demography.balance import balanced
from jaxne.demography.breeding import Breeding
from jaxne.demography.collections import Collection, CollectionResult, one_or_many, over_collection
from jaxne.demography.life_history import LifeHistory, common_batch, require_life_history
from jaxne.demography.metapopulation import Metapopulation
from jaxne.demography.status import Status
from jaxne.forecasts.conditions import Conditions, Named, Numbers
from jaxne.forecasts.deterministic import deterministic_rows, run_deterministic
from jaxne.forecasts.inputs import over_populations
from jaxne.forecasts.processes.catastrophe import Catastrophe
from jaxne.forecasts.processes.process import Process
from jaxne.forecasts.processes.variation import Variation
from jaxne.forecasts.replicates import replicated
from jaxne.forecasts.result import Forecast, SiteForecast, named_sites
from jaxne.forecasts.start import Inputs
from jaxne.forecasts.stochastic import Asked
from jaxne.numerics.arrays import broadcast, like, namespace, on_host
from jaxne.numerics.batches.progress import showing
from jaxne.numerics.samplers.threefry import key_words, stream_index


@one_or_many
def forecast(
    life: LifeHistory | Collection | Metapopulation,
    steps: int = Conditions.steps,
    sizes: Named | str | None = None,
    ceiling: Named | None = None,
    immigrants: Named | None = None,
    years: str | None = None,
    key: Array | None = None,
    replicates: int = Conditions.replicates,
    *,
    target: float = Conditions.target,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    trajectories: bool = False,
    by: str | None = None,
    index: Numbers | None = None,
    variation: Variation | str | None = None,
    catastrophes: Catastrophe | Sequence[Catastrophe] = (),
    independent_sites: bool = False,
    sample_sizes: Named | str | None = None,
    lethal_equivalents: Numbers = Conditions.lethal_equivalents,
    recessive_lethals: Numbers = Conditions.recessive_lethals,
    cut: str = Conditions.cut,
    release_every: Numbers | None = None,
    release_from: Numbers | None = None,
    release_until: Numbers | None = None,
    processes: Process | Sequence[Process] = (),
    kinship: Numbers = Conditions.kinship,
    extinction: str | float = Conditions.extinction,
    site_correlation: Numbers | None = None,
) -> Forecast | CollectionResult:
    """Forecast a population's census and gene diversity (expected heterozygosity).

    Unlike `analyze`, this follows the vital rates as measured, so the population may grow or
    decline. The model is that of individuals, with the default `Breeding` if `life` has none.
    Without a key the forecast is deterministic: it is smooth and differentiable, but has no
    demographic stochasticity. With a key it is stochastic, and its runs can go extinct.

    Values by stage are `(..., n)` for n stages, or a mapping from stages' names. For a
    `Metapopulation` they may also be `(..., sites, n)`, or a mapping from sites' names. Leading
    axes are batch axes, and broadcast with those of `life`.

    Args:
        life: a `LifeHistory`, which may be a batch; a `Collection`; or a `Metapopulation`.
        steps: how many time steps to take.
        sizes: the initial abundances, by stage. By default they follow the stable stage
            distribution at the census. "observed" takes a file's own counts or fractions.
        ceiling: the carrying capacity: `(...)`, or for a metapopulation `(..., sites)` or by name.
            Each step's rates are reduced so that the expected census does not pass it. If the
            census counts only some stages, the whole is held at the size at which those settle to
            it.
        immigrants: supplementation: the unrelated individuals that are released in each step, by
            stage. They may also be `(..., steps, n)`.
        years: "in_order" or "drawn" takes the last batch axis, or a collection's members, as one
            population's yearly matrices. The census is the first year's, and the stable stage
            distribution is that of the mean matrix.
        key: one JAX random key, such as `jax.random.key(0)`. It makes the forecast stochastic.
        replicates: the number of runs of each population, in a stochastic forecast.
        target: the share of the initial gene diversity to retain.
        quantiles: the quantiles to give of the census and the gene diversity, each from 0 to 1.
        trajectories: whether to keep every run's census and gene diversity at every step.
        by: with `years`, the columns of a collection's metadata that name its populations.
        index: `(...)`, a whole number for each life history; by default its place in the batch. A
            life history's random numbers depend on the key and on this alone.
        variation: environmental stochasticity: a `Variation`, or that typical of "plants" or
            "animals". It needs a key.
        catastrophes: one `Catastrophe`, or several. They need a key.
        independent_sites: whether variation and catastrophes strike each site independently.
        sample_sizes: parameter uncertainty: each run draws its own vital rates, given the number of
            individuals that were followed in each stage. "file" takes a file's own. With drawn
            years, "years" gives each run its own weights on them. It needs a key.
        lethal_equivalents: inbreeding depression, `(...)`. With L of them, a newborn with
            inbreeding coefficient F lives with probability `exp(-L F / 2)`. Vortex's default is
            6.29.
        recessive_lethals: `(...)`, the share of that load which is due to recessive lethal alleles,
            and so is purged by inbreeding.
        cut: what the carrying capacity reduces: "births", or "all" for survival and births alike.
        release_every: `(...)`, the steps from one release of `immigrants` to the next; by default
            1.
        release_from: `(...)`, the step of the first release; by default 1.
        release_until: `(...)`, the last step that may have a release.
        processes: any of `Density`, `MateLimit`, `Harvest`, `Release`, `RateChange` and
            `CapacityChange`, or a `Process` of your own; one, or a list.
        kinship: `(...)`, that of any two founders, which is also their inbreeding coefficient. The
            target and `kept` are then shares of the gene diversity of the founders' source, and
            inbreeding depression acts on any further inbreeding.
        extinction: when a run counts as extinct: "none_left", "one_sex", or below this census. It
            is judged at each step and ends no run, so a release can restore a population.
        site_correlation: `(...)`, the correlation of `variation` among sites, from 0 to 1; by
            default 1.

    Returns:
        A `Forecast`. A metapopulation gives a `SiteForecast`, and a collection gives a
        `CollectionResult` with a member for each population.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> result = jaxne.forecast(life.replace(census=200))
        >>> print(f"{result.kept:.0%} of the gene diversity is retained after 100 steps")
        92% of the gene diversity is retained after 100 steps
    """
    conditions = Conditions.among(locals())
    levels = tuple(np.ravel(quantiles).astype(float).tolist())
    if not all(0 <= x <= 1 for x in levels):
        raise ValueError(f"quantiles must be from 0 to 1, such as 0.05, not {quantiles!r}")
    if trajectories:
        conditions.require_key("trajectories need")
    asked = Asked.of(conditions, levels, bool(trajectories))
    streams = None if index is None else stream_index(index)

    def run(inputs: Inputs, life: LifeHistory, rows: np.ndarray | None) -> Forecast:
        own = rows
        if streams is not None:
            own = streams[rows] if rows is not None and streams.ndim else streams
        return forecast_of(inputs, life, conditions, own, asked)

    with showing("Forecasting"):
        result = over_populations(life, conditions, run)
    return named_sites(result, life)


def forecast_of(
    inputs: Inputs,
    life: LifeHistory,
    conditions: Conditions,
    index: Any = None,
    asked: Asked | None = None,
) -> Forecast:
    """The forecast of batch-first inputs, which were made from `life` and the `conditions`."""
    steps, target, batch = conditions.steps, conditions.target, inputs.batch()
    asked = asked or Asked(steps, conditions.replicates, target)
    if conditions.key is None:
        kernel = functools.partial(deterministic_rows, steps=steps, target=target)
        fields = run_deterministic(kernel, inputs)
    else:
        index = np.arange(math.prod(batch)).reshape(batch) if index is None else index
        batch = common_batch({"life": batch, "index": index.shape})
        if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(inputs)):
            inputs = _with_no_derivative(inputs)
        words = key_words(conditions.key)
        fields = replicated(inputs, words, stream_index(index), batch, conditions, asked)
        fields |= {"replicates": conditions.replicates, "quantiles": asked.quantiles}
    fields["stated"] = conditions.risks()
    if not isinstance(conditions.kinship, int | float) or conditions.kinship:
        xp = namespace(inputs.kinship, fields["chance"])
        fields["start_kinship"] = broadcast(inputs.kinship, batch, xp)
    return (SiteForecast if "site_chance" in fields else Forecast).made_from(
        life, **fields, steps=steps, target=target, years=conditions.years, model="individuals"
    )


@jax.custom_jvp
def _with_no_derivative(inputs: Inputs) -> Inputs:
    return inputs


@_with_no_derivative.defjvp
def _refuse(*_: Any) -> Any:
    raise TypeError(
        "a stochastic forecast has no derivative, since its numbers are whole. Differentiate a "
        "deterministic one, by giving no key; or hold its inputs fixed, with jax.lax.stop_gradient"
    )


@one_or_many
def at_constant_size(
    life: LifeHistory | Collection, steps: int = Conditions.steps
) -> Forecast | CollectionResult:
    """A deterministic forecast of the population as `analyze` sees it, at a constant size.

    Fecundity is divided by the net reproductive rate R0, so the census neither grows nor declines.
    The late rate of loss of gene diversity is that of `analyze`, but this has a value with no
    sexual reproduction too.

    Args:
        life: a `LifeHistory` with a census, which may be a batch; or a `Collection`.
        steps: how many time steps to take.

    Returns:
        A `Forecast`; for a collection, a `CollectionResult`.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> declining = life.replace(fecundity=0.8 * life.fecundity)
        >>> print(f"{jaxne.at_constant_size(declining).final_census:.0f}")
        100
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
