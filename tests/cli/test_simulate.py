import re

import jax
import numpy as np
import pandas as pd
import pytest

import jaxne
from jaxne import examples
from jaxne.genetics.simulation.run import simulate
from tests.facts import states

FILE = examples.fritillaria_file()


def test_it_gives_the_numbers_of_the_library_and_draws_them(run, tmp_path):
    table, picture = tmp_path / "out.csv", tmp_path / "out.png"
    options = "--seed", 3, "--frequencies", "0.5,0.2,0.9", "-o", table, "--plot", picture
    ended = run("simulate", FILE, "--census", 1000, *options)
    assert ended.code == 0
    assert picture.read_bytes().startswith(b"\x89PNG")
    frame = pd.read_csv(table)
    lives = jaxne.Collection.of([examples.fritillaria_miz(), examples.fritillaria_nan()])
    expected = simulate(jax.random.key(3), lives, frequencies=[0.5, 0.2, 0.9])
    assert list(frame["population"]) == ["Miz", "Nan"]
    np.testing.assert_allclose(frame["final_total"], expected.final_total, rtol=1e-14)
    shown = re.search(r"theory +(\S+) +(\S+)", ended.out).groups()
    np.testing.assert_allclose(np.array(shown, float), frame["expected_final_total"], atol=5e-4)
    distance = frame["final_total"] - frame["expected_final_total"]
    assert (distance.abs() < 3.5 * frame["final_total_error"]).all()


def test_too_small_a_census_is_explained(run):
    ended = run("simulate", FILE, "--census", 5)
    assert ended.code == 1
    assert "census_too_small" in ended.out
    assert jaxne.Status.CENSUS_TOO_SMALL.message in ended.err


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ((), 1, "--census"),
        (("--census", 100, "--frequencies", "0.5,0.5"), 1, "3 stages"),
        (("--census", 100, "--frequencies", "half"), 2, "'half' ... 0 ... 1"),
        (("--census", 100, "--steps", 0), 2, "--steps"),
    ],
)
def test_bad_options(run, options, code, message):
    ended = run("simulate", FILE, *options)
    assert ended.code == code
    assert states(ended.err, message)
