import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxne
from tests.cases import rates
from tests.facts import assert_states, states
from tests.markers import oracle as markers

HERB = jaxne.examples.fritillaria_file().with_name("herb.csv")
GENOTYPES = HERB.with_name("herb_genotypes.csv")
MEADOW = "markers", HERB, "--where", "population=meadow"


@pytest.mark.parametrize("removed", [False, True])
def test_the_example_gives_the_oracles_ratio(run, tmp_path, removed):
    table, plot = tmp_path / "out.csv", tmp_path / "out.png"
    flags = ["--removed"] if removed else ["--plot", plot]
    done = run(*MEADOW, "--census", 300, "--genotypes", GENOTYPES, "-o", table, *flags)
    assert done.code == 0 and plot.exists() != removed
    found = jaxne.compare_markers(
        jaxne.read(HERB, 300)["meadow"], jaxne.read_genotypes(GENOTYPES, interval=1), removed
    )
    assert_states(done.out, "rosette+flowering ... 2005", found.conclusion())
    calls = pd.read_csv(GENOTYPES).iloc[:, 3:].to_numpy()
    alleles = (np.array([[x.split("/") for x in row] for row in calls], int) - 120) // 2
    pools, life = np.array([[0, 1, 1]] * 3), jaxne.read(HERB)["meadow"]
    model = markers.expected(*rates(life), 300, pools, (0, 15, 30), removed=removed)
    expected = markers.drift_ratio(alleles, np.repeat(range(3), 50), model)
    assert_allclose(pd.read_csv(table).loc[0, ["ratio", "ratio_error"]].astype(float), expected)


def test_an_overstated_census_is_detected(run):
    done = run(*MEADOW, "--census", 3000, "--genotypes", GENOTYPES)
    found = jaxne.compare_markers(
        jaxne.read(HERB, 3000)["meadow"], jaxne.read_genotypes(GENOTYPES, interval=1)
    )
    assert_states(done.out, "more_drift", found.conclusion(), "cause")


def test_refusals_name_flags_and_spare_the_genotypes(run, tmp_path):
    assert "--census" in run(*MEADOW, "--genotypes", GENOTYPES).err
    own = shutil.copy(GENOTYPES, tmp_path)
    done = run(*MEADOW, "--census", 300, "--genotypes", own, "-o", own)
    assert done.code == 1 and states(done.err, "herb_genotypes.csv ... input")
    pd.read_csv(GENOTYPES).drop(columns="stage").to_csv(own, index=False)
    done = run(*MEADOW, "--census", 300, "--genotypes", own)
    assert done.code == 1 and states(done.err, "stage ... --samples")


def test_the_figure_shows_each_pair_and_keeps_names_as_text():
    life = jaxne.read(HERB, 300)["meadow"].replace(stages=["_a", r"$\b$", "c"])
    alleles = jaxne.read_genotypes(GENOTYPES, interval=1).alleles
    result = jaxne.compare_markers(life, jaxne.Genotypes(alleles, np.repeat(range(3), 50)))
    ax = jaxne.plot.divergence(result, Figure().subplots())
    ax.figure.draw_without_rendering()
    points = [bars.lines[0].get_xydata()[0] for bars in ax.containers]
    assert_allclose(points, result.pair_frame()[["expected", "observed"]])
    assert r" _a and \$\b\$" in [x.get_text() for x in ax.get_legend().texts]


@pytest.mark.parametrize(("apart", "verdict"), [(0.2, "more_drift"), (0, "agrees")])
def test_an_expectation_below_zero_is_judged_by_the_difference(run, tmp_path, apart, verdict):
    rng, stages = np.random.default_rng(0), np.repeat(["seed", "flowering"], 40)
    frequency = 0.5 + np.where(stages == "seed", apart, 0)[:, None, None]
    alleles = 1 + (rng.random((80, 40, 2)) < frequency)
    calls = pd.DataFrame([[f"{a}/{b}" for a, b in own] for own in alleles]).add_prefix("m")
    calls.assign(stage=stages).to_csv(path := tmp_path / "calls.csv", index=False)
    done = run(*MEADOW, "--census", 300, "--genotypes", path, "-o", tmp_path / "a.csv")
    row = pd.read_csv(tmp_path / "a.csv").iloc[0]
    assert row["verdict"] == verdict and np.isnan(row[["ratio", "implied_census"]].tolist()).all()
    assert ("more than any census" in " ".join(done.out.split())) == (verdict == "more_drift")
    result = jaxne.compare_markers(jaxne.read(HERB, 300)["meadow"], jaxne.read_genotypes(path))
    (pair,) = result.pair_frame().itertuples()
    assert pair.expected < 0
    assert_allclose(row["excess"], pair.observed - pair.expected)
    assert_allclose(row["excess_error"], pair.observed_error)
    ax = jaxne.plot.divergence(result, Figure().add_subplot())
    assert not any("ratio" in label for label in ax.get_legend_handles_labels()[1])
