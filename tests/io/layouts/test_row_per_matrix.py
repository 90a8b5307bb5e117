import numpy as np
import pytest

from jaxne.io import ReadError, read
from tests.io.helpers import assert_rates, member


def test_the_first_index_is_the_destination(saved):
    collection = read(
        saved("T11, t21 ,f12,c22,census,site\n0.1,0.5,2,1,100,bog\n,NA,3,0,200,fen\n")
    )
    assert_rates(collection, [[0.1, 0], [0.5, 0]], [[0, 2], [0, 1]])
    assert_rates(collection, [[0, 0], [np.nan, 0]], [[0, 3], [0, 0]], index=1)
    assert list(collection.names) == ["1", "2"]
    assert list(collection.census) == [100, 200]
    assert list(collection.metadata["site"]) == ["bog", "fen"]
    assert list(collection.metadata["clonal"]) == [True, False]


def test_large_indices_and_row_names(saved):
    collection = read(saved('"","t_10_9","f_1_10"\n"north",0.5,4\n'))
    found = member(collection, "north")
    assert found.survival[9, 8] == found.survival.sum() == 0.5
    assert found.fecundity[0, 9] == found.fecundity.sum() == 4


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("t11,t109,f12", "'t109' is ambiguous"),
        ("t00,t10,f01", "numbered from 1"),
        ("t21,t_2_1,f12", "repeats 't21'"),
        ("t11,t21,t22", "missing column: .* fecundity"),
        ("t11,t_1001_1,f12", "1,001 stages, past the limit"),
    ],
)
def test_a_bad_header_is_refused(saved, header, message):
    with pytest.raises(ReadError, match=message):
        read(saved(f"{header}\n0.1,0.2,0.3\n"))
