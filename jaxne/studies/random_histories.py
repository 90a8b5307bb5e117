"""Random life histories at equilibrium (Tsuzuki et al. 2022, supplement, section 3)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxne.demography.balance import balanced
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.status import Status
from jaxne.genetics.simulation.run import MAX_CENSUS
from jaxne.numerics.batches.programs import compiled
from jaxne.numerics.options import check_count
from jaxne.numerics.samplers.threefry import Stream, key_words, signed_half

#: The cycles of the paper's figure 2: survival paths, birth paths and stage names.
_CYCLES = {
    2: ([[1, 1], [1, 1]], [[0, 1], [0, 0]], ("juvenile", "adult")),
    3: (
        [[1, 0, 0], [1, 1, 1], [0, 1, 1]],
        [[0, 0, 1], [0, 0, 0], [0, 0, 0]],
        ("seed", "juvenile", "adult"),
    ),
}
_CANDIDATES = 1024
#: Give up after this many rounds of candidates in a row with none accepted.
_PATIENCE = 256

#: Whether it is a birth, the source and the destination.
Path = tuple[int, int, int]


def random_life_histories(
    key: Array, stages: int, count: int, census: int = 100, *, paths: Any = None
) -> LifeHistory:
    """Draw random life histories at equilibrium, as in Tsuzuki et al. (2022), supplement section 3.

    The census is cut at uniform random points into a whole number of individuals for each
    transition (the paper's steps 1 to 7). A table of those numbers is accepted if every growth and
    birth transition is used, no more survivors leave a stage than it holds, and some stasis
    transition is used, if there is one (step 8). Growth means survival into a later stage. The life
    cycle must also mix and reach every stage, which the paper's two cycles then always do.

    A larger `count` extends the same list. The paper's censuses of 500 and 1,000 use the rates that
    were drawn at 100: for those, use `life.replace(census=500)`. To draw rates around measured
    ones, use `resample`.

    Args:
        key: one JAX random key, typed or raw.
        stages: the number of stages. Without `paths` it must be 2 or 3, for the life cycles of the
            paper's figure 2.
        count: how many life histories to draw. It is static under `jit`.
        census: the whole number of individuals in each. It is static under `jit`.
        paths: the transitions of the life cycle, as a pair of `(stages, stages)` arrays for
            survival and fecundity. Entry `[i, j]` is not 0 where there is a transition from j to i.
            It may also be a `LifeHistory`, whose transitions are then used.

    Returns:
        A `LifeHistory` of batch shape `(count,)`, in which every growth rate λ is 1.

    Raises:
        ValueError: if hardly any table is accepted. Under `jit` the missing rows are NaN instead.

    Examples:
        >>> import jaxne
        >>> import jax
        >>> life = jaxne.random_life_histories(jax.random.key(0), stages=3, count=100)
        >>> life.batch_shape, life.stages
        ((100,), ('seed', 'juvenile', 'adult'))
    """
    n, count = check_count("stages", stages), check_count("count", count)
    if (census := check_count("census", census)) > MAX_CENSUS:
        raise ValueError(
            f"census must be at most {MAX_CENSUS:,}: for more, use life.replace(census=...)"
        )
    masks, names = _masks(n, paths)
    listed = tuple((int(k), int(j), int(i)) for k, j, i in np.argwhere(masks.swapaxes(1, 2)))
    life = _draw(key_words(key), n=n, paths=listed, count=count, census=census)
    if not isinstance(life.census, jax.core.Tracer) and np.isnan(np.asarray(life.census)).any():
        raise ValueError(
            f"none of {_CANDIDATES * _PATIENCE:,} random tables in a row gave a possible life "
            f"history. Check that the paths reach every stage and form a cycle that is not "
            f"periodic, and that a census of {census:,} can fill them; or use fewer stages"
        )
    return life.replace(stages=names)


def _masks(n: int, paths: Any) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """Which survival and birth paths exist, as `(2, n, n)`, and the stage names."""
    names = None
    if paths is None:
        if n not in _CYCLES:
            raise ValueError(f"the paper has cycles of 2 and 3 stages: for {n}, give paths=")
        *paths, names = _CYCLES[n]
    elif isinstance(paths, LifeHistory):
        paths, names = (paths.survival, paths.fecundity), paths.stages
    try:
        rates = np.array(paths, float)
    except (TypeError, ValueError):
        rates = np.empty(0)
    if rates.shape != (2, n, n) or not (rates >= 0).all():
        raise ValueError(
            f"paths must be a pair of ({n}, {n}) arrays, for survival and fecundity, with no "
            "negative or missing entry, and not traced"
        )
    if not rates[1].any():
        raise ValueError("paths has no birth: its second array is all zero")
    return rates > 0, names


@compiled
def _draw(words: Array, *, n: int, paths: tuple[Path, ...], count: int, census: int) -> LifeHistory:
    birth, source, target = np.array(paths).T
    needed, stasis = (birth == 1) | (target > source), (birth == 0) & (target == source)

    def tables(flows: Array) -> tuple[Array, Array]:
        table = jnp.zeros((len(flows), 2, n, n)).at[:, birth, target, source].set(flows)
        return table[:, 0], table[:, 1]

    def mixes(survivors: Array, births: Array) -> Array:
        state = balanced(LifeHistory.from_flows(survivors, births))
        return (state.status == Status.OK) & (state.fractions > 0).all(-1)

    def add_round(state: tuple) -> tuple:
        number, idle, found, kept = state
        place = jnp.arange(_CANDIDATES * (len(paths) - 1)).reshape(_CANDIDATES, -1)
        uniform = signed_half(Stream(*words).at(number, place).first) + 0.5
        cuts = jnp.round(census * jnp.sort(uniform)).astype(kept.dtype)
        flows = jnp.diff(cuts, prepend=0, append=census)
        survivors, births = tables(flows)
        passes = (flows[:, needed] > 0).all(-1)
        passes &= (survivors.sum(-2) <= (survivors + births).sum(-1)).all(-1)
        passes &= (flows[:, stasis] > 0).any(-1) | ~stasis.any()
        passes &= lax.cond(passes.any(), mixes, lambda *_: passes, survivors, births)
        rows = jnp.where(passes, found + jnp.cumsum(passes) - 1, count)
        kept = kept.at[rows].set(flows, mode="drop")
        return number + 1, jnp.where(passes.any(), 0, idle + 1), found + passes.sum(), kept

    kept = lax.while_loop(
        lambda state: (state[1] < _PATIENCE) & (state[2] < count),
        add_round,
        (0, 0, 0, jnp.full((count, len(paths)), jnp.nan, float)),
    )[3]
    return LifeHistory.from_flows(*tables(kept))
