import jax
import numpy as np
from numpy.testing import assert_allclose

import jaxne
from jaxne.forecasts.conditions import Conditions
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
