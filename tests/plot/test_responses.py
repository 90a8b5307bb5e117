import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxne
from jaxne.sweeps.run import with_generation_time


def test_a_flat_curve_says_why_and_the_present_value_is_marked():
    life = jaxne.examples.fritillaria_miz()
    flat, falling = Figure().subplots(1, 2)
    for over, ax in (("sexual_variance", flat), ("clonal_variance", falling)):
        curve = jaxne.variance_curve(life, over, clonal_fraction=1)
        jaxne.plot.variance_curve(curve, ax, present=(1, 0.2))
    assert "sexual" in flat.get_title()
    assert not falling.get_title()
    assert falling.collections[0].get_offsets().tolist() == [[1, 0.2]]


@pytest.mark.parametrize(
    ("options", "of", "time"),
    [
        ({"generation_time": "cohort"}, "ne", "cohort"),
        ({"generation_time": "cohort"}, "ne_interval", "interval"),
        ({"generation_time": 5}, "ne", "given"),
        ({"steps": 100}, "ne", "interval"),
    ],
)
def test_an_effective_size_names_its_generation_time(options, of, time):
    table = pd.DataFrame({"point": [0, 1], "t11": [0.1, 0.2], "status": "ok", of: [50, 60]})
    ax = jaxne.plot.sweep(with_generation_time(table, options), Figure().add_subplot())
    assert f"{time} generation time" in ax.get_ylabel()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("t21", "survival from stage 1 to 2"),
        ("t33", "survival within stage 3"),
        ("f_1_12", "fecundity from stage 12 to 1"),
        ("selfing", "selfing"),
    ],
)
def test_the_axis_of_a_sweep_says_which_rate_it_is(name, words):
    table = pd.DataFrame({"point": [0, 1], name: [0.1, 0.2], "status": "ok", "ne": [50, 60]})
    label = jaxne.plot.sweep(table, Figure().add_subplot()).get_xlabel()
    assert words in label
    assert name in label
