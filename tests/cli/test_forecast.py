import jax
import pandas as pd
import pytest

import jaxne
from jaxne import examples
from tests.facts import assert_states, states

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
    assert row.first_year_below == row.first_step_below / 2 and "25 years" in done.out
    assert row.least_ceiling_status == "unreachable" and states(
        done.out, "carrying capacity ... 90% ... none"
    )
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
        ([], 1, "--census"),
        (["--census", 9, "--by", "site"], 1, "--by ... --years"),
        (["--immigrants", "2"], 2, "adult=2"),
        (["--census", 9, "--immigrants", "old=2"], 1, "'old' ... stage"),
        (["--interval", "1/0"], 2, "1/12"),
        (["--keep", "90"], 2, "0.9"),
        (["--census", 9, "--catastrophe", "5:0.5"], 1, "chance ... 0 ... 1"),
        (["--census", 9, "--variation", "plants", "--expected"], 1, "--variation ... --expected"),
        (["--census", 9, "--release-every", 5], 1, "--immigrants"),
        (["--census", 9, "--chance", 0.9], 1, "--chance ... --needs"),
        (["--census", 9, "--replicates", 10**7, "--steps", 1000], 1, "--replicates ... limit"),
    ],
)
def test_mistakes_are_named(forecast, flags, code, cause):
    done, _ = forecast(*flags)
    assert done.code == code and states(done.err, cause)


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


def test_the_risks_and_releases_are_those_of_the_function(forecast, tmp_path):
    flags = (
        "--census 200 --where population=b --ceiling 250 --cut all --variation 0.1:adult=0.5:0.2 "
    )
    flags += "--catastrophe 0.1:0.5 --sample-sizes 300 --lethal-equivalents 6.29 --replicates 100 "
    flags += "--immigrants adult=2 --release-every 5 --release-until 30 --interval 1"
    done, table = forecast(*flags.split(), "--needs", "immigrants", "--chance", 0.8)
    expected = jaxne.forecast(
        jaxne.read(tmp_path / "rates.csv", 200, where="population=b"),
        50,
        ceiling=250,
        cut="all",
        variation=jaxne.Variation(0.1, [0, 0, 0.5], 0.2),
        catastrophes=jaxne.Catastrophe(0.1, 0.5),
        sample_sizes=300,
        lethal_equivalents=6.29,
        immigrants={"adult": 2},
        release_every=5,
        release_until=30,
        key=jax.random.key(0),
        replicates=100,
    )
    assert table.kept[0] == pytest.approx(expected.kept[0])
    assert table.release_chance[0] >= 0.8 and states(table.release[0], "adults ... 5 years")
    assert states(done.out, f"b ... 90% ... {table.release[0]}")


def test_it_says_what_a_carrying_capacity_of_adults_means(forecast):
    flags = "--census", 200, "--expected", "--where", "population=a", "--count", "adults"
    done, _ = forecast(*flags, "--ceiling", 120)
    assert_states(
        done.out, "gene diversity ... given as a share of today's", "adults ... 120 ... individuals"
    )


def test_an_interval_is_not_taken_for_a_schedule(forecast):
    done, _ = forecast("--census", 200, "--expected", "--immigrants", "adult=2", "--interval", 5)
    assert "--release-every" in done.err
