"""What a search for a requirement changes in a scenario. Batch-first."""

from collections.abc import Callable
from typing import Any

import jax

from jaxne.demography.description import describe
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.genetics.forecasts.at_sites import relinked
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.genetics.forecasts.scenario import Scenario
from jaxne.numerics.arrays import namespace, on_host
from jaxne.studies.releases import usual_group


def giving(scenario: Scenario, **changes: Any) -> Scenario:
    """The scenario with other values of some conditions."""
    return scenario._replace(given=scenario.given | changes)


def trial_of(
    of: str, conditions: Conditions, scenario: Scenario, sites: Metapopulation | None = None
) -> Callable[[Any], Scenario]:
    """The function from values, with a first batch axis of their own, to the scenario with them."""
    xp = namespace(*jax.tree.leaves(scenario))
    if sites is not None:
        (_, links), k, yearly = (
            on_host(getattr(sites, of)),
            len(sites.sites),
            bool(conditions.years),
        )
        own = (..., *[None] * (2 + yearly))
        return lambda x: relinked(scenario, sites.replace(**{of: links + x[own] / (k - 1)}), yearly)
    if of == "ceiling" and "site_ceiling" in scenario.given:
        each = xp.ones_like(scenario.given["site_ceiling"])
        return lambda values: giving(scenario, site_ceiling=values[..., None] * each)
    if of == "ceiling":
        return lambda values: giving(scenario, ceiling=values)
    if of == "census":
        sizes = scenario.given["sizes"]
        counted = sizes * (1 if scenario.counted is None else scenario.counted)
        shape = sizes / xp.where(scenario.sized, counted.sum(-1), 1)[..., None]
        return lambda x: giving(scenario, sizes=x[..., None] * shape)._replace(census=x)
    (stable, mothers, fathers), given = _breeders(scenario), scenario.given["immigrants"]
    adults = (xp.where(stable > 0, stable, 1e-30) * (mothers | fathers))[..., None, :]
    shape = xp.where((given != 0).any((-2, -1), keepdims=True), given, adults)
    shape = shape / xp.abs(shape).sum(-1, keepdims=True).mean(-2, keepdims=True)
    return lambda values: giving(scenario, immigrants=values[..., None, None] * shape)


def _breeders(scenario: Scenario) -> tuple[Any, Any, Any]:
    """The stable stages, and which stages have mothers and fathers."""
    t, f, breeding = scenario.years
    if "reach" in scenario.given:  # sites need not mix, and each gets as many as any other
        sizes = _by_site(scenario, scenario.given["sizes"])
        stable = (0 * sizes + sizes.sum(-2, keepdims=True)).reshape(*sizes.shape[:-2], -1)
    else:
        stable = on_host(describe(LifeHistory(t.mean(-3), f.mean(-3))).stable_stages)[1]
    mothers = (f > 0).any((-3, -2))
    return stable, mothers, mothers if breeding.siring is None else (breeding.siring > 0).any(-2)


def release_group(xp: Any, scenario: Scenario) -> Any:
    """The make-up of a release, scaled so that its largest stage has one."""
    given = scenario.given["immigrants"].max(-2)
    usual = usual_group(xp, *(_by_site(scenario, x) for x in _breeders(scenario)))
    group = xp.where(
        (given != 0).any(-1, keepdims=True), given, usual.reshape(*usual.shape[:-2], -1)
    )
    return group / group.max(-1, keepdims=True)


def _by_site(scenario: Scenario, x: Any) -> Any:
    """Values by stage as `(..., sites, stages)`. One population is one site."""
    sites = scenario.given["reach"].shape[-1] if "reach" in scenario.given else 1
    return x.reshape(*x.shape[:-1], sites, -1)
