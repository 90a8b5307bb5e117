"""The divergence that genotypes show, against that which the model expects."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxne.genetics.markers.fit import ERRORS
from jaxne.plot import style
from jaxne.plot.fonts import in_any_script
from jaxne.plot.subjects import nothing_to_draw, only

_MOST_NAMED = len(style.PALETTE) - 1


@in_any_script
def divergence(comparison: Any, ax: Axes | None = None) -> Axes:
    """A point for each pair of samples in a result of `jaxne.compare_markers`, with 95% intervals.

    Under the model the points lie about the dashed line. The other line's slope is the ratio.
    """
    one = only(comparison, "divergence")
    if not hasattr(one, "pair_frame"):
        raise TypeError(f"expected the result of jaxne.compare_markers, not {type(one).__name__}")
    if one.status:
        raise nothing_to_draw(one.status)
    ax, pairs = style.axes(ax), one.pair_frame()
    ends = np.array([min(0, pairs["expected"].min()), max(0, pairs["expected"].max())]) * 1.1
    ax.plot(ends, ends, "--", color=style.BLACK, label="the model")
    if one.verdict:
        ratio, low, high = float(one.ratio), float(one.ratio_low), float(one.ratio_high)
        label = f"ratio {ratio:z.2f} (95%: {low:z.2f} to {high:z.2f})"
        ax.plot(ends, ratio * ends, color=style.GREY, label=label)
        x = np.array([ends[0], 0, ends[1]])
        ax.fill_between(x, low * x, high * x, color=style.GREY, alpha=0.15, linewidth=0)
    named = len(pairs) <= _MOST_NAMED
    for k, rows in enumerate([pairs[k : k + 1] for k in pairs.index] if named else [pairs]):
        names = (style.literal(rows[x].iloc[0], 32) for x in ("first", "second"))
        ax.errorbar(
            rows["expected"],
            rows["observed"],
            ERRORS * rows["observed_error"],
            fmt="o",
            color=style.PALETTE[k],
            elinewidth=1,
            label=" and ".join(names) if named else "a pair of samples",
        )
    ax.set(xlabel="expected divergence, $F_{st}$", ylabel="observed divergence, $F_{st}$")
    ax.locator_params(axis="x", nbins=5)
    ax.legend(frameon=False, fontsize="small")
    return ax
