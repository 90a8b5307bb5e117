"""Whatever forecasts takes its conditions in the same way."""

import inspect

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne import Collection, examples
from jaxne.forecasts.conditions import NEED_DRAWS, Conditions
from tests import individuals
from tests.cli.conftest import own_settings, run  # noqa: F401
from tests.forecasts.test_deterministic import DECLINING, SIZES, STEPS, THREE, F, T
from tests.release import survey

DEFAULTS = Conditions().keywords()
FILE = examples.fritillaria_file()


@pytest.mark.parametrize(
    ("function", "lacks"),
    [
        (jaxne.forecast, set()),
        (jaxne.requirement, set()),
        (
            jaxne.forecast_elasticity,
            {"key", "replicates", "target", "independent_sites", "site_correlation", *NEED_DRAWS},
        ),
    ],
)
def test_each_function_has_every_condition_with_its_default(function, lacks):
    parameters = inspect.signature(function).parameters
    assert DEFAULTS.keys() - parameters.keys() == lacks
    assert all(parameters[name].default == DEFAULTS[name] for name in DEFAULTS.keys() - lacks)


def test_each_condition_has_its_flag_and_its_help():
    flags = {"--keep" if x == "target" else f"--{x}".replace("_", "-") for x in DEFAULTS} - {
        "--key",
        "--processes",
    } | {
        "--density",
        "--mate-limit",
        "--harvest",
        "--release",
        "--rate-change",
        "--capacity-change",
    }
    commands = survey.flags()
    assert flags <= {*commands["forecast"]} & {*commands["report"]}
    assert flags - {*commands["sweep"]} == {"--years", "--by"}
    assert all(f" {name}: " in jaxne.forecast.__doc__ for name in DEFAULTS)


def test_a_search_for_the_census_needs_none():
    life = DECLINING.replace(census=None)
    alone = jaxne.requirement(life, "census", 0.9, STEPS).value
    assert_allclose(jaxne.requirement(Collection.of([life]), "census", 0.9, STEPS).value, [alone])
    assert jaxne.forecast(life.replace(census=alone), STEPS).kept == pytest.approx(0.9, abs=1e-6)


@pytest.mark.parametrize("function", [jaxne.forecast, jaxne.requirement, jaxne.forecast_elasticity])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"by": "site"}, "needs years"),
        ({"by": "site", "years": "in_order"}, "no collection"),
        ({"sizes": "observed"}, "no collection"),
        ({"steps": 2.5}, "steps must be a whole number"),
        ({"sizes": 100}, "not one number"),
    ],
)
def test_each_function_refuses_the_same_mistakes(function, options, cause):
    with pytest.raises(ValueError, match=cause):
        function(THREE.replace(census=[100, 200]), **options)


def test_counts_may_be_floats_as_in_r():
    key, two = jax.random.key(0), examples.tsuzuki_two_stage()
    drawn = jaxne.forecast(THREE, 3.0, key=key, replicates=np.float64(4), index=1.0)
    assert (drawn.steps, drawn.replicates) == (3, 4) and type(drawn.steps) is int
    assert_allclose(drawn.census, jaxne.forecast(THREE, 3, key=key, replicates=4, index=1).census)
    assert jaxne.project(two, 3.0).total.shape == (4,)
    assert jaxne.intervals(key, Collection.of([two]), 50.0, draws=20.0).draws == 20
    assert jaxne.analyze(two).log_ratio(0.0, 1.0) == jaxne.analyze(two).log_ratio(0, 1)
    assert len(jaxne.sweep(two, {"t11": jaxne.Range(0, 0.1, 3.0)}, "forecast", steps=3.0)) == 3


def test_a_sweep_varies_the_ceiling_and_the_immigrants():
    vary = {"ceiling": [250, 300], "immigrants:adult": [0, 2]}
    options = {"steps": STEPS, "sizes": SIZES, "immigrants": {"seed": 1}}
    table = jaxne.sweep(THREE.replace(fecundity=2 * F), vary, "forecast", **options)
    for _, row in table.iterrows():
        arriving = np.array([1, 0, row["immigrants:adult"]])
        plain = individuals.forecast(
            T, 2 * F, SIZES, STEPS, immigrants=arriving, ceiling=row.ceiling
        )
        assert_allclose([row.final_census, row.final_diversity], plain[:, -1], rtol=1e-9)
    with pytest.raises(ValueError, match="both given and varied"):
        jaxne.sweep(THREE, vary, "forecast", ceiling=9)


def test_a_sweep_starts_from_the_files_stage_counts(run, tmp_path):  # noqa: F811
    flags = "--where", "population=Miz", "--steps", 5, "-o", tmp_path / "out.csv"
    done = run("sweep", FILE, "--compute", "forecast", "--vary", "census=1000,2000", *flags)
    life = examples.fritillaria_miz().replace(breeding=jaxne.Breeding(clonal_fraction=1))
    expected = jaxne.forecast(life, 5, np.outer([1, 2], [935, 38, 27]))
    assert_allclose(
        pd.read_csv(tmp_path / "out.csv").final_diversity, expected.final_diversity, rtol=1e-12
    )
    assert "stage counts" in done.err and "--sizes stable" in done.err
