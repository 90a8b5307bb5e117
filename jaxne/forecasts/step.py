"""One step of a forecast, deterministic or stochastic. Arrays are batch-last.

docs/breeding.md derives it, in the same letters, and `step` in tests/viability.py is the same in
plain NumPy. S, K and R are the shares of a stage that survived, were cloned, or were born to a
mother in each other stage. With selfing s and fathers P, a newborn's gene comes from each stage
with probability G, and any gene with probability B:

    G = R (diag((1 + s)/2) + diag((1 - s)/2) P)          B = S + K + G

Sharing a parent adds `e = ((1 + W)/2 - diag D) / N` to a kinship. With the overdispersion κ and κᶜ:

    D' = B D Bᵀ + B diag(e) Bᵀ - S diag(e) Sᵀ + G diag(κ e) Gᵀ + K diag(κᶜ e) Kᵀ
    W' = (S + K) W + R (s (1 + W)/2 + (1 - s) (Σₘ P[j, m] D[j, m] + P[j, j] (1 + κ) e))

`stored(x)` is just x, with a hint to the compiler. Read past it.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxne.demography.balance import by_site
from jaxne.demography.status import Status, first_status
from jaxne.forecasts.draws import (
    ONCE,
    UNFINISHED,
    YEAR,
    Drawing,
    Draws,
    Flows,
    drawn_flows,
    label,
    rounded,
)
from jaxne.forecasts.paths import LifeCycle, Rows, only
from jaxne.forecasts.processes.harvest import after_harvests
from jaxne.forecasts.processes.process import SURVIVAL_ROUNDING, Process, counted_by_kind
from jaxne.forecasts.state import (
    Mating,
    Rates,
    Start,
    State,
    Year,
    Years,
    at_own_site,
    by_stage,
    in_year,
    widened,
)
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Matrix, Vector, dot, every, matmul, ratio, total
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.samplers.threefry import Stream, signed_half

_USUAL = Drawing()


class Run(NamedTuple):
    """What stays the same in every step."""

    start: Start
    cycle: LifeCycle
    years: Years  # packed
    processes: tuple[Process, ...]
    draws: tuple[Any, ...]  # those of each process; each is None in a deterministic forecast
    stream: Stream | None
    drawing: Drawing

    @classmethod
    def of(
        cls,
        start: Start,
        cycle: LifeCycle,
        years: Years,
        processes: Sequence[Process],
        stream: Stream | None = None,
        drawing: Drawing = _USUAL,
    ) -> Self:
        """The runs of each row: one, or with a `stream` as many as that has."""
        t, f, breeding = years.rates
        years = years._replace(
            rates=Year(cycle.survival.packed(t), cycle.births.packed(f), breeding)
        )
        if stream is None:
            no_draws = (None,) * len(processes)
            return cls(start, cycle, years, (*processes,), no_draws, None, drawing)
        common, draws, ready = Draws(stream, ONCE, start.sites, t.dtype), [], []
        for process, number in counted_by_kind(processes):
            draws.append(process.own_draws(common, number))
            process, years = process.for_each_run(years, cycle, draws[-1])
            ready.append(process)
        start, ready = jax.tree.map(lambda x: widened(x, len(stream.first)), (start, ready))
        return cls(start, cycle, years, (*ready,), (*draws,), stream, drawing)

    def founders(self) -> State:
        """Individuals that all have the starting kinship, which is also their inbreeding."""
        sizes, k = self.start.sizes, self.start.kinship
        if self.stream is not None:
            sizes = rounded(self.stream, jnp.int32(0), sizes)
        zero, kinship = jnp.zeros_like(sizes), jnp.broadcast_to(k, (len(sizes), *sizes.shape))
        purged = zero if any(process.purges for process in self.processes) else None
        return State(
            jnp.int32(0), sizes, self.census(sizes), kinship, zero + k, purged, zero, zero[0]
        )

    def census(self, sizes: Vector) -> Vector:
        """The individuals that are counted at each site."""
        counted = self.start.counted
        return stored(by_site(sizes if counted is None else sizes * counted, self.start.sites))


def step(now: State, run: Run) -> tuple[State, Array]:
    """The population a step later, and the status of any run that cannot go on."""
    rates, status = rates_in_force(now, run)
    mating = rates.mating(now.sizes)
    if run.stream is None:
        descent = expected_descent(now, rates, mating)
    else:
        descent, fault = drawn_descent(now, rates, mating, run)
        status = jnp.where(fault == Status.OK, status, fault)

    # What each stage's offspring get from their parents.
    s, own = mating.selfing, (1 + now.inbreeding) / 2
    with_fathers = mating.with_fathers(now.kinship)
    e = stored(ratio(own - lanes.diagonal(now.kinship), now.sizes))
    mates = at_own_site(with_fathers) + mating.own_stage * (1 + descent.overdispersion) * e
    inbred = s * own + (1 - s) * mates

    kinship = next_kinship(now.kinship, e, descent, mating)
    if run.stream is not None:
        kinship = without_replacement(kinship, now.kinship, e, with_fathers, descent, mating)
    inbreeding = descent.inherited(now.inbreeding, now.inbreeding, inbred)
    purged = now.purged
    if purged is not None and rates.purged is not None:  # the released bring the whole load
        purged = descent.inherited(purged, purged, rates.purged(at_own_site(with_fathers)))
    depth = descent.inherited(now.depth, now.depth + 1, mating.of_genes(now.depth) + 1)

    # A harvest changes no kinship.
    effort = run.drawing.effort
    sizes = after_harvests(descent.sizes, rates.harvests, now.time, effort and effort.passes)
    if effort is not None and rates.harvests:
        status = jnp.where(jnp.isnan(sizes).any(0), UNFINISHED, status)
    deeper = stored(ratio(dot(sizes, depth), total(sizes)))
    following = State(
        time=now.time + 1,
        sizes=sizes,
        census=run.census(sizes),
        kinship=stored(kinship),
        inbreeding=inbreeding,
        purged=purged,
        depth=depth - deeper,
        generations=now.generations + deeper,
    )
    return following, status


def rates_in_force(now: State, run: Run) -> tuple[Rates, Array]:
    """The year's rates after each process has had its turn, and the status of wrong ones."""
    runs, year = now.sizes.shape[-1], _year_of(now.time, run)
    t, f, breeding = jax.tree.map(lambda x: in_year(x, year, runs), run.years.rates)
    rates = Rates(
        step=now.time + 1,
        year=year,
        survival=t,
        fecundity=f,
        breeding=breeding,
        capacity=jnp.full_like(now.census, jnp.inf),
        crowding=1,
        released=jnp.zeros_like(now.sizes),
        harvests=(),
        purged=None,
        cycle=run.cycle,
        reach=run.start.reach,
    )
    draws = [x and x._replace(time=now.time) for x in run.draws]
    for process, own in zip(run.processes, draws, strict=True):
        rates = process.plan(rates, own)
    if run.stream is not None:
        rates = rates._replace(released=rounded(run.stream, rates.step, rates.released))

    status, checked = jnp.int32(Status.OK), [k for k, x in enumerate(run.processes) if x.is_checked]
    for k, process in enumerate(run.processes):
        if [k] == checked[:1]:
            before = total(rates.survival, 0)
        rates = process.apply(rates, now, draws[k])
        if not isinstance(rates, Rates):
            raise TypeError(
                f"{type(process).__name__}.apply must return the rates, as `rates.scaled` does"
            )
        if [k] == checked[-1:]:
            rates, status = _possible(rates, before, in_year(run.start.survival, year, runs))
    if rates.breeding.siring is None:
        return rates, status
    # With no father alive, only clones and the seeds of a complete selfer are born.
    fatherless = by_stage(rates.mating(now.sizes).fatherless, len(now.sizes))
    return rates.with_sexual_births(~fatherless | (rates.breeding.selfing == 1)), status


def _possible(rates: Rates, before: Vector, measured: Vector) -> tuple[Rates, Array]:
    """Check what processes made of the rates, whose total survival was `before` them.

    A factor must suit the `measured` survival. Where it takes only a good year's past 1, that is
    held at 1.
    """
    t, f = rates.survival, rates.fecundity
    valid = stored(every((t >= 0) & (t < jnp.inf)) & every((f >= 0) & (f < jnp.inf)))
    t, f = jnp.where(valid, t, 0), jnp.where(valid, f, 0)
    after, most = stored(total(t, 0)), jnp.maximum(measured, 1)
    too_high = ~every(measured * after <= before * (most + SURVIVAL_ROUNDING))
    status = first_status((~valid, Status.INVALID_CONDITION), (too_high, Status.SURVIVAL_ABOVE_ONE))
    held = stored(jnp.where(after > most, ratio(most, after), 1))
    return rates._replace(survival=t * held, fecundity=f), status


def _year_of(time: Array, run: Run) -> Array | None:
    """Which year's rates each run has, or None if there is one year."""
    if len(run.years.rates.survival) == 1:
        return None
    known = widened(run.years.known, run.start.sizes.shape[-1])
    if run.stream is None or not run.drawing.drawn_years:
        return time % known
    word = run.stream.at(time, label(YEAR)).first
    even = (word % known.astype(jnp.uint32)).astype(jnp.int32)
    if run.years.weights is None:
        return even
    weighed = jnp.minimum((run.years.weights < signed_half(word) + 0.5).sum(0), known - 1)
    return jnp.where(run.years.weights[-1] > 0, weighed, even)


class Descent(NamedTuple):
    """Where the members of each stage came from. `paths.py` explains the rows."""

    sizes: Vector  # N'
    survived: Rows  # S
    born: Array  # R, in full rows, as are the next two
    cloned: Any  # K; or just 0, if the life cycle has no clones
    clumped: Any  # K κᶜ, likewise
    overdispersion: Vector  # κ
    cycle: LifeCycle

    @classmethod
    def of(cls, flows: Flows, clumped: Array | None, overdispersion: Vector, rates: Rates) -> Self:
        """From the step's flows. `clumped` is its clones times κᶜ."""
        cycle = rates.cycle
        short, full = cycle.survivor_rows(flows.survivors)
        births = flows.newborns, flows.clones, clumped
        newborns, *clones = (cycle.newborn_rows(x) for x in births if x is not None)
        entering = Rows(short, full + sum(clones[:1]) + newborns)
        sizes = stored(cycle.row_totals(entering) + rates.released)
        each = stored(ratio(1, sizes))
        full, born, *cloned = (
            stored(x * only(cycle.full, each)[:, None]) for x in (full, newborns, *clones)
        )
        survived = Rows(None if short is None else stored(short * each), full)
        return cls._make(
            [sizes, survived, born, *(cloned or (0, 0)), stored(overdispersion), cycle]
        )

    @property
    def has_clones(self) -> bool:
        return not isinstance(self.cloned, int)

    def inherited(self, of_survivor: Vector, of_clone: Any, of_newborn: Any) -> Vector:
        """The mean in each stage, given the values by the stage of the survivor or the mother."""
        by_path = self.survived.full * of_survivor + self.cloned * of_clone
        full = total(by_path + self.born * stored(of_newborn), 1)
        return stored(self.cycle.merged(self.cycle.carried(self.survived.short, of_survivor), full))


def expected_descent(now: State, rates: Rates, mating: Mating) -> Descent:
    """For a deterministic forecast, whose flows are real numbers."""
    breeding, births = rates.breeding, rates.fecundity * now.sizes
    d = breeding.clonal_fraction
    flows = Flows(rates.survival * now.sizes, births * (1 - d), births * d)
    # K κᶜ does not vanish with the clones, and so its factor d is cancelled by hand.
    clumped = births * ratio(breeding.clonal_variance - 1, total(rates.fecundity, 0))
    overdispersion = ratio(breeding.sexual_variance - 1, mating.as_mother + mating.as_father)
    return Descent.of(flows, clumped, overdispersion, rates)


def drawn_descent(now: State, rates: Rates, mating: Mating, run: Run) -> tuple[Descent, Array]:
    """For a stochastic forecast, whose flows are whole numbers; and each run's status."""
    assert run.stream is not None
    breeding, sizes, gametes = rates.breeding, now.sizes, mating.as_mother + mating.as_father
    by_kind = [ratio(breeding.sexual_variance - 1, gametes)]
    if run.drawing.clones:
        clones = total(rates.fecundity, 0) * breeding.clonal_fraction
        by_kind.append(ratio(breeding.clonal_variance - 1, clones))
    overdispersion = stored(jnp.stack(by_kind))
    go_on = run.drawing.follows_booms or any(x.allows_booms for x in run.processes)
    flows, status = drawn_flows(
        run.stream, now.time, rates, sizes, overdispersion, go_on, run.drawing.effort
    )
    # Drawing a stage's births fixes its total success as mothers, but not as fathers. So where two
    # gametes both came through mothers, only the division among the stage's members is left.
    maternal = jnp.stack([ratio(mating.as_mother, gametes) ** 2, jnp.ones_like(sizes)])
    maternal, whole = maternal[: len(by_kind)], jnp.maximum(overdispersion, -1)
    left = stored(ratio(whole * (sizes - maternal), sizes + maternal * whole))
    clumped = None if flows.clones is None else flows.clones * left[1]
    return Descent.of(flows, clumped, left[0], rates), status


def next_kinship(kinship: Matrix, e: Vector, descent: Descent, mating: Mating) -> Matrix:
    """D', for pairs of stages with full rows, with one of each kind, and with short rows."""
    cycle, (short, survived), cloned = descent.cycle, descent.survived, descent.cloned
    outcrossed = descent.born * (1 - mating.selfing)
    by_mothers_site = lanes.transpose(by_site(lanes.transpose(outcrossed), len(mating.fathers)))
    sired = matmul(stored(by_mothers_site), mating.fathers, keep=False)
    gamete = stored(descent.born + (sired - outcrossed) / 2)
    ancestry = stored(survived + cloned + gamete)

    with_any = matmul(ancestry, kinship)
    # The symmetric part of (B - S) e (B + S)ᵀ is B e Bᵀ - S e Sᵀ, with nothing to cancel.
    of_newborns = stored((ancestry + survived + gamete * descent.overdispersion) * e)
    pairs = [(with_any, ancestry), (gamete, of_newborns)]
    if descent.has_clones:
        pairs.append((cloned, stored((ancestry + survived + descent.clumped) * e)))
    both_full = stored(
        functools.reduce(jnp.add, (matmul(x, lanes.transpose(y), keep=False) for x, y in pairs))
    )
    both_full = (both_full + lanes.transpose(both_full)) / 2
    if short is None:
        return both_full

    # Those in a short row are all survivors, of whom no two were one individual.
    short_and_full = cycle.carried(short, lanes.transpose(with_any + (cloned + gamete) * e))
    full_rows = lanes.transpose(cycle.merged(short_and_full, both_full))
    one_side = cycle.carried(short, kinship)
    both_short = cycle.carried(short, one_side if len(short) == 1 else stored(one_side), axis=1)
    short_rows = lanes.transpose(cycle.merged(lanes.transpose(both_short), full_rows))
    return cycle.merged(short_rows, full_rows)


def without_replacement(
    following: Matrix,
    kinship: Matrix,
    e: Vector,
    with_fathers: Array,
    descent: Descent,
    mating: Mating,
) -> Matrix:
    """D' for whole flows, from the D' of `next_kinship`.

    That draws two members of a stage from its flows with replacement, and so sometimes draws one
    member twice. With g the matrix for which `G = R g`, that pairing has the mean kinship

        twice = S diag(D) + K (diag(D) + (1 + κᶜ) e) + R (diag(g D gᵀ) + g² (1 + κ) e)

    (g² is by entry), and taking it out leaves `D'[i, i] ← (N'ᵢ D'[i, i] - twiceᵢ) / (N'ᵢ - 1)`.
    """
    alike, shared, n = lanes.diagonal(kinship), (1 + descent.overdispersion) * e, len(e)
    mother, father = (1 + mating.selfing) / 2, (1 - mating.selfing) / 2
    two_fathers = total(mating.fathers * (with_fathers + mating.fathers * shared), 1)
    siblings = mother**2 * (alike + shared) + father**2 * by_stage(stored(two_fathers), n)
    siblings += 2 * mother * father * (at_own_site(with_fathers) + mating.own_stage * shared)
    twice = descent.inherited(alike, alike + e, siblings)
    if descent.has_clones:
        twice = stored(twice + descent.cycle.merged(0, lanes.matvec(descent.clumped, e)))
    weight = stored(ratio(1, jnp.maximum(descent.sizes - 1, 0)))
    return jnp.where(lanes.eye(n), following + (following - twice) * weight, following)
