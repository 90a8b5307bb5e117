"""`compare_markers`: from genotypes and life histories to the result."""

import functools
from typing import Any

import jax
import numpy as np

from jaxne.demography.balance import BALANCES
from jaxne.demography.breeding import Breeding
from jaxne.demography.collections import (
    Collection,
    CollectionResult,
    Group,
    one_or_many,
    over_collection,
)
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.rows import map_life
from jaxne.demography.stages import stage_names
from jaxne.demography.status import Status
from jaxne.genetics.analysis import analyze
from jaxne.markers.expected import fit_rows
from jaxne.markers.genotypes import Genotypes, Samples, pool_masks, sorted_into_samples
from jaxne.markers.observed import Observed, observe
from jaxne.markers.result import MarkerComparison
from jaxne.numerics.arrays import broadcast, like, on_host, working_dtype
from jaxne.numerics.batches.chunks import chunk_rows
from jaxne.numerics.batches.programs import is_one_shot
from jaxne.numerics.options import check_option


@one_or_many
def compare_markers(
    life: LifeHistory | Collection,
    genotypes: Genotypes,
    removed: bool = False,
    balance: str = "fecundity",
) -> MarkerComparison | CollectionResult:
    """Compare the genetic divergence among samples with what drift alone would give.

    This is the use of the model that Tsuzuki et al. (2022) propose in section 4.3. With `H[g, h]`
    the probability that genes of two different individuals from samples g and h differ, divergence
    is Hudson's F_st:

        (H[g, h] - (H[g, g] + H[h, h]) / 2) / H[g, h]

    The result has the ratio of observed to expected divergence, and the census and N_e at which the
    two would agree. For samples from different steps, that N_e is the temporal estimate. The
    intervals come from jackknives over loci and individuals. They take the rates as exact and the
    size as constant.

    Args:
        life: a `LifeHistory` with a census, which may be a batch, or a `Collection` whose members
            have the same stages. Genotypes are those of individuals, so a life history that has no
            `Breeding` is given the default one.
        genotypes: `Genotypes` with two samples or more, from different stages or steps. They are
            counted once, whatever the batch, and are constants under `jit`, `vmap` and `grad`.
        removed: whether sampling took the individuals out of the population before they bred
            again. It matters only for samples from different steps.
        balance: "fecundity" or "all", as in `analyze`.

    Returns:
        A `MarkerComparison`, or for a collection a `CollectionResult` with the same attributes.

    Examples:
        >>> import jaxne
        >>> folder = jaxne.examples.fritillaria_file().parent  # its herb is invented
        >>> meadow = jaxne.read(folder / "herb.csv", census=300)["meadow"]
        >>> genotypes = jaxne.read_genotypes(folder / "herb_genotypes.csv", interval=1)
        >>> result = jaxne.compare_markers(meadow, genotypes)
        >>> print(f"{result.ratio:.1f} {result.verdict}")
        1.4 agrees
    """
    check_option("balance", balance, BALANCES)
    _check(genotypes, removed)
    if isinstance(life, Collection):
        life_of = life.batches("compare_markers")
        stages, dtype = _shared_stages(life), working_dtype()
    else:
        require_life_history(life, "compare_markers")
        stages, dtype = stage_names(life.stages, life.stage_count), life.survival.dtype
    samples = sorted_into_samples(genotypes, stages)
    seen = _observed(genotypes, samples, dtype)
    masks = functools.cache(functools.partial(pool_masks, samples))
    if not isinstance(life, Collection):
        return _compared(life, masks(stages), samples, seen, genotypes, removed, balance)

    def of_block(block: Group) -> MarkerComparison:
        pools = np.array([masks(tuple(names)) for names in block.stages])
        return _compared(life_of(block), pools, samples, seen, genotypes, removed, balance)

    return over_collection(life, of_block)


def _check(genotypes: Genotypes, removed: bool) -> None:
    if not isinstance(genotypes, Genotypes):
        raise TypeError(
            f"expected jaxne.Genotypes, not {type(genotypes).__name__}: use jaxne.read_genotypes"
        )
    if not isinstance(removed, bool | np.bool_):
        raise ValueError(f"removed must be True or False, not {removed!r}")
    earlier = set()
    for name in filter(None, genotypes.names or ()) if removed else ():
        if name in earlier:
            raise ValueError(
                f"the name {name!r} is repeated at two steps, so sampling cannot have removed it: "
                + hint("drop {removed}, or give each individual its own name")
            )
        earlier.add(name)


def _shared_stages(collection: Collection) -> tuple[str, ...]:
    """One set of samples can be compared only with life histories that all have their stages."""
    first = collection[0].stages
    for group in collection.groups:
        for row, stages in zip(group.rows, group.stages, strict=True):
            if set(stages) != set(first):
                raise ValueError(
                    f"{collection.names[0]!r} and {collection.names[row]!r} have different stages: "
                    + hint("choose the life histories of the sampled population, with {where}")
                )
    return first


def _observed(genotypes: Genotypes, samples: Samples, dtype: Any) -> Observed:
    with jax.core.eval_context():  # the genotypes are counted now, even under `jit`
        seen = jax.device_get(observe(genotypes.alleles, samples, dtype))
    for g, h in np.argwhere(~np.isfinite(seen.divergence)):
        raise ValueError(
            f"the samples {samples.names[g]!r} and {samples.names[h]!r} share no locus that varies "
            "and has two individuals called in each, so they have no divergence"
        )
    return seen


def _compared(
    life: LifeHistory,
    pools: np.ndarray,
    samples: Samples,
    seen: Observed,
    genotypes: Genotypes,
    removed: bool,
    balance: str,
) -> MarkerComparison:
    life = life.replace(breeding=life.breeding or Breeding())
    analysis, dtype, batch = analyze(life, balance), life.survival.dtype, life.batch_shape
    xp, status = on_host(analysis.status)
    others = {
        "usable": (status == Status.OK, 0),
        "pools": (pools.astype(dtype), 2),
        "steps": ((np.array(samples.steps) - samples.steps[0]).astype(np.int32), 1),
        "removed": (np.array(removed), 0),
        "sizes": (np.array(samples.sizes, dtype), 1),
        "observed": (seen.divergence, 2),
        "by_loci": (seen.by_loci, 3),
        "by_individuals": (seen.by_individuals, 3),
    }
    chunk = chunk_rows(max(life.stage_count, len(samples.sizes)) ** 2 * len(samples.sizes))
    level = 1 if is_one_shot() or not batch else 2
    kernel = functools.partial(fit_rows, balance=balance)
    fields = map_life(kernel, life, others, chunk=chunk, level=level)

    _, held = on_host(fields["stage_sizes"])
    status = xp.where((held == 0).any(-1), np.int32(Status.INVALID_INPUT), status)
    shared = {
        "observed": seen.divergence,
        "observed_error": seen.error,
        "observed_log_ratios": seen.log_ratios,
        "heterozygosity": seen.heterozygosity,
        "heterozygotes": seen.heterozygotes,
    }
    return MarkerComparison.made_from(
        life,
        **fields,
        **{name: broadcast(x, (*batch, *x.shape), np) for name, x in shared.items()},
        status=like(analysis.status, status),
        caution_flags=analysis.caution_flags,
        census=analysis.census,
        census_needed=analysis.census_needed,
        samples=samples.names,
        sample_sizes=samples.sizes,
        loci=genotypes.alleles.shape[1],
        sample_notes=samples.notes,
        removed=bool(removed),
        balance=balance,
    )
