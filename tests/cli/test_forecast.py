import pandas as pd
import pytest

import jaxne
from jaxne import examples

ROWS = """{0},{1},seed,seed,0.476190476190476,0
{0},{1},seed,juvenile,0.404761904761905,0
{0},{1},juvenile,juvenile,0.568181818181818,0
{0},{1},juvenile,adult,0.272727272727273,0
{0},{1},adult,juvenile,0.142857142857143,0
{0},{1},adult,adult,0.142857142857143,0
{0},{1},adult,seed,0,{2}
"""


@pytest.fixture
def forecast(run, tmp_path):
    years = ("a", "fen", 1.1), ("b", "fen", 2), ("c", "moor", 1.1)
    path, out = tmp_path / "rates.csv", tmp_path / "out.csv"
    path.write_text(
        "population,site,from,to,survival,fecundity\n" + "".join(ROWS.format(*x) for x in years)
    )

    def invoke(*flags):
        done = run("forecast", path, "--steps", 50, "-o", out, *flags)
        return done, None if done.code else pd.read_csv(out)

    return invoke


def test_expected_flows_and_what_it_would_take(forecast):
    flags = "--where", "population=a", "--sizes", "84,88,28", "--expected"
    done, table = forecast(*flags, "--needs", "all", "--elasticities", "--interval", "1/2")
    row = table.iloc[0]
    assert (row.final_census, row.final_diversity) == pytest.approx((10.2339747, 0.744432087))
    assert row.first_year_below == row.first_step_below / 2 and "after 25 years" in done.out
    assert row.least_ceiling_status == "unreachable" and "none will do" in done.out
    assert row.least_census > 200 and 0 < row.least_immigrants < 1 and "elasticity" in done.out
    assert forecast(*flags, "--immigrants", "juvenile=1")[1].final_diversity[0] == pytest.approx(
        0.923509637
    )


def test_it_is_drawn_by_default_and_gathers_years(forecast, tmp_path):
    flags = "--census", 200, "--years", "drawn", "--by", "site", "--replicates", 300
    done, table = forecast(*flags, "--plot", tmp_path / "out.png")
    assert list(table.population) == ["fen", "moor"] and list(table.year_count) == [2, 1]
    assert table.final_extinct[1] > 0 and table.kept[0] > table.kept[1]
    assert "--needs all" in done.err and (tmp_path / "out.png").stat().st_size > 10_000
    assert forecast(*flags)[1].equals(table) and not forecast(*flags, "--seed", 1)[1].kept.equals(
        table.kept
    )


@pytest.mark.parametrize(
    ("flags", "code", "cause"),
    [
        ([], 1, "needs a census"),
        (["--census", 9, "--by", "site"], 1, "needs --years"),
        (["--immigrants", "2"], 2, "adult=2"),
        (["--census", 9, "--immigrants", "old=2"], 1, "'old', which is no stage"),
        (["--interval", "1/0"], 2, "1/12"),
        (["--keep", "90"], 2, "0.9"),
    ],
)
def test_mistakes_are_named(forecast, flags, code, cause):
    done, _ = forecast(*flags)
    assert done.code == code and cause in done.err


def test_the_files_stage_counts_and_clones_are_used(run, tmp_path):
    run(
        "forecast",
        examples.fritillaria_file(),
        "--census",
        1000,
        "--expected",
        "--steps",
        50,
        "-o",
        tmp_path / "out.csv",
    )
    life = examples.fritillaria_miz().replace(breeding=jaxne.Breeding(clonal_fraction=1))
    expected = jaxne.forecast(life, 50, [935, 38, 27])
    assert pd.read_csv(tmp_path / "out.csv").final_diversity[0] == pytest.approx(
        float(expected.final_diversity)
    )
