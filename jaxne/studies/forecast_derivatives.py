"""Which rates and links matter most to the gene diversity at the end of a forecast."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxne.demography.balance import balanced
from jaxne.demography.collections import Collection, CollectionResult, one_or_many
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.metapopulation import Metapopulation, first_fault
from jaxne.demography.result import Frame
from jaxne.demography.rows import LifeHistories
from jaxne.forecasts.conditions import Conditions, Named, Numbers
from jaxne.forecasts.deterministic import at_the_end, deterministic_rows, run_deterministic
from jaxne.forecasts.inputs import (
    faults_of,
    inputs_of,
    over_populations,
    typical,
    with_every_link,
    with_sites,
)
from jaxne.forecasts.processes.process import Process
from jaxne.forecasts.run import forecast
from jaxne.forecasts.start import Inputs, begin
from jaxne.forecasts.state import Year
from jaxne.numerics.batches.programs import compiled
from jaxne.numerics.linalg.lanes import Number, Vector, total
from jaxne.numerics.options import check_option
from jaxne.studies.derivatives import (
    Sensitivity,
    SiteSensitivity,
    differentiate,
    differentiate_sites,
)

OF_FORECASTS = ("diversity", "site_diversity")


@one_or_many
def forecast_elasticity(
    life: LifeHistory | Collection | Metapopulation,
    steps: int = Conditions.steps,
    sizes: Named | str | None = None,
    ceiling: Named | None = None,
    immigrants: Named | None = None,
    years: str | None = None,
    *,
    of: str = "diversity",
    by: str | None = None,
    lethal_equivalents: Numbers = Conditions.lethal_equivalents,
    recessive_lethals: Numbers = Conditions.recessive_lethals,
    cut: str = Conditions.cut,
    release_every: Numbers | None = None,
    release_from: Numbers | None = None,
    release_until: Numbers | None = None,
    processes: Process | Sequence[Process] = (),
    kinship: Numbers = Conditions.kinship,
    extinction: str | float = Conditions.extinction,
) -> Sensitivity | CollectionResult:
    """The elasticity of the gene diversity at the end of a forecast to every vital rate.

    It is the percent change in the final gene diversity for a one percent change in each rate. The
    forecast is deterministic, and uses the rates as measured. So a rate also acts through the
    growth of the population, which `elasticity` holds at a constant size. The elasticity to the
    census scales all initial abundances together.

    Args:
        life: a `LifeHistory`, which may be a batch, a `Collection` or a `Metapopulation`.
        steps: how many steps to forecast, as in `forecast`.
        sizes: the individuals in each stage at the start, as in `forecast`.
        ceiling: the carrying capacity, as in `forecast`.
        immigrants: the individuals that are released, by stage, as in `forecast`.
        years: "in_order" for yearly matrices, as in `forecast`. A rate then changes in all the
            years, and the result's `life` holds their means.
        of: "diversity" for the gene diversity of the whole. A metapopulation also takes
            "site_diversity", the mean of the sites' own. Rank links by that, since the whole
            retains most when its sites are isolated.
        by: with years, the columns that name a collection's populations, as in `forecast`.
        lethal_equivalents: inbreeding depression, as in `forecast`.
        recessive_lethals: the share of that load which can be purged, as in `forecast`.
        cut: which rates the carrying capacity cuts, as in `forecast`.
        release_every: the steps between two releases, as in `forecast`.
        release_from: the step of the first release, as in `forecast`.
        release_until: the last step that may have a release, as in `forecast`.
        processes: density dependence, harvest and other processes, as in `forecast`.
        kinship: the kinship of the founders, as in `forecast`.
        extinction: when a population counts as extinct, as in `forecast`.

    Returns:
        A `Sensitivity` that holds elasticities. For a collection it is a `CollectionResult` with
        the same attributes, and for a metapopulation a `SiteSensitivity`.

    Examples:
        >>> import jaxne
        >>> result = jaxne.forecast_elasticity(jaxne.examples.tsuzuki_three_stage(), ceiling=200)
        >>> print(f"{result.value:.2f} {result.survival[1, 1]:.2f}")
        0.83 2.57
    """
    _refuse_drawn(years)
    return elasticities_under(life, Conditions.among(locals()), of)


@one_or_many
def elasticities_under(
    life: LifeHistory | Collection | Metapopulation, conditions: Conditions, of: str = "diversity"
) -> Sensitivity | CollectionResult:
    """`forecast_elasticity`, for conditions that are already checked."""
    _refuse_drawn(conditions.years)
    check_option("of", of, OF_FORECASTS if isinstance(life, Metapopulation) else ("diversity",))
    if isinstance(life, Metapopulation):
        return _of_sites(life, conditions, of)[0]  # type: ignore[return-value]
    return over_populations(
        life, conditions, lambda x, y, _: _elasticities(x, y, conditions, False)[0]
    )


def elasticities_while_followed(
    life: LifeHistory | Metapopulation, conditions: Conditions
) -> tuple[Any, int]:
    """The elasticities at the last step that a deterministic forecast reaches, and that step.

    For a metapopulation, they are those of the mean gene diversity of its sites.
    """
    found: Any
    if isinstance(life, Metapopulation):
        found, step = _of_sites(life, conditions, "site_diversity", early=True)
    else:
        found, step = _elasticities(inputs_of(life, conditions), life, conditions, early=True)
    return jax.device_get(found), int(step)


def _elasticities(
    inputs: Inputs, life: LifeHistory, conditions: Conditions, early: bool
) -> tuple[Sensitivity, Any]:
    kernel = functools.partial(_rows, steps=conditions.steps, early=early)
    fields = run_deterministic(kernel, inputs, cost=4)
    ((t, f, breeding), census), step = fields.pop("at"), fields.pop("step")
    at = LifeHistory.unchecked(t, f, census, life.stages, breeding)
    settings = {"of": "diversity", "kind": "elasticity", "model": "individuals"}
    return Sensitivity.made_from(life, **fields, life=at, **settings), step


def _refuse_drawn(years: str | None) -> None:
    if years == "drawn":
        raise ValueError(hint("elasticities need a deterministic forecast: give {years:in_order}"))


def _rows(inputs: Inputs, *, steps: int, early: bool) -> dict[str, Any]:
    def final(life: LifeHistories, sizes: Vector) -> tuple[Number, Any]:
        rates = Year._make([life.survival, life.fecundity, life.breeding])
        years, census = inputs.years._replace(rates=rates), jnp.atleast_2d(life.census)  # type: ignore[arg-type]
        fields = deterministic_rows(
            inputs.replace(years=years, census=census, sizes=sizes), steps=steps
        )
        value, step = at_the_end(fields["diversity"].T, early)
        return value, fields | {"step": step}

    t, f, breeding = inputs.years.rates
    life = LifeHistories(t, f, inputs.census[0], breeding)
    packed, fields, (by_size,) = differentiate(final, "elasticity", life, inputs.sizes)
    for name in Year._fields:  # a rate changes in every year
        packed[name] = jax.tree.map(lambda x: total(x, 0), packed[name])
    return packed | {
        "census": packed["census"] + total(by_size),
        "step": fields["step"],
        "empty": jnp.zeros_like(by_size, bool),
        "at": (begin(inputs)[0].mean, fields["census"][0]),
    }


def _of_sites(
    sites: Metapopulation, conditions: Conditions, of: str, early: bool = False
) -> tuple[SiteSensitivity, Any]:
    """The elasticities for a metapopulation, and the step at which `at_the_end` took them."""
    inputs = with_every_link(inputs_of(sites, conditions), sites)
    settings = {"of": of, "steps": conditions.steps, "yearly": bool(conditions.years)}
    fields = _of_forecast(sites, inputs, **settings, early=early)
    step = fields.pop("step")
    settings = {"sites": sites.sites, "of": of, "kind": "elasticity"}
    return SiteSensitivity.made_from(sites.lives, **fields, **settings), step


@compiled
def _of_forecast(
    sites: Metapopulation,
    inputs: Inputs,
    *,
    of: str,
    steps: int,
    yearly: bool,
    early: bool,
) -> dict[str, Any]:
    def quantity(sites: Metapopulation) -> tuple[Array, dict[str, Array]]:
        kernel = functools.partial(deterministic_rows, steps=steps)
        fields = run_deterministic(kernel, with_sites(inputs, sites, yearly))
        series = fields[of].mean(-1) if of in fields and of != "diversity" else fields["diversity"]
        (value, step), faults = at_the_end(series, early), faults_of(sites, yearly)
        status = first_fault(faults, fields["status"])
        return value, {
            "step": step,
            "status": status,
            "site_status": faults,
            "caution_flags": fields["caution_flags"],
        }

    batch = inputs.batch()
    fields = differentiate_sites(quantity, "elasticity", sites, batch + (1,) * yearly, yearly)
    return fields | {"at": typical(fields["at"], yearly)}


# Which links would do most for the site that retains the least gene diversity.

#: The share that is added to a link, and the length of the forecast.
ADDED, STEPS = 0.001, 100
#: Each link costs a forecast of the whole, so they are tried from only the largest sites.
_MOST_SOURCES = 5


class Weakest(NamedTuple):
    """The site that retains least, and the links into it."""

    name: str
    kept: float
    #: A line for each link, the best first, with what the site retains once that link is raised.
    links: Frame


def links_to_the_weakest(sites: Metapopulation) -> Weakest | None:
    """Try each link in a deterministic forecast, with every site held at its census.

    The result is None if that forecast has to stop early.

    This takes a forecast, and not the long run, which can be tens of thousands of steps away. In
    the long run an isolated site seems to be the richest source, since it has drifted furthest.
    """
    import pandas as pd

    lives, census = sites.lives, np.asarray(sites.lives.census)
    steady = np.asarray(balanced(lives.holding(breeding=None)).fecundity)
    # A site that cannot replace itself has no balance, and keeps its own fecundity.
    lives = lives.replace(fecundity=np.where(np.isnan(steady), lives.fecundity, steady))

    def retained(**links: np.ndarray) -> np.ndarray:
        result = forecast(sites.replace(lives=lives, **links), STEPS, ceiling=census)
        return np.where(result.site_final_extinct == 1, 0, result.site_kept)

    if np.isnan(present := retained()).any():
        return None
    weakest, by_size = int(present.argmin()), np.argsort(-census, kind="stable")
    sources = by_size[by_size != weakest][:_MOST_SOURCES]
    tried = {x: np.array([getattr(sites, x)] * 2 * len(sources)) for x in ("dispersal", "pollen")}
    lines: list[tuple] = []
    for source in sources:
        # Dispersal is a share of the source's movers, and pollen of the receiver's offspring.
        for name, entry in ("dispersal", (weakest, source)), ("pollen", (source, weakest)):
            links = tried[name][len(lines)]
            lines.append((name, sites.sites[source], sites.sites[weakest], float(links[entry])))
            links[entry] += ADDED
    frame = pd.DataFrame(lines, columns=["rate", "from", "to", "at"])
    frame["kept"] = retained(**tried)[:, weakest]
    frame = frame.sort_values("kept", ascending=False, kind="stable")
    return Weakest(sites.sites[weakest], float(present[weakest]), frame)
