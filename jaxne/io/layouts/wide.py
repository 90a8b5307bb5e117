"""A row per life history, in the notation of Tsuzuki et al. (2022): t11, t21, f12, census."""

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.demography.stages import stage_names
from jaxne.io.formats import cells
from jaxne.io.layouts.parts.assembly import collect, group_of
from jaxne.io.layouts.parts.claims import by_header
from jaxne.io.layouts.parts.entries import letters_in, matrices_in
from jaxne.io.layouts.parts.table import Table
from jaxne.io.problems import ReadError, caution, quoted

_MEANINGS = {"t": "survival, such as t21", "f": "fecundity, such as f12"}


def read_wide(table: Table, default_name: str) -> Collection:
    """The life histories, which all have as many stages as the highest index in the header."""
    rates = matrices_in(table, "tfc")
    for letter, meaning in _MEANINGS.items():
        if letter not in rates:
            raise ReadError(f"{table.grid.source}: missing column: there is none for {meaning}")
    for key in (key for key in ("selfing", "siring") if key in table):
        caution(
            f"{table.grid.source}: in this layout {quoted(table.heading(key))} is only metadata. "
            f"To use it, give --{key}, or use the native table."
        )
    stages = np.tile(np.array(stage_names(None, rates["t"].shape[-1]), object), (len(table), 1))
    group = group_of(np.arange(len(table)), rates["t"], rates["f"], rates.get("c"), stages)
    names = table.populations() or table.row_names()
    census = table.numbers("census", counts=True) if "census" in table else None
    others = {k: x for k, x in table.carried().items() if cells.key(k) != "population"}
    return collect(names or stage_names(None, len(table)), [group], others, census)


claim = by_header(lambda keys: {"t", "f"} <= letters_in(keys), read_wide)
claim_part = by_header(lambda keys: bool({"t", "f"} & letters_in(keys)), read_wide)
