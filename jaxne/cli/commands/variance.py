"""`jaxne variance`."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxne.cli import messages, wiring
from jaxne.cli.messages import Figure
from jaxne.demography.collections import Collection, CollectionResult, Group, per_stage
from jaxne.demography.result import Frame, Result
from jaxne.demography.status import Status
from jaxne.genetics.variance import DEFAULTS, FORMS, variance_ne
from jaxne.io.populations import BreedingOptions
from jaxne.numerics.batches.cores import side_by_side
from jaxne.numerics.options import check_positive, choice, named_numbers, option
from jaxne.reports import columns
from jaxne.reports.answers import yes_or_no
from jaxne.reports.sentences import time_in_words
from jaxne.reports.table import Table, shortened
from jaxne.studies.question import Question
from jaxne.studies.variance_derivatives import CURVES, variance_curve

_SIDE_BY_SIDE, _DRAWN = 3, 7
_REPRODUCTION: Any = wiring.Flags(BreedingOptions, DEFAULTS, as_typed=dict)


@wiring.introduced("jaxne variance fritillaria.csv --census 1000 --target 500", "--fractions")
def command(
    collection: Collection,
    output: Path | None = wiring.OUTPUT,
    plot: Path | None = wiring.PLOT,
    target: Sequence[float] = option(
        (50, 500, 5000),
        "NE",
        "Find the census that gives this N_e. It may be repeated.",
        check_positive,
    ),
    fractions: Any = option(
        None, "X,X...", "The observed count or fraction in each stage.", parse=named_numbers
    ),
    inbreeding: float = option(0, "A", "The deviation from Hardy-Weinberg proportions."),
    form: str = choice(
        "yonezawa",
        FORMS,
        "The formula to use. With `--generation-time nestage`, `nestage` reproduces NeStage 0.8.0.",
    ),
    reproduction: dict[str, Any] = _REPRODUCTION,
    question: Question = wiring.asking("balance", "generation_time", "interval"),
) -> None:
    """Compute the variance N_e of Yonezawa et al. (2000), and the census needed for a target."""
    settings = dict.fromkeys(DEFAULTS) | reproduction | {"inbreeding": inbreeding, "form": form}
    settings |= {"balance": question.balance, "generation_time": question.generation_time}
    observed, main, expected = _both_ways(collection, fractions, settings)
    first, second = (_frame(x, target, question.interval) for x in (main, expected))
    first.insert(2, "fractions_used", np.where(observed, "observed", "expected"))
    beside = second.drop(columns=["population", "census", "model", "cautions"])
    wide = first.join(beside.add_suffix("_expected")) if observed.any() else first
    messages.save_table(Table(wide, (), collection), output)
    usable = main.status == Status.OK
    draw = functools.partial(_draw, main, np.flatnonzero(usable)[:_DRAWN], observed, settings)
    messages.save_plot(draw, plot, usable)
    _show(collection, [first[observed], second.assign(fractions_used="expected")], target)
    times = " or ".join(map(time_in_words, dict.fromkeys(np.ravel(main.time))))
    messages.print_prose(
        f"This is the variance N_e of Yonezawa et al. (2000), {times}, L. It is a different "
        "quantity from the N_e that analyze and report quote, which is by the interval generation "
        "time."
    )
    messages.conclude(main, usable | (expected.status == Status.OK))


def _both_ways(
    collection: Collection, fractions: Any, settings: dict[str, Any]
) -> tuple[np.ndarray, CollectionResult, CollectionResult]:
    """Which populations have observed stage fractions, and two results.

    The first uses observed fractions where there are any, and the second the expected ones.
    With no `fractions`, the file's are the observed ones.
    """
    counts_of = per_stage(fractions, "fractions", collection, shared=False)
    observed = collection.in_order([~np.isnan(counts_of(g)).all(1) for g in collection.groups])
    ways = [None] + ["observed" if fractions is None else fractions] * bool(observed.any())
    results = side_by_side(
        *(functools.partial(variance_ne, collection, x, **settings) for x in ways)
    )

    def merged(group: Group, first: Result, second: Result) -> Result:
        return jax.tree.map(lambda a, b: np.where(observed[group.rows], a.T, b.T).T, first, second)

    parts = map(merged, collection.groups, results[-1].parts, results[0].parts)
    return observed, CollectionResult(collection, tuple(parts)), results[0]


def _frame(result: CollectionResult, targets: Sequence[float], interval: float | None) -> Frame:
    """The result's columns, with its fractions and the census for each target."""
    frame = result.to_frame(metadata=False)
    if interval is not None:
        frame["generation_time_years"] = frame["generation_time"] * interval
    frame["fractions"] = [" ".join(f"{x:.3f}" for x in row) for row in result.fractions]
    frame.loc[frame["variance"].isna(), "fractions"] = None
    for target in targets:
        frame[f"minimum_census_{target:g}"] = result.minimum_census(target)
        frame[f"meets_{target:g}"] = yes_or_no(frame["ne"], target)
    return frame


def _show(collection: Collection, parts: list[Frame], targets: Sequence[float]) -> None:
    import pandas as pd

    frame, few = pd.concat(parts).sort_index(kind="stable"), len(collection) <= _SIDE_BY_SIDE
    by_stage = {}
    if few:
        shares = frame["fractions"].fillna("").astype(str).str.split(expand=True)
        stages = [collection[row].stages or () for row in frame.index]
        shared = len(set(stages)) == 1
        for k in shares:
            heading = f"  {k + 1}. {stages[0][k]}" if shared else f"  stage {k + 1}"
            by_stage[f"stage_{k}"] = shortened(heading)
            frame[f"stage_{k}"] = [
                share if shared or pd.isna(share) else f"{own[k]} {share}"
                for own, share in zip(stages, shares[k], strict=True)
            ]
    print(Table(frame, columns.of_variance(targets, by_stage), turned=few).text(), flush=True)


def _draw(
    result: CollectionResult,
    rows: np.ndarray,
    observed: np.ndarray,
    settings: dict[str, Any],
    figure: Figure,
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
