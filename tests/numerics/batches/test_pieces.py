import functools
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxne
from jaxne.demography.description import growth_rate
from jaxne.demography.rows import usual_cut
from jaxne.numerics.batches import pieces
from jaxne.numerics.batches.cores import in_order
from jaxne.numerics.batches.pieces import Cut, run_rows
from tests import reference


def scaled(matrix, factor, absent):
    lanes = jnp.full(factor.shape, len(factor))
    return {"matrix": matrix * factor, "positive": matrix[0, 0] * factor > 0, "lanes": lanes}


def run(matrix, factor):
    batch = np.broadcast_shapes(matrix.shape[:-2], factor.shape)
    inputs = matrix, factor, None
    return run_rows(functools.partial(scaled), inputs, (2, 0, 0), batch, 16, Cut(4, 2, (2, 3)))


@pytest.mark.parametrize("shape", [(), (0,), (1,), (9,), (16,), (17,), (100,)])
@pytest.mark.parametrize("factor_shape", [(), (1,), (3, 1)])
def test_pieces_give_the_whole(shape, factor_shape):
    rng = np.random.default_rng(0)
    matrix, factor = rng.normal(size=(*shape, 2, 2)), rng.normal(size=factor_shape)
    result = run(jnp.asarray(matrix), factor)
    assert all(isinstance(x, jax.Array) for x in result.values())
    np.testing.assert_array_equal(result["lanes"], 4)
    np.testing.assert_array_equal(result["matrix"], matrix * factor[..., None, None], strict=True)
    np.testing.assert_array_equal(result["positive"], matrix[..., 0, 0] * factor > 0, strict=True)


def test_a_traced_batch_stays_whole():
    ones, one = jnp.ones((10, 2, 2)), np.ones(())
    np.testing.assert_array_equal(jax.jit(run)(ones, one)["lanes"], 10)
    np.testing.assert_array_equal(jax.jit(lambda: run(ones, one))()["lanes"], 10)


def test_a_batch_on_a_mesh_stays_there():
    rows = jax.NamedSharding(jax.make_mesh((1,), ("rows",)), jax.P("rows"))
    result = run(jax.device_put(np.ones((10, 2, 2)), rows), np.ones(()))["lanes"]
    np.testing.assert_array_equal(result, 10)
    assert result.sharding.mesh == rows.mesh


def test_a_call_under_a_mesh_stays_whole():
    with jax.set_mesh(jax.make_mesh((1,), ("rows",))):
        np.testing.assert_array_equal(run(np.ones((10, 2, 2)), np.ones(()))["lanes"], 10)
    np.testing.assert_array_equal(run(np.ones((10, 2, 2)), np.ones(()))["lanes"], 4)


@pytest.mark.parametrize(("n", "rows"), [(4, 8192), (20, 160)])
def test_slight_work_gives_the_numbers_of_a_large_batch(n, rows):
    t, f = reference.benchmark_rates(np.random.default_rng(0), n, rows)
    few, many = (jaxne.analyze(jaxne.LifeHistory(t[:k], f[:k], 1e4)) for k in (5, rows))
    assert not few.status.any()
    np.testing.assert_allclose(few.ne, many.ne[:5], rtol=1e-11)


def test_long_pieces_give_the_same(monkeypatch):
    monkeypatch.setattr("jaxne.demography.rows.core_count", lambda: 1)
    t, f = reference.benchmark_rates(np.random.default_rng(0), 2, 40_000)
    assert usual_cut(2, len(t), None).chunks > usual_cut(2, len(t) // 2, None).chunks
    expected = np.abs(np.linalg.eigvals(t + f[0])).max(-1)
    np.testing.assert_allclose(growth_rate(jaxne.LifeHistory(t, f[0])), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("rows", "hindrance", "by_caller"),
    [(75, None, True), (500, None, False), (75, "no queues", False), (75, "waiting", False)],
)
def test_a_brief_call_needs_no_other_thread(rows, hindrance, by_caller, monkeypatch):
    threads, padded, read = set(), pieces._padded, jax.config.read

    def noted(x, span, *rest):
        if span.start:  # the caller always cuts out the first piece
            threads.add(threading.get_ident())
        return padded(x, span, *rest)

    monkeypatch.setattr(pieces, "_padded", noted)
    monkeypatch.setattr(pieces, "core_count", lambda: 3)
    if hindrance == "no queues":
        monkeypatch.setitem(sys.modules, "jaxlib.xla_client", None)
    if hindrance == "waiting":
        monkeypatch.setattr(jax.config, "read", lambda x: "async" not in x and read(x))
    rng = np.random.default_rng(0)
    matrix, factor = rng.normal(size=(rows, 2, 2)), rng.normal(size=rows)
    cut = Cut(4, 2, fused=True)
    result = run_rows(functools.partial(scaled), (matrix, factor, None), (2, 0, 0), (rows,), 4, cut)
    np.testing.assert_array_equal(result["matrix"], matrix * factor[:, None, None], strict=True)
    assert threads
    assert (threading.get_ident() in threads) == by_caller


def test_brief_calls_from_several_threads_keep_their_own_results(monkeypatch):
    monkeypatch.setattr(pieces, "core_count", lambda: 2)
    t, f = reference.benchmark_rates(np.random.default_rng(0), 2, 30_000)
    expected = np.abs(np.linalg.eigvals(t + f)).max(-1)

    def scaled_down(share):
        return growth_rate(jaxne.LifeHistory(share * t, share * f)) / share

    for found in in_order(scaled_down, np.linspace(0.5, 1, 24), threads=12):
        np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_an_accelerators_pieces_give_the_same(accelerator):
    t, f = reference.benchmark_rates(np.random.default_rng(0), 2, 70)
    expected = np.abs(np.linalg.eigvals(t + f)).max(-1)
    np.testing.assert_allclose(growth_rate(jaxne.LifeHistory(t, f)), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "function",
    [
        jaxne.analyze,
        jaxne.describe,
        jaxne.sensitivity,
        jaxne.variance_sensitivity,
        lambda life: jaxne.project(life, 2, frequencies=[0.1, 0.5]),
        lambda life: jaxne.minimum_census(life, np.array([[50], [500]])),
        lambda life: jaxne.variance_ne(life, [3, 1], inbreeding=np.array([[0.0], [0.2]])),
    ],
)
def test_a_shared_batch_equals_one_compiled_call(function):
    t, f = reference.benchmark_rates(np.random.default_rng(0), 2, 4100)
    t[7] = np.nan
    life = jaxne.LifeHistory(t, f, np.full((2, 1), 1e4), stages=["young", "old"])
    shared, whole = function(life), jax.jit(function)(life)
    assert jax.tree.structure(shared) == jax.tree.structure(whole)
    for a, b in zip(jax.tree.leaves(shared), jax.tree.leaves(whole), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-9, strict=True)


def test_shapes_that_disagree_are_named():
    life = jaxne.LifeHistory(*reference.benchmark_rates(np.random.default_rng(0), 2, 100_000), 1e4)
    with pytest.raises(ValueError, match="target_ne"):
        jaxne.minimum_census(life, np.ones(200_000))


@pytest.mark.parametrize("has_short_cut", [True, False])
def test_results_are_handed_over_as_device_put_would(has_short_cut, monkeypatch):
    arrays = [np.arange(6.0).reshape(2, 3), np.arange(3, dtype=np.int32), np.ones((2, 0), bool)]
    expected = jax.device_put(arrays)
    if not has_short_cut:
        monkeypatch.setitem(sys.modules, "jaxlib.xla_client", None)
    types = [jax.core.ShapedArray(x.shape, x.dtype) for x in arrays]
    handed = pieces._handed_over([x.ravel() for x in arrays], types, jax.devices()[0])
    for found, wanted in zip(handed, expected, strict=True):
        np.testing.assert_array_equal(found, wanted, strict=True)
        assert jax.typeof(found) == jax.typeof(wanted)
        assert (found.sharding, found.committed) == (wanted.sharding, wanted.committed)
