"""Finding the life histories among the objects of an R file."""

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import opening
from jaxne.io.formats.grid import Grid
from jaxne.io.formats.r.frames import frame_grid
from jaxne.io.formats.r.shapes import plain
from jaxne.io.formats.r.values import Value
from jaxne.io.layouts import choice
from jaxne.io.layouts.parts.assembly import collect_members
from jaxne.io.layouts.parts.claims import Claim
from jaxne.io.layouts.parts.kernels import kernel_member
from jaxne.io.layouts.parts.keys import title_keys
from jaxne.io.layouts.parts.matrices import member_from
from jaxne.io.layouts.r_database import is_database, read_database
from jaxne.io.layouts.r_matrices import Found, Search
from jaxne.io.layouts.unknown import is_other_table
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, in_full, left_out

#: Enough of a frame to tell its layout: two matrices of the most stages.
_SAMPLE_ROWS = 2100


def read_objects(objects: dict[str, Value], source: str, stem: str, options: Options) -> Collection:
    """A database, a data frame, or all the square matrices, however their lists are nested."""
    if options.range is not None:
        raise ReadError(f"{source} is an R file, which has no cells: drop --range")
    if options.sheet is not None:
        name = list(objects)[opening.position(list(objects), options.sheet, source)]
        objects, stem = {name: objects[name]}, name
    elif len(objects) == 1:
        (stem,) = objects
    search = Search(source, options)
    tables = _tables(objects, search, stem)
    others = {name: x for name, x in objects.items() if name not in tables}
    if options.of_tables:
        entries = [Found(name, {}) for name in others]
    else:
        entries = [*search.among(others, [stem], alone=len(others) == 1)]
    found = [x for x in entries if x.matrices]
    if len(tables) + bool(found) > 1:
        raise ReadError(f"{source} holds {in_full(objects)}: choose one with --sheet")
    if (tables or found) and (unused := [x.name for x in entries if not x.matrices]):
        left_out(
            f"{in_full(unused)} are left out, as no part of a life history's square matrices.",
            source,
        )
    if tables and not is_database(objects[tables[0]]):
        return choice.read_grids([frame_grid(objects[tables[0]], source, options)], stem, options)
    if tables:
        options.refuse_matrix_options(source)
        return read_database(objects[tables[0]], source)
    if not found:
        has_frames = any(x.is_frame for x in objects.values())
        raise ReadError(
            f"{source} has no square matrices, table of rates or COMPADRE database"
            + (f": it holds {in_full(objects)}" if objects else "")
            + (". --sheet names a data frame, to be told what it lacks" * has_frames)
        )
    return _collect(found, source, options)


def _tables(objects: dict[str, Value], search: Search, stem: str) -> list[str]:
    """The objects to read as tables. Beside matrices, only those of ready rates count."""
    source, options = search
    frames = {
        name: frame_grid(x, source, options, _SAMPLE_ROWS)
        for name, x in objects.items()
        if x.is_frame
    }

    def claimed(claims: tuple[Claim, ...]) -> list[str]:
        grids = (x for x in frames.values() if choice.table_layout(x, options, claims))
        kept = choice.worked_up(grids, options)
        return [name for name, grid in frames.items() if grid in kept]

    if claims := choice.claims_for(options):
        if not frames:
            raise ReadError(
                f"{source} has no data frame that {options.of_tables[0]} could describe"
            )
        return claimed(claims) or [*frames][:1]
    rates = claimed(choice.RATES)
    tables = [name for name, x in objects.items() if name in rates or is_database(x)]
    rest = {name: x for name, x in objects.items() if name not in frames}
    if tables or any(x.matrices for x in search.among(rest, [stem], alone=False)):
        return tables
    lone = frames if len(frames) == 1 else {}
    return claimed(choice.OTHERS) or [x for x in lone if _is_no_matrix(objects[x], lone[x])]


def _is_no_matrix(frame: Value, grid: Grid) -> bool:
    """Such a frame goes the way of a text file, and so gets the same advice."""
    header, *rows = grid.rows
    return plain(frame, grid.source).is_frame or is_other_table(header, [x[0] for x in rows])


def _collect(found: list[Found], source: str, options: Options) -> Collection:
    if options.fecundity or options.clonal:
        raise ReadError(f"{source} is an R file: keep matU, matF and matC in it, in one list")
    split = [x for x in found if len(x.matrices) > 1]
    if split and len(split) < len(found) and options.fecundity_entries is None:
        whole = in_full(x.name for x in found if len(x.matrices) == 1)
        left_out(f"the unsplit matrices {whole} are left out.", source)
        found = split
    names = [x.name for x in found]
    keys = {
        key: np.array([x.keys.get(key) for x in found], object)
        for key in dict.fromkeys(key for x in found for key in x.keys)
    }
    members = [
        (kernel_member if x.are_kernels else member_from)(x.matrices, options) for x in found
    ]
    return collect_members(names, members, keys or title_keys(names))
