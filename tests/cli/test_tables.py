import numpy as np
import pandas as pd

from jaxne.cli.tables import print_table
from jaxne.reports.columns import near_one


def test_a_wide_table_continues_below_with_its_key(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    values = {"first": [1234567.8, 1], "second": [np.nan, 2], "empty": np.nan, "x": 0.25}
    print_table(pd.DataFrame({"name": ["黒百合", "b"], **values}))
    assert capsys.readouterr().out.splitlines() == [
        "name        first",
        "黒百合  1,234,568",
        "b               1",
        "",
        "name    second     x",
        "黒百合       -  0.25",
        "b            2  0.25",
    ]


def test_eta_never_rounds_to_one():
    assert near_one(1 - 5e-10) == "0.9999999995000"
