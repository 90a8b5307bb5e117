"""A forecast's risks, one by one: which a report adds, how each is removed, and their words."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxne.demography.cautions import shows_males
from jaxne.demography.collections import Collection
from jaxne.demography.hints import hint
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.genetics.forecasts.hazards import TYPICAL, Variation
from jaxne.genetics.forecasts.result import CAPACITY_NOTE, SEVERALFOLD, Forecast
from jaxne.reports.question import Question
from jaxne.reports.subject import Subject, has_column, usual_conditions
from jaxne.reports.table import size
from jaxne.studies.requirements import AVERAGE_NOTE

#: Vortex's default.
TYPICAL_LETHAL_EQUIVALENTS = 6.29
_ANIMAL_STAGE = re.compile(
    r"(?i)\b(age \d|female|egg|larva|pupa|nymph|tadpole|hatchling|chick|fledgling|calf|calves|fawn"
    r"|lamb|cub|pup|yearling|sub-?adult|breeder)"
)
_PLANT_STAGE = re.compile(r"(?i)seed|sapling|rosette|flower|vegetative|dormant|leaf")
#: What takes an assumed risk away, and needs no other program.
_WITHOUT = {"variation": Variation(), "lethal_equivalents": np.zeros(()), "ceiling": None}
_ASSUMED = {
    "variation": "The yearly variation was assumed: it is the median of the studies in COMPADRE "
    "for plants, or in COMADRE for animals.",
    "lethal_equivalents": "The lethal equivalents were assumed, and are the default of Vortex.",
    "ceiling": "The ceiling was assumed, since the rates give more than threefold growth.",
}
_YEARS = {"drawn": "drawn at random for each step", "in_order": "taken in order, and repeated"}


class Risk(NamedTuple):
    """One line of the table of risks."""

    name: str  # that of its condition
    words: str
    assumed: bool = False
    remedy: str = ""  # how to know it better

    @property
    def is_uncertainty(self) -> bool:
        """Whether more data would lessen it."""
        return self.name == "sample_sizes"


def with_typical_risks(
    members: Collection, given: Mapping[str, Any], growth: Any, census: Any
) -> tuple[Conditions, list[Risk]]:
    """The conditions with every risk, and the risks in turn: what is known, then what is assumed.

    `growth` is λ and `census` that at the start, of the population or of each site.
    """
    stochastic, usual = given["key"] is not None, dict[str, Any]()
    if stochastic:
        # Years that were measured need no more, but any variation lets a run that booms go on.
        usual["variation"] = Variation() if given.get("years") else _kingdom(members)
    grows = given["steps"] * np.log(np.maximum(growth, 1)) > np.log(SEVERALFOLD)
    if grows.any():
        usual["ceiling"] = np.where(grows, census, np.inf)
    usual["lethal_equivalents"] = TYPICAL_LETHAL_EQUIVALENTS
    stated = {name: x for name, x in given.items() if x is not None}
    conditions, risks = Conditions(**usual | stated), []

    if conditions.years:
        risks.append(Risk("years", "good and bad years, as measured"))
    if conditions.sample_sizes is not None:
        more = "Measuring more years" if conditions.weighs_years else "Following more individuals"
        error = Risk(
            "sample_sizes", "error in the rates", False, f"{more} would lessen that error."
        )
        risks.insert(len(risks) * conditions.weighs_years, error)
    if stochastic and ("variation" in stated or not conditions.years):
        risks.append(_variation(conditions.variation))
    if conditions.catastrophes:
        risks.append(Risk("catastrophes", "catastrophes"))
    if conditions.depressed:
        words = (
            f"inbreeding depression of {np.max(conditions.lethal_equivalents):g} lethal equivalents"
        )
        remedy = "Compare the survival of inbred and outbred young, and give {lethal_equivalents}."
        risks.append(
            Risk("lethal_equivalents", words, "lethal_equivalents" not in stated, hint(remedy))
        )
    if "ceiling" in usual and "ceiling" not in stated:
        where = "on each growing site at its" if np.ndim(census) else "at its"
        words = f"a ceiling {where} present size" + (
            "" if np.ndim(census) else f" of {size(census)}"
        )
        remedy = "Find how many the habitat can hold, and give {ceiling}."
        risks.append(Risk("ceiling", words, True, hint(remedy)))
    return conditions, sorted(risks, key=lambda risk: risk.assumed)


def with_sample_sizes(
    subject: Subject, given: dict[str, Any], question: Question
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
    given = given | {"sample_sizes": None if question.expected else sizes}
    searching = dataclasses.replace(question, needs=question.needs or "all")
    conditions = usual_conditions(subject.members, given, searching)
    return conditions, dataclasses.replace(
        question, sample_sizes=None if word == "years" else sizes
    )


def without_assumed(risks: Sequence[Risk]) -> dict[str, Any]:
    """The conditions that take the assumed risks away."""
    return {x.name: _WITHOUT[x.name] for x in risks if x.assumed}


def deterministic(conditions: Conditions, given: Mapping[str, Any]) -> Conditions:
    """The conditions with nothing random, and only the inbreeding depression that was `given`."""
    changes: dict[str, Any] = {"variation": None, "catastrophes": (), "sample_sizes": None}
    changes |= {"key": None, "years": conditions.years and "in_order"}
    changes["lethal_equivalents"] = given.get("lethal_equivalents", 0)
    return dataclasses.replace(conditions, **changes)


def rates_are_exact(conditions: Conditions) -> bool:
    """Whether the forecast leaves out parameter uncertainty."""
    return conditions.sample_sizes is None


def capacity_notes(risks: Sequence[Risk], results: Sequence[Forecast]) -> list[str]:
    """A warning, if it is inbreeding depression that makes the population decline."""
    for risk, before, after in zip(risks, results, results[1:], strict=False):
        declines = after.final_census < 0.9 * after.start_census <= before.final_census
        if risk.name == "lethal_equivalents" and declines:
            return [hint(CAPACITY_NOTE)]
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
            "come in every step. For yearly rates and a release now and then, use {release_every}."
        )
    if stochastic and conditions.sample_sizes is None and has_column(members, "sample_size"):
        form = {None: "file", "drawn": "years"}.get(conditions.years, "M")
        yield hint(f"The rates are taken as exact. For their error, add {{sample_sizes:{form}}}.")


def assumptions(risks: Sequence[Risk]) -> list[str]:
    """For the methods: where each assumed value came from."""
    assumed = {x.name for x in risks if x.assumed}
    return [words for name, words in _ASSUMED.items() if name in assumed]


def forecast_in_words(life: Any, given: Conditions, risks: Sequence[Risk]) -> str:
    """For the methods: how the forecast was made. The sentence lacks its first word."""
    start = "the stable stage distribution" if given.sizes is None else "observed stage sizes"
    parts = [f"from unrelated founders at {start}"]
    if given.years:
        parts.append(f"with the yearly matrices {_YEARS[given.years]}")
    if given.ceiling is not None:
        cut = "births" if given.cut == "births" else "survival and births"
        limit = given.ceiling
        if np.ndim(limit) and isinstance(life, Metapopulation):
            limit = {x: y for x, y in zip(life.sites, limit, strict=False) if y < np.inf}
        parts.append(f"with {cut} held back at a census of {_numbers(limit, 'at')}")
    if given.immigrants is not None:
        times = {"every {} steps": given.release_every, "from step {}": given.release_from}
        times["until step {}"] = given.release_until
        when = " ".join(words.format(_numbers(x)) for words, x in times.items() if x is not None)
        parts.append(
            f"with unrelated immigrants {when or 'in each step'} ({_numbers(given.immigrants)})"
        )
    if (varied := given.variation) and "variation" in [x.name for x in risks]:
        parts.append(
            f"with survival s varying by an SD of {_numbers(varied.survival, 'in')} × √(s (1 − s)) "
            f"and fecundity by a CV of {_numbers(varied.fecundity, 'in')} (correlation "
            f"{_numbers(varied.correlation)})"
        )
    parts += [
        f"with a chance of {_numbers(x.chance)} a step that survival is multiplied by "
        f"{_numbers(x.survival, 'in')} and fecundity by {_numbers(x.fecundity, 'in')}"
        for x in given.catastrophes
    ]
    if given.sample_sizes is not None:
        own = "weights on the years" if given.weighs_years else "rates, given the sample sizes"
        parts.append(f"with each run drawing its own {own}")
    if given.depressed:
        parts.append(
            f"with {_numbers(given.lethal_equivalents)} lethal equivalents acting on the mean "
            f"kinship of mates, of which a share of {_numbers(given.recessive_lethals)} could be "
            "purged"
        )
    flows = f"in {given.replicates:,} runs with random survival and births"
    flows = "by expected flows" if given.key is None else flows
    return (
        f"forecast followed the model of individuals for {given.steps:,} steps on the rates "
        f"as measured, {flows}, {', '.join(parts)}."
    )


def _numbers(value: Any, word: str = "into") -> str:
    """A condition's values: all of a few, or else their range."""
    if isinstance(value, Mapping):
        return ", ".join(f"{_numbers(x)} {word} {stage}" for stage, x in value.items())
    numbers = np.hstack([np.ravel(x) for x in jax.tree.leaves(value)])
    if len(numbers) > 12:
        return f"{numbers.min():,g} to {numbers.max():,g}"
    return ", ".join(f"{x:,g}" for x in numbers) + " in turn" * (len(numbers) > 1)


def _variation(variation: Variation) -> Risk:
    for kingdom, other in ("plants", "animals"), ("animals", "plants"):
        if variation is TYPICAL[kingdom]:
            remedy = (
                "Measure the rates in several years, and give {years:drawn}. "
                f"For the values typical of {other}, give {{variation:{other}}}."
            )
            return Risk("variation", f"good and bad years typical of {kingdom}", True, hint(remedy))
    return Risk("variation", "good and bad years, as stated")


def _kingdom(members: Collection) -> str:
    """Animals if there is any sign of it. Plants vary more, and so are the safer guess."""
    for name, values in members.metadata.items():
        if name.casefold() == "kingdom" and values[0] is not None:
            return "animals" if str(values[0]).casefold().startswith("animal") else "plants"
    stages = tuple(map(str, members.groups[0].stages[0]))
    if any(map(_PLANT_STAGE.search, stages)):
        return "plants"
    return "animals" if shows_males(stages) or any(map(_ANIMAL_STAGE.search, stages)) else "plants"
