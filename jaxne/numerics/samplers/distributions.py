"""Binomial and Poisson counts with a real mean, by the urn's samplers; and gamma variates."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool

from jaxne.numerics.batches.chunks import repeat_while
from jaxne.numerics.samplers.threefry import Stream, signed_half
from jaxne.numerics.samplers.urn import (
    LABEL_BITS,
    Count,
    Passes,
    Real,
    deviance,
    first_accepted,
    real,
    sample,
    stirling,
)

#: A Poisson count is walked as a binomial of this many trials. Within a walk's reach the two agree
#: to a few roundings, and wider counts use the Poisson's own formulas.
_ENDLESS = 2**30


class Trials(NamedTuple):
    """One count of successes for each lane. See `Urn` for the methods."""

    draws: Count
    chance: Real
    other: Real  # 1 - chance, which subtraction would round
    endless: Bool[Array, "..."]

    @property
    def removes(self) -> Count:
        return jnp.int32(0)

    def table(self, k: Count) -> tuple[Real, Real, Real, Real]:
        return real(k), real(self.draws - k), self.chance, self.other

    def turned(self, keep: Array) -> "Trials":
        chance = jnp.where(keep, self.chance, self.other)
        return self._replace(chance=chance, other=jnp.where(keep, self.other, self.chance))

    def variance(self) -> Real:
        return self._mean() * jnp.where(self.endless, 1, self.other)

    def widest(self) -> Real:
        return self.variance().max()

    def nearest(self) -> Count:
        return jnp.round(self._mean()).astype(jnp.int32)

    def excess(self, k: Count) -> Real:
        return real(k) - self._mean()

    def probability(self, k: Count, excess: Real) -> Real:
        a, b = real(k), real(self.draws - k)
        spread = deviance(a, excess) + jnp.where(self.endless, 0, deviance(b, -excess))
        finite = jnp.where(self.endless, 1, stirling(real(self.draws)) / stirling(b))
        return jnp.sqrt(finite / (2 * math.pi * stirling(a))) * jnp.exp(-spread)

    def _mean(self) -> Real:
        return real(self.draws) * self.chance


def count(
    stream: Stream,
    time: Array,
    label: Array,
    size: Array,
    rate: Array,
    poisson: Array,
    passes: Passes | None = None,
) -> Count:
    """A binomial count of `size` trials with chance `rate`, or a Poisson one of mean `size × rate`.

    The size of a binomial, and the mean of a Poisson, must be within `MOST_BALLS`.
    """
    # The rarer outcome is counted, so that float32 holds its chance and its mean.
    flipped = ~poisson & (rate > 0.5)
    chance = jnp.where(poisson, size * rate / _ENDLESS, jnp.where(flipped, 1 - rate, rate))
    draws = jnp.where(poisson, _ENDLESS, size.astype(jnp.int32))
    drawn = sample(
        stream, time, label, Trials(draws, real(chance), real(1 - chance), poisson), passes
    )
    return jnp.where(flipped & (drawn >= 0), draws - drawn, drawn)


def relative_gamma(
    stream: Stream, time: Array, label: Array, shape: Array, attempts: int | None = None
) -> Real:
    """A gamma variate of mean 1 and variance `1 / shape` for each lane. See `sample`.

    It is drawn by rejection from the cube of a normal variate. JAX's own draws a lane at a time.
    With a fixed number of `attempts`, a lane for which all are refused gets a negative number.
    """
    shape = real(shape)
    # A shape below 1 is raised by 1, and its draw is then shrunk by a power of a uniform number.
    small = shape < 1
    d = shape + small - 1 / 3

    def attempt(number: Array, drawn: Any = -1.0) -> Real:
        u, v = map(signed_half, stream.at(time, label + (number << LABEL_BITS)))
        y = jnp.sign(u) * ndtri(jnp.abs(u)) / jnp.sqrt(9 * d)
        # This is log(1 + y) less the first three terms of its series, which would cancel.
        tail = -(y**4) * (1 / 4 - y * (1 / 5 - y * (1 / 6 - y * (1 / 7 - y / 8))))
        tail = jnp.where(jnp.abs(y) < 0.1, tail, jnp.log1p(y) - y * (1 - y * (1 / 2 - y / 3)))
        accepted = (y > -1) & (jnp.log(v + 0.5) < 3 * d * tail)
        return jnp.where((drawn < 0) & accepted, (1 + y) ** 3, drawn)

    def again(state: tuple[Array, Real]) -> tuple[Array, Real]:
        return state[0] + 1, attempt(*state)

    uniform = signed_half(stream.at(time, label).first) + 0.5
    if attempts is None:
        start = jnp.int32(1), jnp.full_like(uniform, -1)
        _, cube = repeat_while(lambda state: state[1].min() < 0, again, start, passes=4)
    else:
        cube = first_accepted(attempt, attempts, uniform.ndim)
    # A CPU takes a power one lane at a time, but not a logarithm or an exponential.
    drawn = cube * d / shape * jnp.where(small, jnp.exp(jnp.log(uniform) / shape), 1)
    return drawn if attempts is None else jnp.where(cube < 0, -1, drawn)
