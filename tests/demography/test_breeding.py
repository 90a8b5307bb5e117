import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxne
from jaxne import Breeding, LifeHistory, Status, examples
from tests import cases, reference

THREE = examples.tsuzuki_three_stage()


@pytest.mark.parametrize(
    ("changes", "error", "cause"),
    [
        ({"breeding": Breeding(selfing=[0.1, 0.2])}, ValueError, "selfing must be one number or"),
        (
            {"breeding": Breeding(siring="male")},
            ValueError,
            "'male', which is not a stage.*'adult'",
        ),
        ({"breeding": Breeding(selfing="high")}, ValueError, "selfing names 'high'"),
        (
            {"breeding": Breeding(selfing=np.zeros((2, 1))), "census": [1, 2, 3]},
            ValueError,
            "broadcast",
        ),
        ({"breeding": {"selfing": 0.5}}, TypeError, "must be a jaxne.Breeding"),
        ({"counted": ["adult", "old"]}, ValueError, "counted names 'old'"),
        ({"counted": [0, 1, 2]}, ValueError, "a boolean for each"),
    ],
)
def test_wrong_shapes_and_names_raise_at_once(changes, error, cause):
    with pytest.raises(error, match=cause):
        THREE.replace(**changes)


def test_a_breeding_is_a_pytree_and_joins_the_batch():
    named = Breeding(selfing=np.array([[0.1], [0.2]]), siring=["adult"])
    life = jax.jit(lambda breeding: THREE.replace(breeding=breeding, counted="seed"))(named)
    assert life.batch_shape == (2,) and life.counted == ("seed",)
    assert_array_equal(life[1].breeding.selfing, [0.2] * 3)
    assert_array_equal(life[1].breeding.siring, [0, 0, 1])


@pytest.mark.parametrize("breeding", [None, Breeding(siring=[0, 1, 1])])
def test_a_census_of_adults_is_the_same_population(breeding):
    whole = THREE.replace(census=1000, breeding=breeding)
    expected = jaxne.analyze(whole)
    assert expected.adults == pytest.approx(140 if breeding is None else 580)
    result = jaxne.analyze(whole.replace(census=expected.adults, counted="adults"))
    for name in ("loss", "sizes", "adults", "nb", "ne_per_adult"):
        assert_allclose(getattr(result, name), getattr(expected, name), rtol=1e-11)
    assert result.ne_per_adult == pytest.approx(float(result.ne_interval / result.census))
    assert result.ne_ratio_limit == pytest.approx(float(result.ne_ratio), rel=0.01)


def test_derivatives_hold_the_count_fixed():
    t, f = cases.rates(THREE)

    def plain(t):
        share = reference.analyze(t, f, 1)["sizes"][2]
        return reference.analyze(t, f, 140 / share)["ne"]

    move = np.zeros((3, 3))
    move[0, 0] = 1e-6
    slopes = jaxne.sensitivity(THREE.replace(census=140, counted="adult"))
    assert slopes.survival[0, 0] == pytest.approx(
        (plain(t + move) - plain(t - move)) / 2e-6, rel=1e-5
    )


def test_every_function_reads_the_count():
    whole, adults = THREE.replace(census=1000), THREE.replace(census=140, counted="adults")
    assert jaxne.variance_ne(adults).ne == pytest.approx(float(jaxne.variance_ne(whole).ne))
    assert_allclose(jaxne.project(adults, 3).total, jaxne.project(whole, 3).total)
    assert jaxne.minimum_census(adults) == pytest.approx(0.14 * float(jaxne.minimum_census(whole)))
    runs = (jaxne.simulate(jax.random.key(0), x, 4, 3) for x in (whole, adults))
    assert_array_equal(*(x.total for x in runs))


def test_a_census_of_an_empty_stage_has_no_answer():
    t, f = (cases.padded(x, 4) for x in cases.rates(THREE))
    assert jaxne.analyze(LifeHistory(t, f, 100, counted="4")).status == Status.INVALID_INPUT


def test_a_life_table_of_one_sex():
    life = LifeHistory.from_life_table([0.6, 0.6, 0.5, 0], [0, 0.5, 1, 1], 1e5)
    assert life.breeding is None and life.stages[0] == "age 1"
    assert jaxne.analyze(life).ne_interval == pytest.approx(59_249.56, abs=0.005)
    uneven = LifeHistory.from_life_table([0.6, 0.5], [0, 2], poisson_factor=[1, 3])
    assert_array_equal(uneven.survival, [[0, 0], [0.6, 0.5]])
    assert_array_equal(uneven.breeding.sexual_variance, [1, 3])


def test_a_life_table_of_two_sexes():
    life = LifeHistory.from_life_table(
        [0.5, 0],
        [1, 2],
        100,
        [0.4, 0.3, 0.2],
        [0, 1, 5],
        sex_ratio=[0.25, 0.5],
        male_poisson_factor=4,
    )[0]
    assert life.stages == ("female 1", "female 2", "male 1", "male 2", "male 3")
    assert_array_equal(life.fecundity[np.array([0, 2]), :2], [[0.75, 1.5], [0.25, 0.5]])
    assert_array_equal(life.survival.sum(0), [0.5, 0, 0.4, 0.3, 0.2])
    assert_array_equal(life.breeding.siring, [0, 0, 0, 1, 5])
    assert_array_equal(life.breeding.sexual_variance, [1, 1, 4, 4, 4])
    with pytest.raises(ValueError, match="survival.*births.*shapes"):
        LifeHistory.from_life_table([0.5], [1, 2])
