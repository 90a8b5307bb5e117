"""The table of links among sites: a row for each pair, with its dispersal and its pollen."""

from collections.abc import Sequence

import numpy as np

from jaxne.io.formats import cells
from jaxne.io.formats.opening import open_table
from jaxne.io.options import Options, PathLike
from jaxne.io.problems import ReadError, listed, quoted


def read_links(path: PathLike, sites: Sequence[str], options: Options) -> dict[str, dict]:
    """The `dispersal` and `pollen` of a `Metapopulation`, for those of them that the file has.

    Its columns are `from` and `to`, and either or both of those. An empty cell is 0.
    """
    table = open_table(path, ("from", "to"), options)
    shares = {key: table.numbers(key, empty=0) for key in ("dispersal", "pollen") if key in table}
    if not shares:
        raise ReadError(f"{path} needs a column dispersal or pollen, beside from and to")
    pairs = [*zip(*(map(cells.label, table.names(key)) for key in ("from", "to")), strict=True)]
    table.note_unused()
    seen: dict[tuple, int] = {}
    for row, pair in enumerate(pairs):
        for key, name in zip(("from", "to"), pair, strict=True):
            if name not in sites:
                raise ReadError(
                    f"{table.place(row, key)}: {quoted(name)} is no site: they are {listed(sites)}"
                )
        if pair[0] == pair[1]:
            raise ReadError(
                f"{table.place(row, 'to')}: leave out a site's link to itself, which is the rest"
            )
        if (first := seen.setdefault(pair, row)) != row:
            raise ReadError(f"{table.place(row, 'to')} repeats the link of {table.line(first)}")
        for key in (key for key, values in shares.items() if not 0 <= values[row] <= 1):
            raise ReadError(f"{table.place(row, key)} must be a share from 0 to 1")
    return {key: dict(zip(pairs, np.asarray(x).tolist(), strict=True)) for key, x in shares.items()}
