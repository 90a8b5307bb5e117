"""A progress bar on standard error."""

import contextlib
import contextvars
import sys
from collections.abc import Callable, Iterator

#: A log gets the finished bar only of a job this long, since a short one is not waited for.
_LOGGED_FROM = 100

_showing = contextvars.ContextVar("showing", default=False)


@contextlib.contextmanager
def progress_bar(
    description: str, total: int, shown: bool = True
) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar by a count. A bar within another is not shown."""
    if not shown or _showing.get() or (not sys.stderr.isatty() and total < _LOGGED_FROM):
        yield lambda count: None
        return
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True, force_jupyter=False)
    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        console=console,
        transient=console.is_terminal,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(description, total=int(total))
        token = _showing.set(True)
        try:
            yield lambda count: bar.advance(task, count)
        finally:
            _showing.reset(token)
