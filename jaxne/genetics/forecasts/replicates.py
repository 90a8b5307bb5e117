"""Running a drawn forecast's replicates, and summarising them.

Only the census and the diversity are kept for each replicate and step, as their quantiles need,
and only for a few life histories at a time.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxne.demography.status import Status
from jaxne.genetics.forecasts.drawn import drawn_rows
from jaxne.genetics.forecasts.scenario import Scenario
from jaxne.numerics.batches.loops import on_cpu
from jaxne.numerics.batches.pieces import Cut, rows_first, rows_to_hold, run_rows
from jaxne.numerics.batches.programs import direct_device

#: The replicates that a core of a CPU works on together.
_BLOCK = 256
#: The most replicates × steps that are held at once, unless one life history has more.
_MOST_HELD = 2**22


def replicated(
    scenario: Scenario, words: Array, index: Any, batch: tuple, running: dict, summing: dict
) -> dict[str, Any]:
    """The fields of a drawn `Forecast`. The settings are for `drawn_rows` and `_summary`."""
    replicates, inputs = running["replicates"], (scenario, words, index)
    _AXES = scenario.own_axes(), 1, 0, 0
    held = replicates * (running["steps"] + 1)
    if not (on_cpu() and math.prod(batch) and direct_device(jax.tree.leaves(inputs))):
        kernel = functools.partial(
            _all_replicates, running=(*running.items(),), summing=(*summing.items(),)
        )
        chunk = max(1, _BLOCK // replicates if on_cpu() else 16 * _MOST_HELD // held)
        cut = Cut(rows_to_hold(math.prod(batch), chunk), 1)
        return run_rows(kernel, inputs, _AXES[:3], batch, chunk, cut)

    # Blocks of replicates are rows of their own, so that even one life history uses every core.
    width = min(_BLOCK, -(-replicates // 32) * 32)
    first = np.arange(0, replicates, width, dtype=np.uint32)[:, None]
    kernel = functools.partial(drawn_rows, **running, width=width)
    axes = jax.tree.broadcast(_AXES[:3], inputs)
    flat = jax.tree.map(lambda x, own: rows_first(np.asarray(x), own, batch), inputs, axes)
    rows, group = math.prod(batch), max(1, _MOST_HELD // held)

    def of_group(start: int) -> dict[str, Any]:
        part = jax.tree.map(lambda x: x[start : start + group], flat)
        shape = len(first), min(group, rows - start)
        blocks = jax.device_get(
            run_rows(kernel, (*part, first), _AXES, shape, 1, Cut(_BLOCK // width, 1))
        )
        joined = {
            name: np.concatenate(blocks.pop(name), -1)[..., :replicates]
            for name in ("census", "lost")
        }
        joined |= {name: blocks.pop(name).max(0) for name in ("status", "caution_flags")}
        with np.errstate(all="ignore"):
            return _summary(np, joined | {name: x.sum(0) for name, x in blocks.items()}, **summing)

    groups = [of_group(start) for start in range(0, rows, group)]
    return jax.device_put(
        jax.tree.map(lambda *x: np.concatenate(x).reshape(batch + x[0].shape[1:]), *groups)
    )


def _all_replicates(
    scenario: Scenario, words: Array, index: Array, *, running: tuple, summing: tuple
) -> Any:
    settings = dict(running)
    raw = drawn_rows(
        scenario, words, index, jnp.zeros_like(index), **settings, width=settings["replicates"]
    )
    fields = _summary(jnp, jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), raw), **dict(summing))
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), fields)


def _summary(
    xp: Any, raw: dict[str, Any], *, target: float, quantiles: tuple[float, ...], trajectories: bool
) -> dict[str, Any]:
    """Batch-first, in NumPy or JAX. The series by replicate are `(rows, time, replicates)`."""
    census, lost = raw["census"], raw["lost"]
    dtype, replicates = lost.dtype, lost.shape[-1]
    alive = ~xp.isnan(lost)
    living = alive.sum(-1).astype(dtype)
    everyone = xp.full_like(living, replicates)

    def error(squares: Any, count: Any) -> Any:
        """The standard error of a mean. That of a single value has no bound."""
        return xp.where(count == 1, np.inf, xp.sqrt(xp.maximum(squares, 0) / (count * (count - 1))))

    def moments(x: Any, counts: Any, count: Any) -> tuple[Any, Any]:
        mean = xp.where(counts, x, 0).sum(-1) / count
        return mean, error((xp.where(counts, x - mean[..., None], 0) ** 2).sum(-1), count)

    def spread(x: Any, count: Any) -> Any:
        """Quantiles by linear interpolation, as `(rows, quantiles, time)`. NaN sorts last."""
        at = np.array(quantiles, dtype) * xp.maximum(count - 1, 0)[..., None]
        ordered = xp.sort(x, -1) if quantiles else x
        low, high = (
            xp.take_along_axis(ordered, f(at).astype(np.int32), -1) for f in (xp.floor, xp.ceil)
        )
        return xp.swapaxes(low + (high - low) * (at - xp.floor(at)), 1, 2)

    mean_census, census_error = moments(census, True, everyone)
    mean_lost, lost_error = moments(lost, alive, living)
    inbreeding = raw["inbreeding"][..., 0] / living
    extinct = xp.where(living == 0, 1, (replicates - living) / replicates)
    series = {
        "census": mean_census,
        "census_error": census_error,
        "diversity": 1 - mean_lost,
        "diversity_error": lost_error,
        "inbreeding": inbreeding,
        "inbreeding_error": error(raw["inbreeding"][..., 1] - living * inbreeding**2, living),
        "extinct": extinct,
        "extinct_error": xp.sqrt(extinct * (1 - extinct) / replicates),
    }
    # A row is unknown from the step at which any replicate had to stop.
    known = ~xp.isnan(mean_census)
    fields = {name: xp.where(known, x, np.nan) for name, x in series.items()}
    fields["sizes"] = xp.where(known[..., None], raw["sizes"] / replicates, np.nan)
    by_replicate = {"census": (census, everyone), "diversity": (1 - lost, living)}
    for name, (x, count) in by_replicate.items():
        fields[f"{name}_quantiles"] = xp.where(known[:, None], spread(x, count), np.nan)
        if trajectories:
            fields[f"{name}_trajectories"] = xp.where(known[:, None], xp.swapaxes(x, 1, 2), np.nan)
    start, ended = mean_lost[:, 0], known[:, -1]
    meets = 1 - lost[:, -1] >= target * (1 - start[:, None])
    died = (raw["status"] == Status.OK) & (living[:, -1] == 0)
    return fields | {
        "status": xp.where(died, np.int32(Status.EXTINCT), raw["status"]),
        "caution_flags": raw["caution_flags"],
        "share_lost": xp.where(ended, (mean_lost[:, -1] - start) / (1 - start), np.nan),
        "generations": xp.where(ended, raw["generations"] / living[:, -1], np.nan),
        "chance": xp.where(ended, meets.sum(-1).astype(dtype) / replicates, np.nan),
    }
