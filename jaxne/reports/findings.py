"""Everything that a report states, from the library's own functions."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.metapopulation import Metapopulation
from jaxne.demography.result import Frame
from jaxne.demography.stages import size_ranges, stage_names
from jaxne.demography.status import Status
from jaxne.forecasts.conditions import Conditions
from jaxne.forecasts.result import Forecast
from jaxne.genetics.analysis import analyze
from jaxne.markers.comparison import compare_markers
from jaxne.markers.genotypes import Genotypes
from jaxne.numerics.batches.cores import side_by_side
from jaxne.numerics.batches.progress import part
from jaxne.reports.answers import analysis_table
from jaxne.reports.risks import Risk, deterministic, with_sample_sizes, with_typical_risks
from jaxne.studies.comparisons import added_in_turn
from jaxne.studies.forecast_derivatives import elasticities_while_followed
from jaxne.studies.question import Question
from jaxne.studies.requirements import LINKS, VARIABLES, Requirement, requirement_under
from jaxne.studies.subject import Subject, has_start, starting_census

#: With more populations than this, a report only compares them.
MOST_IN_FULL = 12
#: Management must meet the target with this probability, unless another is asked for.
USUAL_PROBABILITY = 0.9
#: A run costs the cube of the stages, so past this many there are fewer runs by default.
_MANY_STAGES = 16
#: By whether there are many stages: the runs for the verdict, and for each step of a search.
_RUNS = {False: (Conditions.replicates, 128), True: (256, 64)}
_KINDS = ("survival", "fecundity")
#: The ratio of variance to mean in offspring number with which overdispersion is illustrated.
UNEQUAL_VARIANCE = 10


class Perturbation(NamedTuple):
    """All the rates of one kind that leave some stages, and words for them."""

    kind: str
    stages: np.ndarray
    words: str

    def effect(self, elasticities: Any, site: int = 0) -> float:
        """The elasticity to all of them at once, which is the sum of their own."""
        rates = np.asarray(getattr(elasticities, self.kind))
        return float(rates.reshape(-1, *rates.shape[-2:])[site][:, self.stages].sum())


class Need(NamedTuple):
    """The least of one management variable that retains the target."""

    variable: str
    found: Requirement
    all_risks: bool  # if not, no amount was enough, and this is without the assumed risks


class Outcomes(NamedTuple):
    """How forecasts end. What a forecast could not follow is NaN, and is no failure."""

    probability: np.ndarray  # of being extant and meeting the target
    extinct: np.ndarray  # the probability of extinction
    retained: np.ndarray  # the mean gene diversity that the extant runs retain

    @classmethod
    def of(cls, results: list[Forecast]) -> Self:
        """Each is `(results, sites)`. A population is one site."""

        def by_site(name: str) -> np.ndarray:
            own = (getattr(x, f"site_{name}", getattr(x, name)) for x in results)
            return np.array([*map(np.ravel, own)], float)

        return cls(*map(by_site, ("chance", "final_extinct", "kept")))

    def at(self, site: int) -> "Outcomes":
        """Those of one site, with a value for each result."""
        return Outcomes(*(x[:, site] for x in self))


@dataclasses.dataclass(frozen=True)
class Assessment:
    """What was forecast, and how. The last of `results` has all the `conditions`."""

    life: LifeHistory | Metapopulation
    conditions: Conditions
    risks: list[Risk]
    results: list[Forecast]  # with none of the risks, and then with each in turn
    #: Of the gene diversity at `elasticities_step`, deterministic and with no assumed depression.
    elasticities: Any
    elasticities_step: int
    needs: list[Need]

    @property
    def known(self) -> int:
        """The position of the last result that rests on no assumed risk."""
        return sum(not risk.assumed for risk in self.risks)

    @property
    def runs(self) -> int | None:
        """How many runs each result has; None for a deterministic forecast."""
        return self.results[0].replicates

    @functools.cached_property
    def outcomes(self) -> Outcomes:
        """Those of each result at each site."""
        return Outcomes.of(self.results)

    @property
    def judged(self) -> list[int]:
        """The results that a verdict must hold for: those with all the known risks that ended."""
        ended = np.isfinite(self.outcomes.probability).all(-1)
        return [k for k in range(self.known, len(self.results)) if ended[k]]

    @property
    def answered(self) -> bool:
        """Whether the forecast ran to its end without the assumed risks."""
        return self.known in self.judged


@dataclasses.dataclass(frozen=True)
class Findings:
    """The analysis of each population or site alone, and what a page in full adds."""

    subject: Subject
    question: Question
    analysis: CollectionResult
    table: Frame
    #: For each population, or for the sites together; None where there is no census.
    assessments: list[Assessment | None] = dataclasses.field(default_factory=list)
    #: For each population, what its rates do for N_e at a constant size.
    effects_on_ne: list[list[tuple[Perturbation, float]]] = dataclasses.field(default_factory=list)
    #: For each population, its N_e per adult if success were as unequal as `UNEQUAL_VARIANCE`.
    if_unequal: Any = None
    sites: Any = None  # their `SiteAnalysis`
    markers: Any = None  # the `MarkerComparison`

    def rows(self, k: int) -> slice:
        """Those of the table that the k-th assessment is about."""
        return slice(None) if self.sites else slice(k, k + 1)


def findings_of(
    subject: Subject,
    question: Question,
    keywords: dict[str, Any],
    genotypes: Genotypes | None = None,
    removed: bool = False,
) -> Findings:
    """The analysis, and for a few populations or a metapopulation the forecasts and advice."""
    keywords, question = with_sample_sizes(subject, keywords, question)
    sizes, each = Conditions(**keywords).sizes, Subject(subject.populations)
    if genotypes is not None and (len(each.rows) > 1 or np.isnan(each.members.census).any()):
        raise ValueError(
            hint("genotypes need one population with a {census}: choose it by {where}")
        )
    analysed = functools.partial(analysis_table, each, question)
    if len(each.rows) > MOST_IN_FULL and not subject.sites:
        analysis, table = analysed()
        return Findings(subject, question, analysis, table.frame)
    growth = [each.growth_rates] if subject.sites else each.growth_rates

    def assessed(k: int) -> Assessment | None:
        if not subject.sites and not has_start(subject.members[subject.rows[k][:1]], sizes):
            return None
        return _assessment(*subject.alone(k, keywords), question, growth[k], k)

    jobs: dict[Any, Any] = {k: functools.partial(assessed, k) for k in range(len(growth))}
    jobs["analysis"] = analysed
    if subject.sites:
        jobs["sites"] = functools.partial(analyze, subject.mean_sites, question.balance)
    else:
        jobs["effects_on_ne"] = lambda: [_effects_on_ne(life, question) for life in each.members]
        jobs["if_unequal"] = functools.partial(_per_adult_if_unequal, each.members, question)
    if genotypes is not None:
        jobs["markers"] = lambda: each.run(compare_markers, genotypes, removed, question.balance)[0]
    weights = [1 if isinstance(name, str) else 20 for name in jobs]
    found: dict[Any, Any] = dict(
        zip(jobs, side_by_side(*jobs.values(), weights=weights), strict=True)
    )
    assessments = [found.pop(k) for k in range(len(growth))]
    analysis, table = found.pop("analysis")
    return Findings(subject, question, analysis, table.frame, assessments, **found)


def _assessment(
    members: Collection,
    life: LifeHistory | Metapopulation,
    keywords: Mapping[str, Any],
    question: Question,
    growth: Any,
    index: int,
) -> Assessment:
    """For `life`, which was made from the `members`, and whose λ is `growth`."""
    runs, searched = _RUNS[life.stage_count > _MANY_STAGES]
    keywords = {"replicates": runs, **keywords}
    keywords["sizes"] = Conditions(sizes=keywords.get("sizes")).sizes
    census = starting_census(life, keywords["sizes"])
    conditions, risks = with_typical_risks(members, keywords, growth, census)
    required = None if conditions.key is None else question.chance or USUAL_PROBABILITY

    def need(variable: str) -> Need:
        asked = conditions.replace(replicates=min(conditions.replicates, searched))
        found = requirement_under(life, variable, asked, required)
        assumed = tuple(risk.name for risk in risks if risk.assumed)
        if found.status == Status.UNREACHABLE and assumed:
            found = requirement_under(life, variable, asked.replace(switched_off=assumed), required)
            return Need(variable, found, all_risks=False)
        return Need(variable, found, all_risks=True)

    def forecasts_and_needs() -> tuple[list[Forecast], list[Need]]:
        with part(0.4):
            results = added_in_turn(life, conditions, [risk.name for risk in risks], index)
        enough = Outcomes.of(results).probability[-1].min() >= (required or 1)
        if np.isnan(results[0].start_census) or (enough and not question.needs):
            return results, []
        searches = (functools.partial(need, x) for x in _variables(life, conditions, question))
        with part(0.6):
            return results, side_by_side(*searches)

    ranked = functools.partial(
        elasticities_while_followed, life, deterministic(conditions, keywords)
    )
    (results, needs), (elasticities, step) = side_by_side(
        forecasts_and_needs, ranked, weights=(1, 0)
    )
    return Assessment(life, conditions, risks, results, elasticities, step, needs)


def _variables(life: Any, conditions: Conditions, question: Question) -> list[str]:
    """The management variables that were asked for, or else those that could help."""
    sites = isinstance(life, Metapopulation) and len(life.sites) > 1
    usual = "dispersal" if sites else "census" if conditions.ceiling is None else "ceiling"
    return [*(question.variables(LINKS if sites else VARIABLES) or ("immigrants", usual))]


def _per_adult_if_unequal(members: Collection, question: Question) -> np.ndarray:
    """NaN with no census, and where the population's own variances are known."""
    poisson = members.in_order(
        [(group.measured("sexual_variance", 1) == 1).all(-1) for group in members.groups]
    )
    if np.isnan(members.census).all() or not poisson.any():
        return np.full(len(members), np.nan)
    unequal = members.with_breeding(sexual_variance=UNEQUAL_VARIANCE)
    return np.where(poisson, analyze(unequal, question.balance).ne_per_adult, np.nan)


def possible_perturbations(life: LifeHistory, where: str = "") -> list[Perturbation]:
    """Survival counts only if its stage has the deaths to spare for a rise of one percent."""
    names, found = stage_names(life.stages, life.stage_count), []
    ranges = size_ranges(names, np.asarray(life.survival))
    groups = ranges.items() or [(name, np.array([k])) for k, name in enumerate(names)]
    for kind in _KINDS:
        now = np.asarray(getattr(life, kind)).sum(0)
        can_rise = (now > 0) & ((kind == "fecundity") | (1.01 * now <= 1))
        for name, stages in groups:
            if len(stages := stages[can_rise[stages]]):
                stage = name if ranges else f"the stage '{name}'"
                value = "" if ranges else f" (now {now[stages[0]]:.3g})"
                found.append(Perturbation(kind, stages, f"{kind} in {stage}{where}{value}"))
    return found


def _effects_on_ne(life: LifeHistory, question: Question) -> list[tuple[Perturbation, float]]:
    """Each perturbation's elasticity of the interval N_e, or with no census of N_e/N.

    These are differences of one batch of `analyze`, which is compiled already. Exact derivatives
    would add a quarter to the wait for a first report.
    """
    tried, step = possible_perturbations(life), float(np.finfo(life.survival.dtype).eps) ** (1 / 3)
    factors = {
        x: np.ones((len(tried) + 1, 1, life.stage_count), life.survival.dtype) for x in _KINDS
    }
    for k, (kind, stages, _) in enumerate(tried):
        factors[kind][k, 0, stages] += step
    raised = life.replace(**{x: np.asarray(getattr(life, x)) * factors[x] for x in _KINDS})
    result = analyze(raised, question.balance, question.generation_time)
    values = np.asarray(
        result.ne_ratio_limit_interval if life.census is None else result.ne_interval
    )
    effects = (values[:-1] / values[-1] - 1) / step
    return [x for x in zip(tried, effects.tolist(), strict=True) if np.isfinite(x[1])]
