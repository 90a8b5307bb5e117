"""Why a life history has no answer, and what to do about it."""

import enum
from typing import Any

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Int

from jaxne.demography.hints import hint
from jaxne.numerics.arrays import namespace


class Status(enum.IntEnum):
    """The outcome for one life history. The first that applies is reported."""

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
        "The survival out of a stage sums past 1.01, or far enough past 1 to make diversity grow, "
        "as given or after {balance:all} divided it by λ. Move any reproduction out of the "
        "survival matrix, or use {balance:fecundity}."
    ),
    Status.IMMORTAL: (
        "Some individuals never die, so the population has no equilibrium. Give their stage "
        "its real mortality, or try {balance:all}."
    ),
    Status.NOT_MIXING: (
        "The life cycle is strictly periodic or falls into separate populations, so its parts "
        "never share genes. Analyse each part alone, or add the rare path that joins them. "
        "Sites that do not mix can still be forecast."
    ),
    Status.SPARSE_STAGE: (
        "An occupied stage holds less than one individual at this census. Raise the census to "
        "census_needed, merge that stage with a neighbour, or use the large-population N_e/N. "
        "The model of individuals allows such a stage, if few genes pass through it."
    ),
    Status.NOT_CONVERGED: (
        "The solver ran out of passes before it met its tolerance. Use float64, or merge stages."
    ),
    Status.NO_GENERATION_TIME: (
        "The chosen generation time is undefined, as the cohort time is for an annual. "
        "Use {generation_time:interval}, or give a positive number."
    ),
    Status.CENSUS_TOO_SMALL: (
        "Rounding the flows to whole individuals breaks the life cycle. Use a larger census."
    ),
    Status.CENSUS_TOO_LARGE: (
        "The census is past the largest that can be simulated exactly. Use a smaller census, "
        "or analyze, which has no such limit."
    ),
    Status.INFEASIBLE: (
        "No feasible plan was found: no rates within the bounds and the budget keep survival at "
        "or below 1 and λ at or above its floor. Widen the bounds, or relax a constraint."
    ),
    Status.INVALID_SHARE: (
        "A selfing rate or a clonal fraction is missing, or is outside 0 to 1. Give it as a share, "
        "not as a percentage."
    ),
    Status.IMPOSSIBLE_VARIANCE: (
        "No distribution of offspring has this sexual_variance or clonal_variance: it is missing, "
        "negative, or too small for whole numbers with that stage's mean. With a mean m below 1, "
        "variance over mean is at least 1 - m. Or it is too large for a stage that has almost no "
        "such offspring, as when sex is rare. Bring that stage's value nearer to 1."
    ),
    Status.NO_FATHERS: (
        "Offspring need fathers, but no occupied stage has any siring. Give siring to the stages "
        "that father offspring, and check that newborns reach them."
    ),
    Status.NO_SEX: (
        "All reproduction is clonal, so the diversity within individuals is never lost, and there "
        "is no long-run N_e. Diversity still falls, to half: use forecast, or give the real "
        "clonal fraction."
    ),
    Status.EXTINCT: (
        "The population died out, in every replicate, so there is no diversity at the end. See "
        "what immigrants or a larger start would do, or take fewer steps."
    ),
    Status.UNREACHABLE: (
        "No value of this one thing keeps the target for so long. Change another with it, such as "
        "the ceiling or a vital rate, or set a lower target."
    ),
    Status.INVALID_CONDITION: (
        "A condition of the forecast is missing or out of range. From 0 to 1: the variation of "
        "survival, a catastrophe's chance and its factor on survival, and recessive_lethals. From "
        "-1 to 1: the correlation. 0 or more: lethal_equivalents, and what acts on fecundity. "
        "Every stage needs a positive sample size, and the steps of releases are whole, from 1."
    ),
    Status.INVALID_LINK: (
        "A site's shares of dispersal or of pollen are negative or missing, or sum past 1."
    ),
    Status.OVERFILLED: (
        "The survivors that arrive at a site would alone pass its census, so there is no "
        "equilibrium. Give it a larger census or less dispersal, or use forecast."
    ),
}

ZERO_HINT = "For a path that does not exist, write 0."
TRANSPOSED_HINT = (
    "Survival sums past 1 by columns but not by rows, so the matrix may be transposed: "
    "entry [i, j] is the flow from stage j to stage i."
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
