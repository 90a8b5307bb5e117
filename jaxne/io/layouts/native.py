"""The native table: a row per path, with the columns from, to, survival and fecundity."""

from collections.abc import Iterable

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.formats import cells
from jaxne.io.formats.grid import Table
from jaxne.io.layouts.assembly import by_header, collect, group_of, refuse_similar_names
from jaxne.io.problems import ReadError, caution, check_limit, left_out, quoted

REQUIRED = ("from", "to", "survival", "fecundity")
#: Optional columns that describe a row's `from` stage, and their keys in `Group.per_stage`.
BY_STAGE = {
    "fraction": "fractions",
    "count": "fractions",
    "clonal_fraction": "clonal_fraction",
    "sexual_variance": "sexual_variance",
    "clonal_variance": "clonal_variance",
    "sample_size": "sample_size",
}
#: Such columns that choose the model of individuals.
_MATING = ("selfing", "siring")
_RATES = ("survival", "fecundity", "clonal")
#: The columns that mean something here, and so cannot be metadata.
RESERVED = (*REQUIRED, *_RATES, *BY_STAGE, *_MATING, "population", "census")
_COUNTS = ("census", "count", "sample_size")


def read_native(table: Table, default_name: str) -> Collection:
    """The populations of a native table, in the order in which they first appear."""
    table.require(REQUIRED)
    if "fraction" in table and "count" in table:
        raise ReadError(f"{table.source} has both 'fraction' and 'count': keep one")
    paths = _Paths(table, default_name)
    check_limit(table.source, int((paths.counts**2).sum()), "matrix entries")
    rates = {key: table.numbers(key, empty=0) for key in _RATES if key in table}
    measured = {
        name: _one_each(table, key, paths.first[paths.member] + paths.source, len(paths.stages))
        for key, name in BY_STAGE.items()
        if key in table
    }
    mating = _mating(table, paths, rates["fecundity"] > 0)
    measured |= mating
    groups = []
    for n in np.unique(paths.counts):
        members = np.flatnonzero(paths.counts == n)
        rows = np.flatnonzero(paths.counts[paths.member] == n)
        entry = np.searchsorted(members, paths.member[rows]), paths.target[rows], paths.source[rows]
        matrices = {key: np.zeros((len(members), n, n)) for key in rates}
        for key, values in rates.items():
            matrices[key][entry] = values[rows]
        stages = paths.first[members, None] + np.arange(n)
        parts = matrices["survival"], matrices["fecundity"], matrices.get("clonal")
        per_stage = {name: values[stages] for name, values in measured.items()}
        groups.append(group_of(members, *parts, paths.stages[stages], per_stage))
    count = len(paths.names)
    census = _one_each(table, "census", paths.member, count) if "census" in table else None
    collection = collect(paths.names, groups, _metadata(table, paths.member, count, mating), census)
    return collection.with_breeding() if mating else collection


class _Paths:
    """Each row's population and stages, as numbers."""

    def __init__(self, table: Table, default_name: str) -> None:
        named = table.populations()
        populations = named or [default_name] * len(table)
        members: dict[str, int] = {}
        stages: list[dict[str, int]] = []
        seen: dict[tuple[int, int, int], int] = {}
        rows = zip(populations, table.names("from"), table.names("to"), strict=True)
        for row, (population, source, target) in enumerate(rows):
            member = members.setdefault(population, len(members))
            if member == len(stages):
                stages.append({})
            known = stages[member]
            path = (
                member,
                known.setdefault(source, len(known)),
                known.setdefault(target, len(known)),
            )
            if seen.setdefault(path, row) != row:
                advice = "" if named else ", or tell them apart with --population-column"
                raise ReadError(
                    f"{table.source}, {table.line(row)}: the path from {quoted(source)} to "
                    f"{quoted(target)} of {quoted(population)} is repeated from "
                    f"{table.line(seen[path])}: keep one{advice}"
                )
        self.names = list(members)
        self.member, self.source, self.target = np.array(list(seen)).T
        self.counts = np.array([len(known) for known in stages])
        #: Where each population's stages begin in `stages`.
        self.first = np.cumsum(self.counts) - self.counts
        self.stages = np.array([name for known in stages for name in known], object)
        largest = int(self.counts.argmax())
        check_limit(
            f"{table.source}: {quoted(self.names[largest])}", self.counts[largest], "stages"
        )
        self._check_spelling(table, stages)

    def _check_spelling(self, table: Table, stages: list[dict[str, int]]) -> None:
        """A typing error would otherwise make a new stage or population, and a wrong answer."""

        def line_of(member: int, stage: int | None = None) -> str:
            rows = self.member == member
            if stage is not None:
                rows &= (self.source == stage) | (self.target == stage)
            return f"{table.source}, {table.line(int(rows.argmax()))}"

        refuse_similar_names(self.names, line_of)
        for names, member in {tuple(known): k for k, known in enumerate(stages)}.items():
            refuse_similar_names(names, lambda stage: line_of(member, stage))  # noqa: B023
        left = np.zeros(len(self.stages), bool)
        left[self.first[self.member] + self.source] = True
        dead_ends = np.flatnonzero(~left[self.first[self.member] + self.target])
        if len(dead_ends):
            row = dead_ends[0]
            stage = self.stages[self.first[self.member[row]] + self.target[row]]
            caution(
                f"{table.place(row, 'to')}: no path leaves {quoted(stage)}, so all its individuals "
                "die without offspring, but still count in the census. If it stands for death, "
                "delete these rows: mortality is 1 minus the total survival. If it is a living "
                "stage, check its spelling, or confirm it with a row of zeros."
            )


def _one_each(table: Table, key: str, owner: np.ndarray, count: int) -> np.ndarray:
    """One number for each population or stage, which its rows may repeat but not contradict."""
    values = table.numbers(key, counts=key in _COUNTS)
    rows = np.flatnonzero(~np.isnan(values))
    owners, first = np.unique(owner[rows], return_index=True)
    agreed = np.full(count, np.nan)
    agreed[owners] = values[rows[first]]
    clashes = rows[values[rows] != agreed[owner[rows]]]
    if len(clashes):
        row = clashes[0]
        earlier = rows[first[np.searchsorted(owners, owner[row])]]
        raise ReadError(
            f"{table.place(row, key)}: {cells.label(values[row])} disagrees with "
            f"{cells.label(values[earlier])} at {table.line(earlier)}: give one value for each "
            + ("population" if key == "census" else "'from' stage")
        )
    return agreed


def _mating(table: Table, paths: _Paths, fertile: np.ndarray) -> dict[str, np.ndarray]:
    """Selfing and siring by stage. A column of remarks under such a name is only metadata."""
    found, owner = {}, paths.first[paths.member] + paths.source
    for key in (key for key in _MATING if key in table):
        try:
            values = _one_each(table, key, owner, len(paths.stages))
        except ReadError as error:
            left_out(f"{error}. So that column is not used as {key}.")
            continue
        stated = ~np.isnan(values[owner])
        if stated.any():
            found[key] = values
        gaps = np.flatnonzero(fertile & ~stated & np.isin(paths.member, paths.member[stated]))
        if key == "selfing" and len(gaps):
            caution(
                f"{table.place(gaps[0], key)} is empty, so that stage is given a selfing rate of 0."
            )
    return found


def _metadata(
    table: Table, member: np.ndarray, count: int, used: Iterable[str]
) -> dict[str, np.ndarray]:
    metadata = {}
    for key in table.keys:
        if key in RESERVED and key not in _MATING:
            continue
        column: list[cells.Cell] = [""] * count
        for row, (k, cell) in enumerate(zip(member.tolist(), table.cells(key), strict=True)):
            if cell == "" or cell != cell:
                continue
            if column[k] not in ("", cell):
                if key not in used:
                    left_out(
                        f"{table.place(row, key)} varies within a population, and is left out."
                    )
                break
            column[k] = cell
        else:
            metadata[table.heading(key)] = table.metadata(column)
    return metadata


claim = by_header(lambda keys: {*REQUIRED} <= keys, read_native)
claim_part = by_header(lambda keys: len(keys & {*REQUIRED}) >= 2, read_native)
