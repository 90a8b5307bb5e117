"""Declaring an option once, for Python and for the command line, and checking what it is given.

An option is a dataclass's field, or a command's argument, whose default is `option(...)`.
"""

import contextlib
import dataclasses
import math
import re
import typing
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

#: From an option's name and value to the value to use. It raises a ValueError that names them.
Check = Callable[[str, Any], Any]
REQUIRED = dataclasses.MISSING


def option(
    default: Any,
    form: str,
    about: str,
    check: Check | None = None,
    parse: Callable[[str], Any] | None = None,
    **more: Any,
) -> Any:
    """Declare an option.

    `form` shows how a value is typed, as in "STAGE=N,...", and `parse` reads such text; by default
    the option's type does. `more` may hold a `flag`, if that is not the option's name.
    """
    facts = {"form": form, "help": about, "check": check, "parse": parse}
    return dataclasses.field(default=default, metadata=facts | more)


def options_of(declaring: Any) -> list[dataclasses.Field]:
    """The fields of a dataclass that are options."""
    return [field for field in dataclasses.fields(declaring) if field.metadata]


def may_repeat(kind: Any) -> bool:
    """Whether an option of this type may be given several times."""
    return typing.get_origin(kind) is Sequence


def parser_of(kind: Any, field: dataclasses.Field) -> Callable[[str], Any]:
    """What reads the text of an option of this type."""
    kinds = {kind, *typing.get_args(kind)}
    by_type = Path if Path in kinds else _number if kinds & {int, float} else str
    return field.metadata["parse"] or by_type


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None


def check_fields(options: Any) -> None:
    """Check each option of a frozen dataclass that has been given a value."""
    for field in options_of(options):
        check, value = field.metadata["check"], getattr(options, field.name)
        if check and value is not field.default:
            object.__setattr__(options, field.name, check(field.name, value))


def check_option(name: str, value: Any, choices: Collection[str]) -> str:
    """`value`, if it is one of the named choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}: choose one of {', '.join(map(repr, choices))}")
    return value


def choice(default: str | None, choices: Collection[str], about: str) -> Any:
    """An option that takes one of `choices`."""
    text = f"{about} One of {', '.join(f'`{x}`' for x in choices)}."
    return option(default, "NAME", text, lambda name, value: check_option(name, value, choices))


def check_count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """`value` as a Python int. It may be a float, as R's whole numbers are."""
    number = isinstance(value, int | float | np.integer | np.floating)
    if isinstance(value, bool) or not (number and least <= value <= most and value % 1 == 0):
        limit = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number {limit}, not {value!r}")
    return int(value)


def whole(least: int = 1, most: float = math.inf) -> Check:
    """`check_count` with these limits."""
    return lambda name, value: check_count(name, value, least, most)


def check_positive(name: str, value: Any) -> Any:
    """`value`, if it is a positive finite number, or several."""
    for x in np.ravel(value):
        if not 0 < x < math.inf:
            raise ValueError(f"{name}: {x:g} is not a positive number")
    return value


def check_text(name: str, value: Any) -> str:
    """Names with commas between, from such text or from a list of them."""
    names = [value] if isinstance(value, str) or not np.ndim(value) else list(value)
    if not all(isinstance(x, str) for x in names):
        raise ValueError(f"{name} must be a name, or a list of names, not {value!r}")
    return ",".join(names)


def numbers(text: str) -> float | list[float]:
    """One number, or several with commas between."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{text!r} is not a number, or several with commas between") from None
    return values if len(values) > 1 else values[0]


def numbers_or_text(text: str) -> float | list[float] | str:
    """`numbers`, or else the text as it is."""
    with contextlib.suppress(ValueError):
        return numbers(text)
    return text


def named_numbers(text: str) -> Any:
    """`numbers`, or a dictionary from text such as "seed=10,adult=2"."""
    if "=" not in text:
        return numbers(text)
    pairs = (part.rpartition("=") for part in text.split(","))
    return {name.strip(): numbers(number) for name, _, number in pairs}


def count(text: str) -> float:
    """A number of individuals, whose thousands may be grouped."""
    with contextlib.suppress(ValueError):
        return float(text)
    if not re.fullmatch(r"\d{1,3}([, '’]\d{3})+", text):
        raise ValueError(f"{text!r} is not a number, such as 1000 or 1,000")
    return float(re.sub(r"\D", "", text))


def listing(parts: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
