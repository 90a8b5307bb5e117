"""What a forecast starts from, what it follows, and the rates in force in a step.

Arrays are batch-last: the last axis is over the runs that are worked on together. One population is
one site, and the stages are those of each site in turn.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxne.demography.balance import by_site
from jaxne.demography.breeding import Breeding
from jaxne.demography.rows import LifeHistories
from jaxne.forecasts.paths import LifeCycle
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Matrix, Number, Vector, matmul, pick, ratio, total
from jaxne.numerics.linalg.primitives import product, stored
from jaxne.numerics.samplers.threefry import Stream


class Year(NamedTuple):
    """The rates of one step, or with a first axis more, of every year."""

    survival: Matrix
    fecundity: Matrix
    breeding: Breeding

    def parents(self) -> Bool[Array, "2 n rows"]:
        """Whether each stage has mothers, and whether it has fathers."""
        mothers, siring = total(self.fecundity, 0) > 0, self.breeding.siring
        return jnp.stack([mothers, mothers if siring is None else siring > 0])


class Years(NamedTuple):
    """The yearly rates, of which each step takes one."""

    rates: Year
    known: Int[Array, " rows"]  # how many there are. Any later ones are padding
    weights: Array | None = None  # if they are drawn, and not equally often: running sums
    differ_among_runs: bool | None = None  # True once each run has drawn its own


class Extinction(NamedTuple):
    """When a population or a site counts as extinct, besides when no one is left."""

    least_census: Number  # below this
    least_of_a_sex: Number  # below this many of either sex: 1, or 0 if that is no cause
    sexes: Array | None = None  # (2, n, rows): 1 for the stages that hold females, and males


class Start(NamedTuple):
    """A forecast before its first step."""

    sizes: Vector
    survival: Array  # (years, n, rows): each stage's total, as measured
    mean: Year  # over the years
    stable: Vector  # the stable stage distribution; for several sites, the shares at the start
    own_stable: Vector  # each site's own stable stage distribution, which sums to 1 there
    counted: Vector | None  # 1 for a stage that the census counts, and 0 for the rest
    #: `[a, b]` is the weight that a father at site b has with a mother at a. None for one site.
    reach: Matrix | None
    kinship: Number  # that of the founders, and their inbreeding
    extinction: Extinction | None
    status: Int[Array, " rows"]
    cautions: Int[Array, " rows"]

    @property
    def sites(self) -> int:
        return 1 if self.reach is None else len(self.reach)


class State(NamedTuple):
    """The population between two steps. The letters are those of docs/breeding.md."""

    time: Int[Array, ""]  # the steps taken so far
    sizes: Vector  # N, the individuals in each stage
    census: Vector  # those that are counted at each site
    kinship: Matrix  # D, that of two different individuals, by their stages
    inbreeding: Vector  # W, the kinship of the two genes of one individual
    purged: Vector | None  # with inbreeding depression, the share of the lethals that is gone
    depth: Vector  # how many more generations of ancestors each stage has than the mean
    generations: Number  # that mean

    def is_extant(self, extinction: Extinction | None, sites: int = 1) -> Array:
        """`(sites, runs)`: whether the whole, or each site, is not extinct now."""
        extant = by_site(self.sizes, sites) > 0
        if extinction is None or extinction.sexes is None:
            return extant
        for sex in extinction.sexes:
            extant &= by_site(self.sizes * sex, sites) >= extinction.least_of_a_sex
        return extant & (by_site(self.census, sites) >= extinction.least_census)

    def gene_diversity_lost(self, sites: int = 1) -> tuple[Vector, Vector]:
        """For the whole or each site: 1 less the gene diversity, and the mean inbreeding."""
        each = stored(ratio(1, by_site(self.sizes, sites)))
        shares = stored(self.sizes * by_stage(each, len(self.sizes)))
        one_individual = (1 + self.inbreeding) / 2 - lanes.diagonal(self.kinship)
        pairs = _within_sites(shares, self.kinship, sites)
        kinship = one_individual * by_stage(each, len(shares)) + pairs
        return by_site(shares * kinship, sites), by_site(shares * self.inbreeding, sites)


class Removal(NamedTuple):
    """A harvest that follows a step."""

    group: Vector  # 1 for the stages that it is taken from
    number: Vector  # at each site
    stream: Stream | None  # its random numbers


class Rates(NamedTuple):
    """What is in force in one step. Each process may change it."""

    step: Int[Array, ""]  # counted from 1
    year: Int[Array, " rows"] | None  # which of several the step has
    survival: Array  # packed: (paths out of a stage, stages, runs)
    fecundity: Array  # likewise
    breeding: Breeding
    capacity: Vector  # the carrying capacity of each site
    crowding: Any  # what density dependence has multiplied each site's fecundity by
    released: Vector  # the unrelated individuals that arrive in each stage
    harvests: tuple[Removal, ...]
    #: From the mean kinship of each stage with its mates, the `State.purged` of its offspring.
    purged: Callable[[Vector], Vector] | None
    cycle: LifeCycle
    reach: Matrix | None  # as in `Start`

    def scaled(self, survival: Any = 1, fecundity: Any = 1) -> Self:
        """These rates times factors: each a number, or by site, or by the stage that is left."""
        n = self.survival.shape[1]
        return self._replace(
            survival=self.survival * by_stage(survival, n),
            fecundity=self.fecundity * by_stage(fecundity, n),
        )

    def with_sexual_births(self, factor: Vector) -> Self:
        """These rates with the sexual offspring of each stage times `factor`. Clones stay."""
        clonal = self.breeding.clonal_fraction
        left = stored(clonal + (1 - clonal) * factor)
        breeding = self.breeding.replace(clonal_fraction=ratio(clonal, left))
        return self._replace(fecundity=self.fecundity * left, breeding=breeding)

    def with_fixed_siring(self) -> Self:
        """These rates with the fathers' success as it is now, whatever becomes of fecundity."""
        if self.breeding.siring is not None:
            return self
        mothered = total(self.fecundity, 0) * (1 - self.breeding.clonal_fraction)
        return self._replace(breeding=self.breeding.replace(siring=stored(mothered)))

    def mating(self, sizes: Vector) -> "Mating":
        """Who has this step's offspring."""
        births, breeding, sites = total(self.fecundity, 0), self.breeding, len(self.capacity)
        mothered = stored(births * (1 - breeding.clonal_fraction))
        weight = self.with_fixed_siring().breeding.siring[None]
        if self.reach is not None:
            weight = weight * jnp.repeat(self.reach, len(sizes) // sites, 1)
        sires = lanes.matvec(weight, sizes)
        success = stored(ratio(weight, sires[:, None]))
        sired = lanes.vecmat(by_site(mothered * (1 - breeding.selfing) * sizes, sites), success)
        as_mother = mothered * (1 + breeding.selfing)
        return Mating(stored(success * sizes), breeding.selfing, as_mother, sired, sires == 0)


class Mating(NamedTuple):
    """The parents of one step's sexual offspring."""

    #: P. An outcrossed offspring at site a has its father in stage m with probability `[a, m]`.
    fathers: Float[Array, "sites n rows"]
    selfing: Vector  # s
    as_mother: Vector  # an individual's mean gametes in its own offspring; a selfed one has two
    as_father: Vector  # and those in the offspring of others
    fatherless: Bool[Array, "sites rows"]

    @property
    def own_stage(self) -> Vector:
        """`P[j, j]`: the probability that a mother's mate is of her own stage."""
        return at_own_site(self.fathers)

    def of_fathers(self, x: Vector) -> Vector:
        """`P x`: the mean of x over each mother's mates."""
        return by_stage(lanes.matvec(self.fathers, x), len(x))

    def of_genes(self, x: Vector) -> Vector:
        """The mean of x over the parents that the genes of each mother's offspring come from."""
        return (1 + self.selfing) / 2 * x + (1 - self.selfing) / 2 * self.of_fathers(x)

    def with_fathers(self, pairs: Matrix) -> Array:
        """`P pairs`: the mean for the fathers of each site's offspring, with each stage."""
        return matmul(self.fathers, pairs)


def share_of_source_lost(at_start: Any, at_end: Any, kinship: Any) -> Any:
    """Of the gene diversity that the founders would have if they were unrelated."""
    return (at_end - at_start + kinship * (1 - at_end)) / (1 - at_start)


def by_stage(x: Any, stages: int) -> Any:
    """Each stage's value, from that of its site. Other values stay as they are."""
    if jnp.ndim(x) < 2 or len(x) in (1, stages):
        return x
    return jnp.repeat(x, stages // len(x), 0)


def _within_sites(shares: Vector, pairs: Matrix, sites: int) -> Vector:
    """`Σₘ shares[m] pairs[m, j]`, over the stages m of j's own site."""
    if sites == 1:
        return lanes.vecmat(shares, pairs)
    n, m = len(shares), len(shares) // sites
    local = pick(
        pairs.reshape(n * n, -1), (np.arange(n) // m * m + np.arange(m)[:, None]) * n + np.arange(n)
    )
    by_site_and_stage = shares.reshape(sites, m, -1), local.reshape(m, sites, m, -1)
    return stored(product("amr,majr->ajr", *by_site_and_stage)).reshape(n, -1)


def at_own_site(x: Array) -> Vector:
    """From `(sites, n, runs)`, each stage's value at its own site."""
    sites, n, runs = x.shape
    return lax.slice_in_dim(x.reshape(sites**2, -1, runs), 0, None, sites + 1).reshape(n, runs)


def each_site(year: Year, sites: int) -> LifeHistories:
    """Each site's own rates, wherever they lead. The last axis holds each site's rows in turn."""

    def own(rates: Matrix) -> Matrix:
        m = len(rates) // sites
        leaving = total(rates.reshape(sites, m, sites, m, -1), 0)
        return leaving.swapaxes(1, 2).reshape(m, m, -1)

    return LifeHistories(own(year.survival), own(year.fecundity), None)


def sites_in_turn(x: Vector, sites: int) -> Vector:
    """Values by stage for the rows of `each_site`, as values for the stages of all the sites."""
    return x.reshape(len(x), sites, -1).swapaxes(0, 1).reshape(sites * len(x), -1)


def widened(x: Array, runs: int) -> Array:
    """Each row's value for each of its replicates, so that the last axis is over `runs`."""
    width = runs // x.shape[-1]
    return jnp.broadcast_to(x[..., None], (*x.shape, width)).reshape(*x.shape[:-1], runs)


def in_year(table: Array, year: Array | None, runs: int) -> Array:
    """Each run's value, from a table whose first axis is over the years."""
    if year is None:
        return widened(table[0], runs)
    own = jnp.arange(runs) // (runs // table.shape[-1])
    return stored(jnp.moveaxis(table[year, ..., own], 0, -1))
