"""What a forecast gives, for the whole and for each site."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxne.demography.hints import hint
from jaxne.demography.metapopulation import Metapopulation, first_fault, joined_names
from jaxne.demography.result import (
    Batch,
    BySite,
    Result,
    Series,
    result_class,
    setting,
    with_stage_axes,
)
from jaxne.demography.status import Status
from jaxne.forecasts.inputs import faults_of, typical
from jaxne.forecasts.processes.ceiling import SEVERALFOLD
from jaxne.genetics.analysis import analyze
from jaxne.numerics.arrays import broadcast, like, on_host

STOPPED_NOTE = (
    "A deterministic forecast stops where a stage that matters holds under one individual, and is "
    "NaN from there on. A stochastic one has no such limit: {drawn}."
)
TOO_LARGE_NOTE = (
    "A population grew too large to be followed, and is NaN from there on. Give its carrying "
    "capacity as {ceiling}."
)
_NARROW = (
    "so the intervals are too narrow, and the probabilities too close to 0 or 1. Add "
    "{variation:plants} or {variation:animals}; or with yearly matrices, {years:drawn}."
)
NARROW_NOTE = f"Survival and fecundity have no environmental stochasticity here, {_NARROW}"
ONLY_CATASTROPHES_NOTE = (
    f"Apart from the catastrophes, survival and fecundity do not vary at random here, {_NARROW}"
)
GROWTH_NOTE = (
    f"A population grows more than {SEVERALFOLD}-fold, and the gene diversity that it retains "
    "rests on that growth. If its habitat cannot hold so many, give "
    "its carrying capacity as {ceiling}."
)
COUNTED_NOTE = (
    "The carrying capacity counts only the stages that the census counts, so the whole population "
    "can be larger."
)
CAPACITY_NOTE = (
    "The census falls in a forecast that has inbreeding depression. Vital rates that were measured "
    "at carrying capacity give only enough births to replace the deaths, so any depression then "
    "causes a decline. If yours were, give the rates at low density"
)
PROCESS_NOTE = (
    "A process made the rates impossible, and the forecast is NaN from there on. A factor took a "
    "survival past 1, or gave a rate that is negative or not a number; or density dependence has "
    "no default, since some individuals never die."
)
_FAULTS = [Status.SURVIVAL_ABOVE_ONE, Status.INVALID_CONDITION]


@result_class
class Forecast(Result):
    """The result of `forecast`. Step 0 is the start, and a run that had to stop is NaN from there.

    In a stochastic forecast, `census` and `sizes` are means over all the runs, and gene diversity
    and inbreeding are means over the extant runs. Errors, quantiles and trajectories are None in a
    deterministic forecast.

    Attributes:
        census: `(..., steps + 1)`, the individuals in the counted stages.
        census_extant: `(..., steps + 1)`, the mean census of the runs that are not extinct.
        sizes: `(..., steps + 1, n)`, the individuals in each stage.
        diversity: `(..., steps + 1)`, the gene diversity (expected heterozygosity), as a share of
            that of unrelated genes. With N unrelated founders it starts at `1 - 1/(2N)`.
        inbreeding: `(..., steps + 1)`, the mean inbreeding coefficient.
        extinct: `(..., steps + 1)`, the probability of being extinct.
        share_lost: `(...)`, `1 - kept`, computed directly so that a small loss is accurate.
        generations: `(...)`, the mean number of generations from the founders to the last step.
        chance: `(...)`, the probability of being extant at the end, with `target` of the initial
            gene diversity. In a deterministic forecast it is 0 or 1.
        start_kinship: `(...)`, the `kinship` of the founders, if one was given.
        census_error: `(..., steps + 1)`, the standard error of `census`.
        diversity_error: likewise, that of `diversity`.
        inbreeding_error: likewise, that of `inbreeding`.
        extinct_error: likewise, that of `extinct`.
        census_quantiles: `(..., len(quantiles), steps + 1)`, quantiles of the census among runs.
        diversity_quantiles: likewise, those of the gene diversity among extant runs.
        census_trajectories: `(..., replicates, steps + 1)`, each run's census, if it was asked for.
        diversity_trajectories: likewise, each run's gene diversity.
        steps: the number of time steps.
        target: the share of the initial gene diversity that was to be retained.
        years: how yearly matrices were taken, "in_order" or "drawn"; or None.
        replicates: the number of runs, or None in a deterministic forecast.
        quantiles: the levels of the quantiles.
        stated: the keywords of the risks that were included, and "ceiling" if there was one.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> result = jaxne.forecast(life)
        >>> result.diversity.shape
        (101,)
        >>> print(f"{result.kept:.0%} retained; below 90% from step {result.first_step_below:.0f}")
        84% retained; below 90% from step 60
    """

    census: Series
    sizes: Float[Array, "*batch time n"] = with_stage_axes(1)
    diversity: Series
    inbreeding: Series
    extinct: Series
    share_lost: Batch
    generations: Batch
    chance: Batch
    census_extant: Series | None = None
    start_kinship: Batch | None = None
    census_error: Series | None = None
    diversity_error: Series | None = None
    inbreeding_error: Series | None = None
    extinct_error: Series | None = None
    census_quantiles: Float[Array, "*batch quantiles time"] | None = None
    diversity_quantiles: Float[Array, "*batch quantiles time"] | None = None
    census_trajectories: Float[Array, "*batch replicates time"] | None = None
    diversity_trajectories: Float[Array, "*batch replicates time"] | None = None
    steps: int = setting()
    target: float = setting()
    years: str | None = setting()
    replicates: int | None = setting()
    quantiles: tuple[float, ...] = setting((), shown=False)
    stated: tuple[str, ...] = setting((), shown=False)

    COLUMNS = (
        *("start_census", "final_census", "final_diversity", "final_inbreeding", "final_extinct"),
        *("kept", "chance", "first_step_below", "ne", "generations"),
    )

    @property
    def kept(self) -> Batch:
        """The gene diversity that is retained at the end, as a share of that at the start.

        With a starting kinship it is a share of the source's: of what unrelated founders have.
        """
        return like(self.share_lost, 1 - on_host(self.share_lost)[1])

    @property
    def _unrelated(self) -> Any:
        """The share of the source's gene diversity that is left at the start."""
        xp, chance = on_host(self.chance)
        return xp.ones_like(chance) - (
            0 if self.start_kinship is None else xp.asarray(self.start_kinship)
        )

    @property
    def ne(self) -> Batch:
        """The N_e that loses as much in as many generations: `1 / (2 (1 - kept^(1/generations)))`.

        It is infinite if no gene diversity was lost.
        """
        xp, lost, generations = on_host(self.share_lost, self.generations)
        if self.start_kinship is not None:  # what was lost before the start is no part of it
            lost = 1 - (1 - lost) / self._unrelated
        with np.errstate(all="ignore"):
            size = -0.5 / xp.expm1(xp.log1p(-xp.where(lost <= 0, 0.5, lost)) / generations)
        return like(self.share_lost, xp.where(lost <= 0, np.inf, size))

    def first_below(self, share: Any = None) -> Batch:
        """The first step at which the mean gene diversity is below a share of its initial value.

        Args:
            share: a number or `(...)`; by default `target`.

        Returns:
            The step, as `(...)`. Certain extinction counts as falling below. It is infinite if the
            whole forecast stays above.
        """
        xp, diversity, extinct, share = on_host(
            self.diversity, self.extinct, self.target if share is None else share
        )
        below = (diversity < (share / self._unrelated)[..., None] * diversity[..., :1]) | (
            extinct == 1
        )
        never = xp.where(xp.isnan(diversity[..., -1]), np.nan, np.inf)
        return like(
            self.diversity, xp.where(below.any(-1), below.argmax(-1), never).astype(diversity.dtype)
        )

    @property
    def _least_chance(self) -> Batch:
        """The `chance` of the site for which it is least. One population is one site."""
        return self.chance

    @property
    def _least_kept(self) -> Batch:
        """The least that any site retains, on average. An extinct run retains none."""
        _, kept, extinct = on_host(self.kept, self.final_extinct)
        return kept * (1 - extinct)

    first_step_below = property(first_below, doc="`first_below(target)`.")
    start_census = property(lambda self: _at(self.census, 0), doc="`census` at the start.")
    final_census = property(lambda self: _at(self.census, -1), doc="`census` at the end.")
    final_diversity = property(lambda self: _at(self.diversity, -1), doc="`diversity` at the end.")
    final_inbreeding = property(
        lambda self: _at(self.inbreeding, -1), doc="`inbreeding` at the end."
    )
    final_extinct = property(lambda self: _at(self.extinct, -1), doc="`extinct` at the end.")

    def caveats(self) -> list[str]:
        status, census = np.asarray(self.status), np.asarray(self.census)
        start, end, ran = census[..., 0], census[..., -1], np.isfinite(census[..., -1]).any()
        narrow = ran and self.replicates and not {"years", "variation"} & {*self.stated}
        uncounted = np.sum(self.sizes, -1) > 1.001 * census
        ending = "." if "ceiling" in self.stated else ", and {ceiling}."
        applies = {
            STOPPED_NOTE: status == Status.SPARSE_STAGE,
            TOO_LARGE_NOTE: status == Status.CENSUS_TOO_LARGE,
            ONLY_CATASTROPHES_NOTE if "catastrophes" in self.stated else NARROW_NOTE: narrow,
            COUNTED_NOTE: "ceiling" in self.stated and uncounted,
            GROWTH_NOTE: "ceiling" not in self.stated and end > SEVERALFOLD * start,
            PROCESS_NOTE: np.isin(status, _FAULTS) & np.isfinite(start),
            CAPACITY_NOTE + ending: "lethal_equivalents" in self.stated and end < 0.9 * start,
        }
        return [hint(note) for note, rows in applies.items() if np.any(rows)]


SiteSeries = Float[Array, "*batch time sites"]
BySites = Float[Array, "*batch sites"]


@result_class
class SiteForecast(BySite, Forecast):
    """The forecast of a metapopulation: the `Forecast` of the whole, and that of each site.

    The stages of the whole are those of each site in turn. `site_frame()` gives a row for each
    site. A site that has gone extinct may be recolonised.

    Attributes:
        site_census: `(..., steps + 1, sites)`, each site's census.
        site_census_extant: likewise, the mean census over the runs in which the site is extant.
        site_diversity: likewise, the gene diversity within each site.
        site_inbreeding: likewise, the mean inbreeding coefficient.
        site_extinct: likewise, the probability that the site is extinct. In a deterministic
            forecast, a site of under one individual counts as extinct.
        site_chance: `(..., sites)`, the probability of being extant at the end, with `target` of
            the site's own initial gene diversity. A site that starts empty is held to that of
            unrelated genes.
        site_ne_alone: `(..., sites)`, the `ne` of `analyze` for the site with no links, at its
            initial census.
        site_status: `(..., sites)`, the status of any site that is at fault.
        sites: the names of the sites.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> sites = jaxne.Metapopulation(life.replace(census=[200, 50]), dispersal=0.01)
        >>> print([f"{x:.2f}" for x in jaxne.forecast(sites).site_kept])
        ['0.92', '0.84']
    """

    site_diversity: SiteSeries
    site_inbreeding: SiteSeries
    site_extinct: SiteSeries
    site_chance: BySites
    site_census: Any = None
    site_census_extant: Any = None
    site_ne_alone: Any = None
    site_status: Any = None
    sites: tuple[str, ...] = setting((), shown=False)

    COLUMNS = (*Forecast.COLUMNS, "least_site_kept")  # type: ignore[assignment]
    SITE_COLUMNS = {
        x: f"site_{x}"
        for x in (
            "start_census",
            "ne_alone",
            "final_census",
            "final_extinct",
            "kept",
            "chance",
            "final_inbreeding",
        )
    }

    @property
    def site_kept(self) -> BySites:
        """Each site's gene diversity at the end, as a share of its own at the start."""
        xp, diversity = on_host(self.site_diversity)
        source = xp.nan_to_num(diversity[..., 0, :] / self._unrelated[..., None], nan=1)
        return like(self.site_chance, diversity[..., -1, :] / source)

    @property
    def least_site_kept(self) -> Float[Array, "*batch"]:
        """The least that any site retains. A run in which it is extinct retains none."""
        xp, kept, extinct = on_host(self.site_kept, self.site_final_extinct)
        return like(self.site_chance, xp.where(extinct == 1, 0, kept * (1 - extinct)).min(-1))

    _least_kept = least_site_kept

    @property
    def _least_chance(self) -> Batch:
        return on_host(self.site_chance)[1].min(-1)

    site_start_census = property(lambda self: _at(self.site_census, 0, 1))
    site_final_census = property(lambda self: _at(self.site_census, -1, 1))
    site_final_extinct = property(lambda self: _at(self.site_extinct, -1, 1))
    site_final_inbreeding = property(lambda self: _at(self.site_inbreeding, -1, 1))

    def caveats(self) -> list[str]:
        return self.site_notes() + Forecast.caveats(self)


def named_sites(result: Any, sites: Any) -> Any:
    """The result for the joined life history, with what a metapopulation's own sites add."""
    if not isinstance(sites, Metapopulation):
        return result
    fields, yearly, k = dict(vars(result)), bool(result.years), len(sites.sites)
    lives, (xp, sizes) = typical(sites, yearly).lives, on_host(result.sizes)
    if k == 1:
        whole = ("census_extant", "diversity", "inbreeding", "extinct", "chance")
        fields |= {f"site_{x}": like(result.sizes, xp.asarray(fields[x])[..., None]) for x in whole}
    mask = lives.counted_mask()
    counted = (
        1 if mask is None else xp.broadcast_to(mask > 0, lives.survival.shape[:-1])[..., None, :, :]
    )
    census = (sizes.reshape(*sizes.shape[:-1], k, -1) * counted).sum(-1)
    faults = broadcast(faults_of(sites, yearly), census[..., 0, :].shape, xp)
    fields |= {
        "status": like(result.status, first_fault(faults, result.status)),
        "site_status": faults,
        "site_census": like(result.sizes, census),
        "site_ne_alone": analyze(lives.replace(census=census[..., 0, :])).ne,
    }
    del fields["stages"]
    made = SiteForecast.made_from(lives, **fields | {"sites": sites.sites})
    return dataclasses.replace(made, stages=joined_names(sites))


def _at(series: Any, step: int, axes_after: int = 0) -> Any:
    return like(series, on_host(series)[1][..., step, *[slice(None)] * axes_after])
