"""A sweep over one or two parameters."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from jaxne.numerics.options import check_option
from jaxne.plot import style
from jaxne.plot.fonts import in_any_script

_LABELS = {"ne": "$N_e$", "eta": r"$\eta$", "fst": "$F_{st}$", "ne_ratio": "$N_e/N$"}


@in_any_script
def sweep(table: Any, ax: Axes | None = None, *, of: str | None = None) -> Axes:
    """One column of a `jaxne.sweep` table: a heat map over two parameters, or a line over one.

    A random design is drawn as points. Grey has no value. By default `of` is N_e, or else the
    first result that has a value.
    """
    names = list(table.columns)
    if names[:1] != ["point"] or "status" not in names:
        raise TypeError("expected a table from jaxne.sweep, led by the column 'point'")
    varied, results = names[1 : names.index("status")], names[names.index("status") + 1 :]
    if len(varied) > 2:
        raise ValueError(f"a sweep can be drawn over one or two parameters, not {len(varied)}")
    filled = [name for name in results if table[name].notna().any()]
    of = of or ("ne" if "ne" in filled else next(iter(filled), results[0]))
    check_option("column", of, results)
    if of not in filled:
        raise ValueError(f"there is nothing to draw: no point has a value of {of}")
    ax, label = style.axes(ax), _LABELS.get(of) or style.literal(of)
    axes = [np.unique(table[name], return_inverse=True) for name in varied]
    for name, (values, _), axis in zip(varied, axes, "xy", strict=False):
        ax.set(**{f"{axis}label": style.literal(name), f"{axis}scale": _scale(values)})
    if len(varied) == 1:
        ordered = table.sort_values(varied[0])
        ax.plot(ordered[varied[0]], ordered[of], color=style.BLUE)
        ax.set_ylabel(label)
        return ax

    (x, column), (y, row) = axes
    colours = colormaps["viridis"].with_extremes(bad="#CCCCCC")
    paint: dict[str, Any] = {"cmap": colours, "rasterized": True}
    paint["norm"] = "log" if table[of].max() > 50 * table[of].min() > 0 else "linear"
    drawn: Any
    if len(x) * len(y) <= len(table):
        grid = np.full((len(y), len(x)), np.nan)
        grid[row, column] = table[of]
        drawn = ax.pcolormesh(_edges(x), _edges(y), grid, **paint)
    else:
        drawn = ax.scatter(x[column], y[row], 6, table[of], plotnonfinite=True, **paint)
    ax.figure.colorbar(drawn, ax=ax, label=label)
    return ax


def _scale(values: np.ndarray) -> str:
    """Logarithmic if the values are spread more evenly that way."""
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    uneven = low > 0 and high > 10 * low and middle < (np.sqrt(low * high) + (low + high) / 2) / 2
    return "log" if uneven else "linear"


def _edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres[0] + np.array([-0.05, 0.05]) * (abs(centres[0]) or 1)
    log = _scale(centres) == "log"
    x = np.log(centres) if log else centres
    x = np.r_[2 * x[0] - x[1], x, 2 * x[-1] - x[-2]]
    edges = (x[1:] + x[:-1]) / 2
    return np.exp(edges) if log else edges
