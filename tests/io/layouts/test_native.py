import numpy as np
import pytest

from jaxne import examples
from jaxne.io import ReadError, ReadWarning, read
from tests.io.helpers import assert_rates, member

HEADER = "from,to,survival,fecundity"


def test_the_shipped_file_holds_the_published_rates():
    collection = read(examples.fritillaria_file())
    assert list(collection.names) == ["Miz", "Nan"]
    for row, life in enumerate([examples.fritillaria_miz(), examples.fritillaria_nan()]):
        assert_rates(collection, life.survival, life.fecundity, life.stages, row)
    assert np.isnan(collection.census).all()


def test_interleaved_populations_keep_their_order_stage_counts_and_metadata(saved):
    collection = read(
        saved(
            f"population,{HEADER},census,Site,plot\n"
            "b,adult,young,0,2,50,bog,007\n"
            "a,all,all,0.5,0.5,,fen,12\n"
            "b,young,adult,0.5,0,,,\n"
            "NA,y,y,0.1,1,7,fen,3\n"
        )
    )
    assert list(collection.names) == ["b", "a", "NA"]
    assert_rates(collection, [[0, 0.5], [0, 0]], [[0, 0], [2, 0]], ["adult", "young"])
    assert_rates(collection, [[0.1]], [[1]], ["y"], index=2)
    np.testing.assert_array_equal(collection.census, [50, np.nan, 7])
    assert list(collection.metadata["Site"]) == ["bog", "fen", "fen"]
    assert list(collection.metadata["plot"]) == ["007", "12", "3"]


def test_an_empty_rate_is_zero_and_na_is_missing(saved):
    collection = read(saved(f"{HEADER}\na,b,NA,\nb,a,,2\n"))
    assert_rates(collection, [[0, 0], [np.nan, 0]], [[0, 2], [0, 0]])


def test_clonal_rates_join_fecundity_and_give_the_clonal_fraction(saved):
    collection = read(
        saved(
            f"population,{HEADER},clonal\np,a,b,0.5,0,\np,b,a,0,3,0\np,b,b,0.5,0,1\nq,a,a,0,1,0\n"
        )
    )
    assert_rates(collection, [[0, 0], [0.5, 0.5]], [[0, 3], [0, 1]])
    assert list(member(collection).per_stage["clonal_fraction"]) == [0, 0.25]
    assert list(collection.metadata["clonal"]) == [True, False]


def test_a_negative_clonal_rate_is_not_hidden_by_the_sum(saved):
    assert member(read(saved(f"{HEADER},clonal\na,a,0.5,3,-1\n"))).fecundity < 0


def test_stage_columns_describe_the_from_stage(saved):
    text = f"{HEADER},Count,sample size\na,a,0.1,0,90,\na,b,0.5,0,90,40\nb,a,0,2,10,\nb,b,0.5,0,,\n"
    measured = member(read(saved(text))).per_stage
    np.testing.assert_array_equal(measured["fractions"], [90, 10])
    np.testing.assert_array_equal(measured["sample_size"], [40, np.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,survival\na,a,0.5\n", "line 1: missing column 'fecundity'"),
        (f"{HEADER}\na,a,0.5,1\n\na,b,high,0\nb,b,0,0\n", "line 4, column 'survival': 'high'"),
        (f"{HEADER}\na,a,0.5,1\na,a,0.2,0\n", "line 3: the path .* repeated from line 2"),
        (f"{HEADER}\na,a,0.5,1\n,a,0.2,0\n", "line 3, column 'from' is empty"),
        (f"{HEADER},Survival\na,a,0.5,1,1\n", "'Survival' is repeated"),
        (f"{HEADER}\n", "no rows"),
        (f"{HEADER}\n1,2,0,5,0\n2,1,0,0,2\n", "line 2 has more cells"),
        (f"{HEADER}\na,a,0,5,1\n", "line 2 has more cells"),
        (f"{HEADER},census\na,b,1,0,10\nb,a,0,1,20\n", "line 3, .*20 disagrees with 10 at line 2"),
        (f"{HEADER},fraction\na,b,1,0,.2\na,a,0,0,.3\nb,a,0,1,\n", "line 3, .*'from' stage"),
        (f"{HEADER},fraction,count\na,a,0,1,1,1\n", "both 'fraction' and 'count'"),
        (f"{HEADER}\nseed,adult,1,0\nAdult,seed,0,1\n", "line 3: 'Adult' and 'adult' differ"),
        (f"population,{HEADER}\nMiz,a,a,0,1\nMiz.,b,b,0,1\n", "line 3: 'Miz.' and 'Miz' differ"),
    ],
)
def test_a_fault_is_named_with_its_line(saved, text, message):
    with pytest.raises(ReadError, match=message):
        read(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}\nseed,adlut,1,0\nadult,seed,0,1\n", "line 2, .*no path leaves 'adlut'"),
        (f"{HEADER},clonel\na,b,1,0,0\nb,a,0,1,2\n", "'clonel' varies within a population"),
        (f"{HEADER}\na,b,0.5\nb,a,0,1\n", "line 2 has fewer cells"),
        (f"{HEADER}\na,a,0.5,1\nTotal,,0.5,1\n", "line 3 is a row of totals"),
    ],
)
def test_a_likely_slip_is_pointed_out(saved, text, message):
    with pytest.warns(ReadWarning, match=message):
        read(saved(text))
