"""Everything that a report states, from the library's own functions."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.description import growth_rate
from jaxne.demography.hints import hint
from jaxne.demography.result import Frame
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.genetics.analysis import analyze
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.genetics.forecasts.inputs import require_sample_sizes
from jaxne.genetics.forecasts.populations import gathered, populations
from jaxne.markers.comparison import compare_markers
from jaxne.markers.genotypes import Genotypes
from jaxne.numerics.batches.cores import side_by_side
from jaxne.reports.outlook import Outlook, all_sampled, one_population, outlook_of
from jaxne.reports.question import Question, has_column
from jaxne.reports.rises import Rise, effects_on_ne
from jaxne.reports.tables.analysis import analysis_table
from jaxne.reports.tables.forecasts import has_start, usual_conditions
from jaxne.reports.tables.sites import from_file

#: Past this many populations, only the comparison is made.
MOST_IN_FULL = 12
UNNAMED = "the population"


@dataclasses.dataclass(frozen=True)
class Findings:
    """The analysis of each population or site, with its table, and what a page in full adds."""

    question: Question
    analysis: CollectionResult
    table: Frame
    #: For each population, or for the sites together; None where there is no census.
    outlooks: list[Outlook | None] = dataclasses.field(default_factory=list)
    #: For each population, what its rates do for N_e at a constant size.
    elasticities: list[list[tuple[Rise, float]]] = dataclasses.field(default_factory=list)
    sites: Any = None  # their `SiteAnalysis`
    markers: Any = None  # the `MarkerComparison`


def findings_of(
    collection: Collection,
    question: Question,
    given: dict[str, Any],
    sites: Metapopulation | None = None,
    genotypes: Genotypes | None = None,
    removed: bool = False,
) -> Findings:
    """The analysis, and for a few populations or for the `sites` their forecasts and advice."""
    given, question = _with_sample_sizes(collection, given, question)
    stated, lives = Conditions(**given), collection.with_breeding() if sites else collection
    if stated.years and sites:
        raise ValueError(hint("joined sites take no {years} here: give {variation}"))
    if question.target_ne and sites:
        raise ValueError("joined sites take no target for N_e here")
    if stated.years:  # N_e is then that of each population's mean matrix, by the same model
        lives = populations(collection, stated.years, stated.by)[0]
        if stated.by is None:
            lives = dataclasses.replace(lives, names=np.array([UNNAMED], object))
        if all(group.model == "genes" for group in collection.groups):
            lives = lives.without_breeding()
    if genotypes is not None and (len(lives) > 1 or np.isnan(lives.census).any()):
        raise ValueError(
            hint("genotypes are held against one population with a {census}: choose it by {where}")
        )
    analysed = functools.partial(analysis_table, lives, question)
    if len(lives) > MOST_IN_FULL and not sites:
        return Findings(question, *analysed())
    growth = growth_rate(lives)

    def of_sites() -> Outlook:
        assert sites is not None
        lacking = isinstance(stated.sample_sizes, str) and not all_sampled(collection)
        own = from_file(collection, given | ({"sample_sizes": None} if lacking else {}))
        return outlook_of(sites, collection, own, question, growth)

    def of_population(k: int, rows: list[int]) -> Outlook | None:
        if not has_start(collection[rows[:1]], stated.sizes):
            return None
        life, own = one_population(collection[rows], given | {"by": None}, k, len(lives))
        return outlook_of(life, collection[rows], own, question, growth[k], k)

    def ranked() -> list[list[tuple[Rise, float]]]:
        return [effects_on_ne(lives[k], question) for k in range(len(lives))]

    jobs: dict[Any, Any] = {"analysis": analysed}
    if sites:
        jobs = {0: of_sites, "sites": functools.partial(analyze, sites, question.balance)} | jobs
    else:
        rows = gathered(collection, stated.by).values() if stated.years else np.c_[: len(lives)]
        ahead = {k: functools.partial(of_population, k, [*x]) for k, x in enumerate(rows)}
        jobs = ahead | jobs | {"elasticities": ranked}
    if genotypes is not None:
        jobs["markers"] = lambda: compare_markers(lives, genotypes, removed, question.balance)[0]
    weights = [1 if isinstance(name, str) else 20 for name in jobs]
    found: dict[Any, Any] = dict(
        zip(jobs, side_by_side(*jobs.values(), weights=weights), strict=True)
    )
    outlooks = [found.pop(k) for k in range(1 if sites else len(lives))]
    analysis, table = found.pop("analysis")
    return Findings(question, analysis, table, outlooks, **found)


def _with_sample_sizes(
    collection: Collection, given: dict[str, Any], question: Question
) -> tuple[dict[str, Any], Question]:
    """The usual conditions, and the question, each with all that is known of the rates' error."""
    sizes, years = question.sample_sizes, given.get("years")
    if years and isinstance(sizes, str) and sizes == "file":
        raise ValueError(hint("with {years}, give {sample_sizes} as numbers, for all the years"))
    if sizes is None and years == "drawn":
        sizes = "years"
    elif sizes is None and not years and has_column(collection, "sample_size"):
        sizes = "file"
    word = sizes if isinstance(sizes, str) else None
    if word == "file":
        require_sample_sizes(collection)
    given = given | {"sample_sizes": None if question.expected else sizes}
    searching = dataclasses.replace(question, needs=question.needs or "all")
    return usual_conditions(collection, given, searching), dataclasses.replace(
        question, sample_sizes=None if word == "years" else sizes
    )
