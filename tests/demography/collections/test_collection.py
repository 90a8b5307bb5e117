import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne import Collection, LifeHistory, examples
from jaxne.demography.collections.dispatch import over_collection
from jaxne.numerics.batches.progress import reporting
from tests import reference


@pytest.fixture
def mixed():
    return Collection.of(
        {
            "three": examples.tsuzuki_three_stage(),
            "<b>two</b>": examples.tsuzuki_two_stage(),
            "uncounted": examples.tsuzuki_two_stage().replace(census=None),
            "annual": LifeHistory([[0]], [[1]], 50),
            "Miz": examples.fritillaria_miz(),
        }
    )


def test_results_come_back_in_input_order(mixed):
    result = jaxne.analyze(mixed)
    assert_allclose(result.ne, [61.7205027, 86.8655787, np.nan, np.nan, 86.225327], rtol=1e-8)
    assert [len(sizes) for sizes in result.sizes] == [3, 2, 2, 1, 3]
    assert result["Miz"].log_ratio("one-leaf", "flowering") > 0
    assert result.lost(1)[3] == pytest.approx(0.01)
    frame = result.to_frame()
    assert list(frame.population) == list(mixed.names)
    assert list(frame.status) == ["ok", "ok", "ok", "no_generation_time", "ok"]
    assert "&lt;b&gt;two" in result._repr_html_()


def test_options_may_differ_by_member(mixed):
    assert_allclose(jaxne.analyze(mixed, generation_time=range(1, 6)).generation_time, range(1, 6))
    with pytest.raises(ValueError, match="one for each of the 5"):
        jaxne.analyze(mixed, generation_time=[1, 2])


def test_selection(mixed):
    assert list(mixed[[4, 0]].names) == ["Miz", "three"]
    assert mixed[mixed.stage_counts == 2][0].stages == ("juvenile", "adult")
    assert mixed["uncounted"].census is None
    assert list(mixed.with_census(7).census) == [7] * 5
    with pytest.raises(KeyError, match="0 .*'Nan'"):
        mixed["Nan"]
    with pytest.raises(ValueError, match="empty"):
        jaxne.analyze(mixed[:0])


def test_stage_counts_share_compilations_and_report_progress():
    rng = np.random.default_rng(0)
    rates = [reference.benchmark_rates(rng, n, 1) for n in rng.permutation([6, 7, 8] * 7)]
    shapes, done = set(), []

    def describe(block):
        shapes.add(block.survival.shape)
        return jaxne.describe(block.life)

    collection = Collection.of([LifeHistory(t[0], f[0]) for t, f in rates])
    with reporting(done.append):
        result = over_collection(collection, describe, block_entries=8 * 64)
    assert shapes == {(8, 8, 8)}
    assert_allclose(done, np.array([8, 8, 5]) / 21)
    assert_allclose(result.growth_rate, [reference.dominant(t + f)[0][0] for t, f in rates])
