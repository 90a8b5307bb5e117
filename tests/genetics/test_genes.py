import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from tests import cases, reference


def kept(t, size, other):
    """The supplement's recurring factor for two survivors of one stage."""
    return (t * size / other) ** 2 * (1 - 1 / (2 * t * size)) / (1 - 1 / (2 * size))


def test_m2_entry_by_entry():
    """Eqs. S43 to S51."""
    t11, t12, t21, t22, f12, n1, n2 = 0.115, 0.333, 0.75, 0.188, 0.625, 52, 48
    a12, d1, d2 = t12 + f12, 1 - 1 / (2 * n1), 1 - 1 / (2 * n2)
    m12 = kept(t12, n2, n1) + 2 * t12 * f12 * n2**2 / n1**2
    m12 += (f12 * n2 / n1) ** 2 * (1 - 1 / (2 * f12 * n2))
    printed = [
        [kept(t11, n1, n1), m12, 2 * t11 * a12 * n2 / n1],
        [kept(t21, n1, n2), kept(t22, n2, n2), 2 * t21 * t22 * n1 / n2],
        [n1 / n2 * t11 * t21 / d1, n2 / n1 * (t12 * t22 / d2 + f12 * t22), t11 * t22 + a12 * t21],
    ]
    m = jaxne.m_matrix([[t11, t12], [t21, t22]], [[0, f12], [0, 0]], [n1, n2])
    assert_allclose(m, printed, rtol=1e-13)


def test_m3_entry_by_entry_errata_aside():
    """Eqs. S53 to S88."""
    t11, t21, t22, t32, t23, t33, f13 = 0.476, 0.405, 0.568, 0.273, 0.143, 0.15, 1.57
    n1, n2, n3 = 42, 44, 14
    d1, d2, d3 = (1 - 1 / (2 * size) for size in (n1, n2, n3))
    printed = {
        11: kept(t11, n1, n1),
        21: kept(t21, n1, n2),
        41: n1 / n2 * t11 * t21 / d1,
        22: kept(t22, n2, n2),
        32: kept(t32, n2, n3),
        52: n2 / n3 * t22 * t32 / d2,
        13: (f13 * n3 / n1) ** 2 * (1 - 1 / (2 * f13 * n3)),
        23: kept(t23, n3, n2),
        33: kept(t33, n3, n3),
        43: f13 * t23 * n3**2 / (n1 * n2),
        53: n3 / n2 * t23 * t33 / d3,
        63: f13 * t33 * n3 / n1,
        24: 2 * t21 * t22 * n1 / n2,
        44: t11 * t22,
        54: t21 * t32 * n1 / n3,
        64: t11 * t32 * n2 / n3,
        25: 2 * t22 * t23 * n3 / n2,
        35: t32 * t33 * n2 / n3,
        45: f13 * t22 * n3 / n1,
        55: t22 * t33,
        65: t32 * f13 * n2 / n1,
        16: 2 * t11 * f13 * n3 / n1,
        26: 2 * t21 * t23 * n1 * n3 / n2**2,
        46: f13 * t21 * n3 / n2,
        56: t21 * t33 * n1 / n2,
        66: t11 * t33,
    }
    errata = {
        35: 2 * t32 * t33 * n2 / n3,
        55: t22 * t33 + t23 * t32,
        46: (f13 * t21 + t11 * t23) * n3 / n2,
    }
    expected = np.zeros((6, 6))
    for place, value in (printed | errata).items():
        expected[place // 10 - 1, place % 10 - 1] = value
    t = [[t11, 0, 0], [t21, t22, t23], [0, t32, t33]]
    m = jaxne.m_matrix(t, [[0, 0, f13], [0, 0, 0], [0, 0, 0]], [n1, n2, n3])
    assert_allclose(m, expected, rtol=1e-13)


@pytest.mark.parametrize("n", [1, 5, 11])
def test_m_matches_the_oracle_out_of_equilibrium(n):
    rng = np.random.default_rng(n)
    t, f = cases.messy(rng, n, 6)
    sizes = rng.uniform(1, 50, (2, 1, n))
    expected = reference.m_matrix(*np.broadcast_arrays(t, f, sizes[..., None])[:2], sizes)
    assert_allclose(jaxne.m_matrix(t, f, sizes), expected, atol=1e-11, rtol=1e-11)


def test_zero_rates_have_finite_derivatives():
    zero = np.zeros((2, 2))
    slopes = jax.jacfwd(jaxne.m_matrix, (0, 1))(zero, zero, [5.0, 7.0])
    assert np.isfinite(slopes).all()
    assert slopes[1][0, 0, 0, 0] == pytest.approx(-1 / 10)


def test_bad_sizes():
    with pytest.raises(ValueError, match=r"sizes must have shape \(..., 2\)"):
        jaxne.m_matrix(np.eye(2), np.eye(2), [1, 2, 3])
    with pytest.raises(ValueError, match="too large to form"):
        jaxne.m_matrix(np.eye(200), np.eye(200), np.ones(200))
    assert np.isnan(jaxne.m_matrix(np.eye(2), np.eye(2), [0, 2])).all()
