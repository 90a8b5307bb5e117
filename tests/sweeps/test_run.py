import json
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import jaxne
from jaxne import LifeHistory, Range, examples
from jaxne.sweeps.designs import Design
from jaxne.sweeps.program import Sweep
from tests import cases, reference

KEY = jax.random.key(3)
T, F = cases.rates(examples.tsuzuki_two_stage())
SMALL = {"t21": Range(0.1, 0.8, 8), "f12": [0.5, 1, 2]}


def sweep(vary=SMALL, compute="variance_ne", **options):
    """By default the computation that is quickest to compile."""
    return jaxne.sweep(examples.tsuzuki_two_stage(), vary, compute, progress=False, **options)


def test_a_grid_matches_the_oracle_and_bad_points_stop_nothing():
    vary = {"survival:juvenile:adult": Range(0.2, 1, 5), "census": Range(1e2, 1e4, 3, log=True)}
    frame = sweep(vary, "analyze", chunk=4)
    assert list(frame.columns[:4]) == ["point", *vary, "status"]
    assert_allclose(frame.iloc[:, 1], np.repeat([0.2, 0.4, 0.6, 0.8, 1], 3))
    assert_allclose(frame.census, np.tile([1e2, 1e3, 1e4], 5))
    assert list(frame.status) == ["ok"] * 12 + ["survival_above_one"] * 3
    t = np.tile(T, (12, 1, 1))
    t[:, 1, 0] = frame.iloc[:12, 1]
    assert_allclose(frame["ne"][:12], reference.analyze(t, F, frame.census[:12])["ne"], rtol=1e-9)
    assert frame["ne"][12:].isna().all()


def test_a_random_design_over_a_users_function():
    def plant(growth, size):
        return LifeHistory([[0.8 * (1 - growth), 0], [0.8 * growth, 0.7]], F, size)

    vary = {"growth": (0.2, 0.9), "size": Range(1e2, 1e6, log=True)}
    frame, again = (
        jaxne.sweep(plant, vary, "variance_ne", samples=2000, key=KEY, chunk=chunk, progress=False)
        for chunk in (None, 77)
    )
    assert_frame_equal(frame, again, rtol=1e-13, atol=1e-15)
    assert stats.kstest(frame.growth, stats.uniform(0.2, 0.7).cdf).pvalue > 1e-3
    assert stats.kstest(np.log10(frame["size"]), stats.uniform(2, 4).cdf).pvalue > 1e-3
    assert abs(np.corrcoef(frame.growth, np.log(frame["size"]))[0, 1]) < 0.07
    expected = reference.variance_ne(*cases.rates(plant(frame.growth[5], 1)))["ne_ratio"]
    assert frame["ne"][5] == pytest.approx(expected * frame["size"][5])


def test_derivatives_come_as_a_column_a_rate():
    frame = sweep({"f_1_2": [0.625]}, "sensitivity", of="eta")
    assert frame.sensitivity_t21[0] == pytest.approx(0.00252022, abs=5e-9)
    assert frame.sensitivity_t12[0] == pytest.approx(0.00224572, abs=5e-9)


def test_a_folder_reads_as_one_table_with_its_manifest(tmp_path):
    assert sweep(output=tmp_path / "out", part=5, chunk=2) is None
    assert_frame_equal(pd.read_parquet(tmp_path / "out"), sweep(), rtol=1e-13, atol=1e-15)
    manifest = json.loads((tmp_path / "out" / "_manifest.json").read_text())
    assert manifest["format_version"] == 1
    assert manifest["settings"]["points"] == 24
    assert manifest["versions"]["jax"] == jax.__version__


def test_a_failed_write_keeps_the_finished_parts(tmp_path, monkeypatch):
    write = pq.write_table

    def until_full(table, path, **options):
        write(table, path, **options)
        if table["point"][0].as_py() == 10:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space left.*are kept"):
        patch.setattr(pq, "write_table", until_full)
        sweep(output=tmp_path, part=5)
    assert list(pd.read_parquet(tmp_path).point) == list(range(10))
    assert len(list(tmp_path.iterdir())) == 3

    (tmp_path / "part-000000001.parquet").write_bytes(b"damaged")
    redone = []
    sweep(output=tmp_path, part=5, each=lambda frame: redone.append(frame.point[0]))
    assert redone == [5, 10, 15, 20]
    assert list(pd.read_parquet(tmp_path).point) == list(range(24))


def test_a_folder_made_with_other_settings_is_refused(tmp_path):
    def run(scale=1, folder=tmp_path / "out", **options):
        def life(x):
            return LifeHistory(jnp.asarray(T) * x * scale, F, 100)

        settings = {"samples": 6, "key": KEY, "output": folder, "progress": False} | options
        jaxne.sweep(life, {"x": (0.5, 1)}, "variance_ne", **settings)

    run()
    for change, cause in [
        ({"key": jax.random.key(4)}, "seed"),
        ({"inbreeding": 0.1}, "options"),
        ({"scale": 0.999999}, "the life histories"),
    ]:
        with pytest.raises(ValueError, match=f"other settings.*{cause}"):
            run(**change)
    with pytest.raises(ValueError, match="holds files but no sweep"):
        run(folder=tmp_path)
    manifest = tmp_path / "out" / "_manifest.json"
    for text, cause in [('{"format_version": 2}', "upgrade jaxne"), ("{", "damaged")]:
        manifest.write_text(text)
        with pytest.raises(ValueError, match=cause):
            run()
    assert len(pd.read_parquet(tmp_path / "out")) == 6


@pytest.mark.filterwarnings("ignore:.*other library versions")
def test_a_manifest_of_format_1_still_resumes(tmp_path):
    stored = Path(__file__).with_name("sweep_manifest_1.json").read_text()
    (tmp_path / "_manifest.json").write_text(stored)
    sweep({"t21": (0.1, 0.8)}, samples=10, key=KEY, output=tmp_path)
    assert len(pd.read_parquet(tmp_path)) == 10
    assert (tmp_path / "_manifest.json").read_text() == stored


@pytest.mark.parametrize(
    ("vary", "options", "cause"),
    [
        ({"t31": [0.1]}, {}, "unknown rate name 't31'"),
        ({"survival:seed:adult": [0.1]}, {}, "unknown rate name.*survival:juvenile:adult"),
        ({"t21": [0.1], "t_2_1": [0.2]}, {}, "same rate"),
        ({}, {}, "at least one parameter"),
        ({"t21": []}, {}, "range of t21 is empty"),
        ({"t21": Range(0.5, 0.1, 4)}, {}, "range of t21 is empty"),
        ({"t21": Range(0.1, 0.5, 0)}, {}, "range of t21 is empty"),
        ({"t21": Range(0.1, 0.5)}, {}, "count of t21"),
        ({"t21": Range(0, 0.5, 3, log=True)}, {}, "must be positive"),
        (dict.fromkeys(["t11", "t21"], Range(0, 1, 10**5)), {}, "past the limit of 4,000,000,000"),
        ({"t21": (0.1, 0.5)}, {"samples": 5}, "needs a key"),
        ({"t21": [0.1, 0.2, 0.5]}, {"samples": 5, "key": KEY}, "needs a range"),
        (SMALL, {"compute": "project"}, "unknown compute"),
        (SMALL, {"steps": 5}, "unknown option of variance_ne 'steps'"),
        (SMALL, {"form": "other"}, "unknown form"),
    ],
)
def test_refused_before_any_work(tmp_path, vary, options, cause):
    with pytest.raises(ValueError, match=cause):
        sweep(vary, output=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_table_too_large_for_memory_asks_for_a_folder():
    with pytest.raises(ValueError, match="give output="):
        sweep({"t21": Range(0, 1, 10**8)})


def test_the_heat_map():
    from matplotlib.figure import Figure

    frame = sweep()
    ax = jaxne.plot.sweep(frame, ax=Figure().add_subplot())
    assert ax.get_xlabel() == "survival from stage 1 to 2 (t21)"
    assert ax.get_ylabel() == "fecundity from stage 2 to 1 (f12)"
    assert_allclose(ax.collections[0].get_array(), frame["ne"].to_numpy().reshape(8, 3).T)


def test_a_chunk_spans_parts_even_with_gaps_between_them(tmp_path):
    sweep(output=tmp_path, part=3, chunk=7)
    whole = pd.read_parquet(tmp_path)
    assert_frame_equal(whole, sweep(), rtol=1e-13, atol=1e-15)
    for part in (1, 4, 5, 7):
        (tmp_path / f"part-{part:09d}.parquet").unlink()
    sweep(output=tmp_path, part=3, chunk=7)
    assert_frame_equal(pd.read_parquet(tmp_path), whole, check_exact=True)


def test_a_simulation_fills_every_accelerator(accelerator):
    life = LifeHistory(*cases.slow_chain(20, 0.05), 1e4)
    job = Sweep(life, Design({"t21": Range(0.5, 0.9, 10**6)}), "simulate", KEY, {})
    assert job.part_points == 32
    assert job.default_chunk([SimpleNamespace(platform="gpu")] * 4) > 4 * 1000


def test_an_option_that_a_stored_sweep_lacks_had_its_default(tmp_path):
    def sweep(**options):
        jaxne.sweep(jaxne.examples.fritillaria_miz(), {"t11": [0.7]}, output=tmp_path, **options)

    sweep()
    manifest = json.loads((tmp_path / "_manifest.json").read_text())
    del manifest["settings"]["options"]["balance"]
    (tmp_path / "_manifest.json").write_text(json.dumps(manifest))
    sweep()
    with pytest.raises(ValueError, match="other settings"):
        sweep(balance="all")


def test_a_sweep_of_the_only_fecundity_says_why_it_is_flat(recwarn):
    life = jaxne.examples.tsuzuki_two_stage()
    with pytest.warns(UserWarning, match="f12 is the only fecundity.*forecast"):
        table = jaxne.sweep(life, SMALL)
    assert_allclose(table["ne"][:3], table["ne"][0], rtol=1e-9)
    recwarn.clear()
    table = jaxne.sweep(life, SMALL, balance="all")
    assert abs(table["ne"].iloc[-1] / table["ne"].iloc[-2] - 1) > 0.01
    assert not [x for x in recwarn if "only fecundity" in str(x.message)]
