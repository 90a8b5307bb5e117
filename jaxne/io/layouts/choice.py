"""Recognising the layout of a file's grids."""

import dataclasses
from collections.abc import Iterable, Sequence

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import opening
from jaxne.io.formats.grid import Grid, filled
from jaxne.io.layouts import native, row_per_matrix, square, stacks, unknown
from jaxne.io.layouts.assembly import Claim, Reader
from jaxne.io.layouts.life_tables import agene, by_age
from jaxne.io.layouts.matrices import are_split, role_of, roles_of
from jaxne.io.layouts.records import tables as records
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, in_full, left_out, listed

#: Tables of finished vital rates. If a workbook has one, its other sheets are not read.
RATES: tuple[Claim, ...] = (native.claim, row_per_matrix.claim_compadre, row_per_matrix.claim_wide)
#: The first to claim a grid reads it. The last three only say which columns a table lacks.
OTHERS: tuple[Claim, ...] = (
    records.claim_fates,
    stacks.claim_keyed,
    records.claim_history,
    by_age.claim,
    agene.claim,
    row_per_matrix.claim_brackets,
    row_per_matrix.claim_entries,
    unknown.claim,
    stacks.claim_unlabelled,
    row_per_matrix.claim_part_of_compadre,
    row_per_matrix.claim_part_of_wide,
    native.claim_part,
)


def claims_for(options: Options) -> tuple[Claim, ...]:
    """The layouts to which the given options apply. It is empty if they rule out no layout."""
    of_records, life_tables = (records.claim_fates, records.claim_history), (by_age.claim,)
    if options.of_records and options.of_life_tables:
        raise ReadError(
            f"{options.of_records[0]} is for individual records, and {options.of_life_tables[0]} "
            "for life tables: drop one"
        )
    if options.of_records or options.of_life_tables:
        return of_records if options.of_records else life_tables
    if options.births_are:
        return of_records + life_tables
    return tuple(x for x in RATES + OTHERS if x is not agene.claim) if options.of_tables else ()


def without_raw_data(grids: Iterable[Grid], options: Options) -> list[Grid]:
    """The grids, less any census history beside another table, which is taken to be raw data."""
    grids = [*grids]
    histories = claimed(grids, [records.claim_history], options)
    return [x for x in grids if x not in histories or records.claim_fates(x, options)] or grids


def claimed(grids: Iterable[Grid], claims: Sequence[Claim], options: Options) -> dict[Grid, Reader]:
    """The reader of each grid that is one of these tables."""
    readers = {x: next(filter(None, (claim(x, options) for claim in claims)), None) for x in grids}
    return {grid: reader for grid, reader in readers.items() if reader}


def read_grids(grids: list[Grid], stem: str, options: Options) -> Collection:
    """The life histories in a file's grids. Sheets that hold none, such as notes, are passed by."""
    source = grids[0].source.rpartition(", sheet ")[0] or grids[0].source
    if options.range:
        grids = [
            part for grid in grids if any(map(filled, (part := grid.within(options.range)).rows))
        ]
        if not grids:
            raise ReadError(f"{source} has nothing in the cells {options.range}")
    if claims := claims_for(options):
        if not (readers := claimed(grids, claims, options)):
            raise unknown.lacks_columns(_fullest(grids), options)
        shown = [grid for grid in readers if not grid.hidden] or [*readers]
        grid = _only(without_raw_data(shown, options), source, "choose one with --sheet")
        _note_left_out(source, [x for x in grids if x is not grid and _has_rates(x, options)])
        return readers[grid](stem)
    by_name = {grid.name: grid for grid in grids}
    matrices = {role: by_name[name] for role, name in roles_of(by_name, source).items()}
    if are_split(matrices, options.fecundity_entries is not None) and not all(
        x.hidden for x in matrices.values()
    ):
        options.refuse_other_files(source)
        rest = [x for x in grids if x not in matrices.values() and role_of(x.name) != "projection"]
        _note_left_out(source, [x for x in rest if _has_rates(x, options)])
        return square.read_square(matrices, stem, options)
    if hidden := [grid.name for grid in grids if grid.hidden and len(grids) > 1]:
        left_out(f"{source}: the hidden sheets {in_full(hidden)} are left out; --sheet reads one.")
        grids = [grid for grid in grids if not grid.hidden] or grids

    tables = claimed(grids, RATES, options)
    others = claimed((x for x in grids if x not in tables), OTHERS, options)
    squares = [x for x in grids if x not in tables | others and square.looks_like_a_matrix(x)]
    wants_matrix = options.fecundity is not None or options.fecundity_entries is not None
    chosen = (
        [*tables]
        or (squares if wants_matrix else [])
        or without_raw_data(others, options)
        or squares
    )
    chosen = chosen or [
        grid for grid in grids if options.fecundity is None and square.blocks_in(grid)
    ]
    if not chosen:
        raise unknown.not_understood(_fullest(grids))
    _note_left_out(source, [grid for grid in [*others, *squares] if grid not in chosen])
    readers = tables | others
    if chosen[0] not in readers and len(chosen) > 1 and options.fecundity is None:
        titled = [(grid.name, square.matrix_in(grid)) for grid in chosen]
        return stacks.collect_titled(titled, source, stem, options)
    grid = _only(chosen, source, "choose one with --sheet, or name two matU and matF")
    return readers[grid](stem) if grid in readers else _matrices(grid, stem, options)


def _matrices(grid: Grid, stem: str, options: Options) -> Collection:
    """A grid that is one matrix, or that holds matrices among other things."""
    if options.fecundity is None:
        if options.clonal is not None:
            raise ReadError("--clonal needs the matrix of sexual fecundity too: give --fecundity")
        return square.read_unsplit(grid, stem, options)
    matrices = {"survival": grid}
    for role, path in {"fecundity": options.fecundity, "clonal": options.clonal}.items():
        if path is not None:
            sheets = opening.open_grids(path, dataclasses.replace(options, sheet=None))
            matrices[role] = _only(
                [x for x in sheets if not x.hidden] or sheets,
                str(path),
                f"keep the {role} matrix alone",
            )
    return square.read_square(matrices, stem, options)


def _fullest(grids: list[Grid]) -> Grid:
    """The sheet that was most likely meant, and not the notes in front of it."""
    return max(grids, key=lambda grid: sum(filled(row) for row in grid.rows if filled(row) > 1))


def _has_rates(grid: Grid, options: Options) -> bool:
    return bool(claimed([grid], RATES + OTHERS, options)) or square.looks_like_a_matrix(grid)


def _note_left_out(source: str, grids: list[Grid]) -> None:
    # A sheet with a lone number, such as a year, only looks like a matrix.
    if names := [grid.name for grid in grids if len(grid.rows) > 1]:
        left_out(f"{source}: the sheets {in_full(names)} are left out; --sheet reads one.")


def _only(grids: list[Grid], source: str, advice: str) -> Grid:
    if len(grids) > 1:
        names = listed(grid.name for grid in grids)
        raise ReadError(f"{source} has rates in the sheets {names}: {advice}")
    return grids[0]
