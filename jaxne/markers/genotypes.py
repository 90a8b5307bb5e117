"""The genotypes of sampled individuals, and the samples that they are sorted into.

A sample is the individuals of one stage, or of one pool of stages, at one step.
"""

import collections
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxne.demography.hints import hint

#: A stage's name, its position from 0, several of those as a pool, or None if it is not known.
Stage = str | int | tuple[str | int, ...] | None
#: Gene diversity needs two individuals, and its error needs one more to leave out.
LEAST_INDIVIDUALS = 3
MOST_SAMPLES = 64
MOST_STEPS_APART = 2**12 - 1


class Genotypes:
    """Diploid, codominant genotypes of individuals that were sampled from one population.

    `compare_markers` sorts the individuals into samples, each of one stage or pool of stages at one
    step. To get genotypes from a file, use `read_genotypes`.

    Args:
        alleles: whole numbers of shape `(individuals, loci, 2)`, with -1 where an allele is
            missing. A call that lacks either allele is not used. Linked loci should lie next to
            each other, since the jackknife leaves out blocks of neighbours.
        stage: each individual's stage, or one stage for all, as a name or a position from 0. A pool
            of stages is written `"juvenile+adult"`, as a tuple, or as `"any"`. None, NaN, "" and -1
            mean that the stage is unknown.
        step: the step at which each individual was sampled, or one step for all, as whole numbers.
            Only differences matter, so calendar years serve if a step is a year.
        names: the individuals' names. One that was caught at two steps has a row for each.

    Examples:
        >>> import jaxne
        >>> alleles = [[[0, 1], [2, 2]], [[1, 1], [0, 2]], [[0, 0], [-1, -1]]]
        >>> jaxne.Genotypes(alleles, ["juvenile", "adult", "adult"], step=2020)
        Genotypes(3 individuals, 2 loci, stages=['juvenile', 'adult'], steps=[2020])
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
                        "twice would look like drift: keep one row, or give each its own name"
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


class Samples(NamedTuple):
    """In order of step, and then of stage."""

    member: np.ndarray  # each individual's sample, or -1 if it is left out
    stages: tuple[Stage, ...]
    steps: tuple[int, ...]
    names: tuple[str, ...]
    sizes: tuple[int, ...]
    notes: tuple[str, ...]


def sorted_into_samples(genotypes: Genotypes, stages: Sequence[str]) -> Samples:
    """The samples, for a life history with these stages."""
    pools = {x: pool_of(x, stages) for x in dict.fromkeys(genotypes.stage) if x is not None}
    if not pools:
        raise ValueError(
            "no individual has a stage: give each a stage, or `any`, in a column named stage or "
            + hint("in a table of samples, by {samples}")
        )
    rows = zip(genotypes.step.tolist(), genotypes.stage, strict=True)
    keys = [None if stage is None else (step, pools[stage]) for step, stage in rows]
    unknown = keys.count(None)
    blank = [k for k, key in enumerate(keys) if key and not _has_call(genotypes.alleles[k])]
    for k in blank:
        keys[k] = None
    counts = collections.Counter(filter(None, keys))
    dated = len({step for step, _ in counts}) > 1

    def name(step: int, pool: tuple[int, ...]) -> str:
        whole = len(pool) == len(stages) > 1
        return ("any" if whole else "+".join(stages[k] for k in pool)) + f" at {step}" * dated

    notes = []
    for lack, count in (("stage", unknown), ("genotype", len(blank))):
        if count:
            notes.append(f"Left out, for having no {lack}: {count:,} of {len(keys):,} individuals.")
    if small := [name(*key) for key in sorted(counts) if counts[key] < LEAST_INDIVIDUALS]:
        notes.append(
            f"Left out, for having fewer than {LEAST_INDIVIDUALS} individuals: {', '.join(small)}. "
            "Stages can be pooled, as in juvenile+adult."
        )
    kept = sorted(key for key in counts if counts[key] >= LEAST_INDIVIDUALS)
    names, steps = tuple(name(*key) for key in kept), tuple(step for step, _ in kept)
    if len(kept) < 2:
        found = f"a single sample, {names[0]!r}" if kept else "no sample"
        raise ValueError(
            " ".join([f"there is {found}: divergence needs two stages, or two steps.", *notes])
        )
    if len(kept) > MOST_SAMPLES:
        raise ValueError(f"{len(kept)} samples exceed the limit of {MOST_SAMPLES}: pool stages")
    if steps[-1] - steps[0] > MOST_STEPS_APART:
        raise ValueError(
            f"the steps {steps[0]} and {steps[-1]} are over {MOST_STEPS_APART:,} apart: check them"
        )
    position: dict[object, int] = {key: k for k, key in enumerate(kept)}
    as_given = {pool: stage for stage, pool in pools.items()}
    return Samples(
        np.array([position.get(key, -1) for key in keys], np.int32),
        tuple(as_given[pool] for _, pool in kept),
        steps,
        names,
        tuple(counts[key] for key in kept),
        tuple(notes),
    )


def pool_masks(samples: Samples, stages: Sequence[str]) -> np.ndarray:
    """`(samples, n)`: true for the stages from which each sample was drawn."""
    return np.array([np.isin(range(len(stages)), pool_of(x, stages)) for x in samples.stages])


def pool_of(stage: Stage, stages: Sequence[str]) -> tuple[int, ...]:
    """The positions of a stage, or of those in a pool."""
    if isinstance(stage, tuple):
        return tuple(sorted({k for part in stage for k in pool_of(part, stages)}))
    if isinstance(stage, int) and stage < len(stages) and stages[stage]:
        return (stage,)
    if isinstance(stage, str) and (found := _named(stage, stages)):
        return tuple(sorted(set(found)))
    raise ValueError(
        f"the genotypes have the unknown stage {stage!r}{' (from 0)' * isinstance(stage, int)}: "
        f"the life history has {', '.join(repr(str(x)) for x in stages if x)}. Use those, a pool "
        "such as a+b, or `any`"
        + hint("; a table of samples can give the stages of groups, by {samples}")
    )


def _has_call(alleles: np.ndarray) -> bool:
    return any((part >= 0).all(1).any() for part in (alleles[:100], alleles))


def _named(text: str, stages: Sequence[str]) -> list[int]:
    """A stage's own name comes first, since it may hold a plus, as the age 3+ does."""
    for spell in (str, lambda x: "".join(x.casefold().split())):
        found = [k for k, name in enumerate(stages) if name and spell(name) == spell(text)]
        if len(found) == 1:
            return found
    if text.casefold() in ("any", "all"):
        return list(range(len(stages)))
    for cut in (k for k, letter in enumerate(text) if letter == "+"):
        first = text[:cut].strip()
        if first.count("+") <= 1 and (head := _named(first, stages)):
            if rest := _named(text[cut + 1 :].strip(), stages):
                return head + rest
            if not text[cut + 1 :].startswith("+"):
                break
    return []
