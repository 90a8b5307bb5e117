"""One step of the model of individuals. docs/breeding.md derives it, in the same letters, and
`step` in tests/individuals.py is the same in plain NumPy.

`D[i, j]` is the kinship of two different individuals in stages i and j, and `W[i]` that of the two
genes of one. S, K and R are the shares of a stage that survived, were cloned, or were born to a
mother in each other stage. With selfing s and fathers p, a newborn's gene comes from each stage
with probability G, and any gene with probability B:

    G = R (diag((1 + s)/2) + ((1 - s)/2) pᵀ)          B = S + K + G

Two genes from one parent have the kinship (1 + W)/2, and not D, so `e = ((1 + W)/2 - diag D) / N`
is what sharing a parent adds, times its probability. With overdispersions κ and κᶜ of parents:

    D' = B D Bᵀ + B diag(e) Bᵀ - S diag(e) Sᵀ + G diag(κ e) Gᵀ + K diag(κᶜ e) Kᵀ
    W' = (S + K) W + R (s (1 + W)/2 + (1 - s) (D p + p (1 + κ) e))

`next_kinships` is those two lines. The solvers work on the probabilities that genes differ,
`H = 1 - D` and `U = 1 - W`, which shrink by η each step. They hold H and U as a common `level` plus
a small `deviation`, so that no digit is lost: D and W are minus the deviation, with `level` in
place of 1.

`stored(x)` is just x, with a hint to the compiler. Read past it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.demography.balance import by_site
from jaxne.demography.breeding import Breeding
from jaxne.genetics.individuals.parents import (
    SiteBreeding,
    by_father,
    own_stage,
    parents,
    with_mates,
)
from jaxne.genetics.solvers.model import Observed, Packed, State, pair_rows
from jaxne.numerics.linalg import lanes, pairs
from jaxne.numerics.linalg.lanes import (
    Matrix,
    Number,
    Vector,
    by_column,
    matmul,
    matvec,
    pick,
    ratio,
    total,
    transpose,
)
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.linalg.resolvent import implicit_inverse, invert


class Recurrence(NamedTuple):
    """The coefficients of the recurrence, batch-last. See `solvers.model.Recurrence`."""

    survived: Matrix  # S
    cloned: Matrix  # K
    gamete: Matrix  # G
    selfed: Matrix  # R s
    outcrossed: Matrix  # R (1 - s)
    clumped: Matrix  # K κᶜ
    fathers: Array  # p, or with sites P: see `parents.py`
    overdispersion: Vector  # κ
    each: Vector  # 1 / N
    sites: Matrix | None = None  # at a metapopulation's equilibrium, its `site_weights`

    @property
    def ancestry(self) -> Matrix:
        return stored(self.survived + self.cloned + self.gamete)

    @property
    def together(self) -> Matrix:
        """The probability that an individual's two genes were in one individual of each stage."""
        return self.survived + self.cloned + self.selfed / 2

    def next_kinships(
        self, kinship: Matrix, inbreeding: Vector, one: Number | float = 1
    ) -> tuple[Matrix, Vector]:
        """D' and W', from D and W."""
        siblings, inbred = self._from_one_parent(kinship, inbreeding, one)
        inherited = matmul(matmul(self.ancestry, kinship), transpose(self.ancestry), keep=False)
        carried = matvec(self.together, inbreeding) + self._from_mates(kinship)
        return stored(inherited + siblings), stored(carried + inbred)

    def _from_one_parent(
        self, kinship: Matrix, inbreeding: Vector, one: Number | float
    ) -> tuple[Matrix, Vector]:
        """What D' and W' gain from genes that were in one individual: the terms in e, and R s/2."""
        e = stored(self.gain(kinship, inbreeding, one))
        # The symmetric part of (B - S) e (B + S)ᵀ is B e Bᵀ - S e Sᵀ, with nothing to cancel.
        both = self.ancestry + self.survived
        of_newborns = stored(by_column(both + by_column(self.gamete, self.overdispersion), e))
        of_clones = stored(by_column(both + self.clumped, e))
        siblings = matmul(self.gamete, transpose(of_newborns), keep=False)
        siblings = stored(siblings + matmul(self.cloned, transpose(of_clones), keep=False))
        own_mate = matvec(
            self.outcrossed, stored(own_stage(self.fathers) * (1 + self.overdispersion) * e)
        )
        return (siblings + transpose(siblings)) / 2, own_mate + one * total(self.selfed, 1) / 2

    def gain(self, kinship: Matrix, inbreeding: Vector, one: Number | float = 1) -> Vector:
        """e: what sharing a parent adds to a kinship, times its probability."""
        return (one / 2 + (inbreeding / 2 - lanes.diagonal(kinship))) * self.each

    def _from_mates(self, kinship: Matrix) -> Vector:
        """`R (1 - s) D p`: the inbreeding of newborns whose parents are kin."""
        return matvec(self.outcrossed, stored(with_mates(self.fathers, kinship)))

    # The rest is what the solvers ask of a model. The step is linear, so to turn the sign of the
    # state and of the result is to turn that of the level.

    @property
    def slow_to_mix(self) -> bool:
        return self.fathers.ndim == 3

    def founders(self, h: Matrix, fractions: Vector) -> State:
        """Individuals that are unrelated, and in Hardy-Weinberg proportions."""
        state = _state(h, lanes.diagonal(h))
        return state * ratio(lanes.quadratic(fractions, h), self.observe(fractions, 0, state).whole)

    def blank(self) -> State:
        return jnp.zeros_like(_state(self.survived, self.each))

    def drift(self, level: Number | float, deviation: State) -> State:
        return _state(*self._from_one_parent(pair_rows(deviation), deviation[-1], -level))

    def step(self, level: Number | float, deviation: State) -> State:
        return _state(*self.next_kinships(pair_rows(deviation), deviation[-1], -level))

    def change(self, level: Number | float, deviation: State) -> State:
        if self.sites is None:
            return self.step(level, deviation) - deviation
        h, u = pair_rows(deviation), deviation[-1]
        siblings, inbred = self._from_one_parent(h, u, -level)
        carried = matvec(self.together, u) + self._from_mates(h) - u
        return _state(change_by_mixing(self.ancestry, self.sites, h) + siblings, carried + inbred)

    def settler(self) -> Callable[[State], State]:
        staying = self.staying()
        return lambda x: _state(
            pair_rows(x), matvec(staying, x[-1] + self._from_mates(pair_rows(x)))
        )

    def staying(self) -> Matrix:
        """The steps that two genes have spent within one individual of each stage."""
        leak = total(self.outcrossed + self.selfed / 2, 1)
        inverse, _ = invert(*lax.stop_gradient((self.together, leak)))
        return implicit_inverse(inverse, self.together)

    def packed(self) -> Packed:
        n = len(self.each)
        i, j = pairs.pair_indices(n)
        s, k, g = self.survived, self.cloned, self.gamete
        first, second = (stored(pick(self.ancestry, x)) for x in (i, j))
        # The probability of one shared parent in each stage, for a pair and for an individual.
        siblings = pick(k + g, i) * second + pick(s, i) * pick(k + g, j)
        siblings += pick(g, i) * pick(g * self.overdispersion, j)
        siblings += pick(k, i) * pick(self.clumped, j)
        by_chance = self.outcrossed * (self.fathers * (1 + self.overdispersion))
        one_parent = stored(lanes.joined(siblings, by_chance, 0) * self.each)
        # An individual's genes come from its mother and father, as a pair's do from two parents.
        first = stored(lanes.joined(first, self.outcrossed, 0))
        second = stored(lanes.joined(second, jnp.broadcast_to(self.fathers, s.shape), 0))
        together, selfed = (
            lanes.joined(jnp.zeros_like(siblings), x, 0) for x in (self.together, self.selfed)
        )
        from_pairs = pairs.crossed(first, second, same=first * second - one_parent)
        matrix = lanes.joined(from_pairs, together + one_parent / 2, 1)
        return Packed(matrix, stored(total(one_parent + selfed, 1) / 2), 0)

    def observe(self, fractions: Vector, level: Number | float, deviation: State) -> Observed:
        deviation = stored(deviation)
        h = pair_rows(deviation)
        shared = stored(-self.gain(h, deviation[-1], -level))
        whole = stored(lanes.quadratic(fractions, h) - lanes.dot(fractions**2, shared))
        # When a stage of under one individual is there at all, it holds one.
        twice = lanes.diagonal_matrix(stored(shared / jnp.maximum(self.each, 1)))
        individual, sites = lanes.dot(fractions, deviation[-1]), None
        if self.sites is not None:
            k = len(self.sites)
            weighted = lanes.outer(fractions, fractions) * (h - lanes.diagonal_matrix(shared))
            by_sites = by_site(transpose(by_site(weighted, k)), k)
            sites = lanes.diagonal(by_sites) / by_site(fractions, k) ** 2
        return Observed(whole, stored(h - twice), individual, sites)


def recurrence(
    t: Matrix, f: Matrix, fractions: Vector, individuals: Number | float, breeding: Breeding
) -> Recurrence:
    """The coefficients for balanced rates.

    An empty stage is filled with survivors drawn from the whole population. That keeps B
    stochastic, and changes nothing else, since no gene descends from that stage.
    """
    found, d = parents(f, fractions, breeding), breeding.clonal_fraction
    scale = lanes.outer(ratio(1, fractions), fractions)
    new = f * scale
    survived = stored(jnp.where((fractions == 0)[:, None], fractions[None], t * scale))
    cloned, born = stored(by_column(new, d)), stored(by_column(new, 1 - d))
    selfed, outcrossed = by_column(born, breeding.selfing), by_column(born, 1 - breeding.selfing)
    gamete = stored(selfed + (outcrossed + by_father(outcrossed, found.fathers)) / 2)
    # K κᶜ does not vanish with the clones, and so its factor d is cancelled by hand.
    clumped = by_column(new, ratio(breeding.clonal_variance - 1, total(f, 0)))
    fathers, overdispersion, each = map(
        stored, (found.fathers, found.overdispersion, ratio(1, fractions))
    )
    shares = survived, cloned, gamete, selfed, outcrossed, clumped
    model = Recurrence(*shares, fathers, overdispersion, each / individuals)
    if isinstance(breeding, SiteBreeding):
        model = model._replace(sites=site_weights(total(gamete + cloned, 0), len(breeding.reach)))
    return model


def _state(h: Matrix, u: Vector) -> State:
    return jnp.concatenate([h, u[None]])


def site_weights(parents: Vector, sites: int) -> Matrix:
    """`(sites, stages of a site, rows)`: the weights of each site's mean."""
    weights = lax.stop_gradient(parents).reshape(sites, -1, parents.shape[-1])
    return ratio(weights, total(weights, 1)[:, None])


def change_by_mixing(ancestry: Matrix, weights: Matrix, h: Matrix) -> Matrix:
    """`B H Bᵀ - H`, for a symmetric H and a B whose rows sum to 1, with no digit lost.

    Weakly linked sites differ widely, and a step changes them little, so the plain difference would
    be mostly rounding. Each row of H is split into its site's mean, which only the weak links
    change, and a small rest.
    """
    (sites, stages, rows), n = weights.shape, len(h)
    means = (weights[:, :, None] * h.reshape(sites, stages, n, rows)).sum(1)
    rest = h - jnp.repeat(means, stages, 0)
    home = (jnp.arange(n)[:, None] // stages == jnp.arange(sites))[..., None]
    abroad = jnp.where(home, 0, ancestry.reshape(n, sites, stages, rows).sum(2))
    exchange = abroad - home * abroad.sum(1, keepdims=True)
    one_gene = matmul(exchange, means) + (matmul(ancestry, rest) - rest)  # B H - H
    return transpose(one_gene) + matmul(one_gene, transpose(ancestry))
