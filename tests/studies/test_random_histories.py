import jax
import numpy as np
import pytest
from scipy import stats

from jaxne import LifeHistory
from jaxne.studies.random_histories import random_life_histories
from tests import reference

KEY = jax.random.key(0)
COUNT = 3000
#: Each path's (is a birth, destination, source), in the order of the supplement's step 5.
ORDER = {
    2: [(0, 0, 0), (0, 1, 0), (0, 0, 1), (0, 1, 1), (1, 0, 1)],
    3: [(0, 0, 0), (0, 1, 0), (0, 1, 1), (0, 2, 1), (0, 1, 2), (0, 2, 2), (1, 0, 2)],
}


def nine_steps(rng, n, count):
    """The supplement's section 3, one table at a time."""
    tables = []
    while len(tables) < count:
        cuts = np.round(100 * np.sort(rng.uniform(size=len(ORDER[n]) - 1)))
        table = np.zeros((2, n, n))
        table[tuple(np.transpose(ORDER[n]))] = np.diff([0, *cuts, 100])
        grows = np.diag(table[0], -1).all() and table[1].any()
        if grows and (table[0].sum(0) <= table.sum((0, 2))).all() and np.diag(table[0]).any():
            tables.append(table)
    return np.array(tables)


def whole_tables(life):
    t, f, census = map(np.asarray, jax.tree.leaves(life))
    growth, fractions = reference.dominant(t + f)
    np.testing.assert_allclose(growth, 1, rtol=1e-12)
    tables = np.stack([t, f], 1) * (census[:, None] * fractions)[:, None, None]
    np.testing.assert_allclose(tables, np.round(tables), atol=1e-8)
    return np.round(tables)


@pytest.mark.parametrize("n", [2, 3])
def test_the_papers_cycles_have_the_distribution_of_its_nine_steps(n):
    life = random_life_histories(KEY, n, COUNT)
    found, expected = whole_tables(life), nine_steps(np.random.default_rng(0), n, COUNT)
    assert (life.census == 100).all()
    assert life.stages[-1] == "adult"
    np.testing.assert_array_equal(found.any(0), expected.any(0))
    np.testing.assert_array_equal(found.all(0), expected.all(0))
    assert (found[:, 0].sum(1) <= found.sum((1, 3))).all()
    assert np.einsum("kii->k", found[:, 0]).all()
    for path in ORDER[n]:
        assert stats.ks_2samp(found[:, *path], expected[:, *path], method="asymp").pvalue > 1e-3


def test_a_longer_list_starts_the_same_under_jit_and_in_float32():
    longer = random_life_histories(KEY, 2, COUNT)
    with jax.enable_x64(False):
        shorter = jax.jit(lambda key: random_life_histories(key, 2, 10))(jax.random.PRNGKey(0))
    np.testing.assert_allclose(shorter.survival, longer.survival[:10], rtol=2e-7)
    other = random_life_histories(jax.random.key(1), 2, COUNT)
    assert (other.survival != longer.survival).mean() > 0.9


def test_any_paths_even_with_no_stasis():
    template = LifeHistory(np.eye(4, k=-1), np.outer([1, 0, 0, 0], [0, 1, 1, 1]), stages=[*"abcd"])
    life = random_life_histories(KEY, 4, 200, 1000, paths=template)
    assert life.stages == template.stages
    assert (life.census == 1000).all()
    assert ((whole_tables(life) > 0) == np.array([template.survival, template.fecundity])).all()
    assert life.survival.max() <= 1


def test_paths_that_never_mix_raise():
    with pytest.raises(ValueError, match="not periodic"):
        random_life_histories(KEY, 2, 5, paths=([[0, 0], [1, 0]], [[0, 1], [0, 0]]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stages": 4}, "give paths"),
        ({"count": 0}, "count must be"),
        ({"census": 10.5}, "census must be"),
        ({"census": 10**7}, "at most"),
        ({"paths": np.ones((2, 3, 3))}, "paths must be"),
        ({"paths": "all"}, "paths must be"),
        ({"paths": (np.ones((2, 2)), np.zeros((2, 2)))}, "no birth"),
    ],
)
def test_bad_arguments_raise(arguments, message):
    with pytest.raises(ValueError, match=message):
        random_life_histories(KEY, **{"stages": 2, "count": 5} | arguments)
