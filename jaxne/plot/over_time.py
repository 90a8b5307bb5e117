"""Gene diversity and the census over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxne.demography.collections import CollectionResult
from jaxne.demography.stages import stage_names
from jaxne.genetics.analysis import Analysis
from jaxne.genetics.projection import Projection
from jaxne.numerics.options import check_count, check_option
from jaxne.plot import style
from jaxne.plot.style import in_any_script, nothing_to_draw, only

_NAMED_LINES = 12
_MOST_LINES = 2000
#: Marks the line of a forecast, so that the next on the same axes takes another colour.
_FORECAST = "forecast"
_WHOLE: dict[str, Any] = {"color": style.BLACK, "linewidth": 3, "zorder": 1.5}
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
    """Plot gene diversity (expected heterozygosity) over time, at a constant population size.

    The result of `project` gives the heterozygosity of the whole population and of each stage. The
    result of `analyze` gives the share that is retained at the long-run rate, `η^t`, with a line
    for each life history that has an η.

    Args:
        result: the result of `project` for one life history, or of `analyze` for up to 2,000.
        ax: the matplotlib axes to draw on; by default, those of a new figure.
        steps: the number of steps to draw from the result of `analyze`.
        interval: the length of a step in years, which puts the time axis in years.

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> ax = jaxne.plot.diversity(jaxne.analyze(life), steps=50, interval=1)
        >>> print(f"{ax.lines[0].get_ydata()[-1]:.2f}")
        0.92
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
    ax, labelled = style.axes(ax), isinstance(result, CollectionResult)
    names = result.collection.names[known] if labelled else known  # type: ignore[union-attr]
    _lines(ax, time * (interval or 1), retained, names, "each life history")
    if labelled or len(loss) > 1:
        ax.legend(frameon=False, fontsize=8)
    return _labelled(ax, "gene diversity retained", interval, percent=True)


def _projected(result: Projection, ax: Axes | None, interval: float | None) -> Axes:
    total = style.drawable(result.total, result)
    ax, time = style.axes(ax), np.arange(len(total)) * (interval or 1)
    by_stage = np.diagonal(result.pairs, axis1=1, axis2=2)
    _lines(ax, time, by_stage, stage_names(result.stages, by_stage.shape[1]), "each stage")
    ax.plot(time, total, label="whole population", **_WHOLE)
    ax.legend(frameon=False, fontsize=8)
    return _labelled(ax, "gene diversity (expected heterozygosity), $H$", interval, percent=False)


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
    """Plot the gene diversity or the census of one population's forecast.

    A stochastic forecast is drawn as its mean, with a band from its lowest to its highest quantile.
    The mean gene diversity is that of the extant runs. Each further forecast on the same axes takes
    the next colour. A census that grows more than tenfold gets a logarithmic axis.

    Args:
        result: the result of `jaxne.forecast` for one population.
        ax: the matplotlib axes to draw on; by default, those of a new figure.
        show: "diversity" for the share of gene diversity retained, or "census".
        constant: a second forecast to draw for comparison, such as that of
            `jaxne.at_constant_size`.
        interval: the length of a step in years, which puts the time axis in years.
        label: the name of this forecast in the legend.

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> ax = jaxne.plot.forecast(jaxne.forecast(life), show="census", interval=1)
        >>> print(ax.get_xlabel(), ax.get_ylabel())
        years census
    """
    check_option("show", show, ("diversity", "census"))
    result = only(result, "forecast")
    mean, band = style.drawable(getattr(result, show), result), getattr(result, f"{show}_quantiles")
    time, unit = np.arange(len(mean)) * (interval or 1), _unit(result, show)
    ax = style.axes(ax)
    name = "mean of extant runs" if show == "diversity" else "mean"
    name = "deterministic forecast" if band is None else name
    earlier = sum(str(line.get_gid()).startswith(_FORECAST) for line in ax.lines)
    if label is not None:
        name = style.literal(label)
    elif earlier:
        name = f"{name} ({earlier + 1})"
    look = _look(earlier)
    ax.set_autoscaley_on(True)  # an earlier census fixed the limits
    ax.plot(time, mean / unit, linewidth=2, label=name, gid=f"{_FORECAST}-{show}-{earlier}", **look)
    if len(result.quantiles) > 1:
        ends = np.argmin(result.quantiles), np.argmax(result.quantiles)
        span = " to ".join(f"{result.quantiles[k]:.0%}" for k in ends)
        ax.fill_between(
            time,
            *(np.asarray(band)[k] / unit for k in ends),
            color=look["color"] if earlier else style.SKY,
            alpha=0.15 if earlier else 0.35,
            linewidth=0,
            label=None if earlier else f"{span} of runs",
        )
    steady = None if constant is None else np.asarray(getattr(only(constant, "forecast"), show))
    if steady is not None and not np.isnan(steady).all():
        steady = steady / _unit(only(constant, "forecast"), show)
        ax.plot(time, steady, color=style.GREY, linestyle="--", label="at a constant size")
    if show == "diversity":
        _mark_target(ax, result)
    elif ax.dataLim.y1 > 10 * mean[0]:
        ax.set_yscale("log")
        ax.set_ylim(bottom=max(ax.get_ylim()[0], 1))
    elif ax.get_yscale() == "linear":
        ax.set_ylim(bottom=0)
    style.legend_above(ax, 3 if len(ax.get_legend_handles_labels()[0]) == 3 else 2)
    quantity = "gene diversity retained" if show == "diversity" else "census"
    return _labelled(ax, quantity, interval, percent=show == "diversity")


@in_any_script
def scenarios(
    result: Mapping[str, Any],
    ax: Axes | None = None,
    *,
    show: str = "diversity",
    interval: float | None = None,
) -> Axes:
    """Plot a labelled line over time for each management scenario.

    Args:
        result: the result of `jaxne.compare`, or any mapping from names to forecasts of one
            population.
        ax: the matplotlib axes to draw on; by default, those of a new figure.
        show: "extinct" for the probability of extinction; or "census" or "diversity" for the mean
            census or gene diversity of the extant runs.
        interval: the length of a step in years, which puts the time axis in years.

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> plans = {"limited": jaxne.Scenario(life, ceiling=80), "free": jaxne.Scenario(life)}
        >>> ax = jaxne.plot.scenarios(jaxne.compare(plans), show="census")
        >>> print([line.get_label() for line in ax.lines])
        ['limited', 'free']
    """
    check_option("show", show, COMPARED)
    ax = style.axes(ax)
    for k, (name, one) in enumerate(result.items()):
        values = getattr(only(one, "scenarios"), "census_extant" if show == "census" else show)
        time = np.arange(len(values)) * (interval or 1)
        ax.plot(time, values, linewidth=2, label=style.literal(name), **_look(k))
    if show == "census":
        ax.set_ylim(0, 1.05 * max(ax.dataLim.y1, 1))
    if show == "extinct":
        highest = max(ax.dataLim.y1, 0.05)
        ax.set_ylim(-0.02 * highest, 1.05 * highest)
    style.legend_above(ax)
    return _labelled(ax, COMPARED[show], interval, percent=show != "census")


@in_any_script
def site_diversity(result: Any, ax: Axes | None = None, *, interval: float | None = None) -> Axes:
    """Plot the gene diversity that each site retains, and that the whole metapopulation retains.

    In a stochastic forecast, a site's line is the mean of the runs in which that site is extant.

    Args:
        result: the result of `jaxne.forecast` for one `Metapopulation`.
        ax: the matplotlib axes to draw on; by default, those of a new figure.
        interval: the length of a step in years, which puts the time axis in years.

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage().replace(census=[400, 100])
        >>> sites = jaxne.Metapopulation(life, dispersal=0.01, sites=["heath", "dune"])
        >>> ax = jaxne.plot.site_diversity(jaxne.forecast(sites))
        >>> print([line.get_label() for line in ax.lines])
        ['heath', 'dune', 'metapopulation', 'target']
    """
    result = only(result, "site_diversity")
    whole, each = style.drawable(result.diversity, result), np.asarray(result.site_diversity)
    ax, time = style.axes(ax), np.arange(len(whole)) * (interval or 1)
    retained = each / np.nan_to_num(each[0] / _unrelated(result), nan=1)
    _lines(ax, time, retained, result.sites, "each site")
    ax.plot(time, whole / _unit(result, "diversity"), label="metapopulation", **_WHOLE)
    _mark_target(ax, result)
    ax.legend(frameon=False, fontsize=8)
    return _labelled(ax, "gene diversity retained", interval, percent=True)


def _unrelated(result: Any) -> float:
    """The share of their source's gene diversity that related founders start with."""
    return 1 if result.start_kinship is None else 1 - float(result.start_kinship)


def _unit(result: Any, show: str) -> float:
    """What a series is divided by. Gene diversity is drawn as a share of what the target is of."""
    return float(result.diversity[0]) / _unrelated(result) if show == "diversity" else 1


def _lines(ax: Axes, time: np.ndarray, values: np.ndarray, names: Any, each: str) -> None:
    """A named line for each column that has values; or if they are many, faint ones alike."""
    if len(names) > _NAMED_LINES:
        ax.plot(time, values, color=style.BLUE, linewidth=0.6, alpha=0.3)[0].set_label(each)
        return
    for k in np.flatnonzero(~np.isnan(values).all(0)).tolist():
        ax.plot(time, values[:, k], label=style.literal(names[k]), **style.series(k))


def _look(k: int) -> dict[str, Any]:
    """Dashes keep a line in sight where it lies on another, as at no extinction."""
    return style.series(k) | {"linestyle": style.DASHES[k % len(style.DASHES)]}


def _mark_target(ax: Axes, result: Any) -> None:
    name = None if "target" in ax.get_legend_handles_labels()[1] else "target"
    ax.axhline(result.target, color=style.BLACK, linestyle=":", label=name)


def _labelled(ax: Axes, quantity: str, interval: float | None, percent: bool) -> Axes:
    if percent:
        ax.yaxis.set_major_formatter(lambda y, _: f"{100 * round(y, 12):z.10g}%")
    ax.set(xlabel="steps" if interval is None else "years", ylabel=quantity)
    ax.margins(x=0)
    return ax
