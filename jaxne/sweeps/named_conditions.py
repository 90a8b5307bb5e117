"""Names for the conditions of a forecast that a sweep varies, such as `immigrants:STAGE`."""

import re
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxne.demography.life_history import LifeHistory
from jaxne.demography.sites.metapopulation import Metapopulation, joined, joined_values
from jaxne.demography.stages import stage_names, stage_values
from jaxne.genetics.forecasts.conditions import VALUES, Conditions, about
from jaxne.genetics.forecasts.hazards import Variation, check_catastrophes, check_variation
from jaxne.genetics.forecasts.layout import laid_out
from jaxne.genetics.forecasts.values import arrays, with_part


def varies_condition(name: str) -> bool:
    """Whether the name is of a forecast's condition, or of a part of one, in any stage."""
    name = name.partition(":")[0]
    return re.sub(r"\.\d+", "", name) in VALUES and about(name).shared


def with_conditions(
    options: dict[str, Any], base: LifeHistory | Metapopulation, values: dict[str, Any]
) -> dict:
    """A forecast's options, with the named conditions set for each life history of a batch."""
    life = joined(base) if isinstance(base, Metapopulation) else base
    options, stages = dict(options), stage_names(life.stages, life.stage_count)
    for name in sorted(values, key=len):
        part, _, stage = name.partition(":")
        (field, *path), axes = part.split("."), about(part).axes
        if stage and "stage" not in axes:
            raise ValueError(f"{part} has no value by stage: vary it as {part}")
        whole = options[field]
        if field == "variation":
            whole = check_variation(field, whole or Variation())
        elif field == "catastrophes":
            whole = check_catastrophes(field, whole)
        elif not stage and np.any(whole != getattr(Conditions, field)):
            raise ValueError(f"{field} is both given and varied: drop one")
        if part not in (parts := dict(arrays(field, whole))):
            raise ValueError(f"to vary {part}, give the catastrophes, and number them from 0")
        here = stage_values([stage], part, stages) > 0 if stage else True
        before = parts[part]
        if isinstance(base, Metapopulation) and axes and before is not None:
            before = joined_values(before, part, base, about(part).rest)
        before = laid_out(part, before, life, life.batch_shape, options["steps"])
        new = jnp.where(here, values[name].reshape(-1, *[1] * len(axes)), before)
        new = new[:, None] if part == "ceiling" and life is not base else new  # for every site
        options[field] = with_part(whole, path, new)
    return options
