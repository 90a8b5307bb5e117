"""The rates that would raise N_e most: by path, or for a fine mesh by range of size."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxne.demography.sizes import size_ranges

_KINDS = ("survival", "fecundity")
#: A smaller elasticity is not worth a sentence.
_LEAST = 1e-4


class Rise(NamedTuple):
    """Rates that rise together: their kind, their entries in that matrix, and words for them."""

    kind: str
    entries: Any
    where: str

    def effect(self, slopes: Any) -> float:
        """The elasticity to all of them at once, which is the sum of their own."""
        return float(np.asarray(getattr(slopes, self.kind))[self.entries].sum())


def rates_that_can_rise(slopes: Any, most: int = 3) -> list[Rise]:
    """Those with the largest positive elasticities.

    Survival counts only if its stage has the deaths to spare for a rise of one percent.
    """
    t, survival, fecundity = jax.device_get(
        (slopes.life.survival, slopes.survival, slopes.fecundity)
    )
    if ranges := size_ranges(slopes.stages, t):
        room = {"survival": 1.01 * t.sum(0) <= 1, "fecundity": np.ones(len(t), bool)}
        rises = [
            Rise(kind, np.s_[:, bins[room[kind][bins]]], f"in {name}")
            for kind in _KINDS
            for name, bins in ranges.items()
        ]
        rises.sort(key=lambda rise: -rise.effect(slopes))
        return [rise for rise in rises[:most] if rise.effect(slopes) > _LEAST]
    values = np.nan_to_num([np.where(t.sum(0) + t / 100 <= 1, survival, 0), fecundity])
    best = np.argsort(-values, axis=None, kind="stable")[:most]
    return [
        _of_path(slopes, _KINDS[kind], to, origin)
        for kind, to, origin in zip(*np.unravel_index(best, values.shape), strict=True)
        if values[kind, to, origin] > _LEAST
    ]


def _of_path(slopes: Any, kind: str, to: int, origin: int) -> Rise:
    stages, now = slopes.stages, getattr(slopes.life, kind)[to, origin]
    stays = kind == "survival" and to == origin
    path = f"within {stages[to]}" if stays else f"from {stages[origin]} to {stages[to]}"
    return Rise(kind, (to, origin), f"{path} (now {now:.3g})")
