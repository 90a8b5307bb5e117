"""What a reader says when a file cannot be read, is too large, or was read on an assumption."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence, Sized

from jaxne.demography.life_history import MAX_STAGES

#: How large an input may be, in each unit. Each limit is tested before the memory is spent.
LIMITS = {
    "bytes": 200 * 10**6,
    "bytes unpacked": 400 * 10**6,
    "bytes in a line": 2**26,
    "lines": 2 * 10**6,  # of genotypes in text; in a VCF file, those that hold none
    "cells": 30 * 10**6,
    "matrix entries": 100 * 10**6,  # a short file can name many, since omitted paths are 0
    "calls": 10**9,  # individuals times sites in a VCF file, at two bytes each
    "stages": MAX_STAGES,
    # Of a scenario file or a Vortex project.
    "bytes of scenarios": 20 * 10**6,
    "scenarios": 1000,
    "XML elements": 500_000,
    "levels of XML": 16,
    # Of one scenario of a Vortex project.
    "ages": 250,
    "sites": 50,
    "years": 10_000,
    "runs": 100_000,
}

#: The kinds of note, in the order in which they are said.
_LEFT_OUT, _CAUTION, _DOUBT = range(3)
#: The notes of this reading, by their kind and their text, with each one's places.
_Notes = dict[tuple[int, str], dict[str, None]]
_notes: contextvars.ContextVar[_Notes | None] = contextvars.ContextVar("notes", default=None)
#: The file or sheet that notes and errors are about, unless they name a place of their own.
_source = contextvars.ContextVar("source", default="")


class ReadError(ValueError):
    r"""A file cannot be read, or could be read in two ways that give different rates.

    It is a `ValueError`. Its message names the cause, the line or cell, and what to do.

    Examples:
        >>> import jaxne
        >>> from pathlib import Path
        >>> _ = Path("rates.csv").write_text("from,to,survival,fecundity\nadult,adult,high,1\n")
        >>> try:
        ...     jaxne.read("rates.csv")
        ... except jaxne.ReadError as error:
        ...     print(error)
        rates.csv, line 2, column 'survival': 'high' is not a number...
    """


class ReadWarning(UserWarning):
    r"""A file was read on an assumption that you should check, or a part of it was left out.

    It is a `UserWarning`, so Python's `warnings` module can record it, hide it or make it an error.
    The command line prints it as a note.

    Examples:
        >>> import jaxne
        >>> import warnings
        >>> from pathlib import Path
        >>> _ = Path("ages.csv").write_text("age,sx,bx\n1,0.5,0\n2,0.7,1\n3,0,1.5\n")
        >>> with warnings.catch_warnings(record=True) as notes:
        ...     warnings.simplefilter("always", jaxne.ReadWarning)
        ...     populations = jaxne.read("ages.csv")
        >>> print(notes[0].message)
        ages.csv: the table starts at age 1, so its births are taken to be recruits to age 1.
    """


class ResultInDoubt(ReadWarning):
    """The rates that were read may be far off. A command says this after its result."""


#: How the note of a `ResultInDoubt` begins.
IN_DOUBT = "Warning: the result may be far off."


def check_limit(source: str, amount: int, unit: str) -> None:
    """Refuse an `amount` that is past the limit for its unit."""
    if amount <= (limit := LIMITS[unit]):
        return
    if unit == "stages":
        raise ReadError(
            f"{source} has {amount:,} stages, past the limit of {limit:,}: merge stages"
        )
    advice = (
        "remove its blank lines, or split it" if unit == "lines" else "split it into smaller files"
    )
    raise ReadError(f"{source} is past the limit of {limit:,} {unit}: {advice}")


def caution(message: str, at: str = "") -> None:
    """Give a note, as a `ReadWarning`. One that holds `at` many places is said once."""
    _note(message, at, _CAUTION)


def left_out(message: str, at: str = "") -> None:
    """A `caution` that part of the file is not used. These come before all others."""
    _note(message, at, _LEFT_OUT)


def doubt(message: str, at: str = "") -> None:
    """A `caution` on which the result may depend. These come after all others."""
    _note(message, at, _DOUBT)


@contextlib.contextmanager
def naming(source: str) -> Iterator[None]:
    """Within the block, each note and `ReadError` begins with the name of this file or sheet."""
    token = _source.set(source)
    try:
        yield
    except ReadError as error:
        raise error if _is_placed(str(error)) else ReadError(f"{source}: {error}") from None
    finally:
        _source.reset(token)


def _is_placed(message: str) -> bool:
    return message.startswith(tuple(_source.get() + mark for mark in " ,:"))


def _note(message: str, at: str, kind: int) -> None:
    at = at or ("" if _is_placed(message) else _source.get())
    if (notes := _notes.get()) is None:
        _say(kind, message, [at])
    else:
        notes.setdefault((kind, message), {})[at] = None


def _say(kind: int, message: str, places: list[str]) -> None:
    others = f" (and {len(places) - 1:,} more)" if places[1:] else ""
    message = f"{places[0]}{others}: {message}" if places[0] else message
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("jaxne.", "contextlib")):
        frame, level = frame.f_back, level + 1  # so that the warning shows the user's own line
    warnings.warn(message, ResultInDoubt if kind == _DOUBT else ReadWarning, level)


@contextlib.contextmanager
def gathering_notes() -> Iterator[Sized]:
    """Hold the notes until the block ends, so that they can be merged and put in order."""
    notes: _Notes = {}
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)
        for key in sorted(notes, key=lambda key: key[0]):
            _say(*key, [*notes[key]])


def quoted(value: object) -> str:
    """A cell's content for a message, cut short if it is long."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def first_few(phrases: Sequence[str], most: int, between: str = ", ") -> str:
    """The first phrases, and how many more there are."""
    more = f" and {len(phrases) - most:,} more" if phrases[most:] else ""
    return between.join(phrases[:most]) + more


def listed(values: Iterable[object], most: int = 12) -> str:
    """The first few values, quoted."""
    return first_few([*map(quoted, values)], most)


def in_full(values: Iterable[object]) -> str:
    """All the values, quoted, for a list in which any one may be what its reader looks for."""
    return ", ".join(map(quoted, values))
