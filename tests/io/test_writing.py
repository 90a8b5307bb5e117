import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from jaxne.io import write
from jaxne.io.writing import atomic

FRAME = pd.DataFrame(
    {"name": ["Peñón", "b"], "loss": [1.234567890123456e-12, np.nan], "stages": [3, 4]}
)
READERS = {
    ".csv": pd.read_csv,
    ".tsv": lambda path: pd.read_csv(path, sep="\t"),
    ".XLSX": pd.read_excel,
    ".parquet": pd.read_parquet,
    ".json": lambda path: pd.DataFrame(json.loads(path.read_text("utf-8"))),
}


@pytest.mark.parametrize("suffix", READERS)
def test_each_format_keeps_its_digits(tmp_path, suffix):
    write(FRAME, path := tmp_path / f"out{suffix}")
    pd.testing.assert_frame_equal(READERS[suffix](path), FRAME, rtol=1e-15, atol=0)
    assert list(tmp_path.iterdir()) == [path]


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "+N", "@a", "#N/A", "-1.5", "bell\a"]
    frame = pd.DataFrame({"=name": names, "value": -1.0})
    write(frame, tmp_path / "out.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
    assert [cell.value for cell in cells] == ["=name", *names[:-1], "bell\ufffd"]
    assert {cell.data_type for cell in cells} == {"s"}
    write(frame, tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines[:4] == ["'=name,value", "'=1+1,-1.0", "'+N,-1.0", "'@a,-1.0"]
    assert lines[5] == "-1.5,-1.0"
    assert list(frame["=name"]) == names


def test_json_has_no_bare_infinity(tmp_path):
    write(pd.DataFrame({"x": [np.inf, np.nan]}), tmp_path / "out.json")
    assert json.loads((tmp_path / "out.json").read_text()) == [{"x": "inf"}, {"x": None}]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


@pytest.mark.parametrize(
    ("name", "message"),
    [("out.txt", "must end in"), ("absent/out.csv", "does not exist"), (".", "is a folder")],
)
def test_a_bad_destination_is_refused(tmp_path, name, message):
    with pytest.raises(ValueError, match=message):
        write(FRAME, tmp_path / name)


@pytest.mark.parametrize("kind", ["string", "large_string", "dictionary", "category", "str"])
def test_every_kind_of_text_column_is_guarded(tmp_path, kind):
    arrow = {"string": pa.string(), "large_string": pa.large_string()}
    arrow["dictionary"] = pa.dictionary(pa.int8(), pa.string())
    dtype = pd.ArrowDtype(arrow[kind]) if kind in arrow else kind
    write(pd.DataFrame({"name": pd.Series(["=1+1", "a"], dtype=dtype)}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().split() == ["name", "'=1+1", "a"]
