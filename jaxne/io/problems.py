"""What a reader says when a file cannot be read, or was read on an assumption."""

import warnings
from collections.abc import Iterable


class ReadError(ValueError):
    """The file cannot be read. The message names the cause, and the line or cell."""


class ReadWarning(UserWarning):
    """The file was read on an assumption that its owner should check."""


def caution(message: str) -> None:
    """Issue a `ReadWarning`."""
    warnings.warn(message, ReadWarning, stacklevel=2)


def quoted(value: object) -> str:
    """A cell's content for a message, cut short if it is long."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(values: Iterable[object], most: int = 12) -> str:
    """The first few values, quoted."""
    items = list(values)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + more
