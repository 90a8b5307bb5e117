"""Diversity over time."""

import numpy as np
from matplotlib.axes import Axes

from jaxne.demography.collections import CollectionResult
from jaxne.genetics.analysis import Analysis
from jaxne.genetics.projection import Projection
from jaxne.numerics.options import check_count
from jaxne.plot import style
from jaxne.plot.fonts import in_any_script
from jaxne.plot.subjects import nothing_to_draw, only, stage_labels

_NAMED_LINES = 10
_MOST_LINES = 2000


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
    kept = np.exp(time[:, None] * np.log1p(-loss[known]))
    ax, time = style.axes(ax), time * (interval or 1)
    if len(known) > _NAMED_LINES:
        ax.plot(time, kept, color=style.BLUE, linewidth=0.6, alpha=0.3)
    else:
        labelled = isinstance(result, CollectionResult)
        names = result.collection.names[known] if labelled else known  # type: ignore[union-attr]
        for k, name in enumerate(names):
            ax.plot(time, kept[:, k], label=style.literal(name), **style.series(k))
        if labelled or len(loss) > 1:
            ax.legend(frameon=False, fontsize=8)
    ax.yaxis.set_major_formatter(lambda y, _: f"{100 * y:.10g}%")
    ax.set(xlabel=style.time_label(interval), ylabel="diversity kept", xlim=(0, time[-1]))
    return ax


def _projected(result: Projection, ax: Axes | None, interval: float | None) -> Axes:
    total = np.asarray(result.total)
    if np.isnan(total).all():
        raise nothing_to_draw(result.status)
    ax = style.axes(ax)
    time = np.arange(len(total)) * (interval or 1)
    within = np.diagonal(result.pairs, axis1=1, axis2=2).T
    named = len(within) < len(style.PALETTE)  # black is kept for the whole
    for k, label in enumerate(stage_labels(result, len(within))):
        if named and not np.isnan(within[k]).all():
            ax.plot(time, within[k], linewidth=1.2, label=label, **style.series(k))
        elif not named:
            ax.plot(
                time, within[k], linewidth=0.6, color=style.SKY, label=None if k else "each stage"
            )
    ax.plot(time, total, color=style.BLACK, linewidth=3, label="whole population", zorder=1.5)
    ax.legend(frameon=False, fontsize=8)
    ax.set(xlabel=style.time_label(interval), ylabel="expected heterozygosity, $H$")
    ax.margins(x=0)
    return ax
