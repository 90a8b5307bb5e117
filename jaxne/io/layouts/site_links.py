"""The links among sites: a row for each pair with its dispersal and pollen, or a square matrix."""

import collections
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from jaxne.io.formats import cells, opening
from jaxne.io.formats.grid import Grid, Table, filled, find_header
from jaxne.io.layouts.matrices import last_place, loosely
from jaxne.io.options import Options, PathLike
from jaxne.io.problems import ReadError, caution, listed, quoted

#: The share that goes along each link, by the names of its two sites: `(from, to)`.
Shares = dict[tuple[str, str], float]
#: The most by which rounding is taken to move a sum of shares from 1.
_MOST_ROUNDING = 0.02


def read_links(
    path: PathLike, sites: Sequence[str], options: Options, origins: str | None = None
) -> dict[str, Shares]:
    """The `dispersal` and `pollen` of a `Metapopulation`, for those of them that the file has.

    A table has the columns `from` and `to`, and either or both of those. A square matrix is of
    dispersal, and `origins` says whether its "rows" or its "columns" are the sites that movers
    leave. An empty cell is 0.
    """
    grids = opening.open_grids(path, options)
    if all(find_header(grid, lambda keys: {"from", "to"} <= keys) is None for grid in grids):
        for grid in grids:
            if (header := _header_of_sites(grid, sites)) is not None:
                return {"dispersal": _of_matrix(grid, header, sites, origins)}
    if origins is not None:
        raise ReadError(f"{path} is not a square matrix of sites: drop --links-from")
    return _of_pairs(opening.table_among(grids, ("from", "to")), dict.fromkeys(sites))


def _of_pairs(table: Table, sites: Collection[str]) -> dict[str, Shares]:
    shares = {key: table.numbers(key, empty=0) for key in ("dispersal", "pollen") if key in table}
    if not shares:
        raise ReadError(f"{table.source} needs a column dispersal or pollen, beside from and to")
    pairs = [*zip(table.names("from"), table.names("to"), strict=True)]
    table.note_unused()
    seen: dict[tuple, int] = {}
    for row, pair in enumerate(pairs):
        for key, name in zip(("from", "to"), pair, strict=True):
            if name not in sites:
                raise ReadError(
                    f"{table.place(row, key)}: {quoted(name)} is no site: they are {listed(sites)}"
                )
        if (first := seen.setdefault(pair, row)) != row:
            raise ReadError(f"{table.place(row, 'to')} repeats the link of {table.line(first)}")
    for key, values in shares.items():
        for row in np.flatnonzero(~((values >= 0) & (values <= 1))).tolist():
            raise ReadError(f"{table.place(row, key)} must be a share from 0 to 1")
        _check_stayers(table, key, pairs, values)
    return {
        key: {pair: x for pair, x in zip(pairs, values.tolist(), strict=True) if pair[0] != pair[1]}
        for key, values in shares.items()
    }


def _check_stayers(
    table: Table, key: str, pairs: list[tuple[str, str]], values: np.ndarray
) -> None:
    """A site's link to itself is what its others leave over, and so must make their sum 1."""
    # Dispersal is a share of the movers that start at a site, and pollen of the offspring at one.
    side, word = (0, "from") if key == "dispersal" else (1, "to")
    own = collections.defaultdict(list)
    for pair, share in zip(pairs, values, strict=True):
        own[pair[side]].append(share)
    for row, (origin, to) in enumerate(pairs):
        if origin == to and values[row] and not _sum_to_one(np.array([own[origin]]), rounded=True):
            raise ReadError(
                f"{table.place(row, key)}: with its link to itself, the shares {word} "
                f"{quoted(origin)} sum to {sum(own[origin]):g}, and not to 1. Correct them, or "
                "leave out that link, which is the rest"
            )


def _sum_to_one(shares: np.ndarray, rounded: bool) -> bool:
    """Whether each row does: exactly, or within what rounding its entries could have done."""
    slack = np.count_nonzero(shares, 1) * last_place(shares) / 2 if rounded else 0
    return bool(np.all(np.abs(shares.sum(1) - 1) <= np.minimum(slack, _MOST_ROUNDING) + 1e-6))


def _header_of_sites(grid: Grid, sites: Sequence[str]) -> int | None:
    """The first row that names two sites or more."""
    known = {*map(loosely, sites)}
    rows = enumerate(grid.rows[:100])
    named = ((at, {loosely(cells.label(x)) for x in row if x != ""}) for at, row in rows)
    at = next((at for at, names in named if len(names & known) > 1), None)
    # A row of a table of pairs names two sites as well, but has shares beside them.
    shares = at is not None and any(
        cells.is_number(x) and loosely(cells.label(x)) not in known for x in grid.rows[at]
    )
    return None if shares else at


def _of_matrix(grid: Grid, header: int, sites: Sequence[str], origins: str | None) -> Shares:
    names, shares, corner = _matrix(grid, header, sites)
    by_origin = {"rows": shares, "columns": shares.T}
    has_stayers = np.diag(shares).any()
    fitting: list[str] = []
    for rounded in (False, True) if has_stayers else ():
        fitting = fitting or [x for x, own in by_origin.items() if _sum_to_one(own, rounded)]
    if has_stayers and not _sum_to_one(by_origin[origins or [*fitting, "rows"][0]], rounded=True):
        raise ReadError(
            f"{grid.source} has shares that stay, on its diagonal, but its "
            f"{origins or 'rows and columns'} do not sum to 1. Correct them, or write 0 on the "
            "diagonal, which is the rest"
        )
    if origins is None and np.array_equal(shares, shares.T):
        origins = "rows"
    elif origins is None:
        # The heading of the first column can contradict the sums, but is too often stale to decide.
        if len(fitting) != 1 or corner == {"rows": "to", "columns": "from"}[fitting[0]]:
            raise ReadError(
                f"{grid.source} is a square matrix whose sums do not show which way it runs. Give "
                "--links-from rows if each row is a site that movers leave, or --links-from columns"
            )
        origins = fitting[0]
    caution(f"this matrix is read as dispersal from the sites of its {origins}.", grid.source)
    return {
        (origin, to): share
        for origin, row in zip(names, by_origin[origins].tolist(), strict=True)
        for to, share in zip(names, row, strict=True)
        if origin != to
    }


def _matrix(grid: Grid, header: int, sites: Sequence[str]) -> tuple[list[str], np.ndarray, str]:
    """The sites of a square matrix, its shares in their order, and the heading of their names."""
    spellings = {loosely(name): name for name in sites} | {name: name for name in sites}

    def site(at: int, column: int) -> str | None:
        name = cells.label(grid.cell(at, column))
        return spellings.get(name) or spellings.get(loosely(name))

    def sites_at(places: list[tuple[int, int]]) -> list[str]:
        for place in (place for place in places if not site(*place)):
            name = quoted(grid.cell(*place))
            raise ReadError(f"{grid.place(*place)}: {name} is no site: they are {listed(sites)}")
        return [str(site(*place)) for place in places]

    rows = [at for at in range(header + 1, len(grid.rows)) if filled(grid.rows[at])]
    width = max((len(grid.rows[at]) for at in rows), default=1)
    # R's write.table leaves no cell in the header for the row names.
    shift = int(width == len(grid.rows[header]) + 1 and site(header, 0) is not None)
    unheaded = [k for k in range(width) if k < shift or not site(header, k - shift)] or [0]
    labels = max(unheaded, key=lambda k: sum(site(at, k) is not None for at in rows))

    def is_used(name: tuple[int, int], line: Iterable[cells.Cell]) -> bool:
        """Remarks and totals are not, but other numbers may be those of a misspelt site."""
        is_total = cells.key(grid.cell(*name)) in ("total", "totals", "sum")
        return bool(site(*name)) or (not is_total and any(map(cells.is_number, line)))

    rows = [at for at in rows if is_used((at, labels), grid.rows[at])]
    columns = [
        k
        for k in range(shift, width)
        if k != labels and is_used((header, k - shift), (grid.cell(at, k) for at in rows))
    ]
    names = sites_at([(header, k - shift) for k in columns])
    down = sites_at([(at, labels) for at in rows])
    if sorted(names) != sorted(down) or len({*names}) < max(len(names), 2):
        raise ReadError(
            f"{grid.source} must name the same sites, once each, in its rows and columns"
        )
    rows, n = [rows[down.index(name)] for name in names], len(names)

    def place(k: int) -> str:
        return grid.place(rows[k // n], columns[k % n], names[k % n])

    entries = [grid.cell(at, k) for at in rows for k in columns]
    # A dash or NA on the diagonal says that it is not given.
    for k in range(0, n * n, n + 1):
        blank = cells.label(entries[k]).lower() in cells.MISSING | {"-", "–", "—"}
        entries[k] = "" if blank else entries[k]
    shares = grid.numbers(entries, place, empty=0)
    for k in np.flatnonzero(~((shares >= 0) & (shares <= 1))).tolist():
        raise ReadError(f"{place(k)} must be a share from 0 to 1")
    return names, shares.reshape(n, n), "" if shift else cells.key(grid.cell(header, labels))
