"""Whether the gene diversity will last, in words that are no surer than the evidence."""

import numpy as np

from jaxne.demography.hints import hint
from jaxne.demography.status import Status
from jaxne.reports.findings import Assessment, Findings
from jaxne.reports.risks import capacity_notes, rates_are_exact
from jaxne.reports.sentences import Row, fault, growth, shrinking, shrinking_sites
from jaxne.reports.table import percent
from jaxne.studies.subject import UNNAMED

_OPEN = "may or may not keep"
#: Each word needs the whole range of the chance to lie within its limits.
_ODDS = {
    "is very likely to keep": (0.95, 1),
    "is likely to keep": (2 / 3, 1),
    "has more than an even chance of keeping": (0.5, 1),
    "is very unlikely to keep": (0, 0.05),
    "is unlikely to keep": (0, 1 / 3),
    "has less than an even chance of keeping": (0, 0.5),
    _OPEN: (0, 1),
}
_WITHOUT_CHANCE = {"keeps": (1, 1), "does not keep": (0, 0), _OPEN: (0, 1)}
#: A risk is named if it moves the chance by the second, or by the first and the words change.
_SOME, _MUCH = 0.03, 0.1


def odds(chances: np.ndarray, runs: int | None) -> str:
    """The surest words that hold for all of these shares of the runs, given their own error."""
    low, high = chances.min(), chances.max()
    if runs:  # Wilson's 95% limits
        c, ends = 1.96**2 / runs, np.array([low, high])
        spread = np.sqrt(c * ends * (1 - ends) + c**2 / 4) * [-1, 1]
        low, high = np.clip((ends + c / 2 + spread) / (1 + c), 0, 1)
    scale = _ODDS if runs else _WITHOUT_CHANCE
    return next(words for words, (least, most) in scale.items() if least <= low and high <= most)


def span(findings: Findings, steps: int) -> str:
    """A time, in years if the length of a step is known."""
    interval = findings.question.interval
    return f"{steps:,} steps" if interval is None else f"{round(steps * interval, 2):,g} years"


def aim(findings: Findings, assessment: Assessment) -> str:
    """Such as "90% of its diversity for 100 years"."""
    target, steps = assessment.conditions.target, assessment.conditions.steps
    return f"{100 * target:g}% of its diversity for {span(findings, steps)}"


def verdicts(findings: Findings) -> list[list[str]]:
    """For each population or for the sites, the verdict and then what it rests on."""
    return [_verdict(findings, k) for k in range(len(findings.assessments))]


def _verdict(findings: Findings, k: int) -> list[str]:
    assessment, rows = findings.assessments[k], findings.table[findings.rows(k)].to_dict("records")
    interval, name = findings.question.interval, rows[0]["population"]
    opening = shrinking_sites(rows) if findings.sites else ""
    if not findings.sites and (falling := shrinking(rows[0], interval)):
        opening = f"As measured, {name} is {falling}"
    if assessment is None or not assessment.answered:
        return _no_verdict(findings, k, f"{opening}, but there" if opening else "There")

    chances, last = np.nan_to_num(assessment.chances), assessment.results[-1]
    if findings.sites:
        # Of sites that are equally likely to retain the target, the weakest retains least.
        order = np.lexsort(np.nan_to_num([last.site_kept, np.nansum(assessment.site_chances, 0)]))  # type: ignore[attr-defined]
        weakest = rows[order[0]]["population"]
        subject = f"{opening}, and the" if opening else "The"
        subject += f" weakest of the {len(rows)} sites, {weakest},"
    else:
        subject = f"{opening}, and" if opening else name.capitalize() if name == UNNAMED else name
    words = odds(chances[assessment.known :], last.replicates)
    sentences = [
        f"{subject} {words} {aim(findings, assessment)}{_provisos(findings, assessment, words)}."
    ]
    if last.replicates:
        share = f"It does so in {percent(chances[assessment.known])} of {last.replicates:,} runs"
        assumed = f" without the assumed risks, and in {percent(chances[-1])} with them"
        sentences.append(f"{share}{assumed * (assessment.known < len(assessment.risks))}.")
    if not findings.sites:
        sentences.append(_growth(rows[0], assessment))
    if any(set(x["cautions"].split()) - {"declining"} for x in rows):
        sentences.append("Read the cautions below before relying on this.")
    return sentences + ["A step is a year only if the rates are yearly."] * (interval is None)


def turns_on(assessment: Assessment) -> list[str]:
    """The risks that move the verdict and could be known better, and how."""
    chances, runs = np.nan_to_num(assessment.chances), assessment.results[0].replicates
    falls, known = np.abs(np.diff(chances)), assessment.known
    changed = len({odds(chances[[k]], runs) for k in range(known, len(chances))}) > 1
    sentences = []
    for k, risk in enumerate(assessment.risks):
        decides = (
            risk.assumed and changed and falls[k] >= np.clip(falls[known:].max(), _SOME, _MUCH)
        )
        if decides or (falls[k] >= _MUCH and (risk.assumed or risk.name == "sample_sizes")):
            effect = f"takes the chance from {percent(chances[k])} to {percent(chances[k + 1])}"
            lead = "The verdict turns on an assumption: adding" if decides else "Adding"
            effect = effect if runs else "changes the answer"
            sentences.append(f"{lead} {risk.words} {effect}. {risk.remedy}")
    return sentences + capacity_notes(assessment.risks, assessment.results)


def _provisos(findings: Findings, assessment: Assessment, words: str) -> str:
    if assessment.conditions.key is None:
        said = ", if chance is ignored"
    else:
        exact = rates_are_exact(assessment.conditions) and words != _OPEN
        said = ", if the rates are exact" * exact
    if findings.markers and findings.markers.verdict in ("more_drift", "less_drift"):
        amount = findings.markers.verdict.replace("_", " ")
        said += f"; but its genotypes show {amount} than this model expects"
    return said


def _growth(row: Row, assessment: Assessment) -> str:
    whose = "The mean matrix has a" if assessment.conditions.years else "It has a"
    low, high = row.get("growth_rate_low", np.nan), row.get("growth_rate_high", np.nan)
    other = "growth" if shrinking(row, None) else "a decline"
    rest = f", so the samples cannot rule out {other}" * bool(low < 1 < high)
    if np.isnan(low) and not assessment.conditions.years:
        rest = hint(", with no interval for lack of sample sizes ({sample_sizes})")
    return f"{whose} growth rate, λ, of {growth(row)}{rest}."


def _no_verdict(findings: Findings, k: int, there: str) -> list[str]:
    assessment = findings.assessments[k]
    whom = "the sites" if findings.sites else findings.table["population"].iloc[k]
    lead = f"{there} is no verdict" + f" on {whom}" * (there == "There")
    if assessment is None:
        return [f"{lead}, since a forecast needs a census" + hint(" ({census}).")]
    result = assessment.results[assessment.known]
    status = Status(int(result.status))
    found = None if findings.sites else fault(findings.analysis.collection, k, status, True)
    return [
        f"{lead}: the forecast's status is {status.label}.",
        *[f"Here, {found}."] * bool(found),
        status.message,
        *result.caveats(),
    ]
