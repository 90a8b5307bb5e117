import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxne
from jaxne import LifeHistory, Status, examples
from tests import cases, oracle, reference
from tests.lowering import assert_stays_on_device

NUMBERS = ("eta", "loss", "ne", "ne_ratio_limit", "generation_time", "sizes", "structure", "fst")


@pytest.mark.parametrize(
    ("life", "eta", "time", "ne", "fst"),
    [
        (examples.tsuzuki_two_stage, 0.997799554326, 2.620512821, 86.8655787, 0.007340572),
        (examples.tsuzuki_three_stage, 0.998307285605, 4.801247772, 61.7205027, 0.015533980),
    ],
)
def test_figure_s5(life, eta, time, ne, fst):
    result = jaxne.analyze(life())
    assert result.status == Status.OK
    assert result.eta == pytest.approx(eta, abs=5e-13)
    assert result.generation_time == pytest.approx(time, abs=5e-10)
    assert result.ne == pytest.approx(ne, abs=5e-8)
    assert result.fst == pytest.approx(fst, abs=5e-10)


def test_two_stage_structure_and_limit():
    result = jaxne.analyze(examples.tsuzuki_two_stage())
    structure = [[0.990811929, 1.007512136], [1.007512136, 0.994506926]]
    assert_allclose(result.structure, structure, atol=5e-10, rtol=0)
    assert_allclose(result.sizes, [52, 48], rtol=1e-13)
    assert result.ne_ratio_limit == pytest.approx(0.865431053, abs=5e-10)
    assert result.log_ratio(0, 1) == pytest.approx(np.log(0.990811929 / 0.994506926), abs=1e-9)
    assert result.log_ratio("adult", "juvenile") == -result.log_ratio(0, 1)
    assert result.lost(100) == pytest.approx(1 - 0.997799554326**100, rel=1e-9)
    with pytest.raises(IndexError, match="counted from 0"):
        result.log_ratio(1, 2)


@pytest.mark.parametrize(
    ("life", "eta", "ne", "time", "fractions"),
    [
        (examples.fritillaria_miz, 0.999566056, 86.225327, 13.3989, [0.921, 0.046, 0.033]),
        (examples.fritillaria_nan, 0.999303888, 86.213575, 8.3527, [0.951, 0.034, 0.015]),
    ],
)
def test_fritillaria(life, eta, ne, time, fractions):
    result = jaxne.analyze(life())
    assert result.eta == pytest.approx(eta, abs=5e-10)
    assert result.ne == pytest.approx(ne, abs=5e-7)
    assert result.generation_time == pytest.approx(time, abs=5e-5)
    assert_allclose(result.fractions, fractions, atol=5e-4)


def test_wright_fisher():
    census = np.array([1, 10, 1e4, 1e9])
    result = jaxne.analyze(LifeHistory([[0]], [[1]], census), generation_time="interval")
    assert_allclose(result.loss, 1 / (2 * census), rtol=1e-13)
    assert_allclose(result.ne, census, rtol=1e-13)


def test_felsenstein_age_classes():
    t, f = np.diag([0.6, 0.6, 0.5], -1), np.zeros((4, 4))
    f[0] = [0, 0.5, 1, 1]
    result = jaxne.analyze(LifeHistory(t, f, 1e5))
    assert result.ne_interval == pytest.approx(59_249.56, abs=0.005)
    assert result.ne == pytest.approx(91_153.03, abs=0.005)


@pytest.mark.parametrize("balance", ["fecundity", "all"])
def test_each_status(balance):
    result = jaxne.analyze(cases.every_status(), balance)
    if balance == "fecundity":
        assert list(result.to_frame().status) == list(cases.BY_STATUS)
    else:
        assert result.status[list(cases.BY_STATUS).index("immortal")] == Status.OK


def test_what_each_status_still_gives():
    result = jaxne.analyze(cases.every_status())
    expected = {
        "ok": set(NUMBERS),
        "not_mixing": {"sizes", "generation_time"},
        "sparse_stage": {"sizes", "generation_time", "ne_ratio_limit"},
        "no_generation_time": {"eta", "loss", "sizes", "structure", "fst"},
    }
    for row, status in enumerate(cases.BY_STATUS):
        known = {name for name in NUMBERS if not np.isnan(getattr(result, name)[row]).all()}
        assert known == expected.get(status, set()), status
        assert Status[status.upper()].message in repr(result)


def test_census_needed_is_the_least_that_works():
    life = LifeHistory(*cases.BY_STATUS["sparse_stage"])
    needed = jaxne.analyze(life).census_needed
    assert needed == 801
    assert jaxne.analyze(life.replace(census=needed)).status == Status.OK
    assert jaxne.analyze(life.replace(census=needed - 1)).status == Status.SPARSE_STAGE


@pytest.mark.parametrize(
    ("t", "f", "census", "status"),
    [
        ([[0.1, 0.3], [-0.1, 0.2]], [[0, 1], [0, 0]], 100, Status.INVALID_INPUT),
        ([[0.1, 0.3], [0.5, 0.2]], [[0, np.inf], [0, 0]], 100, Status.INVALID_INPUT),
        *(
            ([[0.1, 0.3], [0.5, 0.2]], [[0, 1], [0, 0]], census, Status.INVALID_INPUT)
            for census in (0, -1, np.nan, np.inf)
        ),
        ([[0.1, 0.3], [0.5, 0.2]], [[0, 0], [0, 0]], 100, Status.NO_REPRODUCTION),
        ([[0.51, 0.3], [0.5, 0.2]], [[0, 1], [0, 0]], 100, Status.OK),
        ([[0.3, 0.1], [0.7, 0.9]], [[0, 1], [0, 0]], 100, Status.IMMORTAL),
        ([[0.5, 0], [0, 0.5]], [[1, 0], [0, 1]], 100, Status.NOT_MIXING),
        ([[0, 0], [0, 0]], [[0, 1e4], [1e-3, 0]], 1e6, Status.NOT_MIXING),
    ],
)
def test_status_at_the_edges(t, f, census, status):
    assert jaxne.analyze(LifeHistory(t, f, census)).status == status


def test_an_empty_stage_is_left_out():
    t, f = cases.rates(examples.tsuzuki_two_stage())
    t, f = cases.padded(t, 3), cases.padded(f, 3)
    t[1, 2], t[2, 2], f[0, 2] = 0.4, 0.5, 3
    result = jaxne.analyze(LifeHistory(t, f, 100))
    assert result.sizes[2] == 0
    assert np.isnan(result.structure[2]).all()
    assert result.ne == pytest.approx(86.8655787, abs=5e-8)
    assert result.fst == pytest.approx(0.007340572, abs=5e-10)


def test_a_bad_row_changes_no_other():
    mixed = cases.every_status()
    clean = jax.tree.map(lambda x: jnp.broadcast_to(x[0], x.shape), mixed)
    for name in NUMBERS:
        assert_array_equal(*(getattr(jaxne.analyze(x), name)[0] for x in (mixed, clean)))


def test_no_census_gives_the_large_population_ratio():
    result = jaxne.analyze(examples.tsuzuki_two_stage().replace(census=None))
    assert result.status == Status.OK
    assert np.isnan(result.ne)
    assert result.ne_ratio_limit == pytest.approx(0.865431053, abs=5e-10)
    large = jaxne.analyze(examples.tsuzuki_two_stage().replace(census=1e12))
    assert large.ne_interval / 1e12 == pytest.approx(
        float(result.ne_ratio_limit_interval), rel=1e-10
    )


def test_a_transposed_matrix_gets_a_hint():
    t = np.array([[0.1, 0.8], [0.05, 0.9]])
    assert "transposed" in repr(jaxne.analyze(LifeHistory(t, [[0, 1], [0, 0]], 100)))
    assert "transposed" not in repr(jaxne.analyze(LifeHistory(t + 0.2, [[0, 1], [0, 0]], 100)))


def test_batch_axes_broadcast_and_compose_with_vmap():
    t, f = reference.benchmark_rates(np.random.default_rng(0), 2, 701)
    census = np.array([[50.0], [1e3], [1e4]])
    life = LifeHistory(t, f, census)
    expected = reference.analyze(*cases.rates(life), census)
    for result in (jaxne.analyze(life), jax.jit(jax.vmap(jax.vmap(jaxne.analyze)))(life)):
        for name, values in expected.items():
            assert_allclose(getattr(result, name), values, rtol=1e-8)
    assert result.to_frame().loc[(2, 5)].ne_ratio == result.ne[2, 5] / 1e4


def test_an_empty_batch():
    result = jaxne.analyze(LifeHistory(np.zeros((0, 2, 2)), np.zeros((0, 2, 2)), 100))
    assert result.structure.shape == (0, 2, 2)
    assert result.to_frame().empty


def test_float32_rates_stay_float32_in_64_bit_mode():
    t, f = (x.astype(np.float32) for x in cases.rates(examples.tsuzuki_two_stage()))
    result = jaxne.analyze(LifeHistory(t, f, np.float64(100)))
    assert {x.dtype.name for x in jax.tree.leaves(result)} == {"float32", "int32", "bool"}
    assert result.ne == pytest.approx(86.8655787, rel=1e-5)


def test_wrong_options_raise():
    life = examples.tsuzuki_two_stage()
    with pytest.raises(ValueError, match="unknown balance 'none'.*'fecundity'"):
        jaxne.analyze(life, balance="none")
    with pytest.raises(ValueError, match="unknown generation_time 'mean'"):
        jaxne.analyze(life, generation_time="mean")
    with pytest.raises(ValueError, match=r"do not broadcast.*generation_time \(3,\)"):
        jaxne.analyze(life.replace(census=[1, 2]), generation_time=[1, 2, 3])
    with pytest.raises(TypeError, match="expected a jaxne.LifeHistory"):
        jaxne.analyze(life.survival)


@pytest.mark.parametrize("n", [3, 8, 100])
def test_lowers_for_accelerators(n):
    life = LifeHistory(*reference.benchmark_rates(np.random.default_rng(0), n, 4), 1e4)
    assert_stays_on_device(lambda x: jaxne.analyze(x, "all", "truncated"), life)


def test_matrix_products_ask_for_full_precision():
    life = LifeHistory(*reference.benchmark_rates(np.random.default_rng(0), 20, 4), 1e4)
    text = jax.jit(jaxne.sensitivity).trace(life).lower(lowering_platforms=("cuda",)).as_text()
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)


def test_import_is_light_and_changes_no_setting():
    code = (
        "import sys, jax; before = dict(jax.config.values); import jaxne\n"
        "assert all(jax.config.values[name] == value for name, value in before.items())\n"
        "heavy = {'pandas', 'matplotlib', 'rdata', 'openpyxl', 'pyarrow', 'optax', 'typer'}\n"
        "assert not heavy & set(sys.modules), heavy & set(sys.modules)\n"
        "assert jaxne.plot.life_cycle"
    )
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ)


def test_survival_just_past_one_never_gives_a_negative_loss():
    """A seed bank that hardly decays, and sends on a little more than it holds."""
    t = np.array([[1 - 5e-8, 0, 0], [1e-4, 0.2, 0.25], [0, 0.01, 0.2]])
    f = np.array([[0, 0, 0.03], [0, 0, 0], [0, 0, 0]])
    assert oracle.precise(t, f, 1e6)["loss"] < 0 < oracle.precise(t, f, 1e9)["loss"]
    result = jaxne.analyze(LifeHistory(t, f, [1e6, 1e9]))
    assert list(result.status) == [Status.SURVIVAL_ABOVE_ONE, Status.OK]
    assert np.isnan(result.ne[0]) and result.ne[1] > 0
    path = jaxne.project(LifeHistory(t, f, [1e6, 1e9]), 2)
    assert list(path.status) == list(result.status)
    assert np.isnan(path.total[0]).all() and np.isfinite(path.total[1]).all()
    needed = jaxne.minimum_census(LifeHistory(t, f), [50, 1e12])
    assert np.isnan(needed[0])
    assert jaxne.analyze(LifeHistory(t, f, needed)).ne[1] == pytest.approx(1e12)


def test_a_printout_counts_the_ok_rows_only_beside_others():
    good, mixed = (jaxne.analyze(jaxne.examples.fritillaria_miz(x)) for x in (1e3, [1e3, -1]))
    assert "succeeded" not in repr(good) + good._repr_html_()
    assert good.notes()[0].startswith("ok (1)")
    assert "ok (1)" in repr(mixed)
