import dataclasses

import numpy as np
import pytest

import jaxne
from jaxne import Breeding, Collection, LifeHistory, examples
from jaxne.demography.cautions import shows_males
from tests import cases

TWO = examples.tsuzuki_two_stage()


@pytest.mark.parametrize(
    "names",
    [
        "young|Male adult",
        "calf|adult males",
        "F_ad|M_ad",
        "young|M_ad",
        "F1|M1",
        "AdultMale|x",
        "♀|♂",
        "AF|AM",
        "Fj|Fa|Mj|Ma",
        "juvf|adf|juvm|adm",
        "F|M",
    ],
)
def test_names_that_show_males(names):
    assert shows_males(tuple(names.split("|")))


@pytest.mark.parametrize(
    "names",
    [
        "young|Female adult",
        "S|M|L|F",
        "adult 1-2 m|adult 3 m",
        "Males and females|x",
        "small|normal",
        "M1|M2",
        "fall|mall",
        "Juveniles: 1 d.b.m.|x",
    ],
)
def test_names_that_do_not(names):
    assert not shows_males(tuple(names.split("|")))


def test_male_stages_need_siring():
    life = TWO.replace(stages=["female", "male"])
    for function in (jaxne.analyze, jaxne.sensitivity, jaxne.variance_ne):
        assert function(life).cautions == function(Collection.of([life])).cautions[0] == "two_sexes"
    assert jaxne.analyze(life).ne == jaxne.analyze(TWO).ne
    assert jaxne.analyze(life.replace(breeding=Breeding(siring="male"))).cautions == ""


@pytest.mark.parametrize("balance", ["fecundity", "all"])
def test_the_rates_show_declines_and_long_lives(balance):
    t, f = cases.messy(np.random.default_rng(0), 4, 300)
    t[::3, :, 0] = 0
    t[::3, 0, 0] = np.linspace(0.998, 1, 100)
    result = jaxne.analyze(LifeHistory(t, f, 1e4), balance)
    declining = np.abs(np.linalg.eigvals(t + f)).max(-1) < 0.95
    long_lived = np.linalg.inv(np.eye(4) - t * (1 - 1e-12)).sum(-2).max(-1) > 1000
    assert 20 < declining.sum() < 280 and 20 < long_lived.sum() < 280
    assert ["declining" in x for x in result.cautions] == list(declining)
    assert ["long_lived" in x for x in result.to_frame().cautions] == list(long_lived)
    assert repr(result).count("Caution, declining") == 1


def test_clones_mislead_if_ignored_or_if_sex_is_rare():
    miz = jaxne.read(examples.fritillaria_file(), 1000)[:1]
    for collection, token in [
        (miz, "clonal"),
        (miz.with_breeding(), "clonal"),
        (miz.with_breeding(Breeding(selfing=0.5)), "clonal"),
        (miz.with_breeding(clonal_fraction=0.999), "clonal"),
        (miz.with_breeding(clonal_fraction=0.5), ""),
    ]:
        assert jaxne.analyze(collection).cautions[0] == token
    assert jaxne.variance_ne(miz).cautions[0] == ""


@pytest.mark.parametrize(
    ("column", "value", "token"),
    [
        ("StudiedSex", "F", "females_only"),
        ("StudiedSex", "M/F", "two_sexes"),
        ("StudiedSex", "H", ""),
        ("MatrixComposite", "Seasonal", "seasonal"),
        ("MatrixSeasonal", "Yes", "seasonal"),
        ("MatrixSplit", "Indivisible", "indivisible"),
        ("MatrixFec", "No", "fecundity_unmeasured"),
    ],
)
def test_metadata(column, value, token):
    unknown = TWO.replace(survival=np.full((2, 2), np.nan))
    plain = Collection.of([unknown, TWO])
    result = jaxne.analyze(dataclasses.replace(plain, metadata={column: np.array([value, None])}))
    assert list(result.to_frame().cautions) == [token, ""]
    assert list(result.status) == list(jaxne.analyze(plain).status)
    assert ("write 0" in repr(result)) == (token != "indivisible")


@pytest.mark.parametrize("seed", range(3))
def test_adults_that_hardly_breed(seed):
    rng = np.random.default_rng(seed)
    survival = rng.dirichlet(np.ones(6), (200, 5)).transpose(0, 2, 1)[:, :5]
    fecundity = np.zeros((200, 5, 5))
    fecundity[:, 0, 1:] = rng.lognormal(0, 2, (200, 4))
    result = jaxne.analyze(LifeHistory(survival, fecundity))
    expected = []
    for births, shares in zip(
        fecundity[:, 0, 1:], np.asarray(result.fractions)[:, 1:], strict=True
    ):
        order = np.argsort(births)
        births, shares = births[order], shares[order] / shares.sum()
        in_poorer_half = np.diff(np.minimum(np.r_[0, shares.cumsum()], 0.5))
        expected.append(births @ in_poorer_half < 0.1 * births @ shares)
    assert 20 < sum(expected) < 180
    assert ["adults_hardly_breed" in x for x in result.cautions] == expected
