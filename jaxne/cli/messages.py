"""What a command prints and says on standard error, the files it leaves, and how it ends."""

import shlex
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np
import typer

from jaxne.demography.cautions import caution_counts, caution_notes
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.result import missing_rate_notes, status_note
from jaxne.demography.status import TRANSPOSED_HINT, Status
from jaxne.io import write
from jaxne.io.writing import atomic
from jaxne.reports import sentences
from jaxne.reports.table import FEW, printable
from jaxne.studies.subject import has_column, has_sites

if TYPE_CHECKING:
    import matplotlib.figure

Figure: TypeAlias = "matplotlib.figure.Figure"  # matplotlib is loaded only when a plot is drawn


def note(text: str) -> None:
    """Say something on standard error, wrapped only if a person is watching."""
    text = printable(text)
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns
        text = textwrap.fill(text, width, subsequent_indent="  ", break_on_hyphens=False)
    print(text, file=sys.stderr, flush=True)


def print_prose(text: str) -> None:
    """Print a paragraph to standard output, below a blank line."""
    width = min(shutil.get_terminal_size().columns, 100)
    print(f"\n{textwrap.fill(printable(text), width, break_on_hyphens=False)}", flush=True)


def print_each(result: CollectionResult, usable: np.ndarray, text: Callable[[int], str]) -> None:
    """Print the name and the `text` of each of the first few members that are usable."""
    rows = np.flatnonzero(usable)
    for row in rows[:FEW]:
        print(f"{printable(result.collection.names[row])}: {text(row)}\n", flush=True)
    if len(rows) > FEW:
        print(f"... and {len(rows) - FEW:,} more life histories.", flush=True)


def as_typed(context: typer.Context) -> str:
    """The command line, as it could be typed again."""
    return shlex.join(["jaxne", *(context.obj or sys.argv[1:])])


def fail(message: str) -> NoReturn:
    """End the run with exit code 1."""
    note(f"Error: {message}")
    raise typer.Exit(1)


def note_start(collection: Collection, keywords: Mapping[str, Any]) -> None:
    """Say so if a forecast takes the file's stage counts without being asked to."""
    if "sizes" not in keywords and has_column(collection, "fractions"):
        note(
            "The forecast starts from the stage counts in the file. To start from the stable "
            "stage distribution instead, add --sizes stable."
        )


def require_census(collection: Collection) -> None:
    """Raise unless some member has a census."""
    if np.isnan(collection.census).all():
        raise ValueError(
            "this command needs a census: give --census, or add a census column to the file"
        )


def save_table(table: Any, path: Path | None) -> None:
    """Write a table, frame or result to the path of `-o`, if there is one."""
    if path is not None:
        write(table, path)
        note(f"Wrote {path}")


def save_plot(draw: Callable[[Figure], object], path: Path | None, usable: Any = True) -> None:
    """Have `draw` fill a figure, and write it to the path of `--plot`, if anything is `usable`."""
    if path is None or not np.any(usable):
        return
    from matplotlib.figure import Figure  # not pyplot, which would look for a display

    from jaxne.plot import style

    figure = Figure(layout="constrained")
    with style.unwarned():  # the whole figure's letters are looked for at once, below
        draw(figure)
    style.find_fonts(figure)
    with atomic(path) as scratch, style.unwarned():
        figure.savefig(scratch, dpi=150, format=path.suffix[1:].lower())
    note(f"Wrote {path}")


def grid(figure: Figure, count: int, across: int, inches: tuple[float, float]) -> list[Any]:
    """Subfigures of this size, so that one panel's long labels do not narrow its neighbours."""
    across = min(count, across)
    rows = -(-count // across)
    figure.set_size_inches(inches[0] * across, inches[1] * rows)
    return [*figure.subfigures(rows, across, squeeze=False).flat][:count]


def panels(
    figure: Figure, result: CollectionResult, usable: np.ndarray, each: int, most: int = 4
) -> Iterator[tuple[int, Any]]:
    """The first few members that are usable, with `each` axes under each one's name."""
    from jaxne.plot.style import literal

    if len(rows := np.flatnonzero(usable)) > most:
        note(f"The plot shows only the first {most} populations. Choose others with --where.")
    rows = rows[:most]
    for row, panel in zip(rows, grid(figure, len(rows), 2 // each, (5.5 * each, 4.2)), strict=True):
        panel.suptitle(literal(result.collection.names[row]))
        yield int(row), panel.subplots(1, each)


def conclude(
    result: CollectionResult,
    usable: Any = None,
    needs_census: bool = False,
    unsaid: Sequence[str] = (),
) -> None:
    """Explain any bad statuses and cautions, and fail if no row is `usable` (by default, ok).

    `unsaid` are caveats that the command gives in its own way.
    """
    collection = result.collection
    for status in map(Status, np.unique(result.status)) if result.status.any() else ():
        rows = np.flatnonzero(result.status == status)
        note(status_note(status, len(rows)))
        if status and not has_sites(result):  # the caveats name a site that is at fault
            note("  " + sentences.culprits(collection, rows, status, needs_census))
    flags = result.flags()
    notes = missing_rate_notes(result.status, flags) + caution_notes(caution_counts(flags))
    for sentence in notes + result.caveats():
        if sentence not in (*unsaid, TRANSPOSED_HINT):  # that is given below, with names
            note(sentence)
    transposed = collection.names[sentences.transposed(collection)]
    if len(transposed):
        others = f" and {len(transposed) - 1:,} more" if len(transposed) > 1 else ""
        note(f"{transposed[0]}{others}: {TRANSPOSED_HINT}")
    if not np.any(result.status == Status.OK if usable is None else usable):
        fail("no life history gave a result")
