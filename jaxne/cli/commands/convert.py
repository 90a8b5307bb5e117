"""`jaxne convert`."""

import sys
from pathlib import Path

from jaxne.cli import messages, wiring
from jaxne.demography.collections import Collection
from jaxne.io.formats.opening import file_bytes
from jaxne.io.plans.vortex_project import read_project, write_project
from jaxne.io.writing import SUFFIXES, native_table, write_text
from jaxne.reports.table import printable

_OUTPUT = wiring.written_file("Write the result to this file", (*SUFFIXES, ".toml"))


@wiring.starts_own_device  # it needs none
@wiring.introduced("jaxne convert deer.csv -o rates.csv", "--sheet", "--fecundity")
def command(collection: Collection, project: Path | None, output: Path | None = _OUTPUT) -> None:
    """Write the vital rates as a plain table, or a Vortex project as a scenario file."""
    if bool(project) != (output is not None and output.suffix.lower() == ".toml"):
        raise ValueError(
            "a Vortex project converts to a scenario file, and vital rates to a table: give "
            + ("-o plans.toml" if project else "-o rates.csv")
        )
    if project and output:
        for path in write_project(read_project(file_bytes(project), str(project)), output):
            messages.note(f"Wrote {path}")
        return
    if any(group.counts_adults or "counted" in group.per_stage for group in collection.groups):
        messages.note(
            "Note: the table does not record which stages the census counts, so give --count "
            "again when you use it."
        )
    table = native_table(collection)
    if output is None:
        write_text(table.map(lambda x: printable(x) if isinstance(x, str) else x), sys.stdout)
    messages.save_table(table, output)
