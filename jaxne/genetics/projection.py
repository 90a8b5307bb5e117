"""Gene diversity step by step from a given start, whereas `analyze` gives only the long run."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxne.demography.balance import BALANCES
from jaxne.demography.life_history import LifeHistory, require_life_history, values_for
from jaxne.demography.result import Columns, Result, result_class, setting, with_stage_axes
from jaxne.demography.rows import LifeHistories, map_life
from jaxne.demography.status import Status, first_status, status_labels
from jaxne.genetics.decay import decay, large_population, recurrence, step_inputs
from jaxne.genetics.solvers.model import State, pair_rows
from jaxne.numerics.arrays import as_real, namespace, on_host
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Matrix, Number, given
from jaxne.numerics.options import check_count, check_option


@result_class
class Projection(Result):
    """The result of `project`: the expected gene diversity at each step. Step 0 is the start.

    `to_frame()` gives a row for each life history and step.

    Attributes:
        pairs: `(..., steps + 1, n, n)`, the expected `H[i, j]`, which is the probability that genes
            from stages i and j differ. It is NaN for a stage that no individual reaches.
        total: `(..., steps + 1)`, the gene diversity of the whole population (Tsuzuki et al. 2022,
            eq. 14).
        balance: the `balance` that was used.

    Examples:
        >>> import jaxne
        >>> result = jaxne.project(jaxne.examples.tsuzuki_three_stage(), 200)
        >>> result.total.shape, result.pairs.shape
        ((201,), (201, 3, 3))
    """

    pairs: Float[Array, "*batch time n n"] = with_stage_axes(2)
    total: Float[Array, "*batch time"]
    balance: str = setting()

    def table(self, stages: np.ndarray) -> tuple[np.ndarray, Columns]:
        rows, step = np.indices(self.total.shape).reshape(2, -1)
        status = status_labels(self.status)[rows]
        return rows, {"status": status, "step": step, "total": np.ravel(self.total)}


def project(
    life: LifeHistory,
    steps: int,
    initial: Any = 0.5,
    balance: str = "fecundity",
    *,
    frequencies: Any = None,
) -> Projection:
    """The expected gene diversity at each step, in a population of constant size.

    It iterates `h(t) = M h(t - 1)` (Tsuzuki et al. 2022, eq. 10) on rates that are rescaled to a
    growth rate of 1. So it shows the first steps, whereas `analyze` gives only the long-run rate of
    loss. `forecast` differs in that it uses the rates as measured, and lets the census change.

    With a `Breeding`, the steps are those of the model of individuals. They start from unrelated
    individuals in Hardy-Weinberg proportions, whose whole population has the given gene diversity.

    Args:
        life: a `LifeHistory` with a census, which may be a batch.
        steps: how many steps to take, as a whole number. It is static under `jit`.
        initial: the starting gene diversity H, from 0 to 1: one number, or a symmetric array
            `(..., n, n)` by pair of stages.
        balance: "fecundity" or "all", as in `analyze`.
        frequencies: in place of `initial`, the starting frequency p of one of two alleles: one
            number, or `(..., n)` by stage. Then `H[i, j] = pᵢ (1 - pⱼ) + pⱼ (1 - pᵢ)`.

    Returns:
        A `Projection`.

    Examples:
        >>> import jaxne
        >>> result = jaxne.project(jaxne.examples.tsuzuki_three_stage(), 200)
        >>> print(f"{result.total[0]:.2f} {result.total[-1]:.2f}")
        0.50 0.36
    """
    require_life_history(life, needs_census="project")
    check_option("balance", balance, BALANCES)
    n, dtype = life.stage_count, life.survival.dtype
    if frequencies is None:
        start = as_real(initial, "initial", dtype)
        if start.ndim and start.shape[-2:] != (n, n):
            raise ValueError(
                f"initial is a heterozygosity, one number or of shape (..., {n}, {n}), but has "
                f"shape {start.shape}; give allele frequencies by stage as frequencies="
            )
    else:
        xp, p = on_host(values_for(life, frequencies, "frequencies", rest=np.nan))
        p = xp.where((p >= 0) & (p <= 1), p, np.nan)
        start = p[..., None] * (1 - p[..., None, :]) + p[..., None, :] * (1 - p[..., None])
    start = namespace(start).broadcast_to(start, (*start.shape[:-2], n, n))
    steps = check_count("steps", steps, 0)
    kernel = functools.partial(_project_rows, steps=steps, balance=balance)
    fields = map_life(kernel, life, {"initial": (start, 2)}, steps=steps)
    return Projection.made_from(life, **fields, balance=balance)


def _project_rows(
    life: LifeHistories, start: Matrix, *, steps: int, balance: str
) -> dict[str, Array]:
    uneven = jnp.abs(start - lanes.transpose(start)) > 8 * lanes.epsilon(start)
    large = large_population(life, balance, lanes.every((start >= 0) & (start <= 1) & ~uneven))
    size = large.state.individuals(life.census)
    long_run = decay(*lax.stop_gradient((large, size)))
    loss, status = long_run.loss, long_run.status
    # Taking steps needs no eigenvalue.
    ok = (status == Status.OK) | (status == Status.NOT_CONVERGED)
    start, *inputs = jax.tree.map(lambda x: lanes.gate(ok, x), (start, *step_inputs(large, size)))
    model, fractions = recurrence(*inputs), inputs[2]

    def advance(h: tuple[Number, State], _: None) -> tuple[tuple, tuple]:
        # H is a level plus a small deviation, which keeps what the level's rounding drops.
        level = h[0] + lanes.quadratic(fractions, pair_rows(h[1]))
        deviation = h[1] - (level - h[0])
        whole, pairs = model.observe(fractions, level, deviation)[:2]
        return (level, model.step(level, deviation)), (level + pairs, level + whole)

    first = jnp.zeros_like(size), model.founders(start, fractions)
    _, (pairs, total) = lax.scan(advance, first, length=steps + 1)
    swings = jnp.zeros_like(ok)
    if life.breeding is not None:
        # Among stages of under one individual the steps can swing ever wider, though η is sound.
        weights = jnp.maximum(large.stationary, fractions)
        swings = ~jnp.all(
            lanes.outer(weights, weights) * (jnp.abs(pairs) - 2) <= 2 * loss, (0, 1, 2)
        )
    known, occupied = ok & ~swings, large.state.occupied
    return {
        "status": first_status((~ok, status), (swings, Status.SPARSE_STAGE)),
        "caution_flags": large.state.cautions,
        "pairs": given(known & occupied[:, None] & occupied[None], pairs),
        "total": given(known, total),
    }
