"""An accelerator's code, run here: it does a fixed amount of work, and gets a CPU's draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxne
from jaxne.cli.commands import selftest
from jaxne.forecasts import replicates, stochastic
from jaxne.genetics.simulation import drift
from jaxne.numerics.batches import chunks
from jaxne.numerics.batches.progress import reporting
from jaxne.numerics.samplers.distributions import count, relative_gamma
from jaxne.numerics.samplers.threefry import Stream
from jaxne.numerics.samplers.urn import ATTEMPTS, Passes
from tests import cases
from tests.cli.conftest import own_settings, run  # noqa: F401
from tests.lowering import as_on_an_accelerator

KEY = jax.random.key(0)
#: Enough for a census of a few dozen, and far too little for a million. It is quick to compile.
FEW = Passes(walks=2, attempts=0)


@pytest.fixture
def redone(monkeypatch):
    """Gives an accelerator `FEW` passes, and lists whether each block had to be drawn again."""
    seen = []

    def watched(draw, effort):
        def noted(effort):
            result, unfinished = draw(effort)
            if effort is not None:
                jax.debug.callback(lambda x: seen.append(bool(x)), unfinished)
            return result, unfinished

        return chunks.redone_if_unfinished(noted, effort)

    monkeypatch.setattr(Passes, "for_variance", lambda most: FEW)
    for module in drift, stochastic:
        monkeypatch.setattr(module, "redone_if_unfinished", watched)
    return seen


def test_fixed_passes_give_the_same_draws_or_none():
    stream = Stream(jnp.arange(20_000, dtype=jnp.uint32), jnp.uint32(7))
    size = np.array([3.0, 200, 4000, 5000, 1e6])[:, None]  # a variance of 1,024 lies between two

    def drawn(passes):
        # They are arguments, as in a forecast. A compiler would round constants in its own way.
        def counts(size, rate):
            labels = np.zeros((5, 1), np.int32)
            return count(stream, jnp.int32(1), labels, size, rate, np.False_, passes)

        return np.asarray(jax.jit(counts)(size, 0.6))

    expected = drawn(None)
    with as_on_an_accelerator():
        assert_array_equal(drawn(Passes.for_variance(np.inf)), expected)
        hurried = drawn(Passes(walks=1, attempts=1))
    assert_array_equal(hurried[hurried >= 0], expected[hurried >= 0])
    assert (hurried[0] >= 0).all() and (hurried[1:] < 0).any(1).all()

    shape = np.array([0.3, 1, 50])[:, None]
    gamma = [
        relative_gamma(stream, 1, np.zeros((3, 1), np.int32), shape, x) for x in (None, ATTEMPTS, 1)
    ]
    assert_allclose(gamma[1], gamma[0], rtol=1e-5)
    assert 0 < (gamma[2] < 0).mean() < 0.05


def test_a_simulation_gets_a_cpus_draws_with_and_without_a_redo(redone):
    def simulated(census):
        life = jaxne.examples.tsuzuki_three_stage().replace(census=census)
        return jaxne.simulate(KEY, life, 5, 16, trajectories=True).trajectories

    expected = [simulated(x) for x in (30, 1e6)]
    with as_on_an_accelerator():
        assert_array_equal([simulated(x) for x in (30, 1e6)], expected)
    assert redone == [False, True]


def test_a_forecast_gets_a_cpus_draws_with_and_without_a_redo(redone, monkeypatch):
    ages = cases.two_sex_ages(10)
    ages = ages.replace(breeding=ages.breeding.replace(sexual_variance=2, clonal_fraction=0.2))

    def forecast(census):
        options = {"processes": jaxne.Harvest(1.5), "replicates": 50, "trajectories": True}
        return jaxne.forecast(ages.replace(census=census), 5, key=KEY, **options)

    expected, done = [forecast(x) for x in (30, 1e6)], []
    monkeypatch.setitem(replicates.BUDGETS, False, replicates.Budget(32, 2**24, 2**8))
    with as_on_an_accelerator(), reporting(done.append):
        found = [forecast(x) for x in (30, 1e6)]
    assert redone == [False, False, True, True]  # two rounds each
    assert done.count(0.5) == 4
    for ours, plain in zip(found, expected, strict=True):
        assert_array_equal(ours.census_trajectories, plain.census_trajectories)
        assert_allclose(ours.diversity_quantiles, plain.diversity_quantiles, rtol=1e-12)


def test_the_selftest_passes_and_names_a_fault(run, monkeypatch):  # noqa: F811
    done = run("selftest")
    assert (
        not done.code
        and done.out.count(" ok ") == len(selftest.CHECKS)
        and jaxne.__version__ in done.out
    )
    monkeypatch.setattr(selftest, "CHECKS", [selftest.CHECKS[0]._replace(expected=60_000)])
    done = run("selftest")
    assert done.code == 1 and "wrong" in done.out and "analyze, ages" in done.err
