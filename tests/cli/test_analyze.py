import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from jaxne import Status, examples
from jaxne.reports.table import figure
from tests.facts import states

FRITILLARIA = examples.fritillaria_file()
HEADER = "population,from,to,survival,fecundity\n"
ANNUAL = "{},a,a,0,1\n"
TRANSPOSED = (
    "turned,a,a,0.6,0\nturned,a,b,0.6,0\nturned,b,a,0.1,2\nturned,b,c,0,0\nturned,c,c,0,0\n"
)


def has_line(out, symbol, *cells):
    """Whether a line of the table names this symbol, and ends in these cells."""
    return any(symbol in x and x.split()[-len(cells) :] == [*cells] for x in out.splitlines())


@pytest.fixture
def file(tmp_path):
    def save(text):
        (tmp_path / "in.csv").write_text(text, "utf-8")
        return tmp_path / "in.csv"

    return save


def test_fritillaria_on_screen_and_on_file(run, tmp_path):
    code, out, err = run("analyze", FRITILLARIA, "--census", 1000, "-o", tmp_path / "out.csv")
    assert code == 0
    assert has_line(out, "eta", "0.9995661", "0.9993039")
    assert has_line(out, "100 steps", "4.25%", "6.73%")
    assert has_line(out, "cohort", "86.23", "86.21")
    assert has_line(out, "lambda", "1.0016", "1.0329")
    assert Status.OK.message not in err

    table = pd.read_csv(tmp_path / "out.csv", index_col="population")
    np.testing.assert_allclose(table["ne"], [86.225327, 86.213575], rtol=1e-8)
    symbols = {"ne_interval": "N_e", "ne_ratio": "N_e/N", "fst": "F_st", "divisor": "R0"}
    assert all(has_line(out, x, *map(figure, table[name])) for name, x in symbols.items())
    promised = "status eta loss ne ne_interval ne_ratio_limit generation_time fst growth_rate"
    assert table[promised.split()].notna().all(axis=None)
    assert table.loc["Nan", "stage_names"] == "one-leaf | multileaf | flowering"
    assert not table.filter(like="year").size


def test_with_no_census_the_large_population_ratio_is_shown(run):
    code, out, _ = run("analyze", FRITILLARIA)
    assert code == 0
    assert has_line(out, "N_e/N", "0.08624", "0.08628")
    assert "eta" not in out


def test_a_sparse_stage_shows_the_census_needed_and_the_limit(run):
    code, out, err = run("analyze", FRITILLARIA, "--census", 10)
    assert code == 0
    assert states(out, "census ... 31")
    assert has_line(out, "N_e/N", "0.08624", "0.08628")
    assert Status.SPARSE_STAGE.message in err


def test_an_interval_adds_years(run, tmp_path):
    run("analyze", FRITILLARIA, "--census", 1000, "--interval", 5, "-o", tmp_path / "out.parquet")
    table = pd.read_parquet(tmp_path / "out.parquet")
    np.testing.assert_allclose(table["generation_time_years"], [66.9945, 41.7635], rtol=1e-5)
    np.testing.assert_allclose(table["lost_in_100_years"], 1 - table["eta"] ** 20, rtol=1e-9)
    np.testing.assert_allclose((1 - table["loss_per_year"]) ** 5, table["eta"], rtol=1e-12)


def test_a_bad_row_does_not_fail_a_run_and_names_stay_text(run, file):
    path = file(HEADER + TRANSPOSED + ANNUAL.format("[bold]$x$\x1b[2J"))
    code, out, err = run("analyze", path, "--census", 1000)
    assert code == 0
    assert has_line(out, "status", "survival_above_one", "no_generation_time")
    assert has_line(out, "N_e", "-", "1,000")
    assert "[bold]$x$" in out and "\x1b" not in out
    assert re.search("^turned: .*transposed", err, re.MULTILINE)


def test_no_usable_row_fails_but_still_writes_its_table(run, file, tmp_path):
    path = file(HEADER + TRANSPOSED + TRANSPOSED.replace("turned", "again"))
    code, _, err = run("analyze", path, "--census", 1000, "-o", tmp_path / "out.csv")
    assert code == 1
    assert "survival_above_one (2)" in err and "Error:" in err
    assert len(pd.read_csv(tmp_path / "out.csv")) == 2


def test_a_long_collection_is_abridged_on_screen_and_whole_on_file(run, file, tmp_path):
    rows = "".join(f"p{k},0,1,{k + 1},{k % 2},x\n" for k in range(250))
    path = file("population,t11,f11,census,odd,eta\n" + rows)
    arguments = ["--where", "odd=1", "--generation-time", "interval", "-o", tmp_path / "out.json"]
    code, out, err = run("analyze", path, *arguments)
    assert code == 0
    assert states(out, "115 ... --output") and max(map(len, out.splitlines())) <= 80
    table = pd.read_json(tmp_path / "out.json")
    np.testing.assert_allclose(table["ne"], np.arange(2, 251, 2), rtol=1e-9)
    assert set(table["input_eta"]) == {"x"}


@pytest.mark.parametrize("arguments", [["--census", 1000, "--where", "population=Miz"], []])
def test_a_plot_is_drawn(run, tmp_path, arguments):
    assert run("analyze", FRITILLARIA, *arguments, "--plot", tmp_path / "out.png").code == 0
    assert imread(tmp_path / "out.png").std() > 0.01


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,survival\na,a,0.5\n", "line 1 ... 'fecundity'"),
        (HEADER + "p,a,a,[red],1\n", "line 2 ... 'survival' ... '[red]'"),
        (HEADER + 2 * ANNUAL.format("p"), "line 3 ... 'a' ... 'a' ... 'p' ... repeat"),
        ("0.1,0.2\n0.3,0.4\n0.5,0.6\n", "square"),
    ],
)
def test_a_bad_file_gets_one_line_and_no_output(run, file, text, message):
    code, out, err = run("analyze", file(text))
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert states(err, message)


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["--balance", "none"], "'none'"),
        (["--generation-time", "mean"], "'mean'"),
        (["--interval", "0"], "positive"),
        (["--cencus", "5"], "--census"),
        (["-o", "out.txt"], ".parquet"),
        (["--plot", "absent/out.png"], "absent"),
    ],
)
def test_options_are_checked_before_the_file_is_opened(run, arguments, word):
    code, _, err = run("analyze", "no such file.csv", *arguments)
    assert code == 2 and word in err


def test_a_missing_file_is_named(run):
    assert run("analyze", "absent.csv") == (1, "", "Error: absent.csv: No such file or directory\n")


def test_the_input_is_never_overwritten(run, file):
    path = file(text := HEADER + ANNUAL.format("p"))
    code, _, err = run("analyze", path, "-o", path)
    assert code == 1 and states(err, "in.csv ... input")
    assert path.read_text() == text


def test_a_fresh_process_uses_float64_and_survives_a_damaged_cache(file, tmp_path):
    path, cache = file("t11,f11,census\n0,1,1e9\n"), tmp_path / "cache"

    def loss():
        command = [sys.executable, "-m", "jaxne.cli", "analyze", path, "-o", tmp_path / "out.csv"]
        settings = os.environ | {"JAXNE_CACHE_DIR": str(cache), "PYTHONIOENCODING": "ascii"}
        subprocess.run(command, env=settings, check=True, capture_output=True)
        return pd.read_csv(tmp_path / "out.csv")["loss"][0]

    assert loss() == pytest.approx(5e-10, rel=1e-12, abs=0)
    entries = list(cache.glob("compiled/*"))
    assert entries
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert loss() == pytest.approx(5e-10, rel=1e-12, abs=0)
