"""`report`: one page that a notebook shows, and that a file can hold."""

import dataclasses
import html
import reprlib
from typing import Any

from jaxne.demography.collections import Collection
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.io.options import PathLike
from jaxne.io.writing.safe_files import atomic, check_destination
from jaxne.numerics.batches.progress import showing
from jaxne.numerics.options import check_option, documented, options_of
from jaxne.reports.findings import MOST_IN_FULL, Findings, findings_of
from jaxne.reports.headlines import headline
from jaxne.reports.question import Question

PAGES = (".html", ".htm")


@dataclasses.dataclass(frozen=True, repr=False)
class Report:
    """The result of `report`. A notebook shows the page, and printing gives its first sentences."""

    html: str
    _summary: str

    def save(self, path: PathLike) -> None:
        """Write the page to a file whose name ends in .html."""
        check_destination(path, PAGES)
        with atomic(path) as scratch:
            scratch.write_text(self.html, "utf-8", "backslashreplace")

    def __repr__(self) -> str:
        return self._summary

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles apart from the notebook's.
        size = "width: 100%; height: 50rem; border: 0"
        return f'<iframe sandbox style="{size}" srcdoc="{html.escape(self.html)}"></iframe>'


@documented(Question)
def report(life: LifeHistory | Collection, path: PathLike | None = None, **options: Any) -> Report:
    """One page for a manager: N_e, the forecast, the rates that matter, and the methods.

    Args:
        life: a life history, a batch with one axis, or a collection.
        path: a file to write the page to.
        options: the conditions of `forecast`, which by default is drawn, lasts 100 years, and
            starts from a collection's own stage counts if it has any. And these:
            OPTIONS
    """
    asked, known = ([x.name for x in options_of(kind)] for kind in (Question, Conditions))
    question = Question(**{name: x for name, x in options.items() if name in asked})
    given = {check_option("option", x, known + asked): options[x] for x in options.keys() - asked}
    if path is not None:
        check_destination(path, PAGES)
    if not isinstance(life, Collection):
        require_life_history(life)
        life = Collection.of(
            [life[k] for k in range(life.batch_shape[0])]
            if life.batch_shape
            else {"The population": life}
        )
    with showing("Writing the report"):
        findings = findings_of(life, question, given)
    call = "".join(f", {name}={reprlib.repr(x)}" for name, x in options.items())
    page = page_of(findings, None, [], f"jaxne.report(life{call})")
    if path is not None:
        page.save(path)
    return page


def page_of(findings: Findings, file_name: str | None, notes: list[str], call: str) -> Report:
    """The report of these findings. See `html_of`."""
    from jaxne.reports.render import html_of  # it loads matplotlib, which `--help` does not need

    rows = findings.table.head(MOST_IN_FULL).to_dict("records")
    summary = "\n".join(" ".join(headline(row)) for row in rows)
    return Report(html_of(findings, file_name, notes, call), summary)
