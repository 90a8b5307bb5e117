"""`jaxne report`."""

import dataclasses
import functools
import shlex
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from jaxne.cli import forecast, messages, options, outlook
from jaxne.cli.analyze import Question
from jaxne.cli.page.findings import MOST_IN_FULL, findings_of, outlook_of
from jaxne.cli.wiring import Source
from jaxne.demography.collections.collection import Collection
from jaxne.genetics.forecasts.populations import populations
from jaxne.io.writing.safe_files import atomic


def command(
    context: typer.Context,
    collection: Collection,
    source: Source,
    question: Question,
    scenario: outlook.Scenario,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The page to write, as .html.",
            callback=options.writable((".html", ".htm")),
        ),
    ],
    needs: forecast.Needs = None,
    elasticities: forecast.Elasticities = False,
) -> None:
    """One page for a manager: N_e, the forecast, the rates that matter, and the methods."""
    from jaxne.cli.page.render import page  # matplotlib, which `--help` should not wait for

    lives = _populations(collection, scenario, question)
    measured = any("sample_size" in group.per_stage for group in collection.groups)
    if question.sample_sizes is None and measured and not scenario.years:
        question = dataclasses.replace(question, sample_sizes="file")
    look_ahead = None
    if len(lives) > MOST_IN_FULL:
        messages.note(f"Past {MOST_IN_FULL} populations, only the comparison is made.")
    elif scenario.has_start(collection):
        arguments = scenario.arguments(collection, question.interval, question.seed)
        look_ahead = functools.partial(
            outlook_of, collection, arguments, question, forecast.levers(needs), elasticities
        )
    findings = findings_of(lives, question, look_ahead)
    words = shlex.join(["jaxne", *(context.obj or sys.argv[1:])])
    text = page(findings, Path(str(source.path)).name, source.notes, words)
    with atomic(output) as scratch:
        scratch.write_text(text, "utf-8", "backslashreplace")
    messages.note(f"Wrote {output}")
    usable, ahead = np.isfinite(findings.analysis.ne_ratio_limit_interval), findings.outlook
    messages.conclude(findings.analysis, usable | (ahead.result.status == 0 if ahead else False))


def _populations(
    collection: Collection, scenario: outlook.Scenario, question: Question
) -> Collection:
    """The life histories, or with --years each population's mean matrix, under the same model."""
    if not scenario.years:
        return collection
    if question.sample_sizes == "file":
        raise ValueError("with --years, give --sample-sizes as numbers, for all the years together")
    means = populations(collection, scenario.years, scenario.by)[0]
    bred = any(group.model == "individuals" for group in collection.groups)
    return means if bred else means.without_breeding()
