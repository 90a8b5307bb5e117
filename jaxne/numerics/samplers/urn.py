"""Exact draws of the marked balls taken from an urn: hypergeometric or binomial, many at once.

An outcome is a 2 × 2 table of balls, marked or plain, and drawn or left. Drawing with
replacement is the case in which nothing leaves the urn, so one set of formulas serves both.
Counts are int32 and the rest is float32 whatever the caller's precision: nothing here cancels,
so every probability near the mean has a relative error of a few roundings at any size.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float32, Int32

from jaxne.numerics.batches.chunks import on_cpu, repeat_while
from jaxne.numerics.samplers.threefry import Stream, signed_half

Count = Int32[Array, "..."]
Real = Float32[Array, "..."]

#: The most balls in an urn or a draw: float32 holds every whole number up to this.
MOST_BALLS = 2**24

# Minimax fit, in powers of 1/x, to (x! eˣ / xˣ)² / 2π - x - 1/6 over whole x ≥ 1.
# It leaves a relative error of 3e-8 in the whole.
_STIRLING = (0.013904696759, -0.004975916494, -0.000149188481, 0.000558580406)


class Drawable(Protocol):
    """What the samplers need of a distribution. `Urn` says what each method gives."""

    @property
    def draws(self) -> Count: ...
    @property
    def removes(self) -> Count: ...
    def table(self, k: Count) -> tuple[Real, Real, Real, Real]: ...
    def turned(self, keep: Array) -> "Drawable": ...
    def widest(self) -> Real: ...
    def variance(self) -> Real: ...
    def nearest(self) -> Count: ...
    def excess(self, k: Count) -> Real: ...
    def probability(self, k: Count, excess: Real) -> Real: ...


class Urn(NamedTuple):
    """One draw for each lane. The fields broadcast."""

    marked: Count
    balls: Count
    draws: Count
    removes: Count  # 1 without replacement, 0 with

    def table(self, k: Count) -> tuple[Real, Real, Real, Real]:
        """With k marked balls drawn: marked and plain drawn, then marked and plain left."""
        plain = self.draws - k
        left = self.marked - self.removes * k, self.balls - self.marked - self.removes * plain
        return real(k), real(plain), real(left[0]), real(left[1])

    def turned(self, keep: Array) -> "Urn":
        """The urn with the marked and the plain balls exchanged, where `keep` is false."""
        return self._replace(marked=jnp.where(keep, self.marked, self.balls - self.marked))

    def widest(self) -> Real:
        """A bound on the variance of every lane. Lanes usually share their balls and draws."""
        return self._replace(marked=self.balls // 2).variance().max()

    def variance(self) -> Real:
        """`n p (1 - p)`, times `1 - n/N` without replacement: the variance, but for `N/(N-1)`."""
        left = real(self.balls - self.removes * self.draws)
        scale = real(self.draws) * left * self._share() ** 3
        return real(self.marked) * real(self.balls - self.marked) * scale

    def nearest(self) -> Count:
        """The whole number nearest to the mean."""
        guess = (real(self.marked) * (real(self.draws) * self._share())).astype(jnp.int32)
        return guess - jnp.floor(self.excess(guess) + 0.5).astype(jnp.int32)

    def excess(self, k: Count) -> Real:
        """`k - mean`, for k within 100 of the mean."""
        # The products overflow, but their difference is small and so comes out exact.
        return real(k * self.balls - self.marked * self.draws) * self._share()

    def probability(self, k: Count, excess: Real) -> Real:
        """The chance of k, given `excess = k - mean`.

        This is the saddle-point form (Loader 2000). Each cell of the table must be 0, or within
        a factor of 2 of its mean.
        """
        a, b, c, d = self.table(k)
        moved = excess * real(self.removes)
        spread = deviance(a, excess) + deviance(b, -excess)
        spread += deviance(c, -moved) + deviance(d, moved)
        left = real(self.balls - self.removes * self.draws)
        fixed = stirling(real(self.draws)) * stirling(left) / stirling(real(self.balls))
        margins = stirling(real(self.marked)) * stirling(real(self.balls - self.marked))
        cells = stirling(a) * stirling(b) * stirling(c) * stirling(d)
        return jnp.sqrt(margins * (fixed / (2 * math.pi)) / cells) * jnp.exp(-spread)

    def _share(self) -> Real:
        return 1 / real(jnp.maximum(self.balls, 1))


def real(count: Array) -> Real:
    """A count as a float32."""
    return count.astype(jnp.float32)


def stirling(x: Real) -> Real:
    """`(x! eˣ / xˣ)² / 2π`, which is close to `x + 1/6`."""
    r = 1 / x
    series = r * (_STIRLING[0] + r * (_STIRLING[1] + r * (_STIRLING[2] + r * _STIRLING[3])))
    return jnp.where(x == 0, 1 / (2 * math.pi), x + (1 / 6 + series))


def deviance(x: Real, excess: Real) -> Real:
    """`x log(x / m) + m - x` for `m = x - excess`, by the series of atanh."""
    v = excess * (1 / (2 * x - excess))
    square = v * v
    series = 2 / 15 * square
    for power in (13, 11, 9, 7, 5, 3):
        series = (series + 2 / power) * square
    return jnp.where(x == 0, -excess, v * (excess + x * series))


#: The low bits of the counter's second word are the caller's; the rest count attempts.
LABEL_BITS = 22


#: Of a fixed number of proposals. Under one in 16 is refused, so these all are under once in 10⁹.
ATTEMPTS = 8


class Passes(NamedTuple):
    """A fixed amount of work for a sampler, which then never tests whether it is done.

    On an accelerator each such test waits for the host. The work almost always suffices, and a lane
    for which it does not gets -1. Any other lane gets the draw that it would get without this.
    """

    walks: int
    attempts: int

    @classmethod
    def for_variance(cls, most: float) -> "Passes":
        """For counts whose variance is expected to stay below this."""
        sigma = next((x for x in (8, 16) if most <= x**2), math.sqrt(LEAST_VARIANCE))
        walks = math.ceil((6 * sigma + 8) / _STEPS_PER_PASS)
        return cls(walks, 0 if most < LEAST_VARIANCE else ATTEMPTS)


def first_accepted(attempt: Callable[[Array], Array], count: int, axes: int) -> Array:
    """The first result that is not negative, of `count` attempts that are all made at once."""
    results = attempt(jnp.arange(1, count + 1, dtype=jnp.int32).reshape(-1, *[1] * axes))
    return functools.reduce(lambda first, later: jnp.where(first < 0, later, first), results)


def sample(
    stream: Stream, time: Array, label: Array, urn: Drawable, passes: Passes | None = None
) -> Count:
    """The number of marked balls drawn in each lane.

    A lane's draw depends on its own stream and urn, on `time` (32 bits) and on `label`
    (`LABEL_BITS`), and on no other lane. Its urn must be possible, and within `MOST_BALLS`.
    """

    def from_uniforms(method: Callable[[Real, Real], Count], attempt: Count | int) -> Count:
        words = stream.at(time, label + (attempt << LABEL_BITS))
        if not on_cpu():
            return method(*map(signed_half, words))
        # On a CPU a fused loop has one output, so two arrays would run the generator twice. Only
        # a branch keeps it from running again in each loop that reads it, and a loop that reads
        # one half of a complex array is only partly vectorised.
        return lax.cond(
            time >= 0,
            lambda pair: method(pair.real + 0 * pair.imag, pair.imag),
            lambda pair: jnp.zeros_like(pair, jnp.int32),
            lax.optimization_barrier(lax.complex(*map(signed_half, words))),
        )

    def wide(state: tuple[Count, Count, Array]) -> tuple[Count, Count, Array]:
        attempt, drawn, _ = state
        drawn = from_uniforms(lambda u, v: jnp.where(drawn < 0, propose(u, v, urn), drawn), attempt)
        return attempt + 1, drawn, drawn.min() < 0

    walks = None if passes is None else passes.walks
    narrow = from_uniforms(lambda u, v: walk(u, v, urn, urn.variance() < LEAST_VARIANCE, walks), 0)
    if passes is not None:
        if not passes.attempts:
            return narrow
        attempt = functools.partial(from_uniforms, lambda u, v: propose(u, v, urn))
        accepted = first_accepted(attempt, passes.attempts, narrow.ndim)
        return jnp.where(urn.variance() < LEAST_VARIANCE, narrow, accepted)
    start = jnp.int32(1), narrow, urn.widest() > 0.99 * LEAST_VARIANCE
    return repeat_while(lambda state: state[2], wide, start, passes=4)[1]


# Exact draws from a narrow distribution, by walking out from its mean on one side.
#
# Binomial and hypergeometric counts are sums of independent trials, so the median is one of the
# two whole numbers around the mean (Jogdeo and Samuels 1968). Neither tail beyond those two holds
# more than half of the probability. A uniform number in (-1/2, 1/2) therefore picks a tail by its
# sign, and is spent on that tail's probabilities from the inside out. If it outlasts the tail, the
# draw is one of the two central numbers, chosen in proportion by a second uniform number.
#
# This takes half the steps of a search on both sides. Rounding errors end up in the centre, where
# they are negligible, so no tail is cut off and no draw is repeated.

_STEPS_PER_PASS = 10


def walk(
    u: Real, v: Real, urn: Drawable, wanted: Bool[Array, "..."], passes: int | None = None
) -> Count:
    """A draw for each wanted lane and -1 for the rest, from two uniform numbers in (-1/2, 1/2).

    The cost grows with the standard deviation of the widest wanted lane. With a fixed number of
    `passes`, a lane that needs more gets -1 too.
    """
    nearest = urn.nearest()
    excess = urn.excess(nearest)

    mean_above = excess < 0
    odds = _fall(*_facing(urn, nearest, mean_above))
    toward = 2 * mean_above.astype(jnp.int32) - 1
    centre = nearest + jnp.where((excess != 0) & ((v + 0.5) * (1 + odds) < 1), toward, 0)

    up = u > 0
    passes_mean = u * excess < 0
    facing, start = _facing(urn, nearest, up)
    start += passes_mean
    budget = jnp.abs(u) * jnp.where(passes_mean, odds, 1) / urn.probability(nearest, excess)
    steps = _spend(facing, start, jnp.where(wanted, budget, 0), passes)
    outer = jnp.where(up, start + steps, urn.draws - start - steps)
    return jnp.where(wanted & (steps >= 0), jnp.where(steps == 0, centre, outer), -1)


def _facing(urn: Drawable, k: Count, up: Bool[Array, "..."]) -> tuple[Drawable, Count]:
    """The same outcome, counted in plain balls where the walk is to go down."""
    return urn.turned(up), jnp.where(up, k, urn.draws - k)


def _fall(urn: Drawable, k: Count) -> Real:
    """`P(k) / P(k + 1)`; infinite at the largest possible count."""
    a, b, c, d = urn.table(k)
    return (a + 1) * (d + real(urn.removes)) / (b * c)


def _spend(urn: Drawable, start: Count, budget: Real, passes: int | None) -> Count:
    """How many steps up from `start` use up the budget; 0 if the whole tail does not.

    The budget is in units of the probability of the current count. That makes a lane's state one
    number, and a pass one fused loop: positive while it walks, and then minus its answer.
    """
    removes = real(urn.removes)

    def advance(state: tuple[Count, Real, Array]) -> tuple[Count, Real, Array]:
        done, budget, _ = state
        # A step multiplies the budget by the `_fall` there, above / below, and takes away 1.
        # Multiplications and divisions are what limit the speed, so the budget is kept as the
        # fraction left / unit, scaled against overflow, and the factors advance by differences.
        a, b, c, d = urn.table(start + done)
        scale = _inverse_power_of_two((a + 1) * (d + removes))
        c, d, shrink = c * scale, (d + removes) * scale, removes * scale
        above, rise = (a + 1) * d, d + shrink * (a + 2)
        left, unit, steps = budget, jnp.ones_like(budget), done + 1
        for j in range(_STEPS_PER_PASS):
            below = (b - j) * c
            before, unit = left * below, unit * below
            left = left * above - unit
            steps += left > 0
            c, above, rise = c - shrink, above + rise, rise + 2 * shrink
        # The probabilities fall ever faster, so a budget that has stopped shrinking never will.
        going = jnp.where((left < before) & (unit > 0), left / unit, 0)
        outcome = jnp.where(left < 0, -real(steps), going)
        budget = jnp.where(budget > 0, outcome, budget)
        return done + _STEPS_PER_PASS, budget, budget.max() > 0

    state = jnp.int32(0), budget, jnp.bool_(True)
    if passes is None:
        state = repeat_while(lambda state: state[2], advance, state, passes=4)
        return (-state[1]).astype(jnp.int32)
    for _ in range(passes):  # written out, so that they are one kernel
        state = advance(state)
    return jnp.where(state[1] > 0, -1, (-state[1]).astype(jnp.int32))


def _inverse_power_of_two(x: Real) -> Real:
    """A power of two within a factor of 2 of `1 / x`. Scaling by it rounds nothing."""
    exponent = lax.bitcast_convert_type(x, jnp.int32) & 0x7F800000
    return lax.bitcast_convert_type(0x7F000000 - exponent, jnp.float32)


# Exact draws from a wide distribution, by rejection under a bell curve.
#
# The curve only proposes; each proposal is held against its exact probability. It is widened and
# raised by terms in 1/σ, the order of the skew and of the steps between whole numbers, so under
# 2/σ of proposals are refused. That matters here: all lanes wait for the last to be accepted.

#: The least variance at which the curve is known to lie above the distribution.
LEAST_VARIANCE = 32.0**2


def curve(sigma: Real) -> tuple[Real, Real]:
    """The standard deviation and peak of the curve, which holds out to 6.4 of the former.

    The least uniform number, 2⁻³², proposes nothing farther out.
    """
    return sigma + 1.25, (1 + 0.4 / sigma) / (math.sqrt(2 * math.pi) * sigma)


def propose(u: Real, v: Real, urn: Drawable) -> Count:
    """One attempt, from two uniform numbers in (-1/2, 1/2): a draw, or -1 if it is refused."""
    width, peak = curve(jnp.sqrt(urn.variance()))
    nearest = urn.nearest()
    excess = urn.excess(nearest)
    # |u| is the tail beyond the proposal, so the far proposals have the finest grid.
    z = jnp.sign(u) * ndtri(jnp.abs(u))
    offset = jnp.floor(width * z + (0.5 - excess))
    k = nearest + offset.astype(jnp.int32)
    height = (v + 0.5) * peak * jnp.exp(-0.5 * z * z)
    return jnp.where(height < urn.probability(k, offset + excess), k, -1)
