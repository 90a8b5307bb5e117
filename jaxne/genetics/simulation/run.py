"""Exact simulation of drift in a batch of life histories."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxne.demography.balance import BALANCES
from jaxne.demography.collections import (
    Collection,
    CollectionResult,
    Group,
    keyed_one_or_many,
    over_collection,
    per_member,
    per_stage,
)
from jaxne.demography.life_history import (
    LifeHistory,
    common_batch,
    require_life_history,
    values_for,
)
from jaxne.demography.result import Batch, Result, Series, result_class, setting, with_stage_axes
from jaxne.demography.rows import LifeHistories, map_life
from jaxne.demography.stages import stage_index
from jaxne.demography.status import Status, first_status
from jaxne.genetics.analysis import Analysis, analyze
from jaxne.genetics.projection import Projection, project
from jaxne.genetics.simulation.drift import Effort, run_replicates
from jaxne.genetics.simulation.rounding import whole_flows
from jaxne.numerics.arrays import broadcast, like, on_host
from jaxne.numerics.batches.chunks import on_cpu
from jaxne.numerics.batches.pieces import Cut, rows_to_hold, run_rows
from jaxne.numerics.linalg import lanes
from jaxne.numerics.options import check_count, check_option
from jaxne.numerics.samplers.threefry import key_words, stream_index
from jaxne.numerics.samplers.urn import MOST_BALLS, Passes

#: The largest census, 8,388,608, with 64-bit mode on or off.
MAX_CENSUS = MOST_BALLS // 2

#: A larger `rounding_shift` than this is pointed out when a result is printed.
NOTABLE_SHIFT = 0.05


@result_class
class Simulation(Result):
    """The result of `simulate`. Step 0 is the start; equations are of Tsuzuki et al. (2022).

    Each `error` is a standard error, from the spread among replicates. A row with a bad status,
    and a stage that nothing reaches, is NaN.

    Attributes:
        pairs: `(..., steps + 1, n, n)`, the mean over replicates of
            `H[i, j] = pᵢ (1 - pⱼ) + pⱼ (1 - pᵢ)`. Its error is `pairs_error`.
        total: `(..., steps + 1)`, the whole population's mean H. Its error is `total_error`.
        fixed: `(..., steps + 1)`, the share of replicates left with one allele.
        observed_loss: `1 - rate`, computed directly. Its error, and the rate's, is `rate_error`.
        log_ratios: `(..., n, n)`, the mean from step 1 on of `log(H[i, i] / H[j, j])`. Its error
            is `log_ratio_errors`.
        life: the life history that was simulated: balanced, and rounded to whole individuals.
        survivors, births: `(..., n, n)`, its flows from j to i; 0 in a row with a bad status.
        frequencies: `(..., n)`, the starting frequencies, rounded to whole genes.
        expected_loss: the long-run loss per step, 1 - η, of `life`.
        rounding_shift: `expected_loss` over the loss before rounding, less 1.
        trajectories: `(..., replicates, steps + 1, n)` allele frequencies, if asked for.
    """

    pairs: Float[Array, "*batch time n n"] = with_stage_axes(2)
    pairs_error: Float[Array, "*batch time n n"] = with_stage_axes(2)
    total: Series
    total_error: Series
    fixed: Series
    observed_loss: Batch
    rate_error: Batch
    log_ratios: Float[Array, "*batch n n"] = with_stage_axes(2)
    log_ratio_errors: Float[Array, "*batch n n"] = with_stage_axes(2)
    life: LifeHistory
    survivors: Int[Array, "*batch n n"] = with_stage_axes(2)
    births: Int[Array, "*batch n n"] = with_stage_axes(2)
    frequencies: Float[Array, "*batch n"] = with_stage_axes(1)
    expected_loss: Batch
    rounding_shift: Batch
    trajectories: Float[Array, "*batch replicates time n"] | None = with_stage_axes(1)
    steps: int = setting()
    replicates: int = setting()
    balance: str = setting()

    COLUMNS = (
        *("census", "rate", "rate_error", "observed_loss", "expected_loss", "rounding_shift"),
        *("final_total", "final_total_error", "final_fixed"),
    )

    @property
    def rates(self) -> Float[Array, "*batch steps"]:
        """`r_t = H(t) / H(t - 1)` for t from 1 (eq. 22)."""
        with np.errstate(invalid="ignore"):
            return self.total[..., 1:] / self.total[..., :-1]

    @property
    def rate(self) -> Batch:
        """The geometric mean of `rates`, which estimates η. NaN if no diversity is left."""
        return 1 - self.observed_loss

    @property
    def census(self) -> Batch | None:
        """The individuals of all stages, rounded to a whole number."""
        return self.life.census

    @property
    def final_total(self) -> Batch:
        """`total` at the last step."""
        return self.total[..., -1]

    @property
    def final_total_error(self) -> Batch:
        """`total_error` at the last step."""
        return self.total_error[..., -1]

    @property
    def final_fixed(self) -> Batch:
        """`fixed` at the last step."""
        return self.fixed[..., -1]

    def log_ratio(self, i: int | str, j: int | str) -> Batch:
        """The observed `log(H[i, i] / H[j, j])`, for stages given by name or counted from 0."""
        return self.log_ratios[self._pair(i, j)]

    def log_ratio_error(self, i: int | str, j: int | str) -> Batch:
        """The standard error of `log_ratio(i, j)`."""
        return self.log_ratio_errors[self._pair(i, j)]

    def caveats(self) -> list[str]:
        notes = []
        if np.any(np.asarray(self.final_fixed) == 1):
            notes.append(
                "Where every replicate lost all its diversity, the observed rate is undefined. "
                "Use fewer steps or more replicates."
            )
        if np.any(np.abs(np.asarray(self.rounding_shift)) > NOTABLE_SHIFT):
            notes.append(
                f"Rounding to whole individuals moved a loss by over {NOTABLE_SHIFT:.0%}: see "
                "rounding_shift. A larger census stays closer to the rates as given."
            )
        return notes

    def _pair(self, i: int | str, j: int | str) -> tuple:
        return ..., *(stage_index(self.stages, self.stage_count, k) for k in (i, j))


@keyed_one_or_many
def simulate(
    key: Array,
    life: LifeHistory | Collection,
    steps: int = 200,
    replicates: int = 100,
    *,
    balance: str = "fecundity",
    frequencies: Any = 0.5,
    trajectories: bool = False,
    index: Any = None,
) -> Simulation | CollectionResult:
    """Simulate drift at one neutral locus with two alleles (Tsuzuki et al. 2022, section 2.2).

    The rates are balanced, and their flows rounded to whole individuals. Each step, the genes of
    the survivors of a stage are drawn jointly without replacement, and those of newborns with
    replacement, by exact samplers. The mean H then follows `project` of the result's `life`.

    Args:
        key: one JAX random key, typed or raw.
        life: a life history, a batch or a collection, with a census of at most 8,388,608.
        steps, replicates: how long, and how many times, to run each. Static under `jit`.
        balance: as in `analyze`.
        frequencies: the starting frequency of one allele: one number, or `(..., n)` by stage.
        trajectories: whether to keep every replicate's allele frequencies at every step.
        index: whole numbers below 2³² that broadcast with the batch; by default each life
            history's row-major position. Its random numbers depend on the key and this alone.
    """
    check_option("balance", balance, BALANCES)
    steps, replicates = check_count("steps", steps), check_count("replicates", replicates)
    words = key_words(key)

    def run(life: LifeHistory, frequencies: Any, index: Any) -> Simulation:
        start = values_for(life, frequencies, "frequencies", rest=np.nan)
        shapes = {"life": life.batch_shape, "frequencies": start.shape[:-1]}
        batch = common_batch(shapes if index is None else shapes | {"index": index.shape})
        if index is None:
            index = np.arange(math.prod(batch), dtype=np.uint32).reshape(batch)
        # Both analyses share one program with the caller's own.
        given = analyze(life, balance)
        before, flows = _whole_flows(life, given, balance)
        whole = LifeHistory.from_flows(*(x.astype(life.survival.dtype) for x in flows))
        rounded = analyze(whole, balance)
        status = _status(before, start, given, rounded)
        settings: dict[str, Any] = {"steps": steps, "replicates": replicates}
        settings["trajectories"] = bool(trajectories)
        kernel = functools.partial(
            _simulated, **settings, effort=None if on_cpu() else _effort(life)
        )
        chunk = rows_together(life.stage_count, replicates)
        cut = Cut(rows_to_hold(math.prod(batch), chunk), 1)
        inputs = status, words, index, *flows, start
        fields = run_rows(kernel, inputs, (0, 1, 0, 2, 2, 1), batch, chunk, cut)
        if_ok = functools.partial(_if_ok, fields["status"])
        xp, loss, unrounded, flags = on_host(rounded.loss, given.loss, given.caution_flags)
        rates = if_ok(whole.survival, 2), if_ok(whole.fecundity, 2), if_ok(whole.census)
        fields |= {
            "life": LifeHistory.unchecked(*rates, life.stages),
            "expected_loss": if_ok(loss),
            "rounding_shift": if_ok(loss / unrounded - 1),
            "caution_flags": broadcast(flags, batch, xp),
        }
        return Simulation.made_from(
            life, **fields, steps=steps, replicates=replicates, balance=balance
        )

    members = life.groups if isinstance(life, Collection) else [life]
    if any(getattr(x, "model", None) == "individuals" for x in members):
        raise ValueError(
            "simulate follows loose genes, and cannot take a Breeding: use forecast with a key, "
            "which draws individuals. Or drop the breeding, as --model genes does"
        )
    if not isinstance(life, Collection):
        require_life_history(life, needs_census="simulate")
        return run(life, frequencies, None if index is None else stream_index(index))

    life_of, start = life.batches("simulate"), per_stage(frequencies, "frequencies", life)
    streams = per_member(
        stream_index(np.arange(len(life)) if index is None else index), "index", life
    )

    def run_block(block: Group) -> Simulation:
        return run(life_of(block), np.where(block.stages == "", 0.5, start(block)), streams(block))

    return over_collection(life, run_block, block_entries=2**12)


def _effort(life: LifeHistory) -> Effort:
    """The fixed work that should do for these life histories. What is traced may have any value."""
    rates, genes, paths = (life.survival, life.fecundity), np.inf, life.stage_count
    if life.counted is None and not isinstance(life.census, jax.core.Tracer):
        genes = 2 * np.nanmax(np.asarray(life.census), initial=0)
    if not any(isinstance(x, jax.core.Tracer) for x in rates):
        paths = max(int((np.asarray(x) > 0).sum(-2).max(initial=1)) for x in rates)
    return Effort(Passes.for_variance(genes / 4), paths)


def _whole_flows(life: LifeHistory, given: Analysis, balance: str) -> tuple[Any, list[Any]]:
    """The status before rounding, and the survivors and births. A bad row has none."""
    xp, status, sizes, census = on_host(given.status, given.sizes, given.census)
    census = census if life.counted is None else sizes.sum(-1)
    status = first_status(
        (_has_no_cycle(status), status),
        (status == Status.SPARSE_STAGE, Status.CENSUS_TOO_SMALL),
        (census > MAX_CENSUS, Status.CENSUS_TOO_LARGE),
    )
    life = life.holding(census=xp.where(status == Status.OK, census, 0), counted=None)
    others = {"sizes": (sizes, 1), "divisor": (given.divisor, 0)}
    flows = map_life(functools.partial(_flow_rows, balance=balance), life, others)
    return status, [*on_host(*flows)[1:]]


def _has_no_cycle(status: Any) -> Any:
    return (status != Status.OK) & (status <= Status.NOT_MIXING)


def _flow_rows(life: LifeHistories, sizes: Array, divisor: Array, *, balance: str) -> tuple:
    life, sizes, divisor = lax.stop_gradient((life, sizes, divisor))
    t = life.survival / divisor if balance == "all" else life.survival
    census = jnp.round(jnp.asarray(life.census)).astype(jnp.int32)
    return whole_flows(t, life.fecundity / divisor, sizes, census)


def _status(before: Any, start: Any, given: Analysis, rounded: Analysis) -> Any:
    """Each row's status, from that `before` rounding and from what the rounding did."""
    _, start, sizes, whole, after = on_host(start, given.sizes, rounded.sizes, rounded.status)
    emptied = ((sizes > 0) & ~(whole > 0)).any(-1)
    return first_status(
        (~((start >= 0) & (start <= 1)).all(-1), Status.INVALID_INPUT),
        (before != Status.OK, before),
        (_has_no_cycle(after) | emptied, Status.CENSUS_TOO_SMALL),
    )


def _simulated(status: Array, *inputs: Array, **settings: Any) -> dict[str, Any]:
    ok, (words, index, *state) = status == Status.OK, lax.stop_gradient(inputs)
    survivors, births, start = (jnp.where(ok, x, 0) for x in state)
    fields = run_replicates(words, index, survivors, births, start, **settings)
    fields = {name: lanes.given(ok, x) for name, x in fields.items()}
    flows = {"survivors": survivors, "births": births}
    return {"status": status, "trajectories": None} | flows | fields


def _if_ok(status: Array, x: Any, axes: int = 0) -> Array:
    """`x`, which has `axes` axes after the batch, in the rows that are OK, and NaN in the rest."""
    xp, code, x = on_host(status, x)
    return like(status, xp.where(code.reshape(code.shape + (1,) * axes) == Status.OK, x, np.nan))


def rows_together(n: int, replicates: int) -> int:
    """Rows to run at once: few enough for a core's cache, or enough to fill an accelerator."""
    return max(1, min(2**12 if on_cpu() else 2**22, 2**26 // n**2) // replicates)


def expectation(result: Any) -> Any:
    """`project` for the rounded life histories and frequencies of a result of `simulate`."""
    if not isinstance(result, CollectionResult):
        return project(result.life, result.steps, frequencies=result.frequencies)

    def simulated(group: Group, part: Any) -> Group:
        life, start = part.life, {"frequency": part.frequencies}
        return Group(group.rows, life.survival, life.fecundity, life.census, group.stages, start)

    def project_block(block: Group) -> Projection:
        life = LifeHistory(block.survival, block.fecundity, block.census)
        return project(life, result.steps, frequencies=np.nan_to_num(block.per_stage["frequency"]))

    groups = tuple(map(simulated, result.collection.groups, result.parts))
    rounded = dataclasses.replace(result.collection, groups=groups)
    return over_collection(rounded, project_block, block_entries=2**12)
