import dataclasses
import re
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import jaxne
from jaxne import Collection, Status
from jaxne.forecasts.conditions import Conditions
from jaxne.forecasts.result import Forecast, SiteForecast
from jaxne.reports.advice import rounded_up, what_it_would_take
from jaxne.reports.findings import Assessment, Findings, Need
from jaxne.reports.page import risk_table
from jaxne.reports.plans import Plans
from jaxne.reports.risks import Risk, capacity_notes, with_typical_risks
from jaxne.reports.table import percent
from jaxne.reports.verdict import odds, surprises, turns_on, verdicts
from jaxne.studies.question import Question
from tests.facts import assert_states, states

KEY = jax.random.key(0)


@pytest.mark.parametrize(
    ("chances", "runs", "words"),
    [
        ([1, 0.98], 1000, "very likely"),
        ([1, 0.955], 1000, "likely"),  # 0.95 is within the error of the runs
        ([1], 10, "likely"),
        ([1], 3, "may not"),
        ([0.99, 0.4], 1000, "may not"),
        ([0.32, 0], 1000, "less likely than"),
        ([0.2, 0], 1000, "unlikely"),
        ([0], 1000, "very unlikely"),
        ([1, 0], None, "may not"),
        ([0, 0], None, "does not"),
    ],
)
def test_the_words_hold_for_every_assumption_and_for_the_error_of_the_runs(chances, runs, words):
    strength = r"(?:more|less) likely than|(?:very )?(?:un)?likely|may not|does not"
    assert re.findall(strength, odds(np.array(chances, float), runs)) == [words]


def test_rounding_never_flatters():
    assert [*map(percent, (0, 1e-4, 0.5, 0.9999, 1))] == ["0%", "0.1%", "50%", "99.9%", "100%"]
    assert [*map(rounded_up, (1201, 1200, 7.01))] == pytest.approx([1300, 1200, 7.1])


@pytest.mark.parametrize(
    ("stages", "kingdom"),
    [(["calf", "adult"], "animals"), (["seed", "female"], "plants"), (["a", "b"], "plants")],
)
def test_typical_years_go_by_the_stages_and_what_is_known_comes_first(stages, kingdom):
    members = Collection.of([jaxne.LifeHistory(np.eye(2) / 2, np.eye(2), 9, stages)])
    given = {"key": 0, "steps": 100, "lethal_equivalents": 2}
    _, risks = with_typical_risks(members, given, 1.01, 9)
    assert [(x.name, x.assumed) for x in risks] == [
        ("lethal_equivalents", False),
        ("variation", True),
    ]
    assert kingdom in risks[1].words
    assert with_typical_risks(members, given, 1.012, 9)[0].ceiling == 9


# Verdicts on forecasts that are built directly, and so cost nothing to compile.

RUNS, NAMES = 1000, ["heath", "quarry", "verge", "dune", "moor", "fen"]
RISKS = [
    Risk("sample_sizes", "parameter uncertainty"),
    Risk("variation", "bad years", "Measure them.", "assumed"),
    Risk("lethal_equivalents", "depression", "Measure it.", "assumed"),
]


def result_of(chance, extinct, kept, runs):
    """The forecast of one population or of sites. The whole of several has numbers of its own."""
    chance, extinct, kept = np.atleast_1d(chance, extinct, kept)
    alone = len(chance) == 1
    whole = (chance[0], extinct[0], kept[0]) if alone else (0.777, 0.000123, 0.987)
    fields = {
        "status": np.int32(Status.OK if np.isfinite(chance).all() else Status.CENSUS_TOO_LARGE),
        **dict.fromkeys(("census", "diversity", "inbreeding"), np.ones(2)),
        "sizes": np.ones((2, 1)),
        "chance": np.array(whole[0]),
        "extinct": np.array([0, whole[1]]),
        "share_lost": np.array(1 - whole[2]),
        "generations": np.array(1.0),
        **{"steps": 100, "target": 0.9, "replicates": runs, "years": None},
        **{"stages": None, "model": "individuals"},
    }
    if alone:
        return Forecast(**fields)
    return SiteForecast(
        **fields,
        site_chance=chance,
        site_extinct=np.array([0 * extinct, extinct]),
        site_diversity=np.array([np.ones(len(kept)), kept]),
        site_inbreeding=None,
    )


def findings_with(chance, extinct=0.0, kept=0.9, names=NAMES, ne=100, runs=RUNS, **given):
    """The outcomes broadcast to `(results, sites)`, with a result before `RISKS` and after each."""
    outcomes = np.broadcast_arrays(np.reshape(chance, (len(RISKS) + 1, -1)), extinct, kept)
    results = [result_of(*x, runs) for x in zip(*outcomes, strict=True)]
    names = names[: outcomes[0].shape[1]]
    row = {"status": "ok", "cautions": "", "growth_rate": 1.0, "ne_interval": ne, "census": 50}
    table = pd.DataFrame({"population": names, **row})
    conditions = Conditions(key=runs and KEY, **given)
    assessment = Assessment(None, conditions, RISKS, results, None, 0, [])
    sites = len(names) > 1 or None
    return Findings(None, Question(interval=1), None, table, [assessment], sites=sites)


@st.composite
def random_outcomes(draw):
    """With many ties, since those once went by the order of the file."""
    shape = len(RISKS) + 1, draw(st.integers(1, len(NAMES)))
    shares = st.sampled_from([0, 0, 0.001, 0.04, 0.3, 0.5, 0.8, 0.99, 1])
    chance, failing = (draw(arrays(float, shape, elements=shares)) for _ in range(2))
    kept = np.random.default_rng(draw(st.integers(0, 99))).uniform(0.5, 1, shape)
    # A site is never extinct in every run here, so that what it retains breaks any tie.
    return chance, (0.999 * (1 - chance) * failing).round(3), kept


@settings(max_examples=150)
@given(random_outcomes(), st.randoms(use_true_random=False))
def test_every_number_and_name_in_a_verdict_is_from_one_row(outcomes, random):
    chance, extinct, kept = outcomes
    findings, sites = findings_with(*outcomes), chance.shape[1]
    first, *rest = verdicts(findings)[0]
    (shares,) = (x for x in rest if "1,000 runs" in x)
    claim, *extinctions = first.split(". ") + rest[: rest.index(shares)]
    (site,) = (k for k, name in enumerate(NAMES) if name in claim)

    def quoted(sentence):
        return [*dict.fromkeys(re.findall(r"[\d.]+%", sentence))]

    def of_row(values, k):  # without the assumed risks, and then with them
        return [*dict.fromkeys(percent(x) for x in values[[1, -1], k])]

    assert odds(chance[1:, site], RUNS) in claim and quoted(shares) == of_row(chance, site)
    if "unlikely" not in claim and " likely to" in claim:
        assert chance[1:].min() >= (0.95 if "very" in claim else 2 / 3)  # at every site
    at_risk = {*np.flatnonzero(extinct[[1, -1]].max(0) >= 0.01)}
    named = []
    for sentence in extinctions[:4]:
        (k,) = [k for k, name in enumerate(NAMES) if name in sentence] or [0]
        assert quoted(sentence) == of_row(extinct, k)
        named.append(k)
    assert {*named} <= at_risk and len(named) == min(len(at_risk), 4)
    assert site in named or site not in at_risk
    assert not at_risk or percent(extinct[[1, -1]].max()) in first
    assert len(at_risk) <= 4 or states(extinctions[-1], f"{len(at_risk) - 4} more")

    table = risk_table(findings, findings.assessments[0]).frame
    assert_allclose(table[["probability", "extinct", "retained"]].T, [x[:, site] for x in outcomes])

    order = random.sample(range(sites), sites)
    shuffled = findings_with(*(x[:, order] for x in outcomes), [NAMES[k] for k in order])
    assert verdicts(shuffled)[0][0].startswith(claim)


def test_of_sites_that_all_fail_the_weakest_retains_least():
    findings = findings_with(np.zeros((4, 4)), kept=[0.94, 0.93, 0.89, 0.8])
    assert states(verdicts(findings)[0][0], "weakest ... dune ... very unlikely")


def test_a_local_extinction_is_in_the_verdict_with_its_definition():
    findings = findings_with(np.zeros((4, 2)), [0.96, 0.002], extinction="one_sex")
    first = verdicts(findings)[0][0]
    assert states(first, "extinction ... one sex ... heath ... 96%") and "quarry" not in first
    certain = findings_with([1, 1, 0, 0], [[0], [0], [0], [1]], runs=None)
    assert states(verdicts(certain)[0][0], "goes extinct ... assumed")


@pytest.mark.parametrize("chances", [[1, 1, np.nan, 1], [1, 1, 1, np.nan], [1, 1, np.nan, np.nan]])
def test_an_unknown_result_is_no_failure(chances):
    findings = findings_with(chances)
    first, *rest = verdicts(findings)[0]
    assert "very likely" in first and ("unknown" in first) == np.isnan(chances[-1])
    assert states(" ".join(rest), "census_too_large ... unknown")
    assert not states(" ".join(rest), "0%") and not turns_on(findings.assessments[0])


def test_the_verdict_says_of_what_the_target_is_a_share_and_warns_of_a_small_size():
    small, related = (
        " ".join(verdicts(findings_with([1] * 4, **x))[0]) for x in ({"ne": 29}, {"kinship": 0.04})
    )
    assert_states(small, "90% of today's", "before today", "N_e ... 29 ... interval ... 50")
    assert states(related, "90% ... source's") and states(related, "0.04 ... 96.0%")
    assert "today's" not in related and "N_e" not in related


@pytest.mark.parametrize(
    ("chances", "turning"),
    [([0.3, 0.3, 0.15, 0.01], []), ([1, 1, 0.8, 0.6], []), ([1, 0.9, 0.5, 0.02], ["bad years"])],
)
def test_a_verdict_turns_on_an_assumption_only_if_it_changes_sides(chances, turning):
    said = turns_on(findings_with(chances).assessments[0])
    assert re.findall(r"turns on an assumption: adding (.*?) changes", " ".join(said)) == turning
    assert states(said[-1], f"depression ... {percent(chances[2])} ... {percent(chances[3])}")


@pytest.mark.parametrize("ceiling", [None, 500])
def test_a_carrying_capacity_is_advised_only_if_none_was_given(ceiling):
    results = [SimpleNamespace(start_census=100, final_census=x) for x in (100, 100, 100, 50)]
    (note,) = capacity_notes(Conditions(ceiling=ceiling), RISKS, results)
    assert "low density" in note and ("ceiling=" in note) == (ceiling is None)


def test_a_risk_that_seems_to_help_is_explained():
    def said(*outcomes):
        return " ".join(surprises(findings_with(*outcomes).assessments[0]))

    assert said([0.5, 0.4, 0.3, 0.2]) == ""
    assert states(said([0, 0.21, 0.1, 0.1]), "raise the probability")
    assert states(said([0] * 4, 0.5, [[0.59], [0.67], [0.6], [0.6]]), "mean ... extant")


@pytest.mark.parametrize(
    ("value", "status", "asked", "facts"),
    [
        (420_000, Status.OK, (), "No ... census ... up to 1,000"),
        (420_000, Status.OK, "census", "420,000"),
        (640, Status.OK, (), "640"),
        (np.nan, Status.CENSUS_TOO_LARGE, (), "unknown ... census_too_large"),
    ],
)
def test_advice_is_given_only_if_it_can_be_followed_and_is_known(value, status, asked, facts):
    findings = findings_with([0] * 4)
    found = SimpleNamespace(value=value, status=status, replicates=128)
    needy = dataclasses.replace(findings.assessments[0], needs=[Need("census", found, True)])
    analysis = SimpleNamespace(collection=Collection.of([jaxne.LifeHistory([[0.5]], [[0.5]])]))
    question = Question(needs=asked) if asked else Question()
    findings = dataclasses.replace(findings, analysis=analysis, question=question)
    assert states(what_it_would_take(findings, 0, needy)[1], facts)


def test_a_risk_that_is_given_as_a_process_is_not_assumed_as_well():
    members = Collection.of([jaxne.LifeHistory([[0.5]], [[0.5]], 9)])
    given = {"key": KEY, "steps": 100, "processes": [jaxne.Variation(0.1, 0.2)]}
    conditions, risks = with_typical_risks(members, given, 1, 9)
    assert conditions.variation is None and (risks[0].name, risks[0].assumed) == (
        "variation",
        False,
    )


@pytest.mark.parametrize(
    ("stated", "sizes", "facts"),
    [
        ((), 1, "no environmental stochasticity"),
        (("catastrophes",), 1, "Apart from the catastrophes"),
        (("variation", "ceiling"), 2, "carrying capacity counts only"),
    ],
)
def test_a_forecast_has_the_one_caveat_that_is_true_of_it(stated, sizes, facts):
    result = result_of(1, 0, 1, RUNS)
    (caveat,) = dataclasses.replace(result, stated=stated, sizes=np.full((2, 1), sizes)).caveats()
    assert states(caveat, facts)


def test_plans_name_the_site_that_is_most_at_risk():
    class Compared(dict):
        def to_frame(self, steps):
            rows = {"site": ["all", "heath", "dune"], "extinct": [0.15, 0.16, 0.96]}
            whole = {"scenario": "a", "step": 100, "census_extant": 9.0, "diversity": 0.9}
            return pd.DataFrame(rows | whole)

    (said,) = Plans(Compared(a=SimpleNamespace(steps=100)), [100], Question()).findings()
    assert states(said, "15.0% ... extant ... dune ... 96.0%")
