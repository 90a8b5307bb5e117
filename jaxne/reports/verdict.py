"""Whether the gene diversity will last, in words that are no surer than the evidence.

A verdict is about one population, or one site: all its numbers are that one's `Outcomes`.
"""

import numpy as np

from jaxne.demography.hints import hint
from jaxne.demography.status import Status
from jaxne.numerics.options import listing
from jaxne.reports.findings import Assessment, Findings, Outcomes
from jaxne.reports.risks import capacity_notes, extinct_when, rates_are_exact
from jaxne.reports.sentences import Row, decline, explained, is_declining, with_interval
from jaxne.reports.table import THRESHOLDS, limits, percent, size
from jaxne.studies.subject import UNNAMED

_OPEN = "may or may not retain"
#: The words need the whole range of the probability to lie within their limits.
_ODDS = {
    "is very likely to retain": (0.95, 1),
    "is likely to retain": (2 / 3, 1),
    "is more likely than not to retain": (0.5, 1),
    "is very unlikely to retain": (0, 0.05),
    "is unlikely to retain": (0, 1 / 3),
    "is less likely than not to retain": (0, 0.5),
    _OPEN: (0, 1),
}
_DETERMINISTIC = {"retains": (1, 1), "does not retain": (0, 0), _OPEN: (0, 1)}
#: A risk is named if it changes the probability by `_MUCH`, or by `_SOME` and changes the verdict.
_SOME, _MUCH = 0.03, 0.1
#: A probability of extinction below this is slight, and is left to the tables.
SLIGHT = 0.01
_NAMED_SITES = 4


def odds(probabilities: np.ndarray, runs: int | None) -> str:
    """The surest words that hold for all of these shares of the runs, given their own error."""
    low, high = probabilities.min(), probabilities.max()
    if runs:  # Wilson's 95% limits
        c, ends = 1.96**2 / runs, np.array([low, high])
        spread = np.sqrt(c * ends * (1 - ends) + c**2 / 4) * [-1, 1]
        low, high = np.clip((ends + c / 2 + spread) / (1 + c), 0, 1)
    scale = _ODDS if runs else _DETERMINISTIC
    return next(words for words, (least, most) in scale.items() if least <= low and high <= most)


def _favour(probabilities: np.ndarray, runs: int | None) -> float:
    """How good the `odds` are: from -1 to 1, and 0 if they are open."""
    return sum((_ODDS | _DETERMINISTIC)[odds(probabilities, runs)]) - 1


def weakest(assessment: Assessment) -> int:
    """The site with the worst verdict, so that a good verdict on it holds for every site.

    Of those with the same words, it is the least likely to retain the target, and then the one
    that retains least, counting an extinct run as retaining nothing.
    """
    probability, extinct, retained = (x[assessment.judged] for x in assessment.outcomes)
    words = [_favour(x, assessment.runs) for x in probability.T]
    retained = np.where(extinct == 1, 0, retained * (1 - extinct))
    return int(np.lexsort([retained.sum(0), probability.sum(0), words])[0])


def span(findings: Findings, steps: int) -> str:
    """A time, in years if the length of a step is known."""
    interval = findings.question.interval
    return f"{steps:,} steps" if interval is None else f"{round(steps * interval, 2):,g} years"


def whose_diversity(assessment: Assessment) -> str:
    """What the target is a share of."""
    related = np.any(assessment.conditions.kinship)
    return "its source's gene diversity" if related else "today's gene diversity"


def aim(findings: Findings, assessment: Assessment, defined: bool = False) -> str:
    """Such as "90% of today's gene diversity for 100 years", with that term `defined` or not."""
    target, steps = assessment.conditions.target, assessment.conditions.steps
    what = whose_diversity(assessment) + " (expected heterozygosity)" * defined
    return f"{100 * target:g}% of {what} for {span(findings, steps)}"


def verdicts(findings: Findings) -> list[list[str]]:
    """For each population or for the sites, the verdict and then what it rests on."""
    return [_verdict(findings, k) for k in range(len(findings.assessments))]


def _verdict(findings: Findings, k: int) -> list[str]:
    assessment, rows = findings.assessments[k], findings.table[findings.rows(k)].to_dict("records")
    interval, names = findings.question.interval, [row["population"] for row in rows]
    opening = decline(rows, interval)
    if assessment is None or not assessment.answered:
        return _no_verdict(findings, k, f"{opening}, but there" if opening else "There")

    site, runs = weakest(assessment), assessment.runs
    name, own = names[site], assessment.outcomes.at(site)
    if findings.sites:
        subject = f"{opening}, and the" if opening else "The"
        subject += f" weakest of the {len(rows)} sites, {name},"
    else:
        subject = f"{opening}, and" if opening else name.capitalize() if name == UNNAMED else name
    words = odds(own.probability[assessment.judged], runs)
    goal = aim(findings, assessment, defined=True)
    first = f"{subject} {words} {goal}{_provisos(findings, assessment, words)}"
    foremost, others = _extinction(assessment, names, site)
    sentences = [" ".join([f"{first}.", *foremost]), *others]
    if runs:
        sentences.append(
            f"In {runs:,} runs of a stochastic forecast, the probability that "
            f"{name if findings.sites else 'it'} persists and meets that target is "
            f"{_with_and_without(assessment, own.probability)}."
        )
    sentences += [*_assumed(assessment), *_unknown(assessment), _start(assessment)]
    if not findings.sites:
        sentences += [_growth(rows[0], assessment), *_small(rows[0], own, assessment)]
    if any(set(x["cautions"].split()) - {"declining"} for x in rows):
        sentences.append("Read the cautions below before relying on this.")
    return sentences + [
        "A step is the time interval of the vital rates, which need not be a year."
    ] * (interval is None)


def _with_and_without(assessment: Assessment, shares: np.ndarray) -> str:
    """Such as "72%, or 95% with the assumed risks"."""
    known, last = assessment.known, assessment.judged[-1]
    without, with_them = percent(shares[known]), percent(shares[last])
    if last == known:
        return without
    risks = f"{'the' if last == len(assessment.risks) else 'some of the'} assumed risks"
    if without == with_them:
        return f"{without}, with or without {risks}"
    return f"{without}, or {with_them} with {risks}"


def _extinction(assessment: Assessment, names: list[str], site: int) -> tuple[list[str], list[str]]:
    """A sentence for each site at which it is more than slight.

    The first list has those for the verdict's own site, and for the one that is most at risk.
    """
    extinct = assessment.outcomes.extinct
    worst = extinct[[assessment.known, assessment.judged[-1]]].max(0)
    at_risk = sorted(np.flatnonzero(worst >= SLIGHT), key=lambda k: (k != site, -worst[k]))
    when = extinct_when(assessment.conditions)
    sentences: list[str] = []
    for k in at_risk[:_NAMED_SITES]:
        meaning = f" ({when})" * bool(when and not sentences)
        where = f" at {names[k]}" * (len(names) > 1)
        if assessment.conditions.key is None:
            assumed = " with the assumed risks" * bool(extinct[assessment.known, k] == 0)
            sentences.append(f"The population{where} goes extinct{meaning}{assumed}.")
        else:
            probability = _with_and_without(assessment, extinct[:, k])
            sentences.append(f"The probability of extinction{meaning}{where} is {probability}.")
    if more := len(at_risk[_NAMED_SITES:]):
        sentences.append(f"Extinction also threatens {more} more of the sites.")
    foremost = 2 if SLIGHT <= worst[site] < worst.max() else 1
    return sentences[:foremost], sentences[foremost:]


def _assumed(assessment: Assessment) -> list[str]:
    """Names them, since a verdict may be forwarded without its table."""
    assumed = [risk.words for risk in assessment.risks if risk.assumed]
    if not assumed:
        return []
    return [f"The assumed {'risks are' if len(assumed) > 1 else 'risk is'} {listing(assumed)}."]


def _provisos(findings: Findings, assessment: Assessment, words: str) -> str:
    if assessment.conditions.key is None:
        said = ", if stochasticity is ignored"
    else:
        exact = rates_are_exact(assessment.conditions) and words != _OPEN
        said = ", if the vital rates are exact" * exact
    if assessment.judged[-1] < len(assessment.risks):
        said += ", leaving out assumed risks whose effect is unknown"
    if findings.markers and findings.markers.verdict in ("more_drift", "less_drift"):
        amount = findings.markers.verdict.replace("_", " ")
        said += f"; but its genotypes show {amount} than this model expects"
    return said


def _unknown(assessment: Assessment) -> list[str]:
    """Of the first assumed risk with which the forecast had to stop."""
    for k in range(assessment.known, len(assessment.results)):
        if k not in assessment.judged:
            status = Status(int(assessment.results[k].status))
            return [
                f"With {assessment.risks[k - 1].words} the forecast had to stop ({status.label}), "
                "so that result is unknown, and counts as neither success nor failure."
            ]
    return []


def _start(assessment: Assessment) -> str:
    """What became of the gene diversity before today."""
    if kinship := float(np.max(assessment.conditions.kinship)):
        return (
            f"With a starting kinship of {kinship:.3g}, it has {1 - kinship:.1%} of its source's "
            "gene diversity today."
        )
    return "Any gene diversity that was lost before today is not counted."


def _growth(row: Row, assessment: Assessment) -> str:
    whose = (
        "The mean matrix gives a" if assessment.conditions.years else "The measured rates give a"
    )
    low, high = limits(row, "growth_rate")
    other = "growth" if is_declining(row) else "a decline"
    rest = f", so the samples cannot rule out {other}" * bool(low < 1 < high)
    if np.isnan(low) and not assessment.conditions.years:
        rest = hint("; it has no 95% interval, for lack of sample sizes ({sample_sizes})")
    return f"{whose} growth rate, λ, of {with_interval(row, 'growth_rate')}{rest}."


def _small(row: Row, own: Outcomes, assessment: Assessment) -> list[str]:
    """A warning, if the target may be met by a population whose N_e is small."""
    ne, least = row["ne_interval"], THRESHOLDS[0]
    if not ne < least or _favour(own.probability[assessment.judged], assessment.runs) < 0:
        return []
    return [
        f"At its present census its N_e is only {size(ne)} (by the interval generation time), "
        f"below the {least} that is the usual minimum for avoiding inbreeding depression."
    ]


def _no_verdict(findings: Findings, k: int, there: str) -> list[str]:
    assessment = findings.assessments[k]
    whom = "the sites" if findings.sites else findings.table["population"].iloc[k]
    lead = f"{there} is no verdict" + f" on {whom}" * (there == "There")
    if assessment is None:
        return [f"{lead}, since a forecast needs a census.", hint("For a verdict, give {census}.")]
    result = assessment.results[assessment.known]
    status = Status(int(result.status))
    members = findings.analysis.collection
    why = [status.message] if findings.sites else explained(members, k, status, True)
    return [f"{lead}: the forecast's status is {status.label}.", *why, *result.caveats()]


def turns_on(assessment: Assessment) -> list[str]:
    """The risks that move the verdict and could be known better, and how."""
    probabilities, runs = assessment.outcomes.at(weakest(assessment)).probability, assessment.runs

    def is_like_the_known(probability: float) -> bool:
        pair = probability, probabilities[assessment.known]
        return len({np.sign(_favour(np.array([x]), runs)) for x in pair}) == 1

    sentences = []
    for k, risk in enumerate(assessment.risks):
        before, after = probabilities[k : k + 2]
        if not abs(after - before) >= _SOME:  # nor if either is unknown
            continue
        decides = risk.assumed and is_like_the_known(before) and not is_like_the_known(after)
        measurable = risk.assumed or risk.name == "sample_sizes"
        if decides or (measurable and abs(after - before) >= _MUCH):
            lead = "The verdict turns on an assumption: adding" if decides else "Adding"
            effect = "changes the probability of meeting the target from "
            effect += f"{percent(before)} to {percent(after)}"
            effect = effect if runs else "changes the answer"
            sentences.append(f"{lead} {risk.words} {effect}. {risk.remedy}")
    return sentences + capacity_notes(assessment.conditions, assessment.risks, assessment.results)


def surprises(assessment: Assessment) -> list[str]:
    """Why adding a risk seems to help, wherever the table of risks shows that."""
    own, sentences = assessment.outcomes.at(weakest(assessment)), []
    if assessment.conditions.key is None:
        return []
    if (np.diff(own.probability.round(2)) > 0).any():
        sentences.append(
            "Adding a risk can raise the probability of meeting the target without being a "
            "benefit: the outcomes vary more, so some runs do better while others do worse."
        )
    if (np.diff(own.retained.round(3)) > 0).any():
        sentences.append(
            "Adding a risk can raise the mean gene diversity, because the mean includes only the "
            "extant runs, and the least diverse runs are the first to go extinct."
            if (own.extinct > 0).any()
            else "A small rise in the mean gene diversity can come from variation among the runs."
        )
    return sentences
