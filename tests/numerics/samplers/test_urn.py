from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxne.numerics.samplers.threefry import Stream
from jaxne.numerics.samplers.urn import LEAST_VARIANCE, MOST_BALLS, Urn, curve, sample, walk
from tests.numerics.samplers.urns import NARROW, WIDE, both_ways, exact, table, urn


@jax.jit
def at_the_mean(urn):
    k = urn.nearest()
    return k, urn.excess(k), urn.probability(k, urn.excess(k))


@pytest.mark.parametrize("removes", [0, 1])
def test_central_probability_of_every_small_urn(removes):
    marked, balls, draws = np.mgrid[:41, 1:41, :41].reshape(3, -1)
    possible = (marked <= balls) & ((draws <= balls) | (removes == 0))
    case = marked[possible], balls[possible], draws[possible], removes
    k, _, probability = at_the_mean(urn(*case))
    np.testing.assert_allclose(probability, exact(*case).pmf(np.asarray(k)), rtol=1e-6)


@pytest.mark.parametrize("removes", [0, 1])
def test_large_urns_lose_no_digits(removes):
    rng = np.random.default_rng(removes)
    balls = np.append(np.geomspace(10, MOST_BALLS, 1000).astype(int), [MOST_BALLS] * 1000)
    marked, draws = np.round(balls * rng.beta(0.3, 0.3, (2, len(balls)))).astype(int)
    k, excess, probability = map(np.asarray, at_the_mean(urn(marked, balls, draws, removes)))
    expected = [
        float(int(x) - Fraction(int(m) * int(d), int(b)))
        for x, m, d, b in zip(k, marked, draws, balls, strict=True)
    ]
    np.testing.assert_allclose(excess, expected, rtol=3e-7)
    assert np.abs(excess).max() <= 0.5 + 1e-6
    oracle = np.exp(exact(marked, balls, draws, removes).logpmf(k))
    np.testing.assert_allclose(probability, oracle, rtol=1e-6)


SIZE = 2**19
#: Over all the tests here, a right sampler with a new seed would fail about once in 80 runs.
LEVEL = 1e-4


@jax.jit
def draw(urn, seed=0, time=0, label=0):
    stream = Stream(jnp.uint32(seed), jnp.uint32(1)).at(0, jnp.arange(SIZE))
    return sample(stream, time, label, urn)


def fit(drawn, k, probability):
    """The p-value of a chi-squared test on up to 200 bins, the rare counts pooled."""
    assert np.isin(drawn, k[probability > 0]).all()
    counts = np.bincount(drawn - k[0], minlength=len(k))
    middle = np.cumsum(probability) - probability / 2
    edges = np.unique(np.r_[1e-4, 1e-3, np.linspace(0, 1, 201)[1:-1], 1 - 1e-3, 1 - 1e-4])
    bins = np.searchsorted(edges, middle)
    observed, expected = np.bincount(bins, counts), np.bincount(bins, probability) * len(drawn)
    rare = expected < 10
    observed[expected.argmax()] += observed[rare].sum()
    expected[expected.argmax()] += expected[rare].sum()
    chi = ((observed - expected)[~rare] ** 2 / expected[~rare]).sum()
    return stats.chi2.sf(chi, (~rare).sum() - 1)


@pytest.mark.parametrize(("seed", "case"), list(enumerate(both_ways(NARROW + WIDE))), ids=str)
def test_draws_fit_the_exact_distribution(seed, case):
    drawn = np.asarray(draw(urn(*case), seed))
    k, probability = table(case)
    assert fit(drawn, k, probability) > LEVEL
    for side in (1, -1):
        tail = np.cumsum(probability[::side])[::side] < 2e-4
        beyond = int(np.isin(drawn, k[tail]).sum())
        assert stats.binomtest(beyond, SIZE, probability[tail].sum()).pvalue > LEVEL


def test_the_fit_refuses_a_normal_approximation():
    case = (1200, MOST_BALLS, MOST_BALLS - 2_000_000, 0)
    k, probability = table(case)
    mean = k @ probability
    drawn = np.random.default_rng(0).normal(mean, np.sqrt((k - mean) ** 2 @ probability), SIZE)
    assert fit(np.round(drawn).astype(int), k, probability) < LEVEL


def test_more_can_be_drawn_with_replacement_than_the_urn_holds():
    for case in [(1, 2, 40, 0), (3, 4, 1_000_000, 0)]:
        assert fit(np.asarray(draw(urn(*case))), *table(case)) > LEVEL


@pytest.mark.parametrize("size", [2, 100, MOST_BALLS])
@pytest.mark.parametrize("removes", [0, 1])
def test_certain_outcomes(size, removes):
    assert (draw(urn(size // 2, size, 0, removes)) == 0).all()
    assert (draw(urn(0, size, size // 2, removes)) == 0).all()
    assert (draw(urn(size, size, size // 2, removes)) == size // 2).all()
    assert (draw(urn(size // 2 - 1, size, size, 1)) == size // 2 - 1).all()
    assert (draw(urn(0, 0, 0, removes)) == 0).all()


def test_a_lane_ignores_its_neighbours():
    cases = np.array([(37, 100, 60, 1), (700_001, 2_000_000, 400_000, 0), (4000, 8000, 4090, 1)])
    which = np.arange(SIZE) % 3
    mixed = draw(urn(*cases[which].T))
    for k, case in enumerate(cases):
        np.testing.assert_array_equal(mixed[k::3], draw(urn(*case))[k::3])


@pytest.mark.parametrize("case", [(1000, 2000, 700, 1), (8200, 16400, 8200, 0)])
def test_times_labels_and_lanes_are_independent(case):
    first = draw(urn(*case), 0, 0, 0)
    for other in (draw(urn(*case), 0, 1, 0), draw(urn(*case), 0, 0, 1), np.roll(first, 1)):
        assert abs(np.corrcoef(first, other)[0, 1]) < 4 / np.sqrt(SIZE)


def test_the_draws_are_the_same_with_64_bit_mode_off():
    cases = [(37, 100, 60, 1), (MOST_BALLS // 2 - 1, MOST_BALLS, MOST_BALLS // 2 + 3, 1)]
    wide = [np.asarray(draw(urn(*case))) for case in cases]
    with jax.enable_x64(False):
        np.testing.assert_array_equal([draw(urn(*case)) for case in cases], wide)


GRID = 2**19


@jax.jit
def walked(u, v, urn):
    return walk(u.astype(jnp.float32), jnp.full(u.shape, v, jnp.float32), urn, True)


@pytest.mark.parametrize("case", both_ways(NARROW), ids=str)
def test_an_even_grid_of_uniforms_gives_the_exact_probabilities(case):
    k, expected = table(case)
    u = (np.arange(GRID) + 0.5) / GRID - 0.5
    shares = np.bincount(np.asarray(walked(u, 0.0, urn(*case))) - k[0], minlength=len(k)) / GRID
    outer = np.abs(k - case[0] * case[2] / case[1]) >= 1
    # A count is off by under one grid point, once each end of its interval is rounded to float32.
    slack = 1 / GRID + 2 * np.spacing(np.float32(0.25))
    np.testing.assert_allclose(shares[outer], expected[outer], rtol=1e-5, atol=slack)
    assert shares[~outer].sum() == pytest.approx(expected[~outer].sum(), abs=2 / GRID)


@pytest.mark.parametrize("case", both_ways([(37, 100, 60), (3, 2000, 1500), (999, 2000, 701)]))
def test_the_centre_is_split_in_proportion(case):
    low = case[0] * case[2] // case[1]
    weights = exact(*case).pmf([low, low + 1])
    v = (np.arange(GRID) + 0.5) / GRID - 0.5
    drawn = np.asarray(walked(np.full(GRID, 0.5), v, urn(*case)))
    assert set(drawn) == {low, low + 1}
    assert (drawn == low).mean() == pytest.approx(weights[0] / weights.sum(), abs=1 / GRID)


@pytest.mark.parametrize("case", both_ways([(50, 104, 78), (4000, 8000, 4090), (3, 2000, 1500)]))
def test_tails_reach_one_in_a_million(case):
    k, expected = table(case)
    mean, law = case[0] * case[2] / case[1], exact(*case)
    for x in k[(expected > 1e-6) & (expected < 1e-4)][::2]:
        inner = k[(k >= mean + 1) & (k < x)] if x > mean else k[(k <= mean - 1) & (k > x)]
        u = np.sign(x - mean) * (law.pmf(inner).sum() + law.pmf(x) / 2)
        assert walked(np.array([u]), 0.0, urn(*case)) == x


@pytest.mark.parametrize("removes", [0, 1])
def test_extreme_uniforms_stay_in_the_support(removes):
    marked, balls, draws = np.mgrid[:25, 1:25, :25].reshape(3, -1)
    possible = (marked <= balls) & (draws <= balls)
    case = marked[possible], balls[possible], draws[possible], removes
    for u in (-0.5, -(2.0**-32), 2.0**-32, 0.25, 0.5):
        for v in (-0.5, 0.5):
            drawn = walked(np.full(possible.sum(), u), v, urn(*case))
            assert (exact(*case).pmf(np.asarray(drawn)) > 0).all()


@pytest.mark.parametrize("removes", [0, 1])
def test_neither_tail_ever_holds_more_than_half(removes):
    marked, balls, draws = np.mgrid[:31, 1:31, :31].reshape(3, -1)
    marked, balls, draws = (x[(marked <= balls) & (draws <= balls)] for x in (marked, balls, draws))
    k = np.arange(31)[:, None]
    upper = exact(marked, balls, draws, removes).pmf(k) * (k * balls >= marked * draws + balls)
    # The lower tail is the upper tail of the urn with its colours exchanged.
    assert 0.25 < upper.sum(0).max() <= 0.5


def narrowest_urns():
    """Urns of every lopsidedness, at and above the least variance."""
    rng = np.random.default_rng(0)
    for _ in range(600):
        p, drawn = rng.beta(0.3, 0.3, 2).clip(1e-3, 1 - 1e-3)
        removes = int(rng.integers(2))
        variance = LEAST_VARIANCE * rng.choice([1.01, 1.01, 2, 30])
        balls = int(variance / (p * (1 - p) * drawn * (1 - removes * drawn)))
        if balls <= MOST_BALLS:
            yield round(p * balls), balls, round(drawn * balls), removes


def test_the_curve_lies_above_the_distribution_wherever_it_proposes():
    farthest = -stats.norm.ppf(2.0**-32)
    cases = [*both_ways(WIDE), *narrowest_urns()]
    assert len(cases) > 300
    for case in cases:
        k, probability = table(case)
        width, peak = curve(np.sqrt(float(urn(*case).variance())))
        distance = np.abs(k - case[0] * case[2] / case[1])
        proposed = distance - 0.5 <= farthest * width
        lowest = peak * np.exp(-0.5 * np.minimum((distance + 0.5) / width, farthest) ** 2)
        assert (lowest >= probability)[proposed].all(), case
        assert probability[~proposed].sum() < 1e-9, case


def test_probabilities_are_accurate_wherever_it_proposes():
    probability = jax.jit(Urn.probability)
    for case in both_ways(WIDE):
        k, expected = table(case)
        chosen = np.flatnonzero(expected > 1e-14)
        chosen = np.linspace(chosen[0], chosen[-1], 1000).astype(int)
        excess = k[chosen] - case[0] * case[2] / case[1]
        found = probability(urn(*case), k[chosen].astype(np.int32), excess.astype(np.float32))
        np.testing.assert_allclose(found, expected[chosen], rtol=2e-5)
