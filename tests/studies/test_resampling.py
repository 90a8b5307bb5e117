import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxne
from jaxne import LifeHistory, Status, examples
from tests import cases, reference

KEY = jax.random.key(0)


def test_draws_follow_the_dirichlet_and_the_gamma():
    life, sizes = examples.tsuzuki_three_stage(), np.array([30, 80, 12])
    t, f = cases.rates(life)
    draws = jaxne.resample(KEY, life, sizes, 4000)
    assert draws.batch_shape == (4000,)
    assert draws.stages == life.stages
    for i, j in zip(*np.nonzero(t), strict=True):
        marginal = stats.beta(sizes[j] * t[i, j], sizes[j] * (1 - t[i, j]))
        assert stats.kstest(draws.survival[:, i, j], marginal.cdf).pvalue > 1e-3
    gamma = stats.gamma(12 * f[0, 2], scale=1 / 12)
    assert stats.kstest(draws.fecundity[:, 0, 2], gamma.cdf).pvalue > 1e-3
    assert not np.asarray(draws.survival)[:, t == 0].any()
    assert not np.asarray(draws.fecundity)[:, f == 0].any()
    assert (draws.survival.sum(1) <= 1).all()
    assert_array_equal(draws.survival, jaxne.resample(KEY, life, sizes, 4000).survival)


def test_a_stage_with_no_deaths_keeps_none():
    draws = jaxne.resample(KEY, examples.fritillaria_miz(), [500, 40, 30], 4000)
    assert_allclose(draws.survival.sum(1)[:, 1:], 1, rtol=1e-12)


def test_intervals_have_close_to_nominal_coverage():
    """Each of 500 field studies follows 150 individuals a stage, and gets a 90% interval."""
    rng, studies, followed = np.random.default_rng(1), 500, 150
    t, f = cases.rates(examples.tsuzuki_two_stage())
    fates = [rng.multinomial(followed, [*t[:, j], 0], studies)[:, :2] for j in range(2)]
    births = rng.poisson(followed * f, (studies, 2, 2))
    measured = LifeHistory(np.stack(fates, -1) / followed, births / followed, 100)
    found = jaxne.intervals(KEY, measured, followed, draws=300, level=0.9, elasticity_of="ne")
    truth = reference.analyze(t, f, 100)
    for ends, value in [
        (found.eta, truth["eta"]),
        (found.ne, truth["ne"]),
        (found.survival[..., 0, 1], -102.974 * t[0, 1] / truth["ne"]),
    ]:
        assert np.mean((ends[:, 0] <= value) & (value <= ends[:, 1])) == pytest.approx(
            0.9, abs=0.04
        )


def test_bad_draws_are_counted():
    life = examples.fritillaria_miz(100)
    found = jaxne.intervals(KEY, life, [200, 20, 20], draws=400)
    statuses = jaxne.analyze(jaxne.resample(KEY, life, [200, 20, 20], 400)).status
    assert 0.05 < found.bad_share == pytest.approx(np.mean(np.asarray(statuses) != 0))
    assert found.status == Status.OK
    assert "bad_share" in repr(found)
    assert jaxne.intervals(KEY, life, [200, 0, 20], draws=400).status == Status.INVALID_INPUT


def test_a_collection_takes_sizes_by_member():
    lives = jaxne.Collection.of([examples.tsuzuki_three_stage(), examples.tsuzuki_two_stage()])
    found = jaxne.intervals(KEY, lives, [[1e6] * 3, [1e6] * 2], draws=200)
    assert_allclose(found.ne, [[61.72] * 2, [86.87] * 2], rtol=0.01)
    with pytest.raises(ValueError, match="for '2', .* the 2 stages, but has length 3"):
        jaxne.intervals(KEY, lives, [10, 10, 10])


def test_wrong_arguments_raise():
    life = examples.tsuzuki_two_stage()
    with pytest.raises(
        ValueError, match="sample_sizes must be one number or have a value for each"
    ):
        jaxne.resample(KEY, life, [10, 10, 10], 5)
    with pytest.raises(ValueError, match="level must be between"):
        jaxne.intervals(KEY, life, 10, level=95)
