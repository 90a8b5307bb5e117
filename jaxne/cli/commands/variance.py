"""`jaxne variance`."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxne.cli import breeding, messages, options, tables
from jaxne.cli.helping import introduced
from jaxne.demography.collections import Collection, CollectionResult, per_stage
from jaxne.demography.result import Frame
from jaxne.demography.status import Status
from jaxne.genetics.variance import DEFAULTS, FORMS
from jaxne.numerics.options import check_positive, choice, named_numbers, option
from jaxne.reports.columns import Column
from jaxne.reports.question import Question
from jaxne.reports.tables.variance import both_ways, joined, variance_table
from jaxne.studies.variance_derivatives import CURVES, variance_curve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIDE_BY_SIDE, _DRAWN = 3, 7
_REPRODUCTION: Any = options.Flags(breeding.BreedingOptions, DEFAULTS, as_typed=True)


@introduced(
    "jaxne variance fritillaria.csv --census 1000 --target 500",
    "--census",
    "--target",
    "--fractions",
    "--output",
    "--plot",
)
def command(
    collection: Collection,
    output: Path | None = options.OUTPUT,
    plot: Path | None = options.PLOT,
    target: Sequence[float] = option(
        (50, 500, 5000), "NE", "An N_e to reach, or several.", check_positive
    ),
    fractions: Any = option(
        None, "X,X...", "Observed counts or fractions by stage.", parse=named_numbers
    ),
    inbreeding: float = option(0, "A", "The deviation from Hardy-Weinberg."),
    form: str = choice(
        "yonezawa", FORMS, "With `--generation-time nestage`, `nestage` reproduces NeStage 0.8.0."
    ),
    reproduction: dict[str, Any] = _REPRODUCTION,
    question: Question = options.asking("balance", "generation_time", "interval"),
) -> None:
    """The variance effective size of Yonezawa et al. (2000), and the census that a target needs."""
    settings = dict.fromkeys(DEFAULTS) | reproduction | {"inbreeding": inbreeding, "form": form}
    settings |= {"balance": question.balance, "generation_time": question.generation_time}
    observed, main, expected = both_ways(collection, fractions, settings)
    first, second = (variance_table(x, target, question.interval) for x in (main, expected))
    messages.save_table(collection.with_metadata(joined(first, second, observed)), output)
    if len(rows := np.flatnonzero(main.status == Status.OK)[:_DRAWN]):
        messages.save_plot(functools.partial(_draw, main, rows, observed, settings), plot)
    _show(
        collection,
        [first.assign(used="observed")[observed], second.assign(used="expected")],
        target,
    )
    messages.conclude(main, (main.status == Status.OK) | (expected.status == Status.OK))


def _show(collection: Collection, parts: list[Frame], targets: Sequence[float]) -> None:
    import pandas as pd

    frame, few = pd.concat(parts).sort_index(kind="stable"), len(collection) <= _SIDE_BY_SIDE
    columns = [Column("population"), Column("used", "stage fractions"), Column("status")]
    if few:
        shares = frame["fractions"].fillna("").astype(str).str.split(expand=True)
        stages = [collection[row].stages or () for row in frame.index]
        shared = len(set(stages)) == 1
        for k in shares:
            heading = f"  {k + 1}. {stages[0][k]}" if shared else f"  stage {k + 1}"
            columns.append(Column(f"stage_{k}", heading))
            frame[f"stage_{k}"] = [
                share if shared or pd.isna(share) else f"{own[k]} {share}"
                for own, share in zip(stages, shares[k], strict=True)
            ]
    terms = [
        Column("survival_term", "  survival term"),
        Column("sexual_term", "  births, if all sexual"),
        Column("clonal_term", "  excess from clones"),
    ]
    columns += [
        Column("generation_time", "generation time, L", "L"),
        Column("generation_time_years", "  in years", "L, years"),
        Column("variance", "V"),
        *(terms if few else ()),
        *map(
            Column, ("ny_ratio", "ne_ratio", "census", "ne"), ("N_y/N", "N_e/N", "census, N", "N_e")
        ),
    ]
    for x in targets:
        columns.append(Column(f"minimum_census_{x:g}", f"N for N_e {x:,g}"))
        columns.append(Column(f"meets_{x:g}", f"meets {x:,g}"))
    tables.print_table(frame, [*columns, Column("cautions")], keys=2, turned=few)


def _draw(
    result: CollectionResult,
    rows: np.ndarray,
    observed: np.ndarray,
    settings: dict[str, Any],
    figure: "Figure",
) -> None:
    from jaxne import plot

    figure.set_size_inches(9, 6.5)
    panels = figure.subplots(2, 2).ravel()
    for row in rows:
        member = result.collection[[row]]
        own = {
            name: per_stage(settings[name], name, member, default)(member.groups[0])[0]
            for name, default in DEFAULTS.items()
        }
        own |= {"fractions": result[row].fractions} if observed[row] else {}
        for over, ax in zip(CURVES, panels, strict=True):
            curve = variance_curve(member[0], over, **settings | own)
            # Values that differ by stage are marked at their mean over the offspring.
            births = member.groups[0].fecundity[0].sum(0) * result[row].fractions
            now = np.average(own[over], 0, births) if over in own else result.generation_time[row]
            label = member.names[0] if over == CURVES[0] else None
            plot.variance_curve(curve, ax, label=label, present=(now, result.ne_ratio[row]))
