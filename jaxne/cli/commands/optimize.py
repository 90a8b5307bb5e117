"""`jaxne optimize`."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from jaxne.cli import messages, wiring
from jaxne.demography.collections import Collection, CollectionResult, Group, over_collection
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.result import Frame
from jaxne.genetics.analysis import analyze
from jaxne.io.layouts.bounds import RATES, Bounds, apply_bounds, within
from jaxne.io.populations import Source
from jaxne.io.problems import listed
from jaxne.numerics.options import choice, option
from jaxne.reports import columns
from jaxne.reports.sentences import time_in_words
from jaxne.reports.table import Table
from jaxne.studies.planning import OBJECTIVES, Plan, optimize
from jaxne.studies.question import Question


def _amount(form: str, about: str) -> Any:
    def check(name: str, value: float) -> float:
        if not value >= 0:
            raise ValueError(f"{name} must be 0 or more, not {value:g}")
        return value

    return option(None, form, about, check)


@wiring.introduced(
    "jaxne optimize fritillaria.csv --census 1000 --change 0.1 --budget 0.05", "--bounds"
)
def command(
    collection: Collection,
    source: Source,
    output: Path | None = wiring.OUTPUT,
    bounds: Path | None = option(
        None,
        "FILE",
        "A table of the rates that can be managed, with the columns from, to, rate, lower and "
        "upper, and optionally cost and population.",
    ),
    change: float | None = _amount(
        "SHARE",
        "The proportion by which any rate that is not in --bounds may change. By default it is "
        "0.1, or 0 with --bounds.",
    ),
    objective: str = choice("eta", OBJECTIVES, "The quantity to maximise."),
    budget: float | None = _amount("B", "The limit on the total cost, which is Σ cost × |change|."),
    min_growth_rate: float | None = _amount(
        "LAMBDA", "The lowest growth rate, λ, to allow. The default is the present λ."
    ),
    question: Question = wiring.asking("balance", "generation_time"),
) -> None:
    """Find the vital rates that retain the most gene diversity, within bounds and a budget."""
    messages.require_census(collection)
    if bounds is None and change is None:
        messages.note("With no --bounds or --change, every rate may change by up to 10%.")
    limits = within(collection, 0.1 * (bounds is None) if change is None else change)
    if bounds is not None:
        apply_bounds(limits, collection, bounds, dataclasses.replace(source.options, sheet=None))
        _note_forced_changes(collection, limits)

    def plan(block: Group) -> Plan:
        arrays = np.zeros((3, 2, *block.survival.shape))
        for k, row in enumerate(block.rows):
            n = limits[row].lower.shape[-1]
            arrays[:, :, k, :n, :n] = limits[row]
        lower, upper, costs = (LifeHistory(*rates) for rates in arrays)
        asked = {"balance": question.balance, "generation_time": question.generation_time}
        asked |= {"budget": budget, "costs": costs, "min_growth_rate": min_growth_rate}
        return optimize(block.life_with(block.census), lower, upper, objective, **asked)

    result = over_collection(collection, plan, block_entries=2**10)
    table, usable = Table(_changes(result), columns.PLANS, collection), np.isfinite(result.value)
    messages.save_table(table, output)

    def text(k: int) -> str:
        return _text(table.where(table.frame.index == k), result[k], collection[k])

    messages.print_each(result, usable, text)
    messages.conclude(result, usable, needs_census=True)


def _note_forced_changes(collection: Collection, limits: list[Bounds]) -> None:
    outside = [
        ((now.lower < allowed.lower) | (now.upper > allowed.upper)).any()
        for now, allowed in zip(within(collection, 0), limits, strict=True)
    ]
    if any(outside):
        messages.note(
            f"Note: some present rates of {listed(collection.names[outside])} lie outside the "
            "bounds, so a plan must change them, whatever the cost."
        )


def _changes(result: CollectionResult) -> Frame:
    """A line for each rate that a plan changes, or one blank line for a plan that changes none."""
    import pandas as pd

    lines = []
    for group, part in zip(result.collection.groups, result.parts, strict=True):
        present = np.stack([group.survival, group.fecundity], 1)
        planned = np.stack([part.life.survival, part.life.fecundity], 1)  # type: ignore[attr-defined]
        changed = np.abs(planned - present) > 1e-6 * present
        for k, r, j, i in np.argwhere(changed.swapaxes(2, 3)):
            rates = present[k, r, i, j], planned[k, r, i, j]
            lines.append((group.rows[k], RATES[r], *group.stages[k, [j, i]], *rates))
    changes = pd.DataFrame(lines, columns=["member", "rate", "from", "to", "present", "planned"])
    changes = changes.astype({"member": int}).set_index("member").rename_axis(None)
    return result.to_frame(metadata=False).join(changes)


def _text(table: Table, plan: Plan, present: LifeHistory) -> str:
    first, changes = table.frame.iloc[0], {}
    changes["gene diversity lost per step"] = first["start_loss"], first["loss"]
    if plan.time != "interval":  # that by which `analyze` concludes comes first
        start, end = (float(analyze(x, plan.balance).ne_interval) for x in (present, plan.life))
        changes[f"N_e {time_in_words('interval')}"] = start, end
    changes[f"N_e {time_in_words(plan.time)}"] = first["start_ne"], first["ne"]
    changes["growth rate, lambda"] = first["start_growth_rate"], first["growth_rate"]
    lines = [f"{first['status']}, at a cost of {first['cost']:.4g}"]
    lines += [f"  {label}: {start:.5g} -> {end:.5g}" for label, (start, end) in changes.items()]
    if table.frame["rate"].isna().all():
        return "\n".join([*lines, "  No allowed change does better than the present rates."])
    return "\n".join([*lines, table.text(80)])
