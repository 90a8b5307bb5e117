import html
import re
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxne
from jaxne.reports.advice import rounded_up
from jaxne.reports.headlines import headline, percent, size

DATA = Path(jaxne.__file__).parent / "data"
HERB = DATA / "herb.csv"
KEY, RUNS = jax.random.key(3), ("--seed", 3, "--replicates", 100, "--steps", 50)
DRAWN = {"steps": 50, "key": KEY, "replicates": 100}
ASSUMED = {"variation": "plants", "lethal_equivalents": 6.29}


@pytest.fixture
def report(run, tmp_path):
    """The run, the page's source, and the text that it shows."""

    def invoke(content, *flags):
        path, out = tmp_path / "rates.csv", tmp_path / "report.html"
        path.write_text(content, encoding="utf-8")
        done = run("report", path, "-o", out, *flags)
        source = out.read_text(encoding="utf-8")
        body = re.sub(
            r'</?(sub|strong|kbd)>|<span class="label">.*?</span>',
            "",
            source.partition("<body>")[2],
        )
        return done, source, " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())

    return invoke


def assert_says(text, *parts):
    assert not [part for part in parts if part not in text], text


def line(ahead):
    """A forecast's cells in the table of risks."""
    shares = " ".join(percent(float(x)) for x in (ahead.chance, ahead.final_extinct))
    return f"{shares} {float(ahead.kept):.1%}"


def test_each_number_is_that_of_its_function(report):
    flags = "--census", 2000, "--where", "population=roadside", "--interval", 2, "--target", 900
    done, source, text = report(HERB.read_text(), *flags, *RUNS)
    herb = jaxne.read(HERB, census=2000, where="population=roadside")
    life, sampled = herb[0], {"sample_sizes": [500, 200, 100]}
    found, ends = jaxne.analyze(life), jaxne.intervals(KEY, herb, None)[0]
    growth, low, high = jaxne.describe(life).growth_rate, *ends.growth_rate
    risks = [{}, sampled, sampled | {"variation": "plants"}, sampled | ASSUMED]
    alone, known, varied, worst = (jaxne.forecast(life, **DRAWN, **x) for x in risks)
    slopes, of_ne = jaxne.forecast_elasticity(life, 50), jaxne.elasticity(life, "ne_interval")
    plan = jaxne.requirement(life, "immigrants", chance=0.9, **DRAWN, **risks[-1])
    census = jaxne.requirement(life, "census", chance=0.9, **DRAWN, **risks[-1]).value
    needed = jaxne.minimum_census(life, 900, generation_time="interval")
    first = f"As measured, roadside is shrinking by {100 * (1 - growth**0.5):.2g}% a year, and"
    assert done.code == 0 and done.out.strip().startswith(first[:40])
    assert text.startswith(f"Genetic diversity: roadside {first}")
    assert_says(
        text,
        "90% of its diversity for 100 years.",
        f"in {percent(float(known.chance))} of 100 runs without the assumed risks, and in "
        f"{percent(float(worst.chance))} with them",
        f"λ, of {growth:.3f} (95% interval {low:.3f} to {high:.3f})",
        f"survival and births {line(alone)} + error in the rates {line(known)}",
        f"years typical of plants (assumed) {line(varied)}",
        f"6.29 lethal equivalents (assumed) {line(worst)}",
        f"Survival in flowering (now 0.7): {slopes.survival[:, 2].sum():.2g}%.",
        f"Fecundity in flowering (now 3.6): {slopes.fecundity[0, 2]:.2g}%.",
        f"{plan.release[2]:.0f} individuals in stage 'flowering' every {2 * plan.every:.0f} years",
        f"Start from about {rounded_up(float(census)):,.0f} individuals.",
        f"that takes {1 / jaxne.describe(life).r0 - 1:.0%} more fecundity",
        f"would have an effective size, Ne, of {found.ne_interval:.0f} (95% interval "
        f"{ends.ne_interval[0]:.0f} to {ends.ne_interval[1]:.0f})",
        "reaches 50, the usual floor against inbreeding, but is below 500",
        f"With {found.adults:.0f} adults, Ne is {found.ne_per_adult:.3g} per adult",
        f"assumes 0.1 by default, which would give {found.adults / 10:.0f}",
        f"An Ne of 900 takes {np.ceil(needed):,.0f} individuals",
        f"in rosette (now 0.8) raises Ne by {of_ne.survival[:, 1].sum():.2g}%",
        "flowering seed 0 3.6 100",
        "for 50 steps on the rates as measured, in 100 runs",
        f"jaxne {jaxne.__version__}",
        "seed 3.",
        "--where population=roadside --interval 2",
    )
    assert text.index("What would help?") < text.index("raises Ne")
    assert source.count("<img") == source.count('src="data:image/svg+xml') == 3
    assert not re.search(r"<script|<link|https?:", source)


def test_several_are_compared_first_and_names_stay_text(report):
    broken = "".join(HERB.read_text().splitlines(True)[1:8]).replace("meadow", "bad")
    content = HERB.read_text().replace("meadow", "<b>草地</b>").replace("rosette", "<i>ต้นกล้า")
    done, source, text = report(content + broken.replace("0.55", "1.55"), "--census", 2000, *RUNS)
    herb, sampled = jaxne.read(HERB, census=2000), {"sample_sizes": [500, 200, 100]}
    ne, growth = jaxne.analyze(herb).ne_interval, jaxne.describe(herb).growth_rate
    known, worst = (
        jaxne.forecast(herb[1], **DRAWN, **sampled, **x, index=1) for x in ({}, ASSUMED)
    )
    assert "<b>" not in source and "<i>" not in source and "Glyph" not in done.err
    assert text.index("<b>草地</b> ") < text.index("no verdict on bad") < text.index("compared")
    chances = f"{percent(float(known.chance))} {percent(float(worst.chance))}"
    assert re.search(rf"roadside 2,000 {growth[1]:.3f} \([^)]*\) {chances} {ne[1]:.0f} \(", text)
    above = (ne > 500).sum()
    assert_says(
        text,
        "Of the 3 populations, 1 is shrinking",
        f"Of the 2 populations that have an Ne, {above} ({above / 2:.0%})",
        "It has no Ne here: its status is survival_above_one",
        "survival out of 'rosette' sums to 1.8",
        "Survival in <i>ต้นกล้า (now 0.8)",
    )
    assert "50 steps" in text and "50 years" not in text


def test_a_growing_animal_gets_a_ceiling_and_is_told_to_measure_it(report):
    rates = "from,to,survival,fecundity\ncalf,cow,0.7,0\ncow,cow,0.9,0\ncow,calf,0,0.3\n"
    _, _, text = report(rates, "--census", 40, *RUNS)
    life = jaxne.LifeHistory([[0, 0], [0.7, 0.9]], [[0, 0.3], [0, 0]], 40)
    risks = {"variation": "animals", "lethal_equivalents": 6.29}
    free, held = (jaxne.forecast(life, **DRAWN, **risks, ceiling=x) for x in (None, 40))
    room = jaxne.requirement(life, "ceiling", chance=0.9, **DRAWN, **risks).value
    assert_says(
        text,
        "rates may or may not keep 90% of its diversity for 50 steps.",
        "years typical of animals (assumed)",
        f"a ceiling at its present size of 40 (assumed) {line(held)}",
        "The verdict turns on an assumption: adding a ceiling at its present size of 40 takes the "
        f"chance from {percent(float(free.chance))} to {percent(float(held.chance))}.",
        "Find how many the habitat can hold",
        f"Make room for about {rounded_up(float(room)):,.0f} individuals.",
        "no interval for lack of sample sizes",
    )
    _, _, text = report(rates, "--census", 40, *RUNS, "--ceiling", 900, "--lethal-equivalents", 3)
    assert "a ceiling at its" not in text and "rates is very likely to keep" in text
    assert_says(text, ", if the rates are exact.", "Nothing more is needed")
    assert re.search(r"of 3 lethal equivalents 1.* animals \(assumed\)", text)


def test_sites_get_a_verdict_on_the_weakest_and_their_links(report):
    rows = [f"{x},a,a,0.5,0.5,{n}" for x, n in (("heath", 400), ("dune", 30))]
    content = "\n".join(["population,from,to,survival,fecundity,census", *rows])
    _, _, text = report(content, "--dispersal", 0.002, "--expected", "--steps", 50)
    lives = jaxne.LifeHistory([[0.5]], [[0.5]], [400, 30])
    sites = jaxne.Metapopulation(lives, 0.002, sites=["heath", "dune"])
    found, ahead = jaxne.analyze(sites), jaxne.forecast(sites, 50)
    slopes = jaxne.forecast_elasticity(sites, 50, of="site_diversity")
    links = slopes.link_frame().query("link_slope > 0")["link_slope"]
    least = jaxne.requirement(sites, "dispersal", steps=50).value
    assert [*ahead.site_chance] == [1, 0]
    assert_says(
        text,
        "The weakest of the 2 sites, dune, does not keep 90%",
        f"The rates as measured no yes {float(ahead.kept):.1%}",
        f"dune 30 1.000 no no {found.site_ne_alone[1]:.0f}",
        "heath dune dispersal 0.2% 100%",
        f"dune pollen none {percent(links.iloc[1] / links.iloc[0])}",
        f"Survival in a at dune (now 0.5): {slopes.survival[1, 0, 0]:.2g}%.",
        f"Ne, of {found.ne_interval:.0f}, if each stays at its census",
        f"Fst tends to {found.site_fst:.2g}",
        f"Without the assumed risks: exchange a further {100 * rounded_up(float(least)):.2g}% of",
    )


def test_genotypes_that_disagree_qualify_the_verdict(report, run):
    typed, flags = DATA / "herb_genotypes.csv", ("--census", 3000, "--expected", "--steps", 50)
    flags = *flags, "--genotypes", typed
    _, _, text = report(HERB.read_text(), *flags, "--where", "population=meadow")
    life = jaxne.read(HERB, census=3000)[0]
    found = jaxne.compare_markers(life, jaxne.read_genotypes(typed, interval=1))
    assert found.verdict == "more_drift"
    assert_says(
        text, "; but its genotypes show more drift than", found.conclusion().replace("N_e", "Ne")
    )
    assert "choose it by --where" in run("report", HERB, *flags, "-o", "never.html").err


def test_with_no_census_it_says_what_is_missing(report):
    done, _, text = report(HERB.read_text(), "--where", "population=roadside")
    ratio = jaxne.analyze(jaxne.read(HERB)).ne_ratio_limit_interval[1]
    assert_says(
        text,
        "roadside is shrinking by 4.2% a step, but there is no verdict, since a forecast needs",
        "no Ne here, since no census was given",
        f"Ne is {ratio:.3g} times the census",
    )
    assert "usual floor" not in text and "forecast followed" not in text


def test_many_are_only_compared(report):
    rows = [f"0.1,0.5,0.8,{1 + k},{100 * k + 100}" for k in range(13)]
    done, source, text = report("\n".join(["t11,t21,t22,f12,census", *rows, "Total,,,,"]))
    lives = jaxne.LifeHistory([[0.1, 0], [0.5, 0.8]], [[0, 1], [0, 0]], np.arange(1, 14) * 100)
    above = int((jaxne.analyze(lives).ne_interval > 500).sum())
    assert 0 < above < 13
    assert f"Of the 13 populations that have an Ne, {above} ({above / 13:.0%})" in text
    assert "Past 12 populations" in text and "What would help" not in text
    assert "is a row of totals" in text
    assert "<img" not in source  # they all have one N_e/N


def test_years_and_expected_flows_reach_the_methods(report):
    flags = "--census", 2000, "--years", "in_order", "--expected", "--ceiling", 2500, "--steps", 50
    _, _, text = report(HERB.read_text(), *flags, "--immigrants", "rosette=2", "--count", "all")
    herb = jaxne.read(HERB, census=2000)
    kept = jaxne.forecast(herb, 50, None, 2500, {"rosette": 2}, "in_order").kept[0]
    assert_says(
        text,
        "keeps 90% of its diversity for 50 steps, if chance is ignored",
        f"good and bad years, as measured yes {kept:.1%}",
        *("mean of 2 years", "taken in order", "census of 2,500", "2 into rosette"),
    )


@pytest.mark.parametrize(
    ("ne", "words"),
    [(49.9, "of 49,.* is below 50"), (499.8, "of 499,.* but is below 500"), (500, "reaches both")],
)
def test_a_rounded_size_stays_on_its_side_of_a_floor(ne, words):
    row = {"population": "a", "census": 900, "status": "ok", "cautions": "clonal", "growth_rate": 1}
    text = " ".join(headline(row | {"ne_interval": ne, "ne_ratio_limit_interval": 0.5}))
    assert re.search(words, text)
    assert text.endswith("Read the caution: clonal.")
    assert size(1234.4) == "1,234"


def test_analyze_says_first_that_a_population_is_shrinking(run):
    done, herb = run("analyze", HERB, "--census", 2000), jaxne.read(HERB, census=2000)
    result, growth = jaxne.analyze(herb), jaxne.describe(herb).growth_rate[1]
    meadow, roadside = (" ".join(x.split()) for x in done.out.split("\n\n")[-2:])
    assert result.cautions[1] == "" and "is shrinking" in repr(result[1])
    assert "shrinking" not in meadow + repr(result[0])
    assert roadside.startswith(
        f"roadside is shrinking by {100 * (1 - growth):.2g}% a step as measured: "
        f"λ is {growth:.3f}. It would have an effective size, N_e, of {result.ne_interval[1]:.0f}"
    )


def test_examples_overwrite_nothing(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(HERB, "deer.csv")
    assert run("examples").code == 0
    assert Path("herb.csv").read_text() == Path("deer.csv").read_text() == HERB.read_text()
