import functools
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxne
from jaxne import Collection, LifeHistory, Status, examples
from jaxne.genetics.simulation import drift
from jaxne.genetics.simulation.drift import run_replicates
from jaxne.genetics.simulation.run import MAX_CENSUS, rows_together, simulate
from tests import reference
from tests.lowering import assert_stays_on_device

KEY = jax.random.key(0)
STEPS, REPLICATES = 40, 2000
#: Standard errors allowed anywhere among some thousands of correlated comparisons.
LIMIT = 4.5
ZERO = np.zeros((3, 3))
DRAWN = ("pairs", "pairs_error", "total", "total_error", "fixed", "observed_loss", "log_ratios")

run = functools.partial(simulate, steps=STEPS, replicates=REPLICATES)


def batch(*lives):
    """Four rows of three stages, so that most tests share one compiled program."""
    lives = [*lives, *[lives[-1]] * (4 - len(lives))]

    def padded(x):
        return np.pad(x, (0, 3 - len(x)))

    return LifeHistory(
        [padded(life.survival) for life in lives],
        [padded(life.fecundity) for life in lives],
        [life.census for life in lives],
    )


def published():
    miz = examples.fritillaria_miz()
    lives = examples.tsuzuki_two_stage(), examples.tsuzuki_three_stage(), miz
    return batch(*lives, miz.replace(census=1e6))


def expected_pairs(life, frequencies):
    """Repeated products with the oracle's M, for one life history with no empty stage."""
    t, f = np.asarray(life.survival), np.asarray(life.fecundity)
    m = reference.m_matrix(t, f, reference.analyze(t, f, float(life.census))["sizes"])
    i, j = reference.pairs(len(t))
    h = [frequencies[i] * (1 - frequencies[j]) + frequencies[j] * (1 - frequencies[i])]
    for _ in range(STEPS):
        h.append(m @ h[-1])
    pairs = np.empty((STEPS + 1, *t.shape))
    pairs[:, i, j] = pairs[:, j, i] = h
    return pairs


def worst(observed, error, expected):
    """Each row's largest distance from theory after the start, in standard errors."""
    distance = np.abs(observed - expected)[:, 1:] / np.asarray(error)[:, 1:]
    return np.nanmax(distance.reshape(len(distance), -1), -1)


def assert_same_draws(found, expected):
    for name in DRAWN:
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)


def row(result, index):
    return jax.tree.map(lambda x: np.asarray(x)[index], result)


@pytest.fixture(scope="module")
def result():
    return run(KEY, published())


def test_mean_diversity_follows_the_projection(result):
    theory = jaxne.project(result.life, STEPS)
    assert (result.status == Status.OK).all()
    np.testing.assert_array_equal(np.isnan(result.pairs), np.isnan(theory.pairs))
    assert worst(result.pairs, result.pairs_error, theory.pairs).max() < LIMIT
    assert worst(result.total, result.total_error, theory.total).max() < LIMIT
    rate = (theory.total[:, -1] / theory.total[:, 0]) ** (1 / STEPS)
    assert (np.abs(result.rate - rate) < 3.5 * result.rate_error).all()
    ratio = np.log(theory.pairs[:, 1:, 0, 0] / theory.pairs[:, 1:, 1, 1]).mean(-1)
    assert (np.abs(result.log_ratio(0, 1) - ratio) < 3.5 * result.log_ratio_error(0, 1)).all()


def test_that_check_fails_if_survivors_are_drawn_with_replacement(result, monkeypatch):
    def with_replacement(stream, time, paths, counts):
        flows = jnp.moveaxis(paths.draws.sum(1, dtype=jnp.int32), 0, 1) // 2
        return step(stream, time, drift.paths_of(0 * flows, flows), counts)

    step = drift.step
    monkeypatch.setattr(drift, "step", with_replacement)
    kernel = functools.partial(
        run_replicates, steps=STEPS, replicates=REPLICATES, trajectories=False
    )
    flows = (jnp.moveaxis(x, 0, -1) for x in (result.survivors, result.births))
    streams = jnp.zeros((2, 4), jnp.uint32), jnp.arange(4, dtype=jnp.uint32)
    wrong = jax.jit(kernel)(*streams, *flows, jnp.full((3, 4), 0.5))
    pairs, error = (np.moveaxis(wrong[name], -1, 0) for name in ("pairs", "pairs_error"))
    assert worst(pairs, error, jaxne.project(result.life, STEPS).pairs).min() > 3 * LIMIT


def test_uneven_starting_frequencies_follow_the_oracle():
    found = run(KEY, published(), frequencies=[0.9, 0.1, 0.0])
    sizes = np.asarray(found.survivors + found.births).sum(-1)
    assert (np.abs(found.frequencies - np.array([0.9, 0.1, 0])) * 2 * sizes <= 0.5).all()
    expected = np.stack([expected_pairs(found.life[k], found.frequencies[k]) for k in (1, 2, 3)])
    np.testing.assert_allclose(found.pairs[1:, 0], expected[:, 0], atol=1e-15)
    assert worst(found.pairs[1:], found.pairs_error[1:], expected).max() < LIMIT


def test_wright_fisher_loses_one_part_in_2n():
    found = run(KEY, batch(*(LifeHistory([[0]], [[1]], n) for n in (1, 10, 100, MAX_CENSUS))))
    np.testing.assert_allclose(found.expected_loss, 0.5 / found.census)
    assert (np.abs(found.observed_loss - found.expected_loss) < 3.5 * found.rate_error)[1:].all()
    assert found.fixed[0, 1] == pytest.approx(0.5, abs=0.04)
    assert found.fixed[0, -1] == 1
    assert np.isnan([found.rate[0], found.rate_error[0], found.log_ratio(0, 0)[0]]).all()
    assert "replicates" in found.caveats()[0]


def test_whole_flows_are_simulated_unchanged(result):
    np.testing.assert_array_equal(result.survivors[0, :2, :2], [[6, 16], [39, 9]])
    np.testing.assert_array_equal(result.births[1], [[0, 0, 22], [0, 0, 0], [0, 0, 0]])
    np.testing.assert_allclose(result.life.survival[:2], published().survival[:2], rtol=1e-15)
    np.testing.assert_allclose(result.rounding_shift[:2], 0, atol=1e-12)
    np.testing.assert_allclose(1 - result.expected_loss[:2], [0.997799554326, 0.998307285605])


def test_the_shift_from_rounding_is_the_oracles(result):
    def loss(life):
        return reference.analyze(*map(np.asarray, jax.tree.leaves(life[2:])))["loss"]

    np.testing.assert_array_equal(result.census, [100, 100, 1000, 1e6])
    shift = loss(result.life) / loss(published()) - 1
    np.testing.assert_allclose(result.rounding_shift[2:], shift, atol=1e-7)
    assert abs(shift[1]) < 1e-3 < abs(shift[0])


def test_balance_means_what_it_does_in_analyze():
    life = batch(examples.fritillaria_nan(1e6))
    sizes = {b: jaxne.analyze(life, b).sizes for b in ("all", "fecundity")}
    found = run(KEY, life, balance="all")
    np.testing.assert_allclose((found.survivors + found.births).sum(-1), sizes["all"], atol=1)
    assert np.abs(sizes["all"] - sizes["fecundity"]).max() > 1000


def test_statuses():
    miz = examples.fritillaria_miz()
    rare_return = LifeHistory([[0.996, 0], [0.004, 0]], [[0, 1], [0, 0]], 260)
    rare_stasis = LifeHistory([[1e-3, 0], [0.5, 0]], [[0, 2], [0, 0]], 100)
    slow_exit = LifeHistory([[0.5, 0], [0.001, 0.999]], [[0.5, 0], [0, 0]], 100)
    cases = [
        (miz.replace(census=10), Status.CENSUS_TOO_SMALL),
        (rare_stasis, Status.CENSUS_TOO_SMALL),
        (slow_exit, Status.CENSUS_TOO_SMALL),
        (miz.replace(census=MAX_CENSUS + 1), Status.CENSUS_TOO_LARGE),
        (miz.replace(census=1e300), Status.CENSUS_TOO_LARGE),
        (miz.replace(census=np.nan), Status.INVALID_INPUT),
        (miz.replace(survival=-miz.survival), Status.INVALID_INPUT),
        (miz.replace(fecundity=ZERO), Status.NO_REPRODUCTION),
        (LifeHistory([[0, 0], [0.5, 0]], [[0, 2], [0, 0]], 100), Status.NOT_MIXING),
        (rare_return, Status.OK),
        (rare_stasis.replace(census=10_000), Status.OK),
        (slow_exit.replace(census=10_000), Status.OK),
    ]
    for start in range(0, len(cases), 4):
        lives, statuses = zip(*cases[start : start + 4], strict=True)
        found = run(KEY, batch(*lives))
        np.testing.assert_array_equal(found.status, statuses)
        bad = np.array(statuses) != Status.OK
        for values in (found.total, found.fixed, found.life.survival, found.expected_loss):
            assert np.isnan(values[bad]).all()
            assert np.isfinite(values[~bad]).all()
        assert start or "larger census" in repr(found)
    assert (run(KEY, published(), frequencies=[0.5, 1.5, 0]).status == Status.INVALID_INPUT).all()


def test_the_key_decides_the_numbers(result):
    assert_same_draws(run(jax.random.PRNGKey(0), published()), result)
    assert (run(jax.random.key(1), published()).total[:, -1] != result.total[:, -1]).all()


def test_a_row_ignores_its_neighbours_good_or_bad(result):
    life = published()
    others = batch(life[3], life[1], life[0].replace(census=np.nan), life[2].replace(census=5))
    assert_same_draws(row(run(KEY, others), 1), row(result, 1))


def test_index_names_the_stream(result):
    order = np.array([2, 0, 3, 1])
    assert_same_draws(run(KEY, published()[order], index=order), row(result, order))
    same = run(KEY, batch(published()[1]), index=[1, 2**32 - 1, 2**31 - 1, 1]).total[:, -1]
    assert same[0] == same[3] == result.total[1, -1]
    assert len(set(same.tolist())) == 3


def test_jit_vmap_and_chunks_change_nothing(result):
    order = np.arange(20) % 4
    assert rows_together(3, REPLICATES) < len(order)
    mapped = jax.jit(jax.vmap(lambda life, index: run(KEY, life, index=index)))
    assert_same_draws(mapped(published()[order], order), row(result, order))


def test_a_collection_of_mixed_stage_counts_keeps_its_order_and_streams(result):
    miz = examples.fritillaria_miz()
    lives = [examples.tsuzuki_two_stage(), examples.tsuzuki_three_stage(), miz, miz]
    collection = Collection.of(dict(zip("abcd", lives, strict=True)))
    found = run(KEY, collection.with_census([100, 100, 1000, 1e6]))
    np.testing.assert_array_equal(found.total, result.total)
    np.testing.assert_array_equal(found["a"].pairs, result.pairs[0, :, :2, :2])
    assert found["b"].log_ratio("seed", "adult") == result.log_ratio(0, 2)[1]
    assert list(found.to_frame()["population"]) == list("abcd")
    assert found.life["a"].stage_count == 2
    np.testing.assert_allclose(np.prod(found.rates, -1), found.rate**STEPS)


def test_device_count_changes_nothing(result, tmp_path):
    program = f"""
import jax, numpy as np
from tests.genetics.simulation.test_run import KEY
from tests.genetics.simulation.test_run import published
from tests.genetics.simulation.test_run import run
mesh = jax.make_mesh((2,), ("rows",))
life = jax.device_put(published(), jax.NamedSharding(mesh, jax.P("rows")))
total = run(KEY, life).total
assert len(total.sharding.device_set) == 2
np.save({str(tmp_path / "total.npy")!r}, total)
"""
    settings = {"JAX_NUM_CPU_DEVICES": "2", "JAX_ENABLE_X64": "1", "JAX_PLATFORMS": "cpu"}
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", program], env=os.environ | settings, cwd=root, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "total.npy"), result.total)


def test_64_bit_mode_off_makes_the_same_draws(result):
    with jax.enable_x64(False):
        narrow = jax.device_get(run(KEY, published()))
        large = jax.device_get(run(KEY, batch(examples.tsuzuki_three_stage()).replace(census=1e5)))
    assert narrow.total.dtype == np.float32
    np.testing.assert_array_equal(narrow.survivors[:3], result.survivors[:3])
    np.testing.assert_allclose(narrow.pairs[:3], result.pairs[:3], rtol=1e-6)
    assert abs(narrow.observed_loss[3] - result.observed_loss[3]) < 5 * result.rate_error[3]
    np.testing.assert_array_equal(large.survivors[0], 1000 * result.survivors[1])


def test_it_stays_on_the_device():
    assert_stays_on_device(functools.partial(run, trajectories=True), KEY, published())


def test_memory_does_not_grow_with_steps_times_replicates():
    kernel = functools.partial(run_replicates, steps=5000, replicates=5000, trajectories=False)
    flows = np.ones((2, 2, 1), np.int32)
    streams = np.zeros((2, 1), np.uint32), np.zeros(1, np.uint32)
    compiled = jax.jit(kernel).lower(*streams, flows, flows, np.ones((2, 1))).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 5000 * 5000 / 4


def test_batch_axes_broadcast_and_trajectories_are_kept_on_request():
    options = {"frequencies": np.full((5, 1, 3), 0.5), "trajectories": True}
    found = jax.eval_shape(functools.partial(run, **options), KEY, published())
    assert found.trajectories.shape == (5, 4, REPLICATES, STEPS + 1, 3)
    assert found.life.batch_shape == found.status.shape == (5, 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "steps must be"),
        ({"replicates": 2.5}, "replicates must be"),
        ({"balance": "none"}, "unknown balance"),
        ({"frequencies": [0.5, 0.5]}, "frequencies must be"),
        ({"index": [0, 1, 2]}, "do not broadcast"),
        ({"index": -1}, "index must"),
        ({"index": 2**32}, "index must"),
        ({"index": 0.5}, "index must"),
    ],
)
def test_bad_options_raise(options, message):
    with pytest.raises(ValueError, match=message):
        run(KEY, published(), **options)


def test_a_census_is_needed():
    life = examples.fritillaria_miz(None)
    for lives in (life, Collection.of([life])):
        with pytest.raises(ValueError, match="needs a census"):
            run(KEY, lives)
    found = run(KEY, Collection.of([life] * 4 + [examples.fritillaria_miz()] * 4))
    np.testing.assert_array_equal(found.status, [Status.INVALID_INPUT] * 4 + [Status.OK] * 4)
