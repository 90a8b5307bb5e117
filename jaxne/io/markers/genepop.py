"""Genepop: a title, the loci, and groups of `name , 0102 003004` that each follow a line `Pop`."""

import collections
import itertools
import re
import string

import numpy as np

from jaxne.io.markers.individuals import Facts, Genotyped
from jaxne.io.problems import ReadError, caution, check_limit, listed, quoted

_POP = re.compile(r"pop(?:[ \t][^,]*+)?[\s,;]*|pop[_-]?\d+", re.IGNORECASE)
_FIRST_ROW = re.compile(r"[^,]*,\s*\d{2,}(?:\s+\d{2,})*+\s*")
#: The first word of a line that is not of 2, 3, 4 or 6 digits.
_FIRST_WRONG = re.compile(r"\s*+(?:(?:[0-9]{6}|[0-9]{2,4})(?:\s+|$))*+(\S+)")
_DATED = re.compile(r"[ _-](?:19|20)\d\d$")
#: The genotypes that are held as text at one time.
_BATCH = 10**5
#: A line's number in the file, and its text.
Line = tuple[int, str]


def is_genepop(lines: list[Line]) -> bool:
    """Whether a line `Pop` is followed by an individual."""
    return _first_pop(lines) is not None


def read_genepop(lines: list[Line], source: str) -> Genotyped:
    """From the lines below the title. An allele of 00 or 000 is missing.

    A haploid locus is left out.
    """
    start = _first_pop(lines) or 0
    loci = [x.strip() for _, line in lines[:start] for x in line.split(",") if x.strip()]
    groups: list[list[str]] = []
    rows: list[tuple[int, list[str]]] = []
    for at, line in lines[start:]:
        name, comma, calls = line.rpartition(",")
        if _POP.fullmatch(line):
            groups.append([])
        elif comma:
            groups[-1].append(name.strip())
            rows.append((at, [calls]))
        elif rows:  # an individual may run over several lines
            rows[-1][1].append(calls)
    individuals = [(at, " ".join(parts)) for at, parts in rows]
    check_limit(source, max(len(calls) for _, calls in individuals), "bytes in a line")
    if len(loci) == 1:  # some programs put spaces between the loci
        loci = loci[0].split() if len(individuals[0][1].split()) > 1 else loci
    size = max(1, _BATCH // max(len(loci), 1))
    batches = (individuals[k : k + size] for k in range(0, len(individuals), size))
    parsed = [_genotypes(batch, len(loci), source) for batch in batches]
    numbers, digits = map(np.concatenate, zip(*parsed, strict=True))
    alleles = _alleles(numbers, digits, loci, [at for at, _ in rows], source)
    return Genotyped(alleles, _facts(groups, source))


def _first_pop(lines: list[Line]) -> int | None:
    pairs = enumerate(itertools.pairwise(text for _, text in lines))
    return next((k for k, (x, y) in pairs if _POP.fullmatch(x) and _FIRST_ROW.fullmatch(y)), None)


def _genotypes(individuals: list[Line], loci: int, source: str) -> tuple[np.ndarray, np.ndarray]:
    """`(individuals, loci)`: each genotype as one number, and its count of digits."""
    rows = []
    for at, text in individuals:
        if wrong := _FIRST_WRONG.match(text):
            raise ReadError(
                f"{source}, line {at}: {quoted(wrong[1])} is not a diploid genotype of 4 or 6 "
                "digits: it may have another ploidy, or have lost a leading zero"
            )
        rows.append(text.split())
        if len(rows[-1]) != loci:
            raise ReadError(
                f"{source}, line {at}: {len(rows[-1])} genotypes, but {loci} loci are named below "
                "the title line"
            )
    calls = np.array(rows, "S6")
    numbers = np.zeros(calls.shape, np.int32)
    for character in np.moveaxis(calls[..., None].view(np.uint8), -1, 0):
        numbers = np.where(character > 0, 10 * numbers + character - ord("0"), numbers)
    return numbers, np.strings.str_len(calls).astype(np.int8)


def _alleles(
    numbers: np.ndarray, digits: np.ndarray, loci: list[str], lines: list[int], source: str
) -> np.ndarray:
    width = np.where(numbers > 0, digits, 0).max(0).astype(np.int32)
    if (short := (numbers > 0) & (digits != width)).any():
        row, locus = np.unravel_index(short.argmax(), short.shape)
        call = str(numbers[row, locus]).zfill(digits[row, locus])
        raise ReadError(
            f"{source}, line {lines[row]}: {quoted(call)} has fewer digits than other genotypes of "
            f"{quoted(loci[locus])}: it is haploid, or has lost a leading zero"
        )
    haploid = (width > 0) & (width < 4)
    if haploid.all():
        raise ReadError(f"{source} has only haploid or dominant loci, but the model is diploid")
    if haploid.any():
        names = listed(itertools.compress(loci, haploid))
        caution(f"{source}: these loci are haploid, and are left out: {names}.")
    pair = np.divmod(numbers[:, ~haploid], 10 ** (width[~haploid] // 2))
    alleles = np.stack([x.astype(np.int16) for x in pair], -1)
    alleles[alleles == 0] = -1
    return alleles


def _facts(groups: list[list[str]], source: str) -> Facts:
    groups = [names for names in groups if names]
    labels = _group_names(groups, source)
    facts = {"group": [label for label, names in zip(labels, groups, strict=True) for _ in names]}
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


def _group_names(groups: list[list[str]], source: str) -> list[str]:
    """What each group's members share before their numbers, if that tells the groups apart.

    Otherwise each has the name of its last member, as in Genepop itself.
    """
    lasts, labels = [names[-1] for names in groups], []
    for names in groups:
        stems = {*map(_before_number, names)}
        shared = len(stems) == 1 and len(set(names)) > 1 and "" not in stems
        labels.append(stems.pop() if shared else names[-1])
    last_has_year = all(_DATED.search(x[-1]) and not _DATED.search(x[0]) for x in groups)
    if len({*labels}) == len(labels) and not last_has_year:
        return labels
    counts = collections.Counter(lasts)
    for k, names in enumerate(groups):
        if counts[lasts[k]] > 1 and len({*names}) > 1:
            lasts[k] += f" #{k + 1}"
    # Groups in which every member bears the same name were given that name on purpose.
    for label, count in collections.Counter(lasts).items():
        if count > 1:
            caution(f"{source}: {count} groups are named {quoted(label)}, and count as one.")
    return lasts


def _before_number(name: str) -> str:
    stem = name.rstrip(string.digits)
    return name if stem == name else stem.rstrip(" _.#-")
