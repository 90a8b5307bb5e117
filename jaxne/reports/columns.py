"""A table's columns as text, for a terminal or a page."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from jaxne.demography.result import Frame


def figure(value: Any) -> str:
    """A value to four significant digits, or in full if it is in the thousands."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e12 else f"{value:z.4g}"


def near_one(value: float) -> str:
    """A value such as η, with enough places to show four digits of its distance from 1."""
    places = 3 - math.floor(math.log10(abs(1 - value))) if value != 1 else 0
    return f"{value:.{min(max(places, 6), 16)}f}"


class Column(NamedTuple):
    """How to show a column of a table."""

    name: str
    heading: str | None = None  # by default, the name
    short: str | None = None  # the heading where there is little room
    write: Callable[[Any], str] = figure


class Written(NamedTuple):
    """A column as text."""

    heading: str
    cells: list[str]
    numeric: bool


def written(
    frame: Frame, columns: Iterable[Column], most: int, short: bool = False, gap: str = "-"
) -> list[Written]:
    """The first `most` rows of those columns that the frame has and that are not wholly empty."""
    shown = []
    for name, heading, abridged, write in columns:
        if name in frame and (known := frame[name].notna() & (frame[name] != "")).any():
            pairs = zip(frame[name].head(most).tolist(), known, strict=False)
            cells = [write(x) if has else gap for x, has in pairs]
            title = (abridged if short else None) or heading or name
            shown.append(Written(title, cells, frame[name].dtype.kind in "fiu"))
    return shown
