import html
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxne
from jaxne import Status
from jaxne.cli.wiring import spelled
from jaxne.demography.hints import hint, spelling
from jaxne.forecasts.conditions import Conditions
from jaxne.io.problems import IN_DOUBT
from jaxne.reports.page import rendered
from jaxne.reports.risks import capacity_in_all
from jaxne.reports.table import Column, Table
from jaxne.reports.verdict import odds
from tests.facts import assert_states, states

MIZ = jaxne.examples.fritillaria_miz()


def test_a_notebook_gets_the_page_that_is_written(tmp_path):
    life = MIZ.replace(stages=["<a>", "b", "c"])
    options = {"ceiling": 1500, "immigrants": {"b": 1}, "lethal_equivalents": 0}
    asked = {"interval": 5, "seed": 2, "expected": True, "target_ne": 200}
    page = jaxne.report(life, tmp_path / "miz.html", **asked, **options)
    ahead = jaxne.forecast(life, 20, **options)
    assert (tmp_path / "miz.html").read_text("utf-8") == page.html
    assert html.escape(page.html) in page._repr_html_()
    assert states(repr(page), f"{odds(np.ones(1), None)} 90% ... 100 years")
    needed = np.ceil(jaxne.minimum_census(life, 200, generation_time="interval"))
    assert_states(
        page.html, f"{float(ahead.kept):.1%}", f"200 ... {needed:,.0f}", "interval=5, seed=2"
    )
    assert "<a>" not in page.html and "--" not in page.html.partition("<body>")[2]


def test_each_population_takes_its_own_share_of_a_condition():
    lives = MIZ.replace(census=[1000, 1000])
    options = {"ceiling": [1500, 700], "immigrants": {"one-leaf": 1}, "lethal_equivalents": 0}
    page = jaxne.report(lives, steps=20, expected=True, **options)
    kept = [f"{x:.1%}" for x in jaxne.forecast(lives, 20, **options).kept.tolist()]
    assert 0 < page.html.index(f">{kept[0]}<") < page.html.index(f">{kept[1]}<")


def test_a_batch_is_compared_and_hints_are_in_python():
    page = jaxne.report(MIZ.replace(census=None, fecundity=[MIZ.fecundity, 2 * MIZ.fecundity]))
    assert states(page.html, "None ... 2 populations ... census=")


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"path": "a.txt"}, ".html"), ({"celing": 5}, "'celing'"), ({"needs": "x"}, "'x'")],
)
def test_mistakes_raise_before_any_work(options, cause):
    with pytest.raises(ValueError, match=cause):
        jaxne.report(MIZ, **options)


@pytest.mark.parametrize("template", ["report.html", "plans.html"])
def test_a_doubt_stands_beside_the_verdict_and_other_notes_in_the_methods(template):
    notes = [f"{IN_DOUBT} Growth rests on 2 records. Check --recruit-stage.", "Line 9 is blank."]
    table = Table(pd.DataFrame({"a": [1]}), [Column("a")])
    section = {"verdict": ["It lasts."], "cautions": [], "rates": table, "size": ["It is large."]}
    values = {"sections": [section], "findings": ["It lasts."], "plans": table, "most_rows": 1}
    first, _, methods = rendered(template, notes, **values).partition('id="methods"')
    assert states(first, "It lasts ... far off ... 2 records") and "recruit-stage" not in first
    assert_states(methods, "Line 9", "--recruit-stage")


def test_a_carrying_capacity_of_adults_is_given_in_individuals_too():
    life = jaxne.LifeHistory([[0, 0], [0.5, 0.8]], [[0, 1], [0, 0]], 60, counted="adults")
    # At a constant size 0.2 of the adults are replaced in a step, which takes 0.4 juveniles each.
    (said,) = capacity_in_all(jaxne.Collection.of([life]), life, Conditions(ceiling=120))
    assert states(said, "adults ... 120 ... 168")
    every = life.replace(counted=None)
    assert not capacity_in_all(jaxne.Collection.of([every]), every, Conditions(ceiling=120))


def test_a_report_knows_nothing_of_the_command_line():
    code = (
        "import sys, jaxne.reports.figures, jaxne; jaxne.report; assert 'typer' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_hint_is_spelled_for_its_reader():
    assert "balance='all'" in Status.IMMORTAL.message
    with spelling(spelled):
        assert "--balance all" in Status.IMMORTAL.message
        assert hint("{sample_sizes}, or {drawn}") == "--sample-sizes, or drop --expected"
