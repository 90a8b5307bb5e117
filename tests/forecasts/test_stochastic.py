import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxne
from experiments import pedigrees
from jaxne import Breeding, Collection, Status
from tests import cases, individuals
from tests.forecasts.test_deterministic import DECLINING, SIZES, STEPS, THREE, F, T

KEY = jax.random.key(0)


def drawn(life, replicates=300, **options):
    return jax.device_get(jaxne.forecast(life, STEPS, key=KEY, replicates=replicates, **options))


@pytest.mark.parametrize("name", [x for x in pedigrees.CASES if "depression" not in x])
def test_agrees_with_real_pedigrees(name):
    ours, real = pedigrees.compare(name, 250, replicates=4000)
    error = np.hypot(ours.lost_error[-1], real.lost_error[-1])
    assert ours.lost[-1] == pytest.approx(real.lost[-1], abs=3 * error)
    assert ours.extinct[-1] == pytest.approx(
        real.extinct[-1], abs=3 * np.sqrt(ours.extinct[-1] / 250)
    )


@pytest.mark.parametrize(
    ("name", "excess"), [("depression, two sexes", 0.1), ("depression, a herb", 0.2)]
)
def test_depression_is_no_more_pessimistic_than_the_manual_says(name, excess):
    ours, real = pedigrees.compare(name, 250, replicates=4000)
    error = 3 * np.hypot(ours.lost_error[-1], real.lost_error[-1])
    assert real.lost[-1] - error < ours.lost[-1] < (1 + excess) * real.lost[-1] + error
    assert ours.extinct[-1] == pytest.approx(
        real.extinct[-1], abs=3 * np.sqrt(ours.extinct[-1] / 250)
    )


@pytest.mark.parametrize(
    ("breeding", "expected", "shortfall"),
    [
        ({"sexual_variance": 5}, 0.159, 0),
        ({"sexual_variance": 5, "selfing": 0.6}, 0.195, 0),
        # A pedigree divides the males' weights by their sum, which leaves less variance than asked.
        (
            {"sexual_variance": np.repeat([1, 8], 8), "siring": np.r_[np.zeros(9), np.ones(7)]},
            0.0785,
            0.09,
        ),
    ],
)
def test_unequal_fathers_lose_what_their_pedigrees_do(breeding, expected, shortfall):
    """Eight ages. With fathers drawn too, the first would lose 0.128 and the last 0.056."""
    sexes = 1 + ("siring" in breeding)
    t, f = np.kron(np.eye(sexes), np.diag(np.full(7, 0.8), -1)), np.zeros((8 * sexes,) * 2)
    f[::8, 1:8] = 1
    f, sizes = individuals.equilibrium(t, f, (50, 80)[sexes - 1])
    f, rng = (1.1, 1.15)[sexes - 1] * f, np.random.default_rng(0)
    life = jaxne.LifeHistory(t, f, breeding=Breeding(**breeding))
    result = jaxne.forecast(life, 20, sizes, key=KEY, replicates=4000)
    plain = individuals.Breeding(**breeding)
    real = 1 - np.array(
        [individuals.pedigree(rng, t, f, sizes, 20, plain)[1, -1] for _ in range(500)]
    )
    lost, error = 1 - result.final_diversity, float(result.diversity_error[-1])
    assert lost == pytest.approx(expected, abs=3 * np.hypot(error, 0.001))
    error = np.hypot(error, np.nanstd(real) / np.sqrt(500))
    assert (1 - shortfall) * lost == pytest.approx(np.nanmean(real), abs=3 * error)


def test_a_small_population_loses_what_its_pedigrees_do():
    """Pairs drawn with replacement would lose 0.136, which is 7% too much."""
    sizes, rng = np.array([8, 9, 3]), np.random.default_rng(0)
    result = jaxne.forecast(THREE, STEPS, sizes, key=KEY, replicates=20_000)
    kept = np.nanmean([individuals.pedigree(rng, T, F, sizes, 10)[1] for _ in range(3000)], 0)
    lost = 1 - result.diversity[10] / result.diversity[0]
    assert lost == pytest.approx(1 - kept[10] / kept[0], rel=0.02)
    assert 1 - result.diversity[10] == pytest.approx(0.1261, abs=0.001)


@pytest.mark.parametrize("life", [cases.two_sex_ages(24, 1e6), cases.dense_kernel(24, 1e6)])
def test_many_stages_follow_the_expected_flows(life):
    result, expected = drawn(life, 32), jaxne.forecast(life, STEPS)
    assert_allclose(result.sizes[-1], expected.sizes[-1], rtol=0.01, atol=10)
    assert result.share_lost == pytest.approx(float(expected.share_lost), rel=0.01)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_agrees_with_the_oracles_own_draws():
    values, immigrants = (0.3, 0.4, 3, 2), np.array([0, 1, 0])
    result = drawn(
        DECLINING.replace(breeding=Breeding(*values)),
        20_000,
        sizes=SIZES,
        immigrants=immigrants,
        ceiling=150,
    )
    rng = np.random.default_rng(0)
    runs = [
        individuals.forecast(
            T, 0.7 * F, SIZES, STEPS, individuals.Breeding(*values), immigrants, 150, rng
        )
        for _ in range(300)
    ]
    for k, name in enumerate(("census", "diversity")):
        last = np.array(runs)[:, k, -1]
        assert getattr(result, name)[-1] == pytest.approx(
            last.mean(), abs=3 * last.std() / np.sqrt(300)
        )
        assert getattr(result, f"{name}_error")[-1] * np.sqrt(20_000) == pytest.approx(
            last.std(), rel=0.2
        )


def test_summaries_are_those_of_the_replicates():
    result = drawn(DECLINING, trajectories=True, target=0.7)
    census, diversity = result.census_trajectories, result.diversity_trajectories
    assert 0 < result.final_extinct < 0.2 and (census == census.round()).all()
    assert_array_equal(np.isnan(diversity), census == 0)
    assert_allclose(result.extinct, (census == 0).mean(0), atol=1e-15)
    assert_allclose([result.census, result.sizes.sum(-1)], [census.mean(0)] * 2)
    assert_allclose(result.diversity, np.nanmean(diversity, 0))
    assert_allclose(
        result.diversity_error,
        np.nanstd(diversity, 0, ddof=1) / np.sqrt((census > 0).sum(0)),
        atol=1e-15,
    )
    assert_allclose(result.diversity_quantiles, np.nanquantile(diversity, result.quantiles, 0))
    assert result.chance == pytest.approx((diversity[:, -1] >= 0.7 * result.diversity[0]).mean())
    assert np.nanmin(diversity) >= 0 and np.nanmax(diversity) <= 1


def test_draws_depend_on_the_key_and_the_row_alone():
    batch = DECLINING.replace(census=[100, 200, 1e6])
    whole = drawn(batch, trajectories=True)
    alone = drawn(batch[1], 260, index=1, trajectories=True)
    assert_array_equal(alone.census_trajectories, whole.census_trajectories[1, :260])
    traced = jax.jit(
        lambda x: jaxne.forecast(x, STEPS, key=KEY, replicates=300, trajectories=True)
    )(batch)
    for a, b in zip(jax.tree.leaves(traced), jax.tree.leaves(whole), strict=True):
        assert_allclose(a, b, rtol=1e-9, atol=1e-9)
    two = jaxne.examples.tsuzuki_two_stage()
    padded = drawn(Collection.of([DECLINING, two, two]))
    assert_allclose(padded.census[0], drawn(DECLINING).census, rtol=1e-13)
    assert not np.array_equal(padded.census[1], padded.census[2])


def test_a_large_population_follows_the_expected_flows():
    life = DECLINING.replace(census=4e6)
    result, expected = drawn(life), jaxne.forecast(life, STEPS)
    assert_allclose(result.census, expected.census, rtol=2e-3)
    assert result.share_lost == pytest.approx(float(expected.share_lost), rel=0.01)


def test_drawn_years_give_the_census_of_the_mean_matrix():
    life = THREE.replace(fecundity=[0 * F, 2 * F], census=1000)
    result = drawn(life, years="drawn")
    assert result.final_census == pytest.approx(1000, abs=3 * result.census_error[-1])
    assert result.census_error[-1] > 3 * drawn(life, years="in_order").census_error[-1]


def test_dying_out_and_overflowing_are_stated():
    result = drawn(THREE.replace(fecundity=np.array([0.05, 40, np.nan])[:, None, None] * F))
    assert list(result.status) == [Status.EXTINCT, Status.CENSUS_TOO_LARGE, Status.INVALID_INPUT]
    assert (result.final_extinct[0], result.chance[0], result.final_census[0]) == (1, 0, 0)
    assert np.isfinite(result.census[1, :5]).all() and np.isnan(result.final_census[1:]).all()
    assert np.isfinite(result.first_below()[0]) and "ceiling=" in repr(result)


def test_a_drawn_requirement_counts_the_dead_as_keeping_nothing():
    found = jaxne.requirement(DECLINING, "census", 0.8, STEPS, key=KEY, replicates=300)
    result = drawn(DECLINING.replace(census=found.value))
    assert (
        found.kept == pytest.approx(result.kept * (1 - result.final_extinct))
        and 0.8 <= found.kept < 0.82
    )
