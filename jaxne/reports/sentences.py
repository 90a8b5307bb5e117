"""A population's findings in plain sentences, under the questions that they answer."""

import numpy as np

from jaxne.demography.cautions import Caution, caution_message
from jaxne.demography.collections import CollectionResult
from jaxne.demography.status import Status
from jaxne.numerics.hints import hint
from jaxne.reports import causes
from jaxne.reports.advice import rates_that_can_rise
from jaxne.reports.columns import figure
from jaxne.reports.findings import Findings, Outlook
from jaxne.reports.headlines import FLOORS, Row, headline, size

#: N_e per adult, as reporting to the Convention on Biological Diversity assumes by default.
ASSUMED_PER_ADULT = 0.1
_ODDS = {0.95: "Very likely", 0.5: "More likely than not", 0.05: "Probably not", 0: "Very unlikely"}
_LEVERS = {
    "census": "starting census",
    "ceiling": "ceiling",
    "immigrants": "number of immigrants",
}


def answers(findings: Findings, k: int) -> dict[str, list[str]]:
    """The sentences on the k-th population, by question."""
    row, outlook = findings.table.iloc[k], findings.outlook
    lasting = "Will its diversity last?"
    if outlook:
        lasting = f"Will {outlook.result.target:.0%} of its diversity last {span(findings)}?"
    return {
        "How large is it, genetically?": [
            *headline(row),
            *_fault(findings.analysis, k),
            *_details(row, findings),
        ],
        lasting: _forecast(outlook, k, row, findings.question.interval)
        if outlook
        else [hint("There is no forecast, since it needs a census ({census}).")],
        "Which rates matter most?": _rates(findings, k),
    }


def span(findings: Findings) -> str:
    """The length of the forecast."""
    steps, interval = findings.outlook.result.steps, findings.question.interval  # type: ignore[union-attr]
    return f"{steps:,} steps" if interval is None else f"{steps * interval:,g} years"


def cautions(tokens: str) -> list[str]:
    """What each of a row's cautions means."""
    return [f"{token}: {caution_message(Caution[token.upper()])}" for token in tokens.split()]


def share_above(findings: Findings) -> list[str]:
    """How many of the populations have an N_e above 500."""
    ne, floor = findings.table["ne_interval"].dropna(), FLOORS[1]
    count, above = len(findings.table), int((ne > floor).sum())
    if not len(ne):
        lack = "a census ({census})" if findings.table["census"].isna().all() else "usable rates"
        return [f"None of the {count:,} populations has an N_e here, for lack of {hint(lack)}."]
    sentences = [
        f"Of the {len(ne):,} populations that have an N_e, {above:,} ({above / len(ne):.0%}) "
        f"{'is' if above == 1 else 'are'} above {floor}."
    ]
    if len(ne) < count:
        sentences.append(f"That leaves out {count - len(ne):,} with none: see the status.")
    if cautioned := int((findings.table.loc[ne.index, "cautions"] != "").sum()):
        sentences.append(f"A caution applies to {cautioned:,} of the {len(ne):,}.")
    return sentences


def _fault(result: CollectionResult, k: int, needs_census: bool = False) -> list[str]:
    status = Status(result.status[k])
    if not status:
        return []
    fault = causes.fault(result.collection, k, status, needs_census)
    remedies = result[k].caveats() if status == Status.SPARSE_STAGE and not needs_census else []
    return [f"Here, {fault}."] * bool(fault) + [status.message, *remedies]


def _details(row: Row, findings: Findings) -> list[str]:
    sentences = []
    if np.isfinite(row["ne_per_adult"]):
        sentences.append(
            f"With {size(row['adults'])} adults, N_e is {row['ne_per_adult']:.3g} per adult. "
            f"Reporting to the Convention on Biological Diversity assumes {ASSUMED_PER_ADULT} by "
            f"default, which would give {size(ASSUMED_PER_ADULT * row['adults'])}."
        )
    if findings.question.generation_time not in (None, "interval") and np.isfinite(row["ne"]):
        sentences.append(
            f"By the generation time that was asked for, {row['generation_time']:.3g} steps, N_e "
            f"is {size(row['ne'])}; the floors do not apply to that one."
        )
    if np.isfinite(row["ne_interval"]) and row.get("bad_share", 0) >= 0.005:
        sentences.append(
            f"The interval leaves out {row['bad_share']:.0%} of the draws, which had no value, so "
            "it is too narrow."
            if np.isfinite(row["ne_interval_low"])
            else "There is no interval: it needs a sample size for every stage."
        )
    for x in findings.question.target_ne:
        if np.isfinite(needed := row[f"minimum_individuals_{x:g}"]):
            sentences.append(
                f"An N_e of {x:,g} takes {needed:,.0f} individuals, of which "
                f"{row[f'minimum_adults_{x:g}']:,.0f} are adults."
            )
    return sentences


def _forecast(outlook: Outlook, k: int, analysed: Row, interval: float | None) -> list[str]:
    row, runs = outlook.table.iloc[k], outlook.result.replicates
    if row["status"] not in ("ok", "extinct"):
        return [
            f"There is no answer: the forecast's status is {row['status']}.",
            *_fault(outlook.result, k, needs_census=True),
            *outlook.result[k].caveats(),
        ]
    if runs:
        odds = next(words for least, words in _ODDS.items() if row["chance"] >= least)
        sentences = [
            f"{odds}, on these rates.",
            f"It does in {row['chance'] * runs:,.0f} of {runs:,} simulated runs, and the "
            f"population dies out in {row['final_extinct'] * runs:,.0f} of them.",
        ]
    else:
        sentences = [f"{'Yes' if row['chance'] else 'No'}, if chance in the numbers is ignored."]
    if np.isfinite(row["kept"]):
        who = "The runs that survive keep" if runs else "It keeps"
        sentences.append(f"{who} {row['kept']:.1%} of the diversity{' on average' * bool(runs)}.")
    sentences.append(
        f"As measured, the population is multiplied by {analysed['growth_rate']:.3f} each step. "
        f"The census goes from {size(row['start_census'])} to {'a mean of ' * bool(runs)}"
        f"{size(row['final_census'])}."
    )
    for lever in (x for x in _LEVERS if f"least_{x}" in row):
        words, status = _LEVERS[lever], row[f"least_{lever}_status"]
        needed, then = f"a {words} of {figure(row[f'least_{lever}'])}", f"least_{lever}_chance"
        if lever == "immigrants" and isinstance(row["release"], str):
            needed, then = row["release"], "release_chance"
        sure = f", in {row[then]:.0%} of the runs" if runs else ""
        sentences.append(
            f"The target is kept with {needed}{sure}."
            if status == "ok"
            else f"No {words} was found that keeps the target by itself ({status})."
        )
    sentences += outlook.result[k].caveats()
    return sentences + ["A step is a year only if the rates are yearly."] * (interval is None)


def _rates(findings: Findings, k: int) -> list[str]:
    slopes = findings.elasticities[k]  # type: ignore[index]
    if not np.isfinite(slopes.value):
        return ["The rates cannot be ranked, since there is no N_e."]
    losses = findings.loss_elasticities and findings.loss_elasticities[k]
    sentences = []
    for rise in rates_that_can_rise(slopes):
        gain = f"raises N_e by {rise.effect(slopes):.2g}%"
        if losses:
            loss = rise.effect(losses)
            gain += f", {'and slows' if loss < 0 else 'but speeds'} the loss by {abs(loss):.2g}%"
        sentences.append(f"One percent more {rise.kind} {rise.where} {gain}.")
    sentences = sentences or ["No rate that can still rise would raise N_e."]
    return [
        *sentences,
        "This is at a constant census: it leaves out what a rate does for growth, and rates of "
        "survival that have no room to rise.",
    ]
