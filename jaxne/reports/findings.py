"""Everything that a report states, from the library's own functions."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.result import Frame
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.genetics.forecasts.populations import populations
from jaxne.genetics.forecasts.steady import steady_beside
from jaxne.numerics.batches.cores import side_by_side
from jaxne.numerics.batches.progress import part
from jaxne.numerics.hints import hint
from jaxne.reports.question import Question, has_column
from jaxne.reports.tables.analysis import analysis_table
from jaxne.reports.tables.forecasts import forecast_table, has_start, usual_conditions
from jaxne.studies.derivatives import elasticity
from jaxne.studies.forecast_derivatives import elasticities_under

#: Past this many populations, only the comparison is made.
MOST_IN_FULL = 12


@dataclasses.dataclass(frozen=True)
class Outlook:
    """A forecast, with its conditions, its table and what it is compared with."""

    conditions: Conditions
    result: CollectionResult
    table: Frame
    steady: CollectionResult
    elasticities: CollectionResult | None


@dataclasses.dataclass(frozen=True)
class Findings:
    """The analysis, with its table, and what a page in full adds to it."""

    question: Question
    analysis: CollectionResult
    table: Frame
    #: Of the interval N_e, or with no census of N_e/N; and of the loss.
    elasticities: CollectionResult | None = None
    loss_elasticities: CollectionResult | None = None
    outlook: Outlook | None = None


def findings_of(collection: Collection, question: Question, given: dict[str, Any]) -> Findings:
    """The analysis, and for a few populations their elasticities and any forecast."""
    if question.sample_sizes is not None and not question.expected:
        given = given | {"sample_sizes": question.sample_sizes}
    conditions, lives = Conditions(**usual_conditions(collection, given, question)), collection
    if conditions.years:  # N_e is then that of each population's mean matrix, by the same model
        if conditions.weighs_years:
            question = dataclasses.replace(question, sample_sizes=None)
        elif isinstance(question.sample_sizes, str):
            raise ValueError(
                hint("with {years}, give {sample_sizes} as numbers, for all the years")
            )
        lives = populations(collection, conditions.years, conditions.by)[0]
        if all(group.model == "genes" for group in collection.groups):
            lives = lives.without_breeding()
    elif question.sample_sizes is None and has_column(collection, "sample_size"):
        question = dataclasses.replace(question, sample_sizes="file")
    if len(lives) > MOST_IN_FULL:
        return Findings(question, *analysis_table(lives, question))

    def look_ahead() -> Outlook | None:
        if not has_start(collection, conditions.sizes):
            return None
        with part(0):
            slopes = elasticities_under(collection, conditions) if question.elasticities else None
        result, table = forecast_table(collection, conditions, question)
        return Outlook(conditions, result, table, steady_beside(result), slopes)

    def ranked() -> list[CollectionResult]:
        wanted = ["ne_ratio_limit"] if np.isnan(lives.census).all() else ["ne_interval", "loss"]
        return [elasticity(lives, of, "equilibrium", question.balance, "interval") for of in wanted]

    analysed = functools.partial(analysis_table, lives, question)
    outlook, slopes, (analysis, table) = side_by_side(
        look_ahead, ranked, analysed, weights=(8, 1, 1)
    )
    return Findings(
        question, analysis, table, slopes[0], slopes[1] if slopes[1:] else None, outlook
    )
