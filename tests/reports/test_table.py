import numpy as np
import pandas as pd

import jaxne
from jaxne.reports.table import Column, Table, near_one


def test_a_wide_table_continues_below_with_its_key(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    values = {"first": [1234567.8, 1], "second": [np.nan, 2], "empty": np.nan, "x": 0.25}
    frame = pd.DataFrame({"name": ["黒百合", "b"], **values})
    assert Table(frame, [*map(Column, frame), Column("absent")]).text().splitlines() == [
        "name        first",
        "黒百合  1,234,568",
        "b               1",
        "",
        "name    second     x",
        "黒百合       -  0.25",
        "b            2  0.25",
    ]


def test_a_column_has_a_name_for_a_file_and_its_meaning_where_there_is_room():
    sites = jaxne.read(jaxne.examples.fritillaria_file())
    sites = jaxne.Collection(sites.names, sites.groups, {"region": np.array(["east", "west"])})
    columns = [
        Column("kept", "H", "retained", "{:.0%}".format),
        Column("lost", made=lambda frame: 1 - frame["kept"]),
    ]
    frame = pd.DataFrame({"kept": [0.75], "unshown": [3]}, index=[1])
    assert Table(frame, columns).text().split() == ["H", "lost", "75%", "0.25"]
    assert Table(frame, columns, turned=True).text().split() == ["retained", "75%", "lost", "0.25"]
    written = Table(frame, columns, sites).to_frame()
    assert written.to_dict("records") == [{"kept": 0.75, "unshown": 3, "region": "west"}]


def test_eta_never_rounds_to_one():
    assert near_one(1 - 5e-10) == "0.9999999995000"
