"""Supplementation: the release of unrelated individuals, on a schedule."""

from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxne.demography.hints import hint
from jaxne.forecasts.draws import Draws
from jaxne.forecasts.processes.process import AMOUNT, Scheduled, numbers_in_words, parameter
from jaxne.forecasts.state import Rates
from jaxne.numerics.options import REQUIRED


class Release(Scheduled):
    """Supplementation: the release of individuals on a schedule.

    They are related to no one, and are not inbred. They are first counted after the step of their
    release. The carrying capacity leaves room for them, and never removes them.

    Args:
        number: how many are released into each stage: `(..., n)`, `(..., steps, n)`, or a mapping
            from stages' names. A stochastic forecast rounds a fraction up or down at random.
        first: the first step in which it acts. Steps are counted from 1, which is the default.
        last: the last step in which it may act. By default there is no end.
        every: the steps from one time to the next; by default 1.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> planting = jaxne.Release({"juvenile": 10}, every=10)
        >>> print(f"{jaxne.forecast(life, processes=planting).kept:.2f}")
        0.94
    """

    number: Any = parameter(REQUIRED, AMOUNT, "step", "stage", shared=False)

    several, is_checked = True, False
    typed = (
        "STAGE=N,...[; every=STEPS][; first=STEP][; last=STEP]",
        "Supplement the population with unrelated individuals, on a schedule.",
    )

    def check_against(self, survival: Any, capacity: Any, cut: str, stages: Sequence[str]) -> None:
        most = self.number.reshape(len(self.number), len(capacity), -1).sum(-1).max(0)
        for site in np.flatnonzero(most >= capacity) if cut == "all" else ():
            raise ValueError(
                f"a release of {most[site]:g} fills the carrying capacity of {capacity[site]:g}, "
                "and would displace all who are there: release fewer, "
                + hint("raise {ceiling}, or give {cut:births}")
            )

    def plan(self, rates: Rates, draws: Draws) -> Rates:
        series, step = self.number, rates.step
        number = (
            series[0] if len(series) == 1 else lax.dynamic_index_in_dim(series, step - 1, 0, False)
        )
        return rates._replace(released=rates.released + jnp.where(self.is_due(step), number, 0))

    def switched_off(self) -> Self:
        return self.replace(number={})

    def in_words(self) -> str:
        number = numbers_in_words(self.number, "into")
        return f"unrelated individuals released {self.when()} ({number})"


class Immigrants(Release):
    """The release that `immigrants` and the `release_` keywords set."""

    number: Any = parameter(None, AMOUNT, "step", "stage", absent=0, strict=False)

    keywords = {"number": "immigrants", "first": "release_from", "last": "release_until"}
    keywords |= {"every": "release_every"}
    typed = None  # type: ignore[assignment]

    def check_against(self, *_: Any) -> None:
        """Any number may come."""
