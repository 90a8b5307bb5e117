"""Genepop: a title, the loci, and groups of `name , 0102 003004` that each follow a line `Pop`."""

import collections
import re

import numpy as np

from jaxne.io.formats.cells import trimmed
from jaxne.io.markers.individuals import Facts, Typed
from jaxne.io.problems import ReadError, caution, listed, quoted

_POP = re.compile(r"pop(?:[ \t][^,]*)?[\s,;]*", re.IGNORECASE)
_FIRST_ROW = re.compile(r"[^,]*,\s*\d{2,}(?:\s+\d{2,})*\s*")


def is_genepop(lines: list[str]) -> bool:
    """Whether a line `Pop` is followed by an individual."""
    return _first_pop(lines) is not None


def read_genepop(lines: list[str], source: str) -> Typed:
    """An allele of 00 or 000 is missing. A haploid locus is left out."""
    start, lines = _first_pop(lines) or 0, [*map(trimmed, lines)]
    loci = [x.strip() for line in lines[1:start] for x in line.split(",") if x.strip()]
    groups: list[list[str]] = []
    rows: list[tuple[int, list[str]]] = []
    for at, line in enumerate(lines[start:], start + 1):
        name, comma, calls = line.rpartition(",")
        if _POP.fullmatch(line):
            groups.append([])
        elif comma:
            groups[-1].append(name.strip())
            rows.append((at, calls.split()))
        elif line:  # an individual may run over several lines
            rows[-1][1].extend(calls.split())
    if len(loci) == 1:  # some programs put spaces between the loci
        loci = loci[0].split() if len(rows[0][1]) > 1 else loci
    for at, row in rows:
        for call in row:
            if not (call.isascii() and call.isdecimal() and len(call) in (2, 3, 4, 6)):
                raise ReadError(
                    f"{source}, line {at}: {quoted(call)} is not a diploid genotype of 4 or 6 "
                    "digits: another ploidy, or a lost leading zero, would do that"
                )
        if len(row) != len(loci):
            raise ReadError(
                f"{source}, line {at}: {len(row)} genotypes, but {len(loci)} loci are named "
                "below the title line"
            )
    table = np.array([row for _, row in rows])
    return Typed(_alleles(table, loci, [at for at, _ in rows], source), _facts(groups, source))


def _first_pop(lines: list[str]) -> int | None:
    filled = [(at, trimmed(line)) for at, line in enumerate(lines) if at and trimmed(line)]
    pairs = zip(filled, filled[1:], strict=False)
    return next(
        (at for (at, x), (_, y) in pairs if _POP.fullmatch(x) and _FIRST_ROW.fullmatch(y)), None
    )


def _alleles(calls: np.ndarray, loci: list[str], lines: list[int], source: str) -> np.ndarray:
    numbers, digits = calls.astype(np.int32), np.strings.str_len(calls)
    width = np.where(numbers > 0, digits, 0).max(0)
    for row, locus in np.argwhere((numbers > 0) & (digits != width)):
        raise ReadError(
            f"{source}, line {lines[row]}: {quoted(calls[row, locus])} has fewer digits than other "
            f"genotypes of {quoted(loci[locus])}: it is haploid, or has lost a leading zero"
        )
    haploid = (width > 0) & (width < 4)
    if haploid.all():
        raise ReadError(f"{source} has only haploid or dominant loci, but the model is diploid")
    if haploid.any():
        caution(f"{source}: left out, for being haploid: {listed(np.array(loci)[haploid])}.")
    alleles = np.stack(np.divmod(numbers, 10 ** (width // 2)), -1)[:, ~haploid]
    return np.where(alleles == 0, -1, alleles).astype(np.int16)


def _facts(groups: list[list[str]], source: str) -> Facts:
    """A group has the name that its members share before their numbers, or else its last's."""
    labels = []
    for names in filter(None, groups):
        stems = {re.sub(r"[ _.#-]*\d+$", "", name) for name in names}
        shared = len(stems) == 1 and len(set(names)) > 1 and "" not in stems
        labels.append((stems.pop() if shared else names[-1], len(names)))
    for label, count in collections.Counter(label for label, _ in labels).items():
        if count > 1:
            caution(f"{source}: {count} groups are named {quoted(label)}, and count as one.")
    facts = {"group": [label for label, size in labels for _ in range(size)]}
    # Genepop lets a group's name stand for each of its members.
    if all(len(set(names)) <= 1 for names in groups):
        return facts
    names = [name for names in groups for name in names]
    if repeated := [x for x, count in collections.Counter(names).items() if count > 1]:
        caution(
            f"{source}: the names {listed(repeated, 4)} are repeated, as Genepop allows. Each line "
            "is taken as another individual, and names are not used."
        )
        return facts
    return facts | {"name": names}
