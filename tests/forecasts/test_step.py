"""The step, against the plain one, for dense and sparse life cycles and for sites."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne.forecasts import step
from jaxne.forecasts.conditions import Conditions
from jaxne.forecasts.draws import Flows
from jaxne.forecasts.inputs import inputs_of
from jaxne.forecasts.paths import LifeCycle
from jaxne.forecasts.start import begun
from jaxne.numerics.samplers.threefry import Stream
from tests import cases, viability


def random_sites(rng, sites, stages, sparse):
    """Sparse ones grow, stay or shrink by one stage, and all may fall back to the second."""
    t, f = rng.uniform(0.5, 1, (2, sites, stages, stages))
    if sparse:
        t *= (abs(np.subtract.outer(*[np.arange(stages)] * 2)) < 2) | (np.arange(stages) == 1)[
            :, None
        ]
        f[:, 1:] = 0
    t, f = 0.9 * t / t.sum(1, keepdims=True), 0.4 * f / f.sum(1, keepdims=True)
    return t, f, (*rng.uniform(0.2, 0.8, (2, sites, stages)), 3, 2, rng.random((sites, stages)))


@pytest.mark.parametrize(
    ("sites", "stages", "sparse"), [(1, 3, False), (1, 20, True), (2, 12, True)]
)
def test_a_step_from_whole_flows_is_the_oracles(sites, stages, sparse, monkeypatch):
    rng, n = np.random.default_rng(stages), sites * stages
    t, f, breeding = random_sites(rng, sites, stages, sparse)
    plain = viability.connect(t, f, viability.Breeding(*breeding), 0.1, 0.2)
    whole = rng.poisson(2.0, (3, n, n)) * (np.array([plain.t, plain.f, plain.f]) > 0)
    sizes, inbreeding = rng.integers(2, 9, n).astype(float), rng.uniform(0, 0.3, n)
    kinship, released = rng.uniform(0, 0.1, (n, n)), rng.poisson(0.5, n) + 1.0
    kinship += kinship.T
    monkeypatch.setattr(viability, "draw_flows", lambda *_: whole)
    fathers = viability.fathers_of(plain, viability.reach(plain, sizes), sizes)
    expected = viability.step(
        kinship, inbreeding, plain.t, plain.f, sizes, plain.breeding, fathers, released, rng
    )

    lives = jaxne.LifeHistory(t, f, 100, breeding=jaxne.Breeding(*breeding))
    conditions = Conditions(sizes=sizes, immigrants=released)
    inputs = inputs_of(jaxne.Metapopulation(lives, 0.1, 0.2), conditions)
    assert bool(inputs.cycle) == sparse

    def one_step(start, processes, years):
        cycle = jax.tree.map(jnp.asarray, inputs.cycle) or LifeCycle.packing(*years.rates[:2])
        paths = cycle.survival, cycle.births, cycle.births
        flows = [
            x.packed(jnp.asarray(y, float)[None, ..., None])[0]
            for x, y in zip(paths, whole, strict=True)
        ]
        drawn = Flows(survivors=flows[0], clones=flows[1], newborns=flows[2])
        monkeypatch.setattr(step, "drawn_flows", lambda *_: (drawn, 0))
        run = step.Run.of(start, cycle, years, processes, Stream(*np.ones((2, 1), np.uint32)))
        now = run.founders()._replace(
            kinship=jnp.array(kinship)[..., None], inbreeding=jnp.array(inbreeding)[:, None]
        )
        return step.step(now, run)[0]

    found = jax.jit(one_step)(*jax.tree.map(lambda x: x[..., None], (*begun(inputs), inputs.years)))
    for ours, real in zip((found.kinship, found.inbreeding, found.sizes), expected, strict=False):
        assert_allclose(ours[..., 0], real, rtol=1e-12)


@pytest.mark.parametrize(("sites", "stages"), [(1, 23), (2, 12)])
def test_a_sparse_life_cycle_is_forecast_as_the_oracle_does(sites, stages):
    t, f, breeding = random_sites(np.random.default_rng(1), sites, stages, sparse=True)
    sizes, options = np.full(sites * stages, 30.0), {"lethal_equivalents": 6, "cut": "all"}
    plain = viability.connect(t, f, viability.Breeding(*breeding), 0.1, 0.2)
    expected = viability.forecast(plain, sizes, 12, 500, **options)
    lives = jaxne.LifeHistory(t, f, 100, breeding=jaxne.Breeding(*breeding))
    batch = np.tile(sizes, (9, 1))  # enough rows to fill a vector instruction
    found = jaxne.forecast(jaxne.Metapopulation(lives, 0.1, 0.2), 12, batch, 500, **options)
    assert_allclose([found.site_census[8], found.site_diversity[8]], expected[..., :-1], rtol=1e-10)


def test_the_elasticities_of_a_sparse_life_cycle_are_those_of_its_whole_matrices():
    life = cases.two_sex_ages(12, 2000)
    found = jaxne.forecast_elasticity(life, 9)
    value, whole = jax.value_and_grad(lambda x: jaxne.forecast(x, 9).final_diversity)(life)
    assert_allclose(found.survival, whole.survival * life.survival / value, atol=1e-15)
    assert_allclose(found.fecundity, whole.fecundity * life.fecundity / value, atol=1e-15)
    assert np.abs(whole.survival[0, 5]) > 0  # a path that is 0 has a derivative too


def test_an_age_table_has_a_full_row_for_each_sex_and_a_kernel_has_only_those():
    ages, kernel = cases.two_sex_ages(40), cases.dense_kernel(24)
    cycle = LifeCycle.if_sparse(ages.survival, ages.fecundity, ages.breeding.siring)
    assert cycle.full.stages.tolist() == [0, 20] and len(cycle.sources) == 1
    assert len(cycle.mothers.stages) == len(cycle.fathers.stages) == 20
    assert LifeCycle.if_sparse(kernel.survival, kernel.fecundity) is None
