"""How individuals and diversity are spread over the stages."""

import numpy as np
from matplotlib.axes import Axes

from jaxne.demography.collections import CollectionResult
from jaxne.genetics.analysis import Analysis
from jaxne.numerics.options import check_option
from jaxne.plot import style
from jaxne.plot.fonts import in_any_script
from jaxne.plot.subjects import nothing_to_draw, only, stage_labels

_MOST_LABELS = 30


@in_any_script
def stage_structure(
    result: Analysis | CollectionResult, ax: Axes | None = None, *, show: str = "diversity"
) -> Axes:
    """A bar for each stage, from the result of `analyze` for one life history.

    `show="diversity"` gives the diversity within each stage against the whole population's,
    `H[i, i] / H - 1`, whose mean is -F_st. `show="sizes"` gives the individuals at equilibrium.
    """
    check_option("show", show, ("diversity", "sizes"))
    result = only(result, "stage_structure")
    values = np.asarray(result.sizes if show == "sizes" else result.stage_excess)
    if np.isnan(values).all():
        raise nothing_to_draw(result.status)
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
        ax.set_xlabel("diversity within the stage,\nagainst the whole population's")
        texts = [f"{100 * x:+.2g}%".replace("-", "−") for x in values]
    if every == 1:
        ax.bar_label(bars, texts, padding=3, fontsize=8)
    ax.margins(x=0.25)
    ax.locator_params(axis="x", nbins=4)
    return ax
