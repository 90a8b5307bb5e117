"""`jaxne report`."""

import shlex
import sys
from pathlib import Path
from typing import Any

import numpy as np
import typer

from jaxne.cli import messages, options
from jaxne.cli.wiring import Source
from jaxne.demography.collections import Collection
from jaxne.numerics.options import REQUIRED
from jaxne.reports.findings import MOST_IN_FULL, findings_of
from jaxne.reports.page import PAGES, page_of
from jaxne.reports.question import Question


def command(
    context: typer.Context,
    collection: Collection,
    source: Source,
    question: Question = options.asking(),
    given: dict[str, Any] = options.CONDITIONS,
    output: Path = options.written_file("The page to write", PAGES, REQUIRED),
) -> None:
    """One page for a manager: N_e, the forecast, the rates that matter, and the methods."""
    findings = findings_of(collection, question, given)
    ahead, usable = findings.outlook, np.isfinite(findings.analysis.ne_ratio_limit_interval)
    if len(usable) > MOST_IN_FULL:
        messages.note(f"Past {MOST_IN_FULL} populations, only the comparison is made.")
    if ahead:
        messages.note_start(collection, given)
    words = shlex.join(["jaxne", *(context.obj or sys.argv[1:])])
    page_of(findings, source.path.name, source.notes, words).save(output)
    messages.note(f"Wrote {output}")
    messages.conclude(findings.analysis, usable | (ahead.result.status == 0 if ahead else False))
