"""The reference lists each public name once."""

import re
from pathlib import Path

import jaxne

REFERENCE = Path(__file__).parents[2] / "docs" / "reference"


def test_the_reference_lists_each_public_name_once():
    pages = "".join(page.read_text(encoding="utf-8") for page in REFERENCE.glob("*.md"))
    public = {*jaxne.__all__, *jaxne.io.__all__} - {"__version__", "examples"}
    public |= {f"plot.{name}" for name in jaxne.plot.__all__}
    public |= {f"examples.{name}" for name in jaxne.examples.__all__}
    assert sorted(re.findall(r"^::: jaxne\.(\S+)$", pages, re.M)) == sorted(public)
