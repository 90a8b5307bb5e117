"""The risks in a report's forecast: those that were specified, and typical values for the rest."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxne.demography.balance import balanced
from jaxne.demography.cautions import shows_males
from jaxne.demography.collections import Collection
from jaxne.demography.description import describe
from jaxne.demography.hints import hint
from jaxne.demography.metapopulation import Metapopulation
from jaxne.forecasts.conditions import Conditions
from jaxne.forecasts.inputs import inputs_of
from jaxne.forecasts.processes import KINDS
from jaxne.forecasts.processes.ceiling import Ceiling
from jaxne.forecasts.processes.process import (
    Evidence,
    Parameter,
    Process,
    numbers_in_words,
    one_or_several,
)
from jaxne.forecasts.result import Forecast
from jaxne.numerics.options import listing
from jaxne.studies.question import Question
from jaxne.studies.requirements import AVERAGE_NOTE
from jaxne.studies.subject import Subject, has_column, usual_conditions

_ANIMAL_STAGE = re.compile(
    r"(?i)\b(age \d|female|egg|larva|pupa|nymph|tadpole|hatchling|chick|fledgling|calf|calves|fawn"
    r"|lamb|cub|pup|yearling|sub-?adult|breeder)"
)
_PLANT_STAGE = re.compile(r"(?i)seed|sapling|rosette|flower|vegetative|dormant|leaf")
_YEARS = {"drawn": "drawn at random for each step", "in_order": "taken in order, and repeated"}
_CAPACITY_NOTE = (
    "The population declines only once inbreeding depression is added. Rates that were measured at "
    "carrying capacity show no surplus of births, so any depression looks like a decline. In that "
    "case, use rates that were measured at low density"
)
_WITH_A_CAPACITY = ", together with a carrying capacity ({ceiling})."


class Risk(NamedTuple):
    """One line of the table of risks."""

    name: str  # its keyword
    words: str
    remedy: str = ""  # how to know it better
    assumption: str = ""  # if it was assumed, where its value came from

    @property
    def assumed(self) -> bool:
        return bool(self.assumption)


def with_typical_risks(
    members: Collection, keywords: Mapping[str, Any], growth: Any, census: Any
) -> tuple[Conditions, list[Risk]]:
    """The conditions with every risk, and the risks in turn: what is known, then what is assumed.

    `growth` is λ and `census` that at the start, of the population or of each site.
    """
    stated = {name: x for name, x in keywords.items() if x is not None}
    with np.errstate(over="ignore"):
        growth = np.asarray(growth, float) ** keywords["steps"]
    evidence = Evidence("key" in stated, "years" in stated, _kingdom(members), growth, census)
    listed = one_or_several(stated.get("processes"))  # `Conditions` refuses any that is no process
    known = {*stated, *(x.name for x in listed if isinstance(x, Process))}
    typical = {kind.name: kind.typical(evidence) for kind in KINDS if kind.name not in known}
    typical = {name: x for name, x in typical.items() if x is not None}
    conditions, risks = Conditions(**typical, **stated, follows_booms=True), {}
    for process in conditions.stated():
        assumed = process.name in typical or process.is_typical()
        if assumed or process.is_risk:
            about = process.title(), process.remedy(), process.assumption() * assumed
            risks[process.name] = Risk(process.name, *about)
    in_turn = [*risks.values()]
    if conditions.years:  # they follow any uncertainty of the rates, and come before their own
        place = "sample_sizes" in risks and not conditions.weighs_years
        in_turn.insert(place, Risk("years", "environmental stochasticity, as measured"))
    return conditions, sorted(in_turn, key=lambda risk: risk.assumed)


def with_sample_sizes(
    subject: Subject, keywords: dict[str, Any], question: Question
) -> tuple[dict[str, Any], Question]:
    """The usual conditions and the question, with all that is known of parameter uncertainty."""
    sizes, years = question.sample_sizes, subject.years
    if sizes is None and years == "drawn":
        sizes = "years"
    elif sizes is None and not years and has_column(subject.members, "sample_size"):
        sizes = "file"
    word = sizes if isinstance(sizes, str) else None
    if word == "file":
        subject.require_sample_sizes()
    keywords = keywords | {"sample_sizes": None if question.expected else sizes}
    conditions = usual_conditions(subject.members, keywords, question, searches=True)
    return conditions, dataclasses.replace(
        question, sample_sizes=None if word == "years" else sizes
    )


def deterministic(conditions: Conditions, keywords: Mapping[str, Any]) -> Conditions:
    """The conditions with nothing random, and only the inbreeding depression that was specified."""
    return conditions.deterministic().replace(
        lethal_equivalents=keywords.get("lethal_equivalents", 0)
    )


def rates_are_exact(conditions: Conditions) -> bool:
    """Whether the forecast leaves out parameter uncertainty."""
    return conditions.sample_sizes is None


def capacity_notes(
    conditions: Conditions, risks: Sequence[Risk], results: Sequence[Forecast]
) -> list[str]:
    """A warning, if it is inbreeding depression that makes the population decline."""
    has_own = conditions.ceiling is not None and "ceiling" not in (x.name for x in risks)
    for risk, before, after in zip(risks, results, results[1:], strict=False):
        declines = after.final_census < 0.9 * after.start_census <= before.final_census
        if risk.name == "lethal_equivalents" and declines:
            return [hint(_CAPACITY_NOTE + ("." if has_own else _WITH_A_CAPACITY))]
    return []


def missed_options(
    members: Collection, conditions: Conditions, question: Question
) -> Iterator[str]:
    """Sentences that point to the options that the user of a forecast may have missed."""
    stochastic, years = conditions.key is not None, question.interval or 1
    if stochastic and question.needs and question.chance is None:
        yield hint(AVERAGE_NOTE)
    if conditions.immigrants is not None and years > 1 and conditions.release_every is None:
        yield hint(
            f"{{interval}} says that a step of these rates lasts {years:g} years, and immigrants "
            "arrive in every step. For yearly rates with occasional releases, use {release_every}."
        )
    if stochastic and conditions.sample_sizes is None and has_column(members, "sample_size"):
        form = {None: "file", "drawn": "years"}.get(conditions.years, "M")
        yield hint(
            "The vital rates are treated as exact. To include parameter uncertainty, add "
            f"{{sample_sizes:{form}}}."
        )


def capacities(life: Any, conditions: Conditions) -> np.ndarray:
    """The carrying capacity of the population or of each site, and infinity where there is none."""
    return np.ravel(inputs_of(life, conditions).process(Ceiling).capacity)


def capacity_in_all(populations: Collection, life: Any, conditions: Conditions) -> list[str]:
    """How many a carrying capacity allows in all stages, if the census counts only some.

    The `populations` are those of `life`: the one, or each of its sites.
    """
    if conditions.ceiling is None or all(x.counted_mask() is None for x in populations):
        return []
    amounts, room = [], capacities(life, conditions)
    for name, each, capacity in zip(populations.names, populations, room, strict=True):
        # As in `Ceiling`: births alone hold a population at the stages of a constant size.
        shares = balanced(each.holding(breeding=None)).fractions
        if conditions.cut != "births" or np.isnan(shares).any():
            shares = describe(each).stable_stages
        counted = float(np.sum(np.asarray(shares) * each.counted_mask()))
        if np.isfinite(capacity) and 0 < counted < 1:
            where = f" at {name}" * isinstance(life, Metapopulation)
            amounts.append(f"{capacity:,.0f}{where} means about {capacity / counted:,.0f}")
    if not amounts:
        return []
    who = "adults" if populations.groups[0].counts_adults else "some stages"
    return [
        f"The carrying capacity counts only {who}, as the census does: {listing(amounts)} "
        "individuals in all."
    ]


def processes_in_words(life: Any, processes: Sequence[Process]) -> list[str]:
    """What each does. Values that differ among sites are given by the sites' names."""

    def by_name(_: str, value: Any, about: Parameter) -> Any:
        if "site" not in about.axes or not isinstance(life, Metapopulation) or not np.ndim(value):
            return value
        return {site: x for site, x in zip(life.sites, value, strict=False) if x != about.rest}

    return [process.mapped(by_name).in_words() for process in processes]


def extinct_when(conditions: Conditions) -> str:
    """When a run counts as extinct; or nothing, if that is when no individual is left."""
    if isinstance(conditions.extinction, str):
        return "when only one sex remains" * (conditions.extinction == "one_sex")
    return f"below a census of {conditions.extinction:g}"


def forecast_in_words(life: Any, conditions: Conditions) -> str:
    """For the methods: how the forecast was made. The text lacks its first word."""
    start = "the stable stage distribution" if conditions.sizes is None else "observed stage sizes"
    related = f"founders with a kinship of {numbers_in_words(conditions.kinship)}"
    founders = related if np.any(conditions.kinship) else "unrelated founders"
    parts = [f"starting from {founders} at {start}"]
    if when := extinct_when(conditions):
        parts.append(f"counting a run as extinct {when}")
    if conditions.years:
        parts.append(f"with the yearly matrices {_YEARS[conditions.years]}")
    how = f"stochastic, in {conditions.replicates:,} runs with demographic stochasticity"
    how = "deterministic" if conditions.key is None else how
    processes = "; ".join(processes_in_words(life, conditions.stated()))
    included = f" It included: {processes}." if processes else ""
    return (
        f"forecast was {how}. It followed the model of individuals for {conditions.steps:,} steps "
        f"on the measured vital rates, {', '.join(parts)}.{included}"
    )


def _kingdom(members: Collection) -> str:
    """Animals if there is any sign of it. Plants vary more, and so are the safer guess."""
    for name, values in members.metadata.items():
        if name.casefold() == "kingdom" and values[0] is not None:
            return "animals" if str(values[0]).casefold().startswith("animal") else "plants"
    stages = tuple(map(str, members.groups[0].stages[0]))
    if any(map(_PLANT_STAGE.search, stages)):
        return "plants"
    return "animals" if shows_males(stages) or any(map(_ANIMAL_STAGE.search, stages)) else "plants"
