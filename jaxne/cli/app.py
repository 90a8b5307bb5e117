"""The commands, gathered into one program, and their help."""

import atexit
import contextlib
import gc
import importlib
import io
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from jaxne._version import __version__

COMMANDS = ("analyze", "report", "forecast", "compare", "markers", "sensitivity", "optimize")
COMMANDS += ("simulate", "variance", "sweep", "convert", "examples", "selftest")  # type: ignore[assignment]
_INTERRUPTED = 130


def build(names: Sequence[str] = COMMANDS) -> typer.Typer:
    """The program, with the `command` of each of these modules."""
    from jaxne.cli.wiring import wired

    app = typer.Typer(
        cls=Program,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_program)
    for name in names:
        command = importlib.import_module(f"jaxne.cli.commands.{name}").command
        app.command(name, cls=Introduced)(wired(command))
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the program and exit: 0 on success, 1 on bad input, 2 on bad usage."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy console lacks many letters
    # Only the command that is asked for is imported.
    words = [*(sys.argv[1:] if arguments is None else arguments)]
    names = [name for name in words[:1] if name in COMMANDS]
    with _lasting_objects() if arguments is None else contextlib.nullcontext():
        app = build(names or COMMANDS)
    try:
        app(arguments, prog_name="jaxne", obj=words)
    except SystemExit as ended:
        if ended.code == _INTERRUPTED and arguments is None:
            sys.stdout.flush()
            os._exit(_INTERRUPTED)  # Python would wait for threads that are still compiling
        raise


@contextlib.contextmanager
def _lasting_objects() -> Iterator[None]:
    """Spare Python half a second of searching for garbage among imports, and again on exit."""
    atexit.register(gc.freeze)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxne {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Estimate the loss of gene diversity and the effective size of stage-structured populations.

    To begin, copy the example files into this folder, and write a report on one of them:

    `jaxne examples`

    `jaxne report herb.csv --census 2000 --interval 1 -o report.html`
    """


class _PlainSwitches:
    """A switch takes no value, so its help shows no type."""

    def get_params(self, ctx: Any) -> list[Any]:
        params = super().get_params(ctx)  # type: ignore[misc]
        for switch in (x for x in params if getattr(x, "is_flag", False)):
            switch.metavar = " "
        return params


class Program(_PlainSwitches, TyperGroup):
    """All the commands."""


class Introduced(_PlainSwitches, TyperCommand):
    """A command whose help has an example and a few options first, and the rest behind --help-all.

    Those come from `wiring.introduced`.
    """

    def __init__(self, *args: Any, **settings: Any) -> None:
        super().__init__(*args, **settings)
        about = vars(self.callback)
        self.short_help = self.help
        if "example" in about:
            self.help = f"{self.help} For example:\n\n`{about['example']}`"
        options: list[Any] = [x for x in self.params if x.param_type_name == "option"]
        first = dict.fromkeys(
            x for word in about.get("first", ()) for x in options if word in x.opts
        )
        self.others = [x for x in options if x not in first]
        for option in first:
            option.rich_help_panel = None
        for option in self.others:
            option.hidden, option.rich_help_panel = True, option.rich_help_panel or "More options"
        self.params = [*first, *(x for x in self.params if x not in first)]
        if self.others:
            topics = dict.fromkeys(x.rich_help_panel.lower() for x in self.others)
            topics.pop("more options", None)
            self.epilog = f"`--help-all` adds {len(self.others)} more options"
            self.epilog += f". Their topics are: {'; '.join(topics)}." if topics else "."

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if "--help-all" in args:
            self.epilog, args = None, ["--help"]
            for option in self.others:
                option.hidden = False
        return super().parse_args(ctx, args)
