"""R's other ways of holding matrices, as plain matrices and lists of them."""

import numpy as np

from jaxne.io import limits
from jaxne.io.formats.r.values import Value, named_list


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
    slots, kind = (
        {name: x.items for name, x in value.attributes.items()},
        str(value.attribute("class").texts()[:1]),
    )
    rows, columns = map(int, slots["Dim"])
    limits.check_stages(source, max(rows, columns))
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
