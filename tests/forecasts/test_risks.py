"""The risks that are drawn: good and bad years, catastrophes and error in the rates."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxne
from jaxne import Catastrophe, Collection, LifeHistory, Status, Variation
from jaxne.forecasts.processes.variation import survival_curve
from tests import individuals, viability
from tests.forecasts.test_deterministic import SIZES, THREE, F, T
from tests.lowering import assert_stays_on_device

KEY, RUNS, MANY = jax.random.key(0), 20_000, 4e6
ALL = {
    "variation": "plants",
    "catastrophes": Catastrophe(0.05, 0.5, 0.2),
    "sample_sizes": 200,
    "lethal_equivalents": 6.29,
    "cut": "all",
    "ceiling": 300,
}


def one_step(t, f, years=None, **risks):
    """Each run's survival and fecundity, from a census so large that it adds no chance.

    A census of the first stage is what survived. One of both stages adds what was born.
    """
    rates = (np.multiply.outer(x, y) for x, y in ((t, [[1, 0], [0, 0]]), (f, [[0, 0], [1, 0]])))
    life, options = LifeHistory(*rates), {"key": KEY, "replicates": RUNS, "trajectories": True}
    lived, both = (
        jaxne.forecast(
            life.replace(counted=x), 1, [MANY, 0], years=years, **options, **risks
        ).census_trajectories[:, 1]
        / MANY
        for x in ([1, 0], [1, 1])
    )
    return np.asarray(lived), np.asarray(both - lived)


@pytest.mark.parametrize("s", [0.001, 0.3, 0.961])
@pytest.mark.parametrize("scale", [0.01, 0.26, 0.9])
def test_the_curve_of_survival_has_the_stated_mean_and_sd(s, scale):
    a, b, c = map(float, survival_curve(np.array(s), np.array(scale)))

    def moment(power):
        def weighted(z):
            return (s * c * stats.norm.cdf(a + b * z) - s) ** power * stats.norm.pdf(z)

        return integrate.quad(weighted, -9, 9, points=[0, np.clip(-a / b, -8, 8)], epsabs=1e-14)[0]

    assert moment(1) == pytest.approx(0, abs=1e-9)
    assert np.sqrt(moment(2)) == pytest.approx(scale * np.sqrt(s * (1 - s)), rel=1e-6)


def test_drawn_rates_have_the_stated_means_sds_and_correlation():
    lived, born = one_step(0.9, 0.1, variation=Variation(0.5, 0.6, -0.4))
    assert 0 <= lived.min() < 0.2 and lived.max() <= 1
    assert (lived.mean(), lived.std()) == pytest.approx((0.9, 0.5 * 0.3), abs=0.004)
    assert (born.mean(), born.std() / born.mean()) == pytest.approx((0.1, 0.6), rel=0.025)
    ranks = stats.spearmanr(lived, born).statistic
    assert 2 * np.sin(np.pi * ranks / 6) == pytest.approx(-0.4, abs=0.02)


def test_catastrophes_strike_apart_and_multiply():
    lived, born = one_step(0.8, 0.5, catastrophes=[Catastrophe(0.2, 0.5, 0), Catastrophe(0.5, 0.9)])
    shares = [np.isclose(lived, 0.8 * x, atol=0.003).mean() for x in (1, 0.9, 0.5, 0.45)]
    assert_allclose(shares, [0.4, 0.4, 0.1, 0.1], atol=0.01)
    assert np.array_equal(born == 0, lived < 0.5)


def test_each_run_draws_its_rates_as_resample_does():
    lived, born = one_step(0.8, 0.1, sample_sizes=20)
    assert stats.kstest(lived, stats.beta(16, 4).cdf).pvalue > 0.01
    assert stats.kstest(born, stats.gamma(2, scale=1 / 20).cdf).pvalue > 0.01


def test_a_run_keeps_its_rates_and_its_weights_on_the_years():
    life = LifeHistory(np.array([1, 0.9])[:, None, None], [[0]])
    options = {"key": KEY, "replicates": 2000, "trajectories": True, "years": "drawn"}
    census = jaxne.forecast(life, 20, [MANY], sample_sizes="years", **options).census_trajectories
    bad_years = np.round(np.log(census[:, -1] / MANY) / np.log(0.9)).astype(int)
    assert stats.chisquare(np.bincount(bad_years, minlength=21)).pvalue > 0.01  # all are as likely
    census = jaxne.forecast(life, 20, [MANY], sample_sizes=100, **options).census_trajectories
    survival = np.asarray(census[:, 1:] / census[:, :-1])
    bad = np.where(survival < 0.9999, survival, np.nan)
    assert np.nanstd(bad, 1).mean() < 0.001 and np.nanstd(bad) == pytest.approx(0.03, rel=0.1)


def test_the_ibis_declines_as_it_does_in_vortex():
    """Vortex 10.5, 5,000 runs, from RBankoff/PVABirds. It counts both sexes."""
    ages = np.arange(1, 22)
    life = LifeHistory.from_life_table(0.6169 * (ages < 21), 0.7641 * (ages >= 3), 9736)
    result = jaxne.forecast(
        life, 50, key=KEY, replicates=2000, variation=Variation(0.0617, 0.162, 1)
    )
    mean, sd = 2 * result.census[25::25], 2 * result.census_error[25::25] * np.sqrt(2000)
    assert_allclose(mean, [4427, 1082], rtol=0.05)
    assert_allclose(sd, [1565, 568], rtol=0.12)
    assert_allclose([mean, sd], [[4535, 1071], [1725, 591]], rtol=0.06)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_all_together_agree_with_the_oracles_own_draws():
    rng, count, runs = np.random.default_rng(0), 300, []
    result = jaxne.forecast(
        THREE.replace(fecundity=1.5 * F), 30, SIZES, key=KEY, replicates=4000, **ALL
    )
    drawn = jaxne.resample(KEY, THREE.replace(fecundity=1.5 * F), 200, count)
    for t, f in zip(np.asarray(drawn.survival), np.asarray(drawn.fecundity), strict=True):
        years = viability.random_years(rng, t, f, 30, 0.26, 0.77, 0.07, [(0.05, 0.5, 0.2)])
        life = viability.connect([t], [f], individuals.IDEAL)
        runs.append(
            viability.forecast(life, SIZES, 30, 300, "all", 6.29, years=years, rng=rng)[:, -1, -1]
        )
    for name, plain in zip(("census", "diversity"), np.transpose(runs), strict=True):
        error = np.nanstd(plain) / np.sqrt(count)
        assert getattr(result, name)[-1] == pytest.approx(np.nanmean(plain), abs=3 * error)
    assert "too narrow" not in repr(result)


def test_a_collection_and_a_sweep_draw_what_one_life_history_does():
    options = ALL | {"steps": 30, "replicates": 40}
    alone = jaxne.forecast(THREE, key=KEY, **options)
    wider = LifeHistory(0.2 * np.ones((4, 4)), np.eye(4) / 4, 100)
    assert_allclose(
        jaxne.forecast(Collection.of([THREE, wider]), key=KEY, **options).census[0], alone.census
    )
    vary = {"catastrophes.0.chance": [0, 1, 2], "lethal_equivalents": [1]}
    options.pop("lethal_equivalents")
    table = jaxne.sweep(THREE, vary, "forecast", key=KEY, **options)
    assert list(table.status) == ["ok", "extinct", "invalid_condition"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"catastrophes": [Catastrophe(1.5)]}, "catastrophes.0.chance must be from 0 to 1"),
        ({"catastrophes": Catastrophe(0.1, {"seed": 2})}, "catastrophes.0.survival must be"),
        ({"lethal_equivalents": -1}, "lethal_equivalents must be 0 or more"),
        ({"recessive_lethals": 50}, "recessive_lethals must be from 0 to 1"),
        ({"variation": Variation(1.2)}, "variation.survival .* no survival s has an SD past"),
        ({"variation": "fungi"}, "'plants', 'animals'"),
        (
            {"variation": "plants", "key": None},
            "variation= needs a stochastic forecast: give a key",
        ),
        ({"sample_sizes": "years"}, "needs years='drawn'"),
        ({"sample_sizes": "file"}, "no collection"),
        ({"release_every": 2.5}, "release_every must be a whole number"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        jaxne.forecast(THREE, **{"key": KEY} | options)


def test_a_wrong_value_in_a_batch_is_a_status():
    result = jaxne.forecast(THREE, 50, lethal_equivalents=[6.29, -1, np.nan])
    assert list(result.status) == [Status.OK, *[Status.INVALID_CONDITION] * 2]
    assert "lethal_equivalents" in repr(result)


def test_a_forecast_says_what_it_rests_on():
    plain = repr(jaxne.forecast(THREE.replace(fecundity=2 * F), 50, key=KEY, replicates=300))
    assert (
        "too narrow" in plain and "variation='plants'" in plain and "rests on that growth" in plain
    )
    assert "growth" not in repr(jaxne.forecast(THREE.replace(fecundity=2 * F), 50, ceiling=1e6))


def test_lowers_for_accelerators():
    life = LifeHistory([T, T], [F, 2 * F], 200)
    assert_stays_on_device(lambda x: jaxne.forecast(x, key=KEY, years="drawn", **ALL), life)


def test_runs_that_boom_on_their_own_rates_go_on():
    life = LifeHistory([[0.5]], [[1.5]], 1e6)
    result = jaxne.forecast(life, 30, key=KEY, replicates=50, sample_sizes=100, trajectories=True)
    growth = np.asarray(result.census_trajectories[:, 1:] / result.census_trajectories[:, :-1])
    assert (
        result.status == Status.OK and result.final_census > 1e14 and 0 < result.share_lost < 1e-5
    )
    assert_allclose(growth[:, -1], growth[:, 0], rtol=0.005)
