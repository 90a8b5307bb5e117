"""The genotypes of sampled individuals, with the stage and step at which each was sampled."""

import collections
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

#: A stage's name, its position from 0, several of those as a pool, or None if it is not known.
Stage = str | int | tuple[str | int, ...] | None


class Genotypes:
    """Diploid, codominant genotypes of one population.

    Args:
        alleles: `(individuals, loci, 2)` whole numbers, -1 where missing. A call that lacks either
            allele is not used. Linked loci should lie next to each other.
        stage: each individual's stage, or one for all: a name, or a position from 0. A pool of
            stages is `"juvenile+adult"`, a tuple, or `"any"`. None, NaN, "" and -1 mean unknown.
        step: the step at which each was sampled, or one for all. Only differences matter, so years
            serve if a step is a year.
        names: the individuals' names. One that was caught at two steps is a row at each.
    """

    alleles: np.ndarray
    stage: tuple[Stage, ...]
    step: np.ndarray
    names: tuple[str, ...] | None

    def __init__(
        self, alleles: Any, stage: Any, step: Any = 0, names: Sequence[str] | None = None
    ) -> None:
        self.alleles = _checked_alleles(alleles)
        self.stage = tuple(map(_stage, _for_each(stage, "stage", len(self))))
        self.step = _whole(np.array(_for_each(step, "step", len(self))), "step").astype(np.int64)
        self.names = None
        if names is not None:
            self.names = tuple(map(str, _for_each(names, "names", len(self))))
            rows = collections.Counter(zip(self.names, self.step.tolist(), strict=True))
            for (name, _), count in rows.items():
                if name and count > 1:
                    raise ValueError(
                        f"the name {name!r} is repeated at one step, and an individual counted "
                        "twice would pass for drift: keep one row, or give each its own name"
                    )

    def __len__(self) -> int:
        return len(self.alleles)

    def __repr__(self) -> str:
        stages, steps = [*dict.fromkeys(self.stage)], np.unique(self.step).tolist()
        loci = self.alleles.shape[1]
        return f"Genotypes({len(self):,} individuals, {loci:,} loci, {stages=}, {steps=})"


def _checked_alleles(value: Any) -> np.ndarray:
    alleles = np.asarray(value)
    if np.ma.is_masked(value):
        alleles = np.where(value.mask, np.int8(-1), alleles)
    if alleles.ndim == 2:
        raise ValueError(
            "alleles has one number for each locus, as dominant markers and allele counts do. It "
            "needs both alleles of codominant markers: (individuals, loci, 2)"
        )
    if alleles.ndim != 3 or not alleles.size:
        raise ValueError(f"alleles must have shape (individuals, loci, 2), not {alleles.shape}")
    if alleles.shape[2] != 2:
        raise ValueError(f"alleles has a ploidy of {alleles.shape[2]}, but the model is diploid")
    alleles = _whole(alleles, "alleles")
    if alleles.min() < -1:
        raise ValueError(f"alleles holds {alleles.min()}: number them from 0, with -1 for missing")
    return alleles


def _whole(values: np.ndarray, name: str) -> np.ndarray:
    if values.dtype.kind == "i":
        return values
    if values.dtype.kind not in "uf":
        raise ValueError(f"{name} must be whole numbers, not values such as {values.flat[0]!r}")
    if (wrong := ~np.isfinite(values) | (values != values.round())).any():
        raise ValueError(f"{name} must be whole numbers, but holds {values[wrong][0]}")
    return values.astype(np.int16 if values.itemsize == 1 else np.int64)


def _for_each(value: Any, name: str, count: int) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    values = [value] * count if isinstance(value, str | numbers.Real | None) else list(value)
    if len(values) != count:
        raise ValueError(f"{name} has {len(values)} values, but there are {count} individuals")
    return values


def _stage(value: Any) -> Any:
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        pool = tuple(map(_stage, value))
        return pool if pool and None not in pool else None
    if isinstance(value, str):
        return str(value).strip() or None
    if value is None or str(value) in ("nan", "<NA>") or value == -1:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value < 0 or value % 1:
        raise ValueError(f"the stage {value!r} is neither a name nor a position from 0")
    return int(float(value))
