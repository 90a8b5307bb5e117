"""VCF, a line at a time, so that only the genotypes are ever held."""

import collections
import re
from collections.abc import Iterable

import numpy as np

from jaxne.io.formats.cells import trimmed
from jaxne.io.formats.text import decode
from jaxne.io.markers.individuals import Genotyped
from jaxne.io.problems import ReadError, caution, check_limit, quoted

_MOST_ALLELES = 127
_FIXED = 9
_TAB, _COLON, _SLASH, _BAR = b"\t:/|"
_OTHER = -2
_ALLELE = np.full(256, _OTHER, np.int8)
_ALLELE[[*b".0123456789"]] = range(-1, 10)


def read_vcf(lines: Iterable[bytes], source: str, encoding: str | None) -> Genotyped:
    """The GT of each site that has not failed a filter. A dot is a missing allele."""
    names: list[str] = []
    calls, left_out = bytearray(), collections.Counter[str]()
    other_lines = other_bytes = failed_calls = 0
    for at, line in enumerate(lines, 1):
        size, line, place = len(line), line.strip(), f"{source}, line {at}"
        if line[:1] in (b"", b"#"):
            other_lines, other_bytes = other_lines + 1, other_bytes + size
            check_limit(source, other_lines, "lines")
            check_limit(source, other_bytes, "bytes unpacked")
        if line.startswith(b"#CHROM") and not names:
            names = [trimmed(x) for x in decode(line, place, encoding).split("\t")[_FIXED:]]
            if not names:
                raise ReadError(f"{place} names no individuals, with tabs between them")
        elif line.startswith(b"#CHROM"):
            raise ReadError(f"{place} is a second header: merge the files with a tool for VCF")
        elif line and not line.startswith(b"#"):
            if not names:
                raise ReadError(f"{place} comes before the header line, #CHROM")
            site = _site(line, names, place)
            if isinstance(site, str):
                left_out[site] += 1
            else:
                calls += site[0].tobytes()
                failed_calls += site[1]
            check_limit(source, (at - other_lines) * len(names), "calls")
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())
    if not calls:
        raise ReadError(f"{source} has no site with diploid genotypes{reasons and ': '}{reasons}")
    if left_out:
        caution(f"{source}: sites are left out: {reasons}.")
    if failed_calls:
        caution(f"{source}: {failed_calls:,} calls whose FT is not PASS are taken as missing.")
    alleles = np.frombuffer(calls, np.int8).reshape(-1, len(names), 2)
    return Genotyped(alleles.swapaxes(0, 1), {"name": names})


def _failed_calls(keys: bytes, calls: bytes) -> list[int]:
    """The individuals whose own call at a site failed a filter, which its field FT names."""
    if b"FT" not in (fields := keys.split(b":")):
        return []
    k = fields.index(b"FT")
    filters = (call.split(b":")[k : k + 1] for call in calls.split(b"\t"))
    return [who for who, x in enumerate(filters) if x not in ([], [b"PASS"], [b"."], [b""])]


def _site(line: bytes, names: list[str], place: str) -> tuple[np.ndarray, int] | str:
    """`(individuals, 2)` alleles and how many failed a filter, or why the site is left out."""
    *fixed, rest = line.split(b"\t", _FIXED)
    text = np.frombuffer(b"\t" + rest + b"\t   ", np.uint8)
    tabs = np.flatnonzero(text == _TAB)
    if len(fixed) < _FIXED or len(tabs) - 1 != len(names):
        raise ReadError(
            f"{place} does not have a genotype for each of the {len(names):,} individuals, with "
            "tabs between them: the file may be cut off"
        )
    if fixed[6] not in (b"PASS", b"."):
        return "that failed a filter"
    if fixed[8].partition(b":")[0] != b"GT":
        return "with no GT"
    # Nearly every call is a character, a bar and a character, and those are read all at once.
    first, bar, second, end = (text[k:].take(tabs[:-1]) for k in (1, 2, 3, 4))
    alleles = _ALLELE.take(np.stack([first, second], 1))
    plain = ((bar == _SLASH) | (bar == _BAR)) & ((end == _TAB) | (end == _COLON))
    plain &= (alleles[:, 0] != _OTHER) & (alleles[:, 1] != _OTHER)
    absent = (alleles[:, 0] == -1) & ((bar == _TAB) | (bar == _COLON))
    alleles[absent] = -1
    for k in np.flatnonzero(~(plain | absent)):
        call = rest[tabs[k] : tabs[k + 1] - 1].partition(b":")[0].decode(errors="replace")
        parts = re.split("[/|]", re.sub("^[/|]", "", call))
        whose = f"{place}: the genotype {quoted(call)} of {quoted(names[k])}"
        if not all(re.fullmatch(r"\.|[0-9]+", x) for x in parts):
            raise ReadError(f"{whose} is not one that VCF allows")
        if len(parts) > 2:
            raise ReadError(f"{whose} has a ploidy of {len(parts)}, but the model is diploid")
        if len(parts) == 1:
            return "with haploid calls"
        numbers = [-1 if x == "." else int(x) for x in parts]
        if max(numbers) > _MOST_ALLELES:
            raise ReadError(f"{whose} is past the limit of {_MOST_ALLELES} alleles")
        alleles[k] = numbers
    if alleles.max() > fixed[4].count(b",") + (fixed[4] != b"."):
        raise ReadError(f"{place} has a genotype with allele {alleles.max()}, which ALT lacks")
    if failed := _failed_calls(fixed[8], rest):
        alleles[failed] = -1
    return alleles, len(failed)
