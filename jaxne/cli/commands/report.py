"""`jaxne report`."""

from pathlib import Path
from typing import Any

import numpy as np
import typer

from jaxne.cli import messages, wiring
from jaxne.cli.commands.markers import ABOUT, SAMPLING, Sampling
from jaxne.demography.collections import Collection
from jaxne.demography.hints import hint
from jaxne.genetics.analysis import PASSES_ONE_NOTE, PER_ADULT_NOTE, SHRINKING_NOTE, TWO_TIMES_NOTE
from jaxne.io.populations import Joining, Source
from jaxne.numerics.options import REQUIRED, option
from jaxne.reports.findings import MOST_IN_FULL, findings_of
from jaxne.reports.page import PAGES, page_of
from jaxne.reports.verdict import verdicts
from jaxne.studies.question import Question
from jaxne.studies.subject import Subject


@wiring.introduced(
    "jaxne report herb.csv --census 2000 --interval 1 -o report.html",
    "--count",
    "--selfing",
    "--ceiling",
)
def command(
    context: typer.Context,
    collection: Collection,
    source: Source,
    question: Question = wiring.asking(),
    keywords: dict[str, Any] = wiring.CONDITIONS,
    output: Path = wiring.written_file("Write the report to this file", PAGES, REQUIRED),
    joining: Joining = wiring.JOINING,
    genotypes: Path | None = option(None, "FILE", f"Test the model against genotypes. {ABOUT}"),
    sampling: Sampling = SAMPLING,
) -> None:
    """Write a page for a manager: a verdict, the risks behind it, what would help, and N_e."""
    if genotypes is None and sampling != Sampling():
        raise ValueError("--samples, --removed, --zero and --genotypes-sheet need --genotypes")
    subject = joining.applied(Subject.of(collection, keywords), source)
    typed = None if genotypes is None else sampling.read(genotypes, source, question.interval)
    findings = findings_of(subject, question, keywords, typed, sampling.removed)
    if not findings.assessments:
        messages.note(
            f"With more than {MOST_IN_FULL} populations, the report only compares them, "
            "and makes no forecast."
        )
    if any(findings.assessments):
        messages.note_start(collection, keywords)
    words = messages.as_typed(context)
    said = verdicts(findings)
    page_of(findings, said, source.path.name, source.notes, words).save(output)
    for sentences, assessment in zip(said, findings.assessments, strict=True):
        messages.print_prose(sentences[0] if assessment else " ".join(sentences))
    messages.note(f"Wrote {output}")
    usable = np.isfinite(findings.analysis.ne_ratio_limit_interval).any()
    usable |= any(x.answered for x in findings.assessments if x)
    # These are about columns and numbers that the page explains in its own words.
    unsaid = [SHRINKING_NOTE, hint(PER_ADULT_NOTE), PASSES_ONE_NOTE]
    unsaid += [TWO_TIMES_NOTE.format(x) for x in np.ravel(findings.analysis.time)]
    messages.conclude(findings.analysis, usable, unsaid=unsaid)
