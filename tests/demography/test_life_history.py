import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxne import LifeHistory

EYE = np.eye(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((2, 3)), EYE, 1), r"survival must be square.*\(2, 3\)"),
        ((EYE, [1, 2], 1), "fecundity must be square"),
        ((EYE, np.eye(3), 1), "survival has 2 stages but fecundity has 3"),
        ((np.ones((3, 2, 2)), EYE, [1, 2]), r"do not broadcast.*census \(2,\)"),
        (([[1, 2], [3]], EYE, 1), "survival must be a rectangular array"),
        ((EYE, [["a", "b"], ["c", "d"]], 1), "fecundity must be.*text"),
        ((EYE, EYE, "many"), "census must be"),
        ((EYE, EYE, 1, ["seed"]), "1 names but the matrices have 2 stages"),
        ((np.broadcast_to(0.0, (10**5, 10**5)), EYE, 1), "past the limit of 1,000"),
    ],
)
def test_wrong_shapes_name_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        LifeHistory(*arguments)


def test_from_flows():
    life = LifeHistory.from_flows([[6, 16], [39, 9]], [[0, 30], [0, 0]])
    assert_allclose(life.survival, [[6 / 52, 16 / 48], [39 / 52, 9 / 48]])
    assert_allclose(life.fecundity, [[0, 30 / 48], [0, 0]])
    assert life.census == 100
    from_nowhere = LifeHistory.from_flows([[1, 5], [0, 0]], [[3, 0], [0, 0]])
    assert np.isnan(from_nowhere.survival[0, 1])


def test_missing_values_stay_missing():
    assert np.isnan(LifeHistory([[None]], [[1]], 5).survival).all()
    assert np.isnan(LifeHistory(np.ma.masked_equal([[0.5]], 0.5), [[1]], 5).survival).all()


def test_is_a_pytree_that_can_be_indexed():
    life = LifeHistory(EYE, EYE, [[1, 2, 3], [4, 5, 6]], stages=["a", "b"])
    assert life.batch_shape == (2, 3)
    assert life[1, ..., -1].census == 6
    assert life[:, 0].survival.shape == (2, 2, 2)
    doubled = jax.jit(lambda x: x.replace(census=2 * x.census))(life)
    assert doubled.stages == ("a", "b")
    assert_array_equal(doubled.census, 2 * life.census)


def test_a_large_whole_census_does_not_overflow(float32):
    assert LifeHistory(EYE, EYE, 10**10).census == np.float32(1e10)
