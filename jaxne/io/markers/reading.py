"""`read_genotypes`: one entry to every format of genotypes.

A format that is not read is named, with the R call that converts it.
"""

import dataclasses
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxne.demography.hints import hint
from jaxne.io.formats import cells, opening, r_files
from jaxne.io.formats.cells import FENCE
from jaxne.io.formats.grid import Grid, Table, filled, find_header
from jaxne.io.formats.opening import is_frame
from jaxne.io.formats.text import decode
from jaxne.io.markers import individuals
from jaxne.io.markers.genepop import is_genepop, read_genepop
from jaxne.io.markers.individuals import Genotyped
from jaxne.io.markers.tables import counts_row, read_genalex, read_table
from jaxne.io.markers.vcf import read_vcf
from jaxne.io.options import Options
from jaxne.io.problems import (
    LIMITS,
    ReadError,
    caution,
    check_limit,
    gathering_notes,
    listed,
    quoted,
)
from jaxne.markers.genotypes import Genotypes
from jaxne.numerics.options import check_fields, check_positive, choice, option

_NOT_TEXT = (b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0")
_FROM_GENIND = 'graph4lg::genind_to_genepop({}, output = "genepop.txt")'
_FROM_GENLIGHT = 'dartR::gl2genepop({}, outfile = "genepop.gen", outpath = ".")'
_CONVERSIONS = {
    "a STRUCTURE file": _FROM_GENIND.format('adegenet::read.structure("FILE.str")'),
    "an FSTAT file": _FROM_GENIND.format('adegenet::read.fstat("FILE.dat")'),
    "a DArT report": _FROM_GENLIGHT.format('dartR::gl.read.dart("FILE.csv")'),
    "a genind object": _FROM_GENIND.format("x"),
    "a genlight object": _FROM_GENLIGHT.format("x"),
}
_DART_HEADINGS = {"alleleid", "cloneid", "callrate", "repavg"}
_SAMPLE_ROWS = 40


@dataclasses.dataclass(frozen=True, kw_only=True)
class GenotypeOptions:
    """The options with which a user says how a file of genotypes is to be read."""

    zero: str | None = choice(
        None,
        ("missing", "allele"),
        "Whether 0 in a table is a missing call or an allele. By default it is inferred from the "
        "calls.",
    )
    genotypes_sheet: str | None = option(None, "NAME", "The sheet that holds the genotypes.")
    calls: str | None = choice(
        None, ("counts",), "Read each locus as a count of 0, 1 or 2 copies of one allele."
    )

    def __post_init__(self) -> None:
        check_fields(self)


def read_genotypes(
    path: Any,
    samples: Any = None,
    *,
    interval: float | None = None,
    zero: str | None = None,
    genotypes_sheet: str | None = None,
    encoding: str | None = None,
    calls: str | None = None,
) -> Genotypes:
    """Read the diploid, codominant genotypes in a file or a pandas frame.

    The format is recognised from the content. Each individual needs a stage, which comes from a
    column `stage`, from `samples`, or else from the name of its group.

    Args:
        path: The path of a Genepop, GenAlEx or VCF file, or of a table with a row for each
            individual and one or two columns for each locus. A table may be CSV, TSV, xlsx,
            Parquet, an R data frame or a pandas frame.
        samples: The path of a table, or a pandas frame, that gives each individual's `name` or
            `group`, with its `stage` and its `year` or `step`. It replaces what the file of
            genotypes says of those.
        interval: The length of one time step of the life history, in years. By default it is 1.
        zero: Whether 0 in a table is a `"missing"` call or an `"allele"`. By default this is
            inferred from the calls, with a `ReadWarning`.
        genotypes_sheet: The name of the sheet, or of the object of an R file, that holds the
            genotypes.
        encoding: The encoding of the text files, if it is not UTF-8 and they have no byte-order
            mark.
        calls: `"counts"`, if a table gives each locus as 0, 1 or 2 copies of one allele, so that 1
            is a heterozygote.

    Returns:
        `Genotypes`, for `compare_markers`. Its `alleles` have the shape `(individuals, loci, 2)`,
        and are -1 where a call is missing.

    Raises:
        ReadError: The file cannot be read. The message names the cause, and the line or cell.

    Examples:
        >>> import jaxne
        >>> import pandas as pd
        >>> table = pd.DataFrame(
        ...     {
        ...         "name": ["a1", "a2", "j1"],
        ...         "stage": ["adult", "adult", "juvenile"],
        ...         "locus_x": ["120/124", "120/120", "124/124"],
        ...         "locus_y": ["88/90", "NA", "90/90"],
        ...     }
        ... )
        >>> jaxne.read_genotypes(table).alleles[1].tolist()
        [[120, 120], [-1, -1]]
    """
    own = GenotypeOptions(zero=zero, genotypes_sheet=genotypes_sheet, calls=calls)
    options, source = Options(encoding=encoding), "the frame" if is_frame(path) else str(path)
    if interval is not None:
        check_positive("interval", interval)
    with gathering_notes():
        try:
            typed = _in_file(path, options, own)
        except MemoryError:
            raise ReadError(
                f"{source} does not fit in memory: keep fewer loci, or give it as VCF, which is "
                "read a line at a time"
            ) from None
        if samples is not None:
            typed = individuals.joined(typed, _samples_table(samples, options), source)
        facts = individuals.with_stages(typed.facts, source)
        steps = individuals.steps_of(facts, interval, source)
    try:
        return Genotypes(typed.alleles, facts.get("stage"), steps, facts.get("name"))
    except ValueError as error:
        raise ReadError(f"{source}: {error}") from None


def _in_file(path: Any, options: Options, own: GenotypeOptions) -> Genotyped:
    if is_frame(path):
        return _in_grids(opening.open_grids(path, options), own)
    source = str(path)
    with Path(path).expanduser().open("rb") as file:
        stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            head = stream.readline(200)
            # A VCF can be far larger than its genotypes, and so is never held whole.
            if re.fullmatch(rb"##fileformat=VCF\S*\r?\n", head):
                rest = io.BufferedReader(stream, 2**20)
                return read_vcf(_lines(head, rest, source), source, options.encoding)
            data = head + opening.read_within(stream, source, "bytes")
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ReadError(f"{source} is cut off or damaged: {error}") from None
    data = opening.unpacked(data, source)
    if data.startswith(b"BCF"):
        raise ReadError(f"{source} is BCF: convert it to VCF")
    if data.startswith(b"\x6c\x1b\x01"):
        raise ReadError(
            f"{source} is PLINK's .bed: convert it with plink --bfile NAME --recode vcf"
        )
    if r_files.is_r_file(data):
        _refuse_adegenet(data, source)
    if data.startswith(_NOT_TEXT) or r_files.is_r_file(data):
        return _in_grids(opening.grids(data, source, options), own)
    text = decode(data, source, options.encoding)
    if "#CHROM" in text and re.search(r"(?<![^\r\n])[ \t]*+#CHROM", text):
        stream = io.BytesIO(text.replace("\r\n", "\n").replace("\r", "\n").encode())
        return read_vcf((x for x in stream if not x.startswith((b"```", b"~~~"))), source, "utf-8")
    check_limit(source, max(text.count("\n"), text.count("\r")), "lines")
    if is_genepop(lines := _below_title(text)):
        return read_genepop(lines, source)
    # The bars of phased calls would pass for the separator of the cells.
    if 2 * max(map(text.count, "\t;,")) > text.count("|"):
        text = re.sub(r"(?<=[\w.])\|(?=[\w.])", "/", text)
    return _in_grids(opening.grids(text.encode(), source, Options()), own)


def _refuse_adegenet(data: bytes, source: str) -> None:
    objects = r_files.objects(data, source, "").values()
    classes = {name for x in objects for name in x.attribute("class").items}
    for kind in classes & {"genind", "genlight"} if "data.frame" not in classes else ():
        raise _not_read(source, f"a {kind} object")


def _below_title(text: str) -> list[tuple[int, str]]:
    """The lines that are not blank, with their numbers. The title is the first, even if blank."""
    lines = enumerate(map(cells.trimmed, re.split("\r\n?|\n", text)), 1)
    unfenced = [(at, line) for at, line in lines if not re.fullmatch(FENCE, line)]
    return [(at, line) for at, line in unfenced[1:] if line]


def _lines(first: bytes, stream: io.BufferedReader, source: str) -> Iterator[bytes]:
    yield first
    while line := stream.readline(LIMITS["bytes in a line"] + 1):
        check_limit(source, len(line), "bytes in a line")
        yield line


def _in_grids(grids: list[Grid], own: GenotypeOptions) -> Genotyped:
    """The genotypes of the one sheet that has any."""
    if own.genotypes_sheet is not None:
        names = [grid.name for grid in grids]
        if own.genotypes_sheet not in names:
            has = f"it has {listed(names)}" if any(names) else "it is not a workbook"
            raise ReadError(f"the genotypes have no sheet {quoted(own.genotypes_sheet)}: {has}")
        grids = [grids[names.index(own.genotypes_sheet)]]
    found, errors = {}, []
    # The largest sheet is the likeliest to be meant, so its error is the one to report.
    grids = sorted(grids, key=lambda grid: -sum(map(len, grid.rows)))
    for grid in [grid for grid in grids if not grid.hidden] or grids:
        try:
            top = counts_row(grid)
            if top is None:
                found[grid.name] = read_table(grid, own.zero, own.calls == "counts")
            else:
                found[grid.name] = read_genalex(grid, top)
        except ReadError as error:
            kind = _other_format(grid)
            errors.append(_not_read(grid.source, kind) if kind else error)
    if not found:
        raise errors[0]
    name, *others = found
    if others:
        raise ReadError(
            f"the sheets {listed(found)} all hold genotypes: " + hint("give {genotypes_sheet}")
        )
    if errors:
        caution(f"The genotypes are those of the sheet {quoted(name)}; no other could be read.")
    # A STRUCTURE file, with two rows for each individual, can look like two columns for each locus.
    names, timed = found[name].facts.get("name", []), found[name].facts.keys() & {"year", "step"}
    if len(grids) == 1 and 0 < 2 * len({*names}) == len(names) and not timed:
        for kind in filter(None, map(_other_format, grids)):
            raise _not_read(grids[0].source, kind)
    return found[name]


def _samples_table(samples: Any, options: Options) -> Table:
    source = "the frame" if is_frame(samples) else str(samples)
    grids = opening.open_grids(samples, options, "the frame of samples")
    who, what = (
        {key for fact in facts for key in individuals.HEADINGS[fact]}
        for facts in (("name", "group"), ("stage", "year", "step"))
    )
    headers = {x: find_header(x, lambda keys: bool(keys & who and keys & what)) for x in grids}
    found = [Table(grid, header) for grid, header in headers.items() if header is not None]
    if not found:
        raise ReadError(f"{source} needs a column `name` or `group`, and `stage`, `year` or `step`")
    if found[1:]:
        sheets = listed(x.grid.name for x in found)
        raise ReadError(f"{source}: the sheets {sheets} all list samples: save one by itself")
    return found[0]


def _not_read(source: str, kind: str) -> ReadError:
    """The error for a file of this kind."""
    return ReadError(
        f"{source} seems to be {kind}, which jaxne does not read. Write it as Genepop in R, with "
        f"{_CONVERSIONS[kind]}"
    )


def _other_format(grid: Grid) -> str | None:
    """What a grid is that could not be read as genotypes, if it is of a known kind."""
    rows = [
        [word for cell in row for word in cells.label(cell).split()]
        for row in itertools.islice(filter(filled, grid.rows), _SAMPLE_ROWS)
    ]
    if any(len(_DART_HEADINGS & {*map(cells.key, row)}) > 1 for row in rows):
        return "a DArT report"
    if len(rows) < 3:
        return None
    if _is_fstat(rows):
        return "an FSTAT file"
    return "a STRUCTURE file" if _is_structure(rows) else None


def _is_fstat(rows: list[list[str]]) -> bool:
    """Four counts, of which the second is of loci; a line for each locus; then only numbers."""
    if len(rows[0]) != 4 or not all(x.isdecimal() and len(x) < 10 for x in rows[0]):
        return False
    end = 1 + int(rows[0][1])
    names, individuals = rows[1:end], rows[end:]
    return all(len(x) == 1 for x in names) and all("".join(x).isdecimal() for x in individuals)


def _is_structure(rows: list[list[str]]) -> bool:
    """Whole numbers after a label, below the loci's names if any, in two rows each or in one."""
    headed = len(rows[0]) < len(rows[1]) or not cells.is_number(rows[0][-1])
    body = rows[headed:]
    numbers = all(x.removeprefix("-").isdecimal() for row in body for x in row[2:])
    if not numbers or len({*map(len, body)}) > 1 or len(body[0]) < 3:
        return False
    pairs = [*zip(body[::2], body[1::2], strict=False)]
    in_two_rows = all(a[0] == b[0] for a, b in pairs) and len({a[0] for a, _ in pairs}) == len(
        pairs
    )
    return in_two_rows or (headed and 0 < len(body[0]) - 2 * len(rows[0]) <= 4)
