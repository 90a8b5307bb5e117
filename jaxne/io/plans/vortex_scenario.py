"""One Vortex scenario as a table of rates, and the settings that a scenario file would hold."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxne.demography.collections import Collection
from jaxne.io.formats import cells
from jaxne.io.layouts.assembly import collect, group_of
from jaxne.io.plans.vortex_elements import Node
from jaxne.io.plans.vortex_rates import SEXES, Site, Species, numbers_by_age, site_of
from jaxne.io.problems import LIMITS, check_limit, listed
from jaxne.studies.comparisons import WHOLE

#: Vortex's usual order of events in a year, which is the only one that is modelled.
_STEPS = "EV Breed Mortality Age Disperse Harvest Supplement Ktruncation Census"
#: Steps that only keep accounts, and so may come anywhere.
_ACCOUNTS = ("rCalc", "GSUpdate", "PSUpdate", "ISUpdate", "UpdateVars")
#: Individual state variables that may stand for what Vortex itself keeps of an animal.
_BUILT_IN = {"AGE", "ALIVE", "DAM", "MATE", "PAIRTENURE", "SEX", "SIRE"}


def translated(scenario: Node) -> tuple[Collection, dict[str, Any], list[str]]:
    """The rates, the settings and any notes. A ValueError names what cannot be translated."""
    _check_steps(scenario)
    species, count = Species.of(scenario), scenario["Settings/nPops"].whole(1, LIMITS["sites"])
    populations = scenario.all("PopulationRates/Population")
    if len(populations) != count:
        raise ValueError(f"nPops is {count}, but {len(populations)} populations are given")
    check_limit("this scenario", 2 * species.oldest * count, "stages")
    genetics, viability = _genetics(scenario, populations)
    start = scenario["StableAgeDistribution"].choice("Stable", "Specified", "Proportional")
    sites = [site_of(x, species, start, viability) for x in populations]
    if not any(x.census for x in sites):
        raise ValueError("InitialN is 0, and a forecast must start with some individuals")
    parts = _Parts(scenario, species, populations, sites, _site_names(populations))
    settings = {
        "census": sites[0].census if count == 1 else None,
        "steps": scenario["Settings/nYears"].whole(1, LIMITS["years"]),
        "replicates": scenario["Settings/nRuns"].whole(1, LIMITS["runs"]),
        "extinction": _extinction(scenario["Settings"]),
        **genetics,
        **parts.capacity(),
        **parts.breeding(),
        **parts.variation(),
        "catastrophes": [*parts.catastrophes()],
        "harvest": parts.harvests(),
        "release": parts.releases(),
        **parts.dispersal(),
    }
    notes = parts.notes + _state_variables(scenario)
    if "kinship" in genetics:
        notes.append(
            "gene diversity here includes SetKin, k, and Vortex's GeneDiv does not: divide jaxne's "
            "by 1 - k to compare them."
        )
    if faults := [*itertools.islice(scenario.faults(), 5)]:
        raise ValueError("; ".join(faults))
    given = {name: _rounded(x) for name, x in settings.items() if x is not None and x != []}
    return parts.rates(), given, notes


def _check_steps(scenario: Node) -> None:
    steps = " ".join(x.text() for x in scenario.all("ModelSteps/Step") if x.text() not in _ACCOUNTS)
    if scenario.optional("ModelSteps") and steps != _STEPS:
        raise ValueError(f"ModelSteps has {steps[:200]!r}, and only {_STEPS!r} is modelled")


def _extinction(settings: Node) -> str | float:
    below_a_census = settings.is_on("ExtDefFunc")
    if below_a_census == settings.is_on("ExtDef1Sex"):
        raise ValueError("one of ExtDef1Sex and ExtDefFunc must be True")
    settings.unused("ExtDefN")
    return (settings["ExtDefN"].number() or "none_left") if below_a_census else "one_sex"


def _genetics(scenario: Node, populations: list[Node]) -> tuple[dict[str, float], float]:
    """The genetic settings, and the viability of young at the founders' kinship."""
    description, settings = scenario["SpeciesDescription"], {}
    given = [x.optional("GeneticManagement/SetKin") for x in populations]
    kinship = max(x.number(0, 0.99) if x and x.text() else 0 for x in given)
    if kinship and len(populations) > 1:
        raise ValueError("SetKin is given with several populations, which is not modelled")
    if kinship:
        settings["kinship"] = kinship
    description.unused("LethalEquiv", "PercentLethals")
    load = description["LethalEquiv"].number() if description.is_on("InbrDepr") else 0
    if scenario.is_on("Settings/PopBase") and load:
        raise ValueError(
            "PopBase is True, so Vortex follows no pedigree for InbrDepr to act on: switch one off"
        )
    if not load:
        return settings, 1
    lethal = description["PercentLethals"].share()
    # Vortex charges the founders' kinship to the load that is not lethal. Here the rates hold at
    # the start, and so must include that loss.
    viability = math.exp(-load * (1 - lethal) * kinship / 2)
    return settings | {"lethal_equivalents": load, "recessive_lethals": lethal}, viability


def _state_variables(scenario: Node) -> list[str]:
    """A note on any state variables. They act only through formulas, which refuse a scenario."""
    paths = "StateVariables/*/*", "PopulationRates/Population/PopStateVariables/*"
    variables = [x for path in paths for x in scenario.all(path)]
    labels = [x["Label"].text() for x in variables]
    for variable, label in zip(variables, labels, strict=True):
        if variable.element.tag == "ISVar" and label.upper() in _BUILT_IN:
            raise ValueError(f"the state variable {label!r} is not modelled")
    scenario.unused(*paths)
    names = listed(dict.fromkeys(labels))
    return [f"no rate uses the state variables {names}, so they are not followed."] * bool(labels)


def _site_names(populations: list[Node]) -> list[str]:
    """The labels; or if a table could not tell them apart as text, the labels after numbers."""
    labels = [x["Label"].text() for x in populations]
    distinct = len({*map(cells.spelling, labels)}) == len(labels)
    if distinct and all(x[:1].isalpha() and x != WHOLE for x in labels):
        return labels
    return [f"site {k} {label}".strip() for k, label in enumerate(labels, 1)]


def _rounded(value: Any) -> Any:
    """Settings with numbers that are short enough to read and to edit."""
    if isinstance(value, dict):
        return {name: _rounded(x) for name, x in value.items()}
    if isinstance(value, list):
        return [*map(_rounded, value)]
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else float(f"{value:.8g}")
    return value


@dataclasses.dataclass
class _Parts:
    """The parts of a translation that may differ among sites."""

    scenario: Node
    species: Species
    populations: list[Node]
    sites: list[Site]
    names: list[str]
    notes: list[str] = dataclasses.field(default_factory=list)

    def rates(self) -> Collection:
        """A life history for each site, with its starting ages."""
        sites, count = self.sites, len(self.sites)
        survival, fecundity = np.swapaxes([x.matrices(self.species) for x in sites], 0, 1)
        by_stage = {
            "fractions": [x.start for x in sites],
            "sexual_variance": [x.sexual_variance for x in sites],
            "siring": [self.species.breeds * [[0], [1]]] * count,
        }
        measured = {name: np.array(x, float).reshape(count, -1) for name, x in by_stage.items()}
        stages = self.species.stages()
        group = group_of(np.arange(count), survival, fecundity, None, stages, measured)
        census = np.array([x.census for x in sites]) if count > 1 else None
        return collect(self.names, [group], {}, census).with_breeding()

    def _by_site(self, values: Sequence[float]) -> Any:
        return values[0] if len({*values}) == 1 else dict(zip(self.names, values, strict=True))

    def _by_stage(self, values: Sequence[Any], rest: float = 0) -> Any:
        """From each site's number or `(2, ages)` array, a table of the ranges of ages that differ
        from the `rest`. One number stands for all, if they are the same.
        """
        shape = self.species.breeds.shape
        arrays = [np.broadcast_to(x, shape) for x in values]
        if np.ptp(arrays) == 0:
            return float(arrays[0][0, 0])
        tables = [self._ranges(x, rest) for x in arrays]
        return tables[0] if len(tables) == 1 else dict(zip(self.names, tables, strict=True))

    def _ranges(self, values: np.ndarray, rest: float) -> dict[str, float]:
        table = {}
        for sex, by_age in enumerate(values.tolist()):
            for value, run in itertools.groupby(enumerate(by_age, 1), lambda x: x[1]):
                if value != rest:
                    ages = [age for age, _ in run]
                    table[self.species.span(sex, ages[0], ages[-1])] = value
        return table

    def capacity(self) -> dict[str, Any]:
        """The carrying capacity, which Vortex holds by removing individuals of every age."""
        parts = [x["CarryingCapacity"] for x in self.populations]
        trends = [
            (x["Kchange"].number(-math.inf) / 100, x["Kyears"].number())
            if x.is_on("Ktrend")
            else (0.0, 0.0)
            for x in parts
        ]
        for part in parts:
            part.unused("Kchange", "Kyears")
        change = {}
        if any(trend and years for trend, years in trends):
            by_site = map(self._by_site, zip(*trends, strict=True))
            change = dict(zip(("trend", "until"), by_site, strict=True))
        if any(sd := [x["EVK"].number() for x in parts]):
            change["sd"] = self._by_site(sd)
        ceiling = self._by_site([x["K"].number(1) for x in parts])
        return {"ceiling": ceiling, "cut": "all", "capacity_change": change or None}

    def breeding(self) -> dict[str, Any]:
        """Density dependence and monogamy."""
        breeders, settings = [x.breeders for x in self.sites], {}
        if any(x.at_capacity < 1 or x.allee for x in breeders):
            names = ("at_capacity", "steepness", "allee")
            settings["density"] = {
                name: self._by_site([getattr(x, name) for x in breeders]) for name in names
            }
        if self.species.monogamous:
            mothers = self._by_site([x.mothers_per_father for x in self.sites])
            settings["mate_limit"] = {"mothers_per_father": mothers}
        return settings

    def variation(self) -> dict[str, Any]:
        """Environmental stochasticity."""
        description, sites = self.scenario["SpeciesDescription"], self.sites
        description.unused("EVcorrelation")
        if not any(x.fecundity_variation or x.survival_variation.any() for x in sites):
            return {}
        correlations = [x.correlation for x in sites if x.fecundity_variation] or [0.0]
        if np.ptp(correlations) > 0.005:
            self.notes.append(
                f"the correlation of recruitment with survival is from {min(correlations):.2f} to "
                f"{max(correlations):.2f} among the sites, and its mean is used at all of them."
            )
        variation = {
            "survival": self._by_stage([x.survival_variation for x in sites]),
            "fecundity": self._by_stage([x.fecundity_variation for x in sites]),
            "correlation": float(np.mean(correlations)),
        }
        among_sites = description["EVcorrelation"].number(0, 1) if len(sites) > 1 else None
        return {"variation": variation, "site_correlation": among_sites}

    def catastrophes(self) -> Iterator[dict[str, Any]]:
        """Each kind, once for every frequency that it has among the sites."""
        declared = self.scenario.optional("SpeciesDescription/Catastrophes")
        count = declared.element.get("nCats", "") if declared else "0"
        for site in (x for x in self.sites if str(len(x.catastrophes)) != count):
            raise ValueError(f"nCats is {count!r}, but a population has {len(site.catastrophes)}")
        for number, kind in enumerate(zip(*(x.catastrophes for x in self.sites), strict=True), 1):
            harmful = [x for x in kind if x.probability and (x.survival, x.reproduction) != (1, 1)]
            timings = dict.fromkeys((x.local, x.probability) for x in harmful)
            if sum(not local for local, _ in timings) > 1:
                raise ValueError(
                    f"catastrophe {number} is Global, but its Frequency differs by site"
                )
            for local, probability in timings:
                struck = np.array([(x.local, x.probability) == (local, probability) for x in kind])
                survival = np.where(struck, [x.survival for x in kind], 1)
                # The severity for survival strikes the first year too, which is part of fecundity.
                fecundity = survival * np.where(struck, [x.reproduction for x in kind], 1)
                yield {
                    "chance": probability,
                    "survival": self._by_stage([*survival], rest=1),
                    "fecundity": self._by_stage([*fecundity], rest=1),
                    **({"local": True} if local and len(kind) > 1 else {}),
                }

    def _scheduled(
        self, name: str, switch: str, criteria: Sequence[str]
    ) -> Iterator[tuple[str, tuple, np.ndarray]]:
        """Each site that has a harvest or a supplementation, its schedule, and its numbers."""
        for site, population in zip(self.names, self.populations, strict=True):
            if not population.is_on(f"{name}/{switch}"):
                population.unused(name)
                continue
            part = population[name]
            for criterion in filter(None, map(part.optional, criteria)):
                criterion.choice("1", "=1", "")
            first, last = part["StartYear"].whole(), part["EndYear"].whole()
            every = max(part["Interval"].whole(least=last > first), 1)
            first = first or every  # there is no year 0
            numbers = numbers_by_age(part, self.species.first_breeding, self.species)
            if first <= last and numbers.any():
                yield site, (("first", first), ("last", last), ("every", every)), numbers

    def harvests(self) -> list[dict[str, Any]]:
        """A harvest for each sex and age. The first breeding age stands for all adults."""
        species, taken = self.species, collections.defaultdict[tuple, dict](dict)
        criteria = "HarvCriteria", "IHarvCriteria"
        for site, schedule, numbers in self._scheduled("Harvest", "Harvest", criteria):
            for sex, age in (np.argwhere(numbers) + [0, 1]).tolist():
                oldest = species.oldest if age == species.first_breeding[sex] else age
                taken[species.span(sex, age, oldest), schedule][site] = numbers[sex, age - 1]
        return [
            {"number": self._by_site([x.get(site, 0.0) for site in self.names]), "stages": stages}
            | dict(schedule)
            for (stages, schedule), x in taken.items()
        ]

    def releases(self) -> list[dict[str, Any]]:
        """A supplementation for each schedule. Adults are released at the first breeding age."""
        released = collections.defaultdict[tuple, dict](dict)
        for site, schedule, numbers in self._scheduled(
            "Supplementation", "Supplement", ["Criteria"]
        ):
            released[schedule][site] = self._ranges(numbers, 0)
        return [
            {"number": x if len(self.names) > 1 else x[self.names[0]]} | dict(schedule)
            for schedule, x in released.items()
        ]

    def dispersal(self) -> dict[str, Any]:
        """Dispersal among the sites. Individuals move once they have grown a year older."""
        if len(self.names) == 1:
            self.scenario.unused("Dispersal")
            return {}
        part, links = self.scenario["Dispersal"], collections.defaultdict[str, dict](dict)
        for (a, origin), (b, to) in itertools.product(enumerate(self.names, 1), repeat=2):
            path = f"DispersalRates/DispRate[@source='{a}'][@dest='{b}']"
            if a == b:  # those that stay are the rest
                part.unused(path)
            elif share := part[path].share():
                links[origin][to] = share
        if modifier := part.optional("DispersalModifier"):
            modifier.choice("1", "=1", "")
        youngest = max(part["LowerDispersalAge"].whole(), 1)
        oldest = min(part["UpperDispersalAge"].whole(), self.species.oldest)
        sexes = [k for k, sex in enumerate(SEXES) if part.is_on(f"{sex}Dispersal")]
        arriving = part["DispersalSurvival"].share()
        if links and sexes and youngest > oldest:
            raise ValueError(
                "the range from LowerDispersalAge to UpperDispersalAge includes no age of 1 or more"
            )
        if not (links and sexes):
            return {"dispersal": 0}
        moving = [self.species.span(sex, youngest, oldest) for sex in sexes]
        return {"dispersal": dict(links), "moving": moving, "dispersal_survival": arriving}
