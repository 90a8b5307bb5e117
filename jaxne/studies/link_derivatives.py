"""Derivatives for joined sites: to each site's rates, and to every link, whether or not it is 0."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxne.demography.result import Batch, Columns, Frame, Result, result_class, setting
from jaxne.demography.sites.joining import first_fault
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.demography.sites.results import BySite
from jaxne.demography.stages import stage_names
from jaxne.demography.status import status_labels
from jaxne.genetics.analysis import analyze
from jaxne.genetics.forecasts.at_sites import faults_of, site_numbers, site_scenario, typical
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.genetics.forecasts.expected import at_the_end, by_expected_flows, expected_rows
from jaxne.genetics.forecasts.inputs import check_batch
from jaxne.genetics.site_analysis import check_sites
from jaxne.numerics.batches.programs import compiled
from jaxne.numerics.options import check_option

OF_SITES = ("eta", "loss", "ne", "ne_interval", "fis", "nb", "generation_time", "site_fst")
OF_FORECASTS = ("diversity", "site_diversity")
TIED_NOTE = (
    "Where like sites receive genes by like one-way links, several rates of loss are tied, so the "
    "long-run one has no derivative. Rank the links by a forecast, or give each its measured value."
)
Links = Float[Array, "*batch sites sites"]
Rates = Float[Array, "*batch sites n n"]


@result_class
class SiteSensitivity(BySite, Result):
    """Sensitivities or elasticities for a `Metapopulation`. All is NaN where `value` is.

    `to_frame()` has a line for each rate and link, and `link_frame()` ranks the links.

    Attributes:
        value: the quantity itself.
        survival, fecundity: `(..., sites, n, n)`, the derivative to each site's rates.
        census: `(..., sites)`.
        dispersal, pollen: `(..., sites, sites)`, that to each link, at the cost of those who stay.
        dispersal_slope, pollen_slope: `∂y/∂x` for each link, whatever the `kind`. An elasticity is
            0 for a link that does not exist, so these say which to make.
        at: the sites at which the derivatives were taken.
    """

    value: Batch
    survival: Rates
    fecundity: Rates
    census: Float[Array, "*batch sites"]
    dispersal: Links
    pollen: Links
    dispersal_slope: Links
    pollen_slope: Links
    at: Metapopulation
    site_status: Any
    sites: tuple[str, ...] = setting(shown=False)
    of: str = setting()
    kind: str = setting()

    @property
    def stage_count(self) -> int:
        return self.survival.shape[-1]

    def _inputs(self) -> list[tuple[str, Any, Any]]:
        at = vars(self.at.lives) | vars(self.at)
        at["census"] = self.census * np.nan if at["census"] is None else at["census"]
        return [
            (x, at[x], getattr(self, x))
            for x in ("survival", "fecundity", "census", "dispersal", "pollen")
        ]

    def table(self, stages: np.ndarray) -> tuple[np.ndarray, Columns]:
        """Pollen goes from the father's site to the mother's."""
        names, sites, parts = (
            np.array(stage_names(self.stages, self.stage_count), object),
            np.array(self.sites, object),
            [],
        )
        for name, at, slope in self._inputs():
            row, *place = np.indices(slope.shape).reshape(slope.ndim, -1)
            blank, wanted = np.full(len(row), "", object), np.ones(len(row), bool)
            if name in ("dispersal", "pollen"):
                to, origin = place if name == "dispersal" else place[::-1]
                labels: tuple = (blank, sites[origin], sites[to])
                wanted = to != origin
            else:
                labels = (sites[place[0]], *(names[x] for x in place[:0:-1]), blank, blank)[:3]
            plain = getattr(self, f"{name}_slope", slope * np.nan)
            columns = (
                row,
                np.full(len(row), name, object),
                *labels,
                *map(np.ravel, (at, slope, plain)),
            )
            parts.append([x[wanted] for x in columns])
        rows, *values = map(np.concatenate, zip(*parts, strict=True))
        order, headings = (
            np.argsort(rows, kind="stable"),
            ("rate", "site", "from", "to", "at", self.kind, "link_slope"),
        )
        lines = {name: x[order] for name, x in zip(headings, values, strict=True)}
        rows = rows[order]
        return rows, {
            "status": status_labels(self.status)[rows],
            **lines,
            self.of: np.asarray(self.value)[rows],
        }

    def link_frame(self) -> Frame:
        """A line for each link, the steepest first."""
        frame = self.to_frame()
        links = frame.loc[
            frame["rate"].isin(["dispersal", "pollen"]), ["rate", "from", "to", "at", "link_slope"]
        ]
        return links.sort_values("link_slope", key=abs, ascending=False, kind="stable")

    def _second_table(self) -> Frame:
        return self.link_frame().head(10)

    def caveats(self) -> list[str]:
        tied = np.isfinite(self.value) & np.isnan(np.asarray(self.pollen_slope).sum((-2, -1)))
        return self.site_notes() + [TIED_NOTE] * bool(tied.any())


def site_derivatives(
    sites: Metapopulation, kind: str, of: str, hold: str, balance: str, generation_time: Any
) -> SiteSensitivity:
    """See `sensitivity`."""
    check_option("of, for sites,", of, OF_SITES)
    check_option("hold, for sites,", hold, ("equilibrium",))
    time, number = check_sites(sites, balance, generation_time)
    return _result(sites, _of_analysis(sites, number, kind=kind, of=of, time=time), of, kind)


def site_forecast_elasticity(
    sites: Metapopulation, conditions: Conditions, of: str, early: bool = False
) -> tuple[SiteSensitivity, Any]:
    """See `forecast_elasticity`. The step at which they are taken follows: see `at_the_end`."""
    check_batch(sites.lives, conditions)
    settings = {"of": of, "steps": conditions.steps, "yearly": bool(conditions.years)}
    fields = _of_forecast(sites, site_numbers(sites, conditions), **settings, early=early)
    step = fields.pop("step")
    return _result(sites, fields, of, "elasticity"), step


def _result(sites: Metapopulation, fields: dict[str, Any], of: str, kind: str) -> SiteSensitivity:
    return SiteSensitivity.made_from(sites.lives, **fields, sites=sites.sites, of=of, kind=kind)


@compiled
def _of_analysis(
    sites: Metapopulation, number: Any, *, kind: str, of: str, time: str
) -> dict[str, Any]:
    def quantity(sites: Metapopulation) -> tuple[Array, dict[str, Array]]:
        result = analyze(sites, generation_time=time if number is None else number)
        return getattr(result, of), {
            x: getattr(result, x) for x in ("status", "site_status", "caution_flags")
        }

    return _differentiated(quantity, sites, jnp.shape(0 if number is None else number), kind, False)


@compiled
def _of_forecast(
    sites: Metapopulation,
    numbers: dict[str, Any],
    *,
    of: str,
    steps: int,
    yearly: bool,
    early: bool,
) -> dict[str, Any]:
    def quantity(sites: Metapopulation) -> tuple[Array, dict[str, Array]]:
        kernel = functools.partial(expected_rows, steps=steps)
        fields = by_expected_flows(kernel, site_scenario(sites, numbers, steps, yearly))
        series = fields[of].mean(-1) if of in fields and of != "diversity" else fields["diversity"]
        (value, step), faults = at_the_end(series, early), faults_of(sites, yearly)
        status = first_fault(faults, fields["status"])
        return value, {
            "step": step,
            "status": status,
            "site_status": faults,
            "caution_flags": fields["caution_flags"],
        }

    batch = jax.eval_shape(lambda x: site_scenario(x, numbers, steps, yearly), sites).batch()
    return _differentiated(quantity, sites, batch + (1,) * yearly, "elasticity", yearly)


def _differentiated(
    quantity: Callable[[Metapopulation], tuple[Array, dict]],
    sites: Metapopulation,
    batch: tuple[int, ...],
    kind: str,
    yearly: bool,
) -> dict[str, Any]:
    """The rows of a batch are independent, so one pass backwards gives the slopes of them all."""
    sites = sites.replace(pollen=sites.pollen + jnp.zeros((*batch, 1, 1), sites.pollen.dtype))
    value, pull_back, fields = jax.vjp(quantity, sites, has_aux=True)
    (slopes,) = pull_back(jnp.ones_like(value))

    def finished(name: str, relative: bool) -> Array:
        at, slope = ((vars(x.lives) | vars(x))[name] for x in (sites, slopes))
        if slope is None:
            return jnp.zeros_like(value)[..., None] + jnp.zeros(len(sites.sites), value.dtype)
        if name in ("dispersal", "pollen"):
            slope *= 1 - jnp.eye(len(sites.sites), dtype=slope.dtype)
        slope = slope * at if relative else slope
        slope = slope.sum(value.ndim) if yearly else slope  # a rate changes in every year
        own = value.reshape(value.shape + (1,) * (slope.ndim - value.ndim))
        return slope / own if relative else jnp.where(jnp.isnan(own), jnp.nan, slope)

    fields |= {
        x: finished(x, kind == "elasticity")
        for x in ("survival", "fecundity", "census", "dispersal", "pollen")
    }
    fields |= {f"{x}_slope": finished(x, False) for x in ("dispersal", "pollen")}
    return fields | {"value": value, "at": typical(sites, yearly)}
