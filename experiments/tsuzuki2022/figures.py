"""Figures 3 to 7 and S1 to S11, with the panels of the paper."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from experiments.tsuzuki2022.study import CENSUSES, MODELS, PROXIES, Proxy, select
from jaxne.numerics.linalg.pairs import pair_indices
from jaxne.plot import style

Courses = Sequence[tuple[np.ndarray, np.ndarray]]

_NE = "$N_e$, by the truncated generation time"
_POINTS = {"s": 8, "alpha": 0.5, "linewidths": 0}
_COLOURS = dict(zip(CENSUSES, (style.BLUE, style.ORANGE, style.BLACK), strict=True))


def every_figure(results: pd.DataFrame, courses: Courses) -> Iterator[tuple[str, Figure]]:
    """Each figure, with its number in the paper."""
    yield "3", rates(results, CENSUSES[:1])
    yield "S2", rates(results, CENSUSES[1:])
    for census, numbers in zip(
        CENSUSES, (("4", "5", "S8"), ("S3", "S6", "S9"), ("S4", "S7", "S10")), strict=True
    ):
        yield numbers[0], simulated_structure(results, census)
        yield numbers[1], structure_against(results, census, "ne", _NE)
        yield numbers[2], structure_against(results, census, "eta", r"$\eta$")
    yield "6", histograms(results)
    yield "7", stage_sizes(results)
    yield "S1", parameters(results)
    yield "S5", time_courses(courses)
    yield "S11", by_census(results)


def rates(results: pd.DataFrame, censuses: Sequence[int]) -> Figure:
    groups = [(stages, census) for census in censuses for stages in MODELS]
    figure, axes = _panels([f"{MODELS[stages]}, N = {census:,}" for stages, census in groups])
    for ax, group in zip(axes, groups, strict=True):
        rows = select(results, *group)
        _agreement(ax, rows["eta"], rows["rate"], rows["rate_error"])
        _correlation(ax, np.log(rows["eta"]), np.log(rows["rate"]))
        ax.set(xlabel=r"theory, $\eta$", ylabel="simulation, geometric mean of $r_t$")
    return figure


def simulated_structure(results: pd.DataFrame, census: int) -> Figure:
    figure, axes = _proxy_panels(census)
    for ax, proxy in zip(axes, PROXIES, strict=True):
        rows = select(results, proxy.stages, census)
        _agreement(ax, *(rows[f"{kind}_{proxy.name}"] for kind in ("theory", "observed", "error")))
        _correlation(ax, rows[f"theory_{proxy.name}"], rows[f"observed_{proxy.name}"])
        ax.set(xlabel=f"theory, {_ratio(proxy)}", ylabel=f"simulation, {_ratio(proxy)}")
    return figure


def structure_against(results: pd.DataFrame, census: int, column: str, label: str) -> Figure:
    figure, axes = _proxy_panels(census)
    for ax, proxy in zip(axes, PROXIES, strict=True):
        rows = select(results, proxy.stages, census)
        ax.scatter(rows[column], rows[f"theory_{proxy.name}"], color=style.BLUE, **_POINTS)
        _correlation(ax, rows[column], rows[f"theory_{proxy.name}"])
        ax.set(xlabel=label, ylabel=_ratio(proxy))
    return figure


def histograms(results: pd.DataFrame) -> Figure:
    figure, axes = _proxy_panels()
    for ax, proxy in zip(axes, PROXIES, strict=True):
        ratios = {n: select(results, proxy.stages, n)[f"theory_{proxy.name}"] for n in CENSUSES}
        bins = np.histogram_bin_edges(pd.concat(ratios.values()), 50)
        for census, values in ratios.items():
            ax.hist(values, bins, histtype="step", color=_COLOURS[census], label=f"N = {census:,}")
        ax.set(xlabel=_ratio(proxy), ylabel="life histories", yscale="log")
    axes[0].legend(frameon=False)
    return figure


def stage_sizes(results: pd.DataFrame) -> Figure:
    figure, axes = _proxy_panels()
    for ax, proxy in zip(axes, PROXIES, strict=True):
        for census, colour in _COLOURS.items():
            rows = select(results, proxy.stages, census)
            x, y = rows[f"sizes_{proxy.name}"], rows[f"theory_{proxy.name}"]
            ax.scatter(x, y, color=colour, label=f"N = {census:,}, r = {x.corr(y):.2f}", **_POINTS)
        ax.set(xlabel=rf"$\log(N_{proxy.i}/N_{proxy.j})$", ylabel=_ratio(proxy))
        ax.legend(frameon=False, fontsize=8, markerscale=2)
    return figure


def parameters(results: pd.DataFrame) -> Figure:
    figure = Figure((14, 7.5), layout="constrained")
    halves = figure.subfigures(1, 2, width_ratios=(4.3, 6))
    for half, letter, stages in zip(halves, "ab", MODELS, strict=True):
        rows = select(results, stages, CENSUSES[0]).filter(regex=r"^[tf]\d\d$").dropna(axis=1)
        names = sorted(rows, key=lambda name: (name[0] == "f", name[2], name[1]))
        grid = half.subplots(len(names) - 1, len(names) - 1, sharex="col", sharey="row")
        for (down, across), ax in np.ndenumerate(grid):
            x, y = names[across], names[down + 1]
            style.axes(ax).scatter(rows[x], rows[y], color=style.BLUE, **_POINTS | {"s": 4})
            ax.set(xlabel=f"${x[0]}_{{{x[1:]}}}$", ylabel=f"${y[0]}_{{{y[1:]}}}$")
            ax.set(yscale="log" if y[0] == "f" else "linear", visible=across <= down)
            ax.label_outer()
        half.suptitle(f"({letter}) {MODELS[stages]}")
    return figure


def time_courses(courses: Courses) -> Figure:
    titles = [f"{model}, {kind}" for model in MODELS.values() for kind in ("theory", "simulation")]
    figure, axes = _panels(titles)
    for left, right, course in zip(axes[::2], axes[1::2], courses, strict=True):
        right.sharey(left)
        for ax, pairs in zip((left, right), course, strict=True):
            for k, (i, j) in enumerate(zip(*pair_indices(pairs.shape[-1]), strict=True)):
                label = f"$H_{{{i + 1}{j + 1}}}$"
                ax.plot(pairs[:, i, j], linewidth=1, label=label, **style.series(k))
            ax.set(xlabel="year", ylabel="expected heterozygosity")
        left.legend(frameon=False, ncols=2)
    return figure


def by_census(results: pd.DataFrame) -> Figure:
    shown = [(*pair, n) for pair in (("ne", _NE), ("eta", r"$\eta$")) for n in MODELS]
    figure, axes = _panels([MODELS[stages] for *_, stages in shown])
    for ax, (column, label, stages) in zip(axes, shown, strict=True):
        values = np.array([select(results, stages, census)[column] for census in CENSUSES])
        ax.plot(CENSUSES, values, ".-", color=style.BLUE, alpha=0.15, linewidth=0.5, markersize=4)
        ax.set(xlabel="census, $N$", ylabel=label, xticks=CENSUSES)
    return figure


def _panels(titles: Sequence[str]) -> tuple[Figure, list[Axes]]:
    rows = len(titles) // 2
    figure = Figure((8.4, 3.5 * rows), layout="constrained")
    axes = [style.axes(ax) for ax in figure.subplots(rows, 2).flat]
    for ax, letter, title in zip(axes, "abcd", titles, strict=False):
        ax.set_title(f"({letter}) {title}", loc="left", fontsize=10)
        ax.xaxis.set_major_locator(MaxNLocator(5))
        ax.ticklabel_format(useOffset=False)
    return figure, axes


def _proxy_panels(census: int | None = None) -> tuple[Figure, list[Axes]]:
    return _panels([MODELS[p.stages] + (f", N = {census:,}" if census else "") for p in PROXIES])


def _agreement(ax: Axes, theory: pd.Series, observed: pd.Series, error: pd.Series) -> None:
    ax.vlines(theory, observed - error, observed + error, style.GREY, linewidth=0.5)
    ax.scatter(theory, observed, color=style.BLUE, zorder=2, **_POINTS)
    ends = theory[observed.notna()].agg(["min", "max"])
    ax.plot(ends, ends, color=style.VERMILION, linewidth=1)


def _correlation(ax: Axes, x: pd.Series, y: pd.Series) -> None:
    ax.set_title(f"r = {x.corr(y):.3f}", loc="right", fontsize=10)


def _ratio(proxy: Proxy) -> str:
    return rf"$\log(H_{{{proxy.i}{proxy.i}}}/H_{{{proxy.j}{proxy.j}}})$"
