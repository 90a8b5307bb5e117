import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from experiments import yonezawa2000
from jaxne import LifeHistory, Status, examples
from tests import cases, reference
from tests.lowering import assert_stays_on_device

OBSERVED = examples.fritillaria_fractions()


@pytest.mark.parametrize(("row", "published"), yonezawa2000.PUBLISHED.items())
def test_table_4_from_the_raw_rates(row, published):
    time, ny_ratio, ne_ratio, census = yonezawa2000.computed(*row)
    assert [round(x, 3) for x in (time, ny_ratio, ne_ratio)] == list(published[:3])
    assert 5000 / (published[2] + 5e-4) < census < 5000 / (published[2] - 5e-4)


@pytest.mark.parametrize(
    ("life", "fractions", "time", "ny_ratio", "ne_ratio", "census"),
    [
        (examples.fritillaria_miz, OBSERVED["Miz"], 13.399, 2.932, "0.218812", 22_851),
        (examples.fritillaria_miz, [0.921, 0.046, 0.033], 13.399, 2.976, "0.222", 22_509),
        (examples.fritillaria_nan, OBSERVED["Nan"], 8.353, 2.428, "0.290636", 17_204),
        (examples.fritillaria_nan, [0.951, 0.034, 0.015], 8.353, 2.446, "0.293", 17_078),
    ],
)
def test_with_the_printed_time_and_fractions(life, fractions, time, ny_ratio, ne_ratio, census):
    result = jaxne.variance_ne(life(200), 1000 * np.array(fractions), generation_time=time)
    assert round(float(result.ny_ratio), 3) == ny_ratio
    assert f"{result.ne_ratio:.{len(ne_ratio) - 2}f}" == ne_ratio
    assert result.minimum_census(5000) == census
    assert result.ne == pytest.approx(200 * float(result.ne_ratio))


def test_poisson_variances_give_the_clonal_shortcut():
    rng = np.random.default_rng(0)
    t, f = reference.benchmark_rates(rng, 4, 100)
    result = jaxne.variance_ne(LifeHistory(t, f), clonal_fraction=rng.random((100, 4)))
    expected = reference.analyze(t, f, 1e4)
    q = (expected["sizes"] / 1e4 * t.sum(1) ** 2).sum(1)
    assert_allclose(result.ne_ratio, 1 / ((1 - q) * expected["generation_time"]), rtol=1e-12)


@pytest.mark.parametrize("form", ["yonezawa", "nestage"])
def test_the_general_model_matches_numpy(form):
    rng = np.random.default_rng(1)
    t, f = reference.benchmark_rates(rng, 4, 100)
    options = rng.random((100, 4)), *rng.uniform(0, 5, (2, 100, 4)), rng.uniform(-0.5, 1, 100)
    result = jaxne.variance_ne(LifeHistory(t, f), None, *options, form=form)
    for name, values in reference.variance_ne(t, f, None, *options, form=form).items():
        assert_allclose(getattr(result, name), values, rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize(
    ("options", "time", "variance", "ne_ratio"),
    [
        ((0, 1, 1, 0), "nestage", 0.384618954, 1.099823835),
        (([1, 0.5, 0.2], [1, 2, 3], [2, 1.5, 4], 0.1), 13.399, 0.824773907, 0.180976713),
        (([0.3, 0.9, 0.6], [0.5, 4, 2], [3, 1, 2], -0.2), "nestage", 0.486220369, 0.870002822),
    ],
)
def test_nestage_values(options, time, variance, ne_ratio):
    result = jaxne.variance_ne(
        examples.fritillaria_miz(), OBSERVED["Miz"], *options, time, "nestage"
    )
    assert result.variance == pytest.approx(variance, abs=5e-10)
    assert result.ne_ratio == pytest.approx(ne_ratio, abs=5e-10)


def test_nestage_clonal_model_with_its_own_time():
    result = jaxne.variance_ne(
        examples.fritillaria_miz(), OBSERVED["Miz"], 1, generation_time="nestage"
    )
    assert result.ne_ratio == pytest.approx(0.620109076, abs=5e-10)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"clonal_fraction": [0, 1.2, 0]}, "clonal fraction.*outside 0 to 1"),
        ({"sexual_variance": -1}, "sexual variance.*negative"),
        ({"clonal_variance": [1, 1, -0.1]}, "clonal variance.*negative"),
        ({"inbreeding": 2}, "Hardy-Weinberg"),
        ({"fractions": [0, 0, 0]}, "stage fractions"),
        ({"fractions": [5, -1, 3]}, "stage fractions"),
    ],
)
def test_bad_values_name_the_cause(options, cause):
    result = jaxne.variance_ne(
        examples.fritillaria_miz(), **{"fractions": OBSERVED["Miz"]} | options
    )
    assert result.status == Status.INVALID_INPUT
    assert np.isnan(result.ne_ratio)
    assert re.search(cause, repr(result))


def test_a_population_with_no_deaths():
    undying = LifeHistory([[0.3, 0.1], [0.7, 0.9]], [[0, 1], [0, 0]], 100)
    results = [
        jaxne.variance_ne(undying),
        jaxne.variance_ne(undying, [1, 1], generation_time=5),
        jaxne.variance_ne(examples.fritillaria_miz(), [0, 5, 5]),
    ]
    for result in results:
        assert result.status == Status.IMMORTAL
        assert np.isnan(result.ne)
        assert "no deaths" in repr(result)


def test_wrong_shapes_and_options_raise():
    life = examples.fritillaria_miz()
    with pytest.raises(ValueError, match="fractions must.*each of the 3 stages.*length 2"):
        jaxne.variance_ne(life, [0.5, 0.5])
    with pytest.raises(ValueError, match="fractions must.*not one number"):
        jaxne.variance_ne(life, 0.5)
    with pytest.raises(ValueError, match="unknown form"):
        jaxne.variance_ne(life, form="NeStage")


def test_each_row_has_its_status_and_a_finite_gradient():
    life = cases.every_status()
    result = jaxne.variance_ne(life)
    expected = [name.replace("sparse_stage", "ok") for name in cases.BY_STATUS]
    assert list(result.to_frame().status) == expected
    assert np.isfinite(result.ny_ratio[-1])
    slopes = jax.grad(lambda x, k: jax.numpy.nansum(jaxne.variance_ne(x, None, 0.5, k).ne), (0, 1))
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(slopes(life, 2.0)))


def test_a_collection_brings_its_own_values():
    both = jaxne.read(examples.fritillaria_file())
    result = jaxne.variance_ne(both, "observed", clonal_variance=2)
    for name, life in zip(both.names, both, strict=True):
        expected = reference.variance_ne(*cases.rates(life), OBSERVED[name], 1, 1, 2, 0)
        assert result[name].ne_ratio == pytest.approx(expected["ne_ratio"], rel=1e-12)
    mixed = jaxne.Collection.of([examples.tsuzuki_two_stage(), examples.fritillaria_miz()])
    result = jaxne.variance_ne(mixed, [[52, 48], OBSERVED["Miz"]])
    assert_allclose(result.ny_ratio[1], 2.932, atol=5e-4)
    assert_allclose(result.fractions[0], [0.52, 0.48])
    assert list(jaxne.variance_ne(mixed, "observed").status) == [Status.INVALID_INPUT] * 2


def test_lowers_for_accelerators():
    assert_stays_on_device(jaxne.variance_elasticity, examples.fritillaria_miz())
