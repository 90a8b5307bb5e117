import html
import re
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxne
from jaxne.reports.headlines import headline, size

HERB = Path(jaxne.__file__).parent / "data" / "herb.csv"
KEY, RUNS = jax.random.key(3), ("--seed", 3, "--replicates", 200)


@pytest.fixture
def report(run, tmp_path):
    """The run, the page's source, and the text that it shows."""

    def invoke(content, *flags):
        path, out = tmp_path / "rates.csv", tmp_path / "report.html"
        path.write_text(content)
        done = run("report", path, "-o", out, *flags)
        source = out.read_text(encoding="utf-8")
        body = re.sub(r"</?(sub|strong)>", "", source.partition("<body>")[2])
        return done, source, " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())

    return invoke


def test_each_number_is_that_of_its_function(report):
    flags = "--census", 2000, "--where", "population=roadside", "--interval", 2, "--target", 900
    done, source, text = report(HERB.read_text(), *flags, *RUNS)
    herb = jaxne.read(HERB, census=2000, where="population=roadside")
    found, ends = jaxne.analyze(herb)[0], jaxne.intervals(KEY, herb, None)[0].ne_interval
    ahead = jaxne.forecast(herb, 50, key=KEY, replicates=200)[0]
    slopes, losses = (jaxne.elasticity(herb, of)[0].survival for of in ("ne_interval", "loss"))
    needed = jaxne.minimum_census(herb, 900, generation_time="interval")[0]
    assert done.code == 0
    assert np.argmax(slopes) == 4
    for expected in (
        f"of {found.ne_interval:.0f} (95% interval {ends[0]:.0f} to {ends[1]:.0f})",
        "reaches 50, the usual floor against inbreeding, but is below 500",
        f"With {found.adults:.0f} adults, Ne is {found.ne_per_adult:.3g} per adult",
        f"assumes 0.1 by default, which would give {found.adults / 10:.0f}",
        f"An Ne of 900 takes {np.ceil(needed):,.0f} individuals",
        "Will 90% of its diversity last 100 years?",
        f"does in {200 * ahead.chance:.0f} of 200 simulated runs",
        f"dies out in {200 * ahead.final_extinct:.0f} of them",
        f"keep {float(ahead.kept):.1%} of the diversity",
        f"multiplied by {jaxne.describe(herb).growth_rate[0]:.3f}",
        f"from 2,000 to a mean of {ahead.final_census:.0f}",
        f"within rosette (now 0.55) raises Ne by {slopes[1, 1]:.2g}%",
        f"slows the loss by {-losses[1, 1]:.2g}%",
        "flowering seed 0 3.6 100",
        "for 50 steps on the rates as measured, in 200 runs",
        f"jaxne {jaxne.__version__}",
        "seed 3.",
        "--where population=roadside --interval 2",
    ):
        assert expected in text
    assert source.count("<img") == source.count('src="data:image/svg+xml') == 4
    assert "For fecundity, every value is 0." in text
    assert np.abs(jaxne.elasticity(herb, "ne_interval")[0].fecundity).max() < 1e-9
    assert not re.search(r"<script|<link|https?:", source)


def test_several_are_compared_first_and_names_stay_text(report):
    broken = "".join(HERB.read_text().splitlines(True)[1:8]).replace("meadow", "bad")
    content = HERB.read_text().replace("meadow", "<b>x</b>").replace("rosette", "<i>r")
    done, source, text = report(content + broken.replace("0.55", "1.55"), "--census", 2000, *RUNS)
    ne = jaxne.analyze(jaxne.read(HERB, census=2000)).ne_interval
    assert "<b>" not in source and "<i>" not in source
    assert f"<b>x</b> 2,000 {ne[0]:.0f} " in text
    above = (ne > 500).sum()
    assert text.index(f"Of the 2 populations that have an Ne, {above} ({above / 2:.0%})") < 100
    bad = text.partition("bad has no Ne here: its status is survival_above_one")[2]
    assert "survival out of 'rosette' sums to 1.8" in bad
    assert "There is no answer" in bad and "cannot be ranked" in bad
    assert "100 steps" in text and "100 years" not in text


def test_with_no_census_it_says_what_is_missing(report):
    done, _, text = report(HERB.read_text(), "--where", "population=meadow")
    ratio = jaxne.analyze(jaxne.read(HERB)).ne_ratio_limit_interval[0]
    assert "no Ne here, since no census was given" in text
    assert f"Ne is {ratio:.3g} times the census" in text
    assert "There is no forecast" in text
    assert "usual floor" not in text and "forecast followed" not in text


def test_many_are_only_compared(report):
    rows = [f"0.1,0.5,0.8,{1 + k},{100 * k + 100}" for k in range(13)]
    done, source, text = report("\n".join(["t11,t21,t22,f12,census", *rows, "Total,,,,"]))
    lives = jaxne.LifeHistory([[0.1, 0], [0.5, 0.8]], [[0, 1], [0, 0]], np.arange(1, 14) * 100)
    above = int((jaxne.analyze(lives).ne_interval > 500).sum())
    assert 0 < above < 13
    assert f"Of the 13 populations that have an Ne, {above} ({above / 13:.0%})" in text
    assert "Past 12 populations" in text and "How large" not in text
    assert "is a row of totals" in text


def test_years_and_expected_flows_reach_the_methods(report):
    flags = "--census", 2000, "--years", "in_order", "--expected", "--ceiling", 2500, "--steps", 50
    _, _, text = report(HERB.read_text(), *flags, "--immigrants", "rosette=2", "--count", "all")
    herb = jaxne.read(HERB, census=2000)
    kept = jaxne.forecast(herb, 50, None, 2500, {"rosette": 2}, "in_order").kept[0]
    assert f"Yes, if chance in the numbers is ignored. It keeps {kept:.1%}" in text
    for part in ("mean of 2 years", "taken in order", "census of 2,500", "2 into rosette"):
        assert part in text


@pytest.mark.parametrize(
    ("ne", "words"),
    [(49.9, "of 49,.* is below 50"), (499.8, "of 499,.* but is below 500"), (500, "reaches both")],
)
def test_a_rounded_size_stays_on_its_side_of_a_floor(ne, words):
    row = {"population": "a", "census": 900, "status": "ok", "cautions": "clonal"}
    text = " ".join(headline(row | {"ne_interval": ne, "ne_ratio_limit_interval": 0.5}))
    assert re.search(words, text)
    assert text.endswith("Read the caution: clonal.")
    assert size(1234.4) == "1,234"


def test_analyze_ends_with_the_same_sentences(run):
    done = run("analyze", HERB, "--census", 2000)
    ne = jaxne.analyze(jaxne.read(HERB, census=2000)).ne_interval[1]
    last = " ".join(done.out.rpartition("\n\n")[2].split())
    assert last.startswith(f"roadside has an effective size, N_e, of {ne:.0f}, if it stays")


def test_examples_overwrite_nothing(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(HERB, "deer.csv")
    assert run("examples").code == 0
    assert Path("herb.csv").read_text() == Path("deer.csv").read_text() == HERB.read_text()
