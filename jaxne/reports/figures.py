"""A report's figures, as pictures that a page can hold."""

import base64
import functools
import io
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from jaxne import plot
from jaxne.plot.cycle import LEGIBLE_STAGES
from jaxne.reports.findings import Findings

_NO_EFFECT = 1e-6


class Panel(NamedTuple):
    """One picture, as a data address, and its caption."""

    address: str
    caption: str


def of_population(findings: Findings, k: int) -> list[Panel]:
    """The life cycle, the forecast and the elasticities, where there is something to draw."""
    collection, outlook, panels = findings.analysis.collection, findings.outlook, []
    if collection.stage_counts[k] <= LEGIBLE_STAGES:
        caption = "The life cycle, with the rates as they were read."
        panels.append(_panel(caption, plot.life_cycle, collection[[k]]))
    if outlook and np.isfinite(outlook.result.census[k, 0]):
        draw = functools.partial(
            plot.forecast, constant=outlook.steady[k], interval=findings.question.interval
        )
        for show in ("diversity", "census"):
            panels.append(
                _panel(f"The forecast of the {show}.", draw, outlook.result[k], show=show)
            )
    ranked = {
        "N_e at the same census": findings.elasticities,
        "the final diversity": outlook.elasticities if outlook else None,
    }
    for name, slopes in ranked.items():
        if slopes and np.isfinite(slopes.value[k]):
            panels += _heat_maps(name, slopes[k], leaves_out_growth=slopes is findings.elasticities)
    return panels


def _heat_maps(name: str, slopes: Any, leaves_out_growth: bool) -> list[Panel]:
    """Elasticities to survival, and to fecundity unless they are all 0."""
    rates = ["survival", "fecundity"]
    captions = [f"The percent change in {name}, for one percent more {rate}." for rate in rates]
    if leaves_out_growth:
        captions[0] += " This leaves out growth, so 0 or less is no reason to neglect a rate."
    if np.nanmax(np.abs(slopes.fecundity)) < _NO_EFFECT:
        captions = [f"{captions[0]} For fecundity, every value is 0."]
    return [
        _panel(caption, plot.sensitivity, slopes, rate=rate)
        for caption, rate in zip(captions, rates, strict=False)
    ]


def of_comparison(findings: Findings) -> list[Panel]:
    """N_e/N of all the populations, if any has one."""
    if np.isnan(findings.analysis.ne_ratio_limit_interval).all():
        return []
    caption = "N_e over the census, for a large population with the same rates."
    return [_panel(caption, plot.ne_ratio, findings.analysis, width=6)]


def _panel(
    caption: str, draw: Callable[..., object], subject: Any, width: float = 4.2, **options: Any
) -> Panel:
    figure, stream = Figure((width, 3.6)), io.BytesIO()
    draw(subject, figure.add_subplot(), **options)
    # With no date and a fixed salt, the same command writes the same page.
    with matplotlib.rc_context({"svg.hashsalt": "jaxne"}):
        figure.savefig(stream, format="svg", bbox_inches="tight", metadata={"Date": None})
    return Panel(
        f"data:image/svg+xml;base64,{base64.b64encode(stream.getvalue()).decode()}", caption
    )
