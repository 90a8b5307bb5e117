"""The result of `compare_markers`, and what it allows one to say in words."""

import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxne.demography.result import Batch, Frame, Result, result_class, setting
from jaxne.demography.status import Status
from jaxne.markers.expected import ERRORS

BySample = Float[Array, "*batch samples"]
ByPair = Float[Array, "*batch samples samples"]
#: With fewer loci, or fewer individuals in a sample, a jackknife has little to go on.
_FEW = 10
#: Past this F_is, either way, loci share so much of their history that the jackknives miss some.
_INBRED = 0.3
_OTHER_THAN_SIZE = (
    "more variance in reproductive success, selfing or cloning than stated; samples of close kin "
    "or from different places; immigrants; selection near the markers; or genotyping that differed "
    "between the samples"
)
_CAUSES = {
    "more_drift": f"a smaller population than stated, now or in the past; {_OTHER_THAN_SIZE}",
    "less_drift": (
        "a larger population than stated, or one joined to others; less variance in reproductive "
        "success than stated; a seed bank or other stage that the life history lacks; or samples "
        "that share more individuals or families than random samples would"
    ),
}


@result_class
class MarkerComparison(Result):
    """The result of `compare_markers`: observed against expected genetic divergence.

    `H[g, h]` is the probability that genes of two different individuals, from samples g and h,
    differ. Confidence intervals are 95%. Each array has the batch shape `(...)` unless another is
    stated. `to_frame()` gives a row for each life history.

    The implied census and N_e are infinite where the data show no drift. Where one would be below
    the least census at which the model holds, an estimate is NaN, a lower limit is 0, and an upper
    limit is that of the least census.

    Attributes:
        samples: the name of each sample.
        sample_sizes: the number of individuals in each sample.
        loci: the number of loci.
        heterozygosity: `(..., samples)`, each sample's gene diversity (expected heterozygosity), as
            a mean over the loci that it has.
        heterozygotes: `(..., samples)`, each sample's observed heterozygosity.
        stage_sizes: `(..., samples)`, the individuals that the model has in each sample's stages.
        observed: `(..., samples, samples)`, the observed divergence, which is Hudson's F_st.
        observed_error: the standard error of `observed`.
        expected: `(..., samples, samples)`, the divergence that drift alone would give.
        observed_log_ratios: `(..., samples, samples)`, `log(H[g, g] / H[h, h])`, which is eq. 16 of
            Tsuzuki et al. (2022).
        expected_log_ratios: the model's value of that. `Analysis.log_ratio` differs from it, since
            it may draw one individual twice.
        ratio: observed divided by expected divergence. A ratio of 4 is as much drift as in a
            population a quarter of the size. It is NaN if the expected divergence is not positive.
        ratio_error: the standard error of `ratio`.
        excess: observed minus expected divergence, as a weighted mean over the pairs of samples.
        excess_error: the standard error of `excess`.
        census: the census as stated.
        census_needed: the smallest whole census at which no stage is sparse.
        ne: the N_e at the stated census, by the interval generation time.
        implied_census: the census at which the ratio would be 1.
        implied_census_low: its lower confidence limit.
        implied_census_high: its upper confidence limit.
        implied_ne: the N_e at the implied census, by the interval generation time.
        implied_ne_low: its lower confidence limit.
        implied_ne_high: its upper confidence limit.
        sample_notes: sentences on the individuals and samples that were left out.
        removed: the `removed` that was used.
        balance: the `balance` that was used.

    Examples:
        >>> import jaxne
        >>> folder = jaxne.examples.fritillaria_file().parent  # its herb is invented
        >>> meadow = jaxne.read(folder / "herb.csv", census=300)["meadow"]
        >>> genotypes = jaxne.read_genotypes(folder / "herb_genotypes.csv", interval=1)
        >>> result = jaxne.compare_markers(meadow, genotypes)
        >>> print(f"{result.implied_ne_low:.0f} to {result.implied_ne_high:.0f}")
        22 to 79
    """

    heterozygosity: BySample
    heterozygotes: BySample
    stage_sizes: BySample
    observed: ByPair
    observed_error: ByPair
    expected: ByPair
    observed_log_ratios: ByPair
    expected_log_ratios: ByPair
    ratio: Batch
    ratio_error: Batch
    excess: Batch
    excess_error: Batch
    census: Batch
    census_needed: Batch
    ne: Batch
    implied_census: Batch
    implied_census_low: Batch
    implied_census_high: Batch
    implied_ne: Batch
    implied_ne_low: Batch
    implied_ne_high: Batch
    samples: tuple[str, ...] = setting(shown=False)
    sample_sizes: tuple[int, ...] = setting(shown=False)
    loci: int = setting(shown=False)
    sample_notes: tuple[str, ...] = setting(shown=False)
    removed: bool = setting()
    balance: str = setting()

    COLUMNS = (
        *("verdict", "ratio", "ratio_error", "ratio_low", "ratio_high"),
        *("census", "implied_census", "implied_census_low", "implied_census_high"),
        *("ne", "implied_ne", "implied_ne_low", "implied_ne_high", "census_needed"),
        *("excess", "excess_error"),
    )

    @property
    def ratio_low(self) -> Batch:
        """The lower 95% confidence limit of the ratio."""
        return self.ratio - ERRORS * self.ratio_error

    @property
    def ratio_high(self) -> Batch:
        """The upper 95% confidence limit of the ratio."""
        return self.ratio + ERRORS * self.ratio_error

    @property
    def verdict(self) -> Any:
        """One of "more_drift", "less_drift" and "agrees", or "" if there is no interval.

        It says whether the interval of `ratio` leaves out 1. Where there is no ratio, it says
        whether that of `excess` leaves out 0.
        """
        ratio, by_excess = np.asarray(self.ratio), np.isnan(self.ratio)
        departure = np.where(by_excess, self.excess, ratio - 1)
        margin = ERRORS * np.where(by_excess, self.excess_error, self.ratio_error)
        cases = [~(margin > 0), departure > margin, departure < -margin]
        return np.select(cases, ["", "more_drift", "less_drift"], "agrees").astype(object)[()]

    def conclusion(self) -> str:
        """Say what the data show and what they cannot rule out. It is for one life history.

        Returns:
            A few sentences, as one string.
        """
        return _conclusion(self._single())

    def sample_frame(self) -> Frame:
        """Describe the samples. It is for one life history, and not for a batch.

        Returns:
            A pandas `DataFrame` with a row for each sample: its size, that of its stages, and its
            expected and observed heterozygosity.
        """
        one = self._single()
        columns = {"sample": one.samples, "size": one.sample_sizes, "stage_size": one.stage_sizes}
        return _frame(columns | {x: getattr(one, x) for x in ("heterozygosity", "heterozygotes")})

    def pair_frame(self) -> Frame:
        """Compare the samples in pairs. It is for one life history, and not for a batch.

        Returns:
            A pandas `DataFrame` with a row for each pair of samples: the observed and expected
            divergence, and the log ratio of their gene diversities.
        """
        one, names = self._single(), np.array(self.samples, object)
        g, h = np.triu_indices(len(names), 1)
        fields = "observed", "observed_error", "expected"
        fields += "observed_log_ratios", "expected_log_ratios"  # type: ignore[assignment]
        columns = {x.removesuffix("s"): getattr(one, x)[g, h] for x in fields}
        return _frame({"first": names[g], "second": names[h]} | columns)

    def caveats(self) -> list[str]:
        return [*self.sample_notes, *_doubts(jax.device_get(self))]

    def notes(self) -> list[str]:
        single = not np.ndim(self.status) and not self.status
        return super().notes() + ([self.conclusion()] if single else [])

    def _single(self) -> "MarkerComparison":
        if np.ndim(self.status):
            raise ValueError("this is for one life history, not a batch: compare life[k] alone")
        return jax.device_get(self)


def _frame(columns: dict[str, Any]) -> Frame:
    import pandas as pd

    return pd.DataFrame(columns)


def _conclusion(one: Any) -> str:
    """The closing sentence for one life history."""
    if one.status != Status.OK:
        return f"No comparison was made: the status is {Status(one.status).label}."
    if np.isnan(one.excess):
        return (
            "These samples cannot test the model, which expects no divergence among them. Sample "
            "other stages, or at steps further apart."
        )
    if not one.verdict:
        return (
            "There is no verdict: too few loci or individuals vary for the error of the ratio to "
            "be measured."
        )
    if np.isnan(one.ratio):
        return _conclusion_by_excess(one)
    found = (
        f"the samples diverge {one.ratio:z.2f} times as much as expected at a census of "
        f"{_count(one.census)} (95% interval {one.ratio_low:z.2f} to {one.ratio_high:z.2f})"
    )
    census = _range(one.implied_census_low, one.implied_census_high)
    ne = _range(one.implied_ne_low, one.implied_ne_high)
    sizes = f"a census {census} (interval N_e {ne})" if census else None
    if one.verdict == "agrees":
        rest = sizes or "any drift within that interval"
        return (
            f"The markers agree with the model, within what they can show: {found}. They cannot "
            f"rule out {rest}."
        )
    amount = "More" if one.verdict == "more_drift" else "Less"
    fits = (
        f"If size were the only cause, they would fit {sizes}." if sizes else "No census fits them."
    )
    if np.isnan(one.implied_census_low + one.implied_census_high):
        fits = "The range of censuses that fit them could not be found."
    return (
        f"{amount} drift than expected: {found}. {fits} The markers do not tell the cause, which "
        f"could be {_CAUSES[one.verdict]}. It could also be chance."
    )


def _conclusion_by_excess(one: Any) -> str:
    """Where the model expects samples to be more alike than random draws, no ratio means much."""
    low, high = (one.excess + side * ERRORS * one.excess_error for side in (-1, 1))
    found = (
        f"observed minus expected divergence is {one.excess:z.3g} (95% interval {low:z.3g} to "
        f"{high:z.3g}). No ratio or implied census is given, since an expected divergence is "
        "below 0, as it can be between parents and their offspring"
    )
    if one.verdict == "agrees":
        return (
            f"The markers agree with the model, within what they can show: {found}. They cannot "
            "rule out any census."
        )
    if one.verdict == "less_drift":
        return (
            f"The samples diverge less than expected: {found}. They may share individuals or "
            "families more than random samples would. It could also be chance."
        )
    # A smaller census only takes a negative expectation further below 0.
    is_beyond = np.max(one.expected) <= 0 and low + np.min(one.expected) > 0
    return (
        f"The samples diverge more than {'any census explains' if is_beyond else 'expected'}: "
        f"{found}. The markers do not tell the cause, which could be {_OTHER_THAN_SIZE}. It could "
        "also be chance."
    )


def _doubts(result: Any) -> list[str]:
    """What a reader should know of the samples, for any of the life histories."""
    notes = []
    held = np.fmin.reduce(np.reshape(result.stage_sizes, (-1, len(result.samples))), initial=np.inf)
    rows = list(zip(result.samples, result.sample_sizes, held, strict=True))
    if empty := [name for name, _, room in rows if room == 0]:
        notes.append(f"No individual of the life history reaches the stage of: {', '.join(empty)}.")
    over = [f"{name} ({size:,} of {_count(x)})" for name, size, x in rows if 0 < x < size - 0.5]
    if over:
        notes.append(
            f"A sample is larger than its stage is at the stated census: {', '.join(over)}. If the "
            "excess is more than chance would explain, the census or the rates are wrong, and so "
            "is the expected divergence."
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
        notes.append("The implied census is below the least census at which the model holds.")
    return notes


def _range(low: float, high: float) -> str | None:
    if not low < math.inf or math.isnan(high):
        return None
    if high == math.inf:
        return f"of {_count(low)} or more, with no upper limit" if low else "of any size"
    return f"from {_count(low)} to {_count(high)}" if low else f"of up to {_count(high)}"


def _count(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
