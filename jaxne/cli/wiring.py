"""What every command gets without asking: its file read, its device set up, its errors told.

A command is a function of typer options. Two parameter names are filled in for it:

- `collection: Collection` adds FILE and the reading and breeding options, and receives what they
  give. With `Collection | None`, FILE may be left out. Such an option that the command declares
  itself is left to it.
- `source: Source` receives the file's path and parsing options, for reading a second file alike.

A parameter of any other dataclass adds its fields as options, and receives their values.
"""

import contextlib
import dataclasses
import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

import typer

from jaxne.cli import breeding, device, messages, options
from jaxne.demography.collections.collection import Collection
from jaxne.io import ReadWarning, read
from jaxne.io.options import Options
from jaxne.numerics.batches.programs import one_shot

Command = TypeVar("Command", bound=Callable[..., None])

_FILE = typer.Argument(
    metavar="FILE",
    help="Life histories: CSV, TSV, xlsx, Parquet, or R's .RData, .rda or .rds.",
    show_default=False,
)
_READING: dict[str, tuple[Any, str, str]] = {
    "census": (float, "N", "Individuals in all stages, or those of --count. Replaces the file's."),
    "where": (
        list[str],
        "CONDITION",
        "Keep the life histories that match, as in `Family=Liliaceae` or `'stages<=5'`. "
        "Repeat it to narrow the choice.",
    ),
    "fecundity": (Path, "FILE", "The fecundity matrix, when FILE is the survival matrix."),
    "clonal": (Path, "FILE", "A matrix of clonal rates, to add to that of --fecundity."),
    "fecundity_entries": (
        str,
        "TO:FROM,...",
        "Which entries of an unsplit matrix are fecundity, as in `1:3,1:4`, `1-2:3-6` or `1:2-`.",
    ),
    "sheet": (str, "NAME", "The sheet of a workbook, or the object of an R file."),
    "encoding": (str, "NAME", "The encoding of a text file, such as cp1250."),
    "decimal": (str, "MARK", "The decimal mark, '.' or ','."),
    "range": (str, "B4:F8", "The cells to read, where a sheet holds more than the rates."),
}
_RECORDS: dict[str, tuple[Any, str, str]] = {
    "stage_column": (str, "NAME", "An individual's stage. The default is `stage`."),
    "fate_column": (str, "NAME", "Its stage a step later, or that it died. The default is `fate`."),
    "offspring_column": (
        str,
        "NAME,...",
        "Its offspring. The default is `offspring` or `recruits`.",
    ),
    "year_column": (str, "NAME", "Make a matrix for each value of this, and not one of them all."),
    "recruit_stage": (str, "NAME", "The stage that offspring enter."),
    "dead": (str, "WORD,...", "The fate that means death. The default is `dead`."),
}
_PANELS = {
    "Reading the file": _READING,
    "Individual records": _RECORDS,
    "Breeding and the census": breeding.OPTIONS,
}


class Source(NamedTuple):
    """The file that a command was given, how it was parsed, and the notes that came of it."""

    path: Path | None
    options: Options
    notes: list[str]


def starts_own_device(command: Command) -> Command:
    """Mark a command that must act before JAX's backend starts. It calls `device.prepare`."""
    command.starts_own_device = True  # type: ignore[attr-defined]
    return command


def wired(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as typer should see it."""
    own = dict(inspect.signature(command, eval_str=True).parameters)
    wants_collection, wants_source = own.pop("collection", None), own.pop("source", None)
    bundles: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)
    }
    for name, bundle in bundles.items():
        del own[name]
        own = {**inspect.signature(bundle).parameters} | own
    shared = {}
    if wants_collection:
        shared = _reading_parameters(required=wants_collection.annotation is Collection)
        shared = {name: parameter for name, parameter in shared.items() if name not in own}

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        with _plain_messages() as notes, one_shot():
            given = {name: arguments.pop(name) for name in shared}
            for name, bundle in bundles.items():
                arguments[name] = bundle(
                    **{x.name: arguments.pop(x.name) for x in dataclasses.fields(bundle)}
                )
            _protect_inputs(given | arguments)
            path = given.pop("file", None)
            if path is None:
                _refuse_unused(given)
            if wants_collection:
                bred = {name: given.pop(name, None) for name in breeding.OPTIONS}
                arguments["collection"] = path and breeding.applied(read(path, **given), bred)
            if wants_source:
                parsing = {f.name: given.get(f.name) for f in dataclasses.fields(Options)}
                arguments["source"] = Source(path, Options(**parsing), [*notes])
            if not getattr(command, "starts_own_device", False):
                device.prepare()
            command(**arguments)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (shared | own).values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def _reading_parameters(required: bool) -> dict[str, inspect.Parameter]:
    def parameter(name: str, kind: Any, about: Any, default: Any = None) -> inspect.Parameter:
        how = inspect.Parameter.KEYWORD_ONLY
        return inspect.Parameter(name, how, default=default, annotation=Annotated[kind, about])

    default = inspect.Parameter.empty if required else None
    parameters = {"file": parameter("file", Path if required else Path | None, _FILE, default)}
    for panel, table in _PANELS.items():
        for name, (kind, metavar, text) in table.items():
            option = typer.Option(
                options.flags([name]),
                metavar=metavar,
                help=text,
                rich_help_panel=panel,
                parser=options.count if kind is float else None,
            )
            parameters[name] = parameter(name, kind | None, option)
    return parameters


def _refuse_unused(given: dict[str, Any]) -> None:
    for name, value in given.items():
        if value not in (None, []):
            raise ValueError(f"{options.flags([name])} needs a FILE to read")


def _protect_inputs(arguments: dict[str, Any]) -> None:
    files = {k: path for k, path in arguments.items() if isinstance(path, Path) and path.is_file()}
    written = [files.pop(name) for name in ("output", "plot") if name in files]
    for path in written:
        if any(map(path.samefile, files.values())):
            raise ValueError(f"{path} is an input, and would be lost: write to another name")


@contextlib.contextmanager
def _plain_messages() -> Iterator[list[str]]:
    """Warnings become notes, and errors that a user can mend become a line and exit code 1."""
    notes: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        notes.append(str(message))
        messages.note(f"Note: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", ReadWarning)
        warnings.showwarning = show
        try:
            yield notes
        except BrokenPipeError:
            raise  # typer ends quietly when the reader of a pipe has seen enough
        except OSError as error:
            messages.fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        except ValueError as error:
            messages.fail(str(error))
        except MemoryError:
            messages.fail("out of memory: choose fewer life histories with --where")
