"""Everything that a report states, from the library's own functions."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxne.cli.analyze import Question, answer
from jaxne.cli.forecast import forecast_table, response_of
from jaxne.demography.collections.collection import Collection
from jaxne.demography.collections.results import CollectionResult
from jaxne.genetics.forecasts.steady import at_constant_size
from jaxne.io.writing.progress import progress_bar
from jaxne.numerics.batches.cores import side_by_side
from jaxne.studies.derivatives import elasticity

if TYPE_CHECKING:
    import pandas as pd

#: Past this many populations, only the comparison is made.
MOST_IN_FULL = 12


@dataclasses.dataclass(frozen=True)
class Outlook:
    """A forecast, with its arguments and the table of `jaxne forecast -o`."""

    arguments: dict[str, Any]
    result: CollectionResult
    table: "pd.DataFrame"
    steady: CollectionResult
    response: CollectionResult | None


@dataclasses.dataclass(frozen=True)
class Findings:
    """The analysis, with the table of `jaxne analyze -o`, and what a page in full adds to it."""

    question: Question
    analysis: CollectionResult
    table: "pd.DataFrame"
    #: Of the interval N_e, or with no census of N_e/N; and of the loss.
    elasticities: CollectionResult | None = None
    loss_elasticities: CollectionResult | None = None
    outlook: Outlook | None = None


def findings_of(
    collection: Collection, question: Question, look_ahead: Callable[[], Outlook | None] | None
) -> Findings:
    """The analysis, and for a few populations their elasticities and any forecast."""
    if len(collection) > MOST_IN_FULL:
        return Findings(question, *answer(collection, question))
    wanted = ["ne_ratio_limit"] if np.isnan(collection.census).all() else ["ne_interval", "loss"]

    def slopes() -> list[CollectionResult]:
        return [
            elasticity(collection, of, balance=question.balance, generation_time="interval")
            for of in wanted
        ]

    jobs = look_ahead or (lambda: None), slopes, functools.partial(answer, collection, question)
    with progress_bar("Writing the report", len(jobs)) as advance:

        def counted(job: Callable[[], Any]) -> Any:
            result = job()
            advance(1)
            return result

        outlook, ranked, (analysis, table) = side_by_side(
            *(functools.partial(counted, x) for x in jobs)
        )
    of_loss = ranked[1] if "loss" in wanted else None
    return Findings(question, analysis, table, ranked[0], of_loss, outlook)


def outlook_of(
    collection: Collection,
    arguments: dict[str, Any],
    question: Question,
    levers: list[str],
    elasticities: bool,
) -> Outlook:
    """The forecast that `jaxne forecast` makes with these arguments."""
    response = response_of(collection, arguments) if elasticities else None
    result, table = forecast_table(collection, arguments, question.interval, question.seed, levers)
    start = result.collection.with_census(np.nan_to_num(result.start_census, nan=-1))
    return Outlook(arguments, result, table, at_constant_size(start, result.steps), response)


def rates_that_can_rise(slopes: Any, most: int = 3) -> list[tuple[str, int, int]]:
    """The kind, destination and origin of the rates with the largest positive elasticities.

    A survival rate counts only if its stage has the deaths to spare for a rise of one percent.
    """
    t, survival, fecundity = jax.device_get(
        (slopes.life.survival, slopes.survival, slopes.fecundity)
    )
    values = np.nan_to_num([np.where(t.sum(0) + t / 100 <= 1, survival, 0), fecundity])
    best = np.argsort(-values, axis=None, kind="stable")[:most]
    return [
        (("survival", "fecundity")[kind], int(to), int(origin))
        for kind, to, origin in zip(*np.unravel_index(best, values.shape), strict=True)
        if values[kind, to, origin] > 1e-4
    ]
