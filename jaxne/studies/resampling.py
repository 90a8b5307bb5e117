"""Parameter uncertainty in the vital rates, and the intervals that it gives."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxne.demography.collections import (
    BLOCK_ENTRIES,
    Collection,
    CollectionResult,
    Group,
    keyed_one_or_many,
    over_collection,
    per_member,
    per_stage,
)
from jaxne.demography.description import growth_rate
from jaxne.demography.life_history import (
    LifeHistory,
    common_batch,
    require_life_history,
    values_for,
)
from jaxne.demography.result import Columns, Result, result_class, setting, with_stage_axes
from jaxne.demography.status import Status, status_labels
from jaxne.genetics.analysis import analyze
from jaxne.numerics.arrays import as_real, broadcast, namespace, on_host
from jaxne.numerics.batches.cores import side_by_side
from jaxne.numerics.batches.programs import compiled, is_one_shot, one_shot
from jaxne.numerics.options import check_count
from jaxne.studies.derivatives import elasticity

Interval = Float[Array, "*batch 2"]
_BOUNDED = ("eta", "loss", "ne", "ne_interval", "ne_ratio_limit")
#: Up to this many draws × stages³, in all the members, a command's intervals are brief work.
_BRIEF_WORK = 2**22


def resample(key: Array, life: LifeHistory, sample_sizes: Any, draws: int = 1000) -> LifeHistory:
    """Draw life histories that could plausibly have given the same field data.

    This represents parameter uncertainty. With m individuals followed in stage j, the probabilities
    of their fates (each transition, and death) are drawn from
    `Dirichlet(m t[:, j], m (1 - Σ t[:, j]))`, and each fecundity from `Gamma(m f[i, j]) / m`. Here
    t and f are the measured survival and fecundity, to which the draws average. A transition that
    was never seen stays absent, and so does death in a stage where none was seen.

    Pass the draws to any function. For the usual intervals, `intervals` does both steps.

    Args:
        key: one JAX random key.
        life: a `LifeHistory`, which may be a batch.
        sample_sizes: the individuals that were followed in each stage: one number, `(..., n)`, or a
            mapping from stage names. If one is not a positive number, that stage's rates are NaN.
        draws: how many life histories to draw. It is static under `jit`.

    Returns:
        A `LifeHistory` of batch shape `(draws, ...)`, with the census and breeding unchanged.

    Examples:
        >>> import jaxne
        >>> import jax
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> jaxne.resample(jax.random.key(0), life, sample_sizes=200).batch_shape
        (1000,)
    """
    require_life_history(life)
    sizes = values_for(life, sample_sizes, "sample_sizes", rest=np.nan)
    common_batch({"life": life.batch_shape, "sample_sizes": sizes.shape[:-1]})
    draws, level = check_count("draws", draws), 0 if is_one_shot() else 2
    t, f = _resample(
        key, life.survival, life.fecundity, sizes, draws=draws, optimization_level=level
    )
    return life.replace(survival=t, fecundity=f)


@compiled
def _resample(key: Array, t: Array, f: Array, sizes: Array, *, draws: int) -> tuple[Array, Array]:
    t, f, m = jnp.broadcast_arrays(t, f, sizes[..., None, :])
    n, alive = t.shape[-1], t.sum(-2, keepdims=True)
    rates = jnp.concatenate([t, jnp.maximum(1 - alive, 0), f], -2)
    m = m[..., :1, :]
    known = (m > 0) & (m < jnp.inf)
    drawn = known & (rates > 0) & (rates < jnp.inf)
    # In logarithms, since a gamma variate of small shape underflows.
    shapes = jnp.where(drawn, m * rates, 1)
    logs = jax.random.loggamma(key, shapes, (draws, *rates.shape), t.dtype)
    logs = jnp.where(drawn, logs, -jnp.inf)
    # Survival that sums past 1 keeps its sum, and so its status.
    fates = jax.nn.softmax(logs[..., : n + 1, :], -2) * jnp.maximum(alive, 1)
    samples = jnp.concatenate([fates, jnp.exp(logs[..., n + 1 :, :]) / m], -2)
    samples = jnp.where(drawn, samples, jnp.where(known | (rates == 0), rates, jnp.nan))
    return samples[..., :n, :], samples[..., n + 1 :, :]


@result_class
class Intervals(Result):
    """The result of `intervals`: percentiles over the draws that have a value.

    Each interval has the shape `(..., 2)`, with the lower end first. The `status` is ok if that of
    any draw is, and is otherwise the commonest among the draws. `to_frame()` gives a row for each
    life history, with columns such as `ne_low` and `ne_high`.

    Attributes:
        eta: the interval for η, the share of gene diversity that is retained in a step.
        loss: the interval for 1 - η.
        ne: the interval for N_e, by the chosen generation time.
        ne_interval: the interval for N_e, by the interval generation time.
        ne_ratio_limit: the interval for N_e/N in a large population.
        growth_rate: the interval for λ, from the rates as they were drawn.
        survival: `(..., 2, n, n)`, the interval for the elasticity to each survival rate, or None
            unless `elasticity_of` was given.
        fecundity: `(..., 2, n, n)`, the same for each fecundity.
        bad_share: `(...)`, the share of the draws whose status is not ok. The intervals leave out
            the draws that have no value, so they are too narrow when this is large.
        level: the share of the draws that each interval holds.
        draws: the number of draws.
        elasticity_of: the quantity whose elasticities have intervals, or None.
        balance: the `balance` that was used.
        time: the name of the generation time that was used, or "given" for numbers.

    Examples:
        >>> import jaxne
        >>> import jax
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> result = jaxne.intervals(jax.random.key(0), life, sample_sizes=200)
        >>> [f"{end:.2f}" for end in result.growth_rate]
        ['0.96', '1.04']
    """

    eta: Interval
    loss: Interval
    ne: Interval
    ne_interval: Interval
    ne_ratio_limit: Interval
    growth_rate: Interval
    survival: Float[Array, "*batch 2 n n"] | None = with_stage_axes(2)
    fecundity: Float[Array, "*batch 2 n n"] | None = with_stage_axes(2)
    bad_share: Float[Array, "*batch"]
    level: float = setting()
    draws: int = setting()
    elasticity_of: str | None = setting()
    balance: str = setting()
    time: str = setting()

    def table(self, stages: np.ndarray) -> tuple[np.ndarray, Columns]:
        def ends(*names: str) -> Columns:
            return {
                f"{name}_{end}": np.asarray(getattr(self, name))[:, k]
                for name in names
                for k, end in enumerate(("low", "high"))
            }

        columns = {"status": status_labels(self.status), **ends(*_BOUNDED)}
        columns |= {"bad_share": np.asarray(self.bad_share), **ends("growth_rate")}
        return np.arange(len(stages)), columns

    def caveats(self) -> list[str]:
        note = "Some draws got a bad status (see bad_share); the intervals leave them out."
        return [note] if np.any(np.asarray(self.bad_share)[np.asarray(self.status) == 0]) else []


@keyed_one_or_many
def intervals(
    key: Array,
    life: LifeHistory | Collection,
    sample_sizes: Any = None,
    draws: int = 1000,
    level: float = 0.95,
    elasticity_of: str | None = None,
    balance: str = "fecundity",
    generation_time: Any = None,
) -> Intervals | CollectionResult:
    """Intervals for η, N_e, λ and the elasticities, from the sampling error of the vital rates.

    It analyses one batch of `resample`, and takes equal-tailed percentiles. The intervals do not
    cover transitions that the study never saw. They also take births to be Poisson, and so are too
    narrow where a few individuals have most of the offspring.

    Args:
        key: one JAX random key.
        life: a `LifeHistory`, which may be a batch, or a `Collection`.
        sample_sizes: the individuals that were followed in each stage: one number, `(..., n)`, or a
            mapping from stage names. If none are given, a collection's own are used.
        draws: how many life histories to draw. It is static under `jit`.
        level: the share of the draws that an interval holds, between 0 and 1.
        elasticity_of: a quantity, such as "ne" or "loss", whose elasticities get intervals too.
        balance: "fecundity" or "all", as in `analyze`.
        generation_time: a name or numbers, as in `analyze`.

    Returns:
        An `Intervals`, or for a collection a `CollectionResult` with the same attributes.

    Examples:
        >>> import jaxne
        >>> import jax
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> low, high = jaxne.intervals(jax.random.key(0), life, sample_sizes=200).ne
        >>> print(f"{low:.0f} to {high:.0f}")
        53 to 71
    """
    draws = check_count("draws", draws)
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
    if isinstance(life, Collection):
        sizes = per_stage(sample_sizes, "sample_size", life)
        time = per_member(generation_time, "generation_time", life)

        def of_block(block: Group) -> Any:
            stream = jax.random.fold_in(key, block.rows[0])
            options = draws, level, elasticity_of, balance, time(block)
            return intervals(stream, block.life, sizes(block), *options)

        brief = draws * np.sum(life.stage_counts**3) <= _BRIEF_WORK
        with one_shot(is_one_shot() and brief):
            return over_collection(life, of_block, block_entries=16 * BLOCK_ENTRIES // draws)
    if sample_sizes is None:
        raise ValueError("intervals needs sample_sizes: the individuals followed in each stage")
    sample = resample(key, life, sample_sizes, draws)
    result, growth, elasticities = side_by_side(
        lambda: analyze(sample, balance, generation_time),
        lambda: growth_rate(sample),
        lambda: (
            elasticity_of
            and elasticity(sample, elasticity_of, "equilibrium", balance, generation_time)
        ),
        of=(sample, generation_time),
    )
    values: dict[str, Any] = {name: getattr(result, name) for name in _BOUNDED}
    values["growth_rate"] = growth
    values |= {name: getattr(elasticities, name, None) for name in ("survival", "fecundity")}
    tails = as_real([(1 - level) / 2, (1 + level) / 2], "level", result.eta.dtype)
    # The cautions are those of the rates as measured.
    _, flags = on_host(analyze(life, balance, generation_time).caution_flags)
    return Intervals.made_from(
        life,
        **_summarize(values, result.status, tails, optimization_level=0 if is_one_shot() else 2),
        caution_flags=broadcast(flags, result.status.shape[1:], namespace(flags)),
        level=level,
        draws=draws,
        elasticity_of=elasticity_of,
        balance=balance,
        time=result.time,
    )


@compiled
def _summarize(values: dict[str, Any], status: Array, tails: Array) -> dict[str, Any]:
    ends = jax.tree.map(
        lambda x: jnp.moveaxis(jnp.nanquantile(x, tails, 0), 0, status.ndim - 1), values
    )
    counts = (status[..., None] == jnp.arange(len(Status))).sum(0)
    overall = jnp.where(counts[..., Status.OK] > 0, Status.OK, counts.argmax(-1))
    bad_share = (status != Status.OK).mean(0, dtype=tails.dtype)
    return ends | {"status": overall.astype(status.dtype), "bad_share": bad_share}
