import bz2
import gzip
import lzma

import numpy as np
import pytest
import rdata

from experiments.notebooks.small_database import write_database
from jaxne import examples
from jaxne.io import ReadError, ReadWarning, read, reading
from jaxne.io.formats import r_files
from tests.io.helpers import (
    STAGES,
    F,
    R,
    U,
    assert_rates,
    assert_same,
    member,
    r_factor,
    r_frame,
    r_matrix,
    rda,
    rds,
)

MATRICES = [
    {"matC": F, "matF": F, "matA": U + 2 * F, "matU": U},
    {"matU": np.array([[0.5]]), "matF": np.array([[np.nan]]), "matC": np.array([[0]])},
    {"matU": U, "matF": F[:2], "matC": 0 * F},
]
NAMES = [tuple(STAGES), (None,), tuple(STAGES)]
CLASSES = [r_frame(MatrixClassAuthor=names) for names in NAMES]
METADATA = {
    "Lat": np.array([1.5, np.nan, 3]),
    "SpeciesAccepted": r_factor("Poa annua", "Abies alba", None),
    "ProjectionInterval": ("1; 2; 0.8889", None, "1"),
}
ENTRIES = [
    R(None, matrices | {"matrixClass": classes})
    for matrices, classes in zip(MATRICES, CLASSES, strict=True)
]
DATABASES = {
    "S4": R(None, {"version": {"Version": ("6",)}, "data": r_frame(**METADATA, mat=ENTRIES)}),
    "its frame": r_frame(mat=ENTRIES, **METADATA),
    "list": {"mat": MATRICES, "metadata": r_frame(**METADATA), "matrixClass": CLASSES},
    "unnested": r_frame(
        **METADATA,
        **{name: [each[name] for each in MATRICES] for name in ("matU", "matF", "matC")},
        MatrixClassAuthor=NAMES,
    ),
}
SPLIT = {"matU": r_matrix(U, STAGES), "matF": r_matrix(F, STAGES)}


@pytest.mark.parametrize("layout", DATABASES)
def test_each_layout_of_the_database(saved, layout):
    collection = read(saved(rda(comadre=DATABASES[layout]), "db.RData"))
    assert list(collection.names) == ["Poa annua #1", "Abies alba #2", "matrix #3"]
    assert_rates(collection, U, 2 * F, STAGES)
    assert_rates(collection, [[0.5]], [[np.nan]], ["1"], index=1)
    assert_rates(collection, U, np.full((3, 3), np.nan), index=2)
    assert list(member(collection).per_stage["clonal_fraction"]) == [0, 0.5, 0.5]
    assert list(collection.metadata) == ["clonal", *METADATA]
    assert list(collection.metadata["clonal"]) == [True, False, False]
    assert list(collection.metadata["ProjectionInterval"]) == ["1; 2; 0.8889", None, "1"]


def test_the_stand_in_database_reads_back(tmp_path):
    lives = {"Frítillaria": examples.fritillaria_miz(), "Two": examples.tsuzuki_two_stage()}
    write_database(tmp_path / "db.RData", lives, {"OrganismType": ["Herb", "Tree"], "n": [1, 2]})
    collection = read(tmp_path / "db.RData")
    for row, life in enumerate(lives.values()):
        assert_rates(collection, life.survival, life.fecundity, life.stages, row)
    assert list(read(tmp_path / "db.RData", where="OrganismType=Herb").names) == ["Frítillaria #1"]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        *((rds(SPLIT, pack), ["x"]) for pack in (bytes, bz2.compress, lzma.compress)),
        (rda(mpm=SPLIT), ["mpm"]),
        (rda(**SPLIT, note=("text",)), ["x"]),
        (rds({"T": U, "F": F[0]}), ["x"]),
        (rds([SPLIT, SPLIT]), ["1", "2"]),
        (rda(sites={"bog": {"2019": SPLIT}, "fen": SPLIT}), ["bog/2019", "fen"]),
        (rds({"U": [U, U], "F": [F, F]}), ["1", "2"]),
    ],
)
def test_lists_of_matrices(saved, content, names):
    collection = read(saved(content, "x.rds"))
    assert list(collection.names) == names
    assert_rates(collection, index=len(names) - 1)


def test_unsplit_matrices_need_their_fecundity_named(saved):
    path = saved(rda(years={"A85": r_matrix(U + F, STAGES), "A86": U + 2 * F}), "x.rda")
    with pytest.raises(ReadError, match="--fecundity-entries"):
        read(path)
    assert_rates(read(path, fecundity_entries="1:2-3"), U, 2 * F, index="A86")
    with pytest.warns(ReadWarning, match="'other' are left out"):
        assert_rates(read(saved(rda(mpm=SPLIT, other=U), "y.rda")))


def test_a_data_frame_is_a_table_and_rivals_need_a_choice(saved):
    frame = r_frame(population=r_factor("p"), t11=np.array([0.5]), f11=np.array([2]))
    path = saved(rda(rates=frame, mpm=SPLIT), "x.rda")
    with pytest.raises(ReadError, match="'rates', 'mpm': choose one"):
        read(path)
    assert_rates(read(path, sheet="rates"), [[0.5]], [[2]], index="p")


def test_a_text_save_is_read(tmp_path):
    rdata.write_rda(tmp_path / "x.rda", {"matU": U, "matF": F}, file_format="ascii")
    assert_rates(read(tmp_path / "x.rda"))


def test_a_file_with_no_matrices_says_what_it_holds(saved):
    with pytest.raises(ReadError, match="no square matrices.*'heights'"):
        read(saved(rda(heights=np.arange(3.0)), "x.rda"))


def test_a_file_cut_anywhere_is_refused(saved):
    whole = rda(bytes, db=DATABASES["S4"])
    cuts = [whole[:end] for end in range(5, len(whole), 37)]
    for content in [*cuts, gzip.compress(whole)[:-20]]:
        with pytest.raises(ReadError, match="cut off"):
            read(saved(content, "x.rda"))


def test_damage_never_escapes_as_another_kind_of_error(saved):
    whole = rda(bytes, db=DATABASES["S4"], mpm=SPLIT)
    refused = 0
    for at in range(19, len(whole), 13):
        try:
            read(saved(whole[:at] + b"\x7f" + whole[at + 1 :], "x.rda"), sheet="db")
        except ReadError:
            refused += 1
    assert refused > 50


class TestCache:
    @pytest.fixture(autouse=True)
    def parses(self, monkeypatch):
        calls, parse = [], r_files.objects
        monkeypatch.setattr(reading, "WORTHWHILE_BYTES", 0)
        monkeypatch.setattr(r_files, "objects", lambda *args: calls.append(1) or parse(*args))
        return calls

    def test_it_is_keyed_on_content(self, saved, parses):
        path = saved(rda(db=DATABASES["S4"]), "x.rda")
        first, second = read(path), read(path)
        assert len(parses) == 1
        assert_same(first, second)
        assert first.to_frame().equals(second.to_frame())
        assert list(member(second).per_stage["clonal_fraction"]) == [0, 0.5, 0.5]
        assert len(read(saved(rda(db=SPLIT), "x.rda"))) == 1

    @pytest.mark.parametrize(
        "damage", [lambda x: x[:-40], lambda x: x.replace(np.float64(0.125).tobytes(), bytes(8))]
    )
    def test_a_damaged_entry_is_rebuilt(self, saved, cache_dir, parses, damage):
        path = saved(rds(SPLIT), "x.rds")
        read(path)
        (entry,) = cache_dir.glob("read/*")
        entry.write_bytes(damage(entry.read_bytes()))
        assert_rates(read(path))
        assert_rates(read(path))
        assert len(parses) == 2

    def test_a_read_that_warns_warns_each_time(self, saved):
        path = saved(rda(mpm=SPLIT, other=U), "x.rda")
        for _ in range(2):
            with pytest.warns(ReadWarning):
                read(path)

    def test_an_unusable_folder_is_no_error(self, saved, monkeypatch):
        monkeypatch.setenv("JAXNE_CACHE_DIR", str(saved("a file", "taken") / "cache"))
        assert_rates(read(saved(rds(SPLIT), "x.rds")))


FULL = np.arange(1, 10).reshape(3, 3) / 40
UPPER, LOWER = np.triu(FULL), np.tril(FULL)


@pytest.mark.parametrize(
    ("kind", "side", "stored", "expected"),
    [
        ("dtrMatrix", "U", FULL.ravel("F"), UPPER),
        ("dtrMatrix", "L", FULL.ravel("F"), LOWER),
        ("dsyMatrix", "U", FULL.ravel("F"), UPPER + np.triu(FULL, 1).T),
        ("dsyMatrix", "L", FULL.ravel("F"), LOWER + np.tril(FULL, -1).T),
        ("dtpMatrix", "U", UPPER.T[UPPER.T > 0], UPPER),
        ("dspMatrix", "L", LOWER.T[LOWER.T > 0], LOWER + np.tril(FULL, -1).T),
    ],
)
def test_matrices_that_keep_one_triangle(saved, kind, side, stored, expected):
    slots = {"x": stored, "Dim": np.array([3, 3]), "Dimnames": [tuple(STAGES)] * 2}
    matrix = R(None, slots | {"uplo": (side,), "class": (kind,)})
    assert_rates(read(saved(rds({"U": matrix, "F": F}), "x.rds")), expected, F, STAGES)


def test_the_mean_that_lefko3_appends_gets_a_note(saved):
    labels = r_frame(pop=("1",) * 3, patch=("A", "B", "0"))
    path = saved(rds({"U": [U] * 3, "F": [F, 3 * F, 2 * F], "labels": labels}), "x.rds")
    with pytest.warns(ReadWarning, match="patch 0.*mean.*--where 'patch!=0'"):
        assert list(read(path, where="patch!=0").names) == ["A", "B"]
