import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne.forecasts.conditions import Conditions
from jaxne.numerics.batches import programs
from jaxne.studies.comparisons import added_in_turn
from jaxne.studies.forecast_derivatives import elasticities_while_followed

THREE = jaxne.examples.tsuzuki_three_stage().replace(census=200)


def test_each_row_is_the_forecast_with_those_risks_alone():
    years = THREE.replace(fecundity=np.multiply.outer([0.5, 1.5], THREE.fecundity))
    drawn = {"steps": 20, "key": jax.random.key(1), "replicates": 32}
    risks = {"years": "drawn", "sample_sizes": "years", "catastrophes": jaxne.Catastrophe(0.2, 0.5)}
    rows = added_in_turn(years, Conditions(**drawn, **risks), [*risks])
    expected = {
        0: jaxne.forecast(THREE, **drawn),
        1: jaxne.forecast(years, **drawn, years="drawn"),
        3: jaxne.forecast(years, **drawn, **risks),
    }
    for k, alone in expected.items():
        assert_allclose([rows[k].census, rows[k].diversity], [alone.census, alone.diversity], 1e-9)
    assert len({float(x.final_census) for x in rows}) == 4


def test_a_steep_decline_is_ranked_at_the_last_step_that_can_be_followed():
    life = THREE.replace(fecundity=0.2 * THREE.fecundity)
    slopes, step = elasticities_while_followed(life, Conditions())
    assert 1 < step < 100 and np.isnan(jaxne.forecast(life).diversity[step + 1])
    expected = jaxne.forecast_elasticity(life, step)
    assert_allclose(
        [slopes.survival, slopes.fecundity], [expected.survival, expected.fecundity], 1e-9
    )


def test_plans_share_one_program_and_are_each_their_own_forecast(monkeypatch):
    base = jaxne.Scenario(THREE.replace(census=30), steps=12, replicates=400, ceiling=40)
    plans = {
        "hunted": base.replace(processes=jaxne.Harvest(0.5, "adult"), extinction=5),
        "protected": base.replace(extinction=5),
        "stormy": base.replace(catastrophes=jaxne.Catastrophe(0.2, 0.7), kinship=0.1),
    }
    compiled, compile_, key = [], programs.found_or_compiled, jax.random.key(1)
    monkeypatch.setattr(
        programs, "found_or_compiled", lambda *x: compiled.append(x[0]) or compile_(*x)
    )
    result = jaxne.compare(plans, key)
    assert sum("stochastic_rows" in x for x in compiled) == 1
    hunted, protected = (
        jaxne.forecast(plans[x].life, **plans[x].keywords, key=key, trajectories=True)
        for x in ("hunted", "protected")
    )
    assert_allclose(result["hunted"].census, hunted.census, rtol=1e-12)
    assert_allclose(result["protected"].diversity, protected.diversity, rtol=1e-12)

    row = result.to_frame(steps=12).set_index("scenario").loc["protected"]
    paired = np.asarray(protected.census_trajectories - hunted.census_trajectories)[:, -1]
    assert row.census_difference == pytest.approx(paired.mean())
    assert row.census_difference_error == pytest.approx(paired.std(ddof=1) / 20)
    assert row.census_difference_error < 0.8 * np.hypot(
        *(x.census_error[-1] for x in (hunted, protected))
    )
    runs = np.random.default_rng(0).integers(400, size=(2000, 400))
    a, b = (
        np.nanmean(np.asarray(x.diversity_trajectories)[runs, -1], 1) for x in (protected, hunted)
    )
    assert row.diversity_difference_error == pytest.approx(np.std(a - b), rel=0.1)
    assert "protected" in repr(result) and result.to_frame().shape[0] == 3 * 13


def test_a_comparison_of_sites_has_their_rows_and_keeps_names_as_text():
    sites = jaxne.Metapopulation(THREE.replace(census=[300, 100]), 0.01, sites=["a", "b"])
    plans = {"apart": jaxne.Scenario(sites), "<b>": jaxne.Scenario(sites.replace(dispersal=0.2))}
    result = jaxne.compare(plans, steps=3)
    table = result.to_frame().set_index(["scenario", "site", "step"]).sort_index()
    expected = jaxne.forecast(plans["<b>"].life, 3)
    assert_allclose(table.loc["<b>", "b"].diversity, expected.site_diversity[:, 1], rtol=1e-12)
    assert_allclose(table.loc["<b>", "all"].census_extant, expected.census, rtol=1e-12)
    assert "<b>" not in result._repr_html_() and "census_difference_error" not in table


def test_a_wrong_scenario_is_named():
    with pytest.raises(TypeError, match="'celing': did you mean 'ceiling'"):
        jaxne.Scenario(THREE, celing=3)
    with pytest.raises(ValueError, match="one population"):
        jaxne.Scenario(THREE.replace(census=[1, 2]))
    with pytest.raises(ValueError, match="scenario 'wet'.*variation.*key"):
        jaxne.compare({"wet": jaxne.Scenario(THREE, variation="plants")})
