import pandas as pd
import pytest

from jaxne import examples
from tests.facts import states

FILE = examples.fritillaria_file()


def test_observed_and_expected_side_by_side(run, tmp_path):
    out, picture = tmp_path / "out.csv", tmp_path / "out.png"
    done = run("variance", FILE, "--census", 1000, "-o", out, "--plot", picture)
    assert states(done.out, "variance N_e ... cohort generation time ... interval")
    assert done.code == 0
    assert ["N_y/N", "2.932", "2.977", "2.428", "2.444"] in [
        x.split() for x in done.out.splitlines()
    ]
    assert "2. multileaf" in done.out
    table = pd.read_csv(out)
    assert list(table.ne_ratio.round(3)) == [0.219, 0.291]
    assert list(table.ne_ratio_expected.round(3)) == [0.222, 0.293]
    assert (list(table.meets_50), list(table.meets_500)) == (["yes"] * 2, ["no"] * 2)
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_nestage_numbers_from_options(run, tmp_path):
    values = {
        "--clonal-fraction": "0.3,0.9,0.6",
        "--sexual-variance": "0.5,4,2",
        "--clonal-variance": "3,1,2",
        "--inbreeding": -0.2,
        "--fractions": "935,38,27",
        "--form": "nestage",
        "--generation-time": "nestage",
        "--target": 100,
    }
    run("variance", FILE, *(f"{k}={x}" for k, x in values.items()), "-o", tmp_path / "out.csv")
    miz = pd.read_csv(tmp_path / "out.csv").iloc[0]
    assert miz.ne_ratio == pytest.approx(0.870002822, abs=5e-10)
    assert miz.minimum_census_100 == 115


def test_a_file_in_which_only_some_have_fractions(run, tmp_path):
    table = pd.read_csv(FILE)
    table.loc[table.population == "Nan", "fraction"] = None
    table.to_csv(tmp_path / "some.csv", index=False)
    done = run("variance", tmp_path / "some.csv", "-o", tmp_path / "out.csv")
    assert "invalid" not in done.err
    found = pd.read_csv(tmp_path / "out.csv")
    assert list(found.fractions_used) == ["observed", "expected"]
    assert list(found.ne_ratio.round(3)) == [0.219, 0.293]


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--fractions=1,2", "'Miz' ... fractions ... 3 stages"),
        ("--fractions=1,-2,3", "fractions ... negative"),
        ("--clonal-fraction=1.5", "clonal ... 0 to 1"),
        ("--sexual-variance=-1", "variance ... negative"),
    ],
)
def test_bad_values_name_the_cause(run, option, cause):
    assert states(run("variance", FILE, option).err, cause)
