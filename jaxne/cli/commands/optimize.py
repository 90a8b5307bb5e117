"""`jaxne optimize`."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from jaxne.cli import messages, options, tables
from jaxne.cli.helping import introduced
from jaxne.cli.wiring import Source
from jaxne.demography.collections import Collection
from jaxne.demography.result import Frame
from jaxne.io.layouts.bounds import Bounds, apply_bounds, within
from jaxne.io.problems import listed
from jaxne.numerics.options import choice, option
from jaxne.reports.question import Question
from jaxne.reports.tables.plans import plan_table, plans
from jaxne.studies.planning import OBJECTIVES


def _amount(form: str, about: str) -> Any:
    def check(name: str, value: float) -> float:
        if not value >= 0:
            raise ValueError(f"{name} must be 0 or more, not {value:g}")
        return value

    return option(None, form, about, check)


@introduced(
    "jaxne optimize fritillaria.csv --census 1000 --change 0.1 --budget 0.05",
    "--census",
    "--change",
    "--bounds",
    "--budget",
    "--output",
)
def command(
    collection: Collection,
    source: Source,
    output: Path | None = options.OUTPUT,
    bounds: Path | None = option(
        None,
        "FILE",
        "The rates that can be managed: a table with the columns from, to, rate, lower and "
        "upper, and optionally cost and population.",
    ),
    change: float | None = _amount(
        "SHARE", "Let other rates move by this share: by default 0.1, or 0 with --bounds."
    ),
    objective: str = choice("eta", OBJECTIVES, "What to maximise."),
    budget: float | None = _amount("B", "The most that Σ cost × |change| may be."),
    min_growth_rate: float | None = _amount(
        "LAMBDA", "The floor on λ. The default is the present λ."
    ),
    question: Question = options.asking("balance", "generation_time"),
) -> None:
    """The rates, within bounds and a budget, that best keep genetic diversity."""
    messages.require_census(collection)
    if bounds is None and change is None:
        messages.note("With no --bounds or --change, every rate may move by 10% of itself.")
    limits = within(collection, 0.1 * (bounds is None) if change is None else change)
    if bounds is not None:
        apply_bounds(limits, collection, bounds, dataclasses.replace(source.options, sheet=None))
        _note_forced_changes(collection, limits)

    settings = {"balance": question.balance, "generation_time": question.generation_time}
    result = plans(
        collection,
        limits,
        **settings,
        objective=objective,
        budget=budget,
        min_growth_rate=min_growth_rate,
    )
    frame = plan_table(result)
    messages.save_lines(frame, collection, output)
    usable = np.isfinite(result.value)
    rows = np.flatnonzero(usable)
    for row in rows[: tables.FEW]:
        _show(frame[frame["member"] == row])
    if len(rows) > tables.FEW:
        print(f"... and {len(rows) - tables.FEW:,} more plans; -o writes them all.")
    messages.conclude(result, usable, needs_census=True)


def _note_forced_changes(collection: Collection, limits: list[Bounds]) -> None:
    outside = [
        ((now.lower < allowed.lower) | (now.upper > allowed.upper)).any()
        for now, allowed in zip(within(collection, 0), limits, strict=True)
    ]
    if any(outside):
        messages.note(
            f"Note: present rates of {listed(collection.names[outside])} lie outside the bounds, "
            "so a plan must change them, whatever the cost."
        )


def _show(frame: Frame) -> None:
    first = frame.iloc[0]
    population = tables.printable(first["population"])
    print(f"{population}: {first['status']}, at a cost of {first['cost']:.4g}")
    for name, label in (("loss", "loss per step"), ("ne", "N_e"), ("growth_rate", "lambda")):
        print(f"  {label}: {first[f'start_{name}']:.5g} -> {first[name]:.5g}")
    if frame["rate"].isna().all():
        print("  No allowed change does better than the present rates.")
    else:
        tables.print_table(frame[["rate", "from", "to", "present", "planned"]], keys=3, most=80)
    print()
