"""Both solvers against the dense oracle, on every input at once."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxne
from jaxne import Breeding, LifeHistory, Status, examples
from tests import cases, individuals, reference
from tests.genetics.individuals import oracle
from tests.lowering import assert_stays_on_device

DENSE, DOUBLING = 4, 8
T, F = cases.rates(examples.tsuzuki_three_stage())


def random_breeding(rng, n, rows):
    def sometimes(values, default):
        return np.where(rng.random((rows, 1)) < 0.75, values, default)

    shape = rows, n
    sex = np.where(rng.random((rows, 1)) < 0.3, 10 ** rng.uniform(-6, -1, (rows, 1)), 1)
    return Breeding(
        sometimes(np.minimum(1.2 * rng.random(shape), 1), 0),
        sometimes(1 - sex * rng.uniform(0.05, 1, shape), 0),
        sometimes(rng.uniform(1, 4, shape), 1),
        sometimes(rng.uniform(1, 4, shape), 1),
        rng.random(shape) * (rng.random(shape) < 0.7),
    )


def padded(t, f, census, breeding, n):
    """With empty stages added, so that the other solver takes it."""
    by_stage = breeding.map(lambda x: np.pad(np.broadcast_to(x, len(t)), (0, n - len(t))))
    return LifeHistory(cases.padded(t, n), cases.padded(f, n), census, breeding=by_stage)


@pytest.mark.parametrize("sires", [True, False])
@pytest.mark.parametrize("n", [DENSE, DOUBLING])
@settings(max_examples=15)
@given(seed=st.integers(0, 2**31), census=st.sampled_from([12, 40, 300, 5000]))
def test_messy_life_cycles_match_the_oracle(n, sires, seed, census):
    rng = np.random.default_rng(seed)
    (t, f), breeding = cases.messy(rng, n, 12), random_breeding(rng, n, 12)
    breeding = breeding if sires else breeding.replace(siring=None)
    result = jax.device_get(jaxne.analyze(LifeHistory(t, f, census, breeding=breeding)))
    for row in range(12):
        own = individuals.Breeding(**breeding.map(lambda x: x[row]).given())  # noqa: B023
        expected = oracle.analyze(t[row], f[row], census, own)
        if expected["status"] == "no_fathers" and result.status[row] != Status.NO_FATHERS:
            assert (own.selfing[(f[row] * result.sizes[row]).any(0)] == 1).all()
            continue
        assert Status(result.status[row]).label == expected["status"]
        if expected["status"] == "ok":
            # The oracle subtracts η from 1, and so cannot do better than its rounding.
            assert result.loss[row] == pytest.approx(expected["loss"], rel=1e-8, abs=1e-13)
            for name in ("interval_time", "nb"):
                assert getattr(result, name)[row] == pytest.approx(expected[name], rel=1e-8)
        if expected["status"] == "ok" and not expected["tied"]:
            assert result.fis[row] == pytest.approx(expected["fis"], abs=1e-7)
            structure = result.structure[row][np.ix_(*[expected["occupied"]] * 2)]
            assert_allclose(structure, expected["structure"], atol=1e-7, rtol=1e-7)


HARD = {
    "rare sex": (T, F, {"clonal_fraction": 1 - 2**-20}),
    "rare selfing": (T, F, {"clonal_fraction": 1 - 2**-20, "selfing": 1}),
    "full selfing": (T, F, {"selfing": 1, "sexual_variance": 3}),
    "everything": (T, F, dict(zip(vars(Breeding()), (0.3, 0.5, 2, 3, [0, 1, 2]), strict=True))),
    "nearly biennial": (*cases.NEARLY_BIENNIAL, {"selfing": 0.5}),
    "non-breeders": (*cases.NON_BREEDERS, {}),
}
CENSUSES = 10.0 ** np.array([2, 4, 6, 9])


@pytest.fixture(scope="module")
def precise_losses():
    return {
        name: [oracle.precise_loss(t, f, x, individuals.Breeding(**values)) for x in CENSUSES]
        for name, (t, f, values) in HARD.items()
    }


@pytest.mark.parametrize("n", [DENSE, DOUBLING])
@pytest.mark.parametrize(("x64", "tolerance"), [(True, 1e-8), (False, 1e-3)])
def test_precision_from_a_hundred_to_a_billion(precise_losses, n, x64, tolerance):
    for name, (t, f, values) in HARD.items():
        breeding = Breeding(**{"siring": f.sum(0)} | values)
        with jax.enable_x64(x64):
            result = jaxne.analyze(padded(t, f, CENSUSES, breeding, n))
        assert not result.status.any(), name
        assert_allclose(result.loss, precise_losses[name], rtol=tolerance, err_msg=name)


@pytest.mark.parametrize("n", [DENSE, DOUBLING])
def test_one_male(n):
    t, f = np.diag([0.5, 0.5]), np.array([[0.49, 0], [0.01, 0]])
    result = jaxne.analyze(padded(t, f, [50, 49], Breeding(siring=[0, 1]), n))
    expected = individuals.analyze(t, f, 50, individuals.Breeding(siring=[0, 1]))
    assert list(result.status) == [Status.OK, Status.SPARSE_STAGE]
    assert (result.sizes[0, 1], result.census_needed[1]) == pytest.approx((1, 50))
    assert result.loss[0] == pytest.approx(expected["loss"], rel=1e-9)


def test_fathers_join_the_cohorts_of_a_biennial():
    life = LifeHistory(
        [[0, 0], [0.5, 0]], [[0, 2], [0, 0]], 300, breeding=Breeding(siring=[[0, 1], [1, 1]])
    )
    result = jaxne.analyze(life)
    assert list(result.status) == [Status.NOT_MIXING, Status.OK]
    expected = individuals.analyze(*cases.rates(life[1]), 300, individuals.Breeding(siring=[1, 1]))
    assert result.loss[1] == pytest.approx(expected["loss"], rel=1e-9)


@pytest.mark.parametrize(
    ("values", "status", "word"),
    [
        ({"selfing": 80}, Status.INVALID_SHARE, "selfing"),
        ({"selfing": np.nan}, Status.INVALID_SHARE, "selfing"),
        ({"clonal_fraction": -0.1}, Status.INVALID_SHARE, "clonal fraction"),
        ({"sexual_variance": -1}, Status.IMPOSSIBLE_VARIANCE, "sexual_variance"),
        ({"clonal_variance": np.inf}, Status.IMPOSSIBLE_VARIANCE, "clonal_variance"),
        ({"clonal_fraction": 0.1, "clonal_variance": 0.8}, Status.IMPOSSIBLE_VARIANCE, "1 - m"),
        ({"clonal_fraction": 0.1, "clonal_variance": 0.85}, Status.OK, ""),
        ({"siring": [0, 0, 0]}, Status.NO_FATHERS, "fathers"),
        ({"siring": [0, 0, 0], "selfing": 1}, Status.OK, ""),
        ({"siring": [0, -1, 2]}, Status.INVALID_INPUT, "siring"),
        ({"clonal_fraction": 1}, Status.NO_SEX, "forecast"),
    ],
)
def test_a_wrong_value_is_named_and_spoils_no_other_row(values, status, word):
    good = Breeding(siring=[0, 0, 1])
    rows = [LifeHistory(T, F, 1000, breeding=x) for x in (good, good.replace(**values))]
    both = jax.tree.map(lambda *x: np.stack(x), *rows)
    result, slopes = jaxne.analyze(both), jaxne.sensitivity(both)
    assert list(result.status) == list(slopes.status) == [Status.OK, status]
    assert word in status.message and status.message in " ".join(result.notes())
    assert (status.message in repr(result)) == (status != Status.OK)
    assert np.isnan(result.ne[1]) == (status != Status.OK)
    assert np.isfinite(result.sizes[1]).all() == (status in (Status.OK, Status.NO_SEX))
    assert_array_equal(slopes.survival[0], jaxne.sensitivity(rows[0]).survival)


def test_uneven_success_is_not_trusted_where_there_is_almost_no_sex():
    """The recurrence then lets two gametes share a father with a chance above 1."""
    breeding = Breeding(clonal_fraction=0.99999, sexual_variance=[[1], [2], [12]])
    result = jaxne.analyze(LifeHistory(T, F, 1000, breeding=breeding))
    assert individuals.analyze(T, F, 1000, individuals.Breeding(0, 0.99999, 12))["loss"] < 0
    assert list(result.status) == [Status.OK, Status.OK, Status.IMPOSSIBLE_VARIANCE]
    assert list(result.cautions) == ["clonal"] * 3


def test_a_seed_bank_fed_by_under_one_plant_is_sparse():
    """The plants hold little ancestry, and yet the recurrence makes diversity grow."""
    t, f = np.array([[0.987, 0], [0.001, 0.1]]), np.array([[0, 20.0], [0, 0]])
    assert individuals.analyze(t, f, 400)["fis"] > 1 or individuals.analyze(t, f, 400)["loss"] < 0
    result = jaxne.analyze(LifeHistory(t, f, [400, 901], breeding=Breeding()))
    assert list(result.status) == [Status.SPARSE_STAGE, Status.OK]
    assert result.census_needed[0] == pytest.approx(901, abs=1)


def test_equal_families_double_the_effective_size():
    life = LifeHistory([[0]], [[1]], 1000, breeding=Breeding(sexual_variance=0))
    assert jaxne.analyze(life).ne_ratio_limit == pytest.approx(2)


@pytest.mark.parametrize("n", [3, 8])
def test_lowers_for_accelerators(n):
    rng = np.random.default_rng(0)
    life = LifeHistory(
        *reference.benchmark_rates(rng, n, 4), 1e4, None, random_breeding(rng, n, 4), "adults"
    )
    assert_stays_on_device(jaxne.sensitivity, life)
