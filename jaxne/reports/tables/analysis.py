"""The table of an analysis: its losses by the year, its targets and its intervals."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.description import growth_rate
from jaxne.genetics.analysis import analyze
from jaxne.genetics.target_census import minimum_census
from jaxne.numerics.batches.cores import side_by_side
from jaxne.numerics.batches.progress import part
from jaxne.reports.question import Question, sample_sizes_of
from jaxne.studies.resampling import intervals

if TYPE_CHECKING:
    import pandas as pd


def analysis_table(
    collection: Collection, question: Question
) -> tuple[CollectionResult, "pd.DataFrame"]:
    """The analysis, and its table less the metadata."""
    balance, time, targets = question.balance, question.generation_time, question.target_ne
    sizes = sample_sizes_of(question.sample_sizes, collection)
    with part(1 if question.sample_sizes is None else 0):  # resampling takes far longer
        result, growth, *needs = side_by_side(
            functools.partial(analyze, collection, balance, time),
            functools.partial(growth_rate, collection),
            *(functools.partial(_needed_for, collection, x, balance) for x in targets),
        )
    frame = _full_table(result, growth, question.interval)
    for value, needed in zip(targets, needs, strict=True):
        frame[f"meets_{value:g}"] = yes_or_no(frame["ne_interval"], value)
        frame = frame.assign(**{f"minimum_{name}_{value:g}": x for name, x in needed.items()})
    if question.sample_sizes is not None:
        found = intervals(
            question.key, collection, sizes, question.draws, 0.95, None, balance, time
        )
        shared = ["population", "status", "model", "cautions"]
        frame = frame.join(found.to_frame(metadata=False).drop(columns=shared))
    return result, frame


def yes_or_no(values: "pd.Series", target: float) -> "pd.Series":
    """Whether each value reaches the target, and nothing where there is no value."""
    return (values >= target).map({True: "yes", False: "no"}).where(values.notna())


def _needed_for(collection: Collection, target: float, balance: str) -> dict[str, np.ndarray]:
    """The least census with this interval N_e, and the individuals and adults that go with it."""
    census = minimum_census(collection, target, balance, "interval")
    then = analyze(collection.with_census(np.nan_to_num(census, nan=-1)), balance)
    individuals = collection.in_order([x.sizes.sum(-1) for x in then.parts])  # type: ignore[attr-defined]
    counts = {"census": census, "individuals": individuals, "adults": then.adults}
    # The last digits must not make a whole number one more.
    return {name: np.ceil(x * (1 - 1e-9)) for name, x in counts.items()}


def _full_table(
    result: CollectionResult, growth: np.ndarray, interval: float | None
) -> "pd.DataFrame":
    """The result's columns, then those that follow from them."""
    collection = result.collection
    frame = result.to_frame(metadata=False)
    log_eta = np.log1p(-frame["loss"])
    added = {"growth_rate": growth, "lost_in_100_steps": -np.expm1(100 * log_eta)}
    if interval is not None:
        added |= {
            "loss_per_year": -np.expm1(log_eta / interval),
            "lost_in_100_years": -np.expm1(100 * log_eta / interval),
            "generation_time_years": frame["generation_time"] * interval,
            "interval_time_years": frame["interval_time"] * interval,
        }
    joined = [np.array([" | ".join(row) for row in g.stages], object) for g in collection.groups]
    added |= {"balance": result.balance, "stages": collection.stage_counts}
    return frame.assign(**added, stage_names=collection.in_order(joined))
