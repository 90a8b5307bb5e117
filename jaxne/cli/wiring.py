"""How a command declares its options, and gets its file read and its errors reported.

A command is a function of declared options (`numerics/options.py`), or of `Flags`. These
parameter names are filled in for it:

- `collection: Collection` adds FILE and the reading and breeding options, and receives what they
  give. Such an option that the command declares itself is left to it.
- `source: Source` receives the file's path and parsing options, for reading a second file alike.
- `project: Path | None` receives FILE if it is a Vortex project, and `collection` is then None.
- `notes: list[str]` receives the notes that are printed, as they come.
"""

import collections
import contextlib
import dataclasses
import functools
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

import jax
import typer

from jaxne.cli import messages
from jaxne.demography.hints import spelling
from jaxne.forecasts.conditions import TypedConditions, as_keywords
from jaxne.io import ReadWarning, read
from jaxne.io.options import LifeTableOptions, Options, RecordOptions, flag_of
from jaxne.io.populations import BreedingOptions, Joining, Selection, Source
from jaxne.io.problems import IN_DOUBT, ResultInDoubt
from jaxne.io.writing import SUFFIXES, check_destination
from jaxne.numerics.arrays import has_float64
from jaxne.numerics.batches.programs import one_shot
from jaxne.numerics.batches.progress import showing
from jaxne.numerics.options import REQUIRED, may_repeat, option, options_of, parser_of
from jaxne.studies.question import Question

Command = TypeVar("Command", bound=Callable[..., None])

_FILE = typer.Argument(
    metavar="FILE",
    help="The vital rates, as CSV, TSV, xlsx, Parquet, or R's .RData, .rda or .rds.",
    show_default=False,
)
#: The options that are not typed as a flag of their own name.
_SPELLED = {
    "breeding": "--model individuals",
    "drawn": "drop --expected",
    "sites": "--links or --dispersal",
}


class Flags(NamedTuple):
    """The options of a dataclass, as flags of a command."""

    of: type
    names: Iterable[str] = ()  # by default, all
    panel: str | None = None  # their heading in the help
    #: If this is set, the command gets its result for a dictionary of the options that were typed.
    as_typed: Callable[[dict], dict] | None = None


def asking(*names: str) -> Any:
    """The default of an argument that is a `Question` with these options, or with all."""
    return Flags(Question, names)


def written_file(about: str, suffixes: Sequence[str], default: Any = None) -> Any:
    """An option that names a file to write, which is checked before any work."""

    def check(_: str, path: Path) -> Path:
        check_destination(path, suffixes)
        return path

    return option(default, "FILE", f"{about} ({', '.join(suffixes)}).", check)


OUTPUT = written_file("Write the results to this file", SUFFIXES)
PLOT = written_file("Draw the results in this file", (".png", ".pdf", ".svg"))
CONDITIONS: Any = Flags(TypedConditions, panel="The forecast", as_typed=as_keywords)
JOINING: Any = Flags(Joining, panel="Metapopulations")


def spelled(name: str, value: str = "") -> str:
    """An option as it is typed, with any value."""
    return _SPELLED.get(name, f"{flag_of(name)} {value}".rstrip())


#: The options that come with a collection.
_READING = {
    "_choice": Flags(Selection, panel="Reading the file"),
    "_records": Flags(RecordOptions, panel="Individual records"),
    "_ages": Flags(LifeTableOptions, panel="Life tables"),
    "_parsing": Flags(Options, panel="Reading the file"),
    "_breeding": Flags(BreedingOptions, panel="Breeding and the census"),
}


def introduced(example: str, *flags: str) -> Callable[[Command], Command]:
    """A decorator that gives a command's help its example, and any more flags to show first."""

    def decorate(command: Command) -> Command:
        vars(command).update(example=example, first=(*example.split(), *flags, "-o", "--plot"))
        return command

    return decorate


def starts_own_device(command: Command) -> Command:
    """Mark a command that must act before JAX's backend starts. It calls `prepare_device`."""
    command.starts_own_device = True  # type: ignore[attr-defined]
    return command


def prepare_device() -> None:
    """Use float64 if the device has it, which the library may not ask for. Starts the backend."""
    jax.config.update("jax_enable_x64", has_float64())


def wired(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as typer should see it."""
    own = dict(inspect.signature(command).parameters)
    reads, wants_source = own.pop("collection", None), own.pop("source", None)
    takes_project, wants_notes = own.pop("project", None), own.pop("notes", None)
    flags = {x: p.replace(kind=p.KEYWORD_ONLY) for x, p in own.items() if p.default is p.empty}
    single = {x: p.default for x, p in own.items() if isinstance(p.default, dataclasses.Field)}
    bundles = {x: p.default for x, p in own.items() if isinstance(p.default, Flags)}
    owners: dict[str, tuple[str, str]] = {}  # each flag's bundle, if any, and its option's name

    def add(owner: str, name: str, flag: inspect.Parameter) -> None:
        if flags.setdefault(flag.name, flag) is flag:
            owners[flag.name] = owner, name

    for name, field in single.items():
        add("", name, _as_flag(name, own[name].annotation, field, None))
    for owner, bundle in (bundles | (_READING if reads else {})).items():
        for x in (x for x in options_of(bundle.of) if x.name in (bundle.names or [x.name])):
            add(owner, x.name, _as_flag(x.name, x.type, x, bundle.panel))

    @functools.wraps(command)
    def run(file: Path | None = None, **typed: Any) -> None:
        with _plain_messages() as notes, one_shot(), spelling(spelled), showing("Working"):
            values: dict[str, dict[str, Any]] = collections.defaultdict(dict)
            for flag, (owner, name) in owners.items():
                if value := typed.pop(flag):
                    values[owner][name] = value[0]
            passed = {"file": file} | {k: x for own in values.values() for k, x in own.items()}
            written = [passed.pop(name, None) for name in ("output", "plot")]
            protect_inputs(passed.values(), written)
            arguments = typed | {name: x.default for name, x in single.items()} | values[""]
            for name, bundle in bundles.items():
                chosen = values[name]
                arguments[name] = (
                    bundle.as_typed(chosen) if bundle.as_typed else bundle.of(**chosen)
                )
            if wants_notes:
                arguments["notes"] = notes
            if takes_project:
                arguments |= {"collection": None, "project": _project(file, values)}
            if file and not arguments.get("project"):
                parsing = values["_records"] | values["_ages"] | values["_parsing"]
                collection = read(file, **values["_choice"], **parsing)
                arguments["collection"] = BreedingOptions(**values["_breeding"]).applied(collection)
                if wants_source:
                    arguments["source"] = Source(file, Options(**parsing), [*notes])
            if not getattr(command, "starts_own_device", False):
                prepare_device()
            command(**arguments)

    file = inspect.Parameter(
        "file", inspect.Parameter.KEYWORD_ONLY, annotation=Annotated[Path, _FILE]
    )
    parameters = [file] * bool(reads) + [*flags.values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def _as_flag(
    name: str, kind: Any, field: dataclasses.Field, panel: str | None
) -> inspect.Parameter:
    """The parameter that typer should see. Its value is None, or else a tuple of the one given."""
    about, default = field.metadata, field.default
    several, flag, parse = may_repeat(kind), about.get("flag", name), parser_of(kind, field)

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


def _project(file: Path | None, values: dict[str, dict[str, Any]]) -> Path | None:
    """The file, if it is a Vortex project. The options for reading rates do not apply to one."""
    from jaxne.io.plans.vortex_project import is_project  # few commands need that reader

    if file is None or not is_project(file):
        return None
    for name in (name for bundle in _READING for name in values[bundle]):
        raise ValueError(
            f"{file} is a Vortex project, which has its own settings: remove {spelled(name)}"
        )
    return file


def protect_inputs(read: Iterable[Any], written: Iterable[Path | None]) -> None:
    """Raise if a file to be written is one of those that are read."""
    files = [path for path in read if isinstance(path, Path) and path.is_file()]
    for path in written:
        if path and path.is_file() and any(map(path.samefile, files)):
            raise ValueError(f"{path} is an input, and would be overwritten: choose another name")


@contextlib.contextmanager
def _plain_messages() -> Iterator[list[str]]:
    """Warnings become notes, and errors that a user can mend become a line and exit code 1.

    A doubt about the result waits until the end, where it is not lost among the notes.
    """
    notes: list[str] = []
    doubts: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if isinstance(message, ResultInDoubt):
            doubts.append(f"{IN_DOUBT} {message}")
            notes.insert(0, doubts[-1])
        else:
            notes.append(str(message))
            messages.note(f"Note: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", ReadWarning)
        warnings.showwarning = show
        try:
            yield notes
            for doubt in doubts:
                sys.stdout.flush()
                messages.note(doubt)
        except BrokenPipeError:
            raise  # typer ends quietly when the reader of a pipe has seen enough
        except OSError as error:
            messages.fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        except ValueError as error:
            messages.fail(str(error))
        except MemoryError:
            messages.fail(
                "out of memory: ask for fewer life histories (--where), steps or replicates"
            )
