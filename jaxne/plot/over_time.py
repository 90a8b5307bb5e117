"""Gene diversity and the census over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxne.demography.collections import CollectionResult
from jaxne.genetics.analysis import Analysis
from jaxne.genetics.projection import Projection
from jaxne.numerics.options import check_count, check_option
from jaxne.plot import style
from jaxne.plot.fonts import in_any_script
from jaxne.plot.style import nothing_to_draw, only, stage_labels

_NAMED_LINES = 10
_MOST_LINES = 2000
_NAMED_SITES = 12
#: Marks the line of a forecast, so that the next on the same axes takes another colour.
_FORECAST = "forecast"
#: What `scenarios` can show, and the label of its axis.
COMPARED = {
    "extinct": "probability of extinction",
    "census": "mean census, if extant",
    "diversity": "mean gene diversity, if extant",
}


@in_any_script
def diversity(
    result: Projection | Analysis | CollectionResult,
    ax: Axes | None = None,
    *,
    steps: int = 100,
    interval: float | None = None,
) -> Axes:
    """Diversity against time.

    The result of `project` gives H for the whole population and within each stage. That of
    `analyze` gives the share kept at the long-run rate, `η^t`, for `steps` steps, a line for each
    life history that has an η. `interval`, the length of a step in years, puts the axis in years.
    """
    if isinstance(result, Projection):
        return _projected(only(result, "diversity"), ax, interval)
    loss = np.ravel(result.loss)
    (known,) = np.nonzero(np.isfinite(loss))
    if not len(known):
        raise nothing_to_draw(result.status)
    if len(known) > _MOST_LINES:
        raise ValueError(f"diversity draws up to {_MOST_LINES:,} lines, not {len(known):,}")
    time = np.linspace(0, check_count("steps", steps), 201)
    retained = np.exp(time[:, None] * np.log1p(-loss[known]))
    ax, time = style.axes(ax), time * (interval or 1)
    if len(known) > _NAMED_LINES:
        ax.plot(time, retained, color=style.BLUE, linewidth=0.6, alpha=0.3)
    else:
        labelled = isinstance(result, CollectionResult)
        names = result.collection.names[known] if labelled else known  # type: ignore[union-attr]
        for k, name in enumerate(names):
            ax.plot(time, retained[:, k], label=style.literal(name), **style.series(k))
        if labelled or len(loss) > 1:
            ax.legend(frameon=False, fontsize=8)
    ax.yaxis.set_major_formatter(lambda y, _: f"{100 * y:.10g}%")
    ax.set(xlabel=style.time_label(interval), ylabel="gene diversity retained", xlim=(0, time[-1]))
    return ax


def _projected(result: Projection, ax: Axes | None, interval: float | None) -> Axes:
    total = style.drawable(result.total, result)
    ax = style.axes(ax)
    time = np.arange(len(total)) * (interval or 1)
    by_stage = np.diagonal(result.pairs, axis1=1, axis2=2).T
    named = len(by_stage) < len(style.PALETTE)  # black is kept for the whole
    for k, label in enumerate(stage_labels(result, len(by_stage))):
        if named and not np.isnan(by_stage[k]).all():
            ax.plot(time, by_stage[k], linewidth=1.2, label=label, **style.series(k))
        elif not named:
            ax.plot(
                time, by_stage[k], linewidth=0.6, color=style.SKY, label=None if k else "each stage"
            )
    ax.plot(time, total, color=style.BLACK, linewidth=3, label="whole population", zorder=1.5)
    ax.legend(frameon=False, fontsize=8)
    ax.set(xlabel=style.time_label(interval), ylabel="expected heterozygosity, $H$")
    ax.margins(x=0)
    return ax


@in_any_script
def forecast(
    result: Any,
    ax: Axes | None = None,
    *,
    show: str = "diversity",
    constant: Any = None,
    interval: float | None = None,
    label: str | None = None,
) -> Axes:
    """The "diversity" or the "census" of `jaxne.forecast` for one population.

    A stochastic one gets a band from its lowest to its highest quantile. `constant` is a second
    forecast to compare with, such as that of `jaxne.at_constant_size`. `interval` is the length of
    a step in years. Each forecast on the same axes takes the next colour, and `label` names it in
    the legend.
    """
    check_option("show", show, ("diversity", "census"))
    result = only(result, "forecast")
    mean, band = style.drawable(getattr(result, show), result), getattr(result, f"{show}_quantiles")
    time, unit = np.arange(len(mean)) * (interval or 1), _unit(result, show)
    ax = style.axes(ax)
    name = (
        "expected flows" if band is None else "mean of survivors" if show == "diversity" else "mean"
    )
    earlier = sum(str(line.get_gid()).startswith(_FORECAST) for line in ax.lines)
    if label is not None:
        name = style.literal(label)
    elif earlier:
        name = f"{name} ({earlier + 1})"
    look = style.series(earlier)
    ax.set_autoscaley_on(True)  # an earlier census fixed the limits
    ax.plot(time, mean / unit, linewidth=2, label=name, gid=f"{_FORECAST}-{show}-{earlier}", **look)
    if len(result.quantiles) > 1:
        ends = np.argmin(result.quantiles), np.argmax(result.quantiles)
        between = " to ".join(f"{result.quantiles[k]:.0%}" for k in ends)
        ax.fill_between(
            time,
            *(np.asarray(band)[k] / unit for k in ends),
            color=look["color"] if earlier else style.SKY,
            alpha=0.15 if earlier else 0.35,
            linewidth=0,
            label=None if earlier else between,
        )
    steady = None if constant is None else np.asarray(getattr(only(constant, "forecast"), show))
    if steady is not None and not np.isnan(steady).all():
        steady = steady / _unit(only(constant, "forecast"), show)
        ax.plot(time, steady, color=style.GREY, linestyle="--", label="at a constant size")
    if show == "census" and np.nanmax(mean) > 100 * mean[0]:
        ax.set_yscale("log")
    return _finish(ax, result, show, time, interval)


@in_any_script
def scenarios(
    result: Mapping[str, Any],
    ax: Axes | None = None,
    *,
    show: str = "diversity",
    interval: float | None = None,
) -> Axes:
    """A labelled line over time for each management scenario.

    Args:
        result: that of `jaxne.compare`, or any forecasts of one population by name.
        ax: the axes to draw on; by default, new ones.
        show: "extinct", the probability of extinction; or the "census" or the gene "diversity",
            as means of the runs that are extant.
        interval: the length of a step in years, which puts the axis in years.

    Returns:
        The axes.

    Example:
        >>> life = jaxne.examples.tsuzuki_three_stage().replace(census=200)
        >>> plans = {"capped": jaxne.Scenario(life, ceiling=150), "free": jaxne.Scenario(life)}
        >>> ax = jaxne.plot.scenarios(jaxne.compare(plans, steps=20), show="census")
    """
    check_option("show", show, COMPARED)
    ax = style.axes(ax)
    for k, (name, one) in enumerate(result.items()):
        values = getattr(only(one, "scenarios"), "census_extant" if show == "census" else show)
        # Dashes keep a line in sight where it lies on another, as at no extinction.
        look: dict[str, Any] = style.series(k) | {"linestyle": style.DASHES[k % len(style.DASHES)]}
        time = np.arange(len(values)) * (interval or 1)
        ax.plot(time, values, linewidth=2, label=style.literal(name), **look)
    if show == "census":
        ax.set_ylim(0, 1.05 * max(ax.dataLim.y1, 1))
    else:
        ax.yaxis.set_major_formatter(lambda y, _: f"{100 * round(y, 9):z.10g}%")
    if show == "extinct":
        highest = max(ax.dataLim.y1, 0.05)
        ax.set_ylim(-0.02 * highest, 1.05 * highest)
    ax.set(xlabel=style.time_label(interval), ylabel=COMPARED[show])
    ax.margins(x=0)
    ax.legend(frameon=False, fontsize=8, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def forecasts_compared(
    results: Mapping[str, Any], ax: Axes, *, show: str, interval: float | None = None
) -> Axes:
    """Named forecasts of one population. Three quantiles, if any, give a line and its band."""
    ax, highest = style.axes(ax), 0.0
    for k, (name, result) in enumerate(results.items()):
        mean, bands = getattr(result, show), getattr(result, f"{show}_quantiles")
        bands = np.asarray([mean] * 3 if bands is None else bands)
        low, middle, high = bands / _unit(result, show)
        time, colour = np.arange(len(mean)) * (interval or 1), style.PALETTE[k]
        ax.plot(time, middle, color=colour, linestyle=("-", "--")[k % 2], linewidth=2, label=name)
        ax.fill_between(time, low, high, color=colour, alpha=0.15, linewidth=0)
        highest = max(highest, np.nanmax(high) / middle[0])
    if show == "census" and highest > 10:
        ax.set_yscale("log")
        ax.set_ylim(bottom=max(ax.get_ylim()[0], 1))
    return _finish(ax, result, show, time, interval)


def _unrelated(result: Any) -> float:
    """The share of their source's gene diversity that related founders start with."""
    return 1 if result.start_kinship is None else 1 - float(result.start_kinship)


def _unit(result: Any, show: str) -> float:
    """What a series is divided by. Gene diversity is drawn as a share of what the target is of."""
    return float(result.diversity[0]) / _unrelated(result) if show == "diversity" else 1


def _finish(ax: Axes, result: Any, show: str, time: np.ndarray, interval: float | None) -> Axes:
    if show == "diversity":
        name = None if "target" in ax.get_legend_handles_labels()[1] else "target"
        ax.axhline(result.target, color=style.BLACK, linestyle=":", label=name)
        ax.yaxis.set_major_formatter(lambda y, _: f"{100 * y:.10g}%")
    elif ax.get_yscale() == "linear":
        ax.set_ylim(bottom=0)
    ax.set(xlabel=style.time_label(interval), xlim=(0, max(time[-1], ax.dataLim.x1)))
    ax.set_ylabel("gene diversity retained" if show == "diversity" else "census")
    columns = 3 if len(ax.get_legend_handles_labels()[0]) == 3 else 2
    ax.legend(frameon=False, fontsize=8, ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


@in_any_script
def site_diversity(result: Any, ax: Axes | None = None, *, interval: float | None = None) -> Axes:
    """Each site's gene diversity in a forecast, and the whole's, as shares of the start.

    In a stochastic forecast a line is the mean of the runs in which that site is alive.
    """
    result = only(result, "site_diversity")
    whole, each = style.drawable(result.diversity, result), np.asarray(result.site_diversity)
    ax, time = style.axes(ax), np.arange(len(whole)) * (interval or 1)
    for k, retained in enumerate((each / np.nan_to_num(each[0] / _unrelated(result), nan=1)).T):
        if len(result.sites) <= _NAMED_SITES:
            ax.plot(time, retained, label=style.literal(result.sites[k]), **style.series(k))
        else:
            ax.plot(
                time, retained, color=style.SKY, linewidth=0.6, label=None if k else "each site"
            )
    ax.plot(
        time,
        whole / _unit(result, "diversity"),
        color=style.BLACK,
        linewidth=3,
        label="all together",
        zorder=1.5,
    )
    ax.axhline(result.target, color=style.GREY, linestyle=":", label="target")
    ax.yaxis.set_major_formatter(lambda y, _: f"{100 * y:.10g}%")
    ax.set(xlabel=style.time_label(interval), ylabel="gene diversity retained", xlim=(0, time[-1]))
    ax.legend(frameon=False, fontsize=8)
    return ax
