"""How a layout claims a grid: its `claim(grid, options)` gives a reader, or None."""

from collections.abc import Callable

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats.grid import Grid
from jaxne.io.layouts.parts.table import Table, find_header
from jaxne.io.options import Options

#: It takes the name for a life history that has none of its own.
Reader = Callable[[str], Collection]
Claim = Callable[[Grid, Options], Reader | None]


def table_reader(
    grid: Grid,
    header: int,
    options: Options,
    read: Callable[[Table, Options, str], Collection],
    advice: str = "",
    keep_repeats: bool = False,
) -> Reader:
    """The reader of any layout with a header. Whatever `read` does not use is named in a note."""

    def reader(name: str) -> Collection:
        table = Table(grid, header, keep_repeats)
        table.population_keys = table.keys_named(options.population_column) or table.population_keys
        collection = read(table, options, name)
        table.note_unused(advice)
        return collection

    return reader


def by_header(
    is_header: Callable[[set[str]], bool], read: Callable[[Table, str], Collection]
) -> Claim:
    """The claim of a table that has survival and fecundity apart, known by its columns' keys."""

    def read_rates(table: Table, options: Options, name: str) -> Collection:
        options.refuse_matrix_options(table.grid.source)
        return read(table, name)

    def claim(grid: Grid, options: Options) -> Reader | None:
        header = find_header(grid, is_header)
        return None if header is None else table_reader(grid, header, options, read_rates)

    return claim
