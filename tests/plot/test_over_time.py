import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxne


@pytest.fixture(scope="module")
def forecasts():
    small = jaxne.forecast(jaxne.examples.tsuzuki_two_stage(), steps=5)
    large = dataclasses.replace(small, census=3 * small.census, census_extant=3 * small.census)
    return {"_small": small, "$large$": large}


def test_overlaid_forecasts_differ_in_colour_and_label_and_all_fit(forecasts):
    ax = Figure().add_subplot()
    for name, result in forecasts.items():
        jaxne.plot.forecast(result, ax, show="census", label=name)
    jaxne.plot.forecast(forecasts["_small"], ax, show="census")
    assert len({x.get_color() for x in ax.lines}) == 3
    assert len({x.get_text() for x in ax.get_legend().get_texts()}) == 3
    assert ax.get_ylim()[1] >= forecasts["$large$"].census.max()


def test_scenarios_are_labelled_lines(forecasts):
    ax = jaxne.plot.scenarios(forecasts, Figure().add_subplot(), show="census", interval=2)
    assert [x.get_text().strip() for x in ax.get_legend().get_texts()] == ["_small", r"\$large\$"]
    np.testing.assert_allclose(ax.lines[1].get_xydata()[-1], [10, forecasts["$large$"].census[-1]])


def test_the_diversity_of_related_founders_is_drawn_on_the_scale_of_the_target():
    result = jaxne.forecast(jaxne.examples.tsuzuki_two_stage(), steps=5, kinship=0.1)
    line = jaxne.plot.forecast(result, Figure().add_subplot()).lines[0]
    np.testing.assert_allclose(line.get_ydata()[[0, -1]], [0.9, result.kept])
