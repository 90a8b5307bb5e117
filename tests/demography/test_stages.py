"""Values by stage take the same forms wherever they are given."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxne
from jaxne import Breeding, Collection
from jaxne.demography.stages import stage_values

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
    ("value", "cause"), [([1, 2], "has length 2"), ({"old": 1}, "'old', which is no stage")]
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
