"""What the analysis at a constant size says, of one population or of many, in plain sentences."""

import numpy as np

from jaxne.demography.cautions import Caution, caution_message
from jaxne.demography.collections import CollectionResult
from jaxne.demography.hints import hint
from jaxne.demography.status import Status
from jaxne.genetics.analysis import WEAK_LINKS_NOTE
from jaxne.reports import causes
from jaxne.reports.findings import Findings
from jaxne.reports.headlines import FLOORS, Row, headline, shrinking, size

#: N_e per adult, as reporting to the Convention on Biological Diversity assumes by default.
ASSUMED_PER_ADULT = 0.1


def effective_size(findings: Findings, k: int) -> list[str]:
    """The k-th population's N_e, for a reader who has had the verdict and will get the cautions."""
    row = {**findings.table.iloc[k], "cautions": ""}
    row["population"] = "It"
    said = headline(row, findings.question.interval)[bool(shrinking(row, None)) :]
    return [*said, *_fault(findings.analysis, k), *_details(row, findings)]


def of_the_whole(findings: Findings) -> list[str]:
    """The N_e of joined sites."""
    whole = findings.sites
    if not np.isfinite(whole.ne_interval):
        status = Status(whole.status)
        lead = f"The sites together have no N_e: their status is {status.label}."
        return [lead, status.message, *whole.site_notes()]
    return [
        f"Together the sites have an effective size, N_e, of {size(float(whole.ne_interval))}, if "
        f"each stays at its census. Their F_st tends to {whole.site_fst:.2g}.",
        *[WEAK_LINKS_NOTE.replace("site_fst", "F_st")] * (WEAK_LINKS_NOTE in whole.caveats()),
    ]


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
        f"{'is' if above == 1 else 'are'} above {floor} at a constant size."
    ]
    if len(ne) < count:
        sentences.append(f"That leaves out {count - len(ne):,} with none: see the status.")
    if cautioned := int((findings.table.loc[ne.index, "cautions"] != "").sum()):
        sentences.append(f"A caution applies to {cautioned:,} of the {len(ne):,}.")
    rows = findings.table.to_dict("records")
    if falling := sum(shrinking(row, None) is not None for row in rows):
        verb = "is" if falling == 1 else "are"
        sentences.insert(
            0, f"Of the {count:,} populations, {falling:,} {verb} shrinking as measured."
        )
    return sentences


def _fault(result: CollectionResult, k: int) -> list[str]:
    status = Status(result.status[k])
    if not status:
        return []
    fault = causes.fault(result.collection, k, status, False)
    remedies = result[k].caveats() if status == Status.SPARSE_STAGE else []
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
