"""R's data frames as grids."""

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid
from jaxne.io.formats.r.values import Value
from jaxne.io.options import Options


def frame_grid(frame: Value, source: str, options: Options, most: int | None = None) -> Grid:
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
    return Grid(source, rows, range(len(rows)), "row", options.decimal)
