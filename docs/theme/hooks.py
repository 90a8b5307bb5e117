"""What MkDocs needs to build the manual: the pages from outside docs/, and formulas as MathML.

Every link is written as it works in the repository. A warning fails the build, which is strict.
"""

import html
import posixpath
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
#: The repository's files that the site also holds, and their names there.
BORROWED = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "licence.md",
    "CITATION.cff": "CITATION.cff",
} | {
    path.relative_to(ROOT).as_posix(): f"notebooks/{path.name}"
    for path in ROOT.glob("experiments/notebooks/*.ipynb")
}
_ORIGINS = {name: origin for origin, name in BORROWED.items()}
_RELATIVE_LINK = re.compile(r"(?<=\]\()[\w./-]+(?=(?:#[^)\s]*)?\))")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_SIGNATURE = re.compile(r'<div class="doc-signature highlight">.*?</div>', re.DOTALL)

log = get_plugin_logger("manual")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the files from outside docs/."""
    for origin, name in BORROWED.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / origin)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Point the links that enter or leave docs/ at the site's own copies."""
    name = page.file.src_uri
    folder = posixpath.dirname(_ORIGINS.get(name, f"docs/{name}"))

    def on_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[0]))
        if name not in _ORIGINS and target not in BORROWED:
            return link[0]
        target = BORROWED.get(target, target.removeprefix("docs/"))
        return posixpath.relpath(target, posixpath.dirname(name) or ".")

    return _RELATIVE_LINK.sub(on_site, markdown)


def on_page_content(content: str, page: Page, **_: Any) -> str:
    """Turn each formula into MathML, which browsers draw with no script or web font."""
    # No user makes a result, and the generator finds only the fields that all results share.
    content = _SIGNATURE.sub(lambda x: "" if ">caution_flags<" in x[0] else x[0], content)

    def drawn(formula: re.Match[str]) -> str:
        tag, latex = formula[1], html.unescape(formula[2]).strip()
        try:
            mathml = as_mathml(latex, display="block" if tag == "div" else "inline")
        except Exception as error:  # the converter's errors have no common base class
            log.warning(f"{page.file.src_uri}: cannot convert the formula {latex}: {error!r}")
            return formula[0]
        return f'<{tag} class="formula">{mathml}</{tag}>'

    content = _FORMULA.sub(drawn, content)
    prose = re.sub(r"<code\b.*?</code>|<!--.*?-->", "", content, flags=re.DOTALL)
    for stray in re.findall(r".{0,40}\$.{0,40}", prose):
        log.warning(
            f"{page.file.src_uri}: a formula was not recognised in {stray!r}. Put a blank line "
            "before and after a $$ block, and no space just inside an inline $"
        )
    return content


def as_mathml(latex: str, display: str) -> str:
    """The formula as MathML. Raises an error if any part of it is not understood."""
    # The converter knows `aligned` only under the name of its unnumbered twin.
    mathml = convert(latex.replace("{aligned}", "{align*}"), display=display)
    # It also passes over some mistakes without a word.
    tree = ElementTree.fromstring(mathml)
    if unknown := re.search(r"\\[A-Za-z]+", " ".join(tree.itertext())):
        raise ValueError(f"unknown command {unknown[0]}")
    if latex.count("{") - latex.count(r"\{") != latex.count("}") - latex.count(r"\}"):
        raise ValueError("the braces are not in pairs")
    if any(len(fraction) != 2 for fraction in tree.findall(".//{*}mfrac")):
        raise ValueError("a fraction lacks its denominator")
    return mathml
