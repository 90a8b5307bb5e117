"""What a forecast gives."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxne.demography.hints import hint
from jaxne.demography.result import Batch, Result, Series, result_class, setting, with_stage_axes
from jaxne.demography.status import Status
from jaxne.numerics.arrays import like, on_host

STOPPED_NOTE = (
    "Expected flows stop where a stage that matters holds under one individual, and are NaN from "
    "there on. Drawn flows have no such limit: {drawn}."
)
TOO_LARGE_NOTE = (
    "A population grew past what can be followed, and is NaN from there on: give {ceiling}."
)
NARROW_NOTE = (
    "Every step has the same rates here, so the spread of the runs is too narrow, and the chances "
    "too sure. Add {variation:plants} or {variation:animals}; or with yearly matrices, "
    "{years:drawn}."
)
SEVERALFOLD = 3
GROWTH_NOTE = (
    f"A population grows more than {SEVERALFOLD}-fold, and the diversity that it keeps rests on "
    "that growth. If its site cannot hold so many, give {ceiling}."
)
CAPACITY_NOTE = (
    "A population declines under inbreeding depression. Rates that were measured at carrying "
    "capacity show no births to spare, so any depression then looks like decline: if so, give the "
    "rates at low density, and {ceiling}."
)


@result_class
class Forecast(Result):
    """The result of `forecast`. Step 0 is the start, and a run that had to stop is NaN from there.

    With a key, `census` and `sizes` are means over all the replicates, and what concerns genes is a
    mean over those that are still alive. The attributes that need a key are otherwise None.

    Attributes:
        census: `(..., steps + 1)`, the individuals in the counted stages.
        sizes: `(..., steps + 1, n)`, those in each stage.
        diversity: `(..., steps + 1)`, the expected heterozygosity, as a share of that of unrelated
            genes. It starts at `1 - 1/(2N)`.
        inbreeding: `(..., steps + 1)`, the mean inbreeding coefficient.
        extinct: `(..., steps + 1)`, the chance of having died out.
        share_lost: `1 - kept`, computed directly.
        generations: the mean number of generations from the founders to those alive at the end.
        chance: that of being alive at the end with `target` of the starting diversity. For
            expected flows it is 0 or 1.
        census_error, diversity_error, inbreeding_error, extinct_error: standard errors.
        census_quantiles, diversity_quantiles: `(..., len(quantiles), steps + 1)`.
        census_trajectories, diversity_trajectories: `(..., replicates, steps + 1)`, if asked for.
    """

    census: Series
    sizes: Float[Array, "*batch time n"] = with_stage_axes(1)
    diversity: Series
    inbreeding: Series
    extinct: Series
    share_lost: Batch
    generations: Batch
    chance: Batch
    census_error: Series | None = None
    diversity_error: Series | None = None
    inbreeding_error: Series | None = None
    extinct_error: Series | None = None
    census_quantiles: Float[Array, "*batch quantiles time"] | None = None
    diversity_quantiles: Float[Array, "*batch quantiles time"] | None = None
    census_trajectories: Float[Array, "*batch replicates time"] | None = None
    diversity_trajectories: Float[Array, "*batch replicates time"] | None = None
    steps: int = setting()
    target: float = setting()
    years: str | None = setting()
    replicates: int | None = setting()
    quantiles: tuple[float, ...] = setting((), shown=False)
    #: The names of the risks that were run, and "ceiling" if there was one.
    stated: tuple[str, ...] = setting((), shown=False)

    COLUMNS = (
        *("start_census", "final_census", "final_diversity", "final_inbreeding", "final_extinct"),
        *("kept", "chance", "first_step_below", "ne", "generations"),
    )

    @property
    def kept(self) -> Batch:
        """The diversity at the end, as a share of that at the start."""
        return like(self.share_lost, 1 - on_host(self.share_lost)[1])

    @property
    def ne(self) -> Batch:
        """The N_e that loses as much in as many generations: `1 / (2 (1 - kept^(1/generations)))`.

        It is infinite if no diversity was lost.
        """
        xp, lost, generations = on_host(self.share_lost, self.generations)
        with np.errstate(all="ignore"):
            size = -0.5 / xp.expm1(xp.log1p(-xp.where(lost <= 0, 0.5, lost)) / generations)
        return like(self.share_lost, xp.where(lost <= 0, np.inf, size))

    def first_below(self, share: Any = None) -> Batch:
        """The first step with less than `share` of the starting diversity; by default `target`.

        Dying out counts as falling below. It is infinite if the whole run stays above.
        """
        xp, diversity, extinct, share = on_host(
            self.diversity, self.extinct, self.target if share is None else share
        )
        below = (diversity < share[..., None] * diversity[..., :1]) | (extinct == 1)
        never = xp.where(xp.isnan(diversity[..., -1]), np.nan, np.inf)
        return like(
            self.diversity, xp.where(below.any(-1), below.argmax(-1), never).astype(diversity.dtype)
        )

    first_step_below = property(first_below, doc="`first_below(target)`.")
    start_census = property(lambda self: _at(self.census, 0), doc="`census` at the start.")
    final_census = property(lambda self: _at(self.census, -1), doc="`census` at the end.")
    final_diversity = property(lambda self: _at(self.diversity, -1), doc="`diversity` at the end.")
    final_inbreeding = property(
        lambda self: _at(self.inbreeding, -1), doc="`inbreeding` at the end."
    )
    final_extinct = property(lambda self: _at(self.extinct, -1), doc="`extinct` at the end.")

    def caveats(self) -> list[str]:
        status, census = np.asarray(self.status), np.asarray(self.census)
        start, end, ran = census[..., 0], census[..., -1], np.isfinite(census[..., -1]).any()
        applies = {
            STOPPED_NOTE: status == Status.SPARSE_STAGE,
            TOO_LARGE_NOTE: status == Status.CENSUS_TOO_LARGE,
            NARROW_NOTE: ran and self.replicates and not {"years", "variation"} & {*self.stated},
            GROWTH_NOTE: "ceiling" not in self.stated and end > SEVERALFOLD * start,
            CAPACITY_NOTE: "lethal_equivalents" in self.stated and end < 0.9 * start,
        }
        return [hint(note) for note, rows in applies.items() if np.any(rows)]


def _at(series: Any, step: int) -> Any:
    return like(series, on_host(series)[1][..., step])
