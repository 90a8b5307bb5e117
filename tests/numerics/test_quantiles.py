import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxne.numerics.quantiles import Windows, window_shape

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
