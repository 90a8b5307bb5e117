import gzip
import io
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from jaxne.io import ReadError, ReadWarning, read
from jaxne.io.formats.opening import open_grids, table_among
from jaxne.io.options import Options
from jaxne.io.problems import LIMITS
from tests.io.helpers import assert_rates, assert_same, rds, workbook

CLEAN = (
    "population,from,to,survival,fecundity,census\n"
    "Peñón,seed,adult,0.25,0,1200\n"
    "Peñón,adult,seed,0,1.328,1200\n"
    "Peñón,adult,adult,0.9,0,1200\n"
    "Nan,all,all,0.5,0.5,30\n"
)
HEAD, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FRAME = pd.read_csv(io.StringIO(CLEAN))

AS_SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "decomposed accents": CLEAN.replace("ñ", "n\u0303", 1),
    "decimal commas": EUROPEAN,
    "grouped thousands": EUROPEAN.replace("1200", "1.200"),
    "declared separator": "sep=;\r\n" + EUROPEAN,
    "title with commas": "Rates, by site, 2019, draft\n\n" + EUROPEAN,
    "padded title": "Rates,,,,,\n,,,,,\n" + CLEAN,
    "header spelling": " Population ,FROM, To,Survival\xa0,fecundity,CENSUS\n" + BODY,
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,\n"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.rstrip(),
    "empty zeros": CLEAN.replace(",0,", ",,"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "write.csv": FRAME.to_csv(quoting=2),
    "write.table": FRAME.to_csv(sep=" ", index_label=False),
    "notes": f"# made in R\n{HEAD}\n# first site\n{BODY}\nSource: field notes\n",
    "two files joined": CLEAN.replace("Nan,", f"{HEAD}\nNan,"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.fixture
def clean(saved):
    collection = read(saved(CLEAN, "clean.csv"))
    assert_rates(collection, [[0, 0], [0.25, 0.9]], [[0, 1.328], [0, 0]], ["seed", "adult"])
    return collection


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AS_SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(saved, clean, name):
    assert_same(read(saved(AS_SAVED[name])), clean)


def test_a_code_page_is_guessed_aloud_or_taken_from_the_user(saved, clean):
    with pytest.warns(ReadWarning, match="cp1252: line 2 has 'Peñón'"):
        assert_same(read(saved(CLEAN.encode("cp1252"))), clean)
    path = saved(CLEAN.replace("Peñón", "Łódź").encode("cp1250"))
    assert read(path, encoding="cp1250").names[0] == "Łódź"
    with pytest.raises(ReadError, match="not valid utf-8"):
        read(path, encoding="utf-8")


@pytest.mark.parametrize(("name", "page"), [("Северный склон", "cp1251"), ("みずやじり", "cp932")])
def test_another_script_is_detected(saved, name, page):
    with pytest.warns(ReadWarning, match=page):
        assert read(saved(CLEAN.replace("Peñón", name).encode(page))).names[0] == name


def test_an_ambiguous_number_needs_the_decimal_mark(saved):
    path = saved(CLEAN.replace("1.328", '"1,328"'))
    with pytest.raises(ReadError, match="line 3, column 'fecundity': '1,328' could be"):
        read(path)
    assert read(path, decimal=".")[0].fecundity[0, 1] == 1328


def test_frames_parquet_and_workbooks_read_alike_whatever_their_suffix(tmp_path, clean):
    FRAME.to_parquet(tmp_path / "a.parquet")
    rows = [["Rates"], [], FRAME.columns, *FRAME.to_numpy()]
    workbook(tmp_path / "b.csv", notes=[["about", 2019]], rates=rows)
    for source in (FRAME, FRAME.set_index("population"), *tmp_path.glob("[ab].*")):
        assert_same(read(source), clean)


def test_a_null_in_a_frame_is_a_missing_rate():
    frame = pd.DataFrame({"t11": pd.array([None], "Float64"), "f11": [1]})
    assert_rates(read(frame), [[np.nan]], [[1]])


def test_several_sheets_of_rates_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", x=[["t11", "f11"], [0, 1]], y=[["t11", "f11"], [0.5, 2]])
    with pytest.raises(ReadError, match="'x', 'y': choose one with --sheet"):
        read(path)
    with pytest.raises(ReadError, match="nothing named 'z'"):
        read(path, sheet="z")
    assert_rates(read(path, sheet="Y"), [[0.5]], [[2]])


@pytest.mark.parametrize("cell", ["=1/2", True, pd.Timestamp("2019-05-01")])
def test_an_uncalculated_formula_a_truth_value_or_a_date_is_not_a_rate(tmp_path, cell):
    with pytest.raises(ReadError, match=r"cell A2 \(t11\): .* is not a number"):
        read(workbook(tmp_path / "a.xlsx", rates=[["t11", "f11"], [cell, 1]]))


def test_the_census_argument_replaces_the_files(saved):
    assert list(read(saved(CLEAN), 500).census) == [500, 500]
    with pytest.raises(ValueError, match="positive"):
        read(saved(CLEAN), -1)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"", "a.csv", "is empty"),
        (CLEAN[:-9], "a.csv", "line 5: .*cut off"),
        (CLEAN.replace("Nan", '"Nan'), "a.csv", "line 5: a quote is never closed"),
        (CLEAN.encode("utf-16")[:-1], "a.csv", "cut off"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "a.csv", "not a kind of file"),
        (b"\xd0\xcf\x11\xe0" + bytes(40), "a.xls", "save it as xlsx"),
        ("<!DOCTYPE html><p>1,2</p>", "a.csv", "web page"),
        ("<!DOCTYPE html>", "a.RData", "not an R file"),
        ("name,colour\nrose,red\n", "a.csv", "no layout .* 'name', 'colour'"),
    ],
)
def test_a_wrong_or_truncated_file_is_refused(saved, content, name, message):
    with pytest.raises(ReadError, match=message):
        read(saved(content, name))


@pytest.mark.parametrize("write", [FRAME.to_parquet, FRAME.to_excel])
def test_a_truncated_binary_table_is_refused(saved, write):
    write(whole := io.BytesIO())
    with pytest.raises(ReadError, match="cut off or damaged"):
        read(saved(whole.getvalue()[:-200]))


@pytest.mark.parametrize(
    ("unit", "kinds"),
    [
        ("bytes", "csv"),
        ("bytes unpacked", "xlsx parquet rds"),
        ("cells", "csv xlsx parquet rds"),
        ("matrix entries", "csv"),
    ],
)
def test_each_limit_is_enforced(tmp_path, saved, monkeypatch, unit, kinds):
    saved(CLEAN, "a.csv")
    saved(rds([("a",)] * 9), "a.rds")
    FRAME.to_excel(tmp_path / "a.xlsx")
    FRAME.to_parquet(tmp_path / "a.parquet")
    monkeypatch.setitem(LIMITS, unit, 4)
    for kind in kinds.split():
        with pytest.raises(ReadError, match=f"limit of 4 {unit}:"):
            read(tmp_path / f"a.{kind}")


def test_too_many_stages_are_refused(saved):
    chain = "".join(f"s{k},s{k + 1},0.5,0\n" for k in range(1000))
    with pytest.raises(ReadError, match="1,001 stages.*1,000"):
        read(saved("from,to,survival,fecundity\n" + chain))


def test_memory_grows_in_proportion_to_the_table(saved):
    def peak(count):
        path = saved(HEAD + "\n" + "".join(f"p{k},a,a,0.5,0.5,30\n" for k in range(count)))
        tracemalloc.start()
        try:
            assert len(read(path)) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert 5 < peak(10_000) / peak(1_000) < 11


def test_any_small_table_can_be_opened_by_its_columns(saved):
    sheets = open_grids(saved("Bounds\nFrom;To;Lower\na;b;0,5\n"), Options())
    table = table_among(sheets, ("from", "to", "lower"))
    assert (table.names("to"), list(table.numbers("lower"))) == (["b"], [0.5])
    with pytest.raises(ReadError, match="line 2: missing column 'upper'"):
        table_among(sheets, ("from", "to", "upper"))


def test_importing_loads_no_reader_library_and_starts_no_device():
    script = (
        "import sys, jax, jaxne.io, jaxne.cli\n"
        "jaxne.cli.app.build()\n"
        "heavy = {'pandas', 'matplotlib', 'rdata', 'openpyxl', 'pyarrow', 'charset_normalizer'}\n"
        "print(sorted(heavy & set(sys.modules)), jax._src.xla_bridge.backends_are_initialized())"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[] False"


def test_a_note_shows_the_line_that_read_the_file(tmp_path):
    (path := tmp_path / "ages.csv").write_text("age,sx,bx\n1,0.5,0\n2,0,2\n")
    with pytest.warns(ReadWarning, match="starts at age 1") as notes:
        read(path)
    assert {note.filename for note in notes} == {__file__}


def test_a_markdown_fence_is_no_row(saved):
    assert_same(read(saved(f"```csv\n{CLEAN}```\n")), read(saved(CLEAN)))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Metapopulation input file (6.0) map=\nowl\n\n1000\n50\nTRUE\n", "RAMAS"),
        (
            "ID,Sire,Dam,Sex,Birth date\n1,WILD,WILD,F,2001-04-02\n2,WILD,1,M,2004-05-01\n",
            "studbook",
        ),
        ("id,father,mother\n1,0,0\n2,0,0\n3,1,2\n", "studbook"),
    ],
)
def test_files_of_other_programs_are_named(saved, text, name):
    with pytest.raises(ReadError, match=f"is a {name}"):
        read(saved(text))
