"""Options that several commands share. Each is checked before any work starts."""

import math
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxne.demography.balance import BALANCES
from jaxne.demography.generation_time import GENERATION_TIMES
from jaxne.io import writing
from jaxne.io.safe_files import check_destination
from jaxne.numerics.arrays import check_option

PICTURES = (".png", ".pdf", ".svg")


def checked(check: Callable[[Any], object]) -> Callable[[Any], Any]:
    """A typer callback that reports the ValueError of `check` as a bad option."""

    def callback(value: Any) -> Any:
        try:
            if value is not None:
                check(value)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None
        return value

    return callback


def positive(value: float) -> float:
    """`value`, if it is a positive finite number."""
    if not 0 < value < math.inf:
        raise ValueError(f"{value:g} is not a positive number")
    return value


def time_value(text: str) -> str | float:
    """The `generation_time` argument that `--generation-time` stands for."""
    try:
        number = float(text)
    except ValueError:
        check_option("generation time", text, GENERATION_TIMES)
        return text
    return positive(number)


def _writable(suffixes: Collection[str]) -> Callable[[Any], Any]:
    return checked(lambda path: check_destination(path, suffixes))


Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help=f"Write every row and column: {', '.join(writing.SUFFIXES)}.",
        callback=_writable(writing.SUFFIXES),
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option(
        "--plot",
        metavar="FILE",
        help=f"Draw the result: {', '.join(PICTURES)}.",
        callback=_writable(PICTURES),
    ),
]
Balance = Annotated[
    str,
    typer.Option(
        "--balance",
        metavar="|".join(BALANCES),
        help="How the rates are brought to a growth rate of 1: divide fecundity by R0, or all "
        "rates by λ.",
        callback=checked(lambda value: check_option("balance", value, BALANCES)),
    ),
]
#: Pass the value through `time_value`.
GenerationTime = Annotated[
    str,
    typer.Option(
        "--generation-time",
        metavar="NAME|STEPS",
        help=f"One of {', '.join(GENERATION_TIMES)}, or a number of steps.",
        callback=checked(time_value),
    ),
]
Interval = Annotated[
    float | None,
    typer.Option(
        "--interval",
        metavar="YEARS",
        help="The length of one projection step. Adds results in years.",
        callback=checked(positive),
    ),
]
