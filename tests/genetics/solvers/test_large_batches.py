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
