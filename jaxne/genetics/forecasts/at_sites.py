"""The scenario of joined sites. Batch-first."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxne.demography.balance import balanced
from jaxne.demography.description import describe
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.sites.metapopulation import (
    Metapopulation,
    hosted,
    joined,
    joined_values,
    siring,
    site_faults,
    site_index,
    with_home,
)
from jaxne.demography.status import Status
from jaxne.genetics.forecasts.conditions import Conditions, about
from jaxne.genetics.forecasts.layout import scenario_of
from jaxne.genetics.forecasts.scenario import Scenario
from jaxne.numerics.arrays import as_real, namespace, on_host


def site_numbers(sites: Metapopulation, conditions: Conditions) -> dict[str, Any]:
    """`conditions.numbers()` for the joined stages, and with a ceiling `(..., sites)`."""
    numbers, k, dtype = conditions.numbers(), len(sites.sites), sites.dispersal.dtype
    for name, x in numbers.items():
        if x is not None and "stage" in about(name).axes:
            numbers[name] = joined_values(x, name, sites, about(name).rest)
    ceiling = np.inf if numbers["ceiling"] is None else numbers["ceiling"]
    if isinstance(ceiling, Mapping):
        named = {site_index(sites.sites, site, "ceiling"): x for site, x in ceiling.items()}
        ceiling = [named.get(place, np.inf) for place in range(k)]
    xp, ceiling = on_host(as_real(ceiling, "ceiling", dtype))
    if ceiling.shape[-1:] not in ((), (1,), (k,)):
        raise ValueError(
            f"ceiling must be one number or one for each of the {k} sites, not {ceiling.shape}"
        )
    return numbers | {"ceiling": xp.broadcast_to(ceiling, (*ceiling.shape[:-1], k))}


def typical(sites: Metapopulation, yearly: bool) -> Metapopulation:
    """If the last axis is of years, the sites with their mean rates and their first census."""
    if not yearly:
        return sites
    if not sites.batch_shape:
        raise ValueError(
            "with years, the batch axis before the sites holds them, and there is none"
        )
    (_, sites), axis = hosted(sites), len(sites.batch_shape) - 1
    mean, census = jax.tree.map(lambda x: x.mean(axis), sites), sites.lives.census
    mean.lives = mean.lives.holding(census=None if census is None else census[..., 0, :])
    return mean


def site_scenario(
    sites: Metapopulation, numbers: dict[str, Any], steps: int, yearly: bool
) -> Scenario:
    """The scenario, from `site_numbers`."""
    ceiling, k = numbers["ceiling"], len(sites.sites)
    numbers = numbers | {"ceiling": ceiling.sum(-1)}
    if k == 1:
        return scenario_of(joined(sites), numbers, steps, yearly)
    lives = typical(sites, yearly).lives
    counted = lives.counted_mask()
    xp = namespace(*jax.tree.leaves((sites, numbers)))
    stable, share = _stable_stages(xp, lives), xp.ones_like(ceiling)
    if numbers["sizes"] is None:
        sizes = (
            stable
            * (lives.census / (stable * (1 if counted is None else counted)).sum(-1))[..., None]
        )
        numbers["sizes"] = sizes.reshape(*sizes.shape[:-2], -1)
    if counted is not None:  # as for one population, the whole of a site is held down
        steady = (
            stable
            if "cut_all" in numbers
            else xp.asarray(balanced(lives.holding(breeding=None)).fractions)
        )
        share = (xp.where(xp.isnan(steady), stable, steady) * counted).sum(-1)
    scenario = scenario_of(joined(sites), numbers, steps, yearly)
    given = scenario.given | {
        "site_ceiling": ceiling,
        "site_counted": xp.where(share > 0, share, 1),
    }
    return relinked(scenario._replace(given=given), sites, yearly)


def relinked(scenario: Scenario, sites: Metapopulation, yearly: bool) -> Scenario:
    """The scenario with the links of `sites`. Their pollen holds at the starting sizes."""
    mean, k = typical(sites, yearly), len(sites.sites)
    xp, sizes, pollen, success = on_host(
        scenario.given["sizes"], with_home(mean.pollen), siring(mean.lives)
    )
    sires = (success * sizes.reshape(*sizes.shape[:-1], k, -1)).sum(-1)[..., None, :]
    # A site that starts with no fathers is weighed as an average one, for when it has some.
    usual = sires.sum(-1, keepdims=True) / xp.maximum((sires > 0).sum(-1, keepdims=True), 1).astype(
        sires.dtype
    )
    reach = pollen.swapaxes(-2, -1) / xp.where(sires > 0, sires, xp.where(usual > 0, usual, 1))
    reach = xp.where(faults_of(sites, yearly).any(-1)[..., None, None], np.nan, reach)
    years = scenario_of(joined(sites), {"sizes": None}, 1, yearly).years
    return scenario._replace(years=years, given=scenario.given | {"reach": reach})


def faults_of(sites: Metapopulation, yearly: bool) -> Any:
    """`site_faults`, of which a barren year is none."""
    own = site_faults(typical(sites, yearly), census=False)
    every = site_faults(sites, census=False)
    xp = namespace(own, every)
    return (
        xp.maximum(own, xp.where(every == Status.NO_FATHERS, 0, every).max(-2)) if yearly else own
    )


def _stable_stages(xp: Any, lives: LifeHistory) -> Any:
    """Each site's own. One that could not last alone takes those of the mean site."""
    rates = (
        xp.concatenate([x, x.mean(-3, keepdims=True)], -3)
        for x in map(xp.asarray, (lives.survival, lives.fecundity))
    )
    found = describe(LifeHistory(*rates))
    stable, barren = (
        xp.asarray(found.stable_stages),
        xp.asarray(found.status == Status.NO_REPRODUCTION),
    )
    return xp.where(barren[..., None] | xp.isnan(stable), stable[..., -1:, :], stable)[..., :-1, :]
