"""Text files: from bytes to text in any encoding, and from text to cells with any separator."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator

from jaxne.io.formats import cells
from jaxne.io.formats.cells import FENCE
from jaxne.io.formats.grid import Grid, filled
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, check_limit, quoted

#: In order of preference: "0,5;0,2" splits at either mark, and a comma is the likelier decimal.
_SEPARATORS = "\t;|,"
_VALUE = re.compile(r"[+-]?[\d.,]*\d(?:[eE][+-]?\d+)?\s?%?|\[[^][]*\]")
#: A Markdown fence, or the rule below a table's header there.
_MARKDOWN = re.compile(rf"(?<![^\r\n])(?:{FENCE}|[ |:]*-{{3,}}[ :]*\|[ |:-]*)(?![^\r\n])")
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 2**20

# The flattened COMPADRE keeps a whole matrix in one cell.
_LONGEST_CELL = 2**25
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_PAGES = ["cp1250", "cp1252", "cp1254", "cp1257"]
_OTHER_PAGES = [
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
    "cp932",
    "cp949",
    "cp950",
    "gb18030",
]
_BINARY = re.compile("[\x00-\x08\x0e-\x19]")
_SAMPLE_BYTES = 2**16


def text_grid(data: bytes, source: str, options: Options) -> Grid:
    """The cells of a text file."""
    text = decode(data, source, options.encoding)
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    if any(mark in text for mark in ("```", "~~~", "---")):
        text = _MARKDOWN.sub("", text)
    if re.match(r"\s*Metapopulation input file", text):
        raise ReadError(
            f"{source} is a RAMAS Metapop file, which jaxne does not read. Copy its stage matrix "
            "into a CSV file, and say which entries are fecundity with --fecundity-entries"
        )
    if re.match(r"\s*(<\?xml[^>]*>\s*)?<VORTEXInputFile", text):
        raise ReadError(
            f"{source} is a Vortex project: run it with `jaxne compare` or read_scenarios, or "
            "write out its rates with `jaxne convert`"
        )
    if not text.strip():
        raise ReadError(f"{source} is empty")
    if re.match(r'\s*(<[!?a-zA-Z]|%PDF|\{\\rtf|\{\s*"|\[\s*[\[{])', text):
        raise ReadError(f"{source} is a web page, JSON or a document, not a table: save it as CSV")
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    separator = declared[1] if declared else _separator(text[:_SAMPLE_CHARACTERS])
    breaks = max(text.count("\n"), text.count("\r"))
    check_limit(source, text.count(separator) + breaks, "cells")

    rows, lines = [], [1]
    # The added line ends up inside a cell if, and only if, a quote is left open.
    reader = _reader(text + "\n\0", separator)
    try:
        for row in reader:
            rows.append(list(map(cells.trimmed, row)))
            lines.append(reader.line_num + 1)  # type: ignore[attr-defined]
    except csv.Error as error:
        raise ReadError(f"{source}, line {lines[-1]}: {error}") from None
    if rows.pop() != ["\0"]:
        raise ReadError(
            f"{source}, line {lines[-2]}: a quote is never closed, or the file is cut off"
        )
    unfinished = text[-1] not in "\r\n" and len(rows) > 1 and filled(rows[-1]) > 0
    if unfinished and len(rows[-1]) < len(rows[-2]) and filled(rows[-2]):
        raise ReadError(
            f"{source}, line {lines[-3]}: the file stops in the middle of a row, so it seems cut "
            "off; if it is whole, end it with a line break"
        )
    return Grid(source, rows, lines, "line", options.decimal)


def _reader(text: str, separator: str) -> Iterator[list[str]]:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = map(str.strip, lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(sample: str) -> str:
    """The separator that sets the most numbers, or flattened matrices, in cells of their own."""

    def values_apart(separator: str) -> int:
        rows = itertools.islice(filter(filled, _reader(sample, separator)), _SAMPLE_ROWS)
        found = [cell.strip() for row in rows if len(row) > 1 for cell in row[:_SAMPLE_ROWS]]
        return sum(bool(_VALUE.fullmatch(cell)) for cell in found)

    best = max(_SEPARATORS, key=values_apart)
    if not values_apart(best):
        best = max(_SEPARATORS, key=sample.count)
    rows = [*itertools.islice(filter(filled, _reader(sample, best)), _SAMPLE_ROWS)]
    # Names and notes hold spaces and numbers too, so spaces separate only if nothing else does.
    whole_lines = sum(len(row) == 1 and bool(re.search(r"\d", row[0])) for row in rows)
    split_lines = sum(len(row) > 1 for row in rows)
    return " " if whole_lines > split_lines and values_apart(" ") > values_apart(best) else best


def decode(data: bytes, source: str, encoding: str | None, guess: bool = True) -> str:
    """The text of a file. Raises if it is not text.

    Unless an unknown code page is to be a `guess`, all that is not ASCII in it becomes U+FFFD.
    """
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
    except UnicodeError as error:
        if known:
            raise ReadError(
                f"{source} is not valid {known} ({getattr(error, 'reason', error)}): it is cut off "
                "or damaged, or needs another --encoding"
            ) from None
        _refuse_binary(data[:_SAMPLE_BYTES].decode("latin-1"), source)
        text = _in_code_page(data, source) if guess else data.decode("ascii", "replace")
    _refuse_binary(text, source)
    # DOS programs end a file with Ctrl-Z.
    return text.removeprefix("\ufeff").removesuffix("\x1a")


def _refuse_binary(text: str, source: str) -> None:
    if _BINARY.search(text):
        raise ReadError(
            f"{source} is not a kind of file that jaxne reads: give it CSV, TSV, xlsx, Parquet, or "
            "R's .RData, .rda or .rds"
        )


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if abs(even - odd) <= min(len(data), 2000) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _in_code_page(data: bytes, source: str) -> str:
    """Code pages agree on digits, so a wrong guess can spoil only the spelling of a name."""
    mended = data.decode("utf-8", "replace")
    damaged = mended.count("\ufffd")
    if len(re.findall("[^\x00-\x7f]", mended)) > 3 * damaged:
        at = mended.count("\n", 0, mended.index("\ufffd")) + 1
        caution(f"{source}, line {at} has a byte that is not UTF-8, which is shown as \ufffd.")
        return mended
    page = "cp1252"
    # Detection is unreliable on a few accents, so it waits for a sign that cp1252 is wrong.
    other_script = re.search(rb"[\x80-\xff]{4}", data)
    if other_script or re.search(rb"[\x81\x8d\x8f\x90\x9d]", data):
        from charset_normalizer import from_bytes

        words = dict.fromkeys(re.findall(rb"[^,;\t\r\n]+", data[: 16 * _SAMPLE_BYTES]))
        sample = b" ".join(word for word in words if not word.isascii())
        pages = _OTHER_PAGES if other_script else _LATIN_PAGES + _OTHER_PAGES
        best = from_bytes(sample, cp_isolation=pages).best()
        page = best.encoding if best else page
    try:
        text = data.decode(page)
    except UnicodeError:
        raise ReadError(
            f"{source} is not UTF-8, and its encoding is unclear: name it with --encoding"
        ) from None
    lines = enumerate(re.split("\r\n?|\n", text), 1)
    at, line = next((at, line) for at, line in lines if not line.isascii())
    word = next(word for word in re.split('[,;\t"]', line) if not word.isascii())
    caution(
        f"{source} is not UTF-8, and was read as {page}: line {at} has {quoted(word)}. If that is "
        "garbled, name the file's encoding with --encoding."
    )
    return text
