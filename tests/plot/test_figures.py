import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

import jaxne
from jaxne import examples, plot

HOSTILE = (r"$\broken{$", "_hidden", "two\nlines")
MIZ = examples.fritillaria_miz().replace(stages=HOSTILE)


@pytest.fixture
def ax():
    """Axes that must still render afterwards, as they would not if a name became mathematics."""
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="png", dpi=30)


@pytest.fixture(scope="module")
def pair():
    return jaxne.analyze(jaxne.Collection.of({HOSTILE[0]: MIZ, "_nan": examples.fritillaria_nan()}))


def legend(ax):
    return [text.get_text().strip() for text in ax.get_legend().get_texts()]


def test_the_life_cycle_has_an_arrow_and_a_label_for_each_rate(ax):
    assert plot.life_cycle(MIZ, ax) is ax
    assert sum(isinstance(patch, FancyArrowPatch) for patch in ax.patches) == 12
    assert {"0.789", "0.007", "2.4"} <= {text.get_text() for text in ax.texts}


def test_an_arrow_runs_from_the_column_to_the_row(ax):
    plot.life_cycle(jaxne.LifeHistory([[0, 0], [0.5, 0]], np.zeros((2, 2)), stages=("a", "b")), ax)
    places = {text.get_text(): np.array(text.get_position()) for text in ax.texts}
    start, *_, end = ax.lines[0].get_xydata()
    assert np.linalg.norm(start - places["a"]) < np.linalg.norm(end - places["a"])


def test_projected_diversity(ax):
    projection = jaxne.project(MIZ, 10)
    assert plot.diversity(projection, ax) is ax
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), projection.total)
    assert legend(ax) == [r"\$\broken{\$", "_hidden", "two lines", "whole population"]


def test_long_run_diversity(ax, pair):
    plot.diversity(pair, ax, steps=50)
    np.testing.assert_allclose([line.get_ydata()[-1] for line in ax.lines], pair.eta**50)
    assert legend(ax)[1] == "_nan"


@pytest.mark.parametrize("show", ["sizes", "diversity"])
def test_stage_structure(ax, pair, show):
    assert plot.stage_structure(pair[0], ax, show=show) is ax
    expected = pair[0].sizes if show == "sizes" else np.diag(pair[0].structure) - 1
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], expected, rtol=1e-9)


def test_a_few_ratios_get_a_row_each(ax, pair):
    assert plot.ne_ratio(pair, ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), pair.ne_ratio_limit)
    np.testing.assert_array_equal(ax.lines[1].get_xdata(), pair.ne_ratio_limit_interval)


@pytest.fixture(scope="module")
def survey():

    germination = [*np.geomspace(1e-9, 0.5, 39), np.nan]
    rates = {"t21": germination, "t22": 0.8, "f12": 2, "kind": [HOSTILE[0], "b", "b", None] * 10}
    return jaxne.analyze(jaxne.read(pd.DataFrame(rates)))


def test_a_histogram_counts_every_ratio_and_says_how_many_have_none(ax, survey):
    plot.ne_ratio(survey, ax)
    assert {patch.get_data().values.sum() for patch in ax.patches} == {39}
    assert "1 of 40" in ax.get_xlabel()


def test_ratios_by_metadata(ax, survey):
    plot.ne_ratio(survey, ax, by="kind")
    assert ax.get_yticklabels()[0].get_text() == "b (20)"
    commonest = survey.ne_ratio_limit[survey.collection.metadata["kind"] == "b"]
    assert ax.lines[0].get_xdata()[0] == pytest.approx(np.median(commonest))


def test_heat_maps_are_centred_on_zero_and_do_not_magnify_rounding(ax):
    result = jaxne.elasticity(examples.tsuzuki_two_stage().replace(stages=HOSTILE[:2]))
    assert plot.sensitivity(result, ax) is ax
    reach = np.abs(result.survival).max()
    np.testing.assert_array_equal(ax.images[0].get_array(), result.survival)
    assert ax.images[0].get_clim() == (-reach, reach)
    assert not plot.sensitivity(result, ax, rate="fecundity").images[1].get_array().any()


def test_what_cannot_be_drawn_says_why(ax, pair, survey):
    with pytest.raises(ValueError, match="one life history, not 2"):
        plot.stage_structure(pair, ax)
    with pytest.raises(ValueError, match="needs a census"):
        plot.diversity(survey, ax)
    with pytest.raises(ValueError, match="invalid_input"):
        plot.ne_ratio(survey[39], ax)
    with pytest.raises(ValueError, match="no metadata column 'family'"):
        plot.ne_ratio(survey, ax, by="family")


def test_axes_are_made_if_none_are_given():
    script = (
        "import matplotlib; matplotlib.use('agg'); import jaxne\n"
        "print(len(jaxne.plot.life_cycle(jaxne.examples.tsuzuki_two_stage()).lines))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "5\n"
