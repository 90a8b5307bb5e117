import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxne

RECORDS = pd.DataFrame(
    {"stage": [*"aabb"], "fate": ["b", "gone", "b", "a"], "a": [0, 0, 2, 4], "b": [0, 0, 1, 0]}
)


@pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")
def test_several_names_may_be_a_list():
    life = jaxne.read(RECORDS, offspring_column=["a", "b"], dead=("gone", "lost"))[0]
    assert_array_equal(life.fecundity, [[0, 3], [0, 0.5]])
    with pytest.raises(ValueError, match="offspring_column must be a name"):
        jaxne.read(RECORDS, offspring_column=[3])


def test_an_error_that_names_flags_names_their_arguments_too():
    matrix = pd.DataFrame([[0.1, 2.0], [0.4, 0.7]], ["young", "old"], ["young", "old"])
    with pytest.raises(jaxne.ReadError, match="--fecundity-entries") as refused:
        jaxne.read(matrix)
    (note,) = refused.value.__notes__
    assert "fecundity_entries=" in note
    assert "fecundity=" in note
    assert "clonal=" not in note
