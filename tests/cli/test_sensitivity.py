import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxne import analyze, examples, read
from tests.facts import states

TWO_STAGE = f"""population,from,to,survival,fecundity,site
a,juvenile,juvenile,{6 / 52},0,north
a,juvenile,adult,{39 / 52},0,north
a,adult,juvenile,{16 / 48},{30 / 48},north
a,adult,adult,{9 / 48},0,north
bad,only,only,1.5,1,south
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "two.csv").write_text(TWO_STAGE)
    return tmp_path / "two.csv"


def test_rates_are_ranked_with_the_loss_beside_them(run, file, tmp_path):
    out, picture = tmp_path / "out.csv", tmp_path / "out.png"
    done = run("sensitivity", file, "--census", 100, "-o", out, "--plot", picture)
    assert done.code == 0
    assert done.out.splitlines()[2].split()[:3] == ["survival", "juvenile", "adult"]
    concluded = analyze(read(file, census=100)).ne_interval[0]
    assert states(done.out, f"N_e = {concluded:.4g} ... interval") and "cohort" in done.err
    assert "--balance all" in done.err
    assert "survival_above_one (1)" in done.err
    table = pd.read_csv(out).query("population == 'a' and rate == 'survival'")
    assert [*table.iloc[0][["from", "to"]]] == ["adult", "juvenile"]  # by the cohort time
    assert_allclose(table.sensitivity, [-102.974, -99.1990, 14.2146, -10.3631], atol=5e-5)
    assert table.elasticity_of_loss.iloc[0] == pytest.approx(
        -0.00224572 / 3 / 0.002200445674, rel=1e-5
    )
    assert set(table.site) == {"north"}
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_with_no_census_it_ranks_the_large_population_ratio(run, file, tmp_path):
    done = run(
        "sensitivity", file, "--sample-sizes", 1000, "--draws", 100, "-o", tmp_path / "out.csv"
    )
    ratio = analyze(read(file)).ne_ratio_limit_interval[0]
    assert states(done.out, f"N_e/N ... {ratio:.4g} ... interval")
    assert pd.read_csv(tmp_path / "out.csv").ne_ratio_limit[0] == pytest.approx(0.8654, abs=5e-5)
    table = pd.read_csv(tmp_path / "out.csv").query("population == 'a' and rate == 'survival'")
    assert (table.elasticity_low < table.elasticity).all()
    assert (table.elasticity < table.elasticity_high).all()
    assert "--census" in run("sensitivity", file, "--of", "eta").err


def test_analyze_adds_intervals(run, tmp_path):
    arguments = "analyze", examples.fritillaria_file(), "--census", 1000, "--sample-sizes"
    done = run(*arguments, "2000,200,150", "--draws", 200, "-o", tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert states(done.out, "draws ... " + " ".join(f"{x:.1%}" for x in table.bad_share))
    assert ((table.ne_low < table["ne"]) & (table["ne"] < table.ne_high)).all()
    assert "3 stages" in run(*arguments, "10,10").err
    assert "sample_size" in run(*arguments, "file").err
    assert run(*arguments, "10,0,5").code == 2
