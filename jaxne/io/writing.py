"""Writing tables as CSV, TSV, xlsx, Parquet or JSON, in files that appear whole or not at all."""

import collections
import contextlib
import functools
import json
import math
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from jaxne.demography.collections.collection import Collection, Group
from jaxne.io.formats import cells
from jaxne.io.layouts.native import RESERVED
from jaxne.io.options import PathLike

if TYPE_CHECKING:
    import pandas as pd

_SHEET_ROWS, _SHEET_COLUMNS = 2**20 - 1, 2**14
_FORMULA = re.compile(r"\s*(?![+-][\d.]*(?:[eE][+-]?\d+)?$)[=+@-]")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write(table: Any, path: PathLike) -> None:
    """Write a result as a table, in the format that the file's suffix names.

    The file appears whole or not at all. Text that a spreadsheet would run as a formula is stored
    as text in xlsx, and gets a leading apostrophe in CSV and TSV.

    Args:
        table: A pandas frame, or anything with a `to_frame` method, such as the result of
            `analyze` or `forecast`. A `Collection` gives its names and metadata, and not its
            rates: the command `jaxne convert` writes those.
        path: The file to write, which is replaced if it exists. Its name ends in .csv, .tsv,
            .xlsx, .parquet or .json.

    Raises:
        ValueError: The suffix is none of these, or the folder is missing or read-only.

    Examples:
        >>> import jaxne
        >>> import pandas as pd
        >>> jaxne.write(jaxne.analyze(jaxne.examples.tsuzuki_three_stage()), "results.csv")
        >>> print(pd.read_csv("results.csv")["status"][0])
        ok
    """
    import pandas as pd

    suffix = check_destination(path, SUFFIXES)
    frame = table.to_frame() if hasattr(table, "to_frame") else table
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"expected a result or a pandas frame, not {type(table).__name__}")
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index()
    with atomic(path) as scratch:
        _WRITERS[suffix](frame.rename(columns=str), scratch)


def write_text(frame: "pd.DataFrame", path: Path | TextIO, separator: str = ",") -> None:
    """CSV or TSV, in which no text is a formula."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    frame = frame.rename(columns=inert)
    for k, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            frame.isetitem(k, frame.iloc[:, k].map(inert))
    frame.to_csv(path, sep=separator, index=False)


def _rows(frame: "pd.DataFrame") -> Iterator[list[Any]]:
    """Plain values: None for a missing one, and text for an infinity, which neither format has."""
    for row in frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None):
        yield [str(x) if isinstance(x, float) and math.isinf(x) else x for x in row]


def _json(frame: "pd.DataFrame", path: Path) -> None:
    # pandas' own JSON keeps at most 15 decimal places, which is few digits of a small loss.
    names = list(frame.columns)
    with path.open("w", encoding="utf-8") as stream:
        stream.write("[")
        for k, row in enumerate(_rows(frame)):
            record = json.dumps(dict(zip(names, row, strict=True)), ensure_ascii=False, default=str)
            stream.write(f"{',' if k else ''}\n{record}")
        stream.write("\n]\n")


def _workbook(frame: "pd.DataFrame", path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    if len(frame) > _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise ValueError(
            f"a table of {len(frame):,} rows and {frame.shape[1]:,} columns does not fit in an "
            "xlsx sheet: write .csv or .parquet"
        )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "B2"

    def stored(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value))
        cell.data_type = "s"
        return cell

    sheet.append([*map(stored, frame.columns)])
    for row in _rows(frame):
        sheet.append([*map(stored, row)])
    book.save(path)


_WRITERS: dict[str, Callable[["pd.DataFrame", Path], None]] = {
    ".csv": write_text,
    ".tsv": functools.partial(write_text, separator="\t"),
    ".xlsx": _workbook,
    ".parquet": lambda frame, path: frame.to_parquet(path, index=False),
    ".json": _json,
}
SUFFIXES = tuple(_WRITERS)


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A scratch path with the same suffix, which replaces `path` if the block succeeds."""
    target = Path(path).expanduser().resolve()
    # The same folder, since a rename is atomic only within one file system.
    scratch = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        with scratch.open("r+b") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def check_destination(path: PathLike, suffixes: Iterable[str]) -> str:
    """The lower-case suffix of `path`, once it is known that such a file can be written there."""
    target = Path(path).expanduser()
    folder = target.resolve().parent
    if target.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if target.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {path}: its name must end in one of {', '.join(suffixes)}")
    if not folder.is_dir():
        raise ValueError(f"cannot write {path}: the folder {target.parent} does not exist")
    if not os.access(folder, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise ValueError(f"cannot write {path}: it, or its folder, is read-only")
    return target.suffix.lower()


def native_table(collection: Collection) -> "pd.DataFrame":
    """A row from each stage to itself, which keeps their order, then one for each other path."""
    import pandas as pd

    names = np.array(_distinct(collection.names), object)
    frame = pd.concat([pd.DataFrame(_native_columns(group, names)) for group in collection.groups])
    frame = frame.sort_values("member", kind="stable", ignore_index=True)
    members = frame.pop("member").to_numpy()
    frame = _with_missing(frame)
    if "fraction" in frame and frame["fraction"].max() > 1:
        frame = frame.rename(columns={"fraction": "count"})
    for name, values in collection.metadata.items():
        if values.dtype != bool or name != "clonal":  # that one follows from the clonal fractions
            frame[f"input_{name}" if cells.key(name) in RESERVED else name] = values[members]
    return frame


def _native_columns(group: Group, names: np.ndarray) -> dict[str, Any]:
    n = group.stage_count
    # The diagonal comes first, and then the rest by their stage of origin.
    order = np.argsort(~np.eye(n, dtype=bool).ravel(), kind="stable")
    origin, to = np.divmod(order, n)
    t, f = group.survival[:, to, origin], group.fecundity[:, to, origin]
    row, path = np.nonzero((t != 0) | (f != 0) | (origin == to))
    stages = np.array([*map(_distinct, group.stages)], object)
    columns = {"member": group.rows[row], "population": names[group.rows[row]]}
    columns |= {"from": stages[row, origin[path]], "to": stages[row, to[path]]}
    columns |= {"survival": t[row, path], "fecundity": f[row, path], "census": group.census[row]}
    measured = {name: x for name, x in group.per_stage.items() if name != "counted"}
    if group.model == "individuals":  # a column of selfing chooses that model
        measured["selfing"] = group.measured("selfing", 0)
    else:
        measured = {name: x for name, x in measured.items() if name not in ("selfing", "siring")}
    return columns | {
        name.replace("fractions", "fraction"): x[row, origin[path]] for name, x in measured.items()
    }


def _with_missing(frame: "pd.DataFrame") -> "pd.DataFrame":
    """An empty rate would be read as 0, so a missing one is written out."""
    for name in ("survival", "fecundity"):
        if frame[name].isna().any():
            frame[name] = frame[name].map(lambda x: "NA" if x != x else repr(x))
    return frame.dropna(axis=1, how="all")


def _distinct(names: Iterable[str]) -> list[str]:
    """Names that the reader would take for one are numbered."""
    listed = [*names]
    plain = [cells.spelling(name) for name in listed]
    counts = collections.Counter(plain)
    return [
        f"{x} #{k}" if counts[key] > 1 or not x else x
        for k, (x, key) in enumerate(zip(listed, plain, strict=True), 1)
    ]
