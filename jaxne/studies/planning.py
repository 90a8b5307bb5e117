"""The management plan that best retains gene diversity, within bounds and a budget."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jaxne.demography import checks
from jaxne.demography.balance import BALANCES
from jaxne.demography.description import growth_rate
from jaxne.demography.generation_time import time_option
from jaxne.demography.life_history import LifeHistory, common_batch, require_life_history
from jaxne.demography.result import Batch, Result, result_class, setting
from jaxne.demography.rows import LifeHistories, map_life
from jaxne.demography.status import Status, first_status
from jaxne.genetics.analysis import analyze, analyze_rows
from jaxne.numerics.arrays import as_real, broadcast, namespace
from jaxne.numerics.batches.chunks import chunk_rows, on_cpu
from jaxne.numerics.batches.cores import side_by_side
from jaxne.numerics.batches.programs import compiled
from jaxne.numerics.constrained import minimize
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector, given
from jaxne.numerics.linalg.perron import dominant, perron
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.options import check_count, check_option

OBJECTIVES = ("eta", "ne", "ne_interval")


@result_class
class Plan(Result):
    """The result of `optimize`: the planned vital rates, and what they would achieve.

    Each array has the batch shape `(...)`. The `status` is ok, infeasible or not_converged, or says
    what is wrong with the present rates. Where there is no feasible plan, the planned numbers are
    NaN. `to_frame()` gives a row for each life history.

    Attributes:
        life: the `LifeHistory` with the planned rates. They meet every constraint, even if the
            search did not converge.
        value: the objective under the plan.
        start_value: the objective at the present rates.
        eta: η under the plan, which is the share of gene diversity that is retained in a step.
        loss: 1 - η under the plan.
        start_loss: 1 - η at the present rates.
        ne: N_e under the plan.
        start_ne: N_e at the present rates.
        growth_rate: λ under the plan.
        start_growth_rate: λ at the present rates.
        cost: the cost of the plan, which is `Σ cost × |change|` over the rates.
        objective: the name of the quantity that was maximised.
        balance: the `balance` that was used.
        time: the name of the generation time that was used, or "given" for numbers.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> lower = life.replace(survival=0.9 * life.survival)
        >>> upper = life.replace(survival=1.1 * life.survival)
        >>> plan = jaxne.optimize(life, lower, upper, objective="ne", budget=0.05)
        >>> print(plan.converged, f"{plan.cost:.2f}")
        True 0.05
    """

    life: LifeHistory
    value: Batch
    start_value: Batch
    eta: Batch
    loss: Batch
    start_loss: Batch
    ne: Batch
    start_ne: Batch
    growth_rate: Batch
    start_growth_rate: Batch
    cost: Batch
    objective: str = setting()
    balance: str = setting()
    time: str = setting()

    COLUMNS = (
        *("eta", "start_loss", "loss", "start_ne", "ne"),
        *("start_growth_rate", "growth_rate", "cost"),
    )

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        """Whether the plan meets the first-order conditions for an optimum."""
        return self.status == Status.OK

    def caveats(self) -> list[str]:
        note = (
            "A plan that did not converge is the best feasible one that was found. Try raising "
            "steps. If that does not help, the bounds may allow a stage with no deaths or a sparse "
            "stage, and then there is no optimum."
        )
        return [note] if np.any(np.asarray(self.status) == Status.NOT_CONVERGED) else []


def optimize(
    life: LifeHistory,
    lower: LifeHistory,
    upper: LifeHistory,
    objective: str = "eta",
    *,
    budget: Any = None,
    costs: LifeHistory | None = None,
    min_growth_rate: Any = None,
    balance: str = "fecundity",
    generation_time: Any = None,
    starts: int = 8,
    steps: int = 3000,
) -> Plan:
    """The vital rates that maximise η or N_e at the present census, within bounds and a budget.

    Each stage's total survival stays at or below 1. The problem is not convex, so a better plan may
    exist. The plan is the best of the local optima that are reached from the present rates and from
    other starting points within the bounds. For the effect of small changes, use `elasticity`.

    Args:
        life: a `LifeHistory` with the present rates and a census. A batch gets a plan for each
            member. The breeding system, and the stages that the census counts, stay as they are.
        lower: a `LifeHistory` that holds the least value of each rate. Its census plays no part.
        upper: a `LifeHistory` that holds the greatest value of each rate. Make the two bounds equal
            for a rate that cannot be managed.
        objective: the quantity to maximise: "eta", "ne" or "ne_interval".
        budget: the most that `Σ cost × |change|` may be: one number, or `(...)`. By default there
            is no limit.
        costs: a `LifeHistory` that holds the cost of changing each rate by 1, up or down. By
            default every cost is 1.
        min_growth_rate: the least λ that the planned rates may have: one number, or `(...)`. By
            default it is the present λ, so that no plan raises N_e by killing individuals. A value
            of 0 removes this constraint.
        balance: "fecundity" or "all", as in `analyze`.
        generation_time: a name or numbers, as in `analyze`.
        starts: how many starting points to search from.
        steps: the most evaluations of the objective from each starting point.

    Returns:
        A `Plan`.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> lower = life.replace(survival=0.9 * life.survival)
        >>> upper = life.replace(survival=1.1 * life.survival)
        >>> plan = jaxne.optimize(life, lower, upper, objective="ne", budget=0.05)
        >>> print(f"{plan.start_ne:.0f} to {plan.ne:.0f}")
        62 to 69
    """
    require_life_history(life, needs_census="optimize")
    check_option("objective", objective, OBJECTIVES)
    n, dtype = life.stage_count, life.survival.dtype
    costs = LifeHistory(np.ones((n, n)), np.ones((n, n))) if costs is None else costs
    tables = {"lower": lower, "upper": upper, "costs": costs}
    for name, other in tables.items():
        require_life_history(other)
        if other.stage_count != n:
            raise ValueError(f"{name} has {other.stage_count} stages but life has {n}")
    time, number = time_option(generation_time, life)
    check_option("balance", balance, BALANCES)
    starts, steps = check_count("starts", starts), check_count("steps", steps)
    if isinstance(life.counted, str):  # a plan may give a stage fecundity, and so make it adult
        life = life.replace(counted=life.counted_mask())
    limit = as_real(np.inf if budget is None else budget, "budget", dtype)
    if min_growth_rate is not None:
        min_growth_rate = as_real(min_growth_rate, "min_growth_rate", dtype)
    numbers = {"budget": limit, "min_growth_rate": min_growth_rate, "generation_time": number}
    shapes = {name: x.batch_shape for name, x in (tables | {"life": life}).items()}
    batch = common_batch(shapes | {name: getattr(x, "shape", ()) for name, x in numbers.items()})

    # The first start is the present rates; the rest are fixed, so that plans are repeatable.
    moves = np.random.default_rng(0).uniform(-1.5, 1.5, (starts, 2, n, n)).clip(-1, 1).astype(dtype)
    moves[0] = 0
    moves = np.moveaxis(moves, 1, 0).reshape(2, starts, *[1] * len(batch), n, n)
    others: dict[str, Any] = {"starts": (tuple(moves), 2)}
    for name, x in tables.items():
        others[name] = (as_real(x.survival, name, dtype), as_real(x.fecundity, name, dtype)), 2
    others |= {name: (x, 0) for name, x in numbers.items()}
    kernel = functools.partial(
        _search, objective=objective, balance=balance, time=time, steps=steps
    )
    # Searches end after very different numbers of steps, so few are run together on a CPU.
    chunk = 16 if on_cpu() else chunk_rows(n * n)
    level = 1 if starts * math.prod(batch) <= 64 else 2
    searches, before, growth = side_by_side(
        lambda: map_life(kernel, life, others, chunk=chunk, level=level),
        lambda: analyze(life, balance, generation_time),
        lambda: growth_rate(life),
        of=(life, others),
    )
    start_value = getattr(before, objective)
    t, f, cost, status = _best_plan(
        searches, start_value, before.status, (life.survival, life.fecundity), others["costs"][0]
    )
    planned = life.replace(survival=t, fecundity=f)
    after = analyze(planned, balance, generation_time)
    start = {"value": start_value, "loss": before.loss, "ne": before.ne, "growth_rate": growth}
    earlier = {f"start_{x}": start[x] for x in start} | {"caution_flags": before.caution_flags}
    return Plan.made_from(
        life,
        life=planned,
        value=getattr(after, objective),
        eta=after.eta,
        loss=after.loss,
        ne=after.ne,
        growth_rate=growth_rate(planned),
        **{name: broadcast(x, batch, namespace(x)) for name, x in earlier.items()},
        cost=cost,
        status=status,
        objective=objective,
        balance=balance,
        time=time,
    )


@compiled
def _best_plan(
    searches: tuple, start_value: Array, start_status: Array, present: tuple, costs: tuple
) -> tuple[Array, ...]:
    """The best of the searches from each start: its rates, its cost and its status."""
    t, f, value, converged, valid = searches
    present, costs = lax.stop_gradient((present, costs))
    # Among plans as good as the best, prefer one that converged, and then the earliest start.
    as_good = value <= value.min(0) + 10 * lanes.epsilon(value) ** 0.45
    chosen = jnp.argmax(as_good.astype(int) + (as_good & converged), 0)[None]
    found = value.min(0) < jnp.inf
    status = first_status(
        (jnp.isnan(start_value), start_status),
        (~valid[0], Status.INVALID_INPUT),
        (~found, Status.INFEASIBLE),
        (~jnp.take_along_axis(converged, chosen, 0)[0], Status.NOT_CONVERGED),
    )
    found = (found & ~jnp.isnan(start_value))[..., None, None]
    t, f = (given(found, jnp.take_along_axis(x, chosen[..., None, None], 0)[0]) for x in (t, f))
    spent = costs[0] * jnp.abs(t - present[0]) + costs[1] * jnp.abs(f - present[1])
    return t, f, spent.sum((-2, -1)), status


def _search(
    life: LifeHistories, *others: Any, objective: str, balance: str, time: str, steps: int
) -> tuple[Matrix, Matrix, Number, Flag, Flag]:
    """One local search for each row. The unknowns are the shares used of each allowed change."""
    life, others = lax.stop_gradient((life, others))
    t, f = life.survival, life.fecundity
    present = jnp.stack([t, f])
    move, lower, upper, costs = map(jnp.stack, others[:4])
    budget, least_growth, number = others[4:]
    least_growth = perron(t + f)[0].root if least_growth is None else least_growth
    valid = checks.valid_rates(*lower) & checks.valid_rates(*upper) & checks.valid_rates(*costs)
    valid &= (budget >= 0) & (least_growth >= 0)
    centre = jnp.clip(present, lower, upper)
    room = jnp.stack([upper - centre, centre - lower])
    entry_cost = lanes.total(costs * jnp.abs(centre - present))
    most_cost = lanes.total(costs * room)
    budget = jnp.minimum(budget, 2 * (entry_cost + most_cost) + 1)
    # A published sum just above 1 is due to rounding, and is allowed if the bounds cannot lower it.
    most_survival = jnp.maximum(1, jnp.minimum(lower[0].sum(0), t.sum(0)))

    def rates(x: Vector) -> Array:
        up, down = x.reshape(room.shape) * room
        planned = centre + up - down
        return stored(planned + lax.stop_gradient(jnp.clip(planned, lower, upper) - planned))

    def growth(planned: Array) -> Number:
        return dominant(planned.sum(0)).root

    cost_unit = jnp.where(budget > 0, budget, 1)
    growth_unit = jnp.where(least_growth > 0, least_growth, 1)

    def problem(x: Vector) -> tuple[Number, Vector]:
        planned = rates(x)
        fields = analyze_rows(
            life._replace(survival=planned[0], fecundity=planned[1]),
            number,
            balance=balance,
            time=time,
        )
        value = jnp.log(fields["loss"]) if objective == "eta" else -jnp.log(fields[objective])
        spent = entry_cost + lanes.total(costs * room * x.reshape(room.shape))
        overall = [(spent - budget) / cost_unit, (least_growth - growth(planned)) / growth_unit]
        return value, jnp.concatenate([planned[0].sum(0) - most_survival, jnp.stack(overall)])

    width = upper - lower
    _, growth_range = jax.jvp(growth, (centre,), (width,))
    cost_range = jnp.minimum(most_cost / cost_unit, 1)
    ranges = jnp.concatenate([width[0].sum(0), jnp.stack([cost_range, growth_range / growth_unit])])
    first = jnp.where(room > 0, jnp.maximum(jnp.stack([move, -move]), 0), 0).reshape(
        -1, len(budget)
    )
    wanted = valid & checks.valid_rates(t, f) & lanes.every(lower <= upper)
    best = minimize(problem, first, jnp.where(ranges > 0, ranges, 1), wanted, steps)
    planned = jnp.clip(rates(best.x), lower, upper)
    return planned[0], planned[1], best.value, best.converged, valid
