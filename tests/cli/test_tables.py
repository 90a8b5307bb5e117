import numpy as np
import pandas as pd

from jaxne.cli.tables import near_one, print_table


def test_a_wide_table_continues_below_with_its_key(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    print_table(pd.DataFrame({"name": ["黒百合"], "first": 1234567.8, "second": np.nan, "x": 0.25}))
    assert capsys.readouterr().out.splitlines() == [
        "name        first",
        "黒百合  1,234,568",
        "",
        "name    second     x",
        "黒百合       -  0.25",
    ]


def test_eta_never_rounds_to_one():
    assert near_one(1 - 5e-10) == "0.9999999995000"
