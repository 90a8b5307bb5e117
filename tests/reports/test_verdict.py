import re

import numpy as np
import pytest

import jaxne
from jaxne import Collection
from jaxne.reports.advice import rounded_up
from jaxne.reports.risks import with_typical_risks
from jaxne.reports.table import percent
from jaxne.reports.verdict import odds


@pytest.mark.parametrize(
    ("chances", "runs", "words"),
    [
        ([1, 0.98], 1000, "very likely"),
        ([1, 0.955], 1000, "likely"),  # 0.95 is within the error of the runs
        ([1], 10, "likely"),
        ([1], 3, "may not"),
        ([0.99, 0.4], 1000, "may not"),
        ([0.32, 0], 1000, "less than"),
        ([0.2, 0], 1000, "unlikely"),
        ([0], 1000, "very unlikely"),
        ([1, 0], None, "may not"),
        ([0, 0], None, "does not"),
    ],
)
def test_the_words_hold_for_every_assumption_and_for_the_error_of_the_runs(chances, runs, words):
    strength = r"(?:very )?(?:un)?likely|(?:more|less) than|may not|does not"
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
