"""The settings of one plan, and the scenario that they describe.

Each key is a flag of `jaxne forecast`, and is parsed, checked and applied by that flag's own code.
"""

import dataclasses
import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxne.demography.collections import Collection
from jaxne.forecasts.conditions import TypedConditions, as_keywords
from jaxne.forecasts.inputs import inputs_of
from jaxne.forecasts.processes import KINDS
from jaxne.forecasts.processes.process import Process
from jaxne.forecasts.scenario import Scenario
from jaxne.io.options import Options
from jaxne.io.populations import BreedingOptions, Joining, Selection, Source
from jaxne.io.problems import listed, quoted
from jaxne.numerics.options import (
    REQUIRED,
    may_repeat,
    named_numbers,
    numbers_or_text,
    option,
    options_of,
    parser_of,
)
from jaxne.studies.question import Question
from jaxne.studies.subject import Subject, has_start, usual_conditions

#: The options of a `Question` that a file may set. They hold for all its plans.
OF_THE_WHOLE_FILE = ("seed", "interval", "expected")


@dataclasses.dataclass(frozen=True)
class _Rates:
    rates: Path | None = option(None, "FILE", "The life histories, as a command's FILE.")


class _Key(NamedTuple):
    owner: type  # the dataclass that declares the option
    field: dataclasses.Field


_KEYS = {
    flag.removeprefix("--"): _Key(owner, field)
    for owner in (_Rates, Selection, Options, BreedingOptions, Joining, TypedConditions, Question)
    for field in options_of(owner)
    if owner is not Question or field.name in OF_THE_WHOLE_FILE
    for flag in (field.metadata.get("flag", field.name), *field.metadata.get("aliases", ()))
}
_PROCESSES = {kind.name: kind for kind in KINDS if kind.typed or kind.stochastic}


@dataclasses.dataclass(frozen=True)
class Settings:
    """Options that are parsed and checked. One that was set to false has the value None."""

    values: Mapping[_Key, Any]

    def changed_by(self, plan: "Settings") -> "Settings":
        """These settings, with a plan's own in place of those of the same name."""
        return Settings({**self.values, **plan.values})

    def of(self, owner: type) -> dict[str, Any]:
        """The options of one dataclass that are in force."""
        given = self.values.items()
        return {key.field.name: x for key, x in given if key.owner is owner and x is not None}

    @property
    def rates(self) -> Path | None:
        """The file of the life histories."""
        return self.of(_Rates).get("rates")

    def files(self) -> list[Path]:
        """Every file that the settings name."""
        return [x for x in self.values.values() if isinstance(x, Path)]


def settings_of(table: Mapping[str, Any], folder: Path) -> Settings:
    """The settings in a TOML table. Its files are relative to `folder`."""
    values: dict[_Key, Any] = {}
    for key, typed in _declared(table, _KEYS, "key").items():
        value = table[typed]
        try:
            value = None if value is False or value == [] else _value(key.field, value)
        except (ValueError, TypeError, OverflowError) as error:
            raise ValueError(f"{typed}: {error}") from None
        values[key] = folder / value.expanduser() if isinstance(value, Path) else value
    return Settings(values)


def scenario_of(collection: Collection, settings: Settings, question: Question) -> Scenario:
    """What `jaxne forecast` would run for the life histories as read, with these flags."""
    collection = BreedingOptions(**settings.of(BreedingOptions)).applied(collection)
    given = usual_conditions(collection, as_keywords(settings.of(TypedConditions)), question)
    source = Source(settings.rates or Path(), Options(**settings.of(Options)), [])
    subject = Joining(**settings.of(Joining)).applied(Subject.of(collection, given), source)
    if not subject.sites and len(subject.rows) > 1:
        raise ValueError(
            "a plan is for one population, and the rates have "
            f"{listed(subject.populations.names)}. Choose one with `where`, or join them as sites "
            "with `links` or `dispersal`"
        )
    if not has_start(collection, given.get("sizes")):
        raise ValueError("a forecast needs a census: give `census`, or add it to the rates' file")
    _, life, keywords = subject.alone(0, given)
    if "sample_sizes" in given and keywords["sample_sizes"] is None:
        raise ValueError("sample_sizes: the rates' file lacks a sample size for some stages")
    key = keywords.pop("key")
    scenario = Scenario(life, **{name: x for name, x in keywords.items() if name != "by"})
    inputs_of(life, scenario.conditions(key))  # raises at a name that is no stage, and the like
    return scenario


def _declared(table: Mapping[str, Any], known: Mapping[str, Any], what: str) -> dict[Any, str]:
    """What each name in a table stands for, with the name as it was typed.

    A wrong name is refused with the nearest that is right.
    """
    found: dict[Any, str] = {}
    for typed in table:
        if (name := typed.replace("-", "_")) not in known:
            nearest = difflib.get_close_matches(name.casefold(), known, 1, cutoff=0)[0]
            raise ValueError(f"unknown {what} {quoted(typed)}: the nearest is {nearest!r}")
        if found.setdefault(known[name], typed) != typed:
            raise ValueError(f"{quoted(typed)} is given twice, under two spellings")
    return found


def _value(field: dataclasses.Field, value: Any) -> Any:
    """An option's value, from a TOML value or from the flag's text."""
    if field.type is bool:
        if value is not True:
            raise ValueError(f"write true or false, without quotes, and not {quoted(value)}")
        return value
    if may_repeat(field.type):
        value = [_one_value(field, x) for x in (value if isinstance(value, list) else [value])]
    else:
        value = _one_value(field, value)
    check = field.metadata["check"]
    return check(field.name, value) if check else value


def _one_value(field: dataclasses.Field, value: Any) -> Any:
    if not isinstance(value, dict):
        return parser_of(field.type, field)(_as_text(value))
    if field.name in _PROCESSES and field.name != "sample_sizes":
        return _process(_PROCESSES[field.name], value)
    if field.name in ("dispersal", "pollen"):
        return _links(_by_name(value))
    try:
        takes_names = isinstance(parser_of(field.type, field)("stage=1"), dict)
    except ValueError:
        takes_names = False
    if not takes_names and field.name != "siring":
        raise ValueError(f"this takes {field.metadata['form']}, and not a table")
    return _by_name(value)


def _as_text(value: Any) -> str:
    """A number, a name or a list of them, as it would be typed after a flag."""
    parts = value if isinstance(value, list) else [value]
    for part in parts:
        if isinstance(part, bool) or not isinstance(part, str | int | float):
            raise ValueError(f"expected a number or text, and not {quoted(part)}")
    return ",".join(map(str, parts))


def _by_name(table: dict[str, Any]) -> dict[str, Any]:
    """Numbers by the name of a stage or a site, or by both."""
    return {
        name: _by_name(x) if isinstance(x, dict) else named_numbers(_as_text(x))
        for name, x in table.items()
    }


def _links(shares: dict[str, Any]) -> dict[tuple[str, str], Any]:
    if not all(isinstance(x, dict) for x in shares.values()):
        raise ValueError("give each link as { FROM = { TO = SHARE } }, or one share for all")
    return {(origin, to): x for origin, own in shares.items() for to, x in own.items()}


def _process(kind: type[Process], table: dict[str, Any]) -> Process:
    """A process from a table of its parameters."""
    declared: Any = dataclasses.fields(kind)  # type: ignore[arg-type]
    fields = {x.name: x for x in declared if not x.name.startswith("_")}
    values: dict[str, Any] = {}
    for field, typed in _declared(table, fields, "parameter").items():
        name, value = field.name, table[typed]
        if field.type is bool:
            if not isinstance(value, bool):
                raise ValueError(f"{name} must be true or false, without quotes")
            values[name] = value
        elif isinstance(value, dict):
            values[name] = _by_name(value)
        else:
            text = _as_text(value)
            values[name] = named_numbers(text) if "=" in text else numbers_or_text(text)
    for name in (x for x, field in fields.items() if field.default is REQUIRED and x not in values):
        raise ValueError(f"the table lacks its {name}")
    process = kind(**values)
    process.check()
    return process
