"""The meaning of one cell: a name, a column's key, or a number as people write it."""

import collections
import math
import re
import unicodedata
from collections.abc import Iterable

#: Text as the file has it, trimmed, or a number that the format stored as one. Empty is "".
Cell = str | float


class Merged(float):
    """A number in merged cells of a sheet, which does not say which of them it belongs to."""

    cells: str


MISSING = frozenset({"na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?"})
#: The fence around text that was copied from Markdown, with any name of a language.
FENCE = r"[ \t]*(?:`{3,}|~{3,})[ \t]*+(?:[\w+-]*|\{[^{}\r\n]*\})[ \t,;]*"

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_COMMONEST = re.compile(r"\d+(?:\.\d+)?(?:[eE][+-]?\d+)?")
_PLAIN = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|[+-]?inf(?:inity)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?\s?%?")


def trimmed(text: str) -> str:
    """Text without what cannot be seen, and with one spelling for each accented letter."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ").strip()


def label(cell: Cell) -> str:
    """The cell as a name. A spreadsheet's 1.0 is the stage "1"."""
    if isinstance(cell, str):
        return cell
    return "NA" if math.isnan(cell) else str(cell).removesuffix(".0")


def key(cell: Cell) -> str:
    """A heading without the differences of case, spacing and punctuation that mean nothing."""
    text = unicodedata.normalize("NFKC", label(cell)).casefold()
    return re.sub(r"[\W_]+", "_", text).strip("_")


def spelling(name: str) -> str:
    """A name without its case, spaces and final stop. A single letter keeps its case."""
    plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".,;")
    return plain if name[1:] else name


def decimal_mark(cells: Iterable[Cell]) -> str:
    """The mark that most of the unambiguous decimals use; a point if there are none."""
    votes: collections.Counter[str] = collections.Counter()
    for cell in cells:
        found = _DECIMAL.fullmatch(cell) if isinstance(cell, str) else None
        if found and not _EITHER.fullmatch(found[0]):
            votes[found[1]] += 1
            if votes[found[1]] > 1000:
                break
    return "," if votes[","] > votes["."] else "."


def number(text: str, mark: str, *, stated: bool = False, counts: bool = False) -> float:
    """The value of a cell that is not empty; NaN for `NA`. Raises ValueError with the reason.

    Args:
        text: the cell.
        mark: the file's decimal mark.
        stated: whether the user gave the mark, so that the other can only group thousands.
        counts: whether the cell counts individuals, so that "1,000" is not one individual.
    """
    if mark == "." and _COMMONEST.fullmatch(text):
        return float(text)
    text = unicodedata.normalize("NFKC", text).lower().replace("−", "-").removeprefix("'")
    if text in MISSING:
        return math.nan
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    either, grouped = _EITHER.fullmatch(text), _GROUPED.fullmatch(text)
    if either and either[1] == mark:
        grouped = None
    elif either and not (stated or counts):
        raise ValueError(
            f"could be {text.replace(',', '.')} or {text.replace(either[1], '')}: write it as the "
            "other numbers are written, or give the decimal mark with --decimal"
        )
    if grouped:
        text = text.replace(grouped[1], "")
    if not _PLAIN.fullmatch(text):
        raise ValueError("is not a number: correct it, or write NA for a missing value")
    if stated and {".": ",", ",": "."}[mark] in text:
        raise ValueError(f"does not use the decimal mark {mark!r} given with --decimal")
    return float(text.replace(",", ".")) / scale


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number or `NA` under some convention."""
    if not isinstance(cell, str):
        return True
    try:
        number(cell, ".", counts=True)
    except ValueError:
        return False
    return True
