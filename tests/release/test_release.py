"""Programs written against a release keep working, with the same numbers."""

import json
import shutil

import jax
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxne
from tests.cli.conftest import own_settings  # noqa: F401
from tests.release import survey

RECORDED = {
    path.parent.name: json.loads(path.read_text()) for path in survey.HERE.glob("*/recorded.json")
}
# JAX 0.12 rounds the float32 deviates of two forecasts differently. This is what the release gives
# under that version.
if jax.__version_info__ >= (0, 12):
    _later = survey.HERE / "5e1a613" / "calls_under_jax_0.12.json"
    RECORDED["5e1a613"]["calls"] |= json.loads(_later.read_text())
# Commit 2b7bf9d advised a census above this command's ceiling of 1,100, which no site could hold.
_advice = RECORDED["2b7bf9d"]["commands"]["forecast expected"]
for _row in (k for k, census in enumerate(_advice["least_census"]) if (census or 0) > 1100):
    _advice["least_census"][_row], _advice["least_census_status"][_row] = None, "unreachable"
# Commit 5e1a613 purged lethal alleles too soon. tests/forecasts holds the corrected values.
_purging = RECORDED["5e1a613"]["calls"]["purging"]
RECORDED["5e1a613"]["calls"]["purging"] = {
    name: x for name, x in _purging.items() if name not in survey.PURGED
}
STORED = sorted(path.parent for path in survey.HERE.glob("*/*/_manifest.json"))
#: A plan is found by a search, which stops once its gradient is below 1e-7.
TOLERANCES = {"optimize": 1e-6}
#: Random deviates are float32. Commit 5e1a613 itself rounds one of them either way, by the
#: compiler's settings, and that moves a standard error here by 3 parts in 10⁹.
TOLERANCES["risks"] = 1e-8


def assert_kept(old, new, tolerance, where):
    """All that was there still is, in the same order. More may have come."""
    if isinstance(old, dict):
        assert [name for name in new if name in old] == list(old), where
        for name in old:
            assert_kept(old[name], new[name], tolerance, f"{where}.{name}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for k, (a, b) in enumerate(zip(old, new, strict=True)):
            assert_kept(a, b, tolerance, f"{where}[{k}]")
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=tolerance, abs=1e-13), where
    else:
        assert new == old, where


def assert_takes_the_same_calls(old, new, where):
    for place, parameter in enumerate(old):
        if parameter[0] == "generation_time" and new[place][2] == "None":
            parameter = [*parameter[:2], "None"]  # it is "cohort" still, where there is no Breeding
        if parameter[1] == "POSITIONAL_OR_KEYWORD":
            assert new[place] == parameter, where
        assert parameter in new, where
    assert all(default != "required" for *_, default in (p for p in new if p not in old)), where


@pytest.mark.parametrize("release", sorted(RECORDED))
def test_every_name_keeps_its_arguments_and_fields(release):
    today = survey.names()
    for name, old in RECORDED[release]["names"].items():
        new = today[name]
        members = old if isinstance(old, dict) else {"": old}
        for member, about in members.items():
            if member.startswith("tree_"):  # JAX calls these, by position
                continue
            now = new[member] if member else new
            if isinstance(about, list):
                assert_takes_the_same_calls(about, now, f"{name} {member}")
            elif about is not None:
                assert now == about, f"{name} {member}"


@pytest.mark.parametrize("release", sorted(RECORDED))
def test_every_command_keeps_its_flags(release):
    today = survey.flags()
    for command, flags in RECORDED[release]["flags"].items():
        assert set(flags) <= set(today[command]), command


def by_rate(table):
    """Lines are ranked by elasticity. Where it is 0 in theory, order and digits are noise."""
    labels = [*map(str, zip(*(table[x] for x in ("rate", "site", "from", "to")), strict=True))]
    order, table = sorted(range(len(labels)), key=labels.__getitem__), dict(table)
    rounding = 1e-15 * max(abs(x) for x in table["sensitivity"] if x)
    noise = [x is not None and abs(x) < rounding for x in table["sensitivity"]]
    for name in "sensitivity", "link_slope", "elasticity":
        table[name] = [x and x * (not zero) for zero, x in zip(noise, table[name], strict=True)]
    return {name: [column[k] for k in order] for name, column in table.items()}


def assert_as_released(section, name, today):
    records = {release: x[section][name] for release, x in RECORDED.items() if name in x[section]}
    if (section, name) == ("commands", "sensitivity of sites"):
        today, records = by_rate(today), {x: by_rate(table) for x, table in records.items()}
    assert records
    for release, old in records.items():
        assert_kept(old, today, TOLERANCES.get(name, 1e-9), f"{release} {name}")


@pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")
@pytest.mark.parametrize("name", survey.CALLS)
def test_a_call_gives_the_same_numbers(name):
    assert_as_released("calls", name, survey.plain(survey.CALLS[name]()))


@pytest.mark.parametrize("name", survey.COMMANDS)
def test_a_command_writes_the_same_columns(name, tmp_path):
    assert_as_released("commands", name, survey.output(name, tmp_path))


@pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")
@pytest.mark.parametrize("stored", STORED, ids=lambda x: f"{x.parent.name}-{x.name}")
def test_a_stored_sweep_resumes_with_the_columns_that_it_began_with(stored, tmp_path, monkeypatch):
    folder = shutil.copytree(stored, tmp_path / "sweep")
    whole = pd.read_parquet(folder)
    (folder / "part-000000000.parquet").unlink()
    monkeypatch.setattr(jaxne.Analysis, "COLUMNS", (*jaxne.Analysis.COLUMNS, "looks_transposed"))
    survey.SWEEPS[stored.name](folder)
    resumed = pd.read_parquet(folder)
    assert list(resumed) == list(whole)
    held = [x for x in whole if "drawn" not in stored.name or x not in survey.CORRECTED]
    assert_frame_equal(resumed[held], whole[held], rtol=1e-9, check_categorical=False)


def test_resuming_a_sweep_of_the_inexact_step_says_so(tmp_path):
    folder = shutil.copytree(survey.HERE / "2b7bf9d" / "drawn_sweep", tmp_path / "sweep")
    with pytest.warns(jaxne.ReadWarning) as warned:
        survey.SWEEPS["drawn_sweep"](folder)
    assert any("overstated the loss" in str(x.message) for x in warned)
