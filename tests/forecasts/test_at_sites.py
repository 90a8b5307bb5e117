"""Forecasts of joined sites."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne import Breeding, Catastrophe, LifeHistory, Metapopulation, Status
from tests import individuals, viability
from tests.genetics.test_sites import KINDS, LIVES, THREE, F, T, random_sites
from tests.lowering import assert_stays_on_device

KEY, CEILING = jax.random.key(0), np.array([400, 100, 40])
GROWING, SIZES = LIVES.replace(fecundity=1.2 * F), np.outer(CEILING, [0.42, 0.44, 0.14])


@pytest.mark.parametrize(
    ("links", "expected"),
    [
        ((0, 0), [0.956525902, 0.833863226, 0.621561581]),
        ((0.01, 0.05), [0.964790525, 0.906669396, 0.85053539]),
    ],
)
def test_known_values(links, expected):
    result = jaxne.forecast(Metapopulation(GROWING, *links), 100, SIZES, CEILING)
    assert_allclose(result.site_diversity[-1], expected, atol=5e-9)
    assert result.cautions == "" and list(result.site_frame().chance) == [x > 0.9 for x in expected]


@pytest.mark.parametrize(("kind", "cut"), [*zip(KINDS, ["all", "births"] * 3, strict=False)])
def test_expected_flows_match_the_oracle(kind, cut):
    sites, plain, census = random_sites(kind, 0)
    sizes, arriving = np.outer(census, [0.3, 0.3, 0.4]), np.zeros((3, 3))
    arriving[2, 1] = 3
    result = jaxne.forecast(
        sites, 30, sizes, census, {"3": {"2": 3}}, cut=cut, lethal_equivalents=6.29
    )
    expected = viability.forecast(
        plain, sizes.ravel(), 30, census, cut, 6.29, 0.5, arriving.ravel()
    )
    assert_allclose(np.c_[result.site_census, result.census], expected[0], rtol=1e-9)
    expected[1, expected[0] < 1] = np.nan  # such a site counts as having died out
    assert_allclose(1 - np.c_[result.site_diversity, result.diversity], 1 - expected[1], rtol=1e-8)


def test_drawn_flows_agree_with_pedigrees_and_a_site_is_settled_again():
    sizes, rng, runs = np.array([[17, 18, 5], [4, 4, 2], [0, 0, 0]]), np.random.default_rng(0), 400
    sites = Metapopulation(THREE.replace(census=[1, 1, 1]), 0.1, {("1", "2"): 0.3})
    result = jaxne.forecast(sites, 20, sizes, key=KEY, replicates=4000)
    # The oracle can give no fathers to a site that starts with none, so it starts with a trace.
    plain = viability.connect([T] * 3, [F] * 3, dispersal=0.1, pollen=np.asarray(sites.pollen))
    real = np.array(
        [viability.pedigree(rng, plain, sizes.ravel() + 1e-9, 20)[:, -1, :3] for _ in range(runs)]
    )
    for ours, values in zip(
        (result.site_census, result.site_diversity), real.swapaxes(0, 1), strict=True
    ):
        error = np.nanstd(values, 0) / np.sqrt(np.isfinite(values).sum(0))
        assert np.all(np.abs(ours[-1] - np.nanmean(values, 0)) < 3.2 * error)
    assert result.site_extinct[0, 2] == 1
    assert_allclose(result.site_extinct[-1], (real[:, 0] == 0).mean(0), atol=0.05)


def test_each_site_has_its_own_ceiling_and_perhaps_its_own_catastrophes():
    lives = LifeHistory([[0.5]], [[1]], [1e4, 1e4])
    options = {
        "key": KEY,
        "replicates": 2000,
        "catastrophes": Catastrophe(0.5, 0, 0),
        "sample_sizes": 1e6,
    }
    for apart, extinct in (False, 0.5), (True, 0.25):
        result = jaxne.forecast(
            Metapopulation(lives, 0.0), 1, None, {"2": 12_000}, independent_sites=apart, **options
        )
        assert result.final_extinct == pytest.approx(extinct, abs=0.03)
        assert_allclose(
            result.site_census[1] / (1 - result.site_extinct[1]), [15_000, 12_000], rtol=2e-3
        )


def test_error_in_the_rates_is_not_error_in_the_links():
    sites = Metapopulation(LifeHistory([[0]], [[1]], [1, 1], counted=[[0], [1]]), 0.01)
    options = {"key": KEY, "replicates": 2000, "trajectories": True, "sample_sizes": 25}
    arrived = jaxne.forecast(sites, 1, [[4e6], [0]], **options).census_trajectories[:, 1] / 4e4
    assert (arrived.mean(), arrived.std()) == pytest.approx((1, 1 / 5), abs=0.015)


def test_the_slope_of_a_link_that_does_not_exist_yet():
    slopes = jaxne.forecast_elasticity(
        Metapopulation(GROWING), 30, SIZES, CEILING, of="site_diversity"
    )

    def plain(name, share):
        links = {name: share * np.outer([0, 0, 1], [1, 0, 0])}
        life = viability.connect([T] * 3, [1.2 * F] * 3, individuals.IDEAL, **links)
        return viability.forecast(life, SIZES.ravel(), 30, CEILING)[1, -1, :3].mean()

    for name in ("dispersal", "pollen"):
        difference = (4 * plain(name, 1e-6) - plain(name, 2e-6) - 3 * plain(name, 0)) / 2e-6
        assert getattr(slopes, f"{name}_slope")[2, 0] == pytest.approx(difference, rel=1e-5)
    assert not slopes.dispersal.any() and tuple(slopes.link_frame().iloc[0])[:3] == (
        "dispersal",
        "1",
        "3",
    )


@pytest.mark.parametrize("lever", ["dispersal", "pollen"])
def test_the_least_exchange_keeps_the_target_at_every_site(lever):
    found = jaxne.requirement(Metapopulation(GROWING), lever, 0.85, sizes=SIZES, ceiling=CEILING)
    for scale, enough in (1 + 1e-9, True), (1 - 1e-4, False):
        life = viability.connect([T] * 3, [1.2 * F] * 3, **{lever: scale * float(found.value)})
        kept = viability.forecast(life, SIZES.ravel(), 100, CEILING)[1, :, :3]
        assert ((kept[-1] / kept[0]).min() >= 0.85) == enough


def test_one_site_and_yearly_rates():
    life = THREE.replace(
        breeding=Breeding(0.3), fecundity=[F, 1.4 * F], census=300, counted="adults"
    )
    alone = jaxne.forecast(life, 30, ceiling=400, years="in_order")
    for copies in (1, 2):
        sites = Metapopulation(life[np.tile([[0], [1]], copies)])
        result = jaxne.forecast(sites, 30, ceiling=400, years="in_order")
        assert_allclose(result.site_diversity[:, -1], alone.diversity, rtol=1e-10)
        assert_allclose(result.site_census[:, 0], alone.census, rtol=1e-10)


def test_a_site_with_no_fathers_is_named():
    sites = Metapopulation(
        GROWING.replace(breeding=Breeding(siring=[[1], [0], [1]])), sites=[*"abc"]
    )
    result = jaxne.forecast(sites, 100, SIZES, CEILING)
    assert (
        result.status == Status.NO_FATHERS and np.isnan(result.kept) and "is at 'b'" in repr(result)
    )


def test_lowers_for_accelerators():
    risks = {"key": KEY, "variation": "plants", "sample_sizes": 50, "lethal_equivalents": 3}
    assert_stays_on_device(
        lambda x: jaxne.forecast(x, ceiling=CEILING, **risks), Metapopulation(GROWING, 0.01)
    )


def test_a_release_reaches_every_site():
    sites = Metapopulation(GROWING, sites=[*"abc"])
    found = jaxne.requirement(sites, "immigrants", 0.85, sizes=SIZES, ceiling=CEILING)
    release = np.reshape(found.release, (3, 3))
    assert (release[:, 2] == release[0, 2]).all() and not release[:, :2].any()
    plan = {"immigrants": release, "release_every": found.every}
    assert jaxne.forecast(sites, 100, SIZES, CEILING, **plan).least_site_kept >= 0.85
    assert "in stage 'c:adult' every" in found.to_frame().release[0]


def test_a_census_of_named_stages_is_counted_at_each_site():
    lives = jaxne.examples.tsuzuki_three_stage().replace(census=[40, 20], counted=["adult"])
    result = jaxne.forecast(jaxne.Metapopulation(lives, 0.01), 3)
    assert_allclose(result.site_census, result.sizes[:, 2::3], rtol=1e-12)
    assert_allclose(result.site_census[0], [40, 20], rtol=1e-12)
