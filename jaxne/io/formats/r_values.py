"""R's values as far as data needs them, and their conversion to plain matrices and to grids."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid
from jaxne.io.options import Options
from jaxne.io.problems import check_limit


@dataclasses.dataclass(slots=True, eq=False)
class Value:
    """A vector with its attributes. The slots of an S4 object are attributes too.

    `kind` is "number" or "logical" (`items` is a float array, NaN for NA), "text" (a list of
    strings, None for NA), "list" (a list of values), or "other" (no items).
    """

    kind: str
    items: Any = ()
    attributes: Mapping[str, "Value"] = dataclasses.field(default_factory=dict)

    def attribute(self, name: str) -> "Value":
        """An attribute, or `NULL`."""
        return self.attributes.get(name, NULL)

    def fields(self) -> dict[str, "Value"]:
        """The elements of a list by name, or else the slots of an object."""
        if self.kind == "other":
            return dict(self.attributes)
        names = self.attribute("names").texts() if self.kind == "list" else []
        return {name: item for name, item in zip(names, self.items, strict=False) if name}

    def texts(self) -> list[str | None]:
        """The elements as text, a factor giving its levels. Empty if this is not a vector."""
        if self.kind == "text":
            return self.items
        if self.kind not in ("number", "logical"):
            return []
        if unit := self._time_unit():
            times = (
                np.nan_to_num(np.floor(self.items)).astype(np.int64).astype(f"datetime64[{unit}]")
            )
            texts = (str(x).replace("T", " ").removesuffix(" 00:00:00") for x in times)
            return [None if x != x else text for x, text in zip(self.items, texts, strict=True)]
        names: Any = self.attribute("levels").items or self.kind == "logical" and ("FALSE", "TRUE")
        first = 0 if self.kind == "logical" else 1
        return [
            None if x != x else names[int(x) - first] if names else str(x).removesuffix(".0")
            for x in self.items.tolist()
        ]

    def _time_unit(self) -> str | None:
        classes = self.attribute("class").items
        return "D" if "Date" in classes else "s" if "POSIXct" in classes else None

    @property
    def is_plain_number(self) -> bool:
        """Whether these are numbers, and not the codes of a factor or of dates."""
        return self.kind == "number" and "levels" not in self.attributes and not self._time_unit()

    @property
    def is_matrix(self) -> bool:
        """Whether this is a two-dimensional array of numbers; one of all NA is logical."""
        shape = self.attribute("dim").items
        numeric = self.kind in ("number", "logical")
        if not numeric or len(shape) != 2:
            return False
        rows, columns = shape
        return rows > 0 and columns > 0 and rows * columns == len(self.items)

    @property
    def is_frame(self) -> bool:
        """Whether this is a data frame."""
        return self.kind == "list" and "data.frame" in self.attribute("class").texts()

    def matrix(self) -> np.ndarray:
        """The array, which R stores column by column."""
        rows, columns = self.attribute("dim").items.tolist()
        return self.items.reshape(int(columns), int(rows)).T


NULL = Value("other")


def quieted(numbers: np.ndarray) -> np.ndarray:
    """The numbers with an ordinary NaN for NA, which is a signalling one that makes NumPy warn."""
    return np.where(np.isnan(numbers), np.nan, numbers)


def named_list(names: list[str | None], items: list[Value]) -> Value:
    """A list with names."""
    return Value("list", items, {"names": Value("text", names)})


def expanded(form: str, state: Value, attributes: Mapping[str, Value], source: str) -> Value:
    """The ordinary vector that one of R's compact forms (ALTREP) stands for."""
    if form in ("compact_intseq", "compact_realseq"):
        count, start, step = state.items
        check_limit(source, int(count), "cells")
        return Value("number", start + step * np.arange(int(count)), attributes)
    if form == "deferred_string":
        numbers = state.items[0]
        return Value("text", Value("number", numbers.items).texts(), attributes)
    if form.startswith("wrap_"):
        return dataclasses.replace(state.items[0], attributes=attributes)
    return NULL


def decoded(raw: bytes, native: str) -> str:
    """A string that is UTF-8, or else in the encoding of the machine that saved it."""
    try:
        return raw.decode()
    except UnicodeError:
        try:
            return raw.decode(native)
        except (UnicodeError, LookupError):
            return raw.decode("cp1252", "replace")


def plain(value: Value, source: str) -> Value:
    """A sparse matrix or square data frame as a matrix, an array as a list, or else the value."""
    if value.kind == "other" and "Dim" in value.attributes:
        return _from_matrix_package(value, source)
    if value.is_frame:
        return _from_frame(value)
    shape = [int(x) for x in value.attribute("dim").items]
    if (
        value.kind == "number"
        and len(shape) > 2
        and shape[0] == shape[1]
        and np.prod(shape) == len(value.items) > 0
    ):
        return _from_array(value, shape)
    return value


def _matrix(values: np.ndarray, names: Value) -> Value:
    attributes = {"dim": Value("number", np.array(values.shape, float)), "dimnames": names}
    return Value("number", values.ravel("F"), attributes)


def _from_matrix_package(value: Value, source: str) -> Value:
    slots = {name: x.items for name, x in value.attributes.items()}
    kind = str(value.attribute("class").texts()[:1])
    rows, columns = map(int, slots["Dim"])
    check_limit(source, max(rows, columns), "stages")
    dense = np.zeros((rows, columns))
    if "dgeMatrix" in kind:
        dense = slots["x"].reshape(columns, rows).T
    elif any(f"'d{form}Matrix" in kind for form in ("tr", "sy", "po", "tp", "sp", "pp")):
        # Only one triangle counts: the other may hold anything, or is not stored at all.
        upper = value.attribute("uplo").texts() != ["L"]
        j, i = np.tril_indices(rows) if upper else np.triu_indices(rows)
        packed = len(slots["x"]) == len(i)
        dense[i, j] = slots["x"] if packed else slots["x"].reshape(columns, rows)[j, i]
    elif "ddiMatrix" in kind:
        dense = np.diag(slots["x"]) if len(slots["x"]) else dense
    elif any(f"'d{form}{order}Matrix" in kind for form in "gts" for order in "CRT"):
        starts = np.diff(slots.get("p", [0])).astype(int)
        i, j = (
            slots[x].astype(int) if x in slots else np.repeat(np.arange(len(starts)), starts)
            for x in "ij"
        )
        np.add.at(dense, (i, j), slots["x"])
    else:
        return value
    if "'ds" in kind or "'dp" in kind:
        dense = dense + np.tril(dense, -1).T + np.triu(dense, 1).T
    if value.attribute("diag").texts() == ["U"]:
        np.fill_diagonal(dense, 1)
    return _matrix(dense, value.attribute("Dimnames"))


def _from_frame(frame: Value) -> Value:
    columns, rows = frame.fields(), frame.attribute("row.names")
    first = next(iter(columns), "")
    if first and not columns[first].is_plain_number:
        rows = Value("text", columns.pop(first).texts())
    if not columns or not all(
        x.is_plain_number and len(x.items) == len(columns) for x in columns.values()
    ):
        return frame
    names = [rows if rows.kind == "text" else Value("text", []), Value("text", [*columns])]
    return _matrix(np.column_stack([x.items for x in columns.values()]), Value("list", names))


def _from_array(value: Value, shape: list[int]) -> Value:
    names = [*value.attribute("dimnames").items] or [Value("text", [])] * len(shape)
    layers = value.items.reshape(shape[-1], -1)
    inner = {
        "dim": Value("number", np.array(shape[:-1], float)),
        "dimnames": Value("list", names[:-1]),
    }
    return named_list(names[-1].texts(), [Value("number", x, inner) for x in layers])


def labelled_grid(value: Value, source: str, options: Options) -> Grid | None:
    """A data frame or a matrix, with any row names in a first column that has no heading."""
    names = value.attribute("row.names")
    if value.is_frame:
        grid = data_frame_grid(value, source, options)
    elif value.kind in ("number", "text") and len(value.attribute("dimnames").items) == 2:
        names, headings = value.attribute("dimnames").items
        height = int(value.attribute("dim").items[0])
        columns = [
            Value(value.kind, value.items[k : k + height])
            for k in range(0, len(value.items), max(height, 1))
        ]
        grid = data_frame_grid(named_list(headings.texts(), columns), source, options)
    else:
        return None
    labels = [cells.trimmed(x or "") for x in names.items] if names.kind == "text" else []
    if len(labels) != len(grid.rows) - 1 or (value.is_frame and all(map(str.isdecimal, labels))):
        return grid
    rows = [(label, *row) for label, row in zip(["", *labels], grid.rows, strict=True)]
    return dataclasses.replace(grid, rows=rows)


def data_frame_grid(frame: Value, source: str, options: Options, most: int | None = None) -> Grid:
    """The frame's cells, or those of its first `most` rows."""
    lengths = (
        len(x.items)
        for x in frame.fields().values()
        if "dim" not in x.attributes and not x.is_frame
    )
    length = next(lengths, 0)

    def column(value: Value) -> list[cells.Cell]:
        shape = value.attribute("dim").items
        if value.kind not in ("number", "logical", "text") or np.prod(shape[1:]) > 1:
            # Whatever needs the column then fails by its name, on cells that say why.
            return ["several columns or a list"] * min(length, most or length)
        value = Value(value.kind, value.items[:most], value.attributes)
        if value.is_plain_number:
            return value.items.tolist()
        return [float("nan") if text is None else cells.trimmed(text) for text in value.texts()]

    columns = {name: values for name, x in frame.fields().items() if (values := column(x))}
    rows = [tuple(columns), *zip(*columns.values(), strict=False)]
    levels = {
        name: [cells.trimmed(level or "") for level in x.attribute("levels").texts()]
        for name, x in frame.fields().items()
    }
    return Grid(source, rows, range(len(rows)), "row", options.decimal, levels=levels)
