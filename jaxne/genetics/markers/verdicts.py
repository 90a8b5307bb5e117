"""What a comparison allows one to say, in words. A result prints these itself."""

import math
from typing import Any

import numpy as np

from jaxne.demography.status import Status

#: With fewer loci, or fewer individuals in a sample, a jackknife has little to go on.
_FEW = 10
#: Past this F_is, either way, loci share so much of their history that the jackknives miss some.
_INBRED = 0.3
_CAUSES = {
    "more_drift": (
        "a smaller population than stated, now or in the past; more uneven breeding, selfing or "
        "cloning than stated; samples of close kin or from different places; immigrants; selection "
        "near the markers; or genotyping that differed between the samples"
    ),
    "less_drift": (
        "a larger population than stated, or one joined to others; more even breeding than stated; "
        "a seed bank or other stage that the life history lacks; or samples that share individuals "
        "or families more than chance would have them"
    ),
}


def conclusion(one: Any) -> str:
    """The closing sentence for one life history."""
    if one.status != Status.OK:
        return f"No comparison was made: the status is {Status(one.status).label}."
    if np.isnan(one.ratio):
        return (
            "These samples cannot test the model, which expects no divergence among them. Sample "
            "other stages, or at steps further apart."
        )
    if not one.verdict:
        return (
            "There is no verdict: too few loci or individuals vary for the error of the ratio to "
            "be measured."
        )
    found = (
        f"the samples diverge {one.ratio:z.2f} times as much as expected at a census of "
        f"{_count(one.census)} (95% interval {one.ratio_low:z.2f} to {one.ratio_high:z.2f})"
    )
    census = _range(one.implied_census_low, one.implied_census_high)
    ne = _range(one.implied_ne_low, one.implied_ne_high)
    sizes = f"a census {census} (N_e {ne})" if census else None
    if one.verdict == "agrees":
        rest = sizes or "any drift within that interval"
        return (
            f"The markers agree with the model, within what they can show: {found}. They cannot "
            f"rule out {rest}."
        )
    amount = "More" if one.verdict == "more_drift" else "Less"
    fits = f"Were size the only cause, they would fit {sizes}." if sizes else "No census fits them."
    if np.isnan(one.implied_census_low + one.implied_census_high):
        fits = "The range of censuses that fit them could not be found."
    return (
        f"{amount} drift than expected: {found}. {fits} The markers do not tell the cause, which "
        f"could be {_CAUSES[one.verdict]}. It could also be chance."
    )


def doubts(result: Any) -> list[str]:
    """What a reader should know of the samples, for any of the life histories."""
    notes = []
    held = np.fmin.reduce(np.reshape(result.stage_sizes, (-1, len(result.samples))), initial=np.inf)
    rows = list(zip(result.samples, result.sample_sizes, held, strict=True))
    if empty := [name for name, _, room in rows if room == 0]:
        notes.append(f"No individual of the life history reaches the stage of: {', '.join(empty)}.")
    over = [f"{name} ({size:,} of {_count(x)})" for name, size, x in rows if 0 < x < size - 0.5]
    if over:
        notes.append(
            f"A sample is larger than its stage is at the stated census: {', '.join(over)}. If by "
            "more than chance, the census or the rates are wrong, and so is what they predict."
        )
    if result.loci < _FEW or min(result.sample_sizes) < _FEW:
        notes.append(
            f"With fewer than {_FEW} loci, or than {_FEW} individuals in a sample, the intervals "
            "are rough."
        )
    found, at_random = np.sum(result.heterozygotes), np.sum(result.heterozygosity)
    if abs(found - at_random) > _INBRED * at_random:
        notes.append(
            f"Heterozygotes are {found / at_random:.0%} as common as under random mating. If that "
            "is from selfing or clones, the life history must state them, and the intervals may "
            "be too narrow, since the loci are then inherited together."
        )
    if at_random and not found:
        notes.append(
            "No individual is heterozygous. If the markers are dominant or haploid, written as "
            "homozygotes, the comparison does not hold."
        )
    if np.any(np.isnan(result.implied_census) & (result.implied_census_low == 0)):
        notes.append("The implied census is below the least at which the model holds.")
    return notes


def _range(low: float, high: float) -> str | None:
    if not low < math.inf or math.isnan(high):
        return None
    if high == math.inf:
        return f"of {_count(low)} or more, with no upper limit" if low else "of any size"
    return f"from {_count(low)} to {_count(high)}" if low else f"of up to {_count(high)}"


def _count(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
