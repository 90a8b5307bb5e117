"""What would help a population, in sentences: its rates, its links, and whole individuals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxne.demography.stages import stage_names
from jaxne.demography.status import Status
from jaxne.reports.findings import (
    USUAL_PROBABILITY,
    Assessment,
    Findings,
    Need,
    Perturbation,
    possible_perturbations,
)
from jaxne.reports.risks import capacities, rates_are_exact
from jaxne.reports.sentences import is_declining
from jaxne.reports.table import percent
from jaxne.reports.verdict import aim, span
from jaxne.studies.requirements import LINKS, in_words

_VARIABLES = {
    "census": "starting census",
    "ceiling": "carrying capacity",
    "immigrants": "release",
    "dispersal": "added dispersal",
    "pollen": "added pollen flow",
}
#: A smaller elasticity is not worth a sentence.
_LEAST = 1e-3
_MOST = 3
#: No one can follow advice to multiply a population or its habitat by more than this, or to
#: release more than there are; unless the numbers are as small as these.
_MOST_TIMES, _ALWAYS_POSSIBLE = 10, {"census": 1000, "ceiling": 1000, "immigrants": 100}
#: Nor to add more than this share to the links.
_MOST_EXCHANGED = 0.1


def by_the_forecast(findings: Findings, assessment: Assessment) -> list[str]:
    """The rates that retain the most gene diversity: a first sentence, and then a line for each."""
    elasticities, step = assessment.elasticities, assessment.elasticities_step
    if not step or not np.isfinite(elasticities.survival).all():
        return [
            "The vital rates cannot be ranked, since too few individuals are expected to remain."
        ]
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
        return ["No feasible increase in a vital rate would retain noticeably more gene diversity."]
    when = f"after {span(findings, step)}"
    if step < assessment.conditions.steps:
        when += ", beyond which too few individuals remain to forecast"
    whose = "the sites' mean" if findings.sites else "the"
    return [
        f"These vital rates have the largest effect on {whose} gene diversity {when}. Each figure "
        "is an elasticity: the relative gain in gene diversity if that rate is multiplied by 1.01. "
        "It holds only for small changes.",
        *lines,
    ]


def what_it_would_take(findings: Findings, k: int, assessment: Assessment) -> list[str]:
    """In whole individuals: a first sentence, and then a line for each way."""
    last, required = assessment.results[-1], findings.question.chance or USUAL_PROBABILITY
    goal = aim(findings, assessment)
    goal += f" in {percent(required)} of the runs" * bool(last.replicates)
    goal += ", with all the risks above"
    if not assessment.needs:
        who = "every site" if findings.sites else "it"
        return [f"With no further management, {who} retains {goal}. No other target was tested."]
    lines = [_need(findings, assessment, x) for x in assessment.needs]
    row = findings.table.iloc[k]
    if not findings.sites and is_declining(row) and row["balance"] == "fecundity":
        lines.append(
            "None of these stops the decline. At the present survival, stopping it would take "
            f"{1 / row['divisor']:.3g} times the present fecundity."
        )
    runs = assessment.needs[0].found.replicates
    rough = f" (the amounts are approximate, from {runs:,} runs)" if runs else ""
    return [f"{'For every site to' if findings.sites else 'To'} retain {goal}{rough}:", *lines]


def at_a_constant_size(effects: list[tuple[Perturbation, float]]) -> list[str]:
    """The rates that raise N_e most, if the census is held."""
    if not effects:
        return []
    gains = [
        f"Multiplying {x.words} by 1.01 raises N_e by {gain:.2g}%." for x, gain in _best(effects)
    ]
    return [
        *(gains or ["No feasible increase in a vital rate would raise N_e."]),
        "This ignores the effect of each rate on population growth, so it is no reason to neglect "
        "the other rates.",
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
    what, status = _VARIABLES[need.variable], Status(int(need.found.status))
    if status not in (Status.OK, Status.UNREACHABLE):
        return (
            f"The {what} that is needed is unknown, since the search had to stop ({status.label})."
        )
    none = f"No {what} was found that would be enough by itself."
    if status == Status.UNREACHABLE:
        return none
    if not findings.question.needs and (limit := _out_of_reach(assessment, need)):
        amount = f"{100 * limit:g} in every 100" if need.variable in LINKS else f"{limit:,.0f}"
        return f"No {what} of up to {amount} would be enough by itself."
    way = _way(findings, assessment, need.variable, need.found)
    return way if need.all_risks else f"{none} Without the assumed risks: {way[0].lower()}{way[1:]}"


def _out_of_reach(assessment: Assessment, need: Need) -> float | None:
    """The most that a manager could provide, if the need is for more."""
    amount, census = float(need.found.value), float(assessment.results[0].start_census)
    if need.variable in LINKS:
        return _MOST_EXCHANGED if amount > _MOST_EXCHANGED else None
    if need.variable == "ceiling" and assessment.conditions.ceiling is not None:
        room = capacities(assessment.life, assessment.conditions)
        census = room[np.isfinite(room)].max(initial=census)
    present = float(f"{census:.2g}")
    if need.variable == "immigrants":
        amount, most = np.fmax(amount, np.sum(need.found.release)), present  # type: ignore[arg-type]
    else:
        most = _MOST_TIMES * present
    most = max(most, _ALWAYS_POSSIBLE[need.variable])
    return most if amount > most else None


def _way(findings: Findings, assessment: Assessment, variable: str, found: Any) -> str:
    value, sites = float(found.value), len(findings.table) if findings.sites else 1
    if not value:
        return f"No {_VARIABLES[variable]} is needed."
    if variable == "immigrants":
        if not found.every > 0:
            return (
                f"Release about {rounded_up(value):,g} unrelated individuals per step, on average."
            )
        release, stages, where = np.asarray(found.release), assessment.results[0].stages, ""
        if sites > 1 and not np.ptp(by_site := release.reshape(sites, -1), 0).any():
            release, stages, where = by_site[0], assessment.life.lives.stages, " at each site"  # type: ignore[union-attr]
        names = stage_names(stages, len(release))
        plan = in_words(release, float(found.every), names, findings.question.interval)
        return f"Release {plan}{where}, from an unrelated source population."
    if variable in LINKS:
        more = f"a further {100 * rounded_up(value):.2g} in every 100"
        if variable == "dispersal":
            return f"At each site, move {more} of those that can disperse, evenly to the others."
        return f"At each site, have {more} outcrossed offspring sired evenly from the others."
    counted = findings.analysis.collection.groups[0]
    who = "adults" if counted.counts_adults else "individuals"
    who += " in the counted stages" * ("counted" in counted.per_stage and not counted.counts_adults)
    verb = "Start from" if variable == "census" else "Provide a carrying capacity of"
    unsure = variable == "census" and not rates_are_exact(assessment.conditions)
    doubt = " Given the parameter uncertainty, that could be wrong severalfold." * unsure
    each = " at each site" * bool(findings.sites and variable == "ceiling")
    return f"{verb} about {math.ceil(rounded_up(value)):,} {who}{each}.{doubt}"
