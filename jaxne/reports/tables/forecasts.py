"""The table of a forecast, and the conditions that a report or a command takes by default."""

from typing import Any

import numpy as np

from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.hints import hint
from jaxne.demography.result import Frame
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.genetics.forecasts.layout import are_counts
from jaxne.genetics.forecasts.run import forecast
from jaxne.numerics.batches.progress import part
from jaxne.reports.question import Question, century, has_column
from jaxne.studies.releases import in_words
from jaxne.studies.requirements import requirement


def usual_start(collection: Collection) -> dict[str, Any]:
    """The condition to start from the file's own counts or fractions, if it has any."""
    return {"sizes": "observed"} if has_column(collection, "fractions") else {}


def usual_conditions(collection: Collection, given: dict, question: Question) -> dict[str, Any]:
    """Those given, and else a century of drawn flows from the usual start."""
    if question.chance is not None and not question.needs:
        raise ValueError(hint("{chance} is that with which {needs} must succeed: add {needs:all}"))
    timed = any(name.startswith("release_") for name in given)
    if timed and "immigrants" not in (*given, *question.levers()):
        raise ValueError(hint("releases need {immigrants}, or {needs:immigrants} to find them"))
    key = None if question.expected else question.key
    usual: dict[str, Any] = {"steps": century(question.interval), "key": key}
    return usual | usual_start(collection) | given


def has_start(collection: Collection, sizes: Any) -> bool:
    """Whether there is a census, or there are counts, to start a forecast from."""
    counts = any(are_counts(x.measured("fractions")).any() for x in collection.groups)
    sized = counts if isinstance(sizes, str) else sizes is not None
    return sized or not np.isnan(collection.census).all()


def forecast_table(
    collection: Collection, conditions: Conditions, question: Question
) -> tuple[CollectionResult, Frame]:
    """The forecast, and its table less the metadata."""
    work = 1 + 12 * len(question.levers())  # a search takes about a dozen forecasts
    with part(1 / work):
        result = forecast(collection, **vars(conditions))
    frame = result.to_frame(metadata=False).assign(steps=result.steps, target=result.target)
    if result.replicates:
        frame = frame.assign(replicates=result.replicates, seed=question.seed)
        for name in ("census", "diversity"):
            ends = getattr(result, f"{name}_quantiles")[:, :, -1]
            frame[f"final_{name}_error"] = getattr(result, f"{name}_error")[:, -1]
            frame[f"final_{name}_low"], frame[f"final_{name}_high"] = ends[:, 0], ends[:, -1]
    if question.interval is not None:
        frame["first_year_below"] = frame["first_step_below"] * question.interval
    for lever in question.levers():
        with part(12 / work):
            found = requirement(collection, lever, chance=question.chance, **vars(conditions))
        frame[f"least_{lever}"] = found.value if lever == "immigrants" else np.ceil(found.value)
        frame[f"least_{lever}_status"] = found.to_frame()["status"]
        if result.replicates:
            frame[f"least_{lever}_chance"] = found.chance
        if lever == "immigrants":
            plans = [
                in_words(x.release, x.every, x.stages, question.interval) if x.every > 0 else None
                for x in found
            ]
            frame = frame.assign(release=plans, release_chance=found.release_chance)
    return result, frame
