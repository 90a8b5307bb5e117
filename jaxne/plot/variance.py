"""The variance N_e over the range of one of its inputs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxne.plot import style
from jaxne.plot.fonts import in_any_script
from jaxne.plot.subjects import nothing_to_draw

_AXES = {
    "clonal_fraction": "clonal fraction, $d$",
    "sexual_variance": "sexual variance / mean, $k$",
    "clonal_variance": "clonal variance / mean, $c$",
    "generation_time": "generation time, $L$ (steps)",
}
_WHY_FLAT = {
    "clonal_fraction": "Flat where clonal and sexual output vary alike",
    "sexual_variance": "Flat where no offspring are sexual",
    "clonal_variance": "Flat where no offspring are clones",
}


@in_any_script
def variance_curve(
    curve: Any,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    present: tuple[Any, Any] | None = None,
) -> Axes:
    """N_e/N from `jaxne.variance_curve`, a line for each life history.

    Call it again with the same axes to add lines; those with a `label` enter a legend. `present`
    is the input's present value and the N_e/N there, to mark with a dot.
    """
    if not hasattr(curve, "over"):
        raise TypeError(f"expected the result of jaxne.variance_curve, not {type(curve).__name__}")
    values, ratios = (np.reshape(x, (len(x), -1)).T for x in (curve.values, curve.ne_ratio))
    if np.isnan(ratios).all():
        raise nothing_to_draw(curve.status)
    ax = style.axes(ax)
    for k, (x, y) in enumerate(zip(values, ratios, strict=True)):
        name = None if label is None or k else style.literal(label)
        ax.plot(x, y, label=name, **style.series(len(ax.lines)))
        known = y[np.isfinite(y)]
        if len(known) > 1 and np.ptp(known) < 1e-5 * known.max() and curve.over in _WHY_FLAT:
            ax.set_title(_WHY_FLAT[curve.over], fontsize=9, color=style.GREY)
    if present is not None:
        name = "present value" if label is not None and not ax.collections else None
        ax.scatter(*present, color=ax.lines[-1].get_color(), label=name, zorder=3, clip_on=False)
    # From zero, so that a curve that is flat but for rounding looks flat.
    top = max(np.nanmax(np.asarray(line.get_ydata()), initial=0) for line in ax.lines)
    ax.set(xlabel=_AXES[curve.over], ylabel="variance $N_e/N$", ylim=(0, 1.08 * top))
    if label is not None:
        ax.legend(frameon=False)
    return ax
