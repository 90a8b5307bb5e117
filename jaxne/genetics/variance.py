"""The variance effective size of Yonezawa et al. (2000), for any mix of seeds and clones."""

import dataclasses
import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxne.demography import cautions, checks
from jaxne.demography.balance import BALANCES, equilibrium
from jaxne.demography.collections import (
    Collection,
    CollectionResult,
    Group,
    one_or_many,
    over_collection,
    per_member,
    per_stage,
)
from jaxne.demography.generation_time import chosen_time, time_option
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory, require_life_history, values_for
from jaxne.demography.result import Batch, Result, result_class, setting, with_stage_axes
from jaxne.demography.rows import LifeHistories, map_life
from jaxne.demography.status import Status, first_status
from jaxne.numerics.arrays import as_real, like, on_host
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Matrix, Number, Vector, every, given, total
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.options import check_option

FORMS = ("yonezawa", "nestage")
DEFAULTS = {"clonal_fraction": 0.0, "sexual_variance": 1.0, "clonal_variance": 1.0}
BREEDING_NOTE = (
    "The variance N_e takes the clonal fraction and the two variances from a Breeding. It has no "
    "sexes, so it ignores siring. It ignores selfing too: for a selfing rate s, give {inbreeding} "
    "s / (2 - s)."
)


class Reproduction(NamedTuple):
    """What the variance N_e needs beyond the rates."""

    fractions: Vector | None
    clonal_fraction: Vector
    sexual_variance: Vector
    clonal_variance: Vector
    inbreeding: Number


class Problem(enum.IntEnum):
    """Which of the variance model's own inputs gave a row its bad status."""

    NONE = 0
    FRACTIONS = 1
    CLONAL_FRACTION = 2
    SEXUAL_VARIANCE = 3
    CLONAL_VARIANCE = 4
    INBREEDING = 5
    NO_DEATHS = 6
    NO_BIRTHS = 7
    NO_VARIANCE = 8


PROBLEMS = {
    Problem.FRACTIONS: "The stage fractions are missing, negative or all zero.",
    Problem.CLONAL_FRACTION: "A clonal fraction (clonal_fraction) is outside 0 to 1.",
    Problem.SEXUAL_VARIANCE: "A sexual variance ratio (sexual_variance) is negative or missing.",
    Problem.CLONAL_VARIANCE: "A clonal variance ratio (clonal_variance) is negative or missing.",
    Problem.INBREEDING: "The Hardy-Weinberg deviation (inbreeding) is outside -1 to 1.",
    Problem.NO_DEATHS: "The population has no deaths, so there is no drift and N_e is infinite.",
    Problem.NO_BIRTHS: "No stage with a positive fraction has any fecundity.",
    Problem.NO_VARIANCE: "These variance ratios make V zero or less, so N_e is undefined.",
}


def variance_rows(
    life: LifeHistories,
    number: Number | None,
    *reproduction: Any,
    stretch: Number | float = 1,
    form: str,
    balance: str,
    time: str,
) -> dict[str, Array]:
    """The fields of a `VarianceNe`. `stretch` multiplies L, so that L can be differentiated."""
    (t, f, census), inputs = life[:3], Reproduction(*reproduction)
    valid = checks.valid_census(census)
    state = None
    if inputs.fractions is None or (number is None and time != "nestage"):
        state = equilibrium(life, balance)
        status = state.status
    else:
        status = first_status(
            (~(checks.valid_rates(t, f) & valid), Status.INVALID_INPUT),
            (lanes.largest(f) == 0, Status.NO_REPRODUCTION),
            (checks.survives_past_one(t), Status.SURVIVAL_ABOVE_ONE),
        )
    if state is not None and inputs.fractions is None:
        # With no equilibrium, even fractions stand in, but not for stages that only pad the batch.
        even = jnp.where(total(t + f, 0) + total(t + f, 1) == 0, lanes.epsilon(t) ** 2, 1)
        inputs = inputs._replace(
            fractions=jnp.where(state.exists, state.fractions, even.astype(t.dtype))
        )
    generation, timed = chosen_time(time, number, state, life, status == Status.OK)

    status, problem = stored(status), stored(_problem(*lax.stop_gradient((t, f, inputs)), form))
    own_input = (problem > Problem.NONE) & (problem < Problem.NO_DEATHS)
    # Bad rates make the later problems meaningless, unless the fault is the lack of deaths.
    explains = own_input | (status == Status.OK)
    explains |= (status == Status.IMMORTAL) & (problem == Problem.NO_DEATHS)
    problem = jnp.where(explains, problem, 0)
    status = first_status(
        (own_input | (problem == Problem.NO_VARIANCE), Status.INVALID_INPUT),
        (problem == Problem.NO_DEATHS, Status.IMMORTAL),
        (problem == Problem.NO_BIRTHS, Status.NO_REPRODUCTION),
        (True, status),
    )
    if life.counted is not None:
        uncounted = total(life.counted * jnp.asarray(inputs.fractions)) == 0
        status = jnp.where((status == Status.OK) & uncounted, Status.INVALID_INPUT, status)
    status = stored(status)
    known = status == Status.OK
    t, f, inputs = jax.tree.map(lambda x: lanes.gate(known, x), (t, f, inputs))
    shares, *terms = _terms(t, f, inputs, form)
    variance = stored(jnp.where(known, sum(terms), 1))
    counted = 1 if life.counted is None else total(lax.stop_gradient(life.counted) * shares)
    ny_ratio = 2 / (variance * counted)
    ne_ratio = ny_ratio / (generation * stretch)
    size = jnp.full_like(variance, jnp.nan) if census is None else census
    usable_size = jnp.where(known & (census is not None), size, 1)
    return {
        "status": first_status((~known, status), (~timed, Status.NO_GENERATION_TIME)),
        "problem": problem,
        "caution_flags": cautions.of_rates(t, f) if state is None else state.cautions,
        "ne": given(known & timed & (census is not None), ne_ratio * usable_size),
        "ne_ratio": given(known & timed, ne_ratio),
        "ny_ratio": given(known, ny_ratio),
        "variance": given(known, variance),
        "survival_term": given(known, terms[0]),
        "sexual_term": given(known, terms[1]),
        "clonal_term": given(known, terms[2]),
        "generation_time": given(known & timed, generation),
        "fractions": given(known, shares),
        "census": size,
    }


def _terms(t: Matrix, f: Matrix, inputs: Reproduction, form: str) -> tuple[Array, ...]:
    """The stage fractions D, then the three terms of V (eq. 6)."""
    counts, d, k, c, alpha = inputs
    assert counts is not None
    shares = counts / total(counts)
    u = stored(total(t, 0))
    deaths = total(shares * (1 - u))
    # These are ū - q and q - ū², written so that nothing cancels.
    spread = total(shares * (u * (1 - u) if form == "yonezawa" else (u - 1 + deaths) ** 2))
    births = stored(shares * total(f, 0))
    weight = deaths / total(births)
    sexual = (1 - alpha) + (1 + alpha) * k
    excess = 2 * (1 + alpha) * c - sexual
    return (
        shares,
        2 * (1 + alpha) * spread,
        weight * total(births * sexual),
        weight * total(births * excess * d),
    )


def _problem(t: Matrix, f: Matrix, inputs: Reproduction, form: str) -> Array:
    counts, d, k, c, alpha = inputs
    assert counts is not None

    def finite(x: Vector) -> Array:
        return every((x >= 0) & (x < jnp.inf))

    shares, *terms = _terms(t, f, inputs, form)
    return first_status(
        (~finite(counts) | (total(counts) == 0), Problem.FRACTIONS),
        (~every((d >= 0) & (d <= 1)), Problem.CLONAL_FRACTION),
        (~finite(k), Problem.SEXUAL_VARIANCE),
        (~finite(c), Problem.CLONAL_VARIANCE),
        (~(jnp.abs(alpha) <= 1), Problem.INBREEDING),
        (total(shares * (1 - total(t, 0))) <= 8 * lanes.epsilon(t), Problem.NO_DEATHS),
        (total(shares * total(f, 0)) == 0, Problem.NO_BIRTHS),
        (sum(terms) <= 0, Problem.NO_VARIANCE),
    )


@result_class
class VarianceNe(Result):
    """The result of `variance_ne`, whose documentation defines the symbols.

    Each attribute has the batch shape `(...)` unless another is stated, and is NaN where the
    `status` rules it out. `to_frame()` gives a row for each life history.

    Attributes:
        ne: the variance effective size N_e at the census. It is NaN if there is no census.
        ne_ratio: `N_e/N = 2 / (V L)`, for the drift of a generation.
        ny_ratio: `N_y/N = 2 / V`, for the drift of one step. N_y is the annual effective size.
        variance: V, which is the sum of the next three terms.
        survival_term: `2 (1 + α) (ū - q)`, the variance that comes from which individuals survive.
        sexual_term: `(1 - ū) Avr(s)`, the variance that would come from births if all were sexual.
        clonal_term: `(1 - ū) Avr(e d)`, what clonal reproduction adds to that. It may be negative.
        generation_time: L, in steps.
        fractions: `(..., n)`, the stage fractions D that were used, which sum to 1.
        census: the census as given, or NaN.
        problem: an integer code for the input that is at fault, or 0 if none is. Printing the
            result explains it.
        form: the `form` that was used.
        balance: the `balance` that was used.
        time: the name of the generation time that was used, or "given" for numbers.
        had_breeding: whether the life history had a `Breeding`.

    Examples:
        >>> import jaxne
        >>> result = jaxne.variance_ne(jaxne.examples.fritillaria_miz())
        >>> print(f"{result.survival_term:.2f} {result.sexual_term:.2f} {result.variance:.2f}")
        0.30 0.37 0.67
    """

    ne: Batch
    ne_ratio: Batch
    ny_ratio: Batch
    variance: Batch
    survival_term: Batch
    sexual_term: Batch
    clonal_term: Batch
    generation_time: Batch
    fractions: Float[Array, "*batch n"] = with_stage_axes(1)
    census: Batch
    problem: Int[Array, "*batch"]
    form: str = setting()
    balance: str = setting()
    time: str = setting()
    had_breeding: bool = setting(False, shown=False)

    COLUMNS = (
        *("ne", "ne_ratio", "ny_ratio", "variance", "survival_term", "sexual_term"),
        *("clonal_term", "generation_time", "census"),
    )

    def minimum_census(self, target: Any = 500) -> Batch:
        """The fewest individuals that give a target variance N_e.

        Args:
            target: the N_e to reach: one number, or an array that broadcasts with the batch.

        Returns:
            `ceil(target / (N_e/N))`, as an array. It is NaN where the target is not positive.
        """
        xp, wanted, ratio = on_host(as_real(target, "target", self.ne_ratio.dtype), self.ne_ratio)
        return like(self.ne_ratio, xp.where(wanted > 0, xp.ceil(wanted / ratio), np.nan))

    def caveats(self) -> list[str]:
        return problem_notes(self.problem) + [hint(BREEDING_NOTE)] * self.had_breeding


def problem_notes(problem: Any) -> list[str]:
    """A sentence for each problem code present."""
    return [PROBLEMS[Problem(code)] for code in np.unique(problem) if code]


@one_or_many
def variance_ne(
    life: LifeHistory | Collection,
    fractions: Any = None,
    clonal_fraction: Any = None,
    sexual_variance: Any = None,
    clonal_variance: Any = None,
    inbreeding: Any = 0,
    generation_time: Any = "cohort",
    form: str = "yonezawa",
    balance: str = "fecundity",
) -> VarianceNe | CollectionResult:
    """The variance effective size of Yonezawa et al. (2000), for sexual and clonal reproduction.

    It comes from the variance in allele frequency that one step adds. Let u be each stage's total
    survival as measured, and let `ū = Σ D u` and `q = Σ D u²`. Then

        s = (1 - α) + (1 + α) k
        e = 2 (1 + α) c - s
        V = 2 (1 + α) (ū - q) + (1 - ū) Avr(s + e d)
        N_e/N = 2 / (V L)

    where `Avr` weights each stage by its newborns, and N is the census, whichever stages it counts.
    This is not the N_e of `analyze`, which comes from the long-run rate of loss of gene diversity,
    and which weights the stages by their reproductive values.

    Each value by stage is one number, an array `(..., n)`, or a mapping from stage names. For a
    collection it may also have a row for each member. Where d, k or c is left out, that of the
    collection or of the life history's `Breeding` is used, if there is one.

    Args:
        life: a `LifeHistory`, which may be a batch, or a `Collection`.
        fractions: D, the observed counts or fractions of the stages, as `(..., n)` or by name.
            "observed" takes a collection's own. By default they are those expected at equilibrium.
        clonal_fraction: d, the share of each stage's newborns that are clones. By default 0.
        sexual_variance: k, the ratio of variance to mean of each stage's sexual output. By default
            1, as for a Poisson distribution.
        clonal_variance: c, the same ratio for its clonal output. By default 1.
        inbreeding: α, the deviation from Hardy-Weinberg proportions, from -1 to 1: one number, or
            `(...)`.
        generation_time: L, as a name or numbers, as in `analyze`.
        form: "yonezawa" is the formula above. "nestage" puts `q - ū²` in place of `ū - q`, as
            NeStage 0.8.0 does. That is for checking earlier work, since it does not reduce to the
            paper's formula for clones.
        balance: "fecundity" or "all", as in `analyze`. It affects the expected fractions and L.

    Returns:
        A `VarianceNe`, or for a collection a `CollectionResult` with the same attributes.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.fritillaria_miz()
        >>> observed = jaxne.examples.fritillaria_fractions()["Miz"]
        >>> result = jaxne.variance_ne(life, observed, clonal_fraction=1)
        >>> print(f"{result.ne_ratio:.3f} {result.generation_time:.1f}")
        0.219 13.4
    """
    values = fractions, clonal_fraction, sexual_variance, clonal_variance
    return with_variance_inputs(
        _variance_ne, life, *values, inbreeding, generation_time, form, balance
    )


def with_variance_inputs(
    function: Callable[..., Any],
    life: LifeHistory | Collection,
    fractions: Any = None,
    clonal_fraction: Any = None,
    sexual_variance: Any = None,
    clonal_variance: Any = None,
    inbreeding: Any = 0,
    generation_time: Any = "cohort",
    form: str = "yonezawa",
    balance: str = "fecundity",
) -> Any:
    """Check the arguments of `variance_ne`, and call `function` with them on each batch.

    It gets them as `map_life` takes them: the generation time, and then a `Reproduction`'s values.
    """
    check_option("form", form, FORMS)
    check_option("balance", balance, BALANCES)
    values = dict(zip(DEFAULTS, (clonal_fraction, sexual_variance, clonal_variance), strict=True))
    if isinstance(life, Collection):
        options = [per_stage(value, name, life, DEFAULTS[name]) for name, value in values.items()]
        options.append(per_member(inbreeding, "inbreeding", life))
        options.append(per_member(generation_time, "generation_time", life))
        if isinstance(fractions, str):
            check_option("fractions", fractions, ("observed",))
        counts = per_stage(None if isinstance(fractions, str) else fractions, "fractions", life)

        def of_block(block: Group) -> Result:
            added = block.stages == ""
            observed = None if fractions is None else np.where(added, 0, counts(block))
            rest = (option(block) for option in options)
            return with_variance_inputs(function, block.life, observed, *rest, form, balance)  # type: ignore[call-arg,arg-type]

        return over_collection(life, of_block)
    require_life_history(life)
    observed = None if fractions is None else values_for(life, fractions, "fractions", shared=False)
    own = DEFAULTS if life.breeding is None else vars(life.breeding)
    inputs = {"fractions": (observed, 1)}
    for name, x in values.items():
        inputs[name] = values_for(life, own[name] if x is None else x, name, rest=DEFAULTS[name]), 1
    inputs["inbreeding"] = as_real(inbreeding, "inbreeding", life.survival.dtype), 0
    plain = life.holding(breeding=None)
    time, number = time_option(generation_time, plain)
    others = {"generation_time": (number, 0)} | inputs
    result = function(plain, others, form=form, balance=balance, time=time)
    return dataclasses.replace(result, had_breeding=life.breeding is not None)


def _variance_ne(life: LifeHistory, others: dict, **settings: Any) -> VarianceNe:
    fields = map_life(functools.partial(variance_rows, **settings), life, others)
    return VarianceNe.made_from(life, **fields, **settings, model="variance")
