"""Findings as one self-contained page of HTML."""

import importlib.resources
import re
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup, escape

from jaxne.demography.hints import hint
from jaxne.demography.status import Status
from jaxne.reports import advice, figures, methods, page_tables, sentences
from jaxne.reports.findings import MOST_IN_FULL, Findings
from jaxne.reports.verdict import aim, answered, turns_on, verdict


def html_of(findings: Findings, file_name: str | None, notes: list[str], call: str) -> str:
    """The whole report. `notes` are those that reading the file gave, and `call` made it."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["prose"] = _prose
    template = importlib.resources.files(__package__).joinpath("report.html").read_text("utf-8")
    names = findings.analysis.collection.names
    many = f"{len(names):,} {'joined sites' if findings.sites else 'populations'}"
    return environment.from_string(template).render(
        title=names[0] if len(names) == 1 else many,
        comparison=_comparison(findings) if len(names) > 1 and not findings.sites else None,
        sections=[_section(findings, k) for k in range(len(findings.outlooks))],
        most_in_full=MOST_IN_FULL,
        notes=notes,
        methods=methods.paragraphs(findings, file_name),
        sources=methods.SOURCES,
        versions=methods.versions(),
        seed=findings.question.seed,
        call=call,
        where=hint("{where}"),
    )


def _prose(text: str) -> Markup:
    """Escaped text, in which N_e and F_st have their subscripts, and a flag stays on one line."""
    marked = re.sub(r"\b(N(?=_e\b)|F(?=_st\b))_(\w+)", r"\1<sub>\2</sub>", str(escape(text)))
    return Markup(re.sub(r"(?<![\w-])--[a-z][a-z-]+", r"<kbd>\g<0></kbd>", marked))


def _comparison(findings: Findings) -> dict[str, Any]:
    statuses = [x for x in map(Status, np.unique(findings.analysis.status)) if x]
    explained = [f"{x.label}: {x.message}" for x in statuses] + _cautions(findings, slice(None))
    aims = {aim(findings, x) for x in findings.outlooks if x and answered(x)}
    key = [f"The target is to keep {x}." for x in aims]
    ranged = findings.table.filter(like="_low").notna().any(axis=None)
    return {
        "key": key + ["Ranges are 95% intervals."] * bool(ranged),
        "sentences": sentences.share_above(findings),
        "table": page_tables.comparison(findings),
        "explained": [] if findings.outlooks else explained,
        "panels": figures.of_comparison(findings),
    }


def _section(findings: Findings, k: int) -> dict[str, Any]:
    """What is said of the k-th population, or of the sites."""
    rows, outlook = slice(None) if findings.sites else slice(k, k + 1), findings.outlooks[k]
    members = findings.analysis.collection[rows]
    section = {
        "name": members.names[0],
        "verdict": verdict(findings, k),
        "cautions": _cautions(findings, rows, answered(outlook)),
        "rates": page_tables.rates(members),
        "years": members.metadata.get("year_count", [0])[0],
    }
    if outlook and answered(outlook):
        section |= {
            "risks": page_tables.risks(findings, outlook),
            "turns_on": turns_on(outlook),
            "forecast": figures.of_forecast(findings, outlook),
            "advice": [
                advice.by_the_forecast(findings, outlook),
                advice.what_it_would_take(findings, k, outlook),
            ],
            "heat_maps": figures.of_elasticities(findings, outlook),
        }
    if findings.markers:
        said = [findings.markers.conclusion(), *findings.markers.caveats()]
        section |= {"markers": said, "samples": figures.of_markers(findings)}
    if findings.sites and outlook:
        return section | {
            "sites": page_tables.comparison(findings),
            "links": page_tables.links(outlook),
            "map": figures.of_links(outlook),
            "size": sentences.of_the_whole(findings),
        }
    return section | {
        "size": sentences.effective_size(findings, k),
        "constant": advice.at_a_constant_size(findings.elasticities[k]),
        "cycle": figures.of_life_cycle(findings, k),
    }


def _cautions(findings: Findings, rows: slice, forecast: bool = False) -> list[str]:
    """Those of some rows. A `forecast` has followed any decline, and needs no caution of it."""
    tokens = dict.fromkeys(" ".join(findings.table["cautions"][rows]).split())
    return sentences.cautions(" ".join(x for x in tokens if not (forecast and x == "declining")))
