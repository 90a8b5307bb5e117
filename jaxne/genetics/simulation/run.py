"""Exact simulation of drift in a batch of life histories."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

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
from jaxne.genetics.simulation.drift import run_replicates
from jaxne.genetics.simulation.rounding import whole_flows
from jaxne.numerics.arrays import on_host
from jaxne.numerics.batches.chunks import on_cpu
from jaxne.numerics.batches.pieces import Cut, rows_to_hold, run_rows
from jaxne.numerics.batches.programs import compiled
from jaxne.numerics.linalg import lanes
from jaxne.numerics.options import check_count, check_option
from jaxne.numerics.samplers.threefry import key_words, stream_index
from jaxne.numerics.samplers.urn import MOST_BALLS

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
        # The parts are compiled apart, so that a new option recompiles only the part it affects,
        # and both analyses share one program with the caller's own.
        given = analyze(life, balance)
        if life.counted is not None:
            given = dataclasses.replace(given, census=on_host(given.sizes)[1].sum(-1))
        flows, whole = _rounded(
            life.holding(stages=None, counted=None), _essentials(given), balance=balance
        )
        rounded = analyze(whole, balance)
        status, inputs = _prepared(
            words, index, start, flows, _essentials(given), _essentials(rounded)
        )
        kernel = functools.partial(
            _simulated, steps=steps, replicates=replicates, trajectories=bool(trajectories)
        )
        chunk = rows_together(life.stage_count, replicates)
        cut = Cut(rows_to_hold(math.prod(batch), chunk), 1)
        fields = run_rows(kernel, (status, *inputs), (0, 1, 0, 2, 2, 1), batch, chunk, cut)
        fields |= _compared(status, whole, given.loss, rounded.loss, given.caution_flags)
        fields["life"] = fields["life"].holding(stages=life.stages)
        return Simulation.made_from(
            life, **fields, steps=steps, replicates=replicates, balance=balance
        )

    models = (
        [group.model for group in life.groups]
        if isinstance(life, Collection)
        else [getattr(life, "model", None)]
    )
    if "individuals" in models:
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


class _Analysed(NamedTuple):
    status: Array
    sizes: Array
    census: Array
    divisor: Array


def _essentials(analysis: Analysis) -> _Analysed:
    return _Analysed(*(getattr(analysis, name) for name in _Analysed._fields))


def _status_before_rounding(given: _Analysed) -> Array:
    return first_status(
        (_has_no_cycle(given), given.status),
        (given.status == Status.SPARSE_STAGE, Status.CENSUS_TOO_SMALL),
        (given.census > MAX_CENSUS, Status.CENSUS_TOO_LARGE),
    )


def _has_no_cycle(analysis: _Analysed) -> Array:
    return (analysis.status != Status.OK) & (analysis.status <= Status.NOT_MIXING)


@compiled
def _rounded(life: LifeHistory, given: _Analysed, *, balance: str) -> tuple[tuple, LifeHistory]:
    """The whole flows, and their life history."""
    life, given = lax.stop_gradient((life, given))
    census = jnp.where(_status_before_rounding(given) == Status.OK, given.census, 0)
    others = {"sizes": (given.sizes, 1), "divisor": (given.divisor, 0)}
    flows = map_life(
        functools.partial(_flow_rows, balance=balance), life.holding(census=census), others
    )
    return flows, LifeHistory.from_flows(*(x.astype(life.survival.dtype) for x in flows))


def _flow_rows(life: LifeHistories, sizes: Array, divisor: Array, *, balance: str) -> tuple:
    t = life.survival / divisor if balance == "all" else life.survival
    census = jnp.round(jnp.asarray(life.census)).astype(jnp.int32)
    return whole_flows(t, life.fecundity / divisor, sizes, census)


@compiled
def _prepared(
    words: Array,
    index: Array,
    start: Array,
    flows: tuple[Array, Array],
    given: _Analysed,
    rounded: _Analysed,
) -> tuple[Array, tuple]:
    """Each row's status, and the arguments of `run_replicates`. Bad rows have no flows."""
    batch = jnp.broadcast_shapes(given.status.shape, start.shape[:-1], index.shape)
    start = jnp.broadcast_to(start, (*batch, given.sizes.shape[-1]))
    emptied = ((given.sizes > 0) & ~(rounded.sizes > 0)).any(-1)
    before = _status_before_rounding(given)
    status = first_status(
        (~((start >= 0) & (start <= 1)).all(-1), Status.INVALID_INPUT),
        (before != Status.OK, before),
        (_has_no_cycle(rounded) | emptied, Status.CENSUS_TOO_SMALL),
    )
    streams = jnp.broadcast_to(words, (*batch, 2)), jnp.broadcast_to(index, batch)
    return status, (
        *streams,
        *(_if_ok(status, x, 2, 0) for x in flows),
        _if_ok(status, start, 1, 0),
    )


def _simulated(status: Array, *inputs: Array, **settings: Any) -> dict[str, Any]:
    *_, survivors, births, _ = inputs = lax.stop_gradient(inputs)
    fields = {
        name: lanes.given(status == Status.OK, x)
        for name, x in run_replicates(*inputs, **settings).items()
    }
    return {
        "status": status,
        "survivors": survivors,
        "births": births,
        "trajectories": None,
    } | fields


@compiled
def _compared(
    status: Array, whole: LifeHistory, before: Array, after: Array, flags: Array
) -> dict[str, Any]:
    """The rounded life history, and its loss beside that before rounding."""
    t, f = (_if_ok(status, x, 2) for x in (whole.survival, whole.fecundity))
    return {
        "life": LifeHistory(t, f, _if_ok(status, whole.census, 0)),
        "expected_loss": _if_ok(status, after, 0),
        "rounding_shift": _if_ok(status, after / before - 1, 0),
        "caution_flags": jnp.broadcast_to(flags, status.shape),
    }


def _if_ok(status: Array, x: Any, axes: int, otherwise: float = math.nan) -> Array:
    """`x`, which has `axes` axes after the batch, in the rows that are OK."""
    return jnp.where(status.reshape(status.shape + (1,) * axes) == Status.OK, x, otherwise)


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
    lives = dataclasses.replace(result.collection, groups=groups)
    return over_collection(lives, project_block, block_entries=2**12)
