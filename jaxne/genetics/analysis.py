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
from jaxne.demography.rows import LifeHistories, map_life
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
    "As measured, a population is shrinking. Its results hold only if it is kept at its census: a "
    "forecast follows the decline."
)
ADULTS_NOTE = (
    "If the census was of adults alone, give {count:adults}: the whole population is then large "
    "enough to fill a sparse stage."
)
TWO_TIMES_NOTE = (
    "The column ne is by the {} generation time, and ne_interval by the interval one. Quote "
    "ne_interval, which is the one to hold against 50 and 500."
)
PER_ADULT_NOTE = (
    "N_e per adult is close to an upper bound. It assumes a constant size, and Poisson births "
    "unless {sexual_variance} is given; fluctuations and unequal success lower it, often "
    "severalfold. It is no substitute for the Convention on Biological Diversity's default of 0.1."
)
PASSES_ONE_NOTE = (
    "N_e per adult can pass 1 because seeds and juveniles carry genes too, so that a generation "
    "has more parents than are adult at any one time."
)
_MANY_STAGES = 50
#: A metapopulation of up to this many stages in all is solved in about a second or less.
_BRIEF_STAGES = 100
BySites = Float[Array, "*batch sites"]
WEAK_LINKS_NOTE = (
    "The N_e is that of the whole. With weak links it is large while the sites become inbred, so "
    "read it with site_fst and each site's gene diversity."
)


@result_class
class Analysis(Result):
    """The result of `analyze`. Equation numbers are those of Tsuzuki et al. (2022).

    What a row's status rules out is NaN, and so is all that needs a census if there is none.

    Attributes:
        eta: η, the share of gene diversity retained a step: the dominant eigenvalue of M (eq. 11).
        loss: 1 - η, computed directly. Use it, not `1 - eta`, which loses digits.
        ne: `1 / (2 (1 - η^T))` (eq. 19), T being `generation_time`.
        ne_interval: the same with T = `interval_time`.
        ne_ratio_limit: the limit of N_e/N as the census grows. It needs no census.
        ne_ratio_limit_interval: the same with T = `interval_time`.
        generation_time: the chosen T, in steps.
        interval_time: the mean time from a parent's birth to its offspring's.
        sizes: `(..., n)`, the individuals in each stage at equilibrium.
        fractions: `(..., n)`, the same as shares of the census. They need no census.
        structure: `(..., n, n)`, the eigenvector `H[i, j]`, scaled so that the whole
            population's H (eq. 14) is 1. NaN for a stage that nothing reaches.
        stage_excess: `(..., n)`, `diag(structure) - 1`, computed directly.
        fst: `1 - mean(diag(structure))` over the occupied stages (eq. 17).
        fis: 1 less the heterozygosity within individuals, over the whole population's. NaN under
            the model of genes, which has no individuals.
        nb: the effective number of breeders in one step: `1 / Σ g² (1 + κ) / N`, g being each
            stage's share of the gametes and κ its overdispersion. NaN with no sex.
        adults: the individuals in stages with any fecundity or siring.
        census: as given. It is the N of every ratio N_e/N, whichever stages it counts.
        census_needed: the smallest whole census at which no stage is sparse.
        divisor: what the balance divided by: R0 for "fecundity", λ for "all".
        looks_transposed: whether survival sums past 1 by columns but not by rows.
        model: "genes" for the paper's, or "individuals" for a life history with a `Breeding`.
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
        """N_e/N at this census."""
        return _quotient(self.ne, self.census)

    @property
    def ne_per_adult(self) -> Batch:
        """`ne_interval` over `adults`. With Poisson births it is close to an upper bound."""
        return _quotient(self.ne_interval, self.adults)

    def lost(self, steps: Any) -> Batch:
        """The share of diversity lost in `steps` steps at the long-run rate: `1 - η^steps`."""
        xp, loss, steps = on_host(self.loss, as_real(steps, "steps", self.loss.dtype))
        return like(self.loss, -xp.expm1(steps * xp.log1p(-loss)))

    def log_ratio(self, i: int | str, j: int | str) -> Batch:
        """`log(H[i, i] / H[j, j])` (eq. 16), for stages given by name or counted from 0."""
        first, second = (stage_index(self.stages, self.stage_count, k) for k in (i, j))
        xp, excess = on_host(self.stage_excess)
        return like(self.loss, xp.log1p(excess[..., first]) - xp.log1p(excess[..., second]))

    def caveats(self) -> list[str]:
        notes = [TRANSPOSED_HINT] if np.asarray(self.looks_transposed).any() else []
        if np.any((np.asarray(self.status) == Status.OK) & np.isnan(self.census)):
            notes.append("With no census, N_e/N is that of a large population: ne_ratio_limit.")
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
    """How fast each population loses genetic diversity.

    The model is that of Tsuzuki et al. (2022), or of individuals if `life` has a `Breeding`.

    Args:
        life: a life history, a batch of them, or a collection; or a `Metapopulation`, which gives
            a `SiteAnalysis`.
        balance: how the rates are brought to a growth rate of 1. "fecundity" divides f by R0,
            as density-regulated recruitment would; "all" divides t and f by λ.
        generation_time: "cohort", "truncated", "interval", "nestage", or numbers that broadcast
            with the batch. It changes N_e, and not η. The default is "cohort", or "interval"
            under the model of individuals.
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
    fields = map_life(kernel, life, {"generation_time": (number, 0)})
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
    """The same, in which a change of the rates is neither rebalanced nor moves a size."""
    state = large.state
    fecundity = lanes.gate(state.occupied[:, None] & state.occupied[None], f)
    fractions, counted = lax.stop_gradient((state.fractions, state.counted))
    held = state._replace(fecundity=fecundity, fractions=fractions, counted=counted)
    return large._replace(state=held)


@result_class
class SiteAnalysis(BySite, Analysis):
    """The `Analysis` of the whole, whose stages are each site's in turn, and that of its sites.

    `site_frame()` gives a row for each site. `divisor` is NaN, since each site has its own.

    Attributes:
        site_diversity: `(..., sites)`, a site's expected heterozygosity over the whole's, in the
            long run.
        site_fst: 1 less the mean of that, weighted by the sites' individuals.
        site_ancestry: the share of the distant future's genes that descend from each site.
        site_ne_alone: the `ne` that each would have with no links.
        site_census, site_status: as given; and the status of any site that is at fault.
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
    """Raise at what has no meaning for sites. Gives the `time_option`."""
    time, number = time_option(generation_time, sites.lives)
    if sites.lives.census is None:
        raise ValueError(hint("sites need a census each: give {census}"))
    if balance != "fecundity" or time in ("truncated", "nestage"):
        raise ValueError(
            "each site is held at its census by its recruits, so the balance of sites is "
            "'fecundity', and their generation time 'interval', 'cohort' or a number"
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
    """One site is one population."""
    axis = alone.status.ndim - 1
    arrays = {name: x for name, x in vars(alone).items() if hasattr(x, "shape")}
    one = like(alone.loss, 1 + 0 * on_host(alone.loss)[1])
    fields = {name: like(x, on_host(x)[1].squeeze(axis)) for name, x in arrays.items()}
    fields |= {"site_fst": like(one, 0 * on_host(fields["loss"])[1]), "site_status": alone.status}
    fields |= {"site_ne_alone": alone.ne}
    return fields | {"site_diversity": one, "site_ancestry": one, "site_census": alone.census}
