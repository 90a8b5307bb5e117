"""The results of `analyze`: N_e/N across life histories, and the stages of one."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from jaxne.demography.collections import CollectionResult
from jaxne.genetics.analysis import Analysis
from jaxne.numerics.options import check_option
from jaxne.plot import style
from jaxne.plot.style import in_any_script, nothing_to_draw, only, stage_labels

_MOST_ROWS = 25
#: A few published matrices give ratios down to 1e-37, which would leave no room for the rest.
_LEAST_RATIO = 1e-6
_MARKERS = ("o", "D")
_MOST_LABELS = 30


@in_any_script
def ne_ratio(
    result: Analysis | CollectionResult, ax: Axes | None = None, *, by: str | None = None
) -> Axes:
    """Plot N_e/N in a large population, by the chosen and by the interval generation time.

    This ratio needs no census, so populations of any size can be compared. Up to 25 life histories
    get a row each, and more get a histogram, which pools the ratios below 10⁻⁶.

    Args:
        result: the result of `analyze`, for any number of life histories.
        ax: the matplotlib axes to draw on; by default, those of a new figure.
        by: the name of a metadata column of a collection. Each of its 25 commonest values then gets
            a box, which shows the median, the quartiles, and the 5th and 95th percentiles.

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> populations = jaxne.read(jaxne.examples.fritillaria_file())
        >>> ax = jaxne.plot.ne_ratio(jaxne.analyze(populations))
        >>> print([label.get_text() for label in ax.get_yticklabels()])
        ['Miz', 'Nan']
    """
    ratios = {
        f"{result.time} generation time": np.ravel(result.ne_ratio_limit),
        "interval generation time": np.ravel(result.ne_ratio_limit_interval),
    }
    known = np.logical_or.reduce(np.isfinite([*ratios.values()]))
    if not known.any():
        raise nothing_to_draw(result.status)
    collection = result.collection if isinstance(result, CollectionResult) else None
    columns = collection.metadata if collection else {}
    if by is not None and by not in columns:
        raise ValueError(f"there is no metadata column {by!r}: there are {list(columns)}")
    ratios = {name: values[known] for name, values in ratios.items() if np.isfinite(values).any()}

    ax = style.axes(ax)
    if by is not None:
        _boxes(ax, ratios, np.array(["NA" if x is None else str(x) for x in columns[by][known]]))
    elif known.sum() <= _MOST_ROWS:
        _dots(ax, ratios, collection.names[known] if collection else np.flatnonzero(known))
    else:
        ratios = {name: np.maximum(values, _LEAST_RATIO) for name, values in ratios.items()}
        _histogram(ax, ratios)
    _scale(ax, np.array([*ratios.values()]))
    left_out = f" ({np.sum(~known):,} of {len(known):,} have none)" if not known.all() else ""
    ax.set_xlabel(f"$N_e/N$ of a large population{left_out}")
    style.legend_above(ax)
    return ax


def _scale(ax: Axes, values: np.ndarray) -> None:
    low, high = np.nanmin(values), np.nanmax(values)
    if high < 10 * low:
        ax.set_xlim(0, 1.1 * high)
        return
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(
        LogLocator(subs=(1, 3) if low > 5e-4 and high < 300 * low else (1,), numticks=9)
    )
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: f"{x:g}" if x > 5e-4 else f"$10^{{{np.log10(x):.0f}}}$")
    )
    ax.xaxis.set_minor_formatter(NullFormatter())


def _rows(ax: Axes, labels: list[str]) -> None:
    ax.set_yticks(np.arange(len(labels)), labels, fontsize=9)
    ax.set_ylim(len(labels) - 0.4, -0.6)


def _dots(ax: Axes, ratios: dict[str, np.ndarray], names: np.ndarray) -> None:
    for k, (label, values) in enumerate(ratios.items()):
        rows = np.arange(len(values)) + 0.16 * (k - (len(ratios) - 1) / 2)
        ax.plot(values, rows, _MARKERS[k], color=style.PALETTE[k], markersize=5, label=label)
    ax.grid(axis="y", color="#E6E6E6")
    _rows(ax, [style.literal(name, 30) for name in names])


def _histogram(ax: Axes, ratios: dict[str, np.ndarray]) -> None:
    every = np.concatenate([*ratios.values()])
    edges = np.geomspace(
        0.99 * np.nanmin(every), 1.01 * np.nanmax(every), 1 + min(60, len(every) // 4)
    )
    for k, (label, values) in enumerate(ratios.items()):
        counts, _ = np.histogram(values[np.isfinite(values)], edges)
        ax.stairs(counts, edges, fill=True, color=style.PALETTE[k], alpha=0.15)
        ax.stairs(counts, edges, color=style.PALETTE[k], ls=("-", "--")[k], lw=1.4, label=label)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylabel("life histories")
    if np.nanmin(every) == _LEAST_RATIO:
        pooled = max(np.sum(values < edges[1]) for values in ratios.values())
        ax.annotate(
            "and below", (_LEAST_RATIO, pooled), (0, 4), textcoords="offset points", fontsize=8
        )


def _boxes(ax: Axes, ratios: dict[str, np.ndarray], kinds: np.ndarray) -> None:
    names, counts = np.unique(kinds, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_ROWS]
    for k, (label, values) in enumerate(ratios.items()):
        samples = (values[(kinds == name) & np.isfinite(values)] for name in names[commonest])
        low, first, median, third, high = np.transpose(
            [np.percentile(x, [5, 25, 50, 75, 95]) if len(x) else [np.nan] * 5 for x in samples]
        )
        rows = np.arange(len(commonest)) + 0.34 * (k - (len(ratios) - 1) / 2)
        colour = style.PALETTE[k]
        ax.hlines(rows, low, high, color=colour, linewidth=0.8)
        ax.hlines(rows, first, third, color=colour, linewidth=4)
        ax.plot(median, rows, _MARKERS[k], color=colour, mfc="white", markersize=5, label=label)
    _rows(ax, [f"{style.literal(names[k], 30)} ({counts[k]:,})" for k in commonest])


@in_any_script
def stage_structure(
    result: Analysis | CollectionResult, ax: Axes | None = None, *, show: str = "diversity"
) -> Axes:
    """Plot a bar for each stage: its relative gene diversity, or its number of individuals.

    Args:
        result: the result of `analyze` for one life history that has a census.
        ax: the matplotlib axes to draw on; by default, those of a new figure.
        show: "diversity" for the gene diversity within each stage relative to the whole
            population's, `H[i, i] / H - 1`, whose mean is -F_st; or "sizes" for the individuals in
            each stage at equilibrium.

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> ax = jaxne.plot.stage_structure(jaxne.analyze(life), show="sizes")
        >>> print([round(float(bar.get_width())) for bar in ax.patches])
        [42, 44, 14]
    """
    check_option("show", show, ("diversity", "sizes"))
    result = only(result, "stage_structure")
    values = style.drawable(result.sizes if show == "sizes" else result.stage_excess, result)
    ax = style.axes(ax)
    n = len(values)
    bars = ax.barh(np.arange(n), values, color=style.BLUE if show == "sizes" else style.GREEN)
    every = -(-n // _MOST_LABELS)
    ax.set_yticks(np.arange(n)[::every], stage_labels(result, n, 32)[::every], fontsize=9)
    ax.set_ylim(n - 0.4, -0.6)
    if show == "sizes":
        ax.set_xlabel("individuals at equilibrium")
        texts = [f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in values]
    else:
        ax.axvline(0, color=style.BLACK, linewidth=0.8)
        ax.xaxis.set_major_formatter(lambda x, _: f"{100 * x:g}%".replace("-", "−"))
        ax.set_xlabel("gene diversity within the stage,\nrelative to the whole population")
        texts = [f"{100 * x:+.2g}%".replace("-", "−") for x in values]
    if every == 1:
        ax.bar_label(bars, texts, padding=3, fontsize=8)
    ax.margins(x=0.25)
    ax.locator_params(axis="x", nbins=4)
    return ax
