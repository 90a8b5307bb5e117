"""The cache of programs never gives a wrong answer or an error, and saves all tracing."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxne
from jaxne.numerics.batches import programs, store
from tests import reference

TRACED = []


@programs.compiled
def scaled(x, *, factor):
    TRACED.append(factor)
    return jax.numpy.sin(x) * factor


def traces(x=None, factor=2):
    """How often a call has to trace, with nothing in memory."""
    x = np.ones(3) if x is None else x
    programs.forget()
    TRACED.clear()
    np.testing.assert_allclose(scaled(x, factor=factor), np.sin(x) * factor, rtol=1e-6)
    return len(TRACED)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXNE_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "compiled"


def test_a_kept_program_is_not_traced_and_serves_only_its_own_call(folder):
    assert [traces(), traces(), traces(factor=3), traces(np.ones(4)), traces()] == [1, 0, 1, 1, 0]
    with jax.enable_x64(False):
        assert [traces(), traces()] == [1, 0]
        assert scaled(np.ones(3), factor=2).dtype == np.float32
    assert scaled(np.ones(3), factor=2).dtype == np.float64


@pytest.mark.parametrize("damage", [lambda x: x[:100], lambda x: b"", lambda x: x[:-9] + b"-" * 9])
def test_a_damaged_entry_is_replaced(folder, damage):
    traces()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [traces(), traces()] == [1, 0]


def test_an_entry_under_another_name_is_not_used(folder):
    traces(factor=2), traces(factor=3)
    first, second = folder.iterdir()
    second.write_bytes(first.read_bytes())
    assert traces(factor=2) + traces(factor=3) == 1


def test_it_is_private_and_trusts_nothing_that_is_not(folder, monkeypatch):
    traces()
    (entry,) = folder.iterdir()
    assert not any(path.stat().st_mode & 0o077 for path in (entry, folder, folder.parent))
    entry.chmod(0o666)
    assert [traces(), traces()] == [1, 0]
    monkeypatch.setattr(os, "getuid", lambda: entry.stat().st_uid + 1)
    assert traces() == 1


def test_a_read_only_folder_is_read_and_left_alone(folder, monkeypatch):
    def refuse(*args, **options):
        raise PermissionError  # permissions alone would not stop the root user

    traces()
    monkeypatch.setattr(store.tempfile, "mkstemp", refuse)
    monkeypatch.setattr(os, "utime", refuse)
    assert [traces(), traces(factor=3), traces(factor=3)] == [0, 1, 1]


@pytest.mark.parametrize(
    ("name", "value"), [("JAXNE_NO_CACHE", "1"), ("JAXNE_CACHE_DIR", f"{__file__}/x")]
)
def test_it_can_be_done_without(folder, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    assert [traces(), traces()] == [1, 1]
    assert not folder.exists()


def test_it_follows_xdg(monkeypatch, tmp_path):
    monkeypatch.delenv("JAXNE_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    traces()
    assert len(list((tmp_path / "jaxne" / "compiled").iterdir())) == 1


def test_the_entries_unused_for_longest_make_way(folder, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 300)
    for age, key in enumerate((b"a", b"b")):
        store.save("compiled", key, bytes(100))
        os.utime(store._entry("compiled", key), (age, age))
    (folder / "notes.txt").write_bytes(bytes(1000))
    assert store.load("compiled", b"a")
    store.save("compiled", b"c", bytes(100))
    assert [bool(store.load("compiled", key)) for key in (b"a", b"b", b"c")] == [True, False, True]
    assert (folder / "notes.txt").exists()


SCRIPT = """
import jax, numpy as np
from jaxne import LifeHistory
from jaxne.demography.description import growth_rate
compiled = []
listener = lambda event, *_, **__: compiled.append("compile" in event)
jax.monitoring.register_event_duration_secs_listener(listener)
print(float(growth_rate(LifeHistory([[0.5]], [[1.5]], [1, 2])).tolist()[0]), any(compiled))
"""


def start(where, script=SCRIPT, **settings):
    command = [sys.executable, "-c", script]
    return subprocess.Popen(
        command,
        cwd=where,
        env=os.environ | settings,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def said(process):
    return process.communicate(timeout=300)[0].strip()


def test_processes_share_it_until_the_source_or_a_flag_changes(folder, tmp_path):
    shutil.copytree(Path(jaxne.__file__).parent, tmp_path / "jaxne")
    assert {said(x).split()[0] for x in [start(tmp_path), start(tmp_path)]} == {"2.0"}
    flagged = start(tmp_path, XLA_FLAGS="--xla_cpu_enable_fast_min_max=false")
    assert (said(start(tmp_path)), said(flagged)) == ("2.0 False", "2.0 True")
    source = tmp_path / "jaxne" / "demography" / "description.py"
    source.write_text(source.read_text().replace("gate(valid, t + f)", "gate(valid, t + 3 * f)"))
    assert said(start(tmp_path)) == "5.0 True"


def test_jaxs_own_cache_cannot_spoil_it(folder, tmp_path):
    settings = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
    settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    said(start(tmp_path, **settings))
    shutil.rmtree(folder)
    assert [said(start(tmp_path, **settings)) for _ in range(2)] == ["2.0 True", "2.0 False"]


SOLVING = """
import jax, numpy as np
from jaxne.numerics.batches.programs import compiled

@compiled
def solved(a):
    print("traced")
    return jax.numpy.linalg.solve(a, a[0])

print(solved(np.diag([2.0, 4.0]))[0])
"""


def test_a_kept_program_can_call_lapack_in_a_new_process(folder, tmp_path):
    assert [said(start(tmp_path, SOLVING)) for _ in range(2)] == ["traced\n1.0", "1.0"]


def test_new_sizes_names_and_constructors_compile_nothing():
    def analysed(n, rows):
        t, f = reference.benchmark_rates(np.random.default_rng(0), n, rows)
        life = jaxne.LifeHistory(t, f[0], 1e4, [f"{rows} {k}" for k in range(n)])
        result = jaxne.analyze(life.replace(census=500)[:])
        return (
            repr(result),
            result.lost(10),
            result.log_ratio(0, 1),
            jaxne.LifeHistory.from_flows(t, f),
        )

    def listener(event, *_, **about):
        compiled.extend([about] * ("backend_compile" in event))

    analysed(3, 1)
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        for n, rows in (3, 2), (3, 10), (2, 1000), (3, 5000), (4, 5000):
            analysed(n, rows)
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
    assert not compiled


def _doubled_ten_times(x):
    return jax.lax.fori_loop(0, 10, lambda _, y: y + y.sum(0) / len(y), x)


def _in_order(x):
    return jax.numpy.sort(_doubled_ten_times(x))


@pytest.mark.parametrize(("function", "can_fuse"), [(_doubled_ten_times, True), (_in_order, False)])
def test_a_program_is_fused_if_it_can_be_and_is_right_either_way(folder, function, can_fuse):
    x = np.random.default_rng(0).random((64, 64))
    expected = x + 1023 * x.mean(0)
    jax.config.update("jax_disable_most_optimizations", False)
    try:
        for _ in ("compiled", "loaded"):
            programs.forget()
            run = programs.program(function, (x,), {}, jax.devices()[0], fused=True)
            assert ("xla_cpu_small_call" in run.as_text()) == can_fuse
            np.testing.assert_allclose(run(x), expected if can_fuse else np.sort(expected))
    finally:
        jax.config.update("jax_disable_most_optimizations", True)
