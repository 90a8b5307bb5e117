"""Which links would do most for the site that retains the least gene diversity.

This takes a forecast, and not the long run, which can be tens of thousands of steps away. In the
long run an isolated site seems to be the richest source, since it has drifted furthest.
"""

from typing import NamedTuple

import numpy as np

from jaxne.demography.balance import balanced
from jaxne.demography.result import Frame
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.forecasts.run import forecast

#: The share that is added to a link, and the length of the forecast.
ADDED, STEPS = 0.001, 100
#: Each link costs a forecast of the whole, so they are tried from only the largest sites.
_MOST_SOURCES = 5


class Weakest(NamedTuple):
    """The site that retains least, and the links into it."""

    name: str
    kept: float
    #: A line for each link, the best first, with what the site retains once that link is raised.
    links: Frame


def links_to_the_weakest(sites: Metapopulation) -> Weakest | None:
    """In a deterministic forecast with each site held at its census; None if that has to stop."""
    import pandas as pd

    lives, census = sites.lives, np.asarray(sites.lives.census)
    steady = np.asarray(balanced(lives.holding(breeding=None)).fecundity)
    # A site that cannot replace itself has no balance, and keeps its own fecundity.
    lives = lives.replace(fecundity=np.where(np.isnan(steady), lives.fecundity, steady))

    def retained(**links: np.ndarray) -> np.ndarray:
        result = forecast(sites.replace(lives=lives, **links), STEPS, ceiling=census)
        return np.where(result.site_final_extinct == 1, 0, result.site_kept)

    if np.isnan(present := retained()).any():
        return None
    weakest, by_size = int(present.argmin()), np.argsort(-census, kind="stable")
    sources = by_size[by_size != weakest][:_MOST_SOURCES]
    tried = {x: np.array([getattr(sites, x)] * 2 * len(sources)) for x in ("dispersal", "pollen")}
    lines: list[tuple] = []
    for source in sources:
        # Dispersal is a share of the source's movers, and pollen of the receiver's offspring.
        for name, entry in ("dispersal", (weakest, source)), ("pollen", (source, weakest)):
            links = tried[name][len(lines)]
            lines.append((name, sites.sites[source], sites.sites[weakest], float(links[entry])))
            links[entry] += ADDED
    frame = pd.DataFrame(lines, columns=["rate", "from", "to", "at"])
    frame["kept"] = retained(**tried)[:, weakest]
    frame = frame.sort_values("kept", ascending=False, kind="stable")
    return Weakest(sites.sites[weakest], float(present[weakest]), frame)
