"""A forecast over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxne.numerics.options import check_option
from jaxne.plot import style
from jaxne.plot.subjects import nothing_to_draw, only


def forecast(
    result: Any,
    ax: Axes | None = None,
    *,
    show: str = "diversity",
    constant: Any = None,
    interval: float | None = None,
) -> Axes:
    """The "diversity" or the "census" of `jaxne.forecast` for one population.

    Drawn flows get a band from their lowest to their highest quantile. `constant` is a second
    forecast to compare with, such as that of `jaxne.at_constant_size`. `interval` is the length of
    a step in years.
    """
    check_option("show", show, ("diversity", "census"))
    result = only(result, "forecast")
    mean, band = np.asarray(getattr(result, show)), getattr(result, f"{show}_quantiles")
    if np.isnan(mean).all():
        raise nothing_to_draw(result.status)
    time, unit = np.arange(len(mean)) * (interval or 1), mean[0] if show == "diversity" else 1
    ax = style.axes(ax)
    name = (
        "expected flows" if band is None else "mean of survivors" if show == "diversity" else "mean"
    )
    ax.plot(time, mean / unit, color=style.BLUE, linewidth=2, label=name)
    if len(result.quantiles) > 1:
        ends = np.argmin(result.quantiles), np.argmax(result.quantiles)
        label = " to ".join(f"{result.quantiles[k]:.0%}" for k in ends)
        ax.fill_between(
            time,
            *(np.asarray(band)[k] / unit for k in ends),
            color=style.SKY,
            alpha=0.35,
            linewidth=0,
            label=label,
        )
    steady = None if constant is None else np.asarray(getattr(only(constant, "forecast"), show))
    if steady is not None and not np.isnan(steady).all():
        steady = steady / (steady[0] if show == "diversity" else 1)
        ax.plot(time, steady, color=style.GREY, linestyle="--", label="at a constant size")
    if show == "census" and np.nanmax(mean) > 100 * mean[0]:
        ax.set_yscale("log")
    return _finish(ax, result, show, time, interval)


def forecasts_compared(
    results: Mapping[str, Any], ax: Axes, *, show: str, interval: float | None = None
) -> Axes:
    """Named forecasts of one population. Drawn ones have three quantiles: a line, and its band."""
    ax, highest = style.axes(ax), 0.0
    for k, (name, result) in enumerate(results.items()):
        mean, bands = getattr(result, show), getattr(result, f"{show}_quantiles")
        bands = np.asarray([mean] * 3 if bands is None else bands)
        low, middle, high = bands / (mean[0] if show == "diversity" else 1)
        time, colour = np.arange(len(mean)) * (interval or 1), style.PALETTE[k]
        ax.plot(time, middle, color=colour, linestyle=("-", "--")[k % 2], linewidth=2, label=name)
        ax.fill_between(time, low, high, color=colour, alpha=0.15, linewidth=0)
        highest = max(highest, np.nanmax(high) / middle[0])
    if show == "census" and highest > 10:
        ax.set_yscale("log")
        ax.set_ylim(bottom=max(ax.get_ylim()[0], 1))
    return _finish(ax, result, show, time, interval)


def _finish(ax: Axes, result: Any, show: str, time: np.ndarray, interval: float | None) -> Axes:
    if show == "diversity":
        ax.axhline(result.target, color=style.BLACK, linestyle=":", label="target")
        ax.yaxis.set_major_formatter(lambda y, _: f"{100 * y:.10g}%")
    elif ax.get_yscale() == "linear":
        ax.set_ylim(bottom=0)
    ax.set(xlabel=style.time_label(interval), xlim=(0, time[-1]))
    ax.set_ylabel("diversity kept" if show == "diversity" else "census")
    columns = 3 if len(ax.get_legend_handles_labels()[0]) == 3 else 2
    ax.legend(frameon=False, fontsize=8, ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
