"""Management and its settings, against a plain forecast that is built on the oracle's step."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxne
from jaxne import CapacityChange, Density, Harvest, MateLimit, RateChange, Release, Status
from jaxne.forecasts.conditions import typed_process
from jaxne.forecasts.processes.harvest import _SmallUrn, after_harvests
from jaxne.forecasts.state import Removal
from jaxne.numerics.samplers.threefry import Stream
from tests import cases, individuals, viability
from tests.forecasts.test_deterministic import SIZES, THREE, F, T

KEY, STEPS = jax.random.key(0), 20
BIRD = jaxne.LifeHistory.from_life_table([0.6, 0.8], [0, 1.9], None, [0.5, 0.6], [0, 1])
START = np.array([[40.0, 90, 40, 50], [20, 50, 20, 25]])
#: Every number of the managed forecast below.
POINT = {
    **{"boost": 1.1, "trend": -0.01, "at_capacity": 0.7, "steepness": 2.0, "allee": 3.0},
    **{"mates": 1.4, "released": 2.0, "taken": 3.0, "kinship": 0.1, "arriving": 0.6},
}


def managed(x, form):
    lives = BIRD.replace(census=[1, 1])
    sites = jaxne.Metapopulation(lives, 0.1, sites=["a", "b"], dispersal_survival=x["arriving"])
    processes = [
        Harvest({"a": x["taken"]}, "adults", first=2, every=3),
        Harvest(1.5, ["male 1", "female 1"]),
        Release({"b": {"male 2": x["released"]}}, last=12, every=2),
        Release({"female 1": 1}, first=15),
        MateLimit(x["mates"]),
        Density(x["at_capacity"], x["steepness"], x["allee"], form),
        CapacityChange(x["trend"], until=10),
        RateChange({"female 2": x["boost"]}, 1.5, first=4, last=16),
    ]
    settings = {"lethal_equivalents": 6, "cut": "all", "kinship": x["kinship"]}
    return jaxne.forecast(sites, STEPS, START, [230, 120], processes=processes, **settings)


def plain(x, form):
    """The census and gene diversity of each site and then of the whole, at the last step."""
    (t, f), k = cases.rates(BIRD), x["kinship"]
    life = viability.connect([t, t], [f, f], individuals.Breeding(siring=[0, 0, 0, 1]), 0.1)
    site, stage, sizes = life.site, np.tile(np.arange(4), 2), START.ravel()
    arrives = np.where(site[:, None] == site, 1, x["arriving"])
    kinship, inbreeding, purged = np.full((8, 8), k), np.full(8, k), np.zeros(8)
    weight, zero = viability.reach(life, sizes), np.zeros(8)
    for step in range(1, STEPS + 1):
        t, f = life.t, life.f * arrives
        if 4 <= step <= 16:
            t, f = t * np.where(stage == 1, x["boost"], 1), 1.5 * f
        capacity = np.array([230, 120]) * (1 + x["trend"] * min(step - 1, 10))
        shape = x["at_capacity"], x["steepness"], x["allee"], form
        crowded = viability.density_factor(viability.by_site(sizes, site), capacity, *shape)
        f = f * np.minimum(crowded, x["mates"] * sizes[stage == 3] / sizes[stage == 1])[site]
        fathers = viability.fathers_of(life, weight, sizes)
        left = 1 - viability.gene_source(zero, fathers) @ purged
        risen = (kinship - k) / (1 - k), (inbreeding - k) / (1 - k)
        live, inbred = viability.depression(*risen, sizes, zero, fathers, 3 + 3 * left**2)
        released = (stage == 0) * (step >= 15) + 0.0
        released[7] = x["released"] * (step <= 12 and step % 2)
        harvests = [(stage % 2, np.array([x["taken"] * (step % 3 == 2), 0]))]
        harvests += [(1 - stage % 2, np.array([1.5, 1.5]))]
        room = capacity + sum(number for _, number in harvests)
        t, f = viability.regulated(t, f * live, sizes, site, room, released, "all")
        kinship, inbreeding, sizes, (whole, born) = viability.step(
            kinship, inbreeding, t, f, sizes, life.breeding, fathers, released
        )
        purged = whole @ purged + born @ (1 - left + left**2 * inbred)
        for group, number in harvests:
            sizes = sizes * (1 - group * (number / viability.by_site(sizes * group, site))[site])
    parts = [sizes * (site == 0), sizes * (site == 1), sizes]
    return np.array([(n.sum(), individuals.diversity(kinship, inbreeding, n)) for n in parts]).T


@pytest.mark.parametrize("form", ["theta_logistic", "beverton_holt", "ricker"])
def test_every_process_at_once_matches_the_plain_forecast(form):
    result, (census, diversity) = managed(POINT, form), plain(POINT, form)
    assert_allclose([*result.site_final_census, result.final_census], census, rtol=1e-9)
    assert_allclose([*result.site_diversity[-1], result.final_diversity], diversity, rtol=1e-9)
    assert result.diversity[0] == pytest.approx(0.9 * (1 - 0.5 / START.sum()))
    assert result.kept == pytest.approx(diversity[-1] / (1 - 0.5 / START.sum()))


def test_gradients_match_differences_of_the_plain_forecast():
    found = jax.grad(lambda x: managed(x, "ricker").final_diversity)(POINT)
    for name, value in POINT.items():
        low, high = (plain(POINT | {name: value * (1 + h)}, "ricker")[1, -1] for h in (-1e-6, 1e-6))
        assert found[name] == pytest.approx((high - low) / (2e-6 * value), rel=1e-4), name
        assert abs(found[name]) > 1e-7, name


def test_by_default_density_dependence_makes_the_ceiling_the_equilibrium():
    crowded = Density(form="beverton_holt")
    result = jaxne.forecast(THREE.replace(fecundity=3 * F), 400, SIZES, 300, processes=crowded)
    assert result.final_census == pytest.approx(300, rel=1e-6)
    assert result.census[20] < 290  # which the ceiling alone would have reached by now


def test_a_harvest_is_drawn_without_replacement():
    runs, sizes = 20_000, np.array([3, 0, 7, 1, 4, 2, 5, 9, 0, 1.0])  # two sites of five stages
    group, number = np.array([1, 1, 1, 0, 1.0] * 2), np.array([6, 99.0])
    inputs = (np.repeat(x[:, None], runs, 1) for x in (sizes, group, number))
    stream = Stream(np.arange(runs, dtype=np.uint32), np.ones(runs, np.uint32))
    harvested = jax.jit(lambda x, *more: after_harvests(x, [Removal(*more, stream)], jnp.int32(3)))
    taken = sizes[:, None] - np.asarray(harvested(*inputs))
    assert_array_equal(taken[5:].T, np.tile([2, 5, 9, 0, 1], (runs, 1)))  # there were fewer
    assert not taken[[1, 3]].any() and (taken[:5].sum(0) == 6).all()
    outcomes, seen = np.unique(taken[[0, 2, 4]].T.astype(int), axis=0, return_counts=True)
    expected = stats.multivariate_hypergeom.pmf(outcomes, [3, 7, 4], 6)
    assert stats.chisquare(seen, runs * expected / expected.sum()).pvalue > 0.01


def test_a_harvests_mean_that_is_just_halfway_is_always_rounded_down():
    """Otherwise one key would give different draws on different devices."""
    balls, marked, draws = (x.ravel() for x in np.mgrid[1:80, :80, :80].astype(np.int32))
    balls, marked, draws = (x[np.maximum(marked, draws) <= balls] for x in (balls, marked, draws))
    nearest = jax.jit(_SmallUrn.nearest)(_SmallUrn(marked, balls, draws, np.int32(1)))
    assert (2 * marked * draws % (2 * balls) == balls).sum() > 1000
    assert_array_equal(nearest, (2 * marked * draws + balls - 1) // (2 * balls))


@pytest.mark.parametrize("key", [None, KEY])
def test_extremes_of_management_give_the_right_census(key):
    """The rows: a harvest of all, and a later release; a capacity that falls to 0; and a harvest
    that finds too few, which must not make room for others."""
    processes = [
        Harvest([1e6, 0, 0], first=3, last=3),
        Harvest([0, 0, 1e6], "adult", first=5),
        Release(np.outer([1, 0, 0], SIZES), first=6, last=6),
        CapacityChange([0, -0.25, 0]),
    ]
    life, drawn = THREE.replace(fecundity=3 * F), {"key": key, "replicates": 32}
    result = jaxne.forecast(life, 8, SIZES, 250, cut="all", processes=processes, **drawn)
    assert_array_equal(result.extinct[0], [0, 0, 0, 1, 1, 1, 0, 0, 0])
    assert result.census[0, 6] == 200 and result.diversity[0, 6] == pytest.approx(0.9975)
    assert_allclose(result.census[1, 2:6], [187.5, 125, 62.5, 0], rtol=0.05)
    assert (result.sizes[2, 5:, 2] == 0).all() and result.census[2].max() < 260
    assert list(result.status) == [Status.OK, Status.EXTINCT, Status.OK]


def test_extinction_is_judged_at_each_step_by_its_definition():
    drawn = {"key": KEY, "replicates": 200, "trajectories": True}
    plain, rare, one_sex = (
        jaxne.forecast(BIRD, STEPS, [1, 2, 1, 2], extinction=x, **drawn) for x in (1, 5, "one_sex")
    )
    census = np.asarray(plain.census_trajectories)
    assert_array_equal(rare.census_trajectories, census)
    assert_allclose(rare.extinct, (census < 5).mean(0), atol=1e-15)
    assert_allclose(rare.census_extant, np.nanmean(np.where(census < 5, np.nan, census), 0))
    assert ((census[:, :-1] < 5) & (census[:, 1:] >= 5)).any()  # some recover
    assert (one_sex.extinct >= plain.extinct).all() and one_sex.extinct[5] > plain.extinct[5]
    males = jaxne.forecast(BIRD, STEPS, [0, 0, 9, 9], extinction="one_sex", **drawn)
    assert males.extinct[0] == 1 and males.census[0] == 18


def test_the_correlation_among_sites_is_that_of_their_deviates():
    sites = jaxne.Metapopulation(jaxne.LifeHistory([[0.0]], [[1.0]], [1e6, 1e6]))
    drawn = {"key": KEY, "replicates": 4000, "trajectories": True}
    correlation = np.array([0, 0.5, 1])
    result = jaxne.forecast(
        sites, 1, variation=jaxne.Variation(0, 0.05), site_correlation=correlation, **drawn
    )
    variance = np.var(result.census_trajectories[..., 1] / 1e6, 1)
    assert_allclose(variance, 2 * 0.05**2 * (1 + correlation), rtol=0.07)


def predator(per_step):
    class Predator(jaxne.Process):
        kills: float = 5.0

        def apply(self, rates, now, draws):
            return rates.scaled(survival=1 - per_step * self.kills / now.census)

    return Predator


def test_a_users_own_process_runs_as_it_is_now_written():
    for factor in (1, 2):  # the second must not get the program of the first
        result = jaxne.forecast(THREE, 1, SIZES, processes=predator(factor)([0.0, 20, 300]))
        expected = (T @ SIZES).sum() * np.array([1, 1 - factor / 10]) + (F @ SIZES).sum()
        assert_allclose(result.final_census[:2], expected)
        assert result.status[2] == Status.INVALID_CONDITION and "A process made" in repr(result)


def test_survival_past_one_is_an_error_or_a_status():
    with pytest.raises(ValueError, match="'seed' from 0.881 to 1.06"):
        jaxne.forecast(THREE, processes=RateChange(1.2))
    result = jaxne.forecast(THREE, 4, processes=RateChange([[1.1], [1.2]], first=3))
    assert list(result.status) == [Status.OK, Status.SURVIVAL_ABOVE_ONE]
    assert np.isfinite(result.census[1]).tolist() == [True] * 3 + [False] * 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"processes": Density()}, "density needs a carrying capacity"),
        ({"processes": Density(1.5), "ceiling": 9}, "density.at_capacity must be from 0 to 1"),
        ({"processes": Density(form="linear"), "ceiling": 9}, "'ricker'"),
        ({"processes": CapacityChange(sd=3), "ceiling": 9}, "capacity change needs.*key"),
        ({"processes": Harvest(-1)}, "harvest.0.number must be 0 or more"),
        ({"processes": Harvest(1, "calf")}, "'calf', which is not a stage"),
        ({"processes": Harvest(1, first=5, last=2)}, "before the first step"),
        ({"processes": Release(3)}, "a value for each of the 3 stages"),
        (
            {"processes": Release({"adult": 90}), "ceiling": 80, "cut": "all"},
            "90 fills the carrying capacity",
        ),
        ({"kinship": 1}, "kinship must be from 0 to less than 1"),
        ({"extinction": "one sex"}, "'one_sex'"),
        ({"site_correlation": 0.5}, "variation=, which is not given"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        jaxne.forecast(THREE, **options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2; stages=adults; every=3", Harvest(2, "adults", every=3)),
        ("north=5,south=2; last=9", Harvest({"north": 5, "south": 2}, last=9)),
        ("female 1=2,male 1=2;every=5", Release({"female 1": 2, "male 1": 2}, every=5)),
        ("form=ricker; 0.5", Density(0.5, form="ricker")),
        ("adult=1.1; fecundity=seed=2", RateChange({"adult": 1.1}, {"seed": 2})),
    ],
)
def test_a_process_can_be_typed(text, expected):
    assert typed_process(type(expected), text).recorded() == expected.recorded()


@pytest.mark.parametrize(
    ("text", "cause"),
    [("2; evry=3", "evry=3.*every"), ("every=2", "lacks its number"), ("2;3;4", "'4'")],
)
def test_a_mistyped_process_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        typed_process(Harvest, text)


def test_a_sweep_and_a_search_take_processes(tmp_path):
    options = {"steps": STEPS, "processes": Harvest(0.5, "juvenile"), "kinship": 0.05}
    life = THREE.replace(census=400)
    jaxne.sweep(life, {"harvest.number": [0, 0.5]}, "forecast", output=tmp_path, **options)
    assert '"process": "harvest"' in (tmp_path / "_manifest.json").read_text()
    swept = pd.read_parquet(tmp_path).final_census
    assert_allclose(swept, [400, jaxne.forecast(life, **options).final_census])
    found = jaxne.requirement(life, "census", 0.94, **options).value
    assert jaxne.forecast(life.replace(census=found), **options).kept == pytest.approx(0.94)
