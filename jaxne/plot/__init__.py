"""Figures of life histories and results, in colours that colour-blind readers can tell apart.

Each function draws on the matplotlib axes `ax`, or on new ones, and returns those axes.
"""

from jaxne.plot.against_theory import divergence, simulated_diversity, simulated_losses
from jaxne.plot.analysis import ne_ratio, stage_structure
from jaxne.plot.cycle import life_cycle, links
from jaxne.plot.over_time import diversity, forecast, scenarios, site_diversity
from jaxne.plot.responses import sensitivity, sweep, variance_curve

__all__ = [
    "divergence",
    "diversity",
    "forecast",
    "life_cycle",
    "links",
    "ne_ratio",
    "scenarios",
    "sensitivity",
    "simulated_diversity",
    "simulated_losses",
    "site_diversity",
    "stage_structure",
    "sweep",
    "variance_curve",
]
