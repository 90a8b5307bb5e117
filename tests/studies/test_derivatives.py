import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne import LifeHistory, Status, examples
from tests import cases, oracle, reference


@pytest.mark.parametrize(
    ("options", "expected", "atol"),
    [
        ({"of": "eta"}, [0.00321141, 0.00224572, 0.00252022, 0.00142423, 0], 5e-9),
        ({"of": "ne"}, [-10.3631, -102.974, 14.2146, -99.1990, 0], 5e-5),
        (
            {"of": "eta", "balance": "all"},
            [0.00164286, 0.00079782, 0.00067013, -0.00028354, -0.00144790],
            5e-9,
        ),
        ({"of": "ne", "balance": "all"}, [10.4432, -83.7682, 38.7553, -76.5460, 19.2058], 5e-5),
        ({"of": "eta", "hold": "sizes"}, [0.959911, 0.885353, 1.129876, 1.042060, 0.883107], 5e-7),
    ],
)
def test_the_two_stage_table(options, expected, atol):
    result = jaxne.sensitivity(examples.tsuzuki_two_stage(), **options)
    assert_allclose(
        [*np.ravel(result.survival), result.fecundity[0, 1]], expected, atol=atol, rtol=0
    )


def one_sided(function, t, f, step=1e-4):
    """Forward differences of third order for each rate, so that a zero is never made negative."""
    x = np.stack([t, f])
    slopes = np.zeros_like(x)
    for place in np.ndindex(x.shape):
        bump = np.zeros_like(x)
        bump[place] = step
        values = [function(*(x + k * bump)) for k in range(4)]
        slopes[place] = np.dot([-11, 18, -9, 2], values) / (6 * step)
    return slopes


@pytest.mark.parametrize(("of", "n"), [("ne", 3), ("fst", 3), ("generation_time", 3), ("loss", 8)])
def test_zero_rates_full_survival_and_reducible_cycles(of, n):
    t, f = cases.messy(np.random.default_rng(7), n, 60)
    t *= 0.9
    answers = [oracle.analyze(a, b, 300) for a, b in zip(t, f, strict=True)]
    usable = [k for k, x in enumerate(answers) if x["status"] == "ok" and x["occupied"].all()][:6]
    t, f = t[usable], f[usable]
    if n == 3:
        t[0], f[0] = cases.rates(examples.fritillaria_miz())
        t[1], f[1] = (
            [[0.2, 0, 0], [0.5, 0.4, 0], [0, 0.3, 0.6]],
            [[0, 1.5, 0], [0, 0, 0], [0, 0, 0]],
        )
    result = jaxne.sensitivity(LifeHistory(t, f, 300), of)
    for row in range(6):
        expected = one_sided(lambda a, b: reference.analyze(a, b, 300)[of], t[row], f[row], 2e-5)
        found = np.stack([result.survival[row], result.fecundity[row]])
        assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


def test_holding_sizes_is_the_literal_partial_derivative():
    life = examples.fritillaria_nan(200)
    _, (_, t, f, fractions) = oracle.equilibrium(*cases.rates(life), "all")

    def ne(t, f):
        eta = reference.dominant(reference.m_matrix(t, f, 200 * fractions))[0]
        return 0.5 / (1 - eta ** reference.analyze(t, f, 200)["generation_time"])

    result = jaxne.elasticity(life, "ne", hold="sizes", balance="all")
    expected = one_sided(ne, t, f, 1e-7) * np.stack([t, f]) / ne(t, f)
    assert_allclose([result.survival, result.fecundity], expected, rtol=1e-5)
    assert_allclose(result.life.survival, t, rtol=1e-12)


def test_the_truncated_time_holds_its_cut_off():
    life = examples.tsuzuki_three_stage().replace(census=None)
    result = jaxne.sensitivity(life, "generation_time", generation_time="truncated")

    def time(t, f):
        return jaxne.analyze(LifeHistory(t, f), generation_time="truncated").generation_time

    assert_allclose(
        result.survival, one_sided(time, *cases.rates(life), 1e-6)[0], rtol=1e-5, atol=1e-8
    )


def test_elasticities_and_their_table():
    lives = {"Miz": examples.fritillaria_miz(), "two": examples.tsuzuki_two_stage()}
    result = jaxne.elasticity(jaxne.Collection.of(lives))
    assert result["Miz"].fecundity.sum() == pytest.approx(0, abs=1e-12)
    assert result["two"].census == pytest.approx(1, abs=0.01)
    frame = result.to_frame().set_index(["population", "rate", "from", "to"])
    line = frame.loc["two", "survival", "adult", "juvenile"]
    assert line["at"] == pytest.approx(16 / 48)
    assert line.elasticity == pytest.approx(-102.974 * 16 / 48 / 86.8655787, rel=1e-5)
    assert len(frame) == 19 + 9
    assert "balance='all'" in repr(result)
    assert "nothing reaches" not in repr(result)


def test_paths_of_an_empty_stage_get_zero():
    t, f = (cases.padded(x, 3) for x in cases.rates(examples.tsuzuki_two_stage()))
    t[1, 2] = 0.5
    result = jaxne.sensitivity(LifeHistory(t, f, 100))
    assert not result.survival[2].any()
    assert not result.survival[:, 2].any()
    assert result.survival[0, 0] == pytest.approx(-10.3631, abs=5e-5)
    assert "nothing reaches" in repr(result)


def test_bad_rows_are_nan_and_keep_their_status():
    for hold in ("equilibrium", "sizes"):
        result = jaxne.sensitivity(cases.every_status(), hold=hold)
        assert [Status(code).label for code in result.status] == list(cases.BY_STATUS)
        assert np.isfinite(result.survival[0]).all()
        assert np.isnan(result.survival[1:]).all()


@pytest.mark.parametrize("n", [3, 8])
def test_float32_agrees_at_a_census_of_a_million(n):
    t, f = reference.benchmark_rates(np.random.default_rng(8), n, 50)
    t[0], f[0] = (cases.padded(x, n) for x in cases.rates(examples.fritillaria_miz()))
    slopes = []
    for x64 in (True, False):
        with jax.enable_x64(x64):
            result = jaxne.sensitivity(LifeHistory(t, f, 1e6), "eta")
            slopes.append(np.concatenate([result.survival, result.fecundity], 1))
    assert (np.abs(slopes[0] - slopes[1]).max((1, 2)) < 1e-2 * np.abs(slopes[0]).max((1, 2))).all()


def test_wrong_options_raise():
    life = examples.tsuzuki_two_stage()
    with pytest.raises(ValueError, match="unknown of 'Ne'"):
        jaxne.sensitivity(life, of="Ne")
    with pytest.raises(ValueError, match="unknown hold"):
        jaxne.elasticity(life, hold="census")
    with pytest.raises(ValueError, match="sensitivity of ne needs a census"):
        jaxne.sensitivity(life.replace(census=None))
