import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxne.numerics.samplers.summaries import Windows, mean_and_error, ordered_sum, window_shape


@pytest.mark.parametrize("length", [1, 7, 100, 1234])
def test_a_sum_is_right_and_the_same_in_any_batch(length):
    x = np.random.default_rng(0).uniform(size=(500, length))
    together = jax.jit(ordered_sum)(x)
    np.testing.assert_allclose(together, [math.fsum(row) for row in x], rtol=1e-15)
    np.testing.assert_array_equal(jax.jit(ordered_sum)(x[:2]), together[:2])


def test_a_tiny_spread_keeps_its_digits_in_float32():
    x = np.random.default_rng(0).normal(0.5, 1e-6, (3, 5000)).astype(np.float32)
    mean, error = jax.jit(mean_and_error)(x)
    np.testing.assert_allclose(mean, x.astype(float).mean(-1), rtol=6e-8)
    np.testing.assert_allclose(error, stats.sem(x.astype(float), -1), rtol=1e-5)


def test_a_constant_has_no_error_and_one_value_an_unknown_error():
    assert jax.jit(mean_and_error)(np.full(30, 0.1)) == (0.1, 0)
    assert np.isnan(jax.jit(mean_and_error)(np.array([0.1]))[1])


LEVELS = (0, 0.05, 0.5, 0.95, 1)


@pytest.mark.parametrize(("count", "lots"), [(40, 4), (60_000, 3), (60_000, 300)])
def test_windows_give_numpys_quantiles(count, lots):
    rng = np.random.default_rng(0)
    smooth, gone = rng.normal(size=count), rng.random(count)
    samples = np.array(
        [smooth, rng.poisson(2, count), 0 * smooth, np.where(gone < 0.9, np.nan, smooth)]
    )
    shape = window_shape(LEVELS, count)
    windows = Windows.of_none(np, (len(samples), *shape), float)
    for lot in np.split(samples, lots, -1):
        windows = windows.added(np, lot, LEVELS)
    assert_allclose(windows.quantiles(np, LEVELS), np.nanquantile(samples, LEVELS, -1).T)
    assert np.prod(shape) <= max(40, count / 6)
