"""`jaxne sensitivity`."""

import dataclasses
import functools
from pathlib import Path

import numpy as np

from jaxne.cli import messages, wiring
from jaxne.cli.messages import Figure
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.generation_time import time_option
from jaxne.demography.metapopulation import Metapopulation
from jaxne.io.populations import Joining, Source
from jaxne.numerics.options import choice
from jaxne.reports import columns
from jaxne.reports.answers import ranking_text, sensitivity_table
from jaxne.reports.sentences import time_in_words
from jaxne.reports.table import Table, figure, near_one
from jaxne.studies.derivatives import HOLDS, NEED_CENSUS, QUANTITIES
from jaxne.studies.forecast_derivatives import ADDED, STEPS, links_to_the_weakest
from jaxne.studies.question import Question
from jaxne.studies.subject import Subject

#: The quantities that depend on a generation time, with its name if they have their own.
_BY_TIME = {"ne": "", "ne_ratio_limit": "", "ne_interval": "interval", "ne_per_adult": "interval"}
_FILE_NOTE = (
    "Under the model of genes, the values in the file use the cohort generation time, like the "
    "column ne of analyze. To write the values printed here, add --generation-time interval."
)


@wiring.introduced("jaxne sensitivity fritillaria.csv --census 1000", "--of")
def command(
    collection: Collection,
    source: Source,
    output: Path | None = wiring.OUTPUT,
    plot: Path | None = wiring.PLOT,
    of: str | None = choice(
        None,
        (*QUANTITIES, "site_fst"),
        "The quantity to differentiate. The default is ne, or ne_ratio_limit with no census.",
    ),
    hold: str = choice("equilibrium", HOLDS, "What is held fixed as a rate changes."),
    question: Question = wiring.asking(
        "balance", "generation_time", "sample_sizes", "draws", "seed"
    ),
    joining: Joining = wiring.JOINING,
) -> None:
    """Rank the vital rates by the elasticity of N_e, or of another result, to each."""
    subject = joining.applied(Subject(collection), source)
    # Unless another is asked for, the N_e that is shown is the one with which `analyze` concludes.
    unasked = of is None and question.generation_time is None
    shown = dataclasses.replace(question, generation_time="interval") if unasked else question
    of = of or (
        "ne_ratio_limit" if np.isnan(collection.census).all() and not subject.sites else "ne"
    )
    if of in NEED_CENSUS:
        messages.require_census(collection)
    result, table = sensitivity_table(subject, of, hold, shown)
    frame, usable = table.frame, np.isfinite(result.value)
    if output and unasked and any(x.model == "genes" for x in subject.populations.groups):
        messages.save_table(sensitivity_table(subject, of, hold, question)[1], output)
        messages.note(_FILE_NOTE)
    else:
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
        time = ""
        if of in _BY_TIME:
            name = time_option(shown.generation_time, subject.populations[k])[0]
            time = f", {time_in_words(_BY_TIME[of] or name)}"
        return (
            f"{columns.SYMBOLS.get(of, of)} = {value}{time}{bad}\n{ranking_text(lines, result, k)}"
        )

    if subject.sites and usable.any() and len(subject.sites.sites) > 1:
        _lead_with_the_weakest(subject.sites)
    messages.print_each(result, usable, text)
    messages.conclude(result, usable, of in NEED_CENSUS)


def _lead_with_the_weakest(sites: Metapopulation) -> None:
    if weakest := links_to_the_weakest(sites):
        messages.print_prose(
            f"The weakest site is {weakest.name}: if each site is held at its census, it retains "
            f"{weakest.kept:.1%} of today's gene diversity after {STEPS} steps. The table shows "
            f"what it would retain if one link were raised by {100 * ADDED:g} percentage points."
        )
        print(Table(weakest.links, columns.LINKS_TO_WEAKEST).text(), flush=True)
    messages.print_prose(
        "The tables below describe the whole metapopulation in the long run. Its N_e can rise "
        "while a site loses gene diversity, so do not use them to choose links."
    )
    print(flush=True)


def _draw(subject: Subject, result: CollectionResult, usable: np.ndarray, whole: Figure) -> None:
    from jaxne import plot

    if subject.sites:
        plot.links(subject.sites, whole.add_subplot())
        return
    for row, axes in messages.panels(whole, result, usable, 2):
        for rate, ax in zip(("survival", "fecundity"), axes, strict=True):
            plot.sensitivity(result[row].as_elasticity(), ax, rate=rate)
