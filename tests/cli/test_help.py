import re
import shlex

import pytest
import typer

from jaxne.cli.app import COMMANDS, build

PROGRAM = typer.main.get_command(build())


@pytest.mark.parametrize("name", [x for x in COMMANDS if x not in ("examples", "selftest")])
def test_help_is_short_opens_with_an_example_and_keeps_the_rest_in_reach(run, name):
    command = PROGRAM.commands[name]
    brief, whole = run(name, "--help").out, run(name, "--help-all").out
    about = vars(command.callback)
    assert len(brief.splitlines()) < 50 and "--help-all" in brief and "<bool>" not in whole
    assert brief.index(f"jaxne {name} ", 30) < brief.index("Options")
    shown = {*re.findall(r"(?m)^│ [ *]{0,3}(--[\w-]+)", brief)}
    assert shown - {"--plot"} == {"--output", "--help"} | {
        x for x in about["first"] if x.startswith("--") and x != "--plot"
    }
    assert all(x.opts[0][:14] in whole for x in command.params if x.param_type_name == "option")
    command.make_context(name, shlex.split(about["example"])[2:])


def test_the_program_says_how_to_begin(run):
    out = run("--help").out
    assert "jaxne examples" in out and "<bool>" not in out
