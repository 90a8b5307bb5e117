import html
import re
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxne
from jaxne.numerics.batches.programs import one_shot
from jaxne.reports.advice import rounded_up
from jaxne.reports.sentences import headline
from jaxne.reports.table import percent, size
from tests.facts import assert_states, states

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
    effects, of_ne = jaxne.forecast_elasticity(life, 50), jaxne.elasticity(life, "ne_interval")
    plan = jaxne.requirement(life, "immigrants", chance=0.9, **DRAWN, **risks[-1])
    assert jaxne.requirement(life, "census", chance=0.9, **DRAWN, **risks[-1]).value > 20_000
    unequal = jaxne.analyze(herb.with_breeding(sexual_variance=10)).ne_per_adult[0]
    needed = jaxne.minimum_census(life, 900, generation_time="interval")
    first = f"roadside ... {100 * (1 - growth**0.5):.2g}% ... year ... 90% ... 100 years"
    assert done.code == 0 and states(done.out, first) and states(text[:200], first)
    assert states(done.out, f"extinction ... {percent(float(worst.final_extinct))}")
    help_most = f"Survival ... flowering ... 0.7 ... {effects.survival[:, 2].sum():.2g}%"
    assert_states(
        text,
        f"100 runs ... {percent(float(known.chance))} ... {percent(float(worst.chance))}",
        "90% ... gene diversity (expected heterozygosity)",
        f"λ ... {growth:.3f} ... 95% ... {low:.3f} ... {high:.3f}",
        f"{line(alone)} ... {line(known)} ... plants ... assumed ... {line(varied)}",
        f"6.29 ... assumed ... {line(worst)}",
        help_most,
        f"Fecundity ... flowering ... 3.6 ... {effects.fecundity[0, 2]:.2g}%",
        f"{plan.release[2]:.0f} ... 'flowering' ... {2 * plan.every:.0f} years",
        "No ... census ... 20,000",
        f"{1 / jaxne.describe(life).r0:.3g} times ... fecundity",
        f"Ne ... {found.ne_interval:.0f} ... {ends.ne_interval[0]:.0f} ... "
        f"{ends.ne_interval[1]:.0f}",
        "reaches 50 ... below 500",
        f"{found.adults:.0f} adults ... {found.ne_per_adult:.3g} ... upper bound",
        f"10 times ... {unequal:.2g} ... same parents ... exceed 1",
        f"Convention ... 0.1 ... {found.adults / 10:.0f}",
        f"900 ... {np.ceil(needed):,.0f} individuals",
        f"rosette ... 0.8 ... Ne ... {of_ne.survival[:, 1].sum():.2g}%",
        "flowering seed 0 3.6 100",
        "100 runs ... demographic stochasticity ... 50 steps",
        f"jaxne {jaxne.__version__} ... seed 3",
        "--where population=roadside --interval 2",
    )
    assert not states(text[text.index(f"{found.ne_per_adult:.3g}") :], help_most)  # advice is first
    assert source.count("<img") == source.count('src="data:image/svg+xml') == 3
    for_a_manager, _, methods = text.partition(" Methods ")
    assert "--" not in for_a_manager and "--years drawn" in methods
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
    assert (
        text.index("<b>草地</b> ") < text.index("survival_above_one") < text.index("roadside 2,000")
    )
    shares = known.chance, worst.chance, known.final_extinct, worst.final_extinct
    chances = " ".join(percent(float(x)) for x in shares)
    assert re.search(rf"roadside 2,000 {growth[1]:.3f} \([^)]*\) {chances} {ne[1]:.0f} \(", text)
    above = (ne > 500).sum()
    assert_states(
        text,
        "3 populations ... 1 ... declining",
        f"2 populations ... Ne ... {above} ({above / 2:.0%}) ... 500",
        "no verdict ... bad ... survival_above_one",
        "no ... Ne ... survival_above_one ... survival ... 'rosette' ... 1.8",
        "Survival ... <i>ต้นกล้า ... 0.8",
    )
    assert "50 steps" in text and "50 years" not in text


def test_a_growing_animal_gets_a_ceiling_and_is_told_to_measure_it(report):
    rates = "from,to,survival,fecundity\ncalf,cow,0.7,0\ncow,cow,0.9,0\ncow,calf,0,0.3\n"
    _, _, text = report(rates, "--census", 40, *RUNS)
    life = jaxne.LifeHistory([[0, 0], [0.7, 0.9]], [[0, 0.3], [0, 0]], 40)
    risks = {"variation": "animals", "lethal_equivalents": 6.29}
    free, held = (jaxne.forecast(life, **DRAWN, **risks, ceiling=x) for x in (None, 40))
    room = jaxne.requirement(life, "ceiling", chance=0.9, **DRAWN, **risks).value
    fall = f"{percent(float(free.chance))} ... {percent(float(held.chance))}"
    assert_states(
        text,
        "may not ... 90% ... 50 steps",
        "animals ... assumed",
        f"40 ... assumed ... {line(held)}",
        f"verdict ... assumption ... 40 ... {fall} ... habitat",
        "habitat ... --ceiling",
        f"{rounded_up(float(room)):,.0f} individuals",
        "λ ... --sample-sizes",
    )
    _, _, text = report(rates, "--census", 40, *RUNS, "--ceiling", 900, "--lethal-equivalents", 3)
    assert text.count("--ceiling") == 1 and not states(text, "40 (assumed)")  # only in the call
    assert_states(text, "very likely ... 90% ... exact", "3 lethal ... animals ... assumed")
    assert text.count("100 runs") == 2  # the verdict's and the methods', but no search's


def test_python_in_float32_gives_the_verdict_of_the_command_on_a_boom(report):
    """Its census passes what float32 can follow. The shapes are those of the test above."""
    rates = "from,to,survival,fecundity\ncalf,cow,0.5,0\ncow,cow,0.8,0\ncow,calf,0,9.1\n"
    done, _, _ = report(rates, "--census", 2000, *RUNS)
    with jax.enable_x64(False), one_shot():  # which shares the command's programs
        life = jaxne.LifeHistory([[0, 0], [0.5, 0.8]], [[0, 9.1], [0, 0]], 2000, ["calf", "cow"])
        page = jaxne.report(life, seed=3, replicates=100, steps=50)
        assert not jax.config.jax_enable_x64
    assert 2000 * jaxne.describe(life).growth_rate ** 50 > np.sqrt(np.finfo(np.float32).max)
    command = " ".join(done.out.split()).partition(" is ")[2]
    assert "very likely" in command and command in repr(page)


def test_sites_get_a_verdict_on_the_weakest_and_their_links(report):
    rows = [f"{x},a,a,0.5,0.5,{n}" for x, n in (("heath", 400), ("dune", 30))]
    content = "\n".join(["population,from,to,survival,fecundity,census", *rows])
    flags = "--expected", "--steps", 50, "--target", 200, "--needs", "dispersal"
    _, _, text = report(content, "--dispersal", 0.002, *flags)
    lives = jaxne.LifeHistory([[0.5]], [[0.5]], [400, 30])
    sites = jaxne.Metapopulation(lives, 0.002, sites=["heath", "dune"])
    found, ahead = jaxne.analyze(sites), jaxne.forecast(sites, 50)
    effects = jaxne.forecast_elasticity(sites, 50, of="site_diversity")
    links = effects.link_frame().query("link_slope > 0")["link_slope"]
    least = jaxne.requirement(sites, "dispersal", steps=50, lethal_equivalents=6.29).value
    assert [*ahead.site_chance] == [1, 0]
    assert_states(
        text,
        "2 sites ... dune ... does not ... 90%",
        f"risks at dune ... Risk ... no {float(ahead.site_kept[1]):.1%}",
        f"dune 30 1.000 no no {found.site_ne_alone[1]:.0f}",
        "heath dune dispersal 0.2% 100%",
        f"dune pollen none {percent(links.iloc[1] / links.iloc[0])}",
        f"Survival ... dune ... 0.5 ... {effects.survival[1, 0, 0]:.2g}%",
        f"Ne ... {found.ne_interval:.0f} ... Fst ... {found.site_fst:.2g}",
        f"{100 * rounded_up(float(least)):.2g} in every 100",
        f"reaches ... 200 ... dune ... {np.ceil(jaxne.minimum_census(sites.lives[1], 200)):.0f}",
    )
    assert not states(text, "200 ... heath ... individuals")


def test_genotypes_that_disagree_qualify_the_verdict(report, run):
    typed, flags = DATA / "herb_genotypes.csv", ("--census", 3000, "--expected", "--steps", 50)
    flags = *flags, "--genotypes", typed
    _, _, text = report(HERB.read_text(), *flags, "--where", "population=meadow")
    life = jaxne.read(HERB, census=3000)[0]
    found = jaxne.compare_markers(life, jaxne.read_genotypes(typed, interval=1))
    assert found.verdict == "more_drift"
    assert_states(
        text,
        "90% ... 50 steps ... genotypes ... more drift",
        found.conclusion().replace("N_e", "Ne"),
    )
    assert states(run("report", HERB, *flags, "-o", "never.html").err, "genotypes ... --where")


def test_with_no_census_it_says_what_is_missing(report):
    done, _, text = report(HERB.read_text(), "--where", "population=roadside")
    ratio = jaxne.analyze(jaxne.read(HERB)).ne_ratio_limit_interval[1]
    assert_states(
        text,
        "roadside ... 4.2% ... no verdict ... census",
        f"no ... Ne ... interval ... {ratio:.3g}",
    )
    assert states(text, "verdict ... --census") and states(done.out, "no verdict ... --census")
    assert not states(text, "500 ... diversity") and "100 steps" not in text


def test_many_are_only_compared(report):
    rows = [f"0.1,0.5,0.8,{1 + k},{100 * k + 100}" for k in range(13)]
    done, source, text = report("\n".join(["t11,t21,t22,f12,census", *rows, "Total,,,,"]))
    lives = jaxne.LifeHistory([[0.1, 0], [0.5, 0.8]], [[0, 1], [0, 0]], np.arange(1, 14) * 100)
    above = int((jaxne.analyze(lives).ne_interval > 500).sum())
    assert 0 < above < 13
    assert_states(
        text, f"13 ... Ne ... {above} ({above / 13:.0%})", "more than 12", "--where", "totals"
    )
    assert 'class="population"' not in source
    assert "<img" not in source  # they all have one N_e/N


def test_years_and_expected_flows_reach_the_methods(report):
    flags = "--census", 2000, "--years", "in_order", "--expected", "--ceiling", 2500, "--steps", 50
    _, _, text = report(HERB.read_text(), *flags, "--immigrants", "rosette=2", "--count", "all")
    herb = jaxne.read(HERB, census=2000)
    kept = jaxne.forecast(herb, 50, None, 2500, {"rosette": 2}, "in_order").kept[0]
    assert_states(
        text,
        "90% ... 50 steps ... stochasticity",
        f"environmental stochasticity ... yes {kept:.1%}",
        *("mean ... 2 years", "in order", "2,500 ... 2 ... rosette"),
    )


@pytest.mark.parametrize(
    ("ne", "words"),
    [
        (49.9, "49 ... below 50"),
        (499.8, "499 ... reaches 50 ... below 500"),
        (500, "500 ... reaches ... 50 ... 500"),
    ],
)
def test_a_rounded_size_stays_on_its_side_of_a_threshold(ne, words):
    row = {"population": "a", "census": 900, "status": "ok", "cautions": "clonal", "growth_rate": 1}
    text = " ".join(headline(row | {"ne_interval": ne, "ne_ratio_limit_interval": 0.5}))
    assert_states(text, words, "clonal")
    assert ("below" in text) == (ne < 500)
    assert size(1234.4) == "1,234"


def test_analyze_says_first_that_a_population_is_shrinking(run):
    done, herb = run("analyze", HERB, "--census", 2000), jaxne.read(HERB, census=2000)
    result, growth = jaxne.analyze(herb), jaxne.describe(herb).growth_rate[1]
    meadow, roadside = (" ".join(x.split()) for x in done.out.split("\n\n")[-2:])
    assert result.cautions[1] == "" and "shrinking" in repr(result[1])
    assert "shrinking" not in meadow + repr(result[0])
    decline = f"{100 * (1 - growth):.2g}% ... λ ... {growth:.3f}"
    assert states(roadside, f"roadside ... {decline} ... N_e ... {result.ne_interval[1]:.0f}")
    assert states(meadow, f"N_e ... {result.ne_interval[0]:.0f} ... interval generation time")
    for notes in done.err, repr(result[0]):
        assert_states(
            notes, "ne ... cohort ... ne_interval", "per adult ... upper bound", "exceed 1"
        )


def test_examples_overwrite_nothing(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(HERB, "deer.csv")
    assert run("examples").code == 0
    assert Path("herb.csv").read_text() == Path("deer.csv").read_text() == HERB.read_text()
