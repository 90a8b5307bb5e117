"""The model of genes (Tsuzuki et al. 2022), which are not paired and pass through mothers alone.

With the sums over k < l of the corrigendum, one step of the probabilities of non-identity (eqs. 6
and 9) is

    H' = B H Bᵀ + C(h)
    C(h) = S diag(g h) Sᵀ - diag((S ((1 + g) h) + R h) / (2N))

where `S[i, j] = t[i, j] N[j] / N[i]` is the probability that a gene in stage i survived from j,
R is the same for f, `B = S + R`, `g = 1 / (2N - 1)` and `h = diag(H)`. No rate is a divisor, so a
rate of zero gives neither a NaN value nor a NaN derivative.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxne.demography.balance import Equilibrium
from jaxne.demography.generation_time import interval_time
from jaxne.demography.life_history import common_batch, square_pair
from jaxne.genetics.solvers.model import LargePopulation, Observed, Packed
from jaxne.numerics.arrays import as_real
from jaxne.numerics.batches.chunks import chunk_rows, map_rows
from jaxne.numerics.batches.programs import compiled
from jaxne.numerics.linalg import lanes, pairs
from jaxne.numerics.linalg.lanes import Matrix, Number, Vector, dot, matvec, pick, total
from jaxne.numerics.linalg.primitives import stored

#: M has about n⁴/4 entries: 1 GB of float64 at this many stages.
MAX_M_STAGES = 150


class Recurrence(NamedTuple):
    """The coefficients of the recurrence, batch-last. See `solvers.model.Recurrence`."""

    survived: Matrix  # S
    born: Matrix  # R
    twice: Vector  # 1 / (2N), the probability of drawing the same gene twice

    @property
    def ancestry(self) -> Matrix:
        return self.survived + self.born

    @property
    def slow_to_mix(self) -> bool:
        return False

    def founders(self, h: Matrix, fractions: Vector) -> Matrix:
        return h

    def blank(self) -> Matrix:
        return jnp.zeros_like(self.survived)

    def drift(self, level: Number | float, deviation: Matrix) -> Matrix:
        """C(h)."""
        s, h = self.survived, level + lanes.diagonal(deviation)
        distinct = h * (1 / (1 - self.twice))
        shared = lanes.matmul(lanes.by_column(s, self.twice * distinct), lanes.transpose(s))
        copies = (matvec(s, distinct) + matvec(self.born, h)) * self.twice
        return shared - lanes.diagonal_matrix(copies)

    def step(self, level: Number | float, deviation: Matrix) -> Matrix:
        return lanes.sandwich(self.ancestry, deviation) + self.drift(level, deviation)

    def change(self, level: Number | float, deviation: Matrix) -> Matrix:
        return self.step(level, deviation) - deviation

    def settler(self) -> Callable[[Matrix], Matrix]:
        return lambda h: h

    def packed(self) -> Packed:
        s, r, twice = self
        i, j = pairs.pair_indices(len(twice))
        on_diagonal = stored(pick(twice, i) * (i == j)[:, None])
        keep = (1 - on_diagonal)[:, None]
        first, second = stored(pick(s + r, i) / keep), stored(pick(s + r, j))
        other = second - on_diagonal[:, None]
        copies = pick(r, i) * other + pick(s, i) * pick(r, j)
        copies = stored(copies * twice / keep)
        matrix = pairs.crossed(first, second, same=first * other - copies)
        return Packed(matrix, stored(lanes.total(copies, 1)), on_diagonal)

    def observe(self, fractions: Vector, level: Number | float, deviation: Matrix) -> Observed:
        return Observed(lanes.quadratic(fractions, deviation), deviation)


def recurrence(t: Matrix, f: Matrix, fractions: Vector, census: Number) -> Recurrence:
    """The coefficients for balanced rates.

    An empty stage is given the ancestry of a gene drawn from the whole population. That keeps
    B stochastic, and changes nothing else, since no gene descends from that stage.
    """
    inverse = lanes.ratio(1, fractions)
    scale = lanes.outer(inverse, fractions)
    born = jnp.where((fractions == 0)[:, None], fractions[None], f * scale)
    return Recurrence(*map(stored, (t * scale, born, inverse * (0.5 / census))))


def m_matrix(survival: Any, fecundity: Any, sizes: Any) -> Float[Array, "*batch pairs pairs"]:
    """The matrix M of Tsuzuki et al. (2022), eq. 10, for rates and sizes exactly as they are given.

    One step is `h(t) = M h(t - 1)`, where h lists the gene diversities `H[i, j]` diagonal by
    diagonal. For three stages, the order is 11, 22, 33, 12, 23, 13. The rates are not rescaled, so
    the dominant eigenvalue of M is η only if the sizes are at equilibrium. To get η, use `analyze`,
    which finds that equilibrium, and has no limit of 150 stages.

    Args:
        survival: an array `(..., n, n)`, as in `LifeHistory`, for n of up to 150.
        fecundity: an array `(..., n, n)`, as in `LifeHistory`.
        sizes: an array `(..., n)` of the individuals in each stage. M is NaN unless all of them are
            positive.

    Returns:
        An array `(..., n(n+1)/2, n(n+1)/2)`.

    Examples:
        >>> import jaxne
        >>> import numpy as np
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> m = jaxne.m_matrix(life.survival, life.fecundity, [42, 44, 14])
        >>> print(m.shape, f"{np.linalg.eigvals(m).real.max():.4f}")
        (6, 6) 0.9983
    """
    t, f = square_pair(survival, fecundity, ("survival", "fecundity"))
    counts, n = as_real(sizes, "sizes", t.dtype), t.shape[-1]
    if counts.shape[-1:] != (n,):
        raise ValueError(f"sizes must have shape (..., {n}) for {n} stages, not {counts.shape}")
    if n > MAX_M_STAGES:
        raise ValueError(
            f"M is too large to form for {n} stages (the limit is {MAX_M_STAGES}); "
            "analyze does not need it"
        )
    return _m_matrix(t, f, counts)


@compiled
def _m_matrix(t: Array, f: Array, sizes: Array) -> Array:
    def kernel(t: Matrix, f: Matrix, sizes: Vector) -> Matrix:
        valid = lanes.every(sizes > 0)
        t, f, sizes = (lanes.gate(valid, x) for x in (t, f, sizes))
        matrix, _, twice = recurrence(t, f, sizes, jnp.ones_like(sizes[0])).packed()
        # The solvers' matrix is for genes drawn without replacement, and M for those drawn with it.
        kept = jnp.asarray(1 - twice)
        return lanes.given(valid, matrix * lanes.outer(kept, 1 / kept))

    n = t.shape[-1]
    shapes = {"survival": t.shape[:-2], "fecundity": f.shape[:-2], "sizes": sizes.shape[:-1]}
    batch = common_batch(shapes)
    t, f = (jnp.broadcast_to(x, (*batch, n, n)) for x in (t, f))
    return map_rows(kernel, (t, f, jnp.broadcast_to(sizes, (*batch, n))), batch, chunk_rows(n**4))


def large_population(state: Equilibrium) -> LargePopulation:
    """With `π = v N`, the limit `Σ (π² - (πᵀS)²) / (2 N)` factors, and nothing cancels."""
    fractions = state.fractions
    born, births = lanes.vecmat(state.values, state.fecundity), total(state.fecundity, 0)
    return LargePopulation(
        state,
        None,
        stationary=state.values * fractions,
        interval=interval_time(state),
        limit=total(fractions * born * (state.values - born / 2)),
        # Eq. 6 has a pole at half an individual, so each occupied stage must hold a whole one.
        least=-1 / lanes.largest(jnp.where(state.occupied, -fractions, -2)),
        breeders=dot(fractions, births) ** 2 / dot(fractions, births**2),
        adults=total(jnp.where(births > 0, fractions, 0)),
    )
