import numpy as np
import pytest

from jaxne import LifeHistory
from jaxne.demography.sizes import size_names, size_ranges
from jaxne.demography.stages import stage_values

NUMBERED, SIZED = [*"123456"], ["seeds", *size_names([-0.5, 0.5, 1.5, 2.5, 3.5])]


@pytest.mark.parametrize(
    ("stages", "text", "expected"),
    [
        (NUMBERED, "2-4", "011100"),
        (NUMBERED, "1,5-", "100011"),
        (SIZED, "size 0.5-2.6", "001110"),
        (SIZED, "seeds,size 2-", "100011"),
        (SIZED, "size -1-0", "010000"),
        (SIZED, "bins 2-3", "011000"),
        (SIZED, "5-6", "000011"),
        (["0.25", "0.75", "1.25"], "size 0.5-", "011"),
        (["age 1", "age 2", "age 3"], "age 2-", "011"),
        (["0-1", "1-2", "2-9"], "1-2", "010"),
    ],
)
def test_ranges_of_stages(stages, text, expected):
    assert stage_values(text, "counted", stages).tolist() == [*map(int, expected)]


@pytest.mark.parametrize(
    ("stages", "text", "message"),
    [
        (NUMBERED, "2-9", "numbered 1 to 6"),
        (NUMBERED, "4-2", "no stage is in"),
        (NUMBERED, "size 2-4", "no stage is in"),
        (SIZED, "2-3", "could be positions or sizes"),
        (["0-1", "1-2", "2-9"], "1-3", "could be positions or sizes"),
    ],
)
def test_ranges_that_are_refused(stages, text, message):
    with pytest.raises(ValueError, match=message):
        stage_values(text, "counted", stages)


def test_a_life_history_counts_a_range():
    life = LifeHistory(np.eye(4) / 2, np.eye(4), 10, counted="2-3")
    assert np.asarray(life.counted_mask()).tolist() == [0, 1, 1, 0]


def test_close_sizes_get_different_names():
    assert size_names([1000.01, 1000.02]) == ["size 1000.01", "size 1000.02"]


def test_only_a_mesh_has_ranges():
    stages = ["seeds", *size_names(np.arange(50) / 2)]
    ranges = size_ranges(stages, np.ones((51, 51)))
    assert [*ranges][:3] == ["seeds", "size 0 to 4.5", "size 5 to 9.5"]
    assert np.concatenate([*ranges.values()]).tolist() == [*range(51)]
    assert not size_ranges([str(k) for k in range(1, 52)], np.eye(51, k=-1))
    assert not size_ranges([f"plot {k}" for k in range(51)], np.ones((51, 51)))
