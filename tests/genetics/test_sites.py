"""`analyze` and its derivatives for joined sites."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne import Breeding, Collection, LifeHistory, Metapopulation, Status, examples
from tests import cases, individuals, reference, viability
from tests.lowering import assert_stays_on_device

THREE = examples.tsuzuki_three_stage()
T, F = cases.rates(THREE)
LIVES = THREE.replace(census=[400, 100, 40])
DOWNSTREAM = np.diag([1.0, 2], -1)


@pytest.mark.parametrize(
    ("links", "loss", "ne", "fst", "local"),
    [
        ({"dispersal": 0.01}, 3.74017832e-4, 230.646152, 0.0540606, [0.966711, 0.899915, 0.853281]),
        (
            {"dispersal": 0.01, "moving": "juvenile"},
            3.84469713e-4,
            225.486682,
            0.0229141,
            [0.986993, 0.954828, 0.933658],
        ),
        ({"pollen": 0.02}, 4.57361144e-4, 188.654055, 0.0857773, [1.014719, 0.706791, 0.427839]),
        (
            {"dispersal": 0.01, "pollen": 0.05},
            3.43528802e-4,
            251.098190,
            0.0237747,
            [0.999224, 0.925371, 0.873375],
        ),
    ],
)
def test_known_values(links, loss, ne, fst, local):
    result = jaxne.analyze(Metapopulation(LIVES, **links))
    assert_allclose([result.loss, result.ne], [loss, ne], rtol=3e-9)
    assert result.site_fst == pytest.approx(fst, abs=5e-8)
    assert_allclose(result.site_diversity, local, atol=5e-7)
    assert_allclose(result.site_ne_alone, jaxne.analyze(LIVES.replace(breeding=Breeding())).ne)
    assert len(result.site_frame()) == 3 and "ne_alone" in repr(result)


def test_the_island_model():
    sites = Metapopulation(LifeHistory([[0]], [[1]], np.full(10, 50)), pollen=0.036)
    assert jaxne.analyze(sites).ne == pytest.approx(611.48, abs=0.005)


def test_sites_that_mix_freely_and_one_site_are_one_population():
    one = jaxne.analyze(THREE.replace(census=1000, breeding=Breeding()))
    two = jaxne.analyze(Metapopulation(THREE.replace(census=[500, 500]), 0.5, 0.5))
    alone = jaxne.analyze(Metapopulation(THREE.replace(census=[1000])))
    assert two.loss == pytest.approx(float(one.loss), rel=1e-10)
    assert alone.ne == pytest.approx(float(one.ne), rel=1e-12) and alone.site_fst == 0


def random_sites(kind, seed):
    """Three sites of three stages, and the oracle's version of them."""
    rng = np.random.default_rng(seed)
    (t, f), breeding, moving = reference.benchmark_rates(rng, 3, 3), {}, None
    dispersal, pollen = 10 ** rng.uniform(-3, -1.3, (2, 3, 3))
    if kind == "two sexes":
        t[:, 2, :2], t[:, :2, 2], f[:, :, 2], breeding["siring"] = 0, 0, 0, [0, 0, 1]
        f[:, 2] += f[:, 0]
    elif kind == "selfing and clones":
        breeding = {"selfing": rng.random((3, 3)), "clonal_fraction": rng.random((3, 3))}
        breeding |= {"sexual_variance": 3, "clonal_variance": 2}
    elif kind == "one way":
        dispersal, pollen = np.tril(dispersal), np.triu(pollen)
    elif kind == "a sink":
        f[2], dispersal[:, 2], moving = 0.01 * f[2], 0, np.array([1, 1, 0])
    elif kind == "weak":
        dispersal, pollen = 1e-6 * (1 + rng.random((2, 3, 3)))
    census = rng.uniform(100, 600, 3)
    plain = viability.connect(t, f, individuals.Breeding(**breeding), dispersal, pollen, moving)
    sites = Metapopulation(
        LifeHistory(t, f, census, breeding=Breeding(**breeding)), dispersal, pollen, moving
    )
    return sites, plain, census


KINDS = ["unequal", "two sexes", "selfing and clones", "one way", "a sink"]


def assert_matches_the_oracle(kind, tolerance):
    for seed in range(3):
        sites, plain, census = random_sites(kind, seed)
        result, expected = jaxne.analyze(sites), viability.analyze(plain, census)
        assert result.status == Status.OK
        for name in ("loss", "interval_time", "ne_interval", "sizes"):
            assert_allclose(getattr(result, name), expected[name], rtol=tolerance)
        for name in ("site_fst", "site_diversity", "site_ancestry"):
            assert_allclose(getattr(result, name), expected[name], atol=tolerance)


@pytest.mark.parametrize("kind", [*KINDS, "weak"])
def test_matches_the_oracle(kind):
    assert_matches_the_oracle(kind, 1e-8)


@pytest.mark.parametrize("kind", [*KINDS, "weak"])
def test_matches_the_oracle_in_float32(kind, float32):
    assert_matches_the_oracle(kind, 1e-3)


@pytest.mark.parametrize("links", [1e-6 * DOWNSTREAM, 1e-4 * np.sign(DOWNSTREAM)])
def test_a_weak_stream_converges(links):
    expected = viability.analyze(
        viability.connect([T] * 3, [F] * 3, dispersal=links), [400, 100, 40]
    )
    assert jaxne.analyze(Metapopulation(LIVES, links)).loss == pytest.approx(
        expected["loss"], rel=1e-6
    )


def stream(sites, share, step):
    """Like sites, each with pollen from the one before; the first link is the weakest."""
    links = np.asarray(share)[..., None] * (1 + np.asarray(step)[..., None] * np.arange(sites - 1))
    pollen = np.eye(sites, k=-1) * np.insert(links, 0, 0, -1)[..., None]
    return Metapopulation(THREE.replace(census=[200] * sites), pollen=pollen)


def loss_through(share):
    """With weak links, that of a whole stream is the rate at which its weakest replaces genes."""
    pair = viability.connect([T] * 2, [F] * 2, pollen=np.diag([share], -1))
    return viability.analyze(pair, [200, 200])["loss"]


@pytest.mark.parametrize("share", [1e-3, 1e-4, 1e-6])
def test_a_long_stream_of_like_sites_converges_however_nearly_its_links_tie(share):
    result = jaxne.analyze(stream(8, share, [1, 0.1, 0.03, 0.01, 1e-3, 1e-4, 0]))
    # The oracle takes η from 1, and so is good to only about 1e-14.
    assert_allclose(result.loss, loss_through(share), rtol=1e-8, atol=1e-14)


def test_in_a_tied_stream_the_last_site_keeps_its_own_genes_longest():
    """The sites above it are then as one source, with no diversity left."""
    result = jaxne.analyze(Metapopulation(LIVES, pollen=np.diag([1e-3, 1e-3], 1)))
    pair = viability.connect([T] * 2, [F] * 2, pollen=np.diag([1e-3], 1))
    last = viability.analyze(pair, [500, 40])["site_diversity"][1]
    assert_allclose(result.site_diversity, [0, 0, last], atol=1e-7)


def test_like_islands_off_one_mainland_share_their_diversity_equally():
    pollen = np.zeros((3, 3))
    pollen[0, 1:] = 1e-5
    sites = Metapopulation(LIVES.replace(census=[200] * 3), pollen=pollen)
    result = jaxne.analyze(sites)
    assert result.loss == pytest.approx(loss_through(1e-5), rel=1e-8)
    assert result.site_diversity[1] == pytest.approx(float(result.site_diversity[2]), rel=1e-6)
    assert np.isnan(jaxne.sensitivity(sites, of="loss").pollen_slope).all()


def test_a_stream_gives_the_slower_of_its_links_and_its_source():
    shares = np.geomspace(1e-3, 3e-2, 7)
    result = jaxne.analyze(stream(8, shares, 0))
    source = float(jaxne.analyze(THREE.replace(census=200, breeding=Breeding())).loss)
    assert_allclose(result.loss, [loss_through(x) for x in shares], rtol=1e-8)
    assert result.loss[0] < source == pytest.approx(float(result.loss[-1]))


def test_a_stream_with_a_trickle_upstream_converges():
    """Its H falls about thirtyfold from site to site."""
    links = 1e-4 * np.eye(8, k=1) + 1e-7 * np.eye(8, k=-1)
    result = jaxne.analyze(Metapopulation(THREE.replace(census=[200] * 8), pollen=[links] * 7))
    state = viability.analyze(viability.connect([T] * 8, [F] * 8, pollen=links), [200] * 8)
    assert_allclose(result.loss, state["loss"], rtol=1e-8)


def test_float32_refuses_a_loss_that_it_cannot_resolve(float32):
    result = jaxne.analyze(Metapopulation(LIVES, [1e-6, 1e-9]))
    assert [*result.status] == [Status.OK, Status.NOT_CONVERGED]


def test_derivatives_along_a_weak_stream_are_missing_only_at_a_tie():
    result = jaxne.sensitivity(stream(3, 1e-6, [0.1, 0.01, 0]), of="loss")
    slopes = np.asarray(result.pollen_slope)
    expected = (loss_through(1.1e-5) - loss_through(1e-6)) / 1e-5
    assert_allclose(slopes[:2, 1, 0], expected, rtol=1e-5)
    assert_allclose(slopes[:2, 2, 1], 0, atol=1e-8)
    assert np.isnan(slopes[2]).all()
    assert any("are tied" in note for note in result.notes())


def test_derivatives_match_differences_of_the_oracle():
    dispersal, pollen, census = 0.01 * DOWNSTREAM, 0.02 * DOWNSTREAM, np.array([400.0, 100, 40])
    point = {
        "survival": np.array([T] * 3),
        "fecundity": np.array([F, 1.3 * F, F]),
        "census": census,
    }
    point |= {"dispersal": dispersal, "pollen": pollen}
    lives = LifeHistory(point["survival"], point["fecundity"], census, THREE.stages)
    slopes = jaxne.sensitivity(Metapopulation(lives, dispersal, pollen, sites=[*"abc"]))

    def plain(name, at, step):
        x = {key: value.copy() for key, value in point.items()}
        x[name][at] += step
        life = viability.connect(
            x["survival"], x["fecundity"], individuals.IDEAL, x["dispersal"], x["pollen"]
        )
        return viability.analyze(life, x["census"])["ne_interval"]

    places = [
        ("survival", (1, 1, 0)),
        ("fecundity", (0, 0, 2)),
        ("census", 2),
        ("dispersal", (1, 0)),
    ]
    for name, at in [*places, ("dispersal", (0, 2)), ("pollen", (2, 1)), ("pollen", (0, 1))]:
        h = {"census": 1e-2, "fecundity": 1e-3}.get(name, 2e-6)  # one-sided, since some links are 0
        difference = (4 * plain(name, at, h) - plain(name, at, 2 * h) - 3 * plain(name, at, 0)) / (
            2 * h
        )
        assert getattr(slopes, name)[at] == pytest.approx(difference, rel=1e-4), name
    links = slopes.link_frame().set_index(["rate", "from", "to"])
    assert links.link_slope["dispersal", "c", "a"] == slopes.dispersal[0, 2]
    assert links.link_slope["pollen", "a", "b"] == slopes.pollen[0, 1]


@pytest.mark.parametrize(
    ("changes", "links", "status", "note"),
    [
        ({}, {}, Status.NOT_MIXING, "can still be forecast"),
        (
            {},
            {"dispersal": 0.5, "moving": THREE.stages},
            Status.OVERFILLED,
            "overfilled is at 'b', 'c'",
        ),
        (
            {"breeding": Breeding(siring=[[1], [0], [1]])},
            {"dispersal": 0.1},
            Status.NO_FATHERS,
            "no_fathers is at 'b'",
        ),
        ({"fecundity": [F, F, 0 * F]}, {"pollen": 0.1}, Status.NO_REPRODUCTION, "is at 'c'"),
        ({"census": [400, np.nan, 40]}, {"pollen": 0.1}, Status.INVALID_INPUT, "is at 'b'"),
    ],
)
def test_a_site_at_fault_is_named(changes, links, status, note):
    result = jaxne.analyze(Metapopulation(LIVES.replace(**changes), **links, sites=[*"abc"]))
    assert result.status == status and np.isnan(result.ne) and note in repr(result)


@pytest.mark.parametrize(
    ("lives", "links", "cause"),
    [
        (LIVES, {"dispersal": {("1", "x"): 0.1}}, "'x', which is not a site"),
        (LIVES, {"pollen": 0.6 * np.ones((3, 3))}, "pollen for '1' sum to 1.2"),
        (LIVES, {"dispersal": -0.1}, "negative"),
        (THREE, {}, "holds the sites"),
        (THREE.replace(census=np.ones(400)), {}, "limit of 1,000 stages"),
        (
            Collection.of({"a": THREE, "b": examples.fritillaria_miz()}),
            {},
            "different stages: 'a'.*'b'",
        ),
    ],
)
def test_mistakes_are_refused_by_name(lives, links, cause):
    with pytest.raises(ValueError, match=cause):
        Metapopulation(lives, **links)


def test_other_functions_refuse_sites_by_name():
    for function in (jaxne.describe, jaxne.minimum_census, jaxne.variance_ne):
        with pytest.raises(TypeError, match="Metapopulation"):
            function(Metapopulation(LIVES, 0.01))


def test_a_batch_and_a_sweep_give_what_single_calls_do():
    shares = [0.01, 0.1, 3]
    batch = jaxne.analyze(Metapopulation(LIVES, shares, 0.05))
    assert batch.ne[0] == pytest.approx(251.098190) and batch.status[2] == Status.INVALID_LINK
    table = jaxne.sweep(
        Metapopulation(LIVES), {"dispersal": shares, "pollen": [0.05], "census:3": [40]}
    )
    assert_allclose(
        [table["ne"], table["diversity:3"]], [batch.ne, batch.site_diversity[:, 2]], rtol=1e-9
    )


def test_separate_populations_in_one_matrix_get_a_caution():
    t, f = (np.kron(np.diag([1, x]), y) for x, y in ((1, T), (0.9, F)))
    for function in (jaxne.analyze, jaxne.forecast):
        result = function(LifeHistory(t, f, 500))
        assert "separate_populations" in result.cautions and "Metapopulation" in repr(result)
    t[4, 1] = 0.01
    assert jaxne.analyze(LifeHistory(t, f, 500)).cautions == ""


def test_lowers_for_accelerators():
    assert_stays_on_device(jax.grad(lambda x: jaxne.analyze(x).ne), Metapopulation(LIVES, 0.01))
