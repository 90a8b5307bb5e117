"""Showing on standard error how far long work has come, and how much time is left.

Work reports the share of itself that it has done, and need not know what larger work it is part of.
"""

import contextlib
import contextvars
import sys
import threading
import time
from collections.abc import Callable, Iterator

#: The seconds before a first line, and between lines: for a person who watches, and for a log.
_PAUSES = {True: (1.0, 0.2), False: (10.0, 30.0)}

_listener = contextvars.ContextVar[Callable[[float], None] | None]("listener", default=None)
_lock = threading.RLock()


def advance(share: float) -> None:
    """Report that this much more of the present work is done."""
    if listener := _listener.get():
        with _lock:
            listener(share)


@contextlib.contextmanager
def reporting(listener: Callable[[float], None]) -> Iterator[None]:
    """Within the block, `listener` is called with each share of the work that gets done."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextlib.contextmanager
def part(weight: float) -> Iterator[None]:
    """The block is this share of the work around it. With 0, what it reports is ignored."""
    outer, left = _listener.get(), 1.0

    def passed_on(share: float) -> None:
        nonlocal left
        share, left = min(share, left), max(left - share, 0)
        if outer and weight * share > 1e-12:
            outer(weight * share)

    with reporting(passed_on):
        yield
        advance(1)


@contextlib.contextmanager
def showing(description: str) -> Iterator[None]:
    """Show the block's progress if it takes long, unless it is part of other work."""
    watched, done, width = sys.stderr.isatty(), 0.0, 0
    due, first = 0.0, None

    def show(share: float) -> None:
        nonlocal done, due, first, width
        done, now = done + share, time.monotonic()
        first = first or (now, done)  # the pace is taken from here, after compiling
        if now >= max(due, first[0] + _PAUSES[watched][0]) and first[1] < done < 0.999:
            left = round((now - first[0]) * (1 - done) / (done - first[1]))
            line = f"{description}: {done:.0%}, about {left // 60}:{left % 60:02d} left"
            print(line.ljust(width), end="\r" if watched else "\n", file=sys.stderr, flush=True)
            due, width = now + _PAUSES[watched][1], len(line) * watched

    try:
        with reporting(_listener.get() or show):
            yield
    finally:
        if width:
            print(" " * width, end="\r", file=sys.stderr, flush=True)
