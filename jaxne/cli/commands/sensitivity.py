"""`jaxne sensitivity`."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxne.cli import messages, options, tables
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.result import Frame
from jaxne.numerics.options import choice
from jaxne.reports.columns import Column, figure, near_one
from jaxne.reports.question import Question
from jaxne.reports.tables.derivatives import sensitivity_table, summed_by_size
from jaxne.studies.derivatives import HOLDS, NEED_CENSUS, QUANTITIES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = {"ne": "N_e", "fst": "F_st", "fis": "F_is", "nb": "N_b", "ne_ratio_limit": "large-N N_e/N"}


def command(
    collection: Collection,
    output: Path | None = options.OUTPUT,
    plot: Path | None = options.PLOT,
    of: str | None = choice(
        None, QUANTITIES, "The default is ne, or ne_ratio_limit with no census."
    ),
    hold: str = choice("equilibrium", HOLDS, "What stays fixed as a rate changes."),
    question: Question = options.asking(
        "balance", "generation_time", "sample_sizes", "draws", "seed"
    ),
) -> None:
    """Which vital rate matters most: every rate ranked by its elasticity."""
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
