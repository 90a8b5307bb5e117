"""Ways in which a number that was computed correctly can still mislead."""

import enum
import functools
import re
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxne.demography import checks
from jaxne.demography.hints import hint
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Matrix, Vector
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.linalg.resolvent import invert

LEAST_GROWTH = 0.95
MOST_STEPS_LIVED = 1000
#: Most adults hardly breed if their less fecund half have under this share of the offspring.
LEAST_BREEDING = 0.1
_MALE = {"male", "males", "mal", "♂", "♂♂", "macho", "machos", "mâle", "mâles"}
_MALE |= {"bull", "bulls", "buck", "bucks", "ram", "rams", "stag", "stags", "stallion", "stallions"}
_FEMALE = {"female", "females", "fem", "♀", "♀♀", "hembra", "hembras", "femelle", "femelles"}
_AGE = re.compile(
    r"ad|adults?|sub|subad|subadults?|juv|juveniles?|imm|immatures?|yearlings?|breed\w*"
    r"|cal(?:f|ves)|cubs?|pups?"
)


class Caution(enum.IntFlag):
    """A life history may have several. They change no status and no number."""

    TWO_SEXES = enum.auto()
    FEMALES_ONLY = enum.auto()
    CLONAL = enum.auto()
    DECLINING = enum.auto()
    SEASONAL = enum.auto()
    INDIVISIBLE = enum.auto()
    FECUNDITY_UNMEASURED = enum.auto()
    LONG_LIVED = enum.auto()
    SEPARATE_POPULATIONS = enum.auto()
    ADULTS_HARDLY_BREED = enum.auto()


_MESSAGES = {
    Caution.TWO_SEXES: (
        "There seem to be male stages, but no genes pass through them in this model, so N_e may be "
        "half the true value or less. Name the stages that sire offspring, with {siring}."
    ),
    Caution.FEMALES_ONLY: (
        "Only females were studied. The census must count both sexes, and males are taken to be "
        "like females; if they are not, add male stages, or use a life table of two sexes."
    ),
    Caution.CLONAL: (
        "The population has clonal reproduction. The model of genes treats clones as sexual "
        "newborns, so use the model of individuals, with {model:individuals}. If that model is in "
        "use already, sex may be so rare that the long-run rate of loss says little about the next "
        "centuries, so use forecast."
    ),
    Caution.DECLINING: (
        f"The measured growth rate λ is below {LEAST_GROWTH}, so it is doubtful that the "
        "population stays at a constant size. Use forecast, which follows the decline."
    ),
    Caution.SEASONAL: (
        "The matrix covers one season, and is treated as if that season lasted all year. Use the "
        "matrix of a whole year."
    ),
    Caution.INDIVISIBLE: (
        "The database could not split this matrix into survival and fecundity, so neither is "
        "known. Take the split from the original study, or leave the matrix out."
    ),
    Caution.FECUNDITY_UNMEASURED: (
        "The study did not measure fecundity, so any births here are assumed or clonal. Check "
        "them against the original study."
    ),
    Caution.LONG_LIVED: (
        f"A life expectancy exceeds {MOST_STEPS_LIVED:,} steps, which usually means that no death "
        "was seen in some stage. Give that stage a realistic mortality, since N_e depends on it."
    ),
    Caution.SEPARATE_POPULATIONS: (
        "The matrix holds separate life cycles, with no transition between them. The analysis "
        "follows only the strongest, and a forecast lets them all mate, which hides the loss of "
        "gene diversity in each. Give each as a population of its own, and join them with {sites}."
    ),
    Caution.ADULTS_HARDLY_BREED: (
        "Every stage with any fecundity counts as adult, but half of these adults have under "
        f"{LEAST_BREEDING:.0%} of the offspring, as when a fitted curve gives seedlings a trace of "
        "fecundity. The population's N_e is unaffected. But the number of adults, N_e per adult "
        "and a census of adults may not match a count in the field. Name the stages or sizes that "
        "were counted."
    ),
}
#: The tokens of every combination, by its number.
TOKENS = np.array(
    [" ".join(str(x.name).lower() for x in Caution(code)) for code in range(2 ** len(Caution))],
    object,
)


def flag(applies: Flag, caution: Caution) -> Int[Array, " rows"]:
    """The caution's bit where it applies."""
    return jnp.where(applies, np.int32(caution), np.int32(0))


def of_rates(t: Matrix, f: Matrix, lifetime: tuple[Matrix, Flag] | None = None) -> Array:
    """The cautions that measured rates show, batch-last. `lifetime` is `checks.lifetime(t)`."""
    t, f = lax.stop_gradient((t, f))
    z, mortal = lifetime or checks.lifetime(t)
    # The series Σ (a / x)ᵏ converges only if λ is below x.
    reached, declining = invert((t + f) * (1 / LEAST_GROWTH))
    long_lived = ~mortal | (lanes.largest(lanes.total(z, 0)) > MOST_STEPS_LIVED)
    valid = checks.valid_rates(t, f)
    long_lived &= valid & ~checks.survives_past_one(t)
    # A stage is on a life cycle if its newborns can reach it. Only the zeros of `reached` count.
    cut_off = reached == 0
    cycles = stored(~lanes.every((f == 0) | lanes.transpose(cut_off), 0))
    apart = ~lanes.every(~(cycles[:, None] & cycles & cut_off & lanes.transpose(cut_off)))
    flags = flag(valid & declining, Caution.DECLINING) | flag(long_lived, Caution.LONG_LIVED)
    return flags | flag(valid & apart, Caution.SEPARATE_POPULATIONS)


def of_adults(f: Matrix, fractions: Vector) -> Array:
    """The caution that most of those with any fecundity have next to none."""
    f, fractions = lax.stop_gradient((f, fractions))
    births = lanes.total(f, 0)
    mothers = jnp.where(births > 0, fractions, 0)
    # This needs no sorting. For any stage's births b, the less fecund half have at least b each,
    # minus the shortfall of all those below b. That bound is exact at the median, so the largest
    # of the bounds is the true value.
    shortfall = lanes.matvec(jnp.maximum(births[:, None] - births[None], 0), mothers)
    poorer_half = lanes.largest(births * lanes.total(mothers) / 2 - shortfall)
    idle = poorer_half < LEAST_BREEDING * lanes.dot(births, mothers)
    return flag(idle, Caution.ADULTS_HARDLY_BREED)


def caution_counts(flags: Any) -> np.ndarray:
    """How many life histories have each caution."""
    return np.array([np.count_nonzero(np.asarray(flags) & int(x)) for x in Caution])


def caution_message(caution: Caution) -> str:
    """What a caution means, and what to do."""
    return hint(_MESSAGES[caution])


def caution_notes(counts: np.ndarray) -> list[str]:
    """A sentence for each caution present, with its count."""
    return [
        f"Caution, {TOKENS[caution]} ({count:,}): {caution_message(caution)}"
        for caution, count in zip(Caution, counts, strict=True)
        if count
    ]


@functools.lru_cache(maxsize=4096)
def shows_males(stages: tuple[str, ...]) -> bool:
    """Whether the names, as demographers write them, show a stage that holds males alone."""
    names = [_words(name) for name in stages]
    if any(_MALE & {*words} and not _FEMALE & {*words} for words in names):
        return True
    # M alone may be medium or metres, and F flowering, so the letter needs other evidence.
    sizes = bool({("s",), ("l",)} & {*names})
    for words in (x for x in names if "m" in x and "f" not in x):
        twin = tuple("f" if word == "m" else word for word in words)
        measured = len(words) > 3 or re.search(r"\d m\b", " ".join(words))
        if (twin in names and not sizes) or (any(map(_AGE.fullmatch, words)) and not measured):
            return True
    # The sex's initial runs into the age, as in AM and AF, or Mj and Fj.
    short = {name.strip().casefold() for name in stages}
    ages = {x[1:] for x in short if x[:1] == "m" and f"f{x[1:]}" in short}
    ages |= {x[:-1] for x in short if x[-1:] == "m" and f"{x[:-1]}f" in short}
    return any(_AGE.fullmatch(age) or re.fullmatch(r"(?:[ajy]|sa)\d*", age) for age in ages)


def _words(name: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[^\W\d_]+|\d+|[♂♀]+", spaced.casefold()))
