"""A Vortex 10 project: the scenarios that can be run, and why any others cannot."""

from pathlib import Path
from typing import Any, NamedTuple

from jaxne.demography.collections import Collection
from jaxne.forecasts.scenario import Scenario
from jaxne.io.formats.xml_files import is_xml, xml_tree
from jaxne.io.plans.settings import scenario_of, settings_of
from jaxne.io.plans.vortex_elements import Node
from jaxne.io.plans.vortex_scenario import translated
from jaxne.io.populations import Selection
from jaxne.io.problems import ReadError, caution, check_limit, gathering_notes, left_out, quoted
from jaxne.studies.question import Question

_ROOT = "VORTEXInputFile"
_DAYS_IN_A_YEAR = 365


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
    """Raises a ReadError unless some scenario can be run. Each of the others gets a note."""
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
        raise ReadError(f"{source} is no Vortex project: its first element is {quoted(root.tag)}")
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
