from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne.reports.table import figure
from jaxne.studies.forecast_derivatives import links_to_the_weakest
from tests.facts import assert_states, states

DATA = Path(jaxne.__file__).parent / "data"
FRAGMENTS, LINKS = DATA / "fragments.csv", DATA / "links.csv"


def sites():
    table = pd.read_csv(LINKS).set_index(["from", "to"])
    return jaxne.Metapopulation(jaxne.read(FRAGMENTS), **table.to_dict())


def test_analyze_names_a_site_that_is_declining(run, tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text(Path(FRAGMENTS).read_text().replace("0,5.4,", "0,4,"))
    assert states(
        said := run("analyze", path, "--links", LINKS).out.split("\n\n")[-1], "heath ... declining"
    )
    assert "quarry" not in said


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
    assert states(done.err, "N_e ... site_fst") and (tmp_path / "a.png").stat().st_size > 10_000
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
    options = {"ceiling": {"dune": 250}, "immigrants": {"dune": {"rosette": 0.1}}}
    expected = jaxne.forecast(sites(), **options)
    assert_allclose(pd.read_csv(tmp_path / "f.csv").kept, [expected.kept, *expected.site_kept])
    least = pd.read_csv(tmp_path / "f.csv").least_pollen[0]
    best = jaxne.forecast_elasticity(sites(), **options, of="site_diversity").link_frame().iloc[0]
    link = f"{best.rate} {best['from']} {best.to} ... {figure(best.link_slope)}"
    assert_states(done.out, f"pollen ... 90% ... site ... {figure(least)}", link)


def test_the_links_into_the_weakest_site_are_ranked_by_what_it_then_retains():
    name, kept, links = links_to_the_weakest(whole := sites())
    best, dispersal = links.iloc[0], np.array(whole.dispersal)
    assert (name, best.rate, best["from"], best.to) == ("dune", "dispersal", "heath", "dune")
    assert links.query("rate == 'pollen' and `from` == 'verge'")["at"].item() == 0.002
    dispersal[3, 0] += 0.001
    fecundity = whole.lives.fecundity / jaxne.describe(whole.lives).r0[:, None, None]
    steady = whole.replace(lives=whole.lives.replace(fecundity=fecundity))
    now, then = (
        jaxne.forecast(x, ceiling=whole.lives.census).site_kept
        for x in (steady, steady.replace(dispersal=dispersal))
    )
    assert_allclose([kept, best.kept], [now.min(), then[3]])


def test_each_site_says_when_it_falls_below_the_target(run, tmp_path):
    flags = "forecast", FRAGMENTS, "--links", LINKS, "--expected", "--keep", 0.95
    series = jaxne.forecast(sites(), target=0.95).site_diversity
    below = np.asarray(series < 0.95 * series[0])
    assert below.any(0).tolist() == [False, False, True, True]
    verge, dune = below.argmax(0)[2:]
    assert states(run(*flags).out, f"step ... 95% never never never {verge} {dune}")
    done = run(*flags, "--interval", 2, "--steps", 100, "-o", tmp_path / "f.csv")
    assert states(done.out, f"year ... 95% never never never {2 * verge} {2 * dune}")
    table = pd.read_csv(tmp_path / "f.csv")
    assert [*table.first_year_below] == [np.inf] * 3 + [2 * verge, 2 * dune]
    assert [*table.site_first_step_below[3:]] == [verge, dune] and "--needs" in done.err


def test_a_target_is_held_against_the_whole_and_each_site_alone(run, tmp_path):
    run("analyze", FRAGMENTS, "--links", LINKS, "--target", 100, "-o", tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert [*table.meets_100] == ["yes", "yes", "yes", "no", "no"]
    needed = table.minimum_census_100[1:].to_numpy()
    enough, short = (
        jaxne.analyze(sites().lives.replace(census=x)).ne for x in (needed, needed - 1)
    )
    assert (enough >= 100).all() and (short < 100).all() and np.isnan(table.minimum_census_100[0])


#: Each site's fecundity in each year. The file has the years of one site apart.
YEARS = {
    (1, "heath"): 0.6,
    (1, "dune"): 0.3,
    (2, "dune"): 0.55,
    (2, "heath"): 0.4,
    (3, "heath"): 0.5,
    (3, "dune"): 0.65,
}
BY_YEAR = "--dispersal", 0.002, "--years", "in_order", "--expected", "--steps", 50


def yearly_file(folder, years):
    census = {"heath": 400, "dune": 30}
    rows = [f"{site}{year},{site},{year},a,a,0.5,{f},{census[site]}" for (year, site), f in years]
    path = folder / "years.csv"
    path.write_text("\n".join(["population,site,year,from,to,survival,fecundity,census", *rows]))
    return path


def test_sites_take_their_years_from_the_file(run, tmp_path):
    births = np.reshape([[0.6, 0.3], [0.4, 0.55], [0.5, 0.65]], (3, 2, 1, 1))
    lives = jaxne.LifeHistory([[0.5]], births, [400, 30], ["a"])
    yearly = jaxne.Metapopulation(lives, 0.002, sites=["heath", "dune"])
    expected = jaxne.forecast(yearly, 50, years="in_order", target=0.3)
    arguments = yearly_file(tmp_path, YEARS.items()), *BY_YEAR, "--by", "site", "-o"
    assert run("forecast", *arguments, tmp_path / "f.csv", "--keep", 0.3).code == 0
    table = pd.read_csv(tmp_path / "f.csv")
    assert [*table.population] == ["all sites", "heath", "dune"]
    assert_allclose(table.kept, [expected.kept, *expected.site_kept])
    assert_allclose(table.final_census[1:], expected.site_final_census)

    met = "--keep", 0.3, "--lethal-equivalents", 0  # so that there is no search to wait for
    assert run("report", *arguments, tmp_path / "r.html", *met).code == 0
    mean = jaxne.analyze(jaxne.Metapopulation(lives[0].replace(fecundity=births.mean(0)), 0.002))
    options = {"expected": True, "steps": 50, "target": 0.3, "lethal_equivalents": 0}
    in_python = jaxne.report(yearly, years="in_order", **options).html
    for page in (tmp_path / "r.html").read_text("utf-8"), in_python:
        facts = "2 sites ... dune", f"{float(expected.site_kept[1]):.1%}", "mean ... 3 years"
        assert_states(page, *facts, f"N<sub>e</sub> ... {mean.ne_interval:.0f}")


@pytest.mark.parametrize(
    ("order", "flags", "cause"),
    [
        (range(6), (), "--years ... --by"),
        (range(5), ("--by", "site"), "years ... 'dune' ... 'heath'"),
        ((0, 2, 1, 3, 4, 5), ("--by", "site"), "order ... 'dune' ... 'heath'"),
        (range(6), ("--by", "site", "--sample-sizes", "file"), "--years ... --sample-sizes"),
    ],
)
def test_years_that_do_not_match_are_refused(run, tmp_path, order, flags, cause):
    path = yearly_file(tmp_path, [[*YEARS.items()][k] for k in order])
    done = run("forecast", path, *BY_YEAR, *flags)
    assert done.code == 1 and states(done.err, cause)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("heath,moor,0.1", "'moor' ... site"),
        ("heath,dune,0.6\nheath,verge,0.6", "dispersal ... 'heath' ... 1.2"),
        ("heath,dune,5", "'dispersal' ... 0 to 1"),
        ("heath,dune,0.1\nheath,dune,0.2", "line 3 ... line 2"),
        ("dune,dune,0.9", "line 2 ... itself"),
    ],
)
def test_bad_links_are_named(run, tmp_path, rows, cause):
    (tmp_path / "links.csv").write_text(f"from,to,dispersal\n{rows}\n")
    done = run("analyze", FRAGMENTS, "--links", tmp_path / "links.csv")
    assert done.code == 1 and states(done.err, cause)


def test_a_square_matrix_of_links_is_asked_which_way_it_runs(run, tmp_path):
    (square := tmp_path / "square.csv").write_text(",heath,dune\nheath,0,0.1\ndune,0.02,0\n")
    assert "--links-from" in run("analyze", FRAGMENTS, "--links", square).err
    (pairs := tmp_path / "pairs.csv").write_text(
        "from,to,dispersal\nheath,dune,0.02\ndune,heath,0.1"
    )
    by_columns = run(
        "analyze", FRAGMENTS, "--links", square, "--links-from", "columns", "--pollen", 0.01
    )
    assert by_columns.code == 0
    assert by_columns.out == run("analyze", FRAGMENTS, "--links", pairs, "--pollen", 0.01).out
