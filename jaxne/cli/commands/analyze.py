"""`jaxne analyze`."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from jaxne.cli import messages, wiring
from jaxne.cli.messages import Figure
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.genetics.analysis import SHRINKING_NOTE
from jaxne.io.populations import Joining, Source
from jaxne.reports.answers import analysis_table
from jaxne.reports.sentences import decline, headline
from jaxne.studies.question import Question, century
from jaxne.studies.subject import Subject

_DRAWN_LINES = 10


@wiring.introduced("jaxne analyze herb.csv --census 200 --count adults --selfing 0.8", "--target")
def command(
    collection: Collection,
    source: Source,
    output: Path | None = wiring.OUTPUT,
    plot: Path | None = wiring.PLOT,
    question: Question = wiring.asking(
        "balance", "generation_time", "interval", "target_ne", "sample_sizes", "draws", "seed"
    ),
    joining: Joining = wiring.JOINING,
) -> None:
    """Compute each population's effective size, N_e, and its rate of loss of gene diversity."""
    subject = joining.applied(Subject(collection), source)
    result, table = analysis_table(subject, question)
    usable = np.isfinite(result.loss if subject.sites else result.ne_ratio_limit_interval)
    messages.save_table(table, output)
    messages.save_plot(functools.partial(_draw, subject, result, question.interval), plot, usable)
    print(table.text(), flush=True)
    messages.conclude(result, usable, unsaid=[SHRINKING_NOTE] * table.turned)
    if subject.sites:
        if said := decline(table.frame[1:].to_dict("records"), question.interval):
            proviso = "These results hold only if every site is held at its census."
            messages.print_prose(f"{said}. {proviso}")
    elif table.turned:
        for row in table.frame.to_dict("records"):
            messages.print_prose(" ".join(headline(row, question.interval)))


def _draw(
    subject: Subject, result: CollectionResult, interval: float | None, figure: Figure
) -> None:
    """One population in detail, or several compared, in the panels that they have values for."""
    from jaxne import plot
    from jaxne.plot.cycle import LEGIBLE_STAGES

    if subject.sites:
        plot.links(subject.sites, figure.add_subplot())
        return
    has_eta = np.isfinite(result.loss).any()
    panels: list[tuple[Callable[..., object], object]] = []
    if len(result) == 1 and result.collection.stage_counts[0] <= LEGIBLE_STAGES:
        panels.append((plot.life_cycle, result.collection))
    if has_eta and len(result) <= _DRAWN_LINES:
        steps = century(interval)
        panels.append((functools.partial(plot.diversity, steps=steps, interval=interval), result))
    if has_eta and len(result) == 1:
        sizes = functools.partial(plot.stage_structure, show="sizes")
        panels += [(sizes, result), (plot.stage_structure, result)]
    else:
        panels.append((plot.ne_ratio, result))
    parts = messages.grid(figure, len(panels), 2, (6, 4.8))
    for (draw, shown), part in zip(panels, parts, strict=True):
        draw(shown, part.add_subplot())
