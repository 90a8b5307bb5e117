"""The elements of a Vortex project: reading their values, and accounting for every one.

The XML is parsed within limits, and with no entities but the standard five. An element is then
translated, or is listed here as harmless, or must be switched off. Anything else refuses its
scenario, so that nothing which could change a result is passed over.
"""

import codecs
import contextlib
import dataclasses
import math
import re
from collections.abc import Iterator
from typing import Self
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from jaxne.io.formats.text import decode
from jaxne.io.problems import ReadError, check_limit, quoted

#: Elements that change no forecast, with all that is inside them.
_HARMLESS = {
    # Notes and labels.
    *("Notes", "ProjectTitle", "ProjectPath", "ProjectNotes", "CatLabel"),
    # What Vortex shows, tallies and writes.
    *("rtGraphs", "quietRuns", "AnimListFlag", "fullAnimList", "censusFlag", "censusRuns"),
    *("outHFlag", "outGSvars", "outPSvars", "GDinclude", "PSinclude", "OutputGenePop"),
    *("OutputAlleleFreqFile", "NeutralLoci", "Tally1Locus", "TallyOtherLoci", "TallyAllLoci"),
    # The shape of environmental variation, whose mean and SD stay the same.
    "useBetaEV",
    # The details of options that must themselves be switched off.
    *("TranslocationSurvival", "TranslocationRelSurvival", "TranslocationIf", "StudbookFile"),
    *("StudbookAppend", "AlleleFreqsFile", "MutationRate", "Ktest", "KAllow", "AvoidInbrF"),
    *("NumTriesFindMate", "mkGD", "mkGDist"),
}
#: What some of the options that must be switched off would do, for the message.
_MEANINGS = {
    "ST": "a sensitivity test",
    "Hermaphroditic": "hermaphroditism",
    "LTPolygamy": "long-term polygyny",
    "DepOffspring": "dependent offspring",
    "Translocate": "translocation",
    "ImportStudbook": "a studbook",
    "MutationLoci": "mutation",
    "Kcriteria": "a criterion for the carrying capacity",
    "AllowK": "a population allowed past its carrying capacity",
    "BreedMaintainK": "breeding to maintain the carrying capacity",
    "AvoidInbr": "avoidance of inbreeding",
    "PairMKdynamic": "pairing by mean kinship",
    "PairMKStatic": "pairing by mean kinship",
    "MaxNMates": "a limit on a male's mates",
    "DisperseN": "dispersal of fixed numbers",
    "DisperseSaturated": "no dispersal into full sites",
    "delayMort0": "delayed first-year mortality",
}
_OFF = ("", "0", "false")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
#: Expat's errors for a file that ends before its elements do.
_CUT_OFF = {
    expat.errors.codes[x]
    for x in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)
}
_CODE_PAGES = ("cp", "iso8859", "gb", "big5", "shift_jis", "euc", "koi8", "mac")


@dataclasses.dataclass(frozen=True)
class Node:
    """An element. What cannot be translated raises a ValueError that names it."""

    element: Element
    decimal_comma: bool = False
    #: The elements that have been accounted for, which all the nodes of a project share.
    seen: set[Element] = dataclasses.field(default_factory=set)
    #: Such as " of population 2", for messages.
    whose: str = ""

    def all(self, path: str) -> list[Self]:
        """The elements at a path below this one."""
        return [self._child(x) for x in self.element.findall(path)]

    def _child(self, element: Element) -> Self:
        whose = f" of population {element.get('pop', '')}" if element.tag == "Population" else ""
        return dataclasses.replace(self, element=element, whose=whose or self.whose)

    def optional(self, path: str) -> Self | None:
        """The one element at a path, if it is there."""
        found = self.all(path)
        if len(found) > 1:
            raise ValueError(f"{found[0].name} is given {len(found)} times")
        return found[0] if found else None

    def __getitem__(self, path: str) -> Self:
        if (found := self.optional(path)) is None:
            name = re.sub(r"\[@(\w+)='(\w+)'\]", r" \1 \2", path.rpartition("/")[2])
            raise ValueError(f"{name}{self.whose} is missing")
        return found

    @property
    def name(self) -> str:
        """Such as "FemaleMort age 2 of population 1"."""
        given = self.element.attrib.items()
        places = [
            f" {key} {x}" for key, x in given if key in ("age", "n", "size", "source", "dest")
        ]
        return self.element.tag + "".join(places) + self.whose

    def text(self) -> str:
        """Its text, on one line. It now counts as translated."""
        if len(self.element):
            raise ValueError(f"{self.name} holds elements, where a value was expected")
        self.seen.add(self.element)
        return " ".join((self.element.text or "").split())

    def choice(self, *choices: str) -> str:
        """Its text, which must be one of these."""
        for choice in (x for x in choices if x.casefold() == self.text().casefold()):
            return choice
        known = " or ".join(repr(x) for x in choices if x)
        raise ValueError(f"{self.name} is {quoted(self.text())}, and only {known} is modelled")

    def is_on(self, path: str) -> bool:
        """Whether the switch at a path is there and true."""
        switch = self.optional(path)
        return switch is not None and switch.choice("True", "False") == "True"

    def number(self, least: float = 0, most: float = math.inf, text: str | None = None) -> float:
        """Its value, or that of a part of its `text`. A formula is refused, never evaluated."""
        typed = self.text() if text is None else text
        plain = typed.removeprefix("=").strip()
        if self.decimal_comma and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", plain):
            raise ValueError(f"{self.name} is {typed}, whose point is unclear among decimal commas")
        if not _NUMBER.fullmatch(plain.replace(",", ".") if self.decimal_comma else plain):
            fault = "which is not a number"
            if _NUMBER.fullmatch(plain.replace(",", ".")):
                fault = "which has a comma although IsSavedFormatEU is not True"
            elif typed.startswith("="):
                fault = "a formula, and formulas are not evaluated"
            raise ValueError(f"{self.name} is {quoted(typed)}, {fault}")
        value = float(plain.replace(",", "."))
        if not least <= value <= most or math.isinf(value):
            limits = f"from {least:,g} to {most:,g}" if most < math.inf else f"{least:g} or more"
            raise ValueError(f"{self.name} is {plain}, and must be {limits}")
        return value

    def whole(self, least: float = 0, most: float = math.inf) -> int:
        """Its value, which must be a whole number."""
        if (value := self.number(least, most)) % 1:
            raise ValueError(f"{self.name} is {value:g}, and must be a whole number")
        return int(value)

    def share(self) -> float:
        """A percentage, as a share."""
        return self.number(0, 100) / 100

    def unused(self, *paths: str) -> None:
        """Account for elements that have no effect, given the other values of this scenario."""
        self.seen.update(x for path in paths for x in self.element.findall(path))

    def faults(self) -> Iterator[str]:
        """What is below this element, and is neither translated, harmless nor switched off."""
        for child in self.all("*"):
            element, text = child.element, " ".join((child.element.text or "").split())
            if element in self.seen or element.tag in _HARMLESS:
                continue
            if text.casefold() not in _OFF:
                meaning = f" ({_MEANINGS[element.tag]})" if element.tag in _MEANINGS else ""
                yield f"{child.name} is {quoted(text)}{meaning}, which is not modelled"
            yield from child.faults()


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
