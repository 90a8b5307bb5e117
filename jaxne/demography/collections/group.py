"""The members of a collection that can go in one batch."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from jaxne.demography.breeding import DEFAULTS, Breeding
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.stages import stage_names


@dataclasses.dataclass(frozen=True)
class Group:
    """Members that share a stage count and a `kind`, as float64 NumPy arrays."""

    rows: np.ndarray  # (r,) positions in the collection
    survival: np.ndarray  # (r, n, n)
    fecundity: np.ndarray  # (r, n, n)
    census: np.ndarray  # (r,), NaN where none is known
    stages: np.ndarray  # (r, n) names, dtype object
    #: Other measurements by stage, such as `clonal_fraction`: (r, n), NaN where none is known.
    per_stage: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    model: str = "genes"
    counts_adults: bool = False

    @classmethod
    def of(cls, life: LifeHistory, row: int) -> Self:
        """The group of one life history."""
        adults = isinstance(life.counted, str)
        values = life.breeding.given() if life.breeding else {}
        # A value that is missing here is a mistake, and must not be taken for the default.
        values = {name: np.where(np.isnan(x), -np.inf, x) for name, x in values.items()}
        if life.counted is not None and not adults:
            values["counted"] = life.counted_mask()
        return cls(
            np.array([row]),
            np.array([life.survival], float),
            np.array([life.fecundity], float),
            np.array([np.nan if life.census is None else life.census], float),
            np.array([stage_names(life.stages, life.stage_count)], object),
            {name: np.array([x], float) for name, x in values.items()},
            life.model,
            adults,
        )

    @staticmethod
    def joined(groups: Sequence["Group"]) -> "Group":
        """Groups of one kind as one. Added stages have zero rates, and no name or measurement."""
        n = max(group.stage_count for group in groups)

        def join(arrays: Iterable[np.ndarray], fill: Any) -> np.ndarray:
            def padded(x: np.ndarray) -> np.ndarray:
                widths = [(0, 0), *((0, n - size) for size in x.shape[1:])]
                return np.pad(x, widths, constant_values=fill) if np.any(widths) else x

            return np.concatenate([*map(padded, arrays)])

        names = dict.fromkeys(name for group in groups for name in group.per_stage)
        return dataclasses.replace(
            groups[0],
            rows=join((g.rows for g in groups), 0),
            survival=join((g.survival for g in groups), 0),
            fecundity=join((g.fecundity for g in groups), 0),
            census=join((g.census for g in groups), 0),
            stages=join((g.stages for g in groups), ""),
            per_stage={x: join((g.measured(x) for g in groups), np.nan) for x in names},
        )

    @property
    def stage_count(self) -> int:
        return self.survival.shape[-1]

    @property
    def sires(self) -> bool:
        """Whether the stages' success as fathers is given, and used."""
        return self.model == "individuals" and "siring" in self.per_stage

    @property
    def kind(self) -> tuple:
        """What members must share to go in one batch."""
        return self.model, self.sires, self.counts_adults, "counted" in self.per_stage

    @property
    def life(self) -> LifeHistory:
        """The batch, with no census if no member has one."""
        return self.life_with(None if np.isnan(self.census).all() else self.census)

    def life_with(self, census: Any) -> LifeHistory:
        """The batch, with this census."""
        breeding, counted = None, "adults" if self.counts_adults else None
        if self.model == "individuals":
            names = [name for name in DEFAULTS if name != "siring" or self.sires]
            breeding = Breeding(**{x: self.measured(x, DEFAULTS[x] or 0) for x in names})
        mask = self.measured("counted", 0) if "counted" in self.per_stage else counted
        return LifeHistory(self.survival, self.fecundity, census, None, breeding, mask)

    def life_of_one(self) -> LifeHistory:
        """For the group that `take` gives for one position, its life history with its names."""
        return self.life.holding(stages=tuple(map(str, self.stages)))

    def measured(self, name: str, default: float = np.nan) -> np.ndarray:
        """A measurement by stage, and `default` where there is none."""
        values = self.per_stage.get(name, np.full(self.stages.shape, np.nan))
        return np.where(np.isnan(values), default, values)

    def take(self, index: Any) -> "Group":
        """The members at `index` (a slice, mask or array of positions within this group)."""
        arrays = ("rows", "survival", "fecundity", "census", "stages")
        per_stage = {name: x[index] for name, x in self.per_stage.items()}
        taken = {name: getattr(self, name)[index] for name in arrays}
        return dataclasses.replace(self, **taken, per_stage=per_stage)

    def by_siring(self) -> list["Group"]:
        """The members that give their siring, apart from those that leave it to the default."""
        given = ~np.isnan(self.measured("siring")).all(-1)
        rest = {name: x for name, x in self.per_stage.items() if name != "siring"}
        parts = self.take(given), dataclasses.replace(self, per_stage=rest).take(~given)
        return [part for part in parts if len(part.rows)]
