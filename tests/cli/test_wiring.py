import pytest
import typer
from typer.testing import CliRunner

import jaxne
from jaxne import Collection, examples
from jaxne.cli import wiring
from jaxne.cli.wiring import starts_own_device, wired
from jaxne.io.populations import Source
from jaxne.numerics.options import check_count, option

FILE = str(examples.fritillaria_file())


def invoke(command, *arguments):
    app = typer.Typer()
    app.command()(wired(command))
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_a_command_gets_its_collection_and_source():
    def command(
        collection: Collection,
        source: Source,
        steps: int = option(1, "N", "", check_count),
    ):
        print(*collection.names, *collection.census, source.options.decimal, steps)

    arguments = "--census 50 --where population=nan --decimal . --steps 3"
    assert invoke(command, FILE, *arguments.split()).output == "Nan 50.0 . 3\n"
    assert invoke(command).exit_code == 2


def test_an_option_that_a_command_declares_is_left_to_it():
    def command(collection: Collection, census: str = option("", "N", "")):
        print(*collection.census, census)

    assert invoke(command, FILE, "--census", "10,20").output == "nan nan 10,20\n"


@pytest.mark.parametrize(("mark", "calls"), [(lambda x: x, [1]), (starts_own_device, [])])
def test_a_command_may_start_its_own_device(monkeypatch, mark, calls):
    prepared = []
    monkeypatch.setattr(wiring, "prepare_device", lambda: prepared.append(1))
    assert invoke(mark(lambda: None)).exit_code == 0
    assert prepared == calls


def test_the_version(run):
    assert run("--version") == (0, f"jaxne {jaxne.__version__}\n", "")


def test_a_doubt_about_the_result_is_said_last(run, tmp_path):
    rows = ["a,a,NA"] * 20 + ["a,dead,NA"] * 19 + ["a,a,3"]
    (path := tmp_path / "a.csv").write_text("\n".join(["stage,fate,recruits", *rows]))
    assert "--missing-offspring" in run("convert", path).err
    last = run("convert", path, "--missing-offspring", "unknown").err.splitlines()[-1]
    assert last.startswith("Warning") and "1 of the 40" in last
