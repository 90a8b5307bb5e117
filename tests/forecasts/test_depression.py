"""Inbreeding depression, the ceiling's cut and releases, by expected flows."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne import Breeding, Collection, LifeHistory
from tests import cases, individuals, reference, viability
from tests.forecasts.test_deterministic import SIZES, STEPS, THREE, F, T


@pytest.mark.parametrize(
    ("changes", "options", "census", "diversity"),
    [
        ({}, {"lethal_equivalents": 0}, 200, 0.954822932),
        ({}, {}, 88.611473, 0.939179932),
        ({}, {"recessive_lethals": 0}, 79.010715, 0.937407838),
        ({"breeding": Breeding(selfing=0.8)}, {}, 129.376827, 0.919802841),
        ({}, {"immigrants": [0, 0.2, 0]}, 98.6266271, 0.94537546),
        (
            {"fecundity": 2 * F},
            {"lethal_equivalents": 0, "ceiling": 300, "cut": "all"},
            300,
            0.953209342,
        ),
    ],
)
def test_known_values(changes, options, census, diversity):
    options = {"lethal_equivalents": 6.29} | options
    result = jaxne.forecast(THREE.replace(**changes), STEPS, SIZES, **options)
    assert result.census[-1] == pytest.approx(census, rel=2e-8)
    assert result.diversity[-1] == pytest.approx(diversity, abs=5e-10)
    assert ("carrying capacity" in repr(result)) == (census < 180)


@pytest.mark.parametrize(("cut", "sires"), [("births", False), ("all", True)])
def test_everything_at_once_matches_the_oracle(cut, sires):
    rng = np.random.default_rng(0)
    t, f = reference.benchmark_rates(rng, 4, 3)
    values = [rng.uniform(low, low + 0.8, (3, 4)) for low in (0, 0, 1, 1, 0)][: 4 + sires]
    sizes, arriving, load, lethal = (
        rng.uniform(20, 60, (3, 4)),
        rng.random(4),
        [2, 6, 12],
        [1, 0.5, 0.1],
    )
    risks = {"lethal_equivalents": load, "recessive_lethals": lethal, "cut": cut}
    result = jaxne.forecast(
        LifeHistory(t, f, breeding=Breeding(*values)), STEPS, sizes, 150, arriving, **risks
    )
    assert not result.status.any()
    for k in range(3):
        life = viability.connect([t[k]], [f[k]], individuals.Breeding(*(x[k] for x in values)))
        plain = viability.forecast(life, sizes[k], STEPS, 150, cut, load[k], lethal[k], arriving)
        assert_allclose(result.census[k], plain[0, :, -1], rtol=1e-9)
        assert_allclose(1 - result.diversity[k], 1 - plain[1, :, -1], rtol=1e-9)


def test_gradients_match_differences_of_the_oracle():
    def plain(load, lethal, ceiling, scale):
        life = viability.connect([T], [scale * F])
        return viability.forecast(life, SIZES, 20, ceiling, "all", load, lethal)[1, -1, -1]

    def ours(load, lethal, ceiling, scale):
        risks = {"lethal_equivalents": load, "recessive_lethals": lethal, "cut": "all"}
        life = THREE.replace(fecundity=scale * F)
        return jaxne.forecast(life, 20, SIZES, ceiling, **risks).final_diversity

    point = np.array([6.29, 0.5, 220, 1.4])
    slopes = jax.grad(lambda x: ours(*x))(point)
    differences = [
        (plain(*point + h) - plain(*point - h)) / (2 * h.sum()) for h in np.diag(1e-4 * point)
    ]
    assert_allclose(slopes, differences, rtol=1e-5)
    assert np.all(np.abs(slopes) > 1e-7)


def test_releases_are_a_series_of_immigrants():
    series = np.isin(np.arange(1, STEPS + 1), [3, 8, 13, 18]) * 4.0
    times = {"release_every": 5, "release_from": 3, "release_until": 18}
    expected = jaxne.forecast(THREE, STEPS, immigrants={"adult": series})
    for life in THREE, Collection.of([THREE]):
        found = jaxne.forecast(life, STEPS, immigrants={"adult": 4}, **times)
        assert_allclose(np.ravel(found.diversity), expected.diversity, rtol=1e-12)
    assert_allclose(expected.census[:4] - THREE.census, [0, 0, 0, 4], atol=1e-9)


@pytest.mark.parametrize(
    ("ceiling", "vortex", "error", "oracle"),
    [(500, 0.0279, 0.0015, 0.0286), (1000, 0.0158, 0.0016, 0.0155)],
)
def test_the_woylie_loses_what_it_does_in_vortex(ceiling, vortex, error, oracle):
    """Vortex 10, as run by Pacioni et al. for the example of vortexR."""
    ages = np.arange(1, 37)
    survival = [np.r_[first, np.full(35 - len(first), 0.961), 0] for first in ([0.85], [0.9, 0.93])]
    life = LifeHistory.from_life_table(
        survival[0], 2 * 0.2043 * (ages >= 2), 300, survival[1], ages >= 3
    )
    result = jaxne.forecast(life, 120, ceiling=ceiling, cut="all")
    assert 1 - result.final_diversity == pytest.approx(vortex, abs=error)
    plain = viability.connect(
        *([x] for x in cases.rates(life)),
        individuals.Breeding(siring=np.asarray(life.breeding.siring)),
    )
    kept = viability.forecast(plain, np.asarray(result.sizes[0]), 120, ceiling, "all")[1, :, -1]
    assert result.share_lost == pytest.approx(1 - kept[-1] / kept[0], rel=1e-9)
    assert 1 - result.final_diversity == pytest.approx(oracle, abs=5e-5)
