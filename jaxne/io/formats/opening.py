"""Opening a file by what it holds, since a suffix is often wrong."""

import bz2
import dataclasses
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from jaxne.io.formats import cells, r_files
from jaxne.io.formats.grid import Grid, Table, filled, find_header
from jaxne.io.formats.r_values import labelled_grid
from jaxne.io.formats.spreadsheets import parquet_grid, workbook_grids
from jaxne.io.formats.text import text_grid
from jaxne.io.options import Options, PathLike
from jaxne.io.problems import ReadError, check_limit, listed, quoted

_PACKINGS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def file_bytes(path: PathLike) -> bytes:
    """The content of a file or pipe that is within the size limit."""
    file = Path(path).expanduser()
    check_limit(str(path), file.stat().st_size, "bytes")
    with file.open("rb") as stream:
        return read_within(stream, str(path), "bytes")


def read_within(stream: IO[bytes], source: str, unit: str) -> bytes:
    """All of a stream, taken in pieces so that an endless one is refused at the limit."""
    content = io.BytesIO()
    while piece := stream.read(2**16):
        content.write(piece)
        check_limit(source, content.tell(), unit)
    return content.getvalue()


def grids(data: bytes, source: str, options: Options) -> list[Grid]:
    """The grids in a tabular file that are not blank, or only the one that `sheet` names."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ReadError(
            f"{source} is an old .xls workbook, or one with a password: save it as xlsx or CSV"
        )
    if data.startswith(b"PK\x03\x04"):
        found = workbook_grids(data, source, options)
    elif r_files.is_r_file(data):
        found = _r_grids(data, source, options)
    elif data.startswith(b"PAR1"):
        found = [parquet_grid(data, source, options)]
    else:
        found = [text_grid(data, source, options)]
    found = [grid for grid in found if any(map(filled, grid.rows))]
    if not found:
        raise ReadError(f"{source} is empty")
    if options.sheet is None:
        return found
    wanted = found[position([grid.name for grid in found], options.sheet, source)]
    return [dataclasses.replace(wanted, hidden=False)]


def _r_grids(data: bytes, source: str, options: Options) -> list[Grid]:
    """The data frames and named matrices of an R file, as if each were a sheet."""
    objects = r_files.objects(data, source, "")
    with r_files.refusing_malformed(source):
        found = {name: labelled_grid(x, source, options) for name, x in objects.items()}
    if not any(found.values()):
        raise ReadError(f"{source} is an R file with no data frame, and no matrix with names")
    return [dataclasses.replace(grid, name=name) for name, grid in found.items() if grid]


def open_grids(path: PathLike, options: Options) -> list[Grid]:
    """The grids in a file of any format, packed or not."""
    return grids(unpacked(file_bytes(path), str(path)), str(path), options)


def position(names: list[str], wanted: str, source: str) -> int:
    """Which of a file's sheets or objects is `wanted`."""
    keys = [cells.key(name) for name in names]
    if wanted in names:
        return names.index(wanted)
    if keys.count(cells.key(wanted)) == 1:
        return keys.index(cells.key(wanted))
    has = f"it has {listed(names)}" if any(names) else "it has no named parts, so drop --sheet"
    raise ReadError(f"{source} has nothing named {quoted(wanted)}: {has}")


def open_table(path: PathLike, required: tuple[str, ...], options: Options | None = None) -> Table:
    """The table with the `required` columns, from the first sheet of the file that has them."""
    return table_among(open_grids(path, options or Options()), required)


def table_among(sheets: list[Grid], required: tuple[str, ...]) -> Table:
    """The first table with the `required` columns."""
    errors = []
    for grid in sheets:
        try:
            return _with_columns(grid, required)
        except ReadError as error:
            errors.append(error)
    raise errors[0]


def _with_columns(grid: Grid, required: tuple[str, ...]) -> Table:
    """The error names the columns that the fullest header lacks."""
    for least in range(len(required), 0, -1):
        header = find_header(grid, lambda keys: len(keys & {*required}) >= least)  # noqa: B023
        if header is not None:
            table = Table(grid, header)
            table.require(required)
            return table
    raise ReadError(f"{grid.source} has no header with the columns {listed(required)}")


def unpacked(data: bytes, source: str) -> bytes:
    """`data` without its gzip, bzip2 or xz packing, if it has one."""
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        raise ReadError(f"{source} is packed with zstd: in R, save it with compress = 'gzip'")
    opener = next((opener for mark, opener in _PACKINGS.items() if re.match(mark, data)), None)
    if opener is None:
        return data
    try:
        with opener(io.BytesIO(data)) as stream:
            return read_within(stream, source, "bytes unpacked")
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise ReadError(f"{source} is cut off or damaged: {error}") from None
