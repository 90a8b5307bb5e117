import numpy as np
import pandas as pd
import pytest

from jaxne.io import ReadError, ReadWarning, read
from tests.io.helpers import STAGES, F, U, assert_rates, member, workbook

BARE = "0.1,0,0\n0.25,0.5,0.125\n0,0.3,0.8\n"
NAMED = ",seed,small,large\nseed,0.1,0,0\nsmall,0.25,0.5,0.125\nlarge,0,0.3,0.8\n"
ROW = "0,1.5,12.25\n"
NUMBERS = ["1", "2", "3"]


@pytest.fixture
def pair(saved):
    return lambda u, f, **more: read(saved(u, "u.csv"), fecundity=saved(f, "f.csv"), **more)


@pytest.mark.parametrize(
    ("survival", "stages"),
    [
        (BARE, NUMBERS),
        (NAMED, STAGES),
        ("Survival, 2019\n\nstage" + NAMED + "\nSource: field notes\n", STAGES),
        ("seed,small,large\n" + BARE, STAGES),
        (NAMED.split("\n", 1)[1], STAGES),
        (NAMED.replace(",0,0\n", ",,\n").replace(",0,", ",,"), STAGES),
        (NAMED[1:].replace(",", " "), STAGES),
        (NAMED.replace(",", ";").replace(".", ","), STAGES),
        (BARE.replace(",", ";").replace(".", ","), NUMBERS),
        ("  " + BARE.replace(",", "   "), NUMBERS),
        ("1,2,3\n" + BARE, NUMBERS),
        ('"","V1","V2","V3"\n"1",0.1,0,0\n"2",0.25,0.5,0.125\n"3",0,0.3,0.8\n', NUMBERS),
        (pd.DataFrame(U).to_csv(), ["0", "1", "2"]),
        (pd.DataFrame(U, [5, 10, 20], [5, 10, 20]).to_csv(index_label="cm"), ["5", "10", "20"]),
        (pd.DataFrame(U, STAGES, STAGES).iloc[:, ::-1].to_csv(), STAGES),
        (pd.DataFrame(U, ["a b", "1-2", "c"], ["a.b", "X1.2", "c"]).to_csv(), ["a b", "1-2", "c"]),
    ],
)
def test_a_survival_matrix_as_people_keep_it(pair, survival, stages):
    assert_rates(pair(survival, ROW), stages=stages)


@pytest.mark.parametrize(
    "fecundity",
    [
        ROW + "0,0,0\n0,0,0\n",
        ",1.5,12.25\n,,\n,,\n",
        "fecundity," + ROW,
        "large,small,seed\n12.25,1.5,0\n",
        "1,2,3\n" + ROW,
        ",seed,small,large\nseed,,1.5,12.25\nsmall,,,\nlarge,,,\n",
        pd.DataFrame(F, STAGES, STAGES).iloc[::-1, ::-1].to_csv(),
    ],
)
def test_a_fecundity_matrix_or_row_as_people_keep_it(pair, fecundity):
    assert_rates(pair(NAMED, fecundity), stages=STAGES)


@pytest.mark.parametrize("fecundity", ["small," + ROW, ",,\n,1.5,12.25\n,,\n"])
def test_newborns_may_enter_a_later_stage(pair, fecundity):
    assert_rates(pair(NAMED, fecundity), fecundity=F[[1, 0, 2]])


def test_sizes_named_by_letters_are_no_stage_table(pair):
    survival = "stage,S,M,F\nS,0.1,0,0\nM,0.25,0.5,0.125\nF,0,0.3,0.8\n"
    assert_rates(pair(survival, "stage,S,M,F\nfecundity," + ROW), stages="SMF")


def test_a_lone_row_finds_the_youngest_stage_in_any_order(pair):
    survival = pd.DataFrame(U, STAGES, STAGES).iloc[::-1, ::-1].to_csv()
    with pytest.warns(ReadWarning, match="no survivor enters, 'seed'"):
        assert_rates(pair(survival, "12.25,1.5,0\n"), np.flip(U), np.flip(F))


def test_a_lone_row_with_an_unknown_name_is_pointed_out(pair):
    with pytest.warns(ReadWarning, match="'smal' is not a stage"):
        assert_rates(pair(NAMED, "smal," + ROW))


@pytest.mark.filterwarnings("ignore:.*listed oldest first")
def test_numbered_rows_out_of_order_are_lined_up(pair):
    collection = pair(",1,2\n2,0.5,0.9\n1,0.1,0\n", ",1,2\n1,0,2\n2,0,0\n")
    assert_rates(collection, [[0.9, 0.5], [0, 0.1]], [[0, 0], [2, 0]], ["2", "1"])


def test_empty_edges_of_a_leslie_matrix_are_zeros(pair):
    assert_rates(pair(",\n0.5,\n", ",2\n,\n"), [[0, 0], [0.5, 0]], [[0, 2], [0, 0]])


def test_sheets_in_any_order_with_a_margin_and_notes(tmp_path):
    def named(matrix):
        return [
            [],
            [None, None, *STAGES],
            *([None, s, *row] for s, row in zip(STAGES, matrix, strict=True)),
        ]

    sheets = {"notes": [["2019"]], "MatF": named(F), "matC": named(F), "mat U": named(U)}
    collection = read(workbook(tmp_path / "site.xlsx", **sheets))
    assert_rates(collection, U, 2 * F, STAGES)
    assert list(collection.names) == ["site"]
    assert list(member(collection).per_stage["clonal_fraction"]) == [0, 0.5, 0.5]


def test_sheets_whose_empty_edges_may_be_zeros_are_refused(tmp_path):
    path = workbook(tmp_path / "a.xlsx", matU=[[], [0.5]], matF=[[None, 2]])
    with pytest.raises(ReadError, match="cell A2: it is unclear"):
        read(path)


@pytest.mark.parametrize(
    ("survival", "fecundity", "message"),
    [
        (BARE + "0,0.1,0.1\n", ROW, "must be square, but has 4 rows and 3 columns"),
        (NAMED + "\n" + NAMED, ROW, "line 6, column 2: 'seed' is not a number"),
        (BARE, "0,2\n", "shapes do not match"),
        (BARE, ROW + ROW, "square, or one row"),
        (BARE.replace("0.125", "x"), ROW, "line 2, column 3: 'x' is not a number"),
        (BARE.replace(",0.125", ""), ROW, "line 2 is shorter"),
        (NAMED, "seed,small,big\n" + ROW, "names its columns .*'big'"),
        ("from\\to" + NAMED, ROW, "each row is a stage of origin"),
        (pd.DataFrame(U).to_csv(), "1," + ROW, "may be the first row"),
    ],
)
def test_matrices_that_do_not_fit_are_refused(pair, survival, fecundity, message):
    with pytest.raises(ReadError, match=message):
        pair(survival, fecundity)


@pytest.mark.parametrize(
    "entries", ["1:2,1:3", "1:2-3", "seed:2-", "Seed:small; seed:large", F > 0]
)
def test_an_unsplit_matrix_is_split_as_the_user_says(entries):
    frame = pd.DataFrame(U + F, STAGES, STAGES)
    assert_rates(read(frame, fecundity_entries=entries), stages=STAGES)


@pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")
def test_first_row_includes_its_diagonal():
    found = member(read(pd.DataFrame(U + F), fecundity_entries="first-row"))
    np.testing.assert_array_equal(found.fecundity[0], (U + F)[0])
    assert not found.survival[0].any()


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (None, "--fecundity-entries"),
        ("1:4", "no stage '4'"),
        ("13", "TO:FROM"),
        ([1, 3], "booleans"),
    ],
)
def test_fecundity_is_never_guessed(saved, entries, message):
    with pytest.raises(ValueError, match=message):
        read(saved(NAMED), fecundity_entries=entries)


def test_entries_are_refused_where_they_would_be_ignored(pair):
    with pytest.raises(ReadError, match="drop --fecundity-entries"):
        pair(BARE, ROW, fecundity_entries="1:3")


def test_transposed_matrices_get_a_note(pair):
    with pytest.warns(ReadWarning, match="transposed"):
        pair("0.1,0.3,0\n0,0.5,0.2\n0,0.05,0.7\n", "0,0,0\n0.5,0,0\n3,0,0\n")
