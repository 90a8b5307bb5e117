import jax
import pytest
from numpy.testing import assert_array_equal

import jaxne
from experiments.benchmarks.waits import counted_tests
from jaxne.numerics.batches.loops import on_cpu
from tests.lowering import assert_stays_on_device


def test_an_accelerator_makes_fewer_tests_and_the_same_draws(request):
    life = jaxne.examples.fritillaria_miz([1000, 1e6])

    def run():
        return counted_tests(jaxne.simulate, jax.random.key(0), life, 5, 16, trajectories=True)

    every_pass, expected = run()
    request.getfixturevalue("accelerator")
    in_groups, result = run()
    assert_array_equal(result.trajectories, expected.trajectories)
    assert in_groups < 0.7 * every_pass


def test_the_default_device_chooses_the_code(accelerator):
    assert not on_cpu()
    for device in ("cpu", jax.devices("cpu")[0]):
        with jax.default_device(device):
            assert on_cpu()


def test_the_lowering_tests_see_an_accelerators_branches():
    def calls_the_host_from_an_accelerator(x):
        return x if on_cpu() else jax.pure_callback(abs, x, x)

    with pytest.raises((AssertionError, ValueError), match="callback|send|recv|backend cpu"):
        assert_stays_on_device(calls_the_host_from_an_accelerator, 1.0)
