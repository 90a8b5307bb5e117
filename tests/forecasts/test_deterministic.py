import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne import Breeding, Collection, LifeHistory, Status, examples
from tests import cases, individuals, reference
from tests.lowering import assert_stays_on_device

THREE = examples.tsuzuki_three_stage()
T, F = cases.rates(THREE)
SIZES, STEPS = np.array([84.0, 88, 28]), 50
DECLINING = THREE.replace(fecundity=0.7 * F, census=200)


@pytest.mark.parametrize(
    ("scale", "breeding", "options", "census", "diversity"),
    [
        (0.7, None, {}, 10.2339747, 0.744432087),
        (0.7, Breeding(selfing=0.8), {}, 10.2339747, 0.639604083),
        (0.7, None, {"immigrants": [0, 1, 0]}, 26.477989, 0.923509637),
        (0.7, None, {"immigrants": {"juvenile": 1}}, 26.477989, 0.923509637),
        (2, None, {"ceiling": 300}, 300, 0.967791058),
    ],
)
def test_known_values(scale, breeding, options, census, diversity):
    result = jaxne.forecast(
        THREE.replace(fecundity=scale * F, breeding=breeding), STEPS, SIZES, **options
    )
    assert (result.status, result.model, result.diversity[0]) == (
        Status.OK,
        "individuals",
        pytest.approx(0.9975),
    )
    assert result.census[-1] == pytest.approx(census, rel=2e-8)
    assert result.diversity[-1] == pytest.approx(diversity, abs=5e-10)
    below = np.flatnonzero(result.diversity < 0.9 * 0.9975)
    assert result.first_below() == (below[0] if len(below) else np.inf)


def scenario(rng, rows, years):
    t, f = (x.reshape(rows, years, 3, 3) for x in reference.benchmark_rates(rng, 3, rows * years))
    t[:, 0, :, 2], f[:, 1] = [0, 0, 1], 0  # an immortal year, and a barren one
    values = {
        name: rng.uniform(low, low + 1, (rows, 1, 3))
        for name, low in zip(vars(Breeding()), (0, 0, 1, 1, 0), strict=True)
    }
    return (
        LifeHistory(t, f, breeding=Breeding(**values)),
        rng.uniform(200, 900, (rows, 3)),
        rng.uniform(0, 30, (rows, STEPS, 3)),
    )


def plain(life, sizes, immigrants, ceiling):
    """The oracle a step at a time, with the mean inbreeding too."""
    (t, f), between, within = cases.rates(life), np.zeros((3, 3)), np.zeros(3)
    breeding = individuals.Breeding(**life.breeding.map(lambda x: np.asarray(x[0])).given())
    for step, arriving in enumerate(immigrants):
        a, b = t[step % len(t)], f[step % len(t)]
        b = b * np.clip(
            individuals.share(ceiling - (a @ sizes + arriving).sum(), (b @ sizes).sum()), 0, 1
        )
        between, within, sizes = individuals.step(between, within, a, b, sizes, breeding, arriving)
    return individuals.diversity(between, within, sizes), sizes @ within / sizes.sum(), sizes


def test_everything_at_once_matches_the_oracle():
    life, sizes, immigrants = scenario(np.random.default_rng(0), 4, 3)
    result = jaxne.forecast(life, STEPS, sizes, 2000, immigrants, "in_order")
    assert not result.status.any()
    for row in range(4):
        diversity, inbreeding, last = plain(life[row], sizes[row], immigrants[row], 2000)
        assert 1 - result.diversity[row, -1] == pytest.approx(1 - diversity, rel=1e-9)
        assert result.inbreeding[row, -1] == pytest.approx(inbreeding, rel=1e-9)
        assert_allclose(result.sizes[row, -1], last, rtol=1e-9)


def test_gradients_match_differences_and_bad_rows_add_nothing():
    life, sizes, immigrants = scenario(np.random.default_rng(1), 4, 3)
    sizes[3] = np.nan
    point = life, sizes, np.float64(800), immigrants

    def final(life, sizes, ceiling, immigrants):
        return jax.numpy.nansum(
            jaxne.forecast(life, STEPS, sizes, ceiling, immigrants, "in_order").diversity[:, -1]
        )

    slopes, rng = jax.grad(final, (0, 1, 2, 3))(*point), np.random.default_rng(2)
    leaves, tree = jax.tree.flatten(point)
    for k, slope in enumerate(jax.tree.leaves(slopes)):
        move = 1e-5 * np.nan_to_num(leaves[k]) * rng.uniform(0.5, 1, np.shape(slope))
        up, down = (
            final(*tree.unflatten([*leaves[:k], leaves[k] + x, *leaves[k + 1 :]]))
            for x in (move, -move)
        )
        assert np.sum(slope * move) == pytest.approx(float(up - down) / 2, rel=1e-4, abs=1e-15)
        assert np.abs(slope).max() > 0


def test_at_equilibrium_it_ends_at_the_rate_of_analyze():
    life = THREE.replace(census=1000, fecundity=3 * F, breeding=Breeding(0.3, 0.5, 2, 2))
    result, steady = jaxne.analyze(life), jaxne.at_constant_size(life, 1000)
    assert_allclose(steady.census, 1000, rtol=1e-10)
    assert 1 - steady.diversity[-1] / steady.diversity[-2] == pytest.approx(
        float(result.loss), rel=1e-9
    )
    assert steady.ne == pytest.approx(float(result.ne), rel=0.01)


def test_a_counted_census_and_its_ceiling():
    result = jaxne.forecast(
        THREE.replace(fecundity=2 * F, census=30, counted="adults"), STEPS, ceiling=70
    )
    assert (result.census[0], result.census[-1]) == pytest.approx((30, 70), rel=1e-3)
    assert_allclose(result.census, result.sizes[:, 2])


@pytest.mark.parametrize(
    ("life", "options", "status"),
    [
        (THREE.replace(fecundity=0.2 * F), {}, Status.SPARSE_STAGE),
        (THREE.replace(survival=0 * T, fecundity=0 * F), {"sizes": SIZES}, Status.EXTINCT),
        (THREE.replace(fecundity=0 * F), {}, Status.NO_REPRODUCTION),
        (THREE.replace(fecundity=1e9 * F), {"sizes": SIZES}, Status.CENSUS_TOO_LARGE),
        (THREE.replace(survival=3 * T), {}, Status.SURVIVAL_ABOVE_ONE),
        (THREE.replace(breeding=Breeding(selfing=2)), {}, Status.INVALID_SHARE),
        (THREE, {"sizes": [1, -1, 5]}, Status.INVALID_INPUT),
        (THREE, {"ceiling": -1}, Status.INVALID_INPUT),
        (THREE, {"immigrants": [0, np.nan, 0]}, Status.INVALID_INPUT),
    ],
)
def test_a_run_that_cannot_go_on_says_why(life, options, status):
    result = jaxne.forecast(life, STEPS, **options)
    diversity = np.asarray(result.diversity)
    assert result.status == status and status.message in repr(result)
    assert np.isnan(diversity[-1]) and not np.any((diversity < 0) | (diversity > 1))
    assert np.isfinite(diversity[0]) == (
        status in (Status.SPARSE_STAGE, Status.EXTINCT, Status.CENSUS_TOO_LARGE)
    )
    if status == Status.EXTINCT:
        assert (result.final_extinct, result.final_census, result.first_below(), result.chance) == (
            1,
            0,
            1,
            0,
        )


@pytest.mark.parametrize(
    ("life", "options", "cause"),
    [
        (THREE.replace(census=None), {}, "needs a census"),
        (THREE, {"years": "in_order"}, "last batch axis"),
        (THREE, {"years": "drawn"}, "give a key"),
        (THREE, {"sizes": [1, 2]}, "each of the 3 stages"),
        (THREE, {"immigrants": {"old": 1}}, "'old', which is not a stage"),
        (THREE, {"immigrants": {"seed": [1, 2]}}, "each of the 50 steps"),
        (
            THREE.replace(census=np.ones(STEPS)),
            {"immigrants": np.ones((STEPS, 3))},
            "by life history or by step",
        ),
        (THREE, {"target": 90}, "such as 0.9"),
        (
            Collection.of([THREE, examples.fritillaria_miz()]),
            {"years": "in_order"},
            "different stages.*'seed'.*'one-leaf'",
        ),
        (Collection.of([THREE]), {"years": "in_order", "by": "site"}, "no column 'site'"),
    ],
)
def test_mistakes_raise_at_once(life, options, cause):
    with pytest.raises(ValueError, match=cause):
        jaxne.forecast(life, STEPS, **options)


def test_a_collection_gathers_years_by_site():
    order = [2, 0, 1]
    shuffled = LifeHistory(
        T[order][:, order], 1.2 * F[order][:, order], 200, [THREE.stages[k] for k in order]
    )
    lives = Collection.of([DECLINING, examples.tsuzuki_two_stage(), shuffled])
    lives = dataclasses.replace(lives, metadata={"Site": np.array(["fen", "moor", "fen"], object)})
    result = jaxne.forecast(lives, STEPS, immigrants={"adult": 0.5}, years="in_order", by="site")
    assert list(result.to_frame().population) == ["fen", "moor"]
    fen = jaxne.forecast(
        DECLINING.replace(fecundity=[0.7 * F, 1.2 * F]),
        STEPS,
        immigrants=[0, 0, 0.5],
        years="in_order",
    )
    assert_allclose(result["fen"].sizes, fen.sizes, rtol=1e-9)
    moor = individuals.forecast(
        *cases.rates(lives[1]), np.array([52.0, 48]), STEPS, immigrants=np.array([0, 0.5])
    )
    assert_allclose(result.diversity[1], moor[1], rtol=1e-9)


@pytest.mark.parametrize("lever", ["census", "ceiling", "immigrants"])
def test_a_requirement_is_the_least_that_keeps_the_target(lever):
    life = THREE.replace(fecundity=np.array([1.3, 0.7])[:, None, None] * F, census=60)
    options = {"ceiling": 70} if lever == "immigrants" else {}
    found = jaxne.requirement(life, lever, 0.9, STEPS, **options)
    assert list(found.status) == [
        Status.OK,
        Status.UNREACHABLE if lever == "ceiling" else Status.OK,
    ]
    for row in np.flatnonzero(found.status == Status.OK):
        values = found.value[row] * np.array([1, 1 - 1e-5])
        change = (
            {"immigrants": values[:, None] * np.array([0, 0, 1])} if options else {lever: values}
        )
        trial = life[row].replace(census=change.pop("census", 60))
        kept = jaxne.forecast(trial, STEPS, **options, **change).kept
        assert kept[0] >= 0.9 - 1e-12 and kept[1] < 0.9


def test_elasticities_match_the_oracle():
    result = jaxne.forecast_elasticity(DECLINING, STEPS, SIZES)

    def final(t=T, sizes=SIZES):
        return np.log(individuals.forecast(t, 0.7 * F, sizes, STEPS)[1, -1])

    move = 1e-5 * T * np.outer([0, 1, 0], [1, 0, 0])
    assert result.survival[1, 0] == pytest.approx(
        (final(T + move) - final(T - move)) / 2e-5, rel=1e-6
    )
    assert result.census == pytest.approx(
        (final(T, SIZES * 1.00001) - final(T, SIZES * 0.99999)) / 2e-5, rel=1e-6
    )
    assert "elasticity" in result.to_frame()


def test_float32_keeps_the_loss_of_a_large_population(float32):
    result = jaxne.forecast(LifeHistory(T, 0.7 * F), STEPS, 1e6 * SIZES)
    kept = individuals.forecast(T, 0.7 * F, 1e6 * SIZES, STEPS)[1]
    assert result.share_lost == pytest.approx(1 - kept[-1] / kept[0], rel=1e-3)


def test_a_sweep_of_forecasts():
    table = jaxne.sweep(
        THREE,
        {"f13": [1.1, 2 * F[0, 2]]},
        "forecast",
        steps=STEPS,
        sizes=SIZES,
        ceiling=300,
        progress=False,
    )
    assert_allclose(table.final_diversity, [0.744432087, 0.967791058], atol=5e-10)


@pytest.mark.parametrize(
    "options", [{"years": "in_order"}, {"years": "drawn", "key": jax.random.key(0)}]
)
def test_lowers_for_accelerators(options):
    life, sizes, immigrants = scenario(np.random.default_rng(0), 2, 3)
    assert_stays_on_device(
        lambda x: jaxne.forecast(x, STEPS, sizes, 900, immigrants, **options), life
    )
