"""Supplementation: the release of unrelated individuals, on a schedule."""

from typing import Any, Self

import jax.numpy as jnp
from jax import lax

from jaxne.forecasts.processes.process import AMOUNT, STEP, Process, numbers_in_words, parameter
from jaxne.forecasts.state import Rates


class Immigrants(Process):
    """What `immigrants` and the `release_` keywords set. They are counted after their step."""

    number: Any = parameter(None, AMOUNT, "step", "stage", absent=0, strict=False)
    first: Any = parameter(None, STEP, absent=1)
    last: Any = parameter(None, STEP, absent=2**30)
    every: Any = parameter(None, STEP, absent=1)

    keywords = {"number": "immigrants", "first": "release_from", "last": "release_until"}
    keywords |= {"every": "release_every"}

    def plan(self, rates: Rates) -> Rates:
        series, step = self.number, rates.step
        number = (
            series[0] if len(series) == 1 else lax.dynamic_index_in_dim(series, step - 1, 0, False)
        )
        first, last, every = (x.astype(jnp.int32) for x in (self.first, self.last, self.every))
        due = (step >= first) & (step <= last) & ((step - first) % jnp.maximum(every, 1) == 0)
        return rates._replace(released=rates.released + jnp.where(due, number, 0))

    def switched_off(self) -> Self:
        return self.replace(number=None)

    def in_words(self) -> str:
        times = {
            "every {} steps": self.every,
            "from step {}": self.first,
            "until step {}": self.last,
        }
        when = " ".join(x.format(numbers_in_words(y)) for x, y in times.items() if y is not None)
        number = numbers_in_words(self.number, "into")
        return f"unrelated immigrants {when or 'in each step'} ({number})"
