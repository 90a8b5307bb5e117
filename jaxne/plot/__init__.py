"""Figures in colour-blind-safe colours. Each takes matplotlib axes as `ax`, and returns them."""

from jaxne.plot.cycle import life_cycle
from jaxne.plot.decline import diversity
from jaxne.plot.heat_map import sensitivity
from jaxne.plot.ratios import ne_ratio
from jaxne.plot.stages import stage_structure

__all__ = ["diversity", "life_cycle", "ne_ratio", "sensitivity", "stage_structure"]
