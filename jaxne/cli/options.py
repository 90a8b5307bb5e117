"""Options that only commands have, and how a declared option becomes a flag."""

import dataclasses
import inspect
import typing
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.io.writing import SUFFIXES, check_destination
from jaxne.numerics.options import REQUIRED, option
from jaxne.reports.question import Question

#: What takes more on the command line than a flag of the option's name.
_SPELLED = {"drawn": "drop --expected", "sites": "--links or --dispersal"}


class Flags(NamedTuple):
    """The options of a dataclass, as flags of a command."""

    of: type
    names: Collection[str] = ()  # by default, all
    panel: str | None = None  # their heading in the help
    as_typed: bool = False  # whether the command gets a dictionary of those that were typed


def asking(*names: str) -> Any:
    """The default of an argument that is a `Question` with these options, or with all."""
    return Flags(Question, names)


def written_file(about: str, suffixes: Collection[str], default: Any = None) -> Any:
    """An option that names a file to write, which is checked before any work."""

    def check(_: str, path: Path) -> Path:
        check_destination(path, suffixes)
        return path

    return option(default, "FILE", f"{about}: {', '.join(suffixes)}.", check)


OUTPUT = written_file("Write every row and column", SUFFIXES)
PLOT = written_file("Draw the result", (".png", ".pdf", ".svg"))
CONDITIONS: Any = Flags(Conditions, panel="The forecast", as_typed=True)


def spelled(name: str, value: str = "") -> str:
    """An option as it is typed, with any value."""
    return _SPELLED.get(name, f"--{name.replace('_', '-')} {value}".rstrip())


def as_flag(name: str, kind: Any, field: dataclasses.Field, panel: str | None) -> inspect.Parameter:
    """The parameter that typer should see. Its value is None, or else a tuple of the one given."""
    about, default, kinds = field.metadata, field.default, {kind, *typing.get_args(kind)}
    several, flag = typing.get_origin(kind) is Sequence, about.get("flag", name)
    parse = about["parse"] or (Path if Path in kinds else _number if kinds & {int, float} else str)

    def read(typed: Any) -> Any:
        if typed in (None, False, []):
            return None
        try:
            value = [*map(parse, typed)] if several else typed is True or parse(typed)
            return (about["check"](name, value) if about["check"] else value,)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    shown = typer.Option(
        spelled(flag),
        *["-o"] * (name == "output"),
        *about.get("aliases", ()),
        metavar=about["form"] or None,
        help=about["help"] + f" The default is {default}." * bool(default and default != REQUIRED),
        show_default=False,
        callback=read,
        rich_help_panel=panel,
    )
    typed = Annotated[bool if kind is bool else list[str] if several else str, shown]  # type: ignore[valid-type]
    unset = inspect.Parameter.empty if default is REQUIRED else False if kind is bool else None
    return inspect.Parameter(flag, inspect.Parameter.KEYWORD_ONLY, default=unset, annotation=typed)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None
