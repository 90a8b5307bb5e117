"""Many matrices in a file, and one among other things."""

import numpy as np
import pytest

from jaxne.io import ReadError, ReadWarning, read
from tests.io.helpers import (
    R,
    assert_ne,
    assert_rates,
    csv,
    member,
    r_frame,
    r_sparse,
    rds,
    read_noting,
    workbook,
)

pytestmark = pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")

NAMES = ["sprout", "rosette", "bloom"]
A = {
    2031: np.array([[0.1, 0, 2.4], [0.4, 0.5, 0.1], [0, 0.3, 0.7]]),
    2032: np.array([[0.15, 0, 1.8], [0.35, 0.55, 0.1], [0, 0.25, 0.75]]),
}
T = {year: np.where(a > 1, 0, a) for year, a in A.items()}
F = {year: A[year] - T[year] for year in A}


def block(matrix):
    return [["", *NAMES], *([name, *row] for name, row in zip(NAMES, matrix.tolist(), strict=True))]


def bracketed(matrix):
    return "[" + "; ".join(" ".join(map(str, row)) for row in matrix) + "]"


ENTRIES = [f"a{i}{j}" for i in "123" for j in "123"]
TEXTS = {
    "rows": csv([["site", "year", *ENTRIES], *(["Fen", y, *a.ravel()] for y, a in A.items())]),
    "blocks": csv(row for y, a in A.items() for row in [[f"Fen {y},,,"], *block(a), []]),
    "keyed": csv(
        [["site", "year", "stage", *NAMES], *(["Fen", y, *x] for y in A for x in block(A[y])[1:])]
    ),
    "unlabelled": csv([["site", "year", *NAMES], *(["Fen", y, *x] for y in A for x in A[y])]),
    "bare": csv(row for y, a in A.items() for row in [[f"Fen {y}"], *a]),
}


def assert_both_years(collection, names=("Fen 2031", "Fen 2032"), year="year"):
    assert list(collection.names) == list(names)
    assert list(map(str, collection.metadata[year])) == ["2031", "2032"]
    for k, year in enumerate(A):
        assert_rates(collection, T[year], F[year], index=k)


@pytest.mark.parametrize("layout", TEXTS)
def test_stacks_of_whole_matrices(saved, layout):
    path = saved(TEXTS[layout])
    collection = read(path, fecundity_entries="1:3")
    assert_both_years(collection)
    assert_ne(collection, [405.74, 369.74])
    assert list(read(path, fecundity_entries="1:3", where="year=2032").names) == ["Fen 2032"]
    with pytest.raises(ReadError, match="--fecundity-entries"):
        read(path)


@pytest.mark.parametrize("labelled", [False, True])
def test_plots_that_are_numbered_as_the_stages_are(saved, labelled):
    rows = (
        [plot, *[k] * labelled, *row]
        for plot, year in enumerate(A, 1)
        for k, row in enumerate(A[year], 1)
    )
    path = saved(csv([["plot", *["stage"] * labelled, 1, 2, 3], *rows]))
    assert_rates(read(path, fecundity_entries="1:3"), T[2032], F[2032], index="2")


def test_a_sheet_for_each_year(tmp_path):
    path = workbook(tmp_path / "a.xlsx", **{str(year): block(a) for year, a in A.items()})
    assert_both_years(read(path, fecundity_entries="1:3"), ["2031", "2032"])


def test_an_array_of_years(saved):
    array = R(np.stack([*A.values()], -1), {"dimnames": [(*NAMES,)] * 2 + [("2031", "2032")]})
    collection = read(saved(rds(array), "a.rds"), fecundity_entries="1:3")
    assert_both_years(collection, ["2031", "2032"])
    assert list(member(collection).stages) == NAMES


def test_titles_or_a_key_say_which_matrix_is_which(saved):
    parts = [(y, role, x[y]) for y in A for role, x in (("U", T), ("F", F))]
    titled = csv(row for y, role, x in parts for row in [[f"Fen {y} {role}"], *block(x), []])
    keyed = [["Fen", y, role, *row] for y, role, x in parts for row in block(x)[1:]]
    assert_both_years(read(saved(titled)))
    assert_both_years(read(saved(csv([["site", "year", "matrix", "to", *NAMES], *keyed]))))


@pytest.mark.parametrize("by_role", [False, True])
def test_pairs_that_no_key_tells_apart_are_all_read(saved, by_role):
    parts = [(role, x[y]) for y in A for role, x in (("U", T), ("F", F))]
    parts = sorted(parts, key=lambda part: part[0]) if by_role else parts
    rows = [[role, *row] for role, x in parts for row in block(x)[1:]]
    with pytest.warns(ReadWarning, match="paired"):
        collection = read(saved(csv([["matrix", "to", *NAMES], *rows])))
    assert len(collection) == 2
    for k, year in enumerate(A):
        assert_rates(collection, T[year], F[year], index=k)
    with pytest.raises(ReadError, match="has only"):
        read(saved(csv([["matrix", "to", *NAMES], *rows[:-3]])))


@pytest.mark.parametrize("sparse", [False, True])
def test_lefko_labels(saved, sparse):
    stored = r_sparse if sparse else np.asarray
    lists = {name: [*map(stored, x.values())] for name, x in (("A", A), ("U", T), ("F", F))}
    labels = r_frame(pop=("1", "1"), patch=("Fen", "Fen"), year2=np.array([2031, 2032]))
    stages = r_frame(stage_id=np.arange(1, 4), stage=(*NAMES,))
    collection = read(saved(rds(lists | {"ahstages": stages, "labels": labels}), "a.rds"))
    assert_both_years(collection, year="year2")
    assert list(member(collection).stages) == NAMES


def test_bracketed_text_with_starting_counts(saved):
    rows = [
        ["Fen", y, bracketed(A[y]), bracketed(T[y]), counts]
        for y, counts in zip(A, ["[10 30 60]", "[NA NA NA]"], strict=True)
    ]
    collection = read(saved(csv([["site", "year", "A", "T", "N0"], *rows], "\t"), "a.tsv"))
    assert_both_years(collection)
    assert_ne(collection, [405.74, 369.74])
    np.testing.assert_array_equal(member(collection).per_stage["fractions"], [10, 30, 60])


def test_a_difference_allows_for_rounding_and_no_more(saved):
    text = "A\tT\n[0.33 2; 0.5 0.667]\t[0.333 0; 0.5 0.667]\n"
    collection, notes = read_noting(saved(text.replace("0.667", "0.67"), "a.tsv"))
    assert_rates(collection, [[0.333, 0], [0.5, 0.67]], [[0, 2], [0, 0]])
    assert "rounding" in notes
    collection, notes = read_noting(saved(text.replace("0.33 ", "0.2 "), "a.tsv"))
    assert member(collection).fecundity[0, 0] < 0
    assert "negative" in notes


WORKING = [
    ["Fen, 2031"],
    *(row + more for row, more in zip(block(A[2031]), [["", "n0", "n1"]] + [["", 10, 25]] * 3)),  # noqa: B905
    [],
    ["lambda", 1.18],
]


def test_a_matrix_among_workings(tmp_path):
    collection, notes = read_noting(
        workbook(tmp_path / "a.xlsx", Sheet=WORKING), fecundity_entries="1:3"
    )
    assert "A2:D5" in notes
    assert_ne(collection, 405.74)


def test_a_column_of_notes(saved):
    notes = ["notes", "few seen", "", "grazed"]
    text = csv([*row, note] for row, note in zip(block(A[2031]), notes, strict=True))
    collection, notes = read_noting(saved(text), fecundity_entries="1:3")
    assert "A1:D4" in notes
    assert_rates(collection, T[2031], F[2031], NAMES)


def test_a_range_chooses_between_matrices(tmp_path):
    rows = [[*a, "", *b] for a, b in zip(*map(block, A.values()), strict=True)]
    path = workbook(tmp_path / "a.xlsx", Sheet=rows)
    with pytest.raises(ReadError, match=r"A1:D4.*F1:I4.*--range"):
        read(path, fecundity_entries="1:3")
    assert_rates(read(path, fecundity_entries="1:3", range="F1:I4"), T[2032], F[2032], NAMES)
    assert_rates(read(path, fecundity_entries="1:3", range="$g$2:$i$4"), T[2032], F[2032])
    with pytest.raises(ReadError, match="nothing in the cells"):
        read(path, range="M1:P4")
    with pytest.raises(ValueError, match="B4:F8"):
        read(path, range="the top")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXTS["blocks"].replace("Fen 2032", "Elasticities"), "does not seem to hold rates"),
        (TEXTS["keyed"].rpartition("Fen")[0], "2 rows for 3 stages"),
        (csv(block(A[2031])).replace("\nbloom", "\nblom"), "blom"),
        ("A\tT\n[1 2 3]\t[0 0 0]\n", "not a whole square matrix"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(ReadError, match=message):
        read(saved(text), fecundity_entries=None if "[" in text else "1:3")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "no,name,years_in_stage,survival_rate,eggs\n1,larva,1,0.3,0\n2,young,3,0.7,0\n"
            "3,grown,10,0.85,4\n",
            "stage table with durations.*each stage's survival",
        ),
        ("tag,size1,size2,alive\n" + "a,1.5,2,yes\n" * 30, "most like individual records"),
        ("origin,target,rate\n" + "a,b,0.5\n" * 9, "most like a table of paths"),
    ],
)
def test_an_unknown_layout_says_what_it_is_like(saved, text, message):
    with pytest.raises(ReadError, match=message):
        read(saved(text))
