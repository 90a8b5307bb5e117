import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne import Status, examples
from tests import cases, oracle, reference


def test_follows_powers_of_m():
    life = examples.fritillaria_nan(200)
    _, (_, t, f, fractions) = oracle.equilibrium(*cases.rates(life))
    p = np.array([0.1, 0.5, 0.8])
    start = np.outer(p, 1 - p) + np.outer(1 - p, p)
    m, (i, j) = reference.m_matrix(t, f, 200 * fractions), reference.pairs(3)
    expected = [np.linalg.matrix_power(m, step) @ start[i, j] for step in range(51)]
    for result in (jaxne.project(life, 50, start), jaxne.project(life, 50, frequencies=p)):
        assert_allclose(result.pairs[:, i, j], expected, rtol=1e-12)
        assert_allclose(result.total, result.pairs @ fractions @ fractions, rtol=1e-12)
    assert list(result.to_frame().step) == list(range(51))


def test_wright_fisher_decays_to_tiny_values_accurately():
    total = jaxne.project(jaxne.LifeHistory([[0]], [[1]], 5), 500, 0.3).total
    assert_allclose(total, 0.3 * 0.9 ** np.arange(501), rtol=1e-11)


def test_float32_keeps_a_loss_below_its_rounding(float32):
    life = examples.tsuzuki_two_stage().replace(census=1e8)
    loss = oracle.precise(*cases.rates(life), 1e8)["loss"]
    total = jaxne.project(life, 100_000).total
    assert 1 - total[-1] / total[0] == pytest.approx(100_000 * loss, rel=1e-3)


def test_statuses_and_bad_starts():
    result = jaxne.project(cases.every_status(), 3)
    expected = [name.replace("no_generation_time", "ok") for name in cases.BY_STATUS]
    assert [Status(code).label for code in result.status] == expected
    assert (np.isnan(result.total).all(1) == (result.status != 0)).all()
    for start in (1.5, [[0.5, 0.1], [0.4, 0.5]]):
        assert (jaxne.project(cases.every_status(), 3, start).status == Status.INVALID_INPUT).all()


def test_wrong_arguments_raise():
    life = examples.tsuzuki_two_stage()
    with pytest.raises(ValueError, match="steps.*whole"):
        jaxne.project(life, -1)
    with pytest.raises(ValueError, match="frequencies="):
        jaxne.project(life, 3, [0.2, 0.3])
    with pytest.raises(ValueError, match="needs a census"):
        jaxne.project(life.replace(census=None), 3)
