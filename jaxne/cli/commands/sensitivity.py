"""`jaxne sensitivity`."""

import functools
from pathlib import Path

import numpy as np

from jaxne.cli import messages, options
from jaxne.cli.messages import Figure
from jaxne.cli.wiring import introduced
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.io.populations import Joining, Source
from jaxne.numerics.options import choice
from jaxne.reports import columns
from jaxne.reports.answers import (
    ranking_text,
    sensitivity_table,
)
from jaxne.reports.table import figure, near_one
from jaxne.studies.derivatives import HOLDS, NEED_CENSUS, QUANTITIES
from jaxne.studies.question import Question
from jaxne.studies.subject import Subject


@introduced(
    "jaxne sensitivity fritillaria.csv --census 1000", "--census", "--of", "--output", "--plot"
)
def command(
    collection: Collection,
    source: Source,
    output: Path | None = options.OUTPUT,
    plot: Path | None = options.PLOT,
    of: str | None = choice(
        None, (*QUANTITIES, "site_fst"), "The default is ne, or ne_ratio_limit with no census."
    ),
    hold: str = choice("equilibrium", HOLDS, "What stays fixed as a rate changes."),
    question: Question = options.asking(
        "balance", "generation_time", "sample_sizes", "draws", "seed"
    ),
    joining: Joining = options.JOINING,
) -> None:
    """Which vital rate matters most: every rate ranked by its elasticity."""
    subject = joining.applied(Subject(collection), source)
    of = of or (
        "ne_ratio_limit" if np.isnan(collection.census).all() and not subject.sites else "ne"
    )
    if of in NEED_CENSUS:
        messages.require_census(collection)
    result, table = sensitivity_table(subject, of, hold, question)
    frame, usable = table.frame, np.isfinite(result.value)
    messages.save_table(table, output)
    messages.save_plot(functools.partial(_draw, subject, result, usable), plot, usable)
    # N_e is all but proportional to a lone population's census, so that line would say nothing.
    lines = table if subject.sites else table.where(frame["rate"] != "census")

    def text(k: int) -> str:
        first = frame.loc[[k]].iloc[0]
        value = (near_one if of == "eta" else figure)(float(first[of]))
        bad = (
            f" ({first['bad_share']:.1%} of draws had a bad status)" if "bad_share" in frame else ""
        )
        return f"{columns.SYMBOLS.get(of, of)} = {value}{bad}\n{ranking_text(lines, result, k)}"

    messages.print_each(result, usable, text)
    messages.conclude(result, usable, of in NEED_CENSUS)


def _draw(subject: Subject, result: CollectionResult, usable: np.ndarray, whole: Figure) -> None:
    from jaxne import plot

    if subject.sites:
        plot.links(subject.sites, whole.add_subplot())
        return
    for row, axes in messages.panels(whole, result, usable, 2, inches=5.5):
        for rate, ax in zip(("survival", "fecundity"), axes, strict=True):
            plot.sensitivity(result[row].as_elasticity(), ax, rate=rate).set_title(rate)
