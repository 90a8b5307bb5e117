"""The vital rates of one population of a Vortex scenario, for a census just before breeding.

The stages are the females of each age from 1, and then the males. docs/vortex.md derives the
formulas.
"""

import dataclasses
import math
import re
from typing import NamedTuple, Self

import numpy as np

from jaxne.io.plans.vortex_elements import Node
from jaxne.io.problems import LIMITS, quoted

SEXES = ("Female", "Male")
#: Vortex's own formula for density dependence, `=(P0-((P0-PK)*((N/K)^B)))*(N/(A+N))`.
_DENSITY = re.compile(
    r"=\((#)-\(\((#)-(#)\)\*\(\(N/K\)\^(#)\)\)\)\*\(N/\((#)\+N\)\)".replace("#", r"[\d.,]+")
)
_MOST_YOUNG = 10_000


@dataclasses.dataclass(frozen=True)
class Species:
    """What the populations of a scenario share. Arrays by age are `(2, oldest)`, females first."""

    system: Node
    oldest: int
    first_breeding: tuple[int, ...]  # for each sex
    breeds: np.ndarray
    monogamous: bool
    sex_ratio: np.ndarray  # the share of each sex at birth
    #: The environmental correlation between reproduction and survival.
    concordance: float

    @classmethod
    def of(cls, scenario: Node) -> Self:
        system, description = scenario["ReproductiveSystem"], scenario["SpeciesDescription"]
        chosen = [x for x in ("Polygamy", "Monogamy", "LTMonogamy") if system.is_on(x)]
        if len(chosen) != 1:
            others = (x for x in system.faults() if x.startswith(("LTPolygamy", "Hermaphroditic")))
            raise ValueError(next(others, "one of Polygamy, Monogamy and LTMonogamy must be True"))
        oldest = system["MaximumAge"].whole(1, LIMITS["ages"])
        first = [system[f"{sex}BreedingAge"].whole(1, oldest) for sex in SEXES]
        last = [
            system[f"{x}LastBreedingAge"].whole(age) for x, age in zip(SEXES, first, strict=True)
        ]
        ages, males = np.arange(1, oldest + 1), system["SexRatio"].share()
        if description.optional("EVldcorrelation") or not description.optional("EVconcordance"):
            concordance = description["EVldcorrelation"].number(-1, 1)
            description.unused("EVconcordance")
        else:  # as version 10.0 has it
            concordance = float(description.is_on("EVconcordance"))
        return cls(
            system,
            oldest,
            tuple(first),
            np.array([(ages >= x) & (ages <= y) for x, y in zip(first, last, strict=True)]),
            chosen != ["Polygamy"],
            np.array([1 - males, males]),
            concordance,
        )

    def stages(self) -> list[str]:
        """The names of the stages."""
        return [self.span(sex, age, age) for sex in (0, 1) for age in range(1, self.oldest + 1)]

    def span(self, sex: int, youngest: int, oldest: int) -> str:
        """The name of one stage, or of a range of ages."""
        return f"{SEXES[sex].lower()} {youngest}" + f"-{oldest}" * (oldest > youngest)


class Breeders(NamedTuple):
    """The share of adult females that breed, and how density changes it."""

    share: float  # at low density
    at_capacity: float = 1.0  # as a share of that
    steepness: float = 1.0
    allee: float = 0.0


class SiteCatastrophe(NamedTuple):
    """One kind of catastrophe at one site, with Vortex's own severities."""

    local: bool = False
    probability: float = 0.0
    survival: float = 1.0
    reproduction: float = 1.0


@dataclasses.dataclass(frozen=True)
class Site:
    """One population's rates. Arrays by age are `(2, oldest)`, females first."""

    survival: np.ndarray
    recruits: np.ndarray  # a breeding-age female's daughters and sons that reach age 1
    sexual_variance: np.ndarray
    census: float
    start: np.ndarray  # counts or shares
    breeders: Breeders
    mothers_per_father: float
    #: The three parameters of a `Variation`.
    survival_variation: np.ndarray
    fecundity_variation: float
    correlation: float
    catastrophes: list[SiteCatastrophe]

    def matrices(self, species: Species) -> tuple[np.ndarray, np.ndarray]:
        """Survival and fecundity, from each column's stage into each row's."""
        survival = np.diag(self.survival.ravel()[:-1], -1)
        fecundity = np.zeros_like(survival)
        fecundity[:: species.oldest, : species.oldest] = np.outer(self.recruits, species.breeds[0])
        return survival, fecundity


def site_of(population: Node, species: Species, start: str, viability: float) -> Site:
    """A population's rates. `viability` is that of young at the founders' kinship."""
    living = 1 - _by_age(population, species, "Mort")
    sd = _by_age(population, species, "Mort", prefix="EV")
    survival = living[:, 1:] * (np.arange(1, species.oldest + 1) < species.oldest)
    breeders, (young, sibs) = _breeders(population), _litters(population, species.system)
    pool = population["Monopolization/PercentMales"].share()
    reaching_one = species.sex_ratio * living[:, 0]
    recruits = breeders.share * young * reaching_one * viability
    alive = np.cumprod(np.c_[recruits, survival[:, :-1]], axis=1)
    if not (pool and (alive * species.breeds).any(1).all()):
        raise ValueError(f"the rates{population.whose} leave one sex with no breeders")

    catastrophes = [*map(_catastrophe, population.all("Catastrophes/Catastrophe"))]
    # Vortex's stable age distribution allows for the mean effect of catastrophes.
    on_average = math.prod(1 - x.probability * (1 - x.reproduction) for x in catastrophes)
    stable = _stable_ages(alive * max(on_average, 1e-9), species.breeds[0])

    # A litter has one father, so his success is as clumped as its mother's, or more so.
    q, (mothers, fathers) = reaching_one.sum(), (stable * species.breeds).sum(1)
    sired = recruits.sum() * mothers / fathers
    among_males = -min(sired, young * q) if species.monogamous else sired * (1 - pool) / pool
    variance = 1 + q * sibs + np.array([[-recruits.sum()], [among_males]])

    # Recruits vary with the share of females that breed, and with survival to age 1.
    in_breeding = population["ReproductiveRates/EVBreed"].share() / breeders.share
    in_first_year, r = species.sex_ratio @ sd[:, 0] / q, species.concordance
    cv = math.sqrt(max(in_breeding**2 + in_first_year**2 + 2 * r * in_breeding * in_first_year, 0))
    return Site(
        survival,
        recruits,
        np.where(species.breeds, variance, 1),
        *_start(population["InitialPopulationSize"], species, start, stable),
        breeders,
        pool / breeders.share if species.monogamous else math.inf,
        _survival_variation(survival, sd[:, 1:], population),
        cv,
        float(np.clip((in_first_year + r * in_breeding) / cv, -1, 1)) if cv else 0.0,
        catastrophes,
    )


def _by_age(population: Node, species: Species, name: str, prefix: str = "") -> np.ndarray:
    """`(2, oldest + 1)`: shares from age 0. That of the first breeding age holds for all adults."""
    rates, ages = population["MortalityRates"], np.arange(species.oldest + 1)
    by_sex = []
    for sex, first in zip(SEXES, species.first_breeding, strict=True):
        listed = [rates[f"{prefix}{sex}{name}[@age='{age}']"].share() for age in range(first + 1)]
        by_sex.append(np.take(listed, np.minimum(ages, first)))
        for later in rates.all(f"{prefix}{sex}{name}")[first + 1 :]:
            if later.share() != listed[-1]:
                raise ValueError(f"{later.name} differs from that of the first breeding age")
    return np.array(by_sex)


def _survival_variation(survival: np.ndarray, sd: np.ndarray, population: Node) -> np.ndarray:
    """Each SD as a share of the largest that its survival can have."""
    largest = np.sqrt(survival * (1 - survival))
    scale = np.divide(sd, largest, out=np.zeros_like(sd), where=largest > 0)
    for sex, age in np.argwhere(scale > 1):
        raise ValueError(
            f"EV{SEXES[sex]}Mort age {age + 1}{population.whose} is {100 * sd[sex, age]:g}, and no "
            f"mortality of {100 * (1 - survival[sex, age]):g}% can vary so much"
        )
    return scale


def _breeders(population: Node) -> Breeders:
    percent = population["ReproductiveRates/PercentBreed"]
    stated = None
    if population.is_on("DensityDependence/DDRepro"):
        names = ("DDP0", "DDPK", "DDSlope", "DDAllee")
        stated = [population[f"DensityDependence/{x}"].number() for x in names]
    population.unused(*(f"DensityDependence/DD{x}" for x in ("P0", "PK", "Slope", "Allee")))
    formula = _DENSITY.fullmatch(percent.text().replace(" ", "").upper())
    if formula and formula[1] == formula[2]:
        written = [percent.number(text=x) for x in formula.groups()[1:]]
        if stated not in (None, written):
            raise ValueError(
                f"{percent.name} is {quoted(percent.text())}, which disagrees with DDP0, DDPK, "
                "DDSlope or DDAllee"
            )
        stated = written
    else:
        share = percent.share()  # which refuses any other formula
        if stated is None:
            return Breeders(share)
    low, at_capacity, steepness, allee = stated
    if not (at_capacity <= low <= 100 and low and steepness):
        raise ValueError(
            f"the density dependence{population.whose} goes from {low:g}% (DDP0) to "
            f"{at_capacity:g}% (DDPK) with a DDSlope of {steepness:g}, and only a decline with "
            "density is modelled"
        )
    return Breeders(low / 100, at_capacity / low, steepness, allee)


def _litters(population: Node, system: Node) -> tuple[float, float]:
    """A breeding female's mean number of young in a year, and a newborn's mean number of sibs."""
    rates = population["ReproductiveRates"]
    counts = np.arange(system["maxBroods"].whole(1, 100) + 1)
    broods = _distribution(rates, "Brood", "n", counts)
    normal = system.is_on("UseNormal")
    if normal == system.is_on("UseFullDistr"):
        raise ValueError("one of UseNormal and UseFullDistr must be True")
    if normal:
        sizes, probabilities = _rounded_normal(rates["BroodMean"], rates["BroodSD"])
    else:
        sizes = np.arange(1, system["maxBroodSize"].whole(1, 1000) + 1)
        probabilities = _distribution(rates, "BroodSize", "size", sizes)
    system.unused("maxBroodSize")
    rates.unused("Brood", "BroodSize", "BroodMean", "BroodSD")
    size, count = probabilities @ sizes, broods @ counts
    pairs = (
        count * (probabilities @ (sizes * (sizes - 1))) + broods @ (counts * (counts - 1)) * size**2
    )
    return count * size, pairs / (count * size) if count else 0.0


def _distribution(rates: Node, tag: str, attribute: str, values: np.ndarray) -> np.ndarray:
    shares = np.array([rates[f"{tag}[@{attribute}='{x}']"].share() for x in values])
    if abs(shares.sum() - 1) > 0.002:  # more than rounding explains
        raise ValueError(f"{tag}{rates.whose} sums to {100 * shares.sum():g}%, and not to 100%")
    return shares / shares.sum()


def _rounded_normal(mean: Node, sd: Node) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of a brood and their probabilities. A size is rounded, and is at least 1."""
    spread = sd.number(0, _MOST_YOUNG)
    if not spread:
        return np.array([mean.whole(1, _MOST_YOUNG)]), np.ones(1)
    middle = mean.number(0, _MOST_YOUNG)
    sizes = np.arange(1, int(middle + 6 * spread) + 2)
    below = [math.erfc((middle - x - 0.5) / spread / math.sqrt(2)) / 2 for x in sizes[:-1]]
    return sizes, np.diff([0, *below, 1])


def _catastrophe(catastrophe: Node) -> SiteCatastrophe:
    catastrophe.unused("Label", "GlobalLocal", "SeverityMort", "SeverityRepro")
    if not (probability := catastrophe["Frequency"].share()):
        return SiteCatastrophe()
    return SiteCatastrophe(
        catastrophe["GlobalLocal"].choice("Global", "Local") == "Local",
        probability,
        catastrophe["SeverityMort"].number(0, 1),
        catastrophe["SeverityRepro"].number(),
    )


def _stable_ages(alive: np.ndarray, mothers: np.ndarray) -> np.ndarray:
    """The stable age distribution, from how many of a mother's yearly young reach each age."""
    growth = np.roots(np.r_[1, -alive[0] * mothers]).real.max()  # by the Euler-Lotka equation
    stable = alive / growth ** np.arange(alive.shape[1])
    return stable / stable.sum()


def _start(
    sizes: Node, species: Species, start: str, stable: np.ndarray
) -> tuple[float, np.ndarray]:
    """The starting census, and its counts or shares by age."""
    if start == "Stable":
        sizes.unused("FemalesAge", "MalesAge")
        return sizes["InitialN"].number(), stable
    counts = numbers_by_age(sizes, (species.oldest,) * 2, species)
    census = float(counts.sum()) if start == "Specified" else sizes["InitialN"].number()
    sizes.unused("InitialN")
    if not counts.any() and sizes["InitialN"].number():
        raise ValueError(
            f"the age distribution{sizes.whose} is {start}, but has no individuals in it"
        )
    return census, counts if counts.any() else stable


def numbers_by_age(part: Node, oldest: tuple[int, ...], species: Species) -> np.ndarray:
    """`(2, ages)`: the individuals that are listed, from age 1 to each sex's `oldest`."""
    numbers = np.zeros((2, species.oldest))
    for sex, last in enumerate(oldest):
        for age in range(1, last + 1):
            if listed := part.optional(f"{SEXES[sex]}sAge[@age='{age}']"):
                numbers[sex, age - 1] = listed.number()
    return numbers
