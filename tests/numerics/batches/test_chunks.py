import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params
from numpy.testing import assert_allclose, assert_array_equal

from jaxne.numerics.batches.chunks import map_rows, on_cpu, redo_rows
from tests.lowering import assert_stays_on_device


@pytest.mark.parametrize("batch", [(), (0,), (5,), (17,), (32,), (7, 9)])
def test_every_row_is_mapped_once_with_its_gradient(batch):
    x = np.random.default_rng(0).random((*batch, 3))

    def squares(x):
        return map_rows(lambda v: (v * v).sum(0), (x,), batch, 16)

    assert_allclose(squares(x), (x * x).sum(-1))
    assert_allclose(jax.grad(lambda x: squares(x).sum())(x), 2 * x)


def test_an_enclosing_vmap_joins_the_batch():
    widths = []

    def kernel(v):
        widths.append(v.shape[-1])
        return 2 * v

    assert_allclose(
        jax.vmap(lambda v: map_rows(kernel, (v,), (), 16))(jnp.arange(48.0)), 2 * np.arange(48)
    )
    assert widths[-1] == 16


def test_only_the_wanted_rows_are_redone():
    x, wanted = jnp.arange(200.0), np.arange(200) % 7 == 3
    assert_array_equal(redo_rows(wanted, lambda v: -v, (x,), x, 1), np.where(wanted, -x, x))


def test_a_pass_of_redoing_touches_only_its_own_rows(accelerator):
    """Work on the whole chunk in every pass would make the cost quadratic."""
    rows = 2**16
    x, wanted = jnp.arange(2.0 * rows).reshape(2, rows), np.arange(rows) % 1000 != 3

    def redo(x):
        return redo_rows(wanted, lambda v: -v, (x,), x, 1)

    def equations(jaxpr):
        for equation in jaxpr.eqns:
            yield equation
            for inner in jaxprs_in_params(equation.params):
                yield from equations(inner)

    assert_array_equal(redo(x), np.where(wanted, -x, x))
    (loop,) = (e for e in equations(jax.make_jaxpr(redo)(x)) if e.primitive.name == "while")
    large = {
        equation.primitive.name
        for equation in equations(loop.params["body_jaxpr"])
        if any(v.aval.size >= rows for v in equation.invars)
    }
    assert large == {"dynamic_slice", "gather", "dynamic_update_slice"}


def test_the_kernel_of_a_lone_row_runs_only_if_wanted():
    """Lifted out, the dense solver would run for every large matrix, wanted or not."""
    redo = jax.jit(lambda wanted, x: redo_rows(wanted, jnp.sin, (x,), x, 10**6))
    program = redo.lower(jnp.zeros(1, bool), jnp.ones((500, 1))).compile().as_text()
    loops, _, unconditional = program.partition("\nENTRY")
    assert "conditional(" in program and "/sin" in loops
    assert "/sin" not in unconditional


def sharded_batches_stay_where_they_are():
    from jax.sharding import AxisType, NamedSharding, PartitionSpec

    import jaxne
    from tests import reference

    jax.config.update("jax_enable_x64", True)
    t, f = reference.benchmark_rates(np.random.default_rng(0), 2, 4 * 700)
    for kind in (AxisType.Auto, AxisType.Explicit):
        rows = NamedSharding(jax.make_mesh((4,), ("rows",), (kind,)), PartitionSpec("rows"))
        life = jaxne.LifeHistory(jax.device_put(t, rows), jax.device_put(f, rows), 1e4)
        compiled = jax.jit(jaxne.analyze).lower(life).compile()
        for collective in ("all-gather", "all-to-all", "all-reduce", "collective-permute"):
            assert collective not in compiled.as_text(), collective
        result = jaxne.analyze(life)
        assert result.structure.sharding.is_equivalent_to(rows, 3)
        assert_allclose(result.ne, reference.analyze(t, f, 1e4)["ne"], rtol=1e-8)
        mapped = jax.vmap(jaxne.analyze)(jax.device_put(life, rows))
        assert mapped.ne.sharding.is_equivalent_to(rows, 1)
        assert_allclose(mapped.ne, result.ne, rtol=1e-10)


def test_sharded_batches_stay_where_they_are():
    code = "import tests.numerics.batches.test_chunks as t; t.sharded_batches_stay_where_they_are()"
    settings = {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | settings)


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
