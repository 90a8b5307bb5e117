"""The rates whose rise would help most: by stage, or for a fine mesh by range of size."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxne.demography.life_history import LifeHistory
from jaxne.demography.stages import size_ranges, stage_names
from jaxne.genetics.analysis import analyze
from jaxne.reports.question import Question

_KINDS = ("survival", "fecundity")
#: A smaller elasticity is not worth a sentence.
_LEAST = 1e-3
_MOST = 3


class Rise(NamedTuple):
    """All the rates of one kind that leave some stages, and words for them."""

    kind: str
    stages: np.ndarray
    words: str

    def effect(self, slopes: Any, site: Any = ...) -> float:
        """The elasticity to all of them at once, which is the sum of their own."""
        return float(np.asarray(getattr(slopes, self.kind))[site][:, self.stages].sum())


def possible_rises(life: LifeHistory, where: str = "") -> list[Rise]:
    """Survival counts only if its stage has the deaths to spare for a rise of one percent."""
    names, rises = stage_names(life.stages, life.stage_count), []
    ranges = size_ranges(names, np.asarray(life.survival))
    groups = ranges.items() or [(name, np.array([k])) for k, name in enumerate(names)]
    for kind in _KINDS:
        now = np.asarray(getattr(life, kind)).sum(0)
        can_rise = (now > 0) & ((kind == "fecundity") | (1.01 * now <= 1))
        for name, stages in groups:
            if len(stages := stages[can_rise[stages]]):
                value = "" if ranges else f" (now {now[stages[0]]:.3g})"
                rises.append(Rise(kind, stages, f"{kind} in {name}{where}{value}"))
    return rises


def best(effects: Sequence[tuple[Rise, float]]) -> list[tuple[Rise, float]]:
    """The few that do most, and the best of the other kind if they are all of one."""
    ranked = sorted((x for x in effects if x[1] > _LEAST), key=lambda x: -x[1])
    kinds = {rise.kind for rise, _ in ranked[:_MOST]}
    return ranked[:_MOST] + [x for x in ranked if x[0].kind not in kinds][:1]


def effects_on_ne(life: LifeHistory, question: Question) -> list[tuple[Rise, float]]:
    """Each rise's elasticity of the interval N_e, or with no census of N_e/N.

    These are differences of one batch of `analyze`, which is compiled already. Exact derivatives
    would add a quarter to the wait for a first report.
    """
    rises, step = possible_rises(life), float(np.finfo(life.survival.dtype).eps) ** (1 / 3)
    factors = {
        x: np.ones((len(rises) + 1, 1, life.stage_count), life.survival.dtype) for x in _KINDS
    }
    for k, rise in enumerate(rises):
        factors[rise.kind][k, 0, rise.stages] += step
    raised = life.replace(**{x: np.asarray(getattr(life, x)) * factors[x] for x in _KINDS})
    result = analyze(raised, question.balance, question.generation_time)
    values = np.asarray(
        result.ne_ratio_limit_interval if life.census is None else result.ne_interval
    )
    effects = (values[:-1] / values[-1] - 1) / step
    return [(rise, x) for rise, x in zip(rises, effects.tolist(), strict=True) if np.isfinite(x)]
