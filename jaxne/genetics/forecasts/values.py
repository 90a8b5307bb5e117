"""How the conditions of a forecast that are made of numbers are laid out and checked."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np


class Range(NamedTuple):
    """The numbers that make sense."""

    words: str
    holds: Callable[[Any], Any]


SHARE = Range("from 0 to 1", lambda x: (x >= 0) & (x <= 1))
AMOUNT = Range("0 or more", lambda x: (x >= 0) & (x < np.inf))
POSITIVE = Range("more than 0", lambda x: (x > 0) & (x < np.inf))
STEP = Range("a whole number from 1", lambda x: (x >= 1) & (x % 1 == 0))


class Values(NamedTuple):
    """About one array. Its leading axes are batch axes."""

    axes: tuple[str, ...]  # of "step" and "stage"
    sound: Range
    absent: float | None = None  # what stands for it if it is not given; with None, nothing does
    rest: float = 0  # for the stages that a mapping does not name
    shared: bool = True  # whether one number may stand for every stage
    #: Whether one wrong number raises, and a wrong array is invalid_condition, not invalid_input.
    strict: bool = True


def field(default: Any, about: Values) -> Any:
    """Declare a number within a condition that has several."""
    return dataclasses.field(default=default, metadata={"values": about})


def arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A condition's parts, named as in "variation.survival" or "catastrophes.0.chance"."""
    if isinstance(value, tuple) and value and all(map(dataclasses.is_dataclass, value)):
        for k, item in enumerate(value):
            yield from arrays(f"{name}.{k}", item)
    elif dataclasses.is_dataclass(value) and dataclasses.fields(value)[0].metadata:
        yield from ((f"{name}.{part}", x) for part, x in vars(value).items())
    else:
        yield name, value


def with_part(value: Any, path: list[str], new: Any) -> Any:
    """A condition in which the part at the end of `path` is replaced."""
    if not path:
        return new
    if isinstance(value, tuple):
        return tuple(
            with_part(x, path[1:], new) if k == int(path[0]) else x for k, x in enumerate(value)
        )
    return dataclasses.replace(value, **{path[0]: new})


def check_numbers(name: str, value: Any, about: Values) -> None:
    """Raise if a plain number is out of range. An array gets a status, row by row."""
    for x in value.values() if isinstance(value, Mapping) else [value]:
        if about.strict and isinstance(x, int | float | np.number) and not about.sound.holds(x):
            raise ValueError(f"{name} must be {about.sound.words}, not {x:g}")
