"""The risks that a report's forecast adds: those that were stated, and else typical ones."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxne.demography.cautions import shows_males
from jaxne.demography.collections import Collection
from jaxne.demography.hints import hint
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.genetics.forecasts.hazards import TYPICAL, Variation
from jaxne.genetics.forecasts.result import SEVERALFOLD
from jaxne.reports.headlines import size

#: Vortex's default.
TYPICAL_LETHAL_EQUIVALENTS = 6.29
_ANIMAL_STAGE = re.compile(
    r"(?i)\b(age \d|female|egg|larva|pupa|nymph|tadpole|hatchling|chick|fledgling|calf|calves|fawn"
    r"|lamb|cub|pup|yearling|sub-?adult|breeder)"
)
_PLANT_STAGE = re.compile(r"(?i)seed|sapling|rosette|flower|vegetative|dormant|leaf")


class Risk(NamedTuple):
    """One line of the table of risks."""

    name: str  # that of its condition
    words: str
    assumed: bool = False
    remedy: str = ""  # how to know it better


def with_typical_risks(
    members: Collection, given: Mapping[str, Any], growth: Any, census: Any
) -> tuple[Conditions, list[Risk]]:
    """The conditions with every risk, and the risks in turn: what is known, then what is assumed.

    `growth` is λ and `census` that at the start, of the population or of each site.
    """
    drawn, usual = given["key"] is not None, dict[str, Any]()
    if (
        drawn
    ):  # years that were measured need no more, but any variation lets a run that booms go on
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
    if drawn and ("variation" in stated or not conditions.years):
        risks.append(_variation(conditions.variation, sites=bool(np.ndim(census))))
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


def _variation(variation: Variation, sites: bool) -> Risk:
    measured = "{variation}" if sites else "{years:drawn}"
    for kingdom, other in ("plants", "animals"), ("animals", "plants"):
        if variation is TYPICAL[kingdom]:
            remedy = (
                f"Measure the rates in several years, and give {measured}. "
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
