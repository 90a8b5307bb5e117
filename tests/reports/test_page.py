import html
import subprocess
import sys

import jax
import pytest

import jaxne
from jaxne import Status
from jaxne.cli.options import spelled
from jaxne.numerics.hints import hint, spelling

MIZ = jaxne.examples.fritillaria_miz()


def test_a_notebook_gets_the_page_that_is_written(tmp_path):
    life = MIZ.replace(stages=["<a>", "b", "c"])
    options = {"ceiling": 1500, "immigrants": {"b": 1}, "replicates": 50}
    page = jaxne.report(life, tmp_path / "miz.html", interval=5, seed=2, target_ne=200, **options)
    ahead = jaxne.forecast(life, 20, key=jax.random.key(2), **options)
    ne = jaxne.analyze(life).ne_interval
    assert (tmp_path / "miz.html").read_text("utf-8") == page.html
    assert html.escape(page.html) in page._repr_html_()
    assert repr(page).startswith(f"The population has an effective size, N_e, of {ne:.0f}")
    for expected in f"keep {float(ahead.kept):.1%} of the", "of 200 takes", "interval=5, seed=2":
        assert expected in page.html
    assert "<a>" not in page.html and "--" not in page.html.partition("<body>")[2]


def test_a_batch_is_compared_and_hints_are_in_python():
    page = jaxne.report(MIZ.replace(census=None, fecundity=[MIZ.fecundity, 2 * MIZ.fecundity]))
    assert "None of the 2 populations" in page.html and "census (census=)" in page.html


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"path": "a.txt"}, "must end in"), ({"celing": 5}, "'celing'"), ({"needs": "x"}, "need 'x'")],
)
def test_mistakes_raise_before_any_work(options, cause):
    with pytest.raises(ValueError, match=cause):
        jaxne.report(MIZ, **options)


def test_a_report_knows_nothing_of_the_command_line():
    code = (
        "import sys, jaxne.reports.render, jaxne; jaxne.report; assert 'typer' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_hint_is_spelled_for_its_reader():
    assert Status.IMMORTAL.message.endswith("or try balance='all'.")
    with spelling(spelled):
        assert Status.IMMORTAL.message.endswith("or try --balance all.")
        assert hint("{sample_sizes}, or {drawn}") == "--sample-sizes, or drop --expected"
