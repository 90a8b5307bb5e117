"""Sorting individuals into samples: those of one stage, or one pool of stages, at one step."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxne.genetics.markers.genotypes import Genotypes, Stage
from jaxne.numerics.hints import hint

#: Diversity needs two individuals, and its error needs one more to leave out.
LEAST_INDIVIDUALS = 3
MOST_SAMPLES = 64
MOST_STEPS_APART = 2**12 - 1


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
        raise ValueError(f"{len(kept)} samples are past the limit of {MOST_SAMPLES}: pool stages")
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
