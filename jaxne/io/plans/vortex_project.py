"""A Vortex 10 project: the scenarios that can be run, and why any others cannot.

It can be written as a scenario file to edit, with the files of its rates.
"""

import io
import itertools
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxne.demography.collections import Collection
from jaxne.forecasts.scenario import Scenario
from jaxne.io.plans.settings import scenario_of, settings_of
from jaxne.io.plans.vortex_elements import Node, is_xml, xml_tree
from jaxne.io.plans.vortex_scenario import translated
from jaxne.io.populations import Selection
from jaxne.io.problems import ReadError, caution, check_limit, gathering_notes, left_out, quoted
from jaxne.io.writing import atomic, native_table, write_text
from jaxne.studies.question import Question

_ROOT = "VORTEXInputFile"
_DAYS_IN_A_YEAR = 365
_HEADING = """\
# Management scenarios from a Vortex project, for `jaxne compare`.
# The settings at the top hold for every plan. A plan's own value replaces a shared one,
# and false removes it."""


class Plan(NamedTuple):
    """A scenario as a scenario file would hold it, and what that file would be read as."""

    rates: Collection
    settings: dict[str, Any]
    scenario: Scenario


class Project(NamedTuple):
    """The scenarios of a project, by name."""

    plans: dict[str, Plan]
    refused: dict[str, str]  # the reasons
    interval: float  # the length of Vortex's "year", in years


def is_project(path: Path) -> bool:
    """Whether a file begins as a Vortex project does. A pipe is not looked into."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(4096)
    return is_xml(start) and _ROOT.encode() in start.replace(b"\0", b"")


def read_project(data: bytes, source: str) -> Project:
    """The scenarios that can be run, with a note on each other one. Raises if there are none."""
    check_limit(source, len(data), "bytes of scenarios")
    plans: dict[str, Plan] = {}
    refused: dict[str, str] = {}
    with gathering_notes():
        scenarios, shared_faults = _opened(data, source)
        days = None
        for name, scenario in scenarios.items():
            try:
                if shared_faults:
                    raise ValueError("; ".join(shared_faults))
                own_days = scenario["Settings/YrDays"].number(1)
                if days not in (None, own_days):
                    raise ValueError(f"YrDays is {own_days:g}, and the baseline's is {days:g}")
                plans[name], days = _plan(scenario, name), own_days
            except ValueError as error:
                refused[name] = str(error)
        if days is None:
            reasons = (f"{quoted(name)}: {reason}" for name, reason in refused.items())
            raise ReadError(f"no scenario of {source} can be run. {'. '.join(reasons)}")
        for name, reason in refused.items():
            left_out(f"the scenario {quoted(name)} is refused: {reason}.")
        if next(iter(scenarios)) in refused:
            left_out(f"the first scenario is refused, so {quoted([*plans][0])} is the baseline.")
    return Project(plans, refused, days / _DAYS_IN_A_YEAR)


def _plan(scenario: Node, name: str) -> Plan:
    rates, table, notes = translated(scenario)
    settings = settings_of(table, Path())
    census = settings.of(Selection).get("census")
    made = scenario_of(rates.with_census(census) if census else rates, settings, Question())
    for note in notes:
        caution(note, at=quoted(name))
    return Plan(rates, table, made)


def _opened(data: bytes, source: str) -> tuple[dict[str, Node], list[str]]:
    """The scenarios by name, and any options of the whole project that refuse them all."""
    root = xml_tree(data, source)
    if root.tag != _ROOT:
        raise ReadError(
            f"{source} is not a Vortex project: its first element is {quoted(root.tag)}"
        )
    if (version := root.get("Version", "")).partition(".")[0] != "10":
        raise ReadError(f"{source} is from Vortex {quoted(version)}, and only version 10 is read")
    try:
        project = Node(root)
        comma = project.is_on("GeneralProjectInformation/IsSavedFormatEU")
        project = Node(root, comma, project.seen)
        found = project.all("Scenario")
        names = [x["Settings/Name"].text() for x in found]
    except ValueError as error:
        raise ReadError(f"{source}: {error}") from None
    if not found:
        raise ReadError(f"{source} has no scenarios")
    check_limit(source, len(found), "scenarios")
    if any(len(x.element) for x in project.all("SensitivityTests")):
        left_out("the project's sensitivity tests are not run.")
    project.unused("Scenario", "SensitivityTests", "GeneralProjectInformation/nscenes")
    scenarios: dict[str, Node] = {}
    for number, (name, scenario) in enumerate(zip(names, found, strict=True), 1):
        while not name or name in scenarios:
            name = f"{name} (scenario {number})".strip()
        scenarios[name] = scenario
    return scenarios, [*project.faults()][:5]


def write_project(project: Project, path: Path) -> list[Path]:
    """Write the scenario file, and beside it each distinct table of rates. Gives their paths."""
    tables = {name: _as_csv(plan.rates) for name, plan in project.plans.items()}
    files: dict[bytes, Path] = {}
    for table in dict.fromkeys(tables.values()):
        files[table] = _place_for(table, path, [*files.values()])
    plans = {
        name: {"rates": files[tables[name]].name} | plan.settings
        for name, plan in project.plans.items()
    }
    shared = next(iter(plans.values()))
    lines = [_HEADING, *_lines({"interval": project.interval} | shared)]
    for name, settings in plans.items():
        changes = {key: x for key, x in settings.items() if shared.get(key) != x}
        changes |= {key: False for key in shared if key not in settings}
        lines += ["", f"[plans.{_toml(name)}]", *_lines(changes)]
    for name, reason in project.refused.items():
        lines += ["", f"# The scenario {_toml(name)} was refused: {_toml(reason)}"]
    contents = {file: table for table, file in files.items()}
    contents[path] = "\n".join([*lines, ""]).encode()
    for file, content in contents.items():
        with atomic(file) as scratch:
            scratch.write_bytes(content)
    return [*contents]


def _as_csv(rates: Collection) -> bytes:
    text = io.StringIO()
    write_text(native_table(rates), text)
    return text.getvalue().encode()


def _place_for(table: bytes, path: Path, taken: list[Path]) -> Path:
    """A name beside `path`. The user did not choose it, so no other content is overwritten."""
    names = (path.with_name(f"{path.stem}_rates_{k}.csv") for k in itertools.count(1))
    return next(
        x
        for x in names
        if x not in taken and (not x.exists() or (x.is_file() and x.read_bytes() == table))
    )


def _lines(settings: Mapping[str, Any]) -> Iterator[str]:
    for key, value in settings.items():
        if isinstance(value, list) and isinstance(value[0], dict):
            yield from (f"{key} = [", *(f"  {_toml(x)}," for x in value), "]")
        else:
            yield f"{key} = {_toml(value)}"


def _toml(value: Any) -> str:
    """A value on one line. TOML writes numbers, text and lists as JSON does."""
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    keys = (x if re.fullmatch(r"\w+", x, re.ASCII) else _toml(x) for x in value)
    pairs = (f"{key} = {_toml(x)}" for key, x in zip(keys, value.values(), strict=True))
    return f"{{ {', '.join(pairs)} }}"
