import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxne.numerics.samplers.distributions import count, relative_gamma
from jaxne.numerics.samplers.threefry import Stream

DRAWS = 200_000
STREAM = Stream(np.uint32(1), np.uint32(2)).at(0, jnp.arange(DRAWS))
ZERO = np.int32(0)


def drawn(size, rate, poisson):
    size, rate = np.full(DRAWS, float(size)), np.full(DRAWS, float(rate))
    return np.asarray(jax.jit(count)(STREAM, ZERO, ZERO, size, rate, np.bool_(poisson)))


@pytest.mark.parametrize(
    ("size", "rate", "poisson"),
    [
        *(
            (size, rate, False)
            for size, rate in [
                (1, 0.3),
                (7, 0.93),
                (300, 0.5),
                (1e7, 3e-7),
                (1e6, 1 - 2e-6),
                (1e7, 0.37),
            ]
        ),
        *((1, mean, True) for mean in (1e-3, 0.6, 12.5, 1000, 1100, 1.5e7)),
    ],
)
def test_counts_have_their_distribution(size, rate, poisson):
    law = stats.poisson(rate) if poisson else stats.binom(int(size), rate)
    edges = np.unique(np.r_[law.ppf([1e-4, *np.linspace(0.01, 0.99, 40), 1 - 1e-4])])
    edges = edges[law.sf(edges) > 5e-5]
    seen = np.bincount(np.searchsorted(edges, drawn(size, rate, poisson)), minlength=len(edges) + 1)
    assert stats.chisquare(seen, DRAWS * np.diff(law.cdf(edges), prepend=0, append=1)).pvalue > 1e-4


def test_certain_counts():
    assert (
        not drawn(0, 0.5, False).any()
        and not drawn(9, 0, False).any()
        and not drawn(1, 0, True).any()
    )
    assert (drawn(9, 1, False) == 9).all()


@pytest.mark.parametrize("shape", [0.1, 1, 3.5, 1e6])
def test_gamma_variates(shape):
    values = jax.jit(relative_gamma)(STREAM, ZERO, ZERO, np.full(DRAWS, float(shape)))
    assert (
        stats.kstest(np.asarray(values, float), stats.gamma(shape, scale=1 / shape).cdf).pvalue
        > 1e-4
    )
