"""`jaxne convert`."""

import sys
from pathlib import Path

from jaxne.cli import messages, options
from jaxne.cli.wiring import introduced, starts_own_device
from jaxne.demography.collections import Collection
from jaxne.io.writing import native_table, write_text
from jaxne.reports.table import printable


@starts_own_device  # it needs none
@introduced("jaxne convert deer.csv -o rates.csv", "--output", "--sheet", "--fecundity")
def command(collection: Collection, output: Path | None = options.OUTPUT) -> None:
    """Write the rates as they were read, in the native table, to check or to edit."""
    if any(group.counts_adults or "counted" in group.per_stage for group in collection.groups):
        messages.note(
            "Note: the table cannot say what the census counts, so give --count again with it."
        )
    table = native_table(collection)
    if output is None:
        write_text(table.map(lambda x: printable(x) if isinstance(x, str) else x), sys.stdout)
    messages.save_table(table, output)
