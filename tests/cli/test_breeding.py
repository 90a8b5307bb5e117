import pandas as pd
import pytest

import jaxne
from jaxne import examples
from tests.facts import states

TWO_SEXES = """from,to,survival,fecundity
juvenile,adult female,0.2,0
juvenile,adult male,0.2,0
adult female,adult female,0.8,0
adult female,juvenile,0,1
adult male,adult male,0.8,0
"""


@pytest.fixture
def analysed(run, tmp_path):
    def analyse(text, *flags, command="analyze"):
        (tmp_path / "rates.csv").write_text(text)
        done = run(
            command, tmp_path / "rates.csv", "--census", 300, "-o", tmp_path / "out.csv", *flags
        )
        return done, None if done.code else pd.read_csv(tmp_path / "out.csv").iloc[0]

    return analyse


def with_column(name, *values):
    lines = zip(TWO_SEXES.splitlines(), (name, *values), strict=True)
    return "".join(f"{line},{value}\n" for line, value in lines)


def test_fathers_double_the_effective_size(analysed):
    done, row = analysed(TWO_SEXES)
    assert (row.model, row.cautions, round(row["ne"], 1)) == ("genes", "two_sexes", 80.0)
    assert done.err.count("two_sexes") == 1 and "--siring" in done.err
    for text, flags in [
        (TWO_SEXES, ["--siring", "adult male"]),
        (TWO_SEXES, ["--siring", "0,0,2"]),
        (with_column("siring", "", "", "", "", 1), []),
    ]:
        done, row = analysed(text, *flags)
        assert row.model == "individuals" and pd.isna(row.cautions)
        assert (row.loss, row["ne"], row.ne_interval) == pytest.approx(
            (6.22985e-4, 133.973, 133.973), rel=4e-6
        )


@pytest.mark.parametrize(
    ("column", "flags", "model"),
    [
        ("selfing", [], "individuals"),
        ("selfing", ["--model", "genes"], "genes"),
        ("clonal_fraction", [], "genes"),
        ("clonal_fraction", ["--model", "individuals"], "individuals"),
        ("clonal_fraction", ["--sexual-variance", "2"], "individuals"),
    ],
)
def test_what_chooses_the_model(analysed, column, flags, model):
    assert analysed(with_column(column, *[0.5] * 5), *flags)[1].model == model


def test_a_flag_replaces_one_column_and_keeps_the_rest(analysed, tmp_path):
    _, row = analysed(with_column("clonal_fraction", *[0.5] * 5), "--selfing", 0.3)
    life = jaxne.read(tmp_path / "rates.csv", 300)[0].replace(breeding=jaxne.Breeding(0.3, 0.5))
    assert row["ne"] == pytest.approx(float(jaxne.analyze(life).ne))


def test_a_column_of_remarks_is_still_metadata(analysed):
    done, row = analysed(with_column("selfing", *["rare"] * 5))
    assert (row.model, row.selfing) == ("genes", "rare") and states(done.err, "Note ... selfing")


def test_a_target_and_a_census_of_adults(analysed):
    flags = "--siring", "adult male", "--count", "adults"
    done, row = analysed(TWO_SEXES, *flags, "--target", 500, "--target", 50)
    assert (row.adults, row.meets_500, row.meets_50) == (pytest.approx(300), "no", "yes")
    assert (row.minimum_adults_500, row.minimum_census_500, row.minimum_individuals_500) == (
        750,
        750,
        1124,
    )
    assert states(done.out, "adults ... 500 750")
    for census, meets in ((749, "no"), (750, "yes")):
        assert (
            analysed(TWO_SEXES, *flags, "--target", 500, "--census", census)[1].meets_500 == meets
        )


@pytest.mark.parametrize(
    ("command", "flags", "cause"),
    [
        ("analyze", ["--siring", "bull"], "'bull' ... stage"),
        ("analyze", ["--count", "adult,juvenile"], "'adult' ... stage"),
        ("analyze", ["--selfing", "0.1,0.2"], "selfing ... 3 ... 2"),
        ("analyze", ["--selfing", "80"], "selfing ... 'juvenile' ... 80"),
        ("simulate", ["--selfing", "0.5"], "forecast"),
    ],
)
def test_mistakes_are_named(analysed, command, flags, cause):
    done, _ = analysed(TWO_SEXES, *flags, command=command)
    assert done.code == 1 and states(done.err, cause)


def test_sensitivity_ranks_the_breeding_too(run, tmp_path):
    flags = (
        "--census",
        1000,
        "--clonal-fraction",
        0.5,
        "--selfing",
        0.5,
        "--sample-sizes",
        100,
        "--draws",
        20,
    )
    done = run("sensitivity", examples.fritillaria_file(), *flags, "-o", tmp_path / "out.csv")
    lines = pd.read_csv(tmp_path / "out.csv")
    assert "selfing" in done.out and len(lines) == 2 * (19 + 12)
    assert (lines.elasticity[lines.rate == "selfing"] < 0).all()
    assert lines.elasticity_low.notna().sum() == 2 * 18


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--selfing", "half"], "'half'"), (["--model", "cells"], "'cells'")],
)
def test_a_malformed_option_is_bad_usage(analysed, flags, cause):
    done, _ = analysed(TWO_SEXES, *flags)
    assert done.code == 2 and states(done.err, cause) and flags[0] in done.err
