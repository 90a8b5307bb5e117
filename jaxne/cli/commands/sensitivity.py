"""`jaxne sensitivity`."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxne.cli import messages, options, tables
from jaxne.cli import sites as joined
from jaxne.cli.helping import introduced
from jaxne.cli.wiring import Source
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.result import Frame
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.numerics.options import choice
from jaxne.reports.columns import Column, figure, near_one
from jaxne.reports.question import Question
from jaxne.reports.tables.derivatives import sensitivity_table, summed_by_size
from jaxne.studies.derivatives import HOLDS, NEED_CENSUS, QUANTITIES, sensitivity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = {"ne": "N_e", "fst": "F_st", "fis": "F_is", "nb": "N_b", "ne_ratio_limit": "large-N N_e/N"}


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
    joining: joined.Joining = joined.JOINING,
) -> None:
    """Which vital rate matters most: every rate ranked by its elasticity."""
    if sites := joining.sites(collection, source):
        return _of_sites(sites, of or "ne", hold, question, output, plot)
    of = of or ("ne_ratio_limit" if np.isnan(collection.census).all() else "ne")
    if of in NEED_CENSUS:
        messages.require_census(collection)
    result, frame = sensitivity_table(collection, of, hold, question)
    messages.save_lines(frame, collection, output)
    usable = np.isfinite(result.value)
    if len(rows := np.flatnonzero(usable)):
        messages.save_plot(functools.partial(_draw, result, rows), plot)
    for row in rows[: tables.FEW]:
        _show(frame[frame["member"] == row], of, collection[row])
    if len(rows) > tables.FEW:
        print(f"... and {len(rows) - tables.FEW:,} more life histories; -o writes them all.")
    messages.conclude(result, usable, of in NEED_CENSUS)
    return None


def _of_sites(
    sites: Metapopulation,
    of: str,
    hold: str,
    question: Question,
    output: Path | None,
    plot: Path | None,
) -> None:
    if question.sample_sizes is not None:
        raise ValueError("joined sites take no --sample-sizes here")
    result = sensitivity(sites, of, hold, question.balance, question.generation_time)
    frame, name = result.to_frame(), _NAMES.get(of, of)
    frame["elasticity"] = frame["sensitivity"] * frame["at"] / frame[of]
    frame = frame.sort_values("elasticity", key=abs, ascending=False, kind="stable")
    if np.isfinite(result.value):
        print(f"all sites: {name} = {figure(float(result.value))}")
        columns = (
            *map(Column, ("rate", "site", "from", "to")),
            Column("at", "value"),
            Column("elasticity"),
        )
        tables.print_table(frame[frame["at"] > 0], columns, keys=4, most=48)
        joined.show_links(result, name)
    joined.finish(
        result, frame, result.value, output, plot, functools.partial(joined.draw_links, sites)
    )


def _show(frame: Frame, of: str, life: LifeHistory) -> None:
    first, name = frame.iloc[0], _NAMES.get(of, of)
    value = near_one(first[of]) if of == "eta" else figure(float(first[of]))
    bad = f" ({first['bad_share']:.1%} of draws had a bad status)" if "bad_share" in frame else ""
    print(f"{tables.printable(first['population'])}: {name} = {value}{bad}")
    columns = [
        *map(Column, ("rate", "from", "to")),
        Column("at", "value"),
        Column("elasticity", f"elast. {name}"),
        Column("elasticity_low", "2.5%"),
        Column("elasticity_high", "97.5%"),
        Column("elasticity_of_loss", "elast. loss"),
        Column("sensitivity", f"sens. {name}"),
    ]
    # A stage that does not breed has no breeding to speak of.
    matters = frame["rate"].isin(["survival", "fecundity"]) | (frame["sensitivity"] != 0)
    lines = frame[(frame["rate"] != "census") & (frame["at"] > 0) & matters].copy()
    if (sums := summed_by_size(lines, life)) is not None:
        print("Each line is for all the rates of a range of sizes together; -o writes each rate.")
        lines = sums
    for column in lines.columns.intersection(["elasticity", "elasticity_of_loss", "sensitivity"]):
        # What is 0 but for rounding, as for a lone fecundity, reads better as 0.
        sizes = lines[column].abs()
        lines[column] = lines[column].mask(sizes < 1e-11 * sizes.max(), 0)
    tables.print_table(lines, columns, keys=3 if sums is None else 2, most=80)
    print()


def _draw(result: CollectionResult, rows: np.ndarray, figure: "Figure") -> None:
    from jaxne import plot
    from jaxne.plot.style import literal

    rows = messages.first_few(rows)
    figure.set_size_inches(11, 4.2 * len(rows))
    for row, pair in zip(rows, figure.subplots(len(rows), 2, squeeze=False), strict=True):
        member = result[row].as_elasticity()
        for rate, ax in zip(("survival", "fecundity"), pair, strict=True):
            plot.sensitivity(member, ax, rate=rate)
            ax.set_title(f"{literal(result.collection.names[row])}: {rate}")
