"""A report's figures, as pictures that a page can hold."""

import base64
import dataclasses
import io
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from jaxne import plot
from jaxne.demography.collections import Collection
from jaxne.demography.metapopulation import Metapopulation
from jaxne.demography.stages import size_ranges
from jaxne.plot import style
from jaxne.plot.over_time import COMPARED
from jaxne.reports.findings import Assessment, Findings
from jaxne.studies.comparisons import Comparison

#: Up to this many stages a life cycle shows more than its table does.
_FEW_STAGES = 12
_MOST_SITES = 30
#: Ratios that are all within this factor of each other are not worth a figure.
_SPREAD = 1.2


class Panel(NamedTuple):
    """One picture, as a data address, and its caption."""

    address: str
    caption: str


def of_forecast(findings: Findings, assessment: Assessment) -> list[Panel]:
    """The gene diversity and the census over time; or for sites, each one's gene diversity."""
    interval, known = findings.question.interval, assessment.results[assessment.known]
    lines = {"known risks": known}
    last = assessment.results[-1]
    if last is not known and np.isfinite(last.start_census):
        lines["with assumed risks"] = last
    if findings.sites:
        caption = "Each site's mean gene diversity while it is extant ({})."
        return [
            _panel(caption.format(name), plot.site_diversity, x, interval=interval)
            for name, x in lines.items()
        ]

    def medians(show: str, ax: Any) -> None:
        """A few runs that boom can hold the mean up while most runs decline."""
        for name, x in lines.items():
            middle = {show: getattr(x, f"{show}_quantiles")[1]} if x.replicates else {}
            plot.forecast(
                dataclasses.replace(x, **middle), ax, show=show, interval=interval, label=name
            )

    band = " Lines are medians, and bands span 90% of the runs." * bool(known.replicates)
    captions = {"census": f"The census.{band}", "diversity": "The gene diversity of extant runs."}
    return [_panel(caption, medians, show) for show, caption in captions.items()]


def of_plans(comparison: Comparison, interval: float | None) -> list[Panel]:
    """Each measure over time, with a line for each management plan."""
    return [
        _panel(f"The {words}.", plot.scenarios, comparison, show=show, interval=interval)
        for show, words in COMPARED.items()
    ]


def of_elasticities(findings: Findings, assessment: Assessment) -> list[Panel]:
    """Heat maps of the forecast's elasticities, for a fine mesh or if they were asked for."""
    elasticities = assessment.elasticities
    if (
        findings.sites
        or not assessment.elasticities_step
        or not np.isfinite(elasticities.survival).all()
    ):
        return []
    if not (
        findings.question.elasticities
        or size_ranges(elasticities.stages, elasticities.life.survival)
    ):
        return []
    caption = "The percentage gain in gene diversity for a 1% increase in {}."
    return [
        _panel(caption.format(x), plot.sensitivity, elasticities, (4.2, 3.6), rate=x)
        for x in ("survival", "fecundity")
    ]


def of_life_cycle(member: Collection) -> list[Panel]:
    """A population's life cycle, if it has few stages."""
    few = member.stage_counts[0] <= _FEW_STAGES
    caption = "The life cycle, with the rates as they were read."
    return [_panel(caption, plot.life_cycle, member, (4.6, 4.2))] if few else []


def of_links(sites: Metapopulation) -> list[Panel]:
    """The sites and their links, if they are few enough."""
    few, caption = len(sites.sites) <= _MOST_SITES, "The sites, and their present links."
    return [_panel(caption, plot.links, sites, (5, 4.6))] if few else []


def of_markers(markers: Any) -> list[Panel]:
    """The divergence of each pair of samples."""
    caption = "How far each pair of samples has diverged, against what the model expects."
    return [] if markers.status else [_panel(caption, plot.divergence, markers, (7, 4.8))]


def of_comparison(findings: Findings) -> list[Panel]:
    """N_e/N of many populations, if it differs among them."""
    ratios = findings.analysis.ne_ratio_limit_interval
    if findings.assessments or not np.fmax.reduce(ratios) > _SPREAD * np.fmin.reduce(ratios):
        return []
    caption = "The ratio of N_e to the census in a large population."
    return [_panel(caption, plot.ne_ratio, findings.analysis, (6, 4))]


def _panel(
    caption: str,
    draw: Callable[..., object],
    subject: Any,
    inches: tuple[float, float] = (4.2, 3),
    **options: Any,
) -> Panel:
    figure, stream = Figure(inches), io.BytesIO()
    # With no date and a fixed salt, the same command writes the same page. Text is left as text,
    # so that the reader's browser draws it in whatever script it is.
    settings: Any = {"svg.hashsalt": "jaxne", "svg.fonttype": "none"}
    with matplotlib.rc_context(settings), style.unwarned():
        draw(subject, figure.add_subplot(), **options)
        figure.savefig(stream, format="svg", bbox_inches="tight", metadata={"Date": None})
    return Panel(
        f"data:image/svg+xml;base64,{base64.b64encode(stream.getvalue()).decode()}", caption
    )
