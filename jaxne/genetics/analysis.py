"""η, N_e and the genetic structure of life histories, and of metapopulations."""

import dataclasses
import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxne.demography import checks
from jaxne.demography.balance import BALANCES, by_site, site_equilibrium
from jaxne.demography.cautions import Caution, of_adults
from jaxne.demography.collections import (
    Collection,
    CollectionResult,
    one_or_many,
    over_collection,
    per_member,
)
from jaxne.demography.generation_time import time_option
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.metapopulation import (
    Metapopulation,
    first_fault,
    hosted,
    joined,
    joined_names,
    site_faults,
    with_home,
)
from jaxne.demography.result import Batch, BySite, Result, result_class, setting, with_stage_axes
from jaxne.demography.rows import MOST_FUSED, LifeHistories, map_life
from jaxne.demography.stages import stage_index
from jaxne.demography.status import TRANSPOSED_HINT, Status, first_status
from jaxne.genetics.decay import decay, decay_time, large_population
from jaxne.genetics.individuals import long_run as individuals
from jaxne.genetics.individuals.parents import with_reach
from jaxne.genetics.solvers.model import LargePopulation
from jaxne.numerics.arrays import as_real, like, on_host
from jaxne.numerics.batches.chunks import chunk_rows
from jaxne.numerics.batches.cores import side_by_side
from jaxne.numerics.batches.programs import is_one_shot
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Matrix, Number, Vector, given, ratio, total
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.options import check_option

MESH_NOTE = (
    "If the stages are bins of size, fst depends on how many there are: compare it only between "
    "models with the same mesh."
)
#: A growth rate below this does not round to 1.000.
SHRINKING = 0.9995
SHRINKING_NOTE = (
    "At its measured rates, a population is shrinking. Its results hold only if it is kept at its "
    "census. Use a forecast to follow the decline."
)
ADULTS_NOTE = (
    "If the census was of adults alone, give {count:adults}: the whole population is then large "
    "enough to fill a sparse stage."
)
TWO_TIMES_NOTE = (
    "N_e is given by two generation times: the {} time (ne, in files and in Python), and the "
    "interval time, which is the mean age of parents (ne_interval). Quote the second, which is the "
    "one to compare with the thresholds of 50 and 500."
)
PER_ADULT_NOTE = (
    "N_e per adult is close to an upper bound. It assumes a constant size, and Poisson births "
    "unless {sexual_variance} is given. Fluctuations in size and unequal reproductive success "
    "lower it, often severalfold. It is no substitute for the Convention on Biological Diversity's "
    "default N_e/N_c ratio of 0.1."
)
PASSES_ONE_NOTE = (
    "N_e per adult can exceed 1 because seeds and juveniles carry genes too, so that a generation "
    "has more parents than are adult at any one time."
)
_MANY_STAGES = 50
#: A metapopulation of up to this many stages in all is solved in about a second or less.
_BRIEF_STAGES = 100
BySites = Float[Array, "*batch sites"]
WEAK_LINKS_NOTE = (
    "With weak links, the N_e of the whole metapopulation can be large while its sites become "
    "inbred. Read it together with site_fst and each site's gene diversity."
)


@result_class
class Analysis(Result):
    """The result of `analyze`: the long-run loss of gene diversity, N_e and the genetic structure.

    Equation numbers are those of Tsuzuki et al. (2022). `H[i, j]` is the probability that genes
    drawn from stages i and j are not identical by descent, and the whole population's H is its gene
    diversity (expected heterozygosity). Each attribute has the batch shape `(...)` unless another
    is stated. Whatever a row's `status` rules out is NaN, and so is whatever needs a census if
    there is none.

    Like every result, it also has `status`, `cautions`, `model`, `notes()`, and `to_frame()` for a
    pandas table. Printing it explains each status and caution.

    Attributes:
        eta: η, the share of gene diversity that is retained in a step. It is the dominant
            eigenvalue of M (eq. 11).
        loss: 1 - η, computed directly. Use it in place of `1 - eta`, which loses digits.
        ne: the effective size `1 / (2 (1 - η^T))` (eq. 19), where T is `generation_time`.
        ne_interval: the same with T = `interval_time`. This is the N_e to compare with thresholds
            such as 50 and 500, since it equals N for a Wright-Fisher population.
        ne_ratio_limit: the limit of N_e/N as the census grows. It needs no census.
        ne_ratio_limit_interval: the same with T = `interval_time`.
        generation_time: the chosen generation time T, in steps.
        interval_time: the mean time from a parent's birth to its offspring's, in steps.
        sizes: `(..., n)`, the number of individuals in each stage at equilibrium.
        fractions: `(..., n)`, the same as shares of the whole population. They need no census.
        structure: `(..., n, n)`, the eigenvector `H[i, j]`, scaled so that the whole population's H
            (eq. 14) is 1. It is NaN for a stage that no individual reaches.
        stage_excess: `(..., n)`, `diag(structure) - 1`, computed directly.
        fst: the differentiation among stages: `1 - mean(diag(structure))` over those that are
            occupied (eq. 17).
        fis: F_is, which is 1 minus the ratio of the heterozygosity within individuals to the gene
            diversity. It is NaN under the model of genes, which has no individuals.
        nb: the effective number of breeders in one step, `1 / Σ g² (1 + κ) / N`. Here g is a
            stage's share of the gametes, κ their overdispersion and N its size. NaN with no sex.
        adults: the number of individuals in the stages with any fecundity or siring.
        census: the census as given. It is the N of every ratio N_e/N, whichever stages it counts.
        census_needed: the smallest whole census at which no stage is sparse.
        divisor: what the rates were divided by: R0 for the balance "fecundity", and λ for "all".
        looks_transposed: whether survival sums to more than 1 by columns but not by rows.
        balance: the `balance` that was used.
        time: the name of the generation time that was used, or "given" for numbers.

    Examples:
        >>> import jaxne
        >>> result = jaxne.analyze(jaxne.examples.tsuzuki_three_stage())
        >>> print(f"{result.ne_interval:.0f} {result.interval_time:.1f} {result.lost(100):.0%}")
        51 5.8 16%
    """

    eta: Batch
    loss: Batch
    ne: Batch
    ne_interval: Batch
    ne_ratio_limit: Batch
    generation_time: Batch
    interval_time: Batch
    sizes: Float[Array, "*batch n"] = with_stage_axes(1)
    fractions: Float[Array, "*batch n"] = with_stage_axes(1)
    structure: Float[Array, "*batch n n"] = with_stage_axes(2)
    stage_excess: Float[Array, "*batch n"] = with_stage_axes(1)
    fst: Batch
    census: Batch
    census_needed: Batch
    divisor: Batch
    ne_ratio_limit_interval: Batch
    looks_transposed: Bool[Array, "*batch"]
    fis: Batch
    nb: Batch
    adults: Batch
    balance: str = setting()
    time: str = setting()

    COLUMNS = (
        *("eta", "loss", "ne", "ne_interval", "ne_ratio", "ne_ratio_limit"),
        *("ne_ratio_limit_interval", "generation_time", "interval_time", "fst"),
        *("census", "census_needed", "divisor", "fis", "nb", "adults", "ne_per_adult"),
    )

    @property
    def ne_ratio(self) -> Batch:
        """N_e/N at this census, which is `ne / census`."""
        return _quotient(self.ne, self.census)

    @property
    def ne_per_adult(self) -> Batch:
        """`ne_interval / adults`. With Poisson births it is close to an upper bound."""
        return _quotient(self.ne_interval, self.adults)

    def lost(self, steps: Any) -> Batch:
        """The share of gene diversity that is lost over some steps, at the long-run rate.

        Args:
            steps: the number of steps: one number, or an array that broadcasts with the batch.

        Returns:
            `1 - η^steps`, as an array of the broadcast shape.
        """
        xp, loss, steps = on_host(self.loss, as_real(steps, "steps", self.loss.dtype))
        return like(self.loss, -xp.expm1(steps * xp.log1p(-loss)))

    def log_ratio(self, i: int | str, j: int | str) -> Batch:
        """Compare the gene diversities of two stages (eq. 16).

        Args:
            i: a stage's name, or its position from 0.
            j: the stage to compare it with.

        Returns:
            `log(H[i, i] / H[j, j])`, as an array of the batch shape.
        """
        first, second = (stage_index(self.stages, self.stage_count, k) for k in (i, j))
        xp, excess = on_host(self.stage_excess)
        return like(self.loss, xp.log1p(excess[..., first]) - xp.log1p(excess[..., second]))

    def caveats(self) -> list[str]:
        notes = [TRANSPOSED_HINT] if np.asarray(self.looks_transposed).any() else []
        if np.any((np.asarray(self.status) == Status.OK) & np.isnan(self.census)):
            notes.append(
                "With no census, only a large population's N_e/N is given: ne_ratio_limit."
            )
        uncautioned = self._flags() & int(Caution.DECLINING) == 0
        if np.any(uncautioned & (np.asarray(self.divisor) < SHRINKING) & np.isfinite(self.ne)):
            notes.append(SHRINKING_NOTE)
        if self.stage_count >= _MANY_STAGES and np.isfinite(self.fst).any():
            notes.append(MESH_NOTE)
        census, adults, needed = map(np.asarray, (self.census, self.adults, self.census_needed))
        with np.errstate(all="ignore"):
            enough = (adults > 0) & (census * (census / adults) >= needed)
        if np.any((np.asarray(self.status) == Status.SPARSE_STAGE) & enough):
            notes.append(hint(ADULTS_NOTE))
        if self.time != "interval" and np.isfinite(self.ne).any():
            notes.append(TWO_TIMES_NOTE.format(self.time))
        if np.isfinite(per_adult := np.asarray(self.ne_per_adult)).any():
            notes += [hint(PER_ADULT_NOTE), *[PASSES_ONE_NOTE] * bool(np.any(per_adult > 1))]
        return notes


@one_or_many
def analyze(
    life: LifeHistory | Collection | Metapopulation,
    balance: str = "fecundity",
    generation_time: Any = None,
) -> Analysis | CollectionResult:
    """How fast a population of constant size loses gene diversity, and its effective size N_e.

    The rates are first rescaled to a growth rate of 1. Gene diversity (expected heterozygosity)
    then declines in the long run by a factor η in each step, which gives

        N_e = 1 / (2 (1 - η^T))

    for a generation time T (Tsuzuki et al. 2022, eqs. 11 and 19). The model is that paper's, or the
    model of individuals if `life` has a `Breeding`.

    This is the eigenvalue effective size. For the variance effective size, see `variance_ne`. For a
    population that grows, declines or fluctuates, use `forecast`.

    Args:
        life: a `LifeHistory`, which may be a batch, a `Collection` or a `Metapopulation`.
        balance: how the rates are brought to a growth rate of 1. "fecundity" divides fecundity by
            R0, as density-regulated recruitment would. "all" divides survival and fecundity by λ.
            A metapopulation takes only "fecundity", and each of its sites needs a census.
        generation_time: T, which changes N_e but not η. "cohort" is the mean age of reproduction in
            a cohort, and is the default under the model of genes. "truncated" cuts that sum off, as
            the paper's eq. S41 does. "interval" is the mean time from a parent's birth to its
            offspring's, and is the default under the model of individuals. "nestage" is that of
            NeStage 0.8.0, for comparison only. It may also be numbers of steps that broadcast with
            the batch. A metapopulation takes neither "truncated" nor "nestage".

    Returns:
        An `Analysis`. For a collection it is a `CollectionResult` with the same attributes, and for
        a metapopulation a `SiteAnalysis`.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> result = jaxne.analyze(life)
        >>> print(f"{result.eta:.4f} {result.ne:.0f}")
        0.9983 62
        >>> [f"{ne:.0f}" for ne in jaxne.analyze(life.replace(census=[500, 1000])).ne]
        ['306', '611']
    """
    check_option("balance", balance, BALANCES)
    if isinstance(life, Metapopulation):
        return analyze_sites(life, balance, generation_time)
    if isinstance(life, Collection):
        time = per_member(generation_time, "generation_time", life)
        return over_collection(life, lambda block: analyze(block.life, balance, time(block)))
    require_life_history(life)
    name, number = time_option(generation_time, life)
    kernel = functools.partial(analyze_rows, balance=balance, time=name)
    # The model of genes has the shorter program, which can be fused at more stages.
    most_fused = 10 if life.breeding is None else MOST_FUSED
    fields = map_life(kernel, life, {"generation_time": (number, 0)}, most_fused=most_fused)
    return Analysis.made_from(life, **fields, balance=balance, time=name)


def analyze_rows(
    life: LifeHistories, number: Number | None, *, balance: str, time: str, hold_sizes: bool = False
) -> dict[str, Array]:
    """The fields of an `Analysis`, batch-last.

    With `hold_sizes` the rates must be balanced already, and derivatives leave the sizes fixed.
    """
    return fields_of(life, large_population(life, balance), number, time, hold_sizes)


def fields_of(
    life: LifeHistories,
    large: LargePopulation,
    number: Number | None,
    time: str,
    hold_sizes: bool = False,
) -> dict[str, Array]:
    """`analyze_rows` from an equilibrium, which may be that of a metapopulation."""
    state, status, interval = large.state, large.state.status, large.interval
    generation, timed = decay_time(time, number, large, life)
    mixes = status == Status.OK
    per_counted = 0.5 / (large.limit * state.counted)
    needed = large.sparse_below
    fields = {
        "generation_time": given(state.exists & timed, generation),
        "interval_time": given(state.exists, interval),
        "ne_ratio_limit": given(mixes & timed, per_counted / generation),
        "ne_ratio_limit_interval": given(mixes, per_counted / interval),
        "divisor": given(state.exists, state.divisor),
        "fractions": given(state.exists, state.fractions),
        "looks_transposed": checks.looks_transposed(life.survival),
        "caution_flags": state.cautions
        | jnp.where(state.exists, of_adults(state.fecundity, state.fractions), 0),
    }
    nothing = jnp.full_like(life.survival, jnp.nan)
    numbers = ("eta", "loss", "ne", "ne_interval", "fst", "fis", "nb", "adults", "census")
    fields |= dict.fromkeys(numbers, nothing[0, 0])
    fields |= {"sizes": nothing[0], "stage_excess": nothing[0], "structure": nothing}
    if life.census is not None:
        held = _with_sizes_held(large, life.fecundity) if hold_sizes else large
        size = held.state.individuals(life.census)
        long_run = decay(held, size, in_balance=not hold_sizes)
        loss, status = long_run.loss, long_run.status
        _, deviation, individual, sites = long_run.structure()
        found, deviation = status == Status.OK, stored(deviation)
        needed = jnp.where(
            (status == Status.SPARSE_STAGE) & (size >= needed), large.whole_parents, needed
        )
        excess = jnp.where(state.occupied, lanes.diagonal(deviation), 0)
        seen = found & state.occupied
        fields |= {
            "eta": given(found, 1 - loss),
            "loss": given(found, loss),
            "ne": given(found & timed, effective_size(loss, generation)),
            "ne_interval": given(found, effective_size(loss, interval)),
            "fst": given(found, -total(excess) / total(state.occupied.astype(loss.dtype))),
            "fis": fields["fis"] if individual is None else given(found, -individual),
            "nb": given(state.exists, size * large.breeders),
            "adults": given(state.exists, size * large.adults),
            "census": life.census,
            "sizes": given(state.exists, size * state.fractions),
            "stage_excess": given(seen, excess),
            "structure": given(seen[:, None] & seen[None], 1 + deviation),
        }
        if sites is not None:
            fields |= {
                "site_fst": given(found, -total(by_site(long_run.fractions, len(sites)) * sites)),
                "site_diversity": given(found, 1 + sites),
                "site_ancestry": given(found, by_site(large.stationary, len(sites))),
            }
    status = first_status((status != Status.OK, status), (~timed, Status.NO_GENERATION_TIME))
    needed = jnp.ceil(lax.stop_gradient(needed * state.counted))
    return fields | {"status": status, "census_needed": given(state.exists, needed)}


def effective_size(loss: Number, time: Number) -> Number:
    """Eq. 19, in a form that keeps its digits when the loss is tiny."""
    return -0.5 / jnp.expm1(time * jnp.log1p(-loss))


def _quotient(top: Any, bottom: Any) -> Batch:
    """`top / bottom`, with no NaN in a derivative from the rows in which it is unknown."""
    xp, a, b = on_host(top, bottom)
    known = ~xp.isnan(a)
    return like(top, xp.where(known, xp.where(known, a, 1) / xp.where(known, b, 1), np.nan))


def _with_sizes_held(large: LargePopulation, f: Matrix) -> LargePopulation:
    """A copy in which a change of the rates is not rebalanced, and moves no stage size."""
    state = large.state
    fecundity = lanes.gate(state.occupied[:, None] & state.occupied[None], f)
    fractions, counted = lax.stop_gradient((state.fractions, state.counted))
    held = state._replace(fecundity=fecundity, fractions=fractions, counted=counted)
    return large._replace(state=held)


@result_class
class SiteAnalysis(BySite, Analysis):
    """The result of `analyze` for a `Metapopulation`: an `Analysis` of the whole, and of each site.

    The stages of the whole are those of each site in turn, named SITE:STAGE. Each site is held at
    its own census by scaling its recruitment, so there is no one `divisor`, and that is NaN for two
    sites or more. `site_frame()` gives a pandas table with a row for each site.

    With weak links, the N_e of the whole can be large while the sites become inbred. So read it
    together with `site_fst` and `site_ne_alone`.

    Attributes:
        site_fst: `(...)`, F_st among the sites. It is 1 minus the mean of `site_diversity`,
            weighted by the sites' numbers of individuals.
        site_diversity: `(..., sites)`, each site's gene diversity in the long run, as a share of
            that of the whole.
        site_ancestry: `(..., sites)`, the share of the genes of the distant future that descend
            from each site.
        site_ne_alone: `(..., sites)`, the `ne` that each site would have with no links.
        site_census: `(..., sites)`, each site's census, as given.
        site_status: `(..., sites)`, the `Status` of each site, which shows any that is at fault.
        sites: the names of the sites.

    Examples:
        >>> import jaxne
        >>> lives = jaxne.examples.tsuzuki_three_stage().replace(census=[300, 100])
        >>> result = jaxne.analyze(jaxne.Metapopulation(lives, dispersal=0.01))
        >>> print(f"{result.ne:.0f} {result.site_fst:.2f}")
        182 0.04
    """

    site_fst: Batch
    site_diversity: BySites
    site_ancestry: BySites
    site_ne_alone: BySites
    site_census: BySites
    site_status: Int[Array, "*batch sites"]
    sites: tuple[str, ...] = setting(shown=False)

    COLUMNS = (*Analysis.COLUMNS, "site_fst")  # type: ignore[assignment]
    SITE_COLUMNS = {x: f"site_{x}" for x in ("census", "ne_alone", "diversity", "ancestry")}

    def caveats(self) -> list[str]:
        weak = bool(np.any(np.asarray(self.site_fst) > 0.05))
        return self.site_notes() + Analysis.caveats(self) + [WEAK_LINKS_NOTE] * weak


def analyze_sites(sites: Metapopulation, balance: str, generation_time: Any) -> SiteAnalysis:
    """See `analyze`."""
    time, number = check_sites(sites, balance, generation_time)
    fields = site_fields(sites, time, number, each_alone=True)
    result = SiteAnalysis.made_from(
        sites.lives, **fields, sites=sites.sites, balance=balance, time=time
    )
    return dataclasses.replace(result, stages=joined_names(sites))


def check_sites(sites: Metapopulation, balance: str, generation_time: Any) -> tuple[str, Any]:
    """Raise an error for options that have no meaning for sites, and return the `time_option`."""
    time, number = time_option(generation_time, sites.lives)
    if sites.lives.census is None:
        raise ValueError(hint("sites need a census each: give {census}"))
    if balance != "fecundity" or time in ("truncated", "nestage"):
        raise ValueError(
            "each site is held at its census by scaling its recruitment, so for sites the balance "
            "must be 'fecundity', and the generation time 'interval', 'cohort' or a number"
        )
    return time, number


def site_fields(
    sites: Metapopulation, time: str, number: Any, each_alone: bool = False
) -> dict[str, Any]:
    """The fields of a `SiteAnalysis`. `site_ne_alone` may be left out, unless `each_alone`."""
    alone = functools.partial(
        analyze, sites.lives, generation_time=time if number is None else number[..., None]
    )
    if len(sites.sites) == 1:
        return _of_one_site(alone())
    if each_alone:
        whole = functools.partial(site_fields, sites, time, number)
        fields, apart = side_by_side(whole, alone, of=(sites, number))
        return fields | {"site_ne_alone": apart.ne}
    life, (_, sites) = joined(sites), hosted(sites)
    others = {
        "census": (sites.lives.census, 1),
        "pollen": (with_home(sites.pollen), 2),
        "sites": (site_faults(sites), 1),
        "generation_time": (number, 0),
    }
    kernel, chunk = functools.partial(_site_rows, time=time), chunk_rows(4 * life.stage_count**2)
    return map_life(kernel, life, others, chunk=chunk, level=site_level(sites, number))


def site_level(sites: Metapopulation, number: Any) -> int:
    """The optimisation level for a program of sites, which has a thousand loops to compile.

    With too few rows to fill a vector instruction, level 1 runs as fast as level 2. Level 0
    compiles in a third of the time, and is for a call that is brief and is not repeated.
    """
    if math.prod(sites.batch_shape) * np.size(number) >= 8:
        return 2
    return 0 if is_one_shot() and sites.stage_count <= _BRIEF_STAGES else 1


def _site_rows(
    life: LifeHistories,
    census: Vector,
    pollen: Matrix,
    faults: Array,
    number: Number | None,
    *,
    time: str,
) -> dict[str, Array]:
    k, breeding = len(census), life.breeding
    assert breeding is not None
    state, site_status = site_equilibrium(life, census, ~faults.any(0))
    reach = ratio(lanes.transpose(pollen), by_site(breeding.siring * state.fractions, k))
    large = individuals.large_population(state, with_reach(breeding, reach), life.census)
    fields = fields_of(life, large, number, time)
    site_status = jnp.where(faults > 0, faults, site_status)
    status = first_fault(site_status.T, fields["status"])
    return fields | {"status": status, "site_status": site_status, "site_census": census}


def _of_one_site(alone: Analysis) -> dict[str, Any]:
    """The fields for a single site, which are those of its analysis as one population."""
    axis = alone.status.ndim - 1
    arrays = {name: x for name, x in vars(alone).items() if hasattr(x, "shape")}
    one = like(alone.loss, 1 + 0 * on_host(alone.loss)[1])
    fields = {name: like(x, on_host(x)[1].squeeze(axis)) for name, x in arrays.items()}
    fields |= {"site_fst": like(one, 0 * on_host(fields["loss"])[1]), "site_status": alone.status}
    fields |= {"site_ne_alone": alone.ne}
    return fields | {"site_diversity": one, "site_ancestry": one, "site_census": alone.census}
