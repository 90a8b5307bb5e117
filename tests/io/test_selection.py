import pandas as pd
import pytest

from jaxne.io import read

FRAME = pd.DataFrame(
    {
        "population": ["a", "b", "c"],
        "t11": 0.5,
        "f11": 0.5,
        "Organism.Type": ["Tree", "Herb", None],
        "year": [1999, 2005, 2010],
    }
)


@pytest.mark.parametrize(
    ("where", "names"),
    [
        ("organism_type = tree", "a"),
        ("Organism.Type=Herb|Tree", "ab"),
        ("Organism.Type!=NA", "ab"),
        ("Organism.Type~ER", "b"),
        (["year>=2005", "year<2010", "stages=1"], "b"),
        ("year=2005.0", "b"),
        ({"population": ["c", "a"]}, "ac"),
        ({"year": 2010}, "c"),
    ],
)
def test_conditions_select_in_input_order(where, names):
    assert "".join(read(FRAME, where=where).names) == names


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("yaer=1", "did you mean 'year'"),
        ("year", "not a condition"),
        ("year>old", "needs one number"),
        ("Organism.Type=Fern", "the values are 'Tree', 'Herb', 'NA'"),
    ],
)
def test_a_condition_that_selects_nothing_says_why(where, message):
    with pytest.raises(ValueError, match=message):
        read(FRAME, where=where)
