import os
import signal
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxne
from jaxne.demography.collections import over_collection
from jaxne.numerics.batches import cores
from jaxne.numerics.batches.cores import in_order, side_by_side, started_together
from tests import reference


@pytest.mark.parametrize("wide", [False, True])
def test_threads_work_in_the_callers_precision(wide):
    with jax.enable_x64(wide):
        dtypes = set(in_order(lambda _: jnp.zeros(()).dtype.name, range(4), 2))
    assert dtypes == {"float64" if wide else "float32"}


def test_items_run_side_by_side_and_come_back_in_order():
    both = threading.Barrier(2, timeout=60)
    assert list(in_order(lambda k: (both.wait(), k)[1], range(10), 2)) == list(range(10))


def test_programs_that_one_thread_starts_take_a_queue_for_each_core():
    from jaxlib._jax import get_execution_stream_id

    before = get_execution_stream_id()
    queues = started_together(lambda _: get_execution_stream_id(), range(5), 2)
    assert queues == [queues[0], queues[1]] * 2 + [queues[0]]
    assert len({before, *queues}) == 3
    assert get_execution_stream_id() == before


def test_an_error_stops_the_work():
    started = []

    def fail(k):
        started.append(k)
        raise KeyError(k)

    with pytest.raises(KeyError, match="0"):
        list(in_order(fail, range(1000), 2))
    assert len(started) <= 5


def test_jobs_stay_in_the_callers_thread_while_it_traces():
    def threads(x):
        found.append(side_by_side(threading.get_ident, threading.get_ident, of=x))

    found = []
    threads(jnp.ones(1))
    jax.jit(threads)(jnp.ones(1))
    assert threading.get_ident() not in found[0]
    assert found[1] == [threading.get_ident()] * 2


def mixed(count=1):
    rates = [reference.benchmark_rates(np.random.default_rng(n), n, 1) for n in (2, 6)]
    return jaxne.Collection.of([jaxne.LifeHistory(t[0], f[0], 1e4) for t, f in rates] * count)


@pytest.mark.parametrize(
    "setting", [jax.threefry_partitionable(False), jax.default_prng_impl("rbg")]
)
def test_threads_draw_as_the_caller_would(setting, monkeypatch):
    with setting:
        key = jax.random.PRNGKey(0)
        on_threads = jaxne.intervals(key, mixed(), 50, draws=20).ne
        monkeypatch.setattr(cores, "core_count", lambda: 0)  # which leaves one thread
        np.testing.assert_array_equal(on_threads, jaxne.intervals(key, mixed(), 50, draws=20).ne)


@pytest.fixture
def keyboard():
    """Python's usual answer to Ctrl-C, which a shell turns off for a job in the background."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("keyboard")
def test_ctrl_c_arrives_at_once_and_no_more_work_starts():
    both, caught, started = threading.Barrier(2, timeout=60), threading.Event(), []

    def slow(block):
        started.append(threading.current_thread())
        if len(started) <= 2 and both.wait() == 0:
            os.kill(os.getpid(), signal.SIGINT)
        assert caught.wait(60)
        return jaxne.Description(**dict.fromkeys(FIELDS, block.census))

    FIELDS = "status", "growth_rate", "r0", "stable_stages", "reproductive_values"
    with pytest.raises(KeyboardInterrupt):
        over_collection(mixed(50), slow, block_entries=1)
    assert all(thread.is_alive() for thread in started)
    caught.set()
    for thread in started:
        thread.join(60)
    assert len(started) == 2


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/a/b", {"a/cpu.max": "100000 100000", "a/b/cpu.max": "max 100000"}, 1),
        (
            "3:cpu,cpuacct:/x",
            {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
            0.5,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, groups, files, quota):
    texts = {f"sys/fs/cgroup/{name}": x for name, x in files.items()} | {"proc/self/cgroup": groups}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    found = cores._quota(tmp_path)
    assert found == quota
    monkeypatch.setattr(cores, "_quota", lambda _: found)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert cores.core_count() == min(np.ceil(quota), 64)
