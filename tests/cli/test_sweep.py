import pandas as pd
import pytest

from jaxne import examples
from tests.facts import states

MIZ = "sweep", examples.fritillaria_file(), "--where", "population=Miz", "--census", 1000


def test_a_folder_resumes_and_refuses_other_settings(run, tmp_path):
    arguments = *MIZ, "--vary", "t11=0.689:0.889:3", "-o", tmp_path / "out"
    assert run(*arguments, "--vary", "census=500,1000", "--plot", tmp_path / "map.png").code == 0
    table = pd.read_parquet(tmp_path / "out")
    assert table["ne"][3] == pytest.approx(86.225327, abs=5e-7)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert states(run(*arguments, "--vary", "census=500,1000").err, "0 ... 6 points")
    other = run(*arguments, "--vary", "census=500,2000")
    assert other.code == 1
    assert states(other.err, "settings ... vary")


def test_a_small_sweep_goes_to_one_file(run, tmp_path):
    done = run(
        *MIZ, "--vary", "f13=2.398,-1", "--compute", "variance_ne", "-o", tmp_path / "out.csv"
    )
    assert "invalid_input (1)" in done.err
    assert pd.read_csv(tmp_path / "out.csv").ny_ratio[0] == pytest.approx(2.977, abs=5e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--vary", "t41=0:1:5"), "'t41'"),
        (("--vary", "t11=0.5:0.1:5"), "empty"),
        (("--vary", "t11=0:1:1e5", "--vary", "t21=0:1:1e5"), "limit"),
        (("--vary", "t11"), "--vary 't11'"),
        (("--vary", "t11=1", "--vary", "t11=2"), "twice ... --vary"),
        (("--vary", "t11=1", "--processes", "2"), "--coordinator ... --process-id"),
    ],
)
def test_refused_before_any_work(run, tmp_path, arguments, cause):
    done = run(*MIZ, *arguments, "-o", tmp_path / "out")
    assert done.code == 1
    assert states(done.err, cause)
    assert not (tmp_path / "out").exists()


def test_one_life_history_must_be_chosen(run):
    assert (
        "--where 'population=Miz'"
        in run("sweep", examples.fritillaria_file(), "--vary", "t11=1").err
    )
