"""What would help a population, in sentences: its rates, its links, and whole individuals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxne.demography.stages import stage_names
from jaxne.demography.status import Status
from jaxne.reports.findings import (
    USUAL_CHANCE,
    Assessment,
    Findings,
    Need,
    Perturbation,
    possible_perturbations,
)
from jaxne.reports.risks import rates_are_exact
from jaxne.reports.sentences import shrinking
from jaxne.reports.table import percent
from jaxne.reports.verdict import span
from jaxne.studies.requirements import LINKS, in_words

_VARIABLES = {
    "census": "starting census",
    "ceiling": "ceiling",
    "immigrants": "release",
    "dispersal": "added dispersal",
    "pollen": "added pollen",
}
#: A smaller elasticity is not worth a sentence.
_LEAST = 1e-3
_MOST = 3


def by_the_forecast(findings: Findings, assessment: Assessment) -> list[str]:
    """The rates that retain the most gene diversity: a first sentence, and then a line for each."""
    elasticities, step = assessment.elasticities, assessment.elasticities_step
    if not step or not np.isfinite(elasticities.survival).all():
        return ["The rates cannot be ranked: too few individuals are expected for smooth flows."]
    if findings.sites:
        places = {
            f" at {site}": elasticities.at.lives[k] for k, site in enumerate(elasticities.sites)
        }
    else:
        places = {"": elasticities.life}
    effects = [
        (x, x.effect(elasticities, k))
        for k, (where, life) in enumerate(places.items())
        for x in possible_perturbations(life, where)
    ]
    lines = [f"{x.words[0].upper()}{x.words[1:]}: {gain:.2g}%." for x, gain in _best(effects)]
    if not lines:
        return ["No rate that can still rise would keep noticeably more diversity."]
    when = f"after {span(findings, step)}"
    when += ", beyond which too few are left to follow" * (step < assessment.conditions.steps)
    whose = "the sites' mean" if findings.sites else "the"
    lead = f"These rates do most for {whose} diversity {when}. "
    return [
        f"{lead}Each figure is the gain for 1% more of the rate, and holds for small changes:",
        *lines,
    ]


def what_it_would_take(findings: Findings, k: int, assessment: Assessment) -> list[str]:
    """In whole individuals: a first sentence, and then a line for each way."""
    last, chance = assessment.results[-1], findings.question.chance or USUAL_CHANCE
    aim = f"{100 * last.target:g}% of the diversity" + " at each site" * bool(findings.sites)
    aim += (
        f" in {percent(chance)} of the runs" * bool(last.replicates) + " with all the risks above"
    )
    if not assessment.needs:
        return [f"Nothing more is needed to keep {aim}."]
    lines = [_need(findings, assessment, x) for x in assessment.needs]
    row = findings.table.iloc[k]
    if not findings.sites and shrinking(row, None) and row["balance"] == "fecundity":
        lines.append(
            "None of this stops the decline. With survival as it is, that takes "
            f"{percent(1 / row['divisor'] - 1)} more fecundity."
        )
    runs = assessment.needs[0].found.replicates
    rough = f" (rough amounts, from {runs:,} runs)" if runs else ""
    return [f"To keep {aim}{rough}:", *lines]


def at_a_constant_size(effects: list[tuple[Perturbation, float]]) -> list[str]:
    """The rates that raise N_e most, if the census is held."""
    if not effects:
        return []
    gains = [f"One percent more {x.words} raises N_e by {gain:.2g}%." for x, gain in _best(effects)]
    return [
        *(gains or ["No rate that can still rise would raise N_e."]),
        "That leaves out all that a rate does for growth, so it is no reason to neglect any other.",
    ]


def rounded_up(value: float) -> float:
    """To two figures, since a search on random runs finds no more."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1) if value else 1
    return math.ceil(round(value / unit, 6)) * unit


def _best(effects: Sequence[tuple[Perturbation, float]]) -> list[tuple[Perturbation, float]]:
    """The few that do most, and the best of the other kind if they are all of one."""
    ranked = sorted((x for x in effects if x[1] > _LEAST), key=lambda x: -x[1])
    kinds = {x.kind for x, _ in ranked[:_MOST]}
    return ranked[:_MOST] + [x for x in ranked if x[0].kind not in kinds][:1]


def _need(findings: Findings, assessment: Assessment, need: Need) -> str:
    none = f"No {_VARIABLES[need.variable]} was found that would do by itself."
    if need.found.status != Status.OK:
        return none
    way = _way(findings, assessment, need.variable, need.found)
    return way if need.all_risks else f"{none} Without the assumed risks: {way[0].lower()}{way[1:]}"


def _way(findings: Findings, assessment: Assessment, variable: str, found: Any) -> str:
    value, sites = float(found.value), len(findings.table) if findings.sites else 1
    if not value:
        return f"No {_VARIABLES[variable]} is needed."
    if variable == "immigrants":
        if not found.every > 0:
            return (
                f"Bring in about {rounded_up(value):,g} unrelated individuals a step, on average."
            )
        release, stages, where = np.asarray(found.release), assessment.results[0].stages, ""
        if sites > 1 and not np.ptp(by_site := release.reshape(sites, -1), 0).any():
            release, stages, where = by_site[0], assessment.life.lives.stages, " to each site"  # type: ignore[union-attr]
        names = stage_names(stages, len(release))
        plan = in_words(release, float(found.every), names, findings.question.interval)
        return f"Bring{where or ' in'}, from unrelated stock, {plan}."
    if variable in LINKS:
        what = "each site's movers" if variable == "dispersal" else "each site's pollen"
        return (
            f"Exchange a further {100 * rounded_up(value):.2g}% of {what}, evenly among the others."
        )
    counted = findings.analysis.collection.groups[0]
    who = "adults" if counted.counts_adults else "individuals"
    who += " in the counted stages" * ("counted" in counted.per_stage and not counted.counts_adults)
    verb = "Start from" if variable == "census" else "Make room for"
    unsure = variable == "census" and not rates_are_exact(assessment.conditions)
    doubt = " With error in the rates, that could be out severalfold." * unsure
    each = " at each site" * bool(findings.sites and variable == "ceiling")
    return f"{verb} about {math.ceil(rounded_up(value)):,} {who}{each}.{doubt}"
