"""Options that several commands share. Each is checked before any work starts."""

import contextlib
import math
import re
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from jaxne.demography.balance import BALANCES
from jaxne.demography.collections.collection import Collection as LifeHistories
from jaxne.demography.generation_time import GENERATION_TIMES
from jaxne.io.writing import tables
from jaxne.io.writing.safe_files import check_destination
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


def flags(names: Iterable[str]) -> str:
    """Arguments' names as they are written on the command line."""
    return ", ".join("--" + name.replace("_", "-") for name in names)


def positive(value: float) -> float:
    """`value`, if it is a positive finite number."""
    if not 0 < value < math.inf:
        raise ValueError(f"{value:g} is not a positive number")
    return value


def time_value(text: str | None) -> str | float | None:
    """The `generation_time` argument that `--generation-time` stands for."""
    if text is None:
        return None
    try:
        number = float(text)
    except ValueError:
        check_option("generation time", text, GENERATION_TIMES)
        return text
    return positive(number)


def numbers(text: str | None) -> float | list[float] | None:
    """One number, or several with commas between."""
    if text is None:
        return None
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{text!r} is not a number, or several with commas between") from None
    return values if len(values) > 1 else values[0]


def numbers_option(about: str) -> Any:
    """An option whose value goes through `numbers`."""
    return typer.Option(metavar="X[,X...]", help=about, callback=checked(numbers))


def choice_option(name: str, choices: Collection[str], about: str) -> Any:
    """An option that takes one of `choices`."""
    return typer.Option(
        f"--{name}",
        metavar="NAME",
        help=f"{about} One of {', '.join(f'`{choice}`' for choice in choices)}.",
        callback=checked(lambda value: check_option(name, value, choices)),
    )


def sample_sizes(text: str | None, collection: LifeHistories) -> float | list[float] | None:
    """The `sample_sizes` argument that `--sample-sizes` stands for; None takes the file's own."""
    if text != "file":
        return numbers(text)
    if not any("sample_size" in group.per_stage for group in collection.groups):
        raise ValueError("--sample-sizes file needs a sample_size column, and this file has none")
    return None


def _check_sample_sizes(text: str) -> None:
    for size in np.ravel(numbers(text) if text != "file" else []):  # type: ignore[arg-type]
        positive(size)


def count(text: str) -> float:
    """A number of individuals, whose thousands may be grouped."""
    with contextlib.suppress(ValueError):
        return float(text)
    if not re.fullmatch(r"\d{1,3}([, '’]\d{3})+", text):
        raise typer.BadParameter(f"{text!r} is not a number, such as 1000 or 1,000")
    return float(re.sub(r"\D", "", text))


def _years(text: str) -> float:
    top, slash, bottom = str(text).partition("/")
    try:
        return positive(float(top) / positive(float(bottom) if slash else 1))
    except ValueError:
        raise typer.BadParameter(f"{text} is not a positive number, such as 5 or 1/12") from None


def writable(suffixes: Collection[str]) -> Callable[[Any], Any]:
    """A callback for the path of a file to write."""
    return checked(lambda path: check_destination(path, suffixes))


Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help=f"Write every row and column: {', '.join(tables.SUFFIXES)}.",
        callback=writable(tables.SUFFIXES),
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option(
        "--plot",
        metavar="FILE",
        help=f"Draw the result: {', '.join(PICTURES)}.",
        callback=writable(PICTURES),
    ),
]
Balance = Annotated[
    str,
    choice_option(
        "balance",
        BALANCES,
        "How growth is brought to 1: divide fecundity by R0, or all rates by λ.",
    ),
]
#: Pass the value through `time_value`.
GenerationTime = Annotated[
    str | None,
    typer.Option(
        "--generation-time",
        metavar="NAME|STEPS",
        help=f"One of {', '.join(GENERATION_TIMES)}, or a number of steps. The default is "
        "cohort, or interval under the model of individuals.",
        callback=checked(time_value),
    ),
]
Interval = Annotated[
    float | None,
    typer.Option(
        "--interval",
        metavar="YEARS",
        help="The length of one projection step, such as 5 or 1/12. Gives results in years.",
        parser=_years,
    ),
]
#: Pass the value through `sample_sizes`.
SampleSizes = Annotated[
    str | None,
    typer.Option(
        "--sample-sizes",
        metavar="M[,M...]|file",
        help="Add 95% intervals, from the individuals followed in each stage: one number for "
        "all, one each, or `file` for the file's sample_size column.",
        callback=checked(_check_sample_sizes),
    ),
]


def targets_option(about: str) -> Any:
    """`--target`, which may be repeated."""
    return typer.Option(metavar="NE", help=about, callback=checked(lambda xs: [*map(positive, xs)]))


Draws = Annotated[int, typer.Option(min=20, help="Resampled life histories for the intervals.")]
Seed = Annotated[
    int, typer.Option(min=0, max=2**32 - 1, help="The same seed gives the same numbers.")
]


def century(interval: float | None) -> int:
    """The steps in 100 years, or 100 if the length of a step is unknown."""
    return max(1, round(100 / (interval or 1)))
