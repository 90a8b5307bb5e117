"""Summarising a stochastic forecast's replicates as they come. Batch-first, in NumPy or JAX."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxne.demography.hints import hint
from jaxne.demography.status import Status
from jaxne.forecasts.state import share_of_source_lost
from jaxne.forecasts.stochastic import Runs
from jaxne.numerics.samplers.summaries import Windows, window_shape

#: The most numbers of one series that a summary holds for one life history, and the most that its
#: trajectories may have.
_MOST_HELD, _MOST_IN_TRAJECTORIES = 2**25, 2**28


class Asked(NamedTuple):
    """What is wanted of the replicates."""

    steps: int
    replicates: int
    target: float
    quantiles: tuple[float, ...] = ()
    trajectories: bool = False

    @property
    def numbers_held(self) -> int:
        """For each step of a series."""
        held = math.prod(window_shape(self.quantiles, self.replicates))
        return self.replicates if self.trajectories else held

    def check(self) -> None:
        """Raise if memory would not hold it, naming the option at fault."""
        most = _MOST_IN_TRAJECTORIES if self.trajectories else _MOST_HELD
        if (self.steps + 1) * self.numbers_held <= most:
            return
        usual = self._replace(replicates=min(self.replicates, 1000))
        fault = "steps" if (self.steps + 1) * usual.numbers_held > most else "replicates"
        raise ValueError(
            hint(f"{{{fault}}} is past the limit: {self.replicates:,} drawn runs can have up to ")
            + f"{most // self.numbers_held - 1:,} steps, and not {self.steps:,}"
        )


class _Series(NamedTuple):
    """Of the replicates that have a value at each step: `(rows, time)`."""

    count: Any
    mean: Any
    squares: Any  # the sum of squared distances from the mean
    windows: Windows

    @np.errstate(over="ignore", invalid="ignore")  # a run may boom until its square overflows
    def added(self, xp: Any, x: Any, levels: tuple[float, ...], whole: bool) -> "_Series":
        has = ~xp.isnan(x)
        new = has.sum(-1, np.int32)
        mean = xp.where(has, x, 0).sum(-1) / xp.maximum(new, 1).astype(x.dtype)
        squares = (xp.where(has, x - mean[..., None], 0) ** 2).sum(-1)
        share = new.astype(x.dtype) / xp.maximum(self.count + new, 1).astype(x.dtype)
        shift, windows = mean - self.mean, self.windows
        if levels:
            windows = Windows.of_all(xp, x) if whole else windows.added(xp, x, levels)
        squares += self.squares + shift**2 * share * self.count.astype(x.dtype)
        return _Series(self.count + new, self.mean + shift * share, squares, windows)


class Summary(NamedTuple):
    """Of the replicates so far."""

    census: _Series
    lost: _Series
    others: tuple  # the rest of `Runs`

    @classmethod
    def of_none(cls, xp: Any, like: Runs, asked: Asked) -> "Summary":
        """Before any replicate, for runs of these shapes."""
        shape, dtype = like.lost.shape[:-1], like.lost.dtype
        windows = Windows.of_none(
            xp, shape + window_shape(asked.quantiles, asked.replicates), dtype
        )
        zero = xp.zeros(shape, dtype)
        series = _Series(xp.zeros(shape, np.int32), zero, zero, windows)
        return cls(series, series, tuple(xp.zeros(x.shape, x.dtype) for x in like[2:]))

    @classmethod
    def added(cls, xp: Any, before: "Summary | None", runs: Runs, asked: Asked) -> "Summary":
        """The summary with these runs too."""
        whole = before is None and runs.lost.shape[-1] >= asked.replicates
        census, lost, others = before or cls.of_none(xp, runs, asked)
        ways = xp.add, xp.add, xp.add, xp.add, xp.maximum, xp.maximum
        return cls(
            census.added(xp, runs.census, asked.quantiles, whole),
            lost.added(xp, runs.lost, _turned(asked.quantiles), whole),
            tuple(way(a, b) for way, a, b in zip(ways, others, runs[2:], strict=True)),
        )

    @np.errstate(all="ignore")
    def fields(self, xp: Any, ends: Iterable[Any], kinship: Any, asked: Asked) -> dict[str, Any]:
        """Those of a `Forecast`, given the last step or the trajectory of every replicate."""
        census, lost, (sizes, of_extant, generations, sites, status, flags) = self
        all_census, all_lost = ends
        runs, dtype = asked.replicates, sizes.dtype
        living, everyone = lost.count.astype(dtype), census.count.astype(dtype)

        def error(squares: Any, count: Any) -> Any:
            """The standard error of a mean. That of a single value has no bound."""
            spread = xp.sqrt(xp.maximum(squares, 0) / (count * (count - 1)))
            return xp.where(count == 1, np.inf, spread)

        mean_lost, inbreeding = xp.where(living > 0, lost.mean, np.nan), of_extant[..., 0] / living
        extinct = xp.where(living == 0, 1, (runs - living) / runs)
        series = {
            "census": census.mean,
            "census_extant": of_extant[..., 2] / living,
            "census_error": error(census.squares, everyone),
            "diversity": 1 - mean_lost,
            "diversity_error": error(lost.squares, living),
            "inbreeding": inbreeding,
            "inbreeding_error": error(of_extant[..., 1] - living * inbreeding**2, living),
            "extinct": extinct,
            "extinct_error": xp.sqrt(extinct * (1 - extinct) / runs),
        }
        # A row is unknown from the step at which any replicate had to stop.
        known = census.count == runs
        fields = {name: xp.where(known, x, np.nan) for name, x in series.items()}
        fields["sizes"] = xp.where(known[..., None], sizes / runs, np.nan)
        spreads = {
            "census_quantiles": census.windows.quantiles(xp, asked.quantiles),
            "diversity_quantiles": 1 - lost.windows.quantiles(xp, _turned(asked.quantiles)),
        }
        if asked.trajectories:
            spreads["census_trajectories"] = all_census[..., :runs]
            spreads["diversity_trajectories"] = 1 - all_lost[..., :runs]
        fields |= {
            name: xp.where(known[:, None], x.swapaxes(1, 2), np.nan) for name, x in spreads.items()
        }
        if sites.shape[-1]:
            alive, lost_there, inbred_there, on_target, there = (
                xp.where(known[..., None], sites[:, :, k], np.nan) for k in range(5)
            )
            fields |= {
                "site_census_extant": there / alive,
                "site_diversity": 1 - lost_there / alive,
                "site_inbreeding": inbred_there / alive,
            }
            fields |= {
                "site_extinct": (runs - alive) / runs,
                "site_chance": on_target[:, -1] / runs,
            }
        start, ended = mean_lost[:, 0], known[:, -1]
        meets = 1 - all_lost[:, -1] >= (asked.target * (1 - start) / (1 - kinship))[:, None]
        died = (status == Status.OK) & (living[:, -1] == 0)
        return fields | {
            "status": xp.where(died, np.int32(Status.EXTINCT), status),
            "caution_flags": flags,
            "share_lost": xp.where(
                ended, share_of_source_lost(start, mean_lost[:, -1], kinship), np.nan
            ),
            "generations": xp.where(ended, generations / living[:, -1], np.nan),
            "chance": xp.where(ended, meets.sum(-1).astype(dtype) / runs, np.nan),
        }


def _turned(levels: tuple[float, ...]) -> tuple[float, ...]:
    """A low quantile of the diversity is a high one of its loss."""
    return tuple(1 - x for x in levels)
