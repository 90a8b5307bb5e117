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
    """The result of `simulate`: the means over its replicates, with their standard errors.

    Step 0 is the start, and equation numbers are those of Tsuzuki et al. (2022). Standard errors
    come from the spread among the replicates. A row with a bad `status` is NaN, and so is a stage
    that no individual reaches. `to_frame()` gives a row for each life history.

    Attributes:
        pairs: `(..., steps + 1, n, n)`, the mean of `H[i, j] = pᵢ (1 - pⱼ) + pⱼ (1 - pᵢ)`, where p
            is a stage's allele frequency.
        pairs_error: the standard error of `pairs`.
        total: `(..., steps + 1)`, the mean gene diversity of the whole population.
        total_error: the standard error of `total`.
        fixed: `(..., steps + 1)`, the share of the replicates in which one allele is fixed.
        observed_loss: `(...)`, the observed loss per step. It is `1 - rate`, computed directly.
        rate_error: the standard error of `rate`, and so of `observed_loss`.
        log_ratios: `(..., n, n)`, the mean of `log(H[i, i] / H[j, j])` from step 1 on.
        log_ratio_errors: the standard errors of `log_ratios`.
        life: the `LifeHistory` that was simulated, whose rates were rescaled to a growth rate of 1
            and rounded to whole individuals.
        survivors: `(..., n, n)`, the individuals that survive from stage j into i in each step.
            They are 0 in a row with a bad status.
        births: `(..., n, n)`, the same for the newborns.
        frequencies: `(..., n)`, the starting allele frequencies, rounded to whole genes.
        expected_loss: `(...)`, the long-run loss per step, 1 - η, that `analyze` gives for `life`.
        rounding_shift: `(...)`, the relative change in that loss which the rounding caused.
        trajectories: `(..., replicates, steps + 1, n)`, every replicate's allele frequencies, or
            None unless they were asked for.
        steps: the number of steps.
        replicates: the number of replicates.
        balance: the `balance` that was used.

    Examples:
        >>> import jaxne
        >>> import jax
        >>> result = jaxne.simulate(jax.random.key(0), jaxne.examples.tsuzuki_three_stage())
        >>> print(result.total.shape, f"{result.expected_loss:.4f}")
        (201,) 0.0017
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
        """The geometric mean of `rates`, which estimates η. NaN if every replicate is fixed."""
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
        """Compare the simulated gene diversities of two stages.

        Args:
            i: a stage's name, or its position from 0.
            j: the stage to compare it with.

        Returns:
            The mean of `log(H[i, i] / H[j, j])`, as an array of the batch shape.
        """
        return self.log_ratios[self._pair(i, j)]

    def log_ratio_error(self, i: int | str, j: int | str) -> Batch:
        """The standard error of `log_ratio(i, j)`.

        Args:
            i: a stage's name, or its position from 0.
            j: the stage to compare it with.

        Returns:
            An array of the batch shape.
        """
        return self.log_ratio_errors[self._pair(i, j)]

    def caveats(self) -> list[str]:
        notes = []
        if np.any(np.asarray(self.final_fixed) == 1):
            notes.append(
                "Where every replicate lost all its gene diversity, the observed rate is "
                "undefined. Use fewer steps or more replicates."
            )
        if np.any(np.abs(np.asarray(self.rounding_shift)) > NOTABLE_SHIFT):
            notes.append(
                "Rounding to whole individuals changed a rate of loss by more than "
                f"{NOTABLE_SHIFT:.0%}: see rounding_shift. A larger census stays closer to the "
                "rates as given."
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
    """Simulate genetic drift at one neutral locus with two alleles, at a constant size.

    This is the simulation of Tsuzuki et al. (2022), section 2.2. The rates are rescaled to a growth
    rate of 1, and the survivors and births are rounded to whole individuals. In each step, the
    genes of a stage's survivors are drawn jointly without replacement, and those of newborns with
    replacement, by exact samplers. The mean gene diversity then follows `project` for the result's
    `life`.

    The stage sizes never change, and a `Breeding` is refused. For demographic stochasticity or a
    breeding system, use `forecast` with a key.

    Args:
        key: one JAX random key, typed or raw.
        life: a `LifeHistory`, which may be a batch, or a `Collection`. It needs a census, and may
            have at most 8,388,608 individuals.
        steps: how many steps each replicate takes. It is static under `jit`.
        replicates: how many times each life history is run. It is static under `jit`.
        balance: "fecundity" or "all", as in `analyze`.
        frequencies: the starting frequency of one allele: one number, or `(..., n)` by stage.
        trajectories: whether to keep every replicate's allele frequencies at every step.
        index: whole numbers below 2³² that broadcast with the batch. A life history's random
            numbers depend only on the key and its index, by default its row-major position.

    Returns:
        A `Simulation`, or for a collection a `CollectionResult` with the same attributes.

    Examples:
        >>> import jaxne
        >>> import jax
        >>> result = jaxne.simulate(jax.random.key(0), jaxne.examples.tsuzuki_three_stage())
        >>> print(f"{result.rate:.4f} ± {result.rate_error:.4f}")
        0.9985 ± 0.0002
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
            "simulate follows genes and not individuals, so it cannot take a Breeding: use "
            "forecast with a key, which does. Or drop the breeding, as --model genes does"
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
    """The fixed work that should suffice for these life histories. A traced value may be any."""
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
