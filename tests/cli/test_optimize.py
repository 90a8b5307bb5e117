import pandas as pd
import pytest

from jaxne import analyze, examples
from tests.facts import states

HEADER = "from,to,rate,lower,upper,cost\n"


def optimize(run, tmp_path, rows, *arguments):
    (tmp_path / "bounds.csv").write_text(HEADER + rows)
    bounds = "--bounds", tmp_path / "bounds.csv"
    return run("optimize", examples.fritillaria_file(), "--census", 1000, *bounds, *arguments)


def test_a_budget_is_spent_on_the_managed_rate(run, tmp_path):
    row = "one-leaf,multileaf,survival,0.001,0.02,100\n"
    done = optimize(
        run, tmp_path, row, "--budget", 0.5, "--objective", "ne", "-o", tmp_path / "plan.csv"
    )
    assert done.code == 0
    table = pd.read_csv(tmp_path / "plan.csv")
    assert list(table.planned) == pytest.approx([0.012, 0.011], abs=1e-8)
    assert list(table.to) == ["multileaf"] * 2
    assert (table["ne"] > table.start_ne).all()
    assert states(done.out, f"N_e ... cohort ... 86.225 ... {table['ne'][0]:.5g}")
    concluded = float(analyze(examples.fritillaria_miz()).ne_interval)
    assert states(done.out, f"N_e ... interval ... {concluded:.5g} ... cohort")

    ruinous = optimize(run, tmp_path, "one-leaf,one-leaf,survival,0.1,0.2,1\n", "--objective", "ne")
    assert ruinous.code == 1
    assert "infeasible (2)" in ruinous.err
    assert states(ruinous.err, "'Miz', 'Nan' ... bounds")
    assert "'Miz'" not in done.err


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("seed,multileaf,survival,0,1,1\n", "line 2 ... 'from' ... 'Miz' ... 'seed'"),
        ("one-leaf,multileaf,growth,0,1,1\n", "'growth' ... survival"),
        ("one-leaf,multileaf,survival,0.5,0.1,1\n", "line 2 ... upper"),
        ("one-leaf,multileaf,survival,0,1,-2\n", "'cost' ... negative"),
        ("one-leaf,multileaf,survival,0,NA,1\n", "'upper' ... finite"),
        ("one-leaf,multileaf,survival,0,1,1\n" * 2, "line 3 ... line 2"),
    ],
)
def test_bad_bounds_name_the_cell(run, tmp_path, rows, cause):
    done = optimize(run, tmp_path, rows)
    assert done.code == 1
    assert states(done.err, cause)
