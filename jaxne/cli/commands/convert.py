"""`jaxne convert`."""

import sys
from pathlib import Path

from jaxne.cli import messages, wiring
from jaxne.demography.collections import Collection
from jaxne.io.formats.opening import file_bytes
from jaxne.io.plans.vortex_project import read_project, write_project
from jaxne.io.writing import SUFFIXES, native_table, write_text
from jaxne.reports.table import printable

_OUTPUT = wiring.written_file("The file to write", (*SUFFIXES, ".toml"))


@wiring.starts_own_device  # it needs none
@wiring.introduced("jaxne convert deer.csv -o rates.csv", "--sheet", "--fecundity")
def command(collection: Collection, project: Path | None, output: Path | None = _OUTPUT) -> None:
    """Write the rates as they were read, or a Vortex project as a scenario file, to edit."""
    if bool(project) != (output is not None and output.suffix.lower() == ".toml"):
        raise ValueError(
            "a Vortex project is written as a scenario file, and nothing else is: give "
            + ("-o plans.toml" if project else "-o rates.csv")
        )
    if project and output:
        for path in write_project(read_project(file_bytes(project), str(project)), output):
            messages.note(f"Wrote {path}")
        return
    if any(group.counts_adults or "counted" in group.per_stage for group in collection.groups):
        messages.note(
            "Note: the table cannot say what the census counts, so give --count again with it."
        )
    table = native_table(collection)
    if output is None:
        write_text(table.map(lambda x: printable(x) if isinstance(x, str) else x), sys.stdout)
    messages.save_table(table, output)
