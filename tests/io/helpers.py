"""Comparing collections, and writing the workbooks and R files that tests read."""

import gzip
import struct
import warnings
from typing import NamedTuple

import numpy as np
import openpyxl

from jaxne import ReadWarning, analyze, read

STAGES = ["seed", "small", "large"]
U = np.array([[0.1, 0, 0], [0.25, 0.5, 0.125], [0, 0.3, 0.8]])
F = np.array([[0, 1.5, 12.25], [0, 0, 0], [0, 0, 0]])


def member(collection, index=0):
    which, at = collection.locate(index)
    return collection.groups[which].take(at)


def assert_rates(collection, survival=U, fecundity=F, stages=None, index=0):
    found = member(collection, index)
    np.testing.assert_allclose(found.survival, survival, rtol=1e-12)
    np.testing.assert_allclose(found.fecundity, fecundity, rtol=1e-12)
    assert stages is None or list(found.stages) == list(stages)


def assert_same(first, second):
    assert list(first.names) == list(second.names)
    np.testing.assert_array_equal(first.census, second.census)
    for row in range(len(first)):
        other = member(second, row)
        assert_rates(first, other.survival, other.fecundity, other.stages, row)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


class R(NamedTuple):
    """A value with attributes; with no value, an S4 object whose slots they are."""

    value: object
    attributes: dict


def r_matrix(values, names=None):
    return R(np.asarray(values), {"dimnames": [tuple(names)] * 2} if names else {})


def r_frame(**columns):
    return R(columns, {"class": ("data.frame",)})


def r_factor(*texts):
    levels = sorted(set(texts) - {None})
    codes = [-(2**31) if text is None else levels.index(text) + 1 for text in texts]
    return R(np.array(codes), {"levels": tuple(levels), "class": ("factor",)})


R_NULL = struct.pack(">i", 254)


def r_sparse(values):
    """A dgCMatrix of the package Matrix."""
    columns, rows = np.nonzero(np.transpose(values))
    slots = {"i": rows, "p": np.searchsorted(columns, np.arange(len(values) + 1))}
    slots |= {"Dim": np.array(np.shape(values)), "Dimnames": [R_NULL] * 2}
    return R(None, slots | {"x": np.asarray(values)[rows, columns], "class": ("dgCMatrix",)})


def rds(value, pack=gzip.compress):
    """Tuples are character vectors, lists and dicts are lists, and arrays are numeric."""
    return pack(_HEADER + _item(value))


def rda(pack=gzip.compress, **objects):
    return pack(b"RDX2\n" + _HEADER + _pairs(objects))


def _integers(*values):
    return struct.pack(f">{len(values)}i", *values)


_HEADER = b"X\n" + _integers(2, 0x040300, 0x020300)


def _string(text):
    if text is None:
        return _integers(9, -1)
    return _integers(9 | 1 << 15, len(text.encode())) + text.encode()


def _pairs(named):
    links = (_integers(2 | 1 << 10, 1) + _string(name) + _item(x) for name, x in named.items())
    return b"".join(links) + _integers(254)


def _item(item):
    if isinstance(item, bytes):
        return item
    value, attributes = item if isinstance(item, R) else (item, {})
    if value is None:
        kind, body = 25, b""
    elif isinstance(value, np.ndarray):
        kind, form = (14, ">f8") if value.dtype.kind == "f" else (13, ">i4")
        body = _integers(value.size) + value.astype(form).tobytes(order="F")
        attributes = attributes | ({"dim": np.array(value.shape)} if value.ndim > 1 else {})
    elif isinstance(value, tuple):
        kind, body = 16, _integers(len(value)) + b"".join(map(_string, value))
    else:
        if isinstance(value, dict):
            value, attributes = list(value.values()), attributes | {"names": tuple(value)}
        kind, body = 19, _integers(len(value)) + b"".join(map(_item, value))
    return (
        _integers(kind | bool(attributes) << 9) + body + (_pairs(attributes) if attributes else b"")
    )


def read_noting(path, **options):
    """The collection, and all its notes in one text."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", ReadWarning)
        collection = read(path, **options)
    return collection, "\n".join(str(note.message) for note in notes)


def has_note(notes, *facts):
    """Whether one of the notes has all these facts."""
    return any(all(fact in note for fact in facts) for note in notes.splitlines())


def assert_ne(collection, expected, census=1000, field="ne"):
    """To the figures that are given."""
    found = getattr(analyze(collection.with_census(census) if census else collection), field)
    figures = len(str(np.atleast_1d(expected)[0]).partition(".")[2])
    np.testing.assert_allclose(found, expected, atol=0.5001 * 10**-figures, rtol=0)


def csv(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def growth_rates(collection):
    """By NumPy alone."""
    members = (member(collection, k) for k in range(len(collection)))
    return [np.abs(np.linalg.eigvals(x.survival + x.fecundity)).max() for x in members]


def assert_growth(collection, expected, ratio=None):
    """λ, and N_e/N of a large population by the interval time, to the figures that are given."""
    np.testing.assert_allclose(growth_rates(collection), expected, atol=5.001e-5, rtol=0)
    if ratio is not None:
        found = analyze(collection, generation_time="interval").ne_ratio_limit
        np.testing.assert_allclose(found, ratio, atol=5.001e-4, rtol=0)


def in_each_format(rows, folder):
    """A table as CSV, as a workbook with notes in front, and as an R data frame."""

    def vector(column):
        is_text = any(isinstance(x, str) for x in column)
        return tuple(map(str, column)) if is_text else np.array(column, float)

    frame = r_frame(**{name: vector(rest) for name, *rest in zip(*rows, strict=True)})
    (folder / "a.csv").write_text(csv(rows), encoding="utf-8")
    (folder / "a.rds").write_bytes(rds(frame))
    book = workbook(folder / "a.xlsx", notes=[["read me"]], data=rows)
    return folder / "a.csv", book, folder / "a.rds"


def kernels(bins):
    """The middles of the bins, and P and F, of an invented plant whose size runs from 0 to 60."""
    width = 60 / bins
    size = (np.arange(bins) + 0.5) * width

    def spread(mean, deviation):
        scaled = (size[:, None] - mean) / deviation
        return np.exp(-(scaled**2) / 2) / np.sqrt(2 * np.pi) / deviation * width

    survival = 1 / (1 + np.exp(0.8 - 0.09 * size))
    seedlings = np.exp(-1.6 + 0.08 * size) / (1 + np.exp(4.5 - 0.2 * size))
    return size, spread(7.5 + 0.72 * size, 3.5) * survival, spread(10, 2.5) * seedlings
