"""The commands, gathered into one program."""

import atexit
import contextlib
import gc
import importlib
import io
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Annotated

import typer

from jaxne._version import __version__
from jaxne.cli.helping import Introduced, Program

COMMANDS = ("analyze", "report", "forecast", "markers", "sensitivity", "optimize")
COMMANDS += ("simulate", "variance", "sweep", "convert", "examples")  # type: ignore[assignment]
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
    """Loss of genetic diversity and effective size of stage-structured populations. To begin:

    `jaxne examples`

    `jaxne report herb.csv --census 2000 --interval 1 -o report.html`
    """
