"""The result of `compare_markers`."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxne.demography.result import Batch, Frame, Result, result_class, setting
from jaxne.genetics.markers import verdicts
from jaxne.genetics.markers.fit import ERRORS

BySample = Float[Array, "*batch samples"]
ByPair = Float[Array, "*batch samples samples"]


@result_class
class MarkerComparison(Result):
    """The result of `compare_markers`. Intervals are 95%.

    H is the chance that genes of two different individuals differ.

    Attributes:
        samples, sample_sizes, loci: each sample's name and individuals, and the number of loci.
        heterozygosity: `(..., samples)`, H within each, as a mean over the loci that it has.
        heterozygotes: `(..., samples)`, the share of its individuals that are heterozygous.
        stage_sizes: `(..., samples)`, the individuals that the model has in its stage or pool.
        observed, expected: `(..., samples, samples)`, divergence, which is Hudson's F_st.
        observed_error: the standard error of `observed`.
        observed_log_ratios, expected_log_ratios: `log(H[g, g] / H[h, h])`, eq. 16 of Tsuzuki et
            al. (2022). `Analysis.log_ratio` differs, as it may draw one individual twice.
        ratio, ratio_error, ratio_low, ratio_high: observed over expected divergence. 4 is as much
            drift as in a population a quarter of the size. NaN if none is expected.
        census, ne: as stated, and its N_e by the interval between generations.
        census_needed: as in `Analysis`.
        implied_census, implied_ne: those at which the ratio would be 1, each with a `_low` and a
            `_high`. Infinite where the data show no drift. Below the least census at which the
            model holds, the estimate is NaN, the lower limit 0, and the upper that least census.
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
    )

    @property
    def ratio_low(self) -> Batch:
        """The lower limit of the ratio."""
        return self.ratio - ERRORS * self.ratio_error

    @property
    def ratio_high(self) -> Batch:
        """The upper limit of the ratio."""
        return self.ratio + ERRORS * self.ratio_error

    @property
    def verdict(self) -> Any:
        """One of "more_drift", "less_drift" and "agrees", or "" if there is no interval."""
        low, high = np.asarray(self.ratio_low), np.asarray(self.ratio_high)
        cases = [~(low < high), low > 1, high < 1]
        return np.select(cases, ["", "more_drift", "less_drift"], "agrees").astype(object)[()]

    def conclusion(self) -> str:
        """For one life history, what the data show and what they cannot rule out."""
        return verdicts.conclusion(self._single())

    def sample_frame(self) -> Frame:
        """For one life history, a row for each sample."""
        one = self._single()
        columns = {"sample": one.samples, "size": one.sample_sizes, "stage_size": one.stage_sizes}
        return _frame(columns | {x: getattr(one, x) for x in ("heterozygosity", "heterozygotes")})

    def pair_frame(self) -> Frame:
        """For one life history, a row for each pair of samples."""
        one, names = self._single(), np.array(self.samples, object)
        g, h = np.triu_indices(len(names), 1)
        fields = "observed", "observed_error", "expected"
        fields += "observed_log_ratios", "expected_log_ratios"  # type: ignore[assignment]
        columns = {x.removesuffix("s"): getattr(one, x)[g, h] for x in fields}
        return _frame({"first": names[g], "second": names[h]} | columns)

    def caveats(self) -> list[str]:
        return [*self.sample_notes, *verdicts.doubts(jax.device_get(self))]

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
