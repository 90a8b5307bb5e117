"""The options that make a file's life histories into the populations or sites to be studied.

A command takes them as flags, and a scenario file as keys of the same names. The links among sites
are read here too: a row for each pair with its dispersal and pollen, or a square matrix.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxne.demography.breeding import DEFAULTS
from jaxne.demography.collections import Collection
from jaxne.io.formats import cells, opening
from jaxne.io.formats.grid import Grid, Table, filled, find_header, grouped
from jaxne.io.layouts.matrices import last_place, plain_name
from jaxne.io.options import Options, PathLike, flag_of
from jaxne.io.problems import ReadError, caution, listed, quoted
from jaxne.numerics.options import choice, count, named_numbers, numbers_or_text, option
from jaxne.studies.subject import Subject

#: The share that goes along each link, by the names of its two sites: `(from, to)`.
Shares = dict[tuple[str, str], float]
#: The most by which rounding is taken to move a sum of shares from 1.
_MOST_ROUNDING = 0.02


class Source(NamedTuple):
    """The file of the rates, how it was parsed, and the notes that came of it."""

    path: Path
    options: Options
    notes: list[str]


@dataclasses.dataclass(frozen=True)
class Selection:
    """Which of a file's life histories are read, and at what census."""

    census: float | None = option(
        None,
        "N",
        "The census size: individuals in all stages, or in the stages of --count. It replaces any "
        "census in the file.",
        parse=count,
    )
    where: Sequence[str] = option(
        (),
        "CONDITION",
        "Keep the life histories that match, as in `Family=Liliaceae` or `'stages<=5'`. Repeat it "
        "to narrow the choice.",
    )


def _by_parent(letter: str, about: str) -> Any:
    forms = "Give one number, one for each stage, or STAGE=X."
    return option(None, f"{letter}[,{letter}...]", f"{about} {forms}", parse=named_numbers)


@dataclasses.dataclass(frozen=True)
class BreedingOptions:
    """The mating system, and the stages that the census counts. Each replaces the file's value."""

    selfing: Any = _by_parent(
        "S", "The selfing rate: the share of sexual offspring that are selfed."
    )
    clonal_fraction: Any = _by_parent("D", "The share of newborns that are clones.")
    sexual_variance: Any = _by_parent(
        "K", "The variance-to-mean ratio of sexual reproductive success (AgeNe's Poisson factor)."
    )
    clonal_variance: Any = _by_parent(
        "C", "The variance-to-mean ratio of the number of clonal offspring."
    )
    siring: Any = option(
        None,
        "STAGES|M,M...",
        "The names of the stages that father offspring, or each stage's relative siring success.",
        parse=numbers_or_text,
    )
    model: str | None = choice(
        None,
        ("genes", "individuals"),
        "The genetic model. The default is that of Tsuzuki et al. (2022), which follows genes, "
        "unless an option above or the file describes the mating system.",
    )
    count: str | None = option(
        None,
        "adults|STAGES",
        "What the census counts: `all` stages (the default), `adults`, the stages named, or a "
        "range such as `20-60` or `'size 2.5-'`.",
    )

    def applied(self, collection: Collection) -> Collection:
        """The collection as these options describe it."""
        values = {name: x for name in DEFAULTS if (x := getattr(self, name)) is not None}
        if not isinstance(self.siring, str | None):
            names = [f"{x:g}" for x in np.ravel(self.siring)]
            stages = collection.groups[0].stages[0]
            if len(names) != len(stages) and {*names} <= {*stages}:
                raise ValueError(
                    f"--siring {','.join(names)} could be stage names or relative siring success: "
                    f"give a number for each of the {len(stages)} stages, with 0 for those that "
                    "sire nothing"
                )
        if self.model == "genes":
            collection = collection.without_breeding()
            if values:
                flags = ", ".join(map(flag_of, values))
                caution(f"--model genes takes no account of {flags}.")
        elif self.model or values:
            collection = collection.with_breeding(**values)
        return collection if self.count is None else collection.with_counted(self.count)


@dataclasses.dataclass(frozen=True)
class Joining:
    """The gene flow that makes a file's populations the sites of a metapopulation.

    Any of `links`, `dispersal` and `pollen` does so.
    """

    links: Path | None = option(
        None,
        "FILE",
        "Dispersal and pollen flow between pairs of populations: a table with the columns from, "
        "to, dispersal and pollen, or a square matrix of dispersal rates.",
    )
    dispersal: float | None = option(
        None,
        "SHARE",
        "The dispersal rate: the share of the dispersing stages that leave each site, divided "
        "equally among the other sites.",
    )
    pollen: float | None = option(
        None,
        "SHARE",
        "Pollen flow: the share of each site's outcrossed offspring that are sired at other sites.",
    )
    moving: str | None = option(
        None, "STAGES", "The stages that disperse. By default, only newborns do."
    )
    dispersal_survival: float | None = option(
        None, "SHARE", "The share of dispersers that survive to arrive."
    )
    links_from: str | None = choice(
        None,
        ("rows", "columns"),
        "Whether the rows or the columns of a square matrix of dispersal are the sites of origin.",
    )

    def applied(self, subject: Subject, source: Source) -> Subject:
        """The subject, as a metapopulation if these options ask for one."""
        links: dict[str, Any] = {
            x: y for x in ("dispersal", "pollen") if (y := getattr(self, x)) is not None
        }
        if self.links is not None:
            parsing = dataclasses.replace(source.options, sheet=None, range=None)
            names = [*subject.populations.names]
            for name, pairs in read_links(self.links, names, parsing, self.links_from).items():
                if links.setdefault(name, pairs) is not pairs:
                    raise ValueError(f"{self.links} has a column {name}: drop it, or --{name}")
        elif self.links_from:
            raise ValueError("--links-from needs --links")
        more = {"moving": self.moving, "dispersal_survival": self.dispersal_survival}
        more = {name: x for name, x in more.items() if x is not None}
        for name in () if links else more:
            raise ValueError(f"{flag_of(name)} needs --links or --dispersal")
        return subject.joined_by(**links, **more) if links else subject


def read_links(
    path: PathLike, sites: Sequence[str], options: Options, origins: str | None = None
) -> dict[str, Shares]:
    """The `dispersal` and `pollen` of a `Metapopulation`, for those of them that the file has.

    A table has the columns `from` and `to`, and either or both of those. A square matrix is of
    dispersal, and `origins` says whether its "rows" or its "columns" are the sites of
    origin. An empty cell is 0.
    """
    grids = opening.open_grids(path, options)
    if all(find_header(grid, lambda keys: {"from", "to"} <= keys) is None for grid in grids):
        for grid in grids:
            if (header := _header_of_sites(grid, sites)) is not None:
                return {"dispersal": _of_matrix(grid, header, sites, origins)}
    if origins is not None:
        raise ReadError(f"{path} is not a square matrix of sites: drop --links-from")
    return _of_pairs(opening.table_among(grids, ("from", "to")), sites)


def _of_pairs(table: Table, sites: Sequence[str]) -> dict[str, Shares]:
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
                    f"{table.place(row, key)}: {quoted(name)} is no site: the sites are "
                    f"{listed(sites)}"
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
    """A site's link to itself is the share that stays, so with its other links it must sum to 1."""
    # Dispersal is a share of the individuals that start at a site; pollen, of a site's offspring.
    side, word = (0, "from") if key == "dispersal" else (1, "to")
    own = {site: values[rows] for site, rows in grouped(x[side] for x in pairs).items()}
    for row, (origin, to) in enumerate(pairs):
        if origin == to and values[row] and not _sum_to_one(np.array([own[origin]]), rounded=True):
            raise ReadError(
                f"{table.place(row, key)}: with its link to itself, the shares {word} "
                f"{quoted(origin)} sum to {sum(own[origin]):g}, and not to 1. Correct them, or "
                "leave out that link, since it follows from the others"
            )


def _sum_to_one(shares: np.ndarray, rounded: bool) -> bool:
    """Whether each row does: exactly, or within what rounding its entries could have done."""
    slack = np.count_nonzero(shares, 1) * last_place(shares) / 2 if rounded else 0
    return bool(np.all(np.abs(shares.sum(1) - 1) <= np.minimum(slack, _MOST_ROUNDING) + 1e-6))


def _header_of_sites(grid: Grid, sites: Sequence[str]) -> int | None:
    """The first row that names two sites or more."""
    known = {*map(plain_name, sites)}
    rows = enumerate(grid.rows[:100])
    named = ((at, {plain_name(cells.label(x)) for x in row if x != ""}) for at, row in rows)
    at = next((at for at, names in named if len(names & known) > 1), None)
    # A row of a table of pairs names two sites as well, but has shares beside them.
    shares = at is not None and any(
        cells.is_number(x) and plain_name(cells.label(x)) not in known for x in grid.rows[at]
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
            f"{grid.source} has the shares that stay at each site on its diagonal, but its "
            f"{origins or 'rows and columns'} do not sum to 1. Correct them, or write 0 on the "
            "diagonal, since it follows from the other entries"
        )
    if origins is None and np.array_equal(shares, shares.T):
        origins = "rows"
    elif origins is None:
        # The heading of the first column can contradict the sums, but is too often stale to decide.
        if len(fitting) != 1 or corner == {"rows": "to", "columns": "from"}[fitting[0]]:
            raise ReadError(
                f"{grid.source} is a square matrix whose sums do not show the direction of "
                "dispersal. Give --links-from rows if each row is a site of origin, or "
                "--links-from columns if each column is"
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
    spellings = {plain_name(name): name for name in sites} | {name: name for name in sites}

    def site(at: int, column: int) -> str | None:
        name = cells.label(grid.cell(at, column))
        return spellings.get(name) or spellings.get(plain_name(name))

    def sites_at(places: list[tuple[int, int]]) -> list[str]:
        for place in (place for place in places if not site(*place)):
            name = quoted(grid.cell(*place))
            raise ReadError(
                f"{grid.place(*place)}: {name} is no site: the sites are {listed(sites)}"
            )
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
