"""Whatever is left out, guessed or merged gets a note or a refusal."""

import numpy as np
import openpyxl
import pytest
import rdata

from jaxne import ReadError, analyze, read
from jaxne.io.formats.opening import unpacked
from tests.io.helpers import (
    R_NULL,
    F,
    R,
    U,
    assert_ne,
    assert_rates,
    r_frame,
    r_sparse,
    rda,
    rds,
    read_noting,
    workbook,
)

SEED_BANK = ",seed,small,large\nseed,0.6,0,1.5\nsmall,0.02,0.3,0\nlarge,0,0.3,0.7\n"
HEADER = ["population", "from", "to", "survival", "fecundity"]
PATHS = [["j", "j", 0.2, 0], ["j", "a", 0.5, 0], ["a", "j", 0, 0.6]]
RATES = [[0.2, 0], [0.5, 0]], [[0, 0.6], [0, 0]]


def edited(path, edit):
    book = openpyxl.load_workbook(path)
    edit(book)
    book.save(path)
    return path


def paths_frame(**changes):
    origin, to, survival, fecundity = zip(*PATHS, strict=True)
    columns = {"from": origin, "to": to, "survival": np.array(survival)}
    return rds(r_frame(**columns | {"fecundity": np.array(fecundity)} | changes))


def test_first_row_notes_seeds_that_stay(saved):
    collection, notes = read_noting(saved(SEED_BANK), fecundity_entries="first-row")
    assert "from 'seed' to itself" in notes
    assert "1:2-" in notes
    assert round(float(analyze(collection.with_census(10_000)).ne[0])) == 1837
    assert_ne(read(saved(SEED_BANK), fecundity_entries="1:2-"), 401.63, 10_000)
    with pytest.raises(ReadError) as refusal:
        read(saved(SEED_BANK))
    assert "first-row" not in str(refusal.value)


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    old = [HEADER, *(["old", *x] for x in PATHS)]
    path = workbook(tmp_path / "a.xlsx", old=old, current=[HEADER, *(["new", *x] for x in PATHS)])

    def hide(book):
        book["old"].sheet_state, book.active = "hidden", 1

    collection, notes = read_noting(edited(path, hide))
    assert list(collection.names) == ["new"]
    assert "hidden sheets 'old'" in notes
    assert list(read(path, sheet="old").names) == ["old"]


def test_a_merged_rate_is_refused(tmp_path):
    def named(matrix):
        return [["", "j", "a"], ["j", *matrix[0]], ["a", *matrix[1]]]

    path = workbook(tmp_path / "a.xlsx", matU=named(RATES[0]), matF=named([[0.6, 0], [0, 0]]))
    with pytest.raises(ReadError, match="B2:C2 are merged"):
        read(edited(path, lambda book: book["matF"].merge_cells("B2:C2")))


def test_a_merged_name_covers_its_rows(tmp_path):
    path = workbook(tmp_path / "a.xlsx", rates=[HEADER, *(["north", *x] for x in PATHS)])
    collection = read(edited(path, lambda book: book["rates"].merge_cells("A2:A4")))
    assert list(collection.names) == ["north"]
    assert_rates(collection, *RATES)


def test_names_of_one_family_go_together(saved):
    collection, notes = read_noting(saved(rda(matU=U, matF=F, C=np.eye(3)), "a.RData"))
    assert_rates(collection)
    assert "'C' is left out" in notes
    assert_rates(read(saved(rda(U=U, F=F, C=np.eye(3)), "a.RData")), U, F + np.eye(3))


def test_no_member_of_a_list_vanishes(saved):
    whole = np.array([[0.2, 1.5], [0.5, 0.6]])
    members = {"a": whole, "b": r_sparse(whole), "c": r_frame(j=whole[:, 0], a=whole[:, 1])}
    members |= {"d": whole, "e": np.ones((2, 3))}
    collection, notes = read_noting(saved(rds(members), "a.rds"), fecundity_entries="1:2")
    assert list(collection.names) == [*"abcd"]
    for k in range(4):
        assert_rates(collection, [[0.2, 0], [0.5, 0.6]], [[0, 1.5], [0, 0]], index=k)
    assert "'e' are left out" in notes


def test_a_broken_sparse_matrix_is_refused(saved):
    broken = r_sparse(U)
    broken.attributes["i"][0] = 7
    with pytest.raises(ReadError, match="malformed"):
        read(saved(rds({"matU": broken, "matF": F}), "a.rds"))


def test_a_date_is_a_name(saved):
    frame = paths_frame(population=R(np.full(3, 18383.0), {"class": ("Date",)}))
    assert list(read(saved(frame, "a.rds")).names) == ["2020-05-01"]


def test_a_column_of_several_is_refused(saved):
    with pytest.raises(ReadError, match="column 'survival'"):
        read(saved(paths_frame(survival=np.full((3, 2), 0.25)), "a.rds"))


def test_a_null_clonal_matrix_is_none(saved):
    assert_rates(read(saved(rds({"matU": U, "matF": F, "matC": R_NULL}), "a.rds")))


@pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")
@pytest.mark.parametrize(
    "kind", ["function", "environment_global_default", "builtin", "s4", "file"]
)
def test_the_rest_of_a_workspace_does_not_matter(saved, kind):
    written_by_r = rdata.TESTDATA_PATH / "generated" / f"test_{kind}__xdr__version_2.rda"
    theirs = unpacked(written_by_r.read_bytes(), kind)
    ours = rda(bytes, matU=U, matF=F)
    # The objects follow a header of 19 bytes, and end in a NULL.
    assert_rates(read(saved(theirs[: -len(R_NULL)] + ours[19:], "a.RData")))
