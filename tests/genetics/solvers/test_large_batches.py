"""A large batch of small matrices gets a fused program, which is held to the oracle here."""

import jax
import numpy as np
import pytest

import jaxne
from jaxne import LifeHistory, Status
from jaxne.numerics.batches import programs
from tests import cases, oracle

ROWS, KINDS = 8200, 150


@pytest.fixture
def fused(monkeypatch):
    """The fused programs that the test makes."""
    made, fuse = [], programs._fused
    monkeypatch.setattr(programs, "_fused", lambda *x: made.append(fuse(*x)) or made[-1])
    monkeypatch.setenv("JAXNE_NO_CACHE", "1")
    programs.forget()
    return made


@pytest.mark.parametrize(("n", "float64"), [(3, True), (8, True), (4, False)])
def test_messy_life_cycles_match_the_oracle_wherever_they_stand(n, float64, fused):
    rng = np.random.default_rng(n)
    t, f = cases.messy(rng, n, KINDS)
    # A small census and slow growth leave rows to the solver of last resort.
    t[::3] = 0.98 * np.eye(n) + 0.02 * t[::3]
    census, kind = rng.choice([12, 40, 300, 5000], KINDS), rng.integers(KINDS, size=ROWS)
    with jax.enable_x64(float64):
        result = jax.device_get(jaxne.analyze(LifeHistory(t[kind], f[kind], census[kind])))
    assert len(fused) == 1
    assert "xla_cpu_small_call" in fused[0].as_text()
    assert np.mean(result.status == Status.OK) > 0.2
    for k in range(KINDS):
        expected, rows = oracle.analyze(t[k], f[k], census[k], "fecundity"), kind == k
        assert {Status(x).label for x in result.status[rows]} == {expected["status"]}
        if expected["status"] == "ok":
            for name in ("loss", "ne", "generation_time"):
                found = getattr(result, name)[rows]
                np.testing.assert_allclose(found, expected[name], rtol=1e-7 if float64 else 1e-3)
                assert not np.ptp(found)


def test_a_long_sweep_matches_the_oracle(fused):
    life = jaxne.examples.tsuzuki_three_stage()
    axes = {"t21": jaxne.Range(0.01, 0.1), "census": jaxne.Range(20, 1e5, log=True)}
    table = jaxne.sweep(life, axes, samples=2**17 + 5, key=jax.random.key(0))
    assert ["xla_cpu_small_call" in x.as_text() for x in fused] == [True]
    for point in table[::-4099].itertuples():
        t = np.array(life.survival)
        t[1, 0] = point.t21
        expected = oracle.analyze(t, np.asarray(life.fecundity), point.census, "fecundity")
        assert point.status == expected["status"] == "ok"
        assert point.ne == pytest.approx(expected["ne"], rel=1e-7)


def test_a_fused_program_may_have_an_input_that_it_never_reads(fused):
    def ignoring(count, x, unread):
        state = jax.lax.fori_loop(0, count, lambda _, y: (2 * y[0], y[1]), (x, unread))
        return state[0]

    arguments = np.int32(3), np.arange(64.0), np.ones(64)
    run = programs.program(ignoring, arguments, {}, jax.devices()[0], fused=True)
    assert "xla_cpu_small_call" in fused[0].as_text()
    np.testing.assert_array_equal(run(*arguments), 8 * np.arange(64.0))


SELFING = jaxne.Breeding(selfing=0.5, clonal_fraction=0.2, sexual_variance=2)
OTHERS = {
    "individuals": lambda life: jaxne.analyze(life.replace(breeding=SELFING)),
    "sensitivity": jaxne.sensitivity,
    "variance_ne": jaxne.variance_ne,
    "minimum_census": lambda life: jaxne.minimum_census(life, 500),
    "describe": jaxne.describe,
    "project": lambda life: jaxne.project(life, 5),
    "forecast": lambda life: jaxne.forecast(life, 5, ceiling=2000, lethal_equivalents=6.29),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_functions_give_a_large_batch_what_they_give_a_small_one(name, fused):
    rng = np.random.default_rng(0)
    (t, f), kind = cases.messy(rng, 3, KINDS), rng.integers(KINDS, size=ROWS)
    small = jax.tree.leaves(OTHERS[name](LifeHistory(t, f, 1000)))
    assert not fused
    large = jax.tree.leaves(OTHERS[name](LifeHistory(t[kind], f[kind], 1000)))
    assert fused
    for found, expected in zip(large, small, strict=True):
        expected = np.asarray(expected, float)
        scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        np.testing.assert_allclose(found, expected[kind], rtol=1e-7, atol=1e-12 * scale)
