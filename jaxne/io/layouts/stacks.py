"""Many matrices in one file, told apart by their titles or by keys such as site and year.

Titles such as P and F are the kernels of an integral projection model: P for survival and growth,
and F and C for offspring.
"""

import functools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxne.demography.checks import MOST_SURVIVAL
from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Grid, Table, filled, grouped
from jaxne.io.layouts.assembly import (
    Reader,
    collect_members,
    keyed_rows,
    named,
    table_reader,
    title_keys,
)
from jaxne.io.layouts.matrices import (
    Labelled,
    are_split,
    is_count,
    member_from,
    plain_name,
    role_of,
    split_title,
)
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, check_limit, in_full, left_out, listed, quoted

_NOT_RATES = re.compile(
    r"sensitiv|elastic|varian|covar|std|stdev|\bs\.?[de]\b|counts?\b", re.IGNORECASE
)
_KERNEL_ROLES = {"P": "survival", "F": "fecundity", "C": "clonal"}
#: As in P, IPMpack's Pmatrix, and ipmr's P_2031.
_KERNEL_NAME = re.compile(
    r"(?i:mat|kernel)?[ _.]?([PFCpfc])(?:[ _.]?(?i:matrix|mat|kernel|kern))?(?:[ _.]+(.+)|(\d+))?"
)
#: Labels that name a part of one life cycle, and no place or year.
_PROCESS = re.compile(
    r"seed|clon|sex|veg|ramet|sprout|bulb|recruit|stasis|stay|grow|shrink|surv", re.IGNORECASE
)
_MOST_KEYS = 12


class Found(NamedTuple):
    """A life history's name, its matrices by role, and its keys. With no matrix, it is left out."""

    name: str
    matrices: dict[str, Labelled]
    keys: Mapping[str, str | None] = {}
    are_kernels: bool = False


def collect_found(found: Sequence[Found], options: Options) -> Collection:
    """The life histories, with their keys as metadata, or else with what their names say."""
    members = []
    for x in found:
        members.append(member_from(x.matrices, options))
        if x.are_kernels:
            members[-1] = members[-1]._replace(model="individuals")
            caution(
                "P and F are read as the kernels of an integral projection model, with a stage for "
                "each bin, under the model of individuals. N_e hardly depends on the number of "
                "bins, but the F_st among stages (fst) does.",
                x.matrices["survival"].source,
            )
    names = [x.name for x in found]
    keys = {
        key: np.array([x.keys.get(key) for x in found], object)
        for key in dict.fromkeys(key for x in found for key in x.keys)
    }
    return collect_members(names, members, keys or title_keys(names))


def collect_titled(
    titled: Sequence[tuple[str, Labelled]], source: str, default: str, options: Options
) -> Collection:
    """Titles that differ in a role alone, as "2031 U" and "2031 F" do, make one life history."""
    for title in (title for title, _ in titled if _NOT_RATES.search(title)):
        raise ReadError(
            f"{source}: {quoted(title)} does not seem to hold rates: choose the matrix with "
            "--range or --sheet"
        )
    by_title = dict(titled)
    if len(by_title) == len(titled) and (sets := kernel_sets(by_title, source, options)):
        used = {name for names in sets.values() for name in names.values()}
        if rest := [title for title in by_title if title not in used]:
            left_out(
                f"{in_full(rest)} are left out, since they are not a model's P, F or C kernel.",
                source,
            )
        models = [
            Found(label or default, {role: by_title[name] for role, name in x.items()}, {}, True)
            for label, x in sets.items()
        ]
        return collect_found(models, options)
    found = _paired(titled) if options.fecundity_entries is None else None
    found = found or [Found(title, {"projection": x}) for title, x in titled]
    for k, x in enumerate(found):
        found[k] = x._replace(name=x.name or (f"{default} #{k + 1}" if found[1:] else default))
    collection = collect_found(found, options)
    caution(f"{source}: its {len(titled):,} matrices are read as {listed(collection.names, 6)}.")
    return collection


def _paired(titled: Sequence[tuple[str, Labelled]]) -> list[Found] | None:
    members: list[Found] = []
    latest: dict[str, Found] = {}
    for title, matrix in titled:
        name, role = split_title(title)
        if role is None:
            return None
        if name not in latest or role in latest[name].matrices:
            latest[name] = Found(name, {})
            members.append(latest[name])
        latest[name].matrices[role] = matrix
    return members if all(are_split(x.matrices) for x in members) else None


def kernel_role(name: str) -> str | None:
    """The role of the kernel that has this name, such as P, F_seed or Cmatrix."""
    match = _KERNEL_NAME.fullmatch(name)
    return match and _KERNEL_ROLES[match[1].upper()]


def kernel_sets(
    matrices: Mapping[str, Labelled], source: str, options: Options
) -> dict[str, dict[str, str]]:
    """For each model among these matrices, by its label, the names of its kernels by role.

    A kernel with no label, such as P beside F_2031 and F_2032, serves every model that lacks one.
    """
    if are_split(filter(None, map(role_of, matrices)), options.fecundity_entries is not None):
        return {}
    named: dict[str, dict[str, list[str]]] = {}
    for match in filter(None, map(_KERNEL_NAME.fullmatch, matrices)):
        label, role = match[2] or match[3] or "", _KERNEL_ROLES[match[1].upper()]
        if not re.search("sens|elas", label, re.IGNORECASE):  # results, and not rates
            named.setdefault(label, {}).setdefault(role, []).append(match[0])
    common = named.get("", {})
    sets = {label: common | own for label, own in named.items()}
    sets = {label: x for label, x in sets.items() if {"survival", "fecundity"} <= x.keys()}
    # Populations may be named P and F too, and then each is a whole matrix.
    if options.fecundity_entries is not None and not all(
        np.nansum(matrices[x["survival"][0]].values, 0).max() <= MOST_SURVIVAL
        for x in sets.values()
    ):
        return {}
    for role, rivals in (item for x in sets.values() for item in x.items() if item[1][1:]):
        raise ReadError(f"{source}: {listed(rivals)} could each be the {role} kernel: keep one")
    shares_kernels = not all({"survival", "fecundity"} <= own.keys() for own in named.values())
    if shares_kernels and ("" in sets or (len(sets) > 1 and all(map(_PROCESS.search, sets)))):
        raise ReadError(
            f"{source} has the kernels {listed(matrices)}, and those with longer names could be "
            "either separate models or parts of the same model. Add up the parts of one model into "
            "P and F, or give each model both kernels under its own label, as in P_2031 and F_2031"
        )
    return {label: {role: name for role, (name,) in x.items()} for label, x in sets.items()}


def claim_keyed(grid: Grid, options: Options) -> Reader | None:
    """A header with stages and keys in any order, and a column that names each row's stage."""
    rows = _wide_rows(grid, options)
    if not rows:
        return None
    names = [*map(cells.label, grid.rows[rows[0]])]
    places = {plain_name(name): k for k, name in enumerate(names) if name}
    if len({*names} - {""}) < filled(names):  # matrices side by side
        return None
    numbered = {k for k, x in enumerate(names) if cells.is_number(x) or plain_name(x).isdecimal()}
    found = []
    for column in (k for k in range(len(names)) if k not in numbered):
        first = cells.label(grid.cell(rows[1], column))
        if not (plain_name(first) in places or is_count([first])):
            continue
        labels = [cells.label(grid.cell(at, column)) for at in rows[1:]]
        stages = _stage_columns(names, places, column, labels)
        keys = [k for k in {*range(len(names))} - {column, *stages} if names[k]]
        # One matrix with its names on the left is a square, whatever stands beside it.
        stacked = any(grid.cell(rows[1], k) != "" for k in keys) and len(labels) > len(stages)
        # Plots may be numbered as the stages are, but they do not go round within a matrix.
        goes_round = len({*labels[: len(stages)]}) == len(stages)
        doubtful = not goes_round and numbered & {*stages}
        if doubtful and (numbered - {*stages} or claim_unlabelled(grid, options)):
            continue
        if len(stages) > 1 and (stacked or any(names[:column])):
            found.append((goes_round, len(stages), column + 1 == stages[0], column, stages))
    if not found:
        return None
    *_, column, stages = max(found)
    return table_reader(grid, rows[0], options, functools.partial(_read_keyed, stages, column))


def claim_unlabelled(grid: Grid, options: Options) -> Reader | None:
    """A header of keys and then stages, under which each matrix takes a row for each stage."""
    rows = _wide_rows(grid, options)
    width = len(grid.rows[rows[0]]) if rows else 0
    for start in range(1, min(width - 1, _MOST_KEYS)):
        n = width - start
        keys = [tuple(map(cells.label, grid.rows[at][:start])) for at in rows[1 : 2 * n + 1]]
        if (
            len(keys) == 2 * n
            and len({*keys[:n]}) == len({*keys[n:]}) == 1
            and keys[0] != keys[n]
            and all(x == "" or cells.is_number(x) for x in grid.rows[rows[1]][start:])
        ):
            read = functools.partial(_read_keyed, range(start, width), None)
            return table_reader(grid, rows[0], options, read)
    return None


def _wide_rows(grid: Grid, options: Options) -> list[int]:
    """The header and the rows below it, if there are enough for a matrix."""
    rows = [at for at, row in enumerate(grid.rows) if filled(row) > 2]
    if options.fecundity is not None or len(rows) < 3:
        return []
    rows = [rows[0], *(at for at in rows if grid.rows[at] != grid.rows[rows[0]])]
    return rows if rows[1:] else []


def _stage_columns(
    names: list[str], places: dict[str, int], column: int, labels: list[str]
) -> list[int]:
    """The columns that the labels name, if they do so until the first label comes round again."""
    first = labels[: labels.index(labels[0], 1)] if labels[0] in labels[1:] else labels
    if all(plain_name(label) in places for label in {*first}):
        found = {places.get(plain_name(label), -1) for label in {*labels}} - {-1}
        return [] if column in found else sorted(found)
    after = names[column + 1 : column + 1 + len(first)]
    numbered = is_count(first) and len(after) == len(first) and is_count(after)
    return [*range(column + 1, column + 1 + len(first))] if numbered else []


def _read_keyed(
    places: Sequence[int], label_column: int | None, table: Table, options: Options, name: str
) -> Collection:
    grid, n, columns = table.grid, len(places), [*map(table.key_at, places)]
    check_limit(grid.source, n, "stages")
    labels = (
        [str(k % n + 1) for k in range(len(table))]
        if label_column is None
        else [*map(cells.label, table.column(label_column))]
    )
    values = np.column_stack([table.numbers(key, empty=0) for key in columns])
    groups, keys = keyed_rows(table, labels, "stage")
    stages = [*map(table.heading, columns)]
    if len({tuple(labels[k] for k in rows) for rows in groups}) > 1:
        # The rows are in no one order, so the stages take that of the header.
        order = {plain_name(stage): k for k, stage in enumerate(stages)}
        groups = [sorted(x, key=lambda k: order.get(plain_name(labels[k]), n)) for x in groups]

    def matrix(rows: list[int]) -> Labelled:
        if len(rows) != n:
            raise ReadError(
                f"{grid.source}, {table.line(rows[0])}: this matrix has {len(rows)} rows for {n} "
                "stages"
            )
        return Labelled(values[rows], [labels[k] for k in rows], stages, grid.source)

    matrices, roles = [*map(matrix, groups)], ["projection"] * len(groups)
    sets = [[k] for k in range(len(groups))]
    for heading, column in list(keys.items()) if options.fecundity_entries is None else ():
        found = [role_of(str(x)) for x in column]
        if all(found) and are_split(map(str, found)):
            del keys[heading]
            roles = [*map(str, found)]
            sets = _by_life_history(keys, roles)
    members = [member_from({roles[k]: matrices[k] for k in own}, options) for own in sets]
    first = [own[0] for own in sets]
    names, metadata, census = named(
        {heading: x[first] for heading, x in keys.items()}, len(sets), name
    )
    return collect_members(names, members, metadata, census)


def _by_life_history(keys: Mapping[str, np.ndarray], roles: Sequence[str]) -> list[list[int]]:
    """The positions of each life history's matrices, which differ in their role alone.

    Where the same keys have several matrices of a role, the first of each role go together, then
    the second, and so on.
    """
    labels = [tuple(str(x[k]) for x in keys.values()) for k in range(len(roles))]
    alike = grouped(zip(labels, roles, strict=True))
    turns = {k: turn for positions in alike.values() for turn, k in enumerate(positions)}
    if any(turns.values()):
        caution(
            "some matrices have the same keys and the same role, so the first survival matrix is "
            "paired with the first fecundity matrix, and so on. Add a column such as year to name "
            "each pair."
        )
    return [*grouped((label, turns[k]) for k, label in enumerate(labels)).values()]
