"""What a forecast of joined sites gives."""

import dataclasses
from typing import Any

from jaxtyping import Array, Float

from jaxne.demography.result import result_class, setting
from jaxne.demography.sites.metapopulation import Metapopulation, first_fault, joined_names
from jaxne.demography.sites.results import BySite
from jaxne.genetics.analysis import analyze
from jaxne.genetics.forecasts.at_sites import faults_of, typical
from jaxne.genetics.forecasts.result import Forecast
from jaxne.numerics.arrays import broadcast, like, on_host

SiteSeries = Float[Array, "*batch time sites"]
BySites = Float[Array, "*batch sites"]


@result_class
class SiteForecast(BySite, Forecast):
    """The `Forecast` of the whole, whose stages are each site's in turn, and that of its sites.

    `site_frame()` gives a row for each site. One that has died out may be settled again.

    Attributes:
        site_census, site_diversity, site_inbreeding, site_extinct: `(..., steps + 1, sites)`. With
            expected flows, a site of under one individual counts as extinct.
        site_chance: `(..., sites)`, that of being alive at the end with `target` of its own
            starting diversity. A site that starts empty is held to that of unrelated genes.
        site_ne_alone: the `ne` of `analyze` for the site with no links, at its starting census.
        site_status: the status of any site that is at fault.
    """

    site_diversity: SiteSeries
    site_inbreeding: SiteSeries
    site_extinct: SiteSeries
    site_chance: BySites
    site_census: Any = None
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
        """Each site's diversity at the end, as a share of its own at the start."""
        xp, diversity = on_host(self.site_diversity)
        return like(
            self.site_chance, diversity[..., -1, :] / xp.nan_to_num(diversity[..., 0, :], nan=1)
        )

    @property
    def least_site_kept(self) -> Float[Array, "*batch"]:
        """The least that any site keeps. A run in which it has died out keeps none."""
        xp, kept, extinct = on_host(self.site_kept, self.site_final_extinct)
        return like(self.site_chance, xp.where(extinct == 1, 0, kept * (1 - extinct)).min(-1))

    site_start_census = property(lambda self: _at(self.site_census, 0))
    site_final_census = property(lambda self: _at(self.site_census, -1))
    site_final_extinct = property(lambda self: _at(self.site_extinct, -1))
    site_final_inbreeding = property(lambda self: _at(self.site_inbreeding, -1))

    def caveats(self) -> list[str]:
        return self.site_notes() + Forecast.caveats(self)


def named_sites(result: Forecast, sites: Metapopulation) -> SiteForecast:
    """The result for the joined life history, with what the sites themselves add."""
    fields, yearly, k = dict(vars(result)), bool(result.years), len(sites.sites)
    lives, (xp, sizes) = typical(sites, yearly).lives, on_host(result.sizes)
    if k == 1:
        whole = ("diversity", "inbreeding", "extinct", "chance")
        fields |= {f"site_{x}": like(result.sizes, xp.asarray(fields[x])[..., None]) for x in whole}
    counted = 1 if (mask := lives.counted_mask()) is None else (mask > 0)[..., None, :, :]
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


def _at(series: Any, step: int) -> Any:
    return like(series, on_host(series)[1][..., step, :])
