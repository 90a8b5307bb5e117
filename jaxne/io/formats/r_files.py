"""The objects of an .RData, .rda or .rds file, read without R.

R's binary serialisation (R Internals, section 1.8) is parsed here, and only its data is kept. The
rdata library reads the whole format, text saves included, but is many times slower on a database
of small matrices. So it takes over only where this parser stops.
experiments/benchmarks/reading.py compares the two.
"""

import contextlib
import re
import struct
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxne.io.formats.r_values import NULL, Value, decoded, expanded, named_list, quieted
from jaxne.io.problems import ReadError, check_limit

_WORKSPACE = re.compile(rb"RD[XAB][23]\r?\n")
_SINGLE = re.compile(rb"X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n|B\n[\2\3]\0\0\0")
_SYMBOL, _PAIR, _CHARACTERS, _LOGICAL, _INTEGER, _REAL = 1, 2, 9, 10, 13, 14
_TEXT, _LIST, _S4, _COMPACT, _NULL, _REFERENCE = 16, 19, 25, 238, 254, 255
_ENVIRONMENT, _EXPRESSION, _BYTECODE, _POINTER, _SHARED_CALL = 4, 20, 21, 22, 244
_BYTES = {7: 1, 8: 1, 15: 16, 24: 1}  # built-in functions, complex numbers and raw bytes
_CALLS, _COMPILED_CALLS = (3, 5, 6, 17), (_PAIR, 6, 239, 240, _SHARED_CALL)
_PACKAGES, _EMPTY = (247, 248, 249), (23, 241, 242, 250, 251, 252, 253)
_REMEMBERED = (_ENVIRONMENT, _POINTER, 23, *_PACKAGES)
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1 = 1 << 9, 1 << 10, 1 << 14
_NA_INTEGER = -(2**31)
_one_integer = struct.Struct(">i").unpack_from
_two_integers = struct.Struct(">ii").unpack_from
_RDATA_LATIN1 = 1 << 2


def is_r_file(content: bytes) -> bool:
    """Whether unpacked bytes are one of R's saves."""
    return bool(_WORKSPACE.match(content) or _SINGLE.match(content))


def objects(content: bytes, source: str, default_name: str) -> dict[str, Value]:
    """The objects of a workspace, or the one unnamed object of an .rds file."""
    workspace = _WORKSPACE.match(content)
    try:
        try:
            root = parse_binary(content, workspace.end() if workspace else 0, source)
        except Unsupported:
            root = parse_with_rdata(content, source)
    except (ReadError, MemoryError):
        raise
    except Exception as error:  # a damaged stream can lead either parser anywhere
        raise ReadError(
            f"{source} is an R file that is cut off, damaged, or holds more than data ({error}): "
            "in R, save the matrices alone with saveRDS"
        ) from None
    return root.fields() if workspace else {default_name: root}


@contextlib.contextmanager
def refusing_malformed(source: str) -> Iterator[None]:
    """An object whose parts do not fit together can raise anything in the code that uses it."""
    try:
        yield
    except (IndexError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ReadError(f"{source} holds an R object that is malformed: {error!r}") from None


class Unsupported(Exception):
    """The file is not binary, or holds a kind of object that is not known here."""


def parse_binary(data: bytes, start: int, source: str) -> Value:
    """The object whose stream begins at `start`. Damage raises IndexError, ValueError and kin."""
    if data[start : start + 2] != b"X\n":
        raise Unsupported
    return _Parser(data, start + 2, source).value()


class _Parser:
    def __init__(self, data: bytes, at: int, source: str) -> None:
        self.data, self.at, self.source = data, at, source
        self.symbols: list[Value] = []
        self.strings: dict[bytes, str] = {}
        self.elements = 0
        self.native = "cp1252"
        version = self.integer()
        self.at += 8  # the versions of R that wrote it and that can read it
        if version == 3:
            length = self.integer()
            self.native = data[self.at : self.at + length].decode("ascii")
            self.at += length

    def integer(self) -> int:
        self.at += 4
        return _one_integer(self.data, self.at - 4)[0]

    def length(self) -> int:
        count = self.integer()
        if not 0 <= 4 * count <= len(self.data) - self.at:
            raise ValueError("a vector runs past the end")
        return count

    def value(self) -> Value:
        flags = self.integer()
        kind = flags & 0xFF
        if kind == _REFERENCE:
            return self.symbols[(flags >> 8 or self.integer()) - 1]
        if kind == _NULL:
            return NULL
        if kind == _PAIR:
            return named_list(*self.pairs(flags))
        if kind == _SYMBOL:
            self.symbols.append(Value("text", self.text(1)))
            return self.symbols[-1]
        if kind == _COMPACT:
            form, state = self.value().items[0].items[0], self.value()
            found = expanded(form, state, self.attributes(), self.source)
            self.count(len(found.items))
            return found
        if kind == _TEXT:
            found = Value("text", self.text(self.count(self.length())))
        elif kind == _LIST:
            found = Value("list", [self.value() for _ in range(self.count(self.length()))])
        elif kind in (_REAL, _INTEGER, _LOGICAL):
            found = Value("logical" if kind == _LOGICAL else "number", self.numbers(kind))
        elif kind == _S4:
            found = Value("other")
        elif kind in _BYTES:
            self.at = self.integer() * _BYTES[kind] + self.at
            found = Value("other")
        else:
            return self.skipped(kind, flags)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self.attributes()
        return found

    def skipped(self, kind: int, flags: int) -> Value:
        """Read past what is not data: functions, formulas, environments and pointers."""
        thing = Value("other")
        if kind in _REMEMBERED:
            self.symbols.append(thing)
        if kind in _CALLS:
            while kind in _CALLS:  # each links to the next, so this loops and does not recurse
                self.values(1 + bool(flags & _HAS_ATTRIBUTES) + bool(flags & _HAS_TAG))
                kind = (flags := self.integer()) & 0xFF
            self.at -= 4
            self.value()
            return thing
        if kind == _ENVIRONMENT:
            self.at += 4
            self.values(4)
        elif kind in _PACKAGES:
            self.at += 4
            self.text(self.length())
        elif kind == _BYTECODE:
            self.at += 4
            self.bytecode()
        elif kind in (_EXPRESSION, _POINTER):
            self.values(2 if kind == _POINTER else self.length())
        elif kind not in _EMPTY:
            raise Unsupported
        self.values(bool(flags & _HAS_ATTRIBUTES) and kind != _ENVIRONMENT)
        return thing

    def values(self, count: int) -> None:
        for _ in range(count):
            self.value()

    def bytecode(self) -> None:
        self.value()
        for _ in range(self.length()):
            if (kind := self.integer()) == _BYTECODE:
                self.bytecode()
            else:
                self.compiled_call(kind)

    def compiled_call(self, kind: int) -> None:
        while kind in _COMPILED_CALLS:
            if kind == _SHARED_CALL:
                _, kind = self.integer(), self.integer()
            self.values(1 if kind in (_PAIR, 6) else 2)
            self.compiled_call(self.integer())
            kind = self.integer()
        if kind == _SHARED_CALL - 1:  # a reference to one
            self.at += 4
        else:
            self.value()

    def count(self, elements: int) -> int:
        self.elements += elements
        check_limit(self.source, self.elements, "cells")
        return elements

    def attributes(self) -> dict:
        return dict(zip(*self.pairs(self.integer()), strict=True))

    def pairs(self, flags: int) -> tuple[list[str | None], list[Value]]:
        """A linked list, by a loop: recursion would overflow on a workspace of many objects."""
        names, items = [], []
        while flags & 0xFF == _PAIR:
            if flags & _HAS_ATTRIBUTES:
                self.attributes()
            names.append(self.value().items[0] if flags & _HAS_TAG else None)
            items.append(self.value())
            flags = self.integer()
        if flags & 0xFF != _NULL:
            self.at -= 4
            names.append(None)
            items.append(self.value())
        return names, items

    def numbers(self, kind: int) -> np.ndarray:
        count = self.length()
        stored = np.frombuffer(self.data, ">f8" if kind == _REAL else ">i4", count, self.at)
        self.at += stored.nbytes
        if kind == _REAL:
            return quieted(stored)
        values = stored.astype(float)
        values[stored == _NA_INTEGER] = np.nan
        return values

    def text(self, count: int) -> list[str | None]:
        data, at, known = self.data, self.at, self.strings
        strings: list[str | None] = []
        for _ in range(count):
            flags, length = _two_integers(data, at)
            at += 8
            if flags & 0xFF != _CHARACTERS or at + length > len(data):
                raise ValueError("a string is malformed")
            if length < 0:
                strings.append(None)
                continue
            raw = data[at : at + length]
            at += length
            if flags & _IS_LATIN1:
                strings.append(raw.decode("cp1252", "replace"))  # as R itself takes Latin-1
            else:
                strings.append(known.get(raw) or known.setdefault(raw, decoded(raw, self.native)))
        self.at = at
        return strings


def parse_with_rdata(data: bytes, source: str) -> Value:
    """The file's object. What is not data becomes `NULL`."""
    from rdata.parser import parse_data

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it expects a suffix that matches the content
        file = parse_data(data, expand_altrep=False)
    native = file.extra.encoding or "cp1252"

    def string(node: Any) -> str | None:
        if node.value is None:
            return None
        if node.info.gp & _RDATA_LATIN1:
            return node.value.decode("cp1252", "replace")
        return decoded(node.value, native)

    def pairs(node: Any) -> Value:
        names, items = [], []
        while node.info.type.name == "LIST":
            names.append(None if node.tag is None else value(node.tag).items[0])
            items.append(value(node.value[0]))
            node = node.value[1]
        if node.info.type.name != "NILVALUE":
            names.append(None)
            items.append(value(node))
        return named_list(names, items)

    def value(node: Any) -> Value:
        node = node.referenced_object or node
        kind = node.info.type.name
        if kind == "SYM":
            return Value("text", [string(node.value)])
        if kind == "LIST":
            return pairs(node)
        if kind == "ALTREP":
            form, state, attributes = map(value, node.value)
            return expanded(form.items[0].items[0], state, attributes.fields(), source)
        if kind == "STR":
            found = Value("text", [string(item) for item in node.value])
        elif kind == "VEC":
            found = Value("list", [value(item) for item in node.value])
        elif kind in ("REAL", "INT", "LGL"):
            numbers = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
            found = Value("logical" if kind == "LGL" else "number", quieted(numbers))
        elif kind == "S4":
            found = Value("other")
        else:
            return NULL
        if node.attributes is not None:
            found.attributes = value(node.attributes).fields()
        return found

    return value(file.object)
