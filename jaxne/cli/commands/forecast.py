"""`jaxne forecast`."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from jaxne.cli import messages, wiring
from jaxne.cli.messages import Figure
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.status import Status
from jaxne.forecasts.conditions import Conditions
from jaxne.forecasts.result import COUNTED_NOTE
from jaxne.forecasts.run import steady_beside
from jaxne.io.populations import Joining, Source
from jaxne.numerics.batches.progress import part
from jaxne.reports.answers import forecast_table, ranked, ranking_text
from jaxne.reports.risks import capacity_in_all, extinct_when, missed_options
from jaxne.reports.table import FEW
from jaxne.studies.forecast_derivatives import elasticities_under
from jaxne.studies.question import Question
from jaxne.studies.subject import Subject, has_start, usual_conditions


@wiring.introduced(
    "jaxne forecast herb.csv --census 2000 --variation plants", "--interval", "--ceiling", "--needs"
)
def command(
    collection: Collection,
    source: Source,
    keywords: dict[str, Any] = wiring.CONDITIONS,
    output: Path | None = wiring.OUTPUT,
    plot: Path | None = wiring.PLOT,
    question: Question = wiring.asking(
        "interval", "seed", "expected", "needs", "chance", "elasticities"
    ),
    joining: Joining = wiring.JOINING,
) -> None:
    """Forecast the census, the probability of extinction and the gene diversity over time."""
    usual = usual_conditions(collection, keywords, question)
    messages.note_start(collection, keywords)
    subject = joining.applied(Subject.of(collection, keywords), source)
    conditions = Conditions(**subject.conditions(usual))
    if not has_start(collection, conditions.sizes):
        messages.require_census(collection)
    with part(0):  # first, since it refuses some conditions
        of = "site_diversity" if subject.sites else "diversity"
        effects = subject.run(elasticities_under, conditions, of) if question.elasticities else None
    result, table = forecast_table(subject, conditions, question)
    frame, usable = table.frame, np.isfinite(result.census[:, 0])
    messages.save_table(table, output)
    messages.save_plot(functools.partial(_draw, subject, result, question.interval), plot, usable)
    print(table.text(), flush=True)
    for row in frame.head(FEW).to_dict("records") if "release" in frame else ():
        if isinstance(row["release"], str):
            who = "Every site" if subject.sites else row["population"]
            runs = f", in {row['release_chance']:.0%} of the runs" if result.replicates else ""
            messages.print_prose(
                f"{who} retains {100 * result.target:g}% with {row['release']}{runs}."
            )
    capacities = _capacities(subject, usual, usable)
    for paragraph in [_what_is_retained(conditions), *capacities]:
        messages.print_prose(paragraph)
    if effects is not None:
        _show_elasticities(effects)
    falls_short = (frame["kept"] < result.target) | (frame["status"] == Status.EXTINCT.label)
    if not question.needs and falls_short.any():
        messages.note("To find the management that would meet the target, add --needs all.")
    for sentence in missed_options(collection, conditions, question):
        messages.note(sentence)
    messages.conclude(result, usable, needs_census=True, unsaid=[COUNTED_NOTE] * bool(capacities))


def _what_is_retained(conditions: Conditions) -> str:
    whose = "the source population's" if np.any(conditions.kinship) else "today's"
    said = f"The gene diversity (expected heterozygosity) retained is given as a share of {whose}"
    said += (
        "." if conditions.key is None else ", and is the mean of the runs that are still extant."
    )
    when = extinct_when(conditions)
    return f"{said} A run counts as extinct {when}." if when else said


def _capacities(subject: Subject, keywords: dict[str, Any], usable: np.ndarray) -> list[str]:
    """For a few populations, how many a carrying capacity allows if it counts only some stages."""
    if "ceiling" not in keywords or len(usable) > FEW:
        return []
    said = []
    for k in np.flatnonzero(usable).tolist():
        populations = subject.populations if subject.sites else subject.populations[[k]]
        _, life, own = subject.alone(k, keywords)
        lead = f"{populations.names[0]}: " * (len(usable) > 1)
        said += [lead + x for x in capacity_in_all(populations, life, Conditions(**own))]
    return said


def _show_elasticities(result: CollectionResult) -> None:
    lines = ranked(result.to_frame(metadata=False), result)
    what = "sites' mean gene diversity" if result.of == "site_diversity" else "gene diversity"

    def text(k: int) -> str:
        if not np.isfinite(result.value[k]):
            status = Status(result.status[k]).label
            return f"no elasticities, since the deterministic forecast has the status {status}"
        heading = f"elasticities of the {what} at the end of a deterministic forecast"
        return f"{heading}\n{ranking_text(lines, result, k)}"

    print()
    messages.print_each(result, np.ones(len(result), bool), text)


def _draw(
    subject: Subject, result: CollectionResult, interval: float | None, figure: Figure
) -> None:
    from jaxne import plot

    steady: Any = None if subject.sites else steady_beside(result)
    for row, axes in messages.panels(figure, result, np.isfinite(result.census[:, 0]), 2):
        if subject.sites:
            plot.links(subject.mean_sites, axes[0])
            plot.site_diversity(result[row], axes[1], interval=interval)
            continue
        for show, ax in zip(("census", "diversity"), axes, strict=True):
            plot.forecast(result[row], ax, show=show, constant=steady[row], interval=interval)
