import jax
import numpy as np
from numpy.testing import assert_allclose

import jaxne
from jaxne import LifeHistory, examples
from tests import cases, oracle


def test_inverts_the_exact_model():
    rates = [
        cases.rates(examples.fritillaria_miz()),
        cases.NON_BREEDERS,
        tuple(cases.padded(x, 3) for x in cases.NEARLY_BIENNIAL),
        cases.rates(examples.tsuzuki_three_stage()),
    ]
    targets = np.array([2, 20, 500, 5000, 50_000])
    life = LifeHistory(*(np.array(x)[:, None] for x in zip(*rates, strict=True)))
    found = np.asarray(jaxne.minimum_census(life, targets))
    for (t, f), censuses in zip(rates, found, strict=True):
        for target, census in zip(targets, censuses, strict=True):
            assert oracle.analyze(t, f, census * (1 + 1e-6))["ne"] >= target
            below = oracle.analyze(t, f, census * (1 - 1e-6))
            assert below["status"] == "sparse_stage" or below["ne"] < target
    result = jaxne.analyze(life.replace(census=found))
    assert (result.ne >= targets).all()
    assert found[2, 2] < 0.5 * 500 / result.ne_ratio_limit[2, 2]  # the large-N ratio is far off


def test_rows_with_no_answer_are_nan():
    found = jaxne.minimum_census(cases.every_status())
    solvable = [name in ("ok", "sparse_stage") for name in cases.BY_STATUS]
    assert list(np.isfinite(found)) == solvable
    assert np.isnan(jaxne.minimum_census(cases.every_status(), -5)).all()


def test_derivative_matches_finite_differences():
    life = examples.tsuzuki_two_stage()
    direction = np.array([[0.3, -0.2], [0.1, 0.5]])

    def census(step):
        moved = life.replace(survival=life.survival + step * direction)
        return jaxne.minimum_census(moved, 20 + 10 * step)

    assert_allclose(jax.grad(census)(0.0), (census(1e-4) - census(-1e-4)) / 2e-4, rtol=1e-5)


def test_a_collection_comes_back_in_order():
    lives = [examples.tsuzuki_three_stage(), examples.tsuzuki_two_stage()]
    found = jaxne.minimum_census(jaxne.Collection.of(lives), [61.7205027, 86.8655787])
    assert_allclose(found, 100, rtol=1e-8)
