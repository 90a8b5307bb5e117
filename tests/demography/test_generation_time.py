import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne import LifeHistory, Status, examples
from tests import cases, oracle, reference


def by_life_table(t, f, name):
    """The time from a cohort followed age by age."""
    _, (_, t, f, fractions) = oracle.equilibrium(t, f)
    values = reference.dominant((t + f).T)[1]
    cohort = [f @ fractions]
    while cohort[-1].sum() > 1e-18:
        cohort.append(t @ cohort[-1])
    cohort, age = np.array(cohort), np.arange(len(cohort))
    if name == "interval":
        births = cohort @ f.T @ values
        return (age + 1) @ births / births.sum()
    cohort, age = cohort[1:], age[1:]
    births, alive, value = cohort @ f.sum(0), cohort.sum(1), cohort @ values
    if name == "truncated":
        births *= (alive >= 0.01 * alive[np.argmax(births > 0)]) & (value >= 0.01 * value.max())
    return age @ births / births.sum()


@pytest.mark.parametrize("name", ["cohort", "truncated", "interval"])
def test_matches_the_life_table(name):
    t, f = cases.messy(np.random.default_rng(0), 4, 150)
    result = jaxne.analyze(LifeHistory(0.95 * t, f), generation_time=name)
    ok = np.flatnonzero(result.status == Status.OK)
    assert len(ok) > 100
    expected = [by_life_table(0.95 * t[row], f[row], name) for row in ok]
    assert_allclose(result.generation_time[ok], expected, rtol=1e-9)


def test_nestage_time_for_miz():
    result = jaxne.analyze(examples.fritillaria_miz(None), generation_time="nestage")
    assert result.generation_time == pytest.approx(4.727986, abs=5e-7)


def test_given_times_broadcast_and_are_checked():
    result = jaxne.analyze(examples.tsuzuki_two_stage(), generation_time=[2, 5.5, 0, np.nan])
    assert_allclose(result.ne[:2], 0.5 / (1 - 0.997799554326 ** np.array([2, 5.5])), rtol=1e-9)
    assert list(result.status) == [Status.OK] * 2 + [Status.NO_GENERATION_TIME] * 2
    assert np.isfinite(result.eta).all()
