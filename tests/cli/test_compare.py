import html
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.facts import assert_states

WREN = Path(__file__).parents[1] / "vortex_projects" / "wren.xml"
ODD = "=SUM(1) $x^$ <b>"
PLANS = f"""
rates = "rates.csv"
census = 60
ceiling = 80
steps = 12
interval = 2
seed = 3
replicates = 64
harvest = {{ number = 3, stages = "adult" }}
[plans.hunted]
[plans."{ODD}"]
harvest = false
[plans.same]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rates = "from,to,survival,fecundity\nyoung,adult,0.5,0\nadult,adult,0.7,0\nadult,young,0,0.7\n"
    Path("rates.csv").write_text(rates)
    Path("plans.toml").write_text(PLANS)


def test_the_table_the_file_the_figure_and_the_page(run):
    flags = "--at 10,24 -o out.csv --plot out.svg --report out.html"
    code, out, _ = run("compare", "plans.toml", *flags.split())
    frame = pd.read_csv("out.csv")
    assert code == 0 and len(frame) == 3 * 13 and {*frame["site"]} == {"all"}
    hunted, spared, same = (x for _, x in frame.query("year == 24").iterrows())
    assert spared.scenario == f"'{ODD}"
    difference = f"{spared.census_extant_difference:+.1f} ± "
    assert_states(out, f"24 ... hunted ... {hunted.census_extant:.1f}", "10 ... same", difference)
    assert f"({difference}" not in out and "(+0.0 ± 0.0)" in out and same.census_difference == 0
    assert ODD in html.unescape(Path("out.svg").read_text()).replace("\\$", "$")
    page = Path("out.html").read_text()
    assert "<b>" not in page and page.count("<img") == 3
    assert_states(
        html.unescape(page), f"{ODD} ... higher ... census", "'same' ... no clear difference"
    )

    flags = "--census 60 --ceiling 80 --steps 12 --seed 3 --replicates 64 -o alone.csv --harvest"
    run("forecast", "rates.csv", *flags.split(), "3; stages=adult")
    alone = pd.read_csv("alone.csv").iloc[0]
    assert_allclose([alone.final_census, alone.final_diversity], [hunted.census, hunted.diversity])


def test_no_difference_is_claimed_from_a_few_runs(run):
    out = run("compare", "plans.toml", "--replicates", 20, "--at", 24).out
    lines = [x for x in out.splitlines() if x.startswith(" ") and "difference" in x]
    assert len(lines) == 2 and all(x.count("(") == 3 for x in lines)


def test_expected_leaves_out_what_is_random_and_says_so(run):
    Path("plans.toml").write_text("variation = 'animals'" + PLANS)
    code, out, err = run("compare", "plans.toml", "--expected", "--steps", 4)
    assert code == 0 and "±" not in out and "deterministic" in out
    assert_states(err, "--expected ... variation")


@pytest.mark.parametrize(
    ("words", "facts"),
    [
        ("compare plans.toml -o rates.csv", "rates.csv is an input"),
        ("compare plans.toml --at 30", "30 ... 24"),
        ("compare lost.toml", "lost.toml"),
        ("convert rates.csv -o new.toml", "rates.csv"),
        ("convert WREN", "-o plans.toml"),
        ("convert WREN -o new.toml --census 5", "--census"),
        ("forecast WREN", "jaxne compare"),
    ],
)
def test_a_mistake_is_told_before_any_work(run, words, facts):
    code, _, err = run(*(WREN if x == "WREN" else x for x in words.split()))
    assert code == 1
    assert_states(err, facts)


def test_converting_a_project_overwrites_no_file_that_was_not_named(run):
    Path("new_rates_1.csv").write_text("mine")
    assert run("convert", WREN, "-o", "new.toml").code == 0
    assert Path("new_rates_1.csv").read_text() == "mine"
    assert 'rates = "new_rates_2.csv"' in Path("new.toml").read_text()
