from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxne

DATA = Path(jaxne.__file__).parent / "data"
FRAGMENTS, LINKS = DATA / "fragments.csv", DATA / "links.csv"


def sites():
    table = pd.read_csv(LINKS).set_index(["from", "to"])
    return jaxne.Metapopulation(jaxne.read(FRAGMENTS), **table.to_dict())


def test_analyze_names_a_site_that_is_shrinking(run, tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text(Path(FRAGMENTS).read_text().replace("0,5.4,", "0,4,"))
    assert "By its own rates heath is shrinking." in run("analyze", path, "--links", LINKS).out


def test_analyze_gives_the_whole_and_each_site(run, tmp_path):
    done = run(
        "analyze",
        FRAGMENTS,
        "--links",
        LINKS,
        "-o",
        tmp_path / "a.csv",
        "--plot",
        tmp_path / "a.png",
    )
    table, expected = pd.read_csv(tmp_path / "a.csv"), jaxne.analyze(sites())
    assert list(table.population) == ["all sites", "heath", "quarry", "verge", "dune"]
    assert_allclose([table["ne"][0], *table.diversity[1:]], [expected.ne, *expected.site_diversity])
    assert "With weak links" in done.err and (tmp_path / "a.png").stat().st_size > 10_000
    assert sites().dispersal[2, 1] == 0.001 and sites().pollen[2, 3] == 0.002


def test_forecast_ranks_the_links_and_finds_the_least(run, tmp_path):
    flags = (
        "--expected --ceiling dune=250 --immigrants dune:rosette=0.1 --needs pollen --elasticities"
    )
    done = run(
        "forecast",
        FRAGMENTS,
        "--links",
        LINKS,
        *flags.split(),
        "-o",
        tmp_path / "f.csv",
        "--plot",
        tmp_path / "f.png",
    )
    expected = jaxne.forecast(sites(), ceiling={"dune": 250}, immigrants={"dune": {"rosette": 0.1}})
    assert_allclose(pd.read_csv(tmp_path / "f.csv").kept, [expected.kept, *expected.site_kept])
    assert (
        "The least added pollen that keeps 90% at every site" in done.out
        and "along each link" in done.out
    )


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("heath,moor,0.1", "'moor' is no site"),
        ("heath,dune,0.6\nheath,verge,0.6", "dispersal for 'heath' sum to 1.2"),
        ("heath,dune,5", "a share from 0 to 1"),
        ("heath,dune,0.1\nheath,dune,0.2", "repeats the link"),
        ("dune,dune,0.9", "link to itself"),
    ],
)
def test_bad_links_are_named(run, tmp_path, rows, cause):
    (tmp_path / "links.csv").write_text(f"from,to,dispersal\n{rows}\n")
    done = run("analyze", FRAGMENTS, "--links", tmp_path / "links.csv")
    assert done.code == 1 and cause in done.err
