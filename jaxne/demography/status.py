"""Why a life history has no answer, and what to do about it."""

import enum
from typing import Any

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Int

from jaxne.demography.hints import hint
from jaxne.numerics.arrays import namespace


class Status(enum.IntEnum):
    """Whether a life history got an answer, and if not, why not.

    Every result has a `status`, an integer array with one of these codes for each life history. The
    first that applies is reported, and what could not be computed is NaN. A bad status in one row
    of a batch changes no other row. Printing a result explains each status in it.

    Attributes:
        OK: the calculation succeeded. Its code is 0.
        INVALID_INPUT: a rate, the census or another input is missing or out of range.
        NO_REPRODUCTION: the net reproductive rate R0 is 0.
        SURVIVAL_ABOVE_ONE: the survival out of a stage sums to more than 1.
        IMMORTAL: some individuals never die.
        NOT_MIXING: the life cycle is strictly periodic, or falls into separate populations.
        SPARSE_STAGE: a stage holds too few individuals for the model.
        NOT_CONVERGED: a solver or a search did not reach its tolerance.
        NO_GENERATION_TIME: the chosen generation time is undefined.
        CENSUS_TOO_SMALL: rounding to whole individuals breaks the life cycle, in `simulate`.
        CENSUS_TOO_LARGE: the population is too large to simulate or to forecast.
        INFEASIBLE: `optimize` found no plan that meets the constraints.
        INVALID_SHARE: a selfing rate or a clonal fraction is outside 0 to 1.
        IMPOSSIBLE_VARIANCE: no distribution of offspring has the stated variance.
        NO_FATHERS: offspring need fathers, and no stage sires.
        NO_SEX: all reproduction is clonal, so there is no long-run N_e.
        EXTINCT: the population is extinct at the end of a forecast, in every run.
        UNREACHABLE: `requirement` found no value that retains the target.
        INVALID_CONDITION: a parameter of a forecast is missing or out of range.
        INVALID_LINK: a site's shares of dispersal or pollen are impossible.
        OVERFILLED: the survivors that arrive at a site would alone exceed its census.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage().replace(census=2)
        >>> jaxne.Status(jaxne.analyze(life).status).label
        'sparse_stage'
    """

    OK = 0
    INVALID_INPUT = 1
    NO_REPRODUCTION = 2
    SURVIVAL_ABOVE_ONE = 3
    IMMORTAL = 4
    NOT_MIXING = 5
    SPARSE_STAGE = 6
    NOT_CONVERGED = 7
    NO_GENERATION_TIME = 8
    CENSUS_TOO_SMALL = 9
    CENSUS_TOO_LARGE = 10
    INFEASIBLE = 11
    INVALID_SHARE = 12
    IMPOSSIBLE_VARIANCE = 13
    NO_FATHERS = 14
    NO_SEX = 15
    EXTINCT = 16
    UNREACHABLE = 17
    INVALID_CONDITION = 18
    INVALID_LINK = 19
    OVERFILLED = 20

    @classmethod
    def _missing_(cls, value: Any) -> "Status | None":
        """Accept one entry of a result's `status`, which is an array and has no hash."""
        is_entry = getattr(value, "shape", None) == () and value.dtype.kind in "iu"
        return cls(int(value)) if is_entry else None

    @property
    def label(self) -> str:
        """The lower-case name used in tables."""
        return self.name.lower()

    @property
    def message(self) -> str:
        """What the status means and what to try next."""
        return hint(_MESSAGES[self])


_MESSAGES = {
    Status.OK: "The calculation succeeded.",
    Status.INVALID_INPUT: (
        "A rate, or another input such as siring, is missing, negative or infinite; or the census "
        "is not a positive number, or counts only empty stages. Correct the value."
    ),
    Status.NO_REPRODUCTION: (
        "No newborn ever leaves descendants (R0 is 0). Check that fecundity is given, and that "
        "newborns can reach a breeding stage."
    ),
    Status.SURVIVAL_ABOVE_ONE: (
        "The survival out of a stage sums to more than 1.01, or is far enough above 1 to make gene "
        "diversity grow. That is so either as it was given, or after {balance:all} divided it by "
        "λ. Move any reproduction out of the survival matrix, or use {balance:fecundity}."
    ),
    Status.IMMORTAL: (
        "Some individuals never die, so the population has no equilibrium. Give their stage "
        "its real mortality, or try {balance:all}."
    ),
    Status.NOT_MIXING: (
        "The life cycle is strictly periodic or falls into separate populations, so its parts "
        "never share genes. Analyse each part alone, or add the rare transition that joins them. "
        "Sites that do not mix can still be forecast."
    ),
    Status.SPARSE_STAGE: (
        "An occupied stage holds less than one individual at this census. Raise the census to "
        "census_needed, merge that stage with a neighbour, or use the large-population N_e/N. "
        "The model of individuals allows such a stage, if few genes pass through it."
    ),
    Status.NOT_CONVERGED: (
        "The solver reached its limit of iterations before it met its tolerance. Use float64, or "
        "merge stages."
    ),
    Status.NO_GENERATION_TIME: (
        "The chosen generation time is undefined, as the cohort generation time is for an annual. "
        "Use {generation_time:interval}, or give a positive number."
    ),
    Status.CENSUS_TOO_SMALL: (
        "At this census, rounding the survivors and births to whole individuals breaks the life "
        "cycle. Use a larger census."
    ),
    Status.CENSUS_TOO_LARGE: (
        "The census is larger than can be simulated exactly. Use a smaller census, or use "
        "analyze, which has no such limit."
    ),
    Status.INFEASIBLE: (
        "No feasible plan was found: no rates within the bounds and the budget keep survival at "
        "or below 1 and λ at or above its minimum. Widen the bounds, or relax a constraint."
    ),
    Status.INVALID_SHARE: (
        "A selfing rate or a clonal fraction is missing, or is outside 0 to 1. Give it as a share, "
        "not as a percentage."
    ),
    Status.IMPOSSIBLE_VARIANCE: (
        "No distribution of offspring has this sexual_variance or clonal_variance. The value may "
        "be missing or negative. It may be too small for whole numbers of offspring: with a mean m "
        "below 1, the ratio of variance to mean is at least 1 - m. Or it may be too large for a "
        "stage that has almost no such offspring, as when sex is rare. Bring that stage's value "
        "nearer to 1."
    ),
    Status.NO_FATHERS: (
        "Offspring need fathers, but no occupied stage has any siring. Give siring to the stages "
        "that father offspring, and check that newborns reach them."
    ),
    Status.NO_SEX: (
        "All reproduction is clonal, so the heterozygosity within individuals is never lost, and "
        "there is no long-run N_e. The population's gene diversity still falls, to half of its "
        "starting value. Use forecast, or give the real clonal fraction."
    ),
    Status.EXTINCT: (
        "The population is extinct at the end (in a stochastic forecast, in every run), so it has "
        "no gene diversity. Try supplementation or a larger starting census, or take fewer steps."
    ),
    Status.UNREACHABLE: (
        "No value of this management variable alone retains the target gene diversity for so long. "
        "Change something else as well, such as the carrying capacity (ceiling) or a vital rate, "
        "or set a lower target."
    ),
    Status.INVALID_CONDITION: (
        "A parameter of the forecast is missing or out of range. The variation of survival, "
        "recessive_lethals, and a catastrophe's probability and its factor on survival must be "
        "from 0 to 1. The correlation must be from -1 to 1. Neither lethal_equivalents nor "
        "anything that acts on fecundity may be negative. Every stage needs a positive sample "
        "size, and the steps of releases must be whole numbers of at least 1."
    ),
    Status.INVALID_LINK: (
        "A site's shares of dispersal or of pollen are negative or missing, or sum to more than 1; "
        "or dispersal_survival is outside 0 to 1. Correct the value."
    ),
    Status.OVERFILLED: (
        "The survivors that arrive at a site would alone exceed its census, so there is no "
        "equilibrium. Give it a larger census or less dispersal, or use forecast."
    ),
}

ZERO_HINT = "For a path that does not exist, write 0."
TRANSPOSED_HINT = (
    "Survival sums to more than 1 by columns but not by rows, so the matrix may be transposed: "
    "entry [i, j] must be the rate from stage j to stage i."
)


def first_status(*cases: tuple[ArrayLike, ArrayLike]) -> Int[Array, "..."]:
    """The status of the first `(applies, status)` case that holds, and OK where none does."""
    xp = namespace(*(x for case in cases for x in case))
    status = xp.zeros((), np.int32)
    for applies, code in reversed(cases):
        status = xp.where(xp.asarray(applies), xp.asarray(code, np.int32), status)
    return status


def status_labels(status: ArrayLike) -> np.ndarray:
    """The lower-case name of each status code."""
    return np.array([member.label for member in Status], object)[np.asarray(status)]
