"""The options that several commands share, and how an option is spelled as a flag."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxne.forecasts.conditions import TypedConditions, as_keywords
from jaxne.io.options import flag_of
from jaxne.io.populations import Joining
from jaxne.io.writing import SUFFIXES, check_destination
from jaxne.numerics.options import option
from jaxne.studies.question import Question

#: What takes more on the command line than a flag of the option's name.
_SPELLED = {"drawn": "drop --expected", "sites": "--links or --dispersal"}


class Flags(NamedTuple):
    """The options of a dataclass, as flags of a command."""

    of: type
    names: Iterable[str] = ()  # by default, all
    panel: str | None = None  # their heading in the help
    #: If the command gets a dictionary of those that were typed, what is first made of that.
    as_typed: Callable[[dict], dict] | None = None


def asking(*names: str) -> Any:
    """The default of an argument that is a `Question` with these options, or with all."""
    return Flags(Question, names)


def written_file(about: str, suffixes: Sequence[str], default: Any = None) -> Any:
    """An option that names a file to write, which is checked before any work."""

    def check(_: str, path: Path) -> Path:
        check_destination(path, suffixes)
        return path

    return option(default, "FILE", f"{about}: {', '.join(suffixes)}.", check)


OUTPUT = written_file("Write every row and column", SUFFIXES)
PLOT = written_file("Draw the result", (".png", ".pdf", ".svg"))
CONDITIONS: Any = Flags(TypedConditions, panel="The forecast", as_typed=as_keywords)


def spelled(name: str, value: str = "") -> str:
    """An option as it is typed, with any value."""
    return _SPELLED.get(name, f"{flag_of(name)} {value}".rstrip())


JOINING: Any = Flags(Joining, panel="Joined sites")
