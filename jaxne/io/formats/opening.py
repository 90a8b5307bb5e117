"""Opening a file by what it holds, since a suffix is often wrong.

The tables whose cells have types are made into grids here: frames, Parquet files and workbooks.
"""

import bz2
import dataclasses
import decimal
import functools
import gzip
import io
import lzma
import math
import numbers
import re
import sys
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from jaxne.io.formats import cells, r_files
from jaxne.io.formats.cells import Cell, Merged
from jaxne.io.formats.grid import Grid, Table, filled, find_header
from jaxne.io.formats.r_values import labelled_grid
from jaxne.io.formats.text import text_grid
from jaxne.io.options import Options, PathLike
from jaxne.io.problems import ReadError, check_limit, listed, quoted

if TYPE_CHECKING:
    import pandas as pd

_PACKINGS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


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
        found = _workbook_grids(data, source, options)
    elif r_files.is_r_file(data):
        found = _r_grids(data, source, options)
    elif data.startswith(b"PAR1"):
        found = [_parquet_grid(data, source, options)]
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


def open_grids(path: Any, options: Options, frame_name: str = "the frame") -> list[Grid]:
    """The grids in a file of any format, packed or not, or the one that a pandas frame is."""
    if is_frame(path):
        return [_frame_grid(path, frame_name, options)]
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


def _as_cell(value: Any) -> Cell:
    """A typed value as a cell. A date or a truth value becomes text, never a number."""
    if isinstance(value, float):
        return value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, numbers.Real | decimal.Decimal):
        exact = not isinstance(value, int) or abs(value) < 2**53
        return float(value) if exact else str(value)
    return math.nan if value is None else cells.trimmed(str(value)).removesuffix(" 00:00:00")


def is_frame(value: Any) -> bool:
    """Whether this is a pandas frame. If pandas was never imported, it cannot be one."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def _frame_grid(frame: "pd.DataFrame", source: str, options: Options) -> Grid:
    """The cells of a frame, rows counted from 1. A null is a missing value, not an empty cell."""
    check_limit(source, frame.size, "cells")
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    header = [_as_cell(re.sub(r"^Unnamed: \d+$", "", str(name))) for name in frame.columns]
    columns = (column.astype(object).where(column.notna(), None) for _, column in frame.items())
    rows = zip(*(map(_as_cell, column.tolist()) for column in columns), strict=True)
    return Grid(source, [header, *rows], range(len(frame) + 1), "row", options.decimal)


def _parquet_grid(data: bytes, source: str, options: Options) -> Grid:
    """The cells of a Parquet file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(data))
        about = file.metadata
        unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        check_limit(source, unpacked, "bytes unpacked")
        check_limit(source, about.num_rows * about.num_columns, "cells")
        frame = file.read(use_threads=False).to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise ReadError(f"{source} is a Parquet file that is cut off or damaged: {error}") from None
    return _frame_grid(frame, source, options)


def _workbook_grids(data: bytes, source: str, options: Options) -> list[Grid]:
    """The cells of each sheet, a formula standing for its saved value."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it would drop
            if "xl/workbook.xml" not in archive.namelist():
                raise ReadError(
                    f"{source} is a zip archive but not an xlsx workbook: unpack it, or save it as "
                    "xlsx or CSV"
                )
            check_limit(source, sum(x.file_size for x in archive.infolist()), "bytes unpacked")
            return [*_sheets(data, archive, source, options)]
    except (ReadError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise ReadError(f"{source} is a workbook that is cut off or damaged: {error}") from None


def _sheets(data: bytes, archive: zipfile.ZipFile, source: str, options: Options) -> Iterator[Grid]:
    import openpyxl

    @functools.cache
    def book(saved_values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved_values)

    count = 0
    for sheet in book(False).worksheets:
        rows: list[list[Cell]] = []
        formulas: set[tuple[int, int]] = set()
        for at, row in _rows(sheet):
            count += len(row) + 1
            check_limit(source, count, "cells")
            rows.append([*map(_content, row)])
            formulas.update((at, k) for k, cell in enumerate(row) if cell.data_type == "f")
        for at, row in _rows(book(True)[sheet.title]) if formulas else ():
            for k, cell in enumerate(row):
                # A formula that was never calculated keeps its text, lest it pass for an empty 0.
                if (at, k) in formulas and (cell.value is not None or cell.data_type == "str"):
                    rows[at][k] = _content(cell)
        # openpyxl skips the merged ranges when it streams a sheet.
        merged = [x.decode() for x in _MERGED.findall(archive.read(sheet._worksheet_path))]
        place, lines = f"{source}, sheet {quoted(sheet.title)}", range(1, len(rows) + 1)
        hidden, covered = sheet.sheet_state != "visible", _merge(rows, merged)
        yield Grid(place, rows, lines, "cell", options.decimal, sheet.title, hidden, covered)


def _merge(rows: list[list[Cell]], ranges: list[str]) -> dict[tuple[int, int], Cell]:
    """Mark merged numbers, and give what each merged range shows on its later rows."""
    from openpyxl.utils import range_boundaries

    covered: dict[tuple[int, int], Cell] = {}
    for span in ranges:
        left, top, _, bottom = range_boundaries(span)
        if top <= len(rows) and left <= len(rows[top - 1]):
            if isinstance(value := rows[top - 1][left - 1], float):
                rows[top - 1][left - 1] = value = Merged(value)
                value.cells = span
            covered |= {(at, left - 1): value for at in range(top, min(bottom, len(rows)))}
    return covered


def _content(cell: Any) -> Cell:
    return "" if cell.value is None else _as_cell(cell.value)


def _rows(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # some programs record a wrong extent
    return enumerate(sheet.iter_rows())
