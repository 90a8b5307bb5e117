import jax
import numpy as np
import pytest

import jaxne
from jaxne import Status
from jaxne.studies.requirements import in_words
from tests.forecasts.test_deterministic import DECLINING, STEPS, THREE, F

RISKS = {
    "key": jax.random.key(0),
    "replicates": 300,
    "variation": "animals",
    "lethal_equivalents": 3,
}


def test_a_release_keeps_the_target_in_nine_runs_of_ten_and_one_fewer_does_not():
    life = THREE.replace(fecundity=0.9 * F)
    found = jaxne.requirement(life, "immigrants", 0.9, STEPS, chance=0.9, release_every=5, **RISKS)
    count = float(found.release[2])
    assert found.release.tolist() == [0, 0, round(count)] and found.every == 5
    planned, fewer = (
        jaxne.forecast(life, STEPS, immigrants={"adult": x}, release_every=5, **RISKS).chance
        for x in (count, count - 1)
    )
    assert fewer < 0.9 <= planned == found.release_chance and found.chance >= 0.9
    assert found.to_frame().release[0] == f"{count:.0f} adults every 5 steps"
    on_average = jaxne.requirement(life, "immigrants", 0.9, STEPS, release_every=5, **RISKS)
    assert on_average.value < found.value and "on average" in repr(on_average)


def test_two_sexes_are_released_together_and_the_gap_is_chosen():
    life = jaxne.LifeHistory.from_life_table([0.5, 0.8], [0, 0.8], 60, sex_ratio=0.5)
    found = jaxne.requirement(life, "immigrants", 0.9, STEPS)
    assert found.release[1] == found.release[3] > 0 == found.release[0] and found.every > 1
    plan = {"immigrants": found.release, "release_every": found.every}
    assert jaxne.forecast(life, STEPS, **plan).kept >= 0.9


def test_the_years_of_another_population_do_not_change_the_immigrants_that_one_needs():
    both_breed = F + 0.2 * np.eye(3, k=1) * [0, 1, 0]
    factors = [0.1, 1, 1, 1, 1, 1, 1]
    years = jaxne.Collection.of([THREE.replace(fecundity=x * both_breed) for x in factors])
    years = jaxne.Collection(years.names, years.groups, {"site": np.array([*"aabbbbb"])})
    asked = {"of": "immigrants", "target": 0.99, "steps": 10, "years": "in_order", "by": "site"}
    together, alone = (jaxne.requirement(x, **asked).value[0] for x in (years, years[:2]))
    assert together == pytest.approx(alone, rel=1e-5)


def test_no_census_past_the_ceiling_is_advised():
    free = jaxne.requirement(DECLINING, "census", 0.9, STEPS).value
    held = jaxne.requirement(DECLINING, "census", 0.9, STEPS, ceiling=np.array([0.9, 2]) * free)
    assert list(held.status) == [Status.UNREACHABLE, Status.OK]
    assert held.value[1] == pytest.approx(float(free), rel=1e-5)


@pytest.mark.parametrize(
    ("release", "stages", "every", "interval", "words"),
    [
        (
            [2, 2],
            ["adult female", "adult male"],
            5,
            1,
            "2 adult females and 2 adult males every 5 years",
        ),
        (
            [1, 0, 3],
            ["female 2", "x", "male 3"],
            1,
            None,
            "1 female of age 2 and 3 males of age 3 every step",
        ),
        ([6], ["flowering"], 2, 0.5, "6 individuals in stage 'flowering' every year"),
        ([0], ["a"], 1, None, "no immigrants"),
    ],
)
def test_a_plan_in_words(release, stages, every, interval, words):
    assert in_words(release, every, stages, interval) == words


@pytest.mark.parametrize(("chance", "cause"), [(90, "such as 0.9"), (0.9, "give a key")])
def test_a_chance_is_checked(chance, cause):
    with pytest.raises(ValueError, match=cause):
        jaxne.requirement(THREE, chance=chance)
