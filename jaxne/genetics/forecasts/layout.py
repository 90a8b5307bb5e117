"""One batch's life histories and conditions, laid out as a scenario's arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxne.demography.breeding import Breeding
from jaxne.demography.life_history import LifeHistory, values_for
from jaxne.genetics.forecasts.conditions import Observed, about
from jaxne.genetics.forecasts.scenario import Scenario, Year
from jaxne.numerics.arrays import as_real, namespace, on_host


def are_counts(observed: Any) -> Any:
    """Whether each row of observed stages holds individuals, and not shares."""
    return namespace(observed).nansum(observed, -1) > 1.5


def laid_out(name: str, value: Any, life: LifeHistory, batch: tuple[int, ...], steps: int) -> Any:
    """A condition as an array that ends in its own axes. That of steps may have length 1."""
    axes, _, absent, rest, shared, _ = about(name)
    if value is None:
        shape = [life.stage_count if x == "stage" else 1 for x in axes]
        return np.full(shape, rest if absent is None else absent, life.survival.dtype)
    if "stage" not in axes:
        if isinstance(value, Mapping):
            raise ValueError(f"{name} has values by name, but these are no joined sites")
        return as_real(value, name, life.survival.dtype)
    if "step" not in axes:
        return values_for(life, value, name, rest=rest, shared=shared)
    for stage, series in value.items() if isinstance(value, Mapping) else ():
        if (own := as_real(series, name, life.survival.dtype).shape) not in ((), (steps,)):
            raise ValueError(
                f"the {name} into {stage!r} must be one number or one for each of the {steps} "
                f"steps, but have shape {own}"
            )
    array = values_for(life, value, name, rest=rest)
    by_step = array.ndim > 1 and array.shape[-2] == steps
    unclear = by_step and steps > 1 and batch[-1:] == (steps,) and array.ndim <= len(batch) + 1
    if unclear and not isinstance(value, Mapping):
        raise ValueError(
            f"{name} of shape {array.shape} could be by life history or by step, since there "
            f"are {steps} of each: give them both axes, of which one may have length 1"
        )
    both = array.ndim == len(batch) + 2 and bool(batch) and array.shape[-2] == 1
    return array if by_step or both else array[..., None, :]


def scenario_of(life: LifeHistory, given: dict[str, Any], steps: int, yearly: bool) -> Scenario:
    """The scenario, batch-first, with arrays that broadcast."""
    whole, n, dtype = life.batch_shape, life.stage_count, life.survival.dtype
    batch, count = (whole[:-1], whole[-1] if whole else 0) if yearly else (whole, 1)
    if not count:
        lack = "it is empty" if whole else "there is none"
        raise ValueError(f"with years, the last batch axis holds the yearly matrices, and {lack}")

    def by_year(x: Any, own: int) -> Any:
        xp, x = on_host(x)
        return xp.broadcast_to(x, (*whole, *[n] * own)).reshape(*batch, count, *[n] * own)

    breeding = life.breeding or Breeding().by_stage(None, n, dtype)
    years = Year(
        by_year(life.survival, 2), by_year(life.fecundity, 2), breeding.map(lambda x: by_year(x, 1))
    )
    census = np.full((), np.nan, dtype) if life.census is None else by_year(life.census, 0)[..., 0]
    counted = None if (mask := life.counted_mask()) is None else by_year(mask, 1).max(-2)
    given, sized = dict(given), given["sizes"] is not None
    if isinstance(given["sizes"], Observed):
        given["sizes"], sized = at_census(given["sizes"].observed, census, counted)
    given = {name: laid_out(name, x, life, batch, steps) for name, x in given.items()}
    census = np.ones((), dtype) if life.census is None else census
    return Scenario._make([years, np.int32(count), census, counted, on_host(sized)[1], given])


def at_census(observed: Any, census: Any, counted: Any) -> tuple[Any, Any]:
    """Counts or shares scaled to the census, and which rows have any. With none, counts stand."""
    xp, observed, census, counted = on_host(observed, census, 1 if counted is None else counted)
    has, unscaled = (xp.isfinite(observed) & (observed != 0)).any(-1), are_counts(observed)
    with np.errstate(all="ignore"):
        scale = census / (observed * counted).sum(-1)
        scale = xp.where(xp.isnan(census), xp.where(unscaled, 1, np.nan), scale)
    has |= ~xp.isnan(observed).any(-1)
    return xp.where(has[..., None], observed * scale[..., None], 0), has
