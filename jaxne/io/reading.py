"""`read`."""

from pathlib import Path
from typing import Any

from jaxne.demography.collection import Collection
from jaxne.io import formats
from jaxne.io.layouts import native
from jaxne.io.options import Options, PathLike
from jaxne.io.selection import Where, select
from jaxne.io.table import Table


def read(
    path: PathLike, census: Any = None, *, where: Where | None = None, **parsing: Any
) -> Collection:
    """The life histories in a native table."""
    (grid, *_) = formats.grids(formats.file_bytes(path), str(path), Options(**parsing))
    collection = native.read_native(Table.with_columns(grid, native.REQUIRED), Path(path).stem)
    collection = select(collection, where) if where else collection
    return collection if census is None else collection.with_census(census)
