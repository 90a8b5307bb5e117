"""Joined sites: their links, and each one's diversity over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.plot import style
from jaxne.plot.cycle import ring
from jaxne.plot.fonts import in_any_script
from jaxne.plot.subjects import nothing_to_draw, only

_NAMED_LINES = 12


def links(sites: Metapopulation, ax: Axes | None = None) -> Axes:
    """The sites on a ring with their censuses, and an arrow the way that movers or pollen go."""
    census = only(sites, "links").lives.census
    names = (
        sites.sites
        if census is None
        else [f"{x} ({y:,.0f})" for x, y in zip(sites.sites, np.asarray(census), strict=True)]
    )
    return ring(
        names, {"dispersal": np.asarray(sites.dispersal), "pollen": np.asarray(sites.pollen).T}, ax
    )


@in_any_script
def site_diversity(result: Any, ax: Axes | None = None, *, interval: float | None = None) -> Axes:
    """Each site's diversity in a forecast of joined sites, and the whole's, as shares of the start.

    For drawn flows a line is the mean of the runs in which that site is alive.
    """
    result = only(result, "site_diversity")
    whole, each = np.asarray(result.diversity), np.asarray(result.site_diversity)
    if np.isnan(whole).all():
        raise nothing_to_draw(result.status)
    ax, time = style.axes(ax), np.arange(len(whole)) * (interval or 1)
    for k, kept in enumerate((each / np.nan_to_num(each[0], nan=1)).T):
        if len(result.sites) <= _NAMED_LINES:
            ax.plot(time, kept, label=style.literal(result.sites[k]), **style.series(k))
        else:
            ax.plot(time, kept, color=style.SKY, linewidth=0.6, label=None if k else "each site")
    ax.plot(
        time, whole / whole[0], color=style.BLACK, linewidth=3, label="all together", zorder=1.5
    )
    ax.axhline(result.target, color=style.GREY, linestyle=":", label="target")
    ax.yaxis.set_major_formatter(lambda y, _: f"{100 * y:.10g}%")
    ax.set(xlabel=style.time_label(interval), ylabel="diversity kept", xlim=(0, time[-1]))
    ax.legend(frameon=False, fontsize=8)
    return ax
