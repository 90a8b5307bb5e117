"""What would help a population, in sentences: its rates, its links, and whole individuals."""

import math
from typing import Any

import numpy as np

from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.demography.stages import stage_names
from jaxne.demography.status import Status
from jaxne.reports.findings import Findings
from jaxne.reports.headlines import percent, shrinking
from jaxne.reports.outlook import USUAL_CHANCE, Need, Outlook
from jaxne.reports.rises import Rise, best, possible_rises
from jaxne.reports.verdict import span
from jaxne.studies.releases import in_words
from jaxne.studies.requirements import LINKS

_LEVERS = {
    "census": "starting census",
    "ceiling": "ceiling",
    "immigrants": "release",
    "dispersal": "added dispersal",
    "pollen": "added pollen",
}


def by_the_forecast(findings: Findings, outlook: Outlook) -> list[str]:
    """The rates that keep the most diversity: a first sentence, and then a line for each."""
    slopes, step = outlook.slopes, outlook.slopes_step
    if not step or not np.isfinite(slopes.survival).all():
        return ["The rates cannot be ranked: too few individuals are expected for smooth flows."]
    if isinstance(outlook.life, Metapopulation):
        effects = [
            (rise, rise.effect(slopes, k))
            for k, site in enumerate(slopes.sites)
            for rise in possible_rises(outlook.life.lives[k], f" at {site}")
        ]
    else:
        effects = [(rise, rise.effect(slopes)) for rise in possible_rises(slopes.life)]
    lines = [f"{x.words[0].upper()}{x.words[1:]}: {gain:.2g}%." for x, gain in best(effects)]
    if not lines:
        return ["No rate that can still rise would keep noticeably more diversity."]
    when = f"after {span(findings, step)}"
    when += ", beyond which too few are left to follow" * (step < outlook.conditions.steps)
    whose = "the sites' mean" if isinstance(outlook.life, Metapopulation) else "the"
    lead = f"These rates do most for {whose} diversity {when}. "
    return [
        f"{lead}Each figure is the gain for 1% more of the rate, and holds for small changes:",
        *lines,
    ]


def what_it_would_take(findings: Findings, k: int, outlook: Outlook) -> list[str]:
    """In whole individuals: a first sentence, and then a line for each way."""
    last, chance = outlook.results[-1], findings.question.chance or USUAL_CHANCE
    aim = f"{100 * last.target:g}% of the diversity" + " at each site" * bool(findings.sites)
    aim += (
        f" in {percent(chance)} of the runs" * bool(last.replicates) + " with all the risks above"
    )
    if not outlook.needs:
        return [f"Nothing more is needed to keep {aim}."]
    lines = [_need(findings, outlook, x) for x in outlook.needs]
    row = findings.table.iloc[k]
    if not findings.sites and shrinking(row, None) and row["balance"] == "fecundity":
        lines.append(
            "None of this stops the decline. With survival as it is, that takes "
            f"{percent(1 / row['divisor'] - 1)} more fecundity."
        )
    runs = outlook.needs[0].found.replicates
    rough = f" (rough amounts, from {runs:,} runs)" if runs else ""
    return [f"To keep {aim}{rough}:", *lines]


def at_a_constant_size(effects: list[tuple[Rise, float]]) -> list[str]:
    """The rates that raise N_e most, if the census is held."""
    if not effects:
        return []
    gains = [f"One percent more {x.words} raises N_e by {gain:.2g}%." for x, gain in best(effects)]
    return [
        *(gains or ["No rate that can still rise would raise N_e."]),
        "That leaves out all that a rate does for growth, so it is no reason to neglect any other.",
    ]


def rounded_up(value: float) -> float:
    """To two figures, since a search on random runs finds no more."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1) if value else 1
    return math.ceil(round(value / unit, 6)) * unit


def _need(findings: Findings, outlook: Outlook, need: Need) -> str:
    none = f"No {_LEVERS[need.lever]} was found that would do by itself."
    if need.found.status != Status.OK:
        return none
    way = _way(findings, outlook, need.lever, need.found)
    return way if need.all_risks else f"{none} Without the assumed risks: {way[0].lower()}{way[1:]}"


def _way(findings: Findings, outlook: Outlook, lever: str, found: Any) -> str:
    value, sites = float(found.value), len(findings.table) if findings.sites else 1
    if not value:
        return f"No {_LEVERS[lever]} is needed."
    if lever == "immigrants":
        if not found.every > 0:
            return (
                f"Bring in about {rounded_up(value):,g} unrelated individuals a step, on average."
            )
        release, stages, where = np.asarray(found.release), outlook.results[0].stages, ""
        if sites > 1 and not np.ptp(by_site := release.reshape(sites, -1), 0).any():
            release, stages, where = by_site[0], outlook.life.lives.stages, " to each site"  # type: ignore[union-attr]
        names = stage_names(stages, len(release))
        plan = in_words(release, float(found.every), names, findings.question.interval)
        return f"Bring{where or ' in'}, from unrelated stock, {plan}."
    if lever in LINKS:
        what = "each site's movers" if lever == "dispersal" else "each site's pollen"
        return (
            f"Exchange a further {100 * rounded_up(value):.2g}% of {what}, evenly among the others."
        )
    counted = findings.analysis.collection.groups[0]
    who = "adults" if counted.counts_adults else "individuals"
    who += " in the counted stages" * ("counted" in counted.per_stage and not counted.counts_adults)
    verb = "Start from" if lever == "census" else "Make room for"
    unsure = lever == "census" and outlook.conditions.sample_sizes is not None
    doubt = " With error in the rates, that could be out severalfold." * unsure
    each = " at each site" * bool(findings.sites and lever == "ceiling")
    return f"{verb} about {math.ceil(rounded_up(value)):,} {who}{each}.{doubt}"
