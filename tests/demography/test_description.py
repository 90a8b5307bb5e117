import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne import LifeHistory, Status, examples
from tests import cases, oracle, reference


def test_fritillaria():
    miz, nan = (jaxne.describe(x()) for x in (examples.fritillaria_miz, examples.fritillaria_nan))
    assert miz.growth_rate == pytest.approx(1.0016, abs=5e-5)
    assert nan.growth_rate == pytest.approx(1.0329, abs=5e-5)
    assert nan.stable_stages[0] == pytest.approx(0.9605, abs=5e-5)


@pytest.mark.parametrize("n", [3, 9])
def test_messy_life_cycles_match_lapack(n):
    t, f = cases.messy(np.random.default_rng(n), n, 300)
    result = jaxne.describe(LifeHistory(t, f))
    assert_allclose(result.growth_rate, [oracle.radius(a) for a in t + f], rtol=1e-11)
    ok = np.asarray(result.status == Status.OK)
    assert ok.sum() > 200
    t, f = t[ok], f[ok]
    stable, values = (reference.dominant(a)[1] for a in (t + f, (t + f).swapaxes(1, 2)))
    r0 = reference.dominant(f @ np.linalg.inv(np.eye(n) - t))[0]
    assert_allclose(result.r0[ok], r0, rtol=1e-9)
    assert_allclose(result.stable_stages[ok], stable, atol=1e-10)
    values /= (values * stable).sum(1, keepdims=True)
    assert_allclose(result.reproductive_values[ok], values, rtol=1e-7, atol=1e-9)


def test_growth_of_periodic_and_tied_cycles():
    n = 40
    periodic = np.diag(np.full(n - 1, 0.7), -1), 1e6 * np.eye(n, k=n - 1)
    tied = 0.6 * np.eye(n) + 0.3 * np.eye(n, k=-1), np.zeros((n, n))
    result = jaxne.describe(LifeHistory(*map(np.stack, zip(periodic, tied, strict=True))))
    assert_allclose(result.growth_rate, [(1e6 * 0.7 ** (n - 1)) ** (1 / n), 0.6], rtol=1e-11)
    assert np.isnan(result.stable_stages[1]).all()


def test_a_bad_status_leaves_what_is_defined():
    frame = jaxne.describe(cases.every_status()).to_frame().set_axis(list(cases.BY_STATUS))
    assert list(frame.index[frame.growth_rate.isna()]) == ["invalid_input"]
    assert list(frame.index[frame.r0.isna()]) == ["invalid_input", "immortal"]
    assert frame.r0["no_reproduction"] == 0
