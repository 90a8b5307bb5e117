"""Tables whose cells have types, as grids: pandas frames, Parquet files and Excel workbooks."""

import decimal
import functools
import io
import math
import numbers
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from jaxne.io.formats import cells
from jaxne.io.formats.cells import Cell, Merged
from jaxne.io.formats.grid import Grid
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, check_limit, quoted

if TYPE_CHECKING:
    import pandas as pd
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


def as_cell(value: Any) -> Cell:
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


def frame_grid(frame: "pd.DataFrame", source: str, options: Options) -> Grid:
    """The cells of a frame, rows counted from 1. A null is a missing value, not an empty cell."""
    check_limit(source, frame.size, "cells")
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    header = [as_cell(re.sub(r"^Unnamed: \d+$", "", str(name))) for name in frame.columns]
    columns = (column.astype(object).where(column.notna(), None) for _, column in frame.items())
    rows = zip(*(map(as_cell, column.tolist()) for column in columns), strict=True)
    return Grid(source, [header, *rows], range(len(frame) + 1), "row", options.decimal)


def parquet_grid(data: bytes, source: str, options: Options) -> Grid:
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
    return frame_grid(frame, source, options)


def workbook_grids(data: bytes, source: str, options: Options) -> list[Grid]:
    """The cells of each sheet, a formula standing for its saved value."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it would drop
            if "xl/workbook.xml" not in archive.namelist():
                raise ReadError(
                    f"{source} is a zip archive but not an xlsx workbook: unpack it, or save it "
                    "as xlsx or CSV"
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
    return "" if cell.value is None else as_cell(cell.value)


def _rows(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # some programs record a wrong extent
    return enumerate(sheet.iter_rows())
