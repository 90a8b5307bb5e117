"""Any number of replicates and stages, in bounded memory."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne.forecasts import replicates
from jaxne.numerics.batches import programs
from jaxne.numerics.batches.progress import reporting
from tests.forecasts.test_deterministic import DECLINING

KEY = jax.random.key(0)


@pytest.mark.parametrize("traced", [False, True])
def test_rounds_give_the_summaries_of_all_the_replicates(traced, monkeypatch):
    monkeypatch.setitem(replicates.BUDGETS, True, replicates.BUDGETS[True]._replace(held=2**13))

    def forecast(life):
        return jaxne.forecast(life, 12, key=KEY, replicates=3000, trajectories=True, target=0.8)

    done = []
    with reporting(done.append):
        result = (jax.jit(forecast) if traced else forecast)(DECLINING.replace(census=12))
    census, diversity = map(np.asarray, (result.census_trajectories, result.diversity_trajectories))
    assert 0.01 < result.final_extinct < 0.9 and len({*map(bytes, census)}) > 2900
    assert_allclose([result.census, result.sizes.sum(-1)], [census.mean(0)] * 2)
    assert_allclose(result.census_error, census.std(0, ddof=1) / np.sqrt(3000), atol=1e-14)
    assert_allclose(result.diversity, np.nanmean(diversity, 0))
    assert_allclose(result.census_quantiles, np.quantile(census, result.quantiles, 0))
    assert_allclose(result.diversity_quantiles, np.nanquantile(diversity, result.quantiles, 0))
    assert result.chance == pytest.approx((diversity[:, -1] >= 0.8 * result.diversity[0]).mean())
    assert traced or (len(done) > 5 and sum(done) == pytest.approx(1))


@pytest.mark.parametrize("census", [40, [40, 60, 80]])
def test_the_runs_are_compiled_once_while_their_start_is(census, monkeypatch, tmp_path):
    monkeypatch.setenv("JAXNE_CACHE_DIR", str(tmp_path))
    programs.forget()
    events, compile_ = [], programs.found_or_compiled

    def recorded(about, *rest):
        names = [x for x in ("start.begin", "stochastic_rows") if x in about]
        events.extend(names)
        made = compile_(about, *rest)
        events.extend(names)
        return made

    monkeypatch.setattr(programs, "found_or_compiled", recorded)
    done = []
    with reporting(done.append):
        result = jaxne.forecast(DECLINING.replace(census=census), 4, key=KEY, replicates=64)
    assert events == ["start.begin", "stochastic_rows", "stochastic_rows", "start.begin"]
    assert_allclose(result.start_census, census, rtol=0.02)
    assert sum(done) == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"steps": 100_000}, "^steps= is past the limit: 1,000 runs can have up to"),
        ({"steps": 1000, "replicates": 10**7}, "^replicates= is past the limit"),
        ({"replicates": 10**9}, "^replicates must be a whole number from 1 to 30,000,000"),
    ],
)
def test_too_much_is_refused_by_the_option_at_fault(options, cause):
    with pytest.raises(ValueError, match=cause):
        jaxne.forecast(DECLINING, key=KEY, **options)
