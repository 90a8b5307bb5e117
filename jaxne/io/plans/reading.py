"""`read_scenarios`: the plans of a scenario file, or the scenarios of a Vortex project."""

import contextlib
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxtyping import Array

from jaxne.demography.collections import Collection
from jaxne.forecasts.scenario import Scenario
from jaxne.io.formats import opening
from jaxne.io.formats.cells import FENCE
from jaxne.io.formats.text import decode
from jaxne.io.options import Options, PathLike
from jaxne.io.plans.settings import OF_THE_WHOLE_FILE, Settings, scenario_of, settings_of
from jaxne.io.plans.vortex_elements import is_xml
from jaxne.io.plans.vortex_project import read_project
from jaxne.io.populations import Selection
from jaxne.io.problems import ReadError, check_limit, quoted
from jaxne.io.reading import read
from jaxne.studies.question import Question


class Scenarios(Mapping[str, Scenario]):
    """The result of `read_scenarios`: a read-only mapping from names to each `Scenario`.

    The scenarios are in the order of the file, and `compare` takes the first as the baseline.

    Attributes:
        seed: The random seed that the file gives, or the default.
        expected: Whether the file asks for deterministic forecasts.
        key: The JAX random key of that seed, to pass to `compare`, or None if `expected` is true.
        interval: The length of a time step in years, or None if the file does not give it.
        refused: A dictionary from the name of each Vortex scenario that cannot be run to the
            reason.
        files: The path of every file that was read, as a tuple.

    Examples:
        >>> import jaxne
        >>> plans = jaxne.read_scenarios(jaxne.examples.parrot_file())
        >>> len(plans), plans.refused
        (3, {})
        >>> isinstance(plans["stop poaching"], jaxne.Scenario)
        True
    """

    def __init__(
        self,
        scenarios: Mapping[str, Scenario],
        question: Question,
        files: Sequence[Path],
        refused: Mapping[str, str] | None = None,
    ) -> None:
        self._scenarios, self._question = dict(scenarios), question
        self.seed, self.expected = question.seed, question.expected
        self.interval = question.interval
        self.files, self.refused = tuple(dict.fromkeys(files)), dict(refused or {})

    @property
    def key(self) -> Array | None:
        """The random key of the file's seed, or None if it asks for deterministic forecasts."""
        return None if self.expected else self._question.key

    def __getitem__(self, name: str) -> Scenario:
        return self._scenarios[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._scenarios)

    def __len__(self) -> int:
        return len(self._scenarios)

    def __repr__(self) -> str:
        lines = [f"{name!r}: {x}" for name, x in self.items()]
        lines += [f"{name!r} is refused: {reason}" for name, reason in self.refused.items()]
        return "\n  ".join(["Scenarios", *lines])


def read_scenarios(path: PathLike) -> Scenarios:
    """Read the management scenarios in a scenario file (TOML) or a Vortex 10 project (XML).

    A Vortex scenario that cannot be translated is left out, with a `ReadWarning` that names the
    cause. The manual's pages on scenarios and on Vortex describe the two kinds of file.

    Args:
        path: The path of the file, whose format is recognised from its content. A scenario file
            must be saved as UTF-8, and the files that it names are relative to its own folder.

    Returns:
        `Scenarios`: a mapping from names to each `Scenario`, for `compare`. It also has the file's
        random `key`, its `interval`, and the Vortex scenarios that were `refused`.

    Raises:
        ReadError: The file cannot be read. The message names the cause, and the plan, key or line.

    Examples:
        >>> import jaxne
        >>> plans = jaxne.read_scenarios(jaxne.examples.parrot_file())
        >>> print(*plans, sep=", ")
        do nothing, stop poaching, release birds
    """
    data = opening.file_bytes(path)
    check_limit(str(path), len(data), "bytes of scenarios")
    if is_xml(data):
        plans, refused, interval = read_project(data, str(path))
        scenarios = {name: plan.scenario for name, plan in plans.items()}
        return Scenarios(scenarios, Question(interval=interval), [Path(path)], refused)
    # TOML must be Unicode, and a few short names are too little text to guess a code page from.
    text = decode(data, str(path), None, guess=False)
    return _of_toml(_parsed(text, str(path)), Path(path).expanduser())


def _parsed(text: str, source: str) -> dict[str, Any]:
    if not text.strip():
        raise ReadError(f"{source} is empty")
    # Text that was copied from a page may have its code fence, and no-break spaces by "=".
    text = re.sub(rf"(?m)^{FENCE}$", "", re.sub("\r\n?", "\n", text))
    try:
        table = tomllib.loads(re.sub("\xa0(?==)|(?<==)\xa0", " ", text))
    except tomllib.TOMLDecodeError as error:
        _refuse_garbled(text, source)
        curly = " Its quotes must be straight, and not curly." * bool(re.search("[“”‘’]", text))
        raise ReadError(
            f"{source} is neither a Vortex project nor a scenario file in TOML: {error}.{curly}"
        ) from None
    except RecursionError:
        raise ReadError(f"{source} has lists or tables that are nested too deeply") from None
    if "\ufffd" in repr(table):  # in a comment it does no harm
        _refuse_garbled(text, source)
    return table


def _refuse_garbled(text: str, source: str) -> None:
    for at, line in enumerate(text.split("\n"), 1):
        if "\ufffd" in line and not line.lstrip().startswith("#"):
            raise ReadError(
                f"{source}, line {at} is not UTF-8, so its names would be garbled: save the file "
                "again with the encoding UTF-8"
            )


def _of_toml(table: dict[str, Any], path: Path) -> Scenarios:
    plans = table.pop("plans", None)
    tables = isinstance(plans, dict) and all(isinstance(x, dict) for x in plans.values())
    if not plans or not tables:
        raise ReadError(f'{path} must give each plan under a heading such as [plans."do nothing"]')
    check_limit(str(path), len(plans), "scenarios")
    with _within(str(path)):
        shared = settings_of(table, path.parent)
        question = Question(**shared.of(Question))
    scenarios, files = {}, [path]
    already_read: dict[str, Collection] = {}
    for name, changes in plans.items():
        with _within(f"{path}, plan {quoted(name)}"):
            for key in (x for x in OF_THE_WHOLE_FILE if x in changes):
                raise ValueError(f"{key} holds for every plan, so give it above the first plan")
            settings = shared.changed_by(settings_of(changes, path.parent))
            scenarios[name] = scenario_of(_rates(settings, already_read), settings, question)
            files += settings.files()
    return Scenarios(scenarios, question, files)


def _rates(settings: Settings, already_read: dict[str, Collection]) -> Collection:
    """A plan's life histories. Plans that read a file alike share it, and its notes."""
    if settings.rates is None:
        raise ValueError('there are no rates: name their file at the top, as in rates = "deer.csv"')
    for missing in (x for x in settings.files() if not x.exists()):
        raise ValueError(
            f"there is no file {missing}. A name is relative to the scenario file's own folder"
        )
    arguments = {"path": settings.rates} | settings.of(Selection) | settings.of(Options)
    if repr(arguments) not in already_read:
        already_read[repr(arguments)] = read(**arguments)  # type: ignore[arg-type]
    return already_read[repr(arguments)]


@contextlib.contextmanager
def _within(place: str) -> Iterator[None]:
    """Say where in the file an error is."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ReadError(f"{place}: {error}") from None
