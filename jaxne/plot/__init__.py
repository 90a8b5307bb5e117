"""Figures in colour-blind-safe colours. Each takes matplotlib axes as `ax`, and returns them."""

from jaxne.plot.cycle import life_cycle
from jaxne.plot.decline import diversity
from jaxne.plot.forecast_lines import forecast
from jaxne.plot.fragments import links, site_diversity
from jaxne.plot.heat_map import sensitivity
from jaxne.plot.ratios import ne_ratio
from jaxne.plot.sample_pairs import divergence
from jaxne.plot.simulation import simulated_diversity, simulated_losses
from jaxne.plot.stages import stage_structure
from jaxne.plot.surface import sweep
from jaxne.plot.variance import variance_curve

__all__ = [
    "divergence",
    "diversity",
    "forecast",
    "life_cycle",
    "links",
    "ne_ratio",
    "sensitivity",
    "simulated_diversity",
    "simulated_losses",
    "site_diversity",
    "stage_structure",
    "sweep",
    "variance_curve",
]
