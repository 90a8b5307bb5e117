"""Kernels, and the options that say what a file holds, from the command line."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxne
from tests.facts import states
from tests.io.helpers import kernels, rds

pytestmark = pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")

_, P, F = kernels(60)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "rates"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def analysed(run, tmp_path):
    """The first row of `jaxne analyze`, and what it said."""

    def analyse(*arguments):
        done = run("analyze", *arguments, "-o", tmp_path / "out.csv")
        return pd.read_csv(tmp_path / "out.csv").iloc[0], done.err

    return analyse


def test_thin_tails_are_sent_to_the_model_of_individuals(analysed, saved):
    path = saved(rds({"matU": P, "matF": F}))
    row, said = analysed(path, "--census", "1000")
    assert row["status"] == "sparse_stage"
    assert "--model individuals" in said
    assert "--count adults" not in said
    row, said = analysed(path, "--census", "1000", "--model", "individuals")
    assert round(row["ne"]) == 257
    assert row["cautions"] == "adults_hardly_breed"
    assert "fst" in said


def test_a_census_of_adults_is_advised_where_it_would_do(analysed, saved):
    path = saved("t11,t21,t22,f12\n0.5,0.0001,0.9,500\n")
    row, said = analysed(path, "--census", "100")
    assert row["status"] == "sparse_stage"
    assert "--count adults" in said
    assert analysed(path, "--census", "100", "--count", "adults")[0]["status"] == "ok"


def test_a_census_of_a_range_of_bins(analysed, saved):
    births = F / np.abs(np.linalg.eigvals(F @ np.linalg.inv(np.eye(60) - P))).max()
    values, vectors = np.linalg.eig(P + births)
    stable = np.abs(vectors[:, values.real.argmax()])
    row, _ = analysed(saved(rds({"P": P, "F": F})), "--census", "200", "--count", "20-")
    assert row["adults"] == pytest.approx(200 * stable.sum() / stable[19:].sum())


def test_advice_is_by_ranges_of_size(run, saved, tmp_path):
    path = saved(rds({"P": P, "F": F}))

    def log_ratio(factor):
        survival = P * np.where((np.arange(60) >= 12) & (np.arange(60) < 24), factor, 1)
        life = jaxne.LifeHistory(survival, F, breeding=jaxne.Breeding())
        return np.log(jaxne.analyze(life).ne_ratio_limit)

    expected = (log_ratio(1.0001) - log_ratio(0.9999)) / 0.0002
    found = re.search(r"survival +bins 13 to 24 +(\S+)", run("sensitivity", path).out)[1]
    assert float(found) == pytest.approx(expected, rel=1e-3)
    run("report", path, "-o", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert states(page, f"survival ... bins 13 to 24 ... N<sub>e</sub> ... {expected:.2g}%")
    assert not re.search(r"survival in \d", page)


def test_sexes_under_short_names(analysed, saved):
    path = saved(",Fj,Fa,Mj,Ma\nFj,0,0.8,0,0\nFa,0.35,0.72,0,0\nMj,0,0.8,0,0\nMa,0,0,0.35,0.72\n")
    entries = "--fecundity-entries", "1:2,3:2"
    assert analysed(path, *entries)[0]["cautions"] == "two_sexes"
    row, _ = analysed(path, *entries, "--siring", "Ma")
    assert row["ne_ratio_limit_interval"] == pytest.approx(0.413, abs=5e-4)


def test_a_life_tables_columns_are_flags(analysed, saved):
    path = saved("lugar,edad,vivos,crias\nRio,0,200,0\nRio,1,100,100\nRio,2,60,120\nRio,3,30,30\n")
    flags = "--age-column edad --survival-column vivos --births-column crias --survival-is alive"
    row, _ = analysed(path, *flags.split(), "--births-are", "total", "--population-column", "lugar")
    assert row["population"] == "Rio"
    assert row["growth_rate"] == pytest.approx(1.1410, abs=5e-5)
