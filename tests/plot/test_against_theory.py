import io

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxne
from jaxne import Collection, examples
from jaxne.genetics.simulation.run import simulate
from jaxne.plot.against_theory import simulated_diversity, simulated_losses

STEPS = 30


@pytest.fixture(scope="module")
def result():
    two = examples.tsuzuki_two_stage().replace(stages=["$\\oops{$", "_adult"])
    lives = {"two": two, "miz": examples.fritillaria_miz(), "bad": examples.fritillaria_miz(5)}
    return simulate(jax.random.key(0), Collection.of(lives), STEPS, frequencies=0.3)


def theory(member):
    return jaxne.project(member.life, STEPS, frequencies=member.frequencies).total


def test_one_life_history_is_drawn_beside_its_projection(result):
    ax = simulated_diversity(result["two"], Figure().subplots())
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_array_equal(lines["whole population"], result["two"].total)
    np.testing.assert_array_equal(lines["theory"], theory(result["two"]))
    assert any("_adult" in text.get_text() for text in ax.get_legend().get_texts())
    ax.figure.savefig(io.BytesIO())  # the first stage's name is not valid mathematics


def test_many_are_drawn_as_points_without_the_bad_ones(result):
    expected, observed = simulated_losses(result, Figure().subplots()).lines[0].get_data()
    assert len(expected) == 2
    course = theory(result["two"])
    assert expected[0] == pytest.approx(float(1 - course[-1] / course[0]), rel=1e-10)
    np.testing.assert_allclose(observed, 1 - result.total[:2, -1] / result.total[:2, 0])


def test_what_cannot_be_drawn_raises(result):
    with pytest.raises(ValueError, match="census_too_small"):
        simulated_diversity(result["bad"], Figure().subplots())
    with pytest.raises(ValueError, match="one life history"):
        simulated_diversity(result, Figure().subplots())
