"""`report`: one page that a notebook shows, and that a file can hold."""

import dataclasses
import html
import reprlib
from typing import Any

from jaxne.demography.collections import Collection
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.io.options import PathLike
from jaxne.io.writing import atomic, check_destination
from jaxne.markers.genotypes import Genotypes
from jaxne.numerics.batches.progress import showing
from jaxne.numerics.options import check_option, documented, options_of
from jaxne.reports.findings import UNNAMED, Findings, findings_of
from jaxne.reports.question import Question
from jaxne.reports.sentences import share_above
from jaxne.reports.verdict import verdict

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
def report(
    life: LifeHistory | Collection | Metapopulation,
    path: PathLike | None = None,
    *,
    genotypes: Genotypes | None = None,
    removed: bool = False,
    **options: Any,
) -> Report:
    """One page for a manager: a verdict, the risks that it rests on, what would help, and N_e.

    Args:
        life: a life history, a batch with one axis, a collection, or joined sites.
        path: a file to write the page to.
        genotypes, removed: as in `compare_markers`, for one population.
        options: the conditions of `forecast`, which by default is drawn, lasts 100 years, and
            starts from a collection's own stage counts if it has any. A risk that is not given
            takes its typical value, and is marked as assumed. And these:
            OPTIONS
    """
    asked, known = ([x.name for x in options_of(kind)] for kind in (Question, Conditions))
    question = Question(**{name: x for name, x in options.items() if name in asked})
    given = {check_option("option", x, known + asked): options[x] for x in options.keys() - asked}
    if path is not None:
        check_destination(path, PAGES)
    sites = life if isinstance(life, Metapopulation) else None
    with showing("Writing the report"):
        findings = findings_of(_collection_of(life), question, given, sites, genotypes, removed)
    call = "".join(f", {name}={reprlib.repr(x)}" for name, x in options.items())
    page = page_of(findings, None, [], f"jaxne.report(life{call})")
    if path is not None:
        page.save(path)
    return page


def page_of(findings: Findings, file_name: str | None, notes: list[str], call: str) -> Report:
    """The report of these findings. See `html_of`."""
    from jaxne.reports.render import html_of  # it loads matplotlib, which `--help` does not need

    said = [verdict(findings, k) for k in range(len(findings.outlooks))] or [share_above(findings)]
    summary = "\n".join(map(" ".join, said))
    return Report(html_of(findings, file_name, notes, call), summary)


def _collection_of(life: LifeHistory | Collection | Metapopulation) -> Collection:
    if isinstance(life, Collection):
        return life
    if isinstance(life, Metapopulation):
        if life.batch_shape:
            raise ValueError(f"a report is of one set of sites, not a batch of {life.batch_shape}")
        return Collection.of({name: life.lives[k] for k, name in enumerate(life.sites)})
    require_life_history(life)
    if not life.batch_shape:
        return Collection.of({UNNAMED: life})
    return Collection.of([life[k] for k in range(life.batch_shape[0])])
