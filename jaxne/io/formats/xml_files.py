"""XML files, parsed within limits and with no entities but the standard five."""

import codecs
import contextlib
import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from jaxne.io.formats.text import decode
from jaxne.io.problems import ReadError, check_limit

#: Expat's errors for a file that ends before its elements do.
_CUT_OFF = {
    expat.errors.codes[x]
    for x in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)
}
_CODE_PAGES = ("cp", "iso8859", "gb", "big5", "shift_jis", "euc", "koi8", "mac")


def is_xml(start: bytes) -> bool:
    """Whether a file begins with a tag, in any encoding."""
    return start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


def xml_tree(data: bytes, source: str) -> Element:
    """The root element of an XML file."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    depth = elements = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, elements
        depth, elements = depth + 1, elements + 1
        check_limit(source, depth, "levels of XML")
        check_limit(source, elements, "XML elements")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_doctype(*_: object) -> None:
        # Entities can be declared only there, so none is ever expanded or fetched.
        raise ReadError(f"{source} has a DOCTYPE, which may declare entities: delete it")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse_doctype
    text = decode(data, source, _declared_encoding(data))
    try:
        parser.Parse(text.lstrip() if text.lstrip().startswith("<?xml") else text, True)
    except expat.ExpatError as error:
        fault = "is cut off" if error.code in _CUT_OFF else "is not well-formed XML"
        raise ReadError(
            f"{source} {fault} at line {error.lineno} ({expat.ErrorString(error.code)})"
        ) from None
    return builder.close()


def _declared_encoding(data: bytes) -> str | None:
    """A code page that the file declares. Unicode is told from the bytes, which is surer."""
    if declared := re.match(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w.-]+)", data):
        with contextlib.suppress(LookupError):
            name = codecs.lookup(declared[1].decode()).name
            return name if name.startswith(_CODE_PAGES) else None
    return None
