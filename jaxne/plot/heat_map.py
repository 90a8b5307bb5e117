"""Sensitivities and elasticities as heat maps."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from jaxne.numerics.options import check_option
from jaxne.plot import style
from jaxne.plot.fonts import in_any_script
from jaxne.plot.subjects import nothing_to_draw, only, stage_labels

_RATES = ("survival", "fecundity")
_MOST_ANNOTATED = 8
_MOST_LABELS = 20
_QUANTITIES = {"ne": "$N_e$", "eta": r"$\eta$", "fst": "$F_{st}$", "diversity": "final diversity"}
_QUANTITIES |= {"ne_interval": "interval $N_e$", "ne_ratio_limit": "$N_e/N$"}


@in_any_script
def sensitivity(result: Any, ax: Axes | None = None, *, rate: str = "survival") -> Axes:
    """A heat map of `jaxne.sensitivity` or `jaxne.elasticity` for one life history.

    `rate` is "survival" or "fecundity". Blue is positive, white is 0, red is negative, and grey
    has no value. Each map has its own scale.
    """
    check_option("rate", rate, _RATES)
    result = only(result, "sensitivity")
    values = np.asarray(getattr(result, rate))
    if np.isnan(values).all():
        raise nothing_to_draw(result.status)
    # What is 0 but for rounding, as for a lone fecundity, must not be stretched to full colour.
    largest = np.nanmax(np.abs([getattr(result, name) for name in _RATES]))
    values = np.where(np.abs(values) < 100 * np.finfo(values.dtype).eps * largest, 0, values)
    reach = np.nanmax(np.abs(values)) or largest or 1

    ax = style.axes(ax)
    colours = colormaps[style.DIVERGING].with_extremes(bad="#BBBBBB")
    image = ax.imshow(values, cmap=colours, vmin=-reach, vmax=reach, interpolation="nearest")
    quantity = _QUANTITIES.get(result.of) or style.literal(result.of)
    bar = ax.inset_axes((1.04, 0, 0.05, 1))
    ax.figure.colorbar(image, cax=bar, label=f"{result.kind} of {quantity}")
    n = len(values)
    every = 1 if n <= _MOST_LABELS else -(-2 * n // _MOST_LABELS)
    ticks, labels = np.arange(n)[::every], stage_labels(result, n)[::every]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(ticks, labels, **slant if sum(map(len, labels)) > 30 else {})
    ax.set_yticks(ticks, labels)
    ax.set(xlabel="from", ylabel="to", title=rate)
    ax.spines[:].set_visible(False)
    if n <= _MOST_ANNOTATED:
        for (i, j), value in np.ndenumerate(values):
            text = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.{3 if n < 6 else 2}g}"
            ink = "white" if abs(value) > 0.6 * reach else "black"
            text = "" if np.isnan(value) else text.replace("-", "−")
            ax.text(j, i, text, color=ink, ha="center", va="center", fontsize=min(9, 45 / n))
    return ax
