"""Values by stage take the same forms wherever they are given."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxne
from jaxne import Breeding, Collection, LifeHistory
from jaxne.demography.stages import size_names, size_ranges, stage_values

STAGES = ("seed", "small, leafy", "adult")
THREE = jaxne.examples.tsuzuki_three_stage()


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (2, [2, 2, 2]),
        ([1, 2, 3], [1, 2, 3]),
        ([[1], [2]], [[1, 1, 1], [2, 2, 2]]),
        ({"adult": 4}, [9, 9, 4]),
        ({"seed": [1, 2]}, [[1, 9, 9], [2, 9, 9]]),
        ("small, leafy", [0, 1, 0]),
        ("seed, adult", [1, 0, 1]),
        (["adult"], [0, 0, 1]),
    ],
)
def test_each_form(value, expected):
    assert_array_equal(stage_values(value, "x", STAGES, rest=9), expected)


@pytest.mark.parametrize(
    ("value", "cause"), [([1, 2], "has length 2"), ({"old": 1}, "'old', which is not a stage")]
)
def test_a_mistake_names_the_option_and_the_member(value, cause):
    with pytest.raises(ValueError, match=f"^selfing .*{cause}"):
        THREE.replace(breeding=Breeding(value))
    with pytest.raises(ValueError, match=f"^for 'fen', selfing .*{cause}"):
        Collection.of({"fen": THREE}).with_breeding(selfing=value)


def test_a_mapping_serves_a_life_history_and_a_collection_alike():
    named = {"sexual_variance": {"adult": 3}}
    listed = jaxne.variance_ne(THREE, sexual_variance=[1, 1, 3]).ne
    for life in (THREE, Collection.of([THREE])):
        assert_allclose(jaxne.variance_ne(life, **named).ne, listed)
    for life in (
        THREE.replace(breeding=Breeding(**named)),
        Collection.of([THREE]).with_breeding(**named)[0],
    ):
        assert_array_equal(life.breeding.sexual_variance, [1, 1, 3])


def test_a_mapping_may_hold_traced_values():
    slope = jax.grad(lambda x: stage_values({"adult": x}, "x", STAGES) @ np.arange(3.0))(1.0)
    assert slope == 2


NUMBERED, SIZED = [*"123456"], ["seeds", *size_names([-0.5, 0.5, 1.5, 2.5, 3.5])]


@pytest.mark.parametrize(
    ("stages", "text", "expected"),
    [
        (NUMBERED, "2-4", "011100"),
        (NUMBERED, "1,5-", "100011"),
        (SIZED, "size 0.5-2.6", "001110"),
        (SIZED, "seeds,size 2-", "100011"),
        (SIZED, "size -1-0", "010000"),
        (SIZED, "bins 2-3", "011000"),
        (SIZED, "5-6", "000011"),
        (["0.25", "0.75", "1.25"], "size 0.5-", "011"),
        (["age 1", "age 2", "age 3"], "age 2-", "011"),
        (["0-1", "1-2", "2-9"], "1-2", "010"),
    ],
)
def test_ranges_of_stages(stages, text, expected):
    assert stage_values(text, "counted", stages).tolist() == [*map(int, expected)]


@pytest.mark.parametrize(
    ("stages", "text", "message"),
    [
        (NUMBERED, "2-9", "numbered 1 to 6"),
        (NUMBERED, "4-2", "no stage is in"),
        (NUMBERED, "size 2-4", "no stage is in"),
        (SIZED, "2-3", "could be positions or sizes"),
        (["0-1", "1-2", "2-9"], "1-3", "could be positions or sizes"),
    ],
)
def test_ranges_that_are_refused(stages, text, message):
    with pytest.raises(ValueError, match=message):
        stage_values(text, "counted", stages)


def test_a_life_history_counts_a_range():
    life = LifeHistory(np.eye(4) / 2, np.eye(4), 10, counted="2-3")
    assert np.asarray(life.counted_mask()).tolist() == [0, 1, 1, 0]


def test_close_sizes_get_different_names():
    assert size_names([1000.01, 1000.02]) == ["size 1000.01", "size 1000.02"]


def test_only_a_mesh_has_ranges():
    stages = ["seeds", *size_names(np.arange(50) / 2)]
    ranges = size_ranges(stages, np.ones((51, 51)))
    assert [*ranges][:3] == ["seeds", "size 0 to 4.5", "size 5 to 9.5"]
    assert np.concatenate([*ranges.values()]).tolist() == [*range(51)]
    assert not size_ranges([str(k) for k in range(1, 52)], np.eye(51, k=-1))
    assert not size_ranges([f"plot {k}" for k in range(51)], np.ones((51, 51)))
