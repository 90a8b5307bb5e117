"""Findings as one self-contained page of HTML."""

import importlib.resources
import re
from collections.abc import Iterable
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup, escape

from jaxne.demography.collections import Collection
from jaxne.demography.result import Frame
from jaxne.demography.status import Status
from jaxne.io.layouts.native import RESERVED
from jaxne.io.writing.native import native_table
from jaxne.numerics.hints import hint
from jaxne.reports import figures, methods, sentences
from jaxne.reports.columns import Column, written
from jaxne.reports.findings import MOST_IN_FULL, Findings
from jaxne.reports.headlines import size

_MOST_ROWS = 500
_COMPARED = (
    Column("population", "Population"),
    Column("census", "Census", write=size),
    Column("ne_interval", "N_e", write=size),
    Column("interval", "95% interval"),
    Column("ne_per_adult", "N_e per adult", write="{:.3g}".format),
    Column("growth_rate", "Growth rate", write="{:.3f}".format),
    Column("chance", "Runs on target", write="{:.1%}".format),
    Column("final_extinct", "Runs that die out", write="{:.1%}".format),
    Column("kept", "Kept, if alive", write="{:.1%}".format),
    Column("remarks", "Status, cautions"),
)


def html_of(findings: Findings, file_name: str | None, notes: list[str], call: str) -> str:
    """The whole report. `notes` are those that reading the file gave, and `call` made it."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["prose"] = _prose
    template = importlib.resources.files(__package__).joinpath("report.html").read_text("utf-8")
    names = findings.analysis.collection.names
    return environment.from_string(template).render(
        title=names[0] if len(names) == 1 else f"{len(names):,} populations",
        comparison=_comparison(findings) if len(names) > 1 else None,
        populations=[_population(findings, k) for k in range(len(names)) if findings.elasticities],
        most_in_full=MOST_IN_FULL,
        notes=notes,
        methods=methods.paragraph(findings, file_name),
        sources=methods.SOURCES,
        versions=methods.versions(),
        seed=findings.question.seed,
        call=call,
        where=hint("{where}"),
    )


def _prose(text: str) -> Markup:
    """Escaped text, in which N_e has its subscript."""
    return Markup(re.sub(r"\bN_e\b", "N<sub>e</sub>", escape(text)))


def _comparison(findings: Findings) -> dict[str, Any]:
    frame, outlook = findings.table, findings.outlook
    said = sentences.share_above(findings)
    if "ne_interval_low" in frame:
        ends = zip(frame["ne_interval_low"], frame["ne_interval_high"], strict=True)
        frame = frame.assign(
            interval=[f"{size(a)}\xa0to\xa0{size(b)}" if a == a else None for a, b in ends]
        )
    if outlook:
        drawn = ["chance", "final_extinct"] if outlook.result.replicates else []
        frame = frame.join(outlook.table[["kept", *drawn]])
        said.append(
            f"The forecast is for {sentences.span(findings)}, with a target of "
            f"{outlook.result.target:.0%} of the diversity."
        )
    explained = [
        f"{status.label}: {status.message}"
        for status in map(Status, np.unique(findings.analysis.status))
        if status
    ] + sentences.cautions(" ".join(dict.fromkeys(" ".join(frame["cautions"]).split())))
    remarks = (frame["status"].replace("ok", "") + " " + frame["cautions"]).str.strip()
    return {
        "sentences": said,
        "table": _table(frame.assign(remarks=remarks.replace("", "ok")), _COMPARED),
        "explained": explained,
        "panels": figures.of_comparison(findings),
    }


def _population(findings: Findings, k: int) -> dict[str, Any]:
    row = findings.table.iloc[k]
    return {
        "name": row["population"],
        "answers": sentences.answers(findings, k),
        "cautions": sentences.cautions(row["cautions"]),
        "panels": figures.of_population(findings, k),
        "rates": _rates(findings.analysis.collection[[k]]),
        "years": findings.analysis.collection.metadata.get("year_count", [0] * (k + 1))[k],
    }


def _rates(member: Collection) -> dict[str, Any]:
    frame = native_table(member).drop(columns=["population", "census"], errors="ignore")
    rates = frame[["survival", "fecundity"]].replace("NA", np.nan).astype(float)
    frame = frame.assign(**rates)[(rates != 0).any(axis=1)]
    names = [name for name in frame if name in RESERVED and name not in member.metadata]
    return _table(frame, [Column(x, x.replace("_", " ").capitalize()) for x in names])


def _table(frame: Frame, columns: Iterable[Column]) -> dict[str, Any]:
    shown = written(frame, columns, _MOST_ROWS, gap="–")
    return {
        "headings": [x.heading for x in shown],
        "numeric": [x.numeric for x in shown],
        "rows": [*zip(*(x.cells for x in shown), strict=True)],
        "left_out": max(len(frame) - _MOST_ROWS, 0),
    }
