"""The forecast of one population, or of joined sites: its risks in turn, and what would help."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxne.demography.collections import Collection
from jaxne.demography.collections.collection import alike
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.sites.metapopulation import Metapopulation, joined_values
from jaxne.demography.status import Status
from jaxne.genetics.forecasts.conditions import VALUES, Conditions
from jaxne.genetics.forecasts.hazards import Variation
from jaxne.genetics.forecasts.inputs import from_the_file, measured
from jaxne.genetics.forecasts.layout import at_census, laid_out
from jaxne.genetics.forecasts.result import Forecast
from jaxne.numerics.batches.cores import side_by_side
from jaxne.numerics.batches.progress import part
from jaxne.reports.question import Question
from jaxne.reports.risks import Risk, with_typical_risks
from jaxne.studies.forecast_derivatives import elasticities_while_followed
from jaxne.studies.requirements import LEVERS, LINKS, Requirement, requirement
from jaxne.studies.risks_in_turn import added_in_turn

#: What is needed must keep the target in this share of the runs, unless another is asked for.
USUAL_CHANCE = 0.9
#: A run costs the cube of the stages, so past this many there are fewer runs by default.
_MANY_STAGES = 16
#: By whether there are many stages: the runs for the verdict, and for each step of a search.
_RUNS = {False: (Conditions.replicates, 128), True: (256, 64)}
#: What takes an assumed risk away, and needs no other program.
_AWAY = {"variation": Variation(), "lethal_equivalents": np.zeros(()), "ceiling": None}


class Need(NamedTuple):
    """The least of one thing that keeps the target."""

    lever: str
    found: Requirement
    all_risks: bool  # or else none would do, and this is without the assumed ones


@dataclasses.dataclass(frozen=True)
class Outlook:
    """What was forecast, and how. The last of `results` has all the `conditions`."""

    life: LifeHistory | Metapopulation
    conditions: Conditions
    risks: list[Risk]
    results: list[Forecast]  # with none of the risks, and then with each in turn
    #: Of the diversity at `slopes_step`, by expected flows and with no assumed depression.
    slopes: Any
    slopes_step: int
    needs: list[Need]

    @property
    def known(self) -> int:
        """The position of the last result that rests on no assumed risk."""
        return sum(not risk.assumed for risk in self.risks)

    @property
    def chances(self) -> np.ndarray:
        """Each result's chance of keeping the target; for sites, that of the weakest."""
        return np.array([least_chance(result) for result in self.results])


def least_chance(result: Forecast) -> float:
    """The chance of keeping the target, of a population or of its weakest site."""
    return float(np.min(getattr(result, "site_chance", result.chance)))


def one_population(
    members: Collection, given: Mapping[str, Any], place: int, count: int
) -> tuple[LifeHistory, dict[str, Any]]:
    """A life history or its years, with its own share of the conditions of `count` populations."""
    group = alike(members.with_breeding(), range(len(members)), "the years")
    life, own = group.life.holding(stages=tuple(map(str, group.stages[0]))), dict(given)
    for name in VALUES.keys() & given.keys():
        several = (
            isinstance(value := given[name], list | tuple) or getattr(value, "shape", ()) != ()
        )
        if several and len(value) == count and (np.ndim(value[0]) or not VALUES[name].axes):
            own[name] = value[place]
    if "sample_sizes" in from_the_file(own):
        own["sample_sizes"] = measured("sample_sizes", group)[0] if all_sampled(members) else None
    if "sizes" in from_the_file(own):
        sizes, has = at_census(measured("sizes", group).observed, group.census, life.counted_mask())
        own["sizes"] = sizes[0] if has[0] else None
    return life if own.get("years") else life[0], own


def all_sampled(members: Collection) -> bool:
    """Whether the file has a sample size for every stage that has rates."""
    return all(
        np.all((measured("sample_sizes", x) > 0) | ((x.survival + x.fecundity).sum(1) == 0))
        for x in members.groups
    )


def outlook_of(
    life: LifeHistory | Metapopulation,
    members: Collection,
    given: Mapping[str, Any],
    question: Question,
    growth: Any,
    index: int = 0,
) -> Outlook:
    """For `life`, which was made from the `members`, and whose λ is `growth`."""
    runs, searched = _RUNS[life.stage_count > _MANY_STAGES]
    given = {"replicates": runs, **given}
    given["sizes"] = Conditions(sizes=given.get("sizes")).sizes
    conditions, risks = with_typical_risks(members, given, growth, _start(life, given))

    chance = None if conditions.key is None else question.chance or USUAL_CHANCE

    def need(lever: str) -> Need:
        asked = vars(conditions) | {"replicates": min(conditions.replicates, searched)}
        search: Any = functools.partial(requirement, life, lever, chance=chance, **asked)  # type: ignore[arg-type]
        found, away = search(), {x.name: _AWAY[x.name] for x in risks if x.assumed}
        if found.status == Status.UNREACHABLE and away:
            return Need(lever, search(**away), all_risks=False)
        return Need(lever, found, all_risks=True)

    def weighed() -> tuple[list[Forecast], list[Need]]:
        with part(0.4):
            results = added_in_turn(life, conditions, [risk.name for risk in risks], index)
        enough = least_chance(results[-1]) >= (chance or 1)
        if np.isnan(results[0].start_census) or (enough and not question.needs):
            return results, []
        searches = (functools.partial(need, x) for x in _levers(life, conditions, question))
        with part(0.6):
            return results, side_by_side(*searches)

    smooth = {"variation": None, "catastrophes": (), "sample_sizes": None, "key": None}
    smooth |= {"years": conditions.years and "in_order"}  # type: ignore[dict-item]
    smooth |= {"lethal_equivalents": given.get("lethal_equivalents", 0)}
    ranked = functools.partial(
        elasticities_while_followed,
        life,
        dataclasses.replace(conditions, **smooth),  # type: ignore[arg-type]
    )
    (results, needs), (slopes, step) = side_by_side(weighed, ranked, weights=(1, 0))
    return Outlook(life, conditions, risks, results, slopes, step, needs)


def _levers(life: Any, conditions: Conditions, question: Question) -> list[str]:
    """What was asked for, or else what could help."""
    sites = isinstance(life, Metapopulation) and len(life.sites) > 1
    usual = "dispersal" if sites else "census" if conditions.ceiling is None else "ceiling"
    return [*(question.levers(LINKS if sites else LEVERS) or ("immigrants", usual))]


def _start(life: LifeHistory | Metapopulation, given: Mapping[str, Any]) -> Any:
    """The census at the start, of the population or of each site."""
    if isinstance(life, Metapopulation):
        lives, sizes = life.lives, given.get("sizes")
        sizes = None if sizes is None else joined_values(sizes, "sizes", life, 0)
    else:
        lives, sizes = life[0] if life.batch_shape else life, given.get("sizes")
        sizes = None if sizes is None else laid_out("sizes", sizes, lives, (), 1)
    if sizes is None:
        return np.asarray(np.nan if lives.census is None else lives.census)
    counted = 1 if (mask := lives.counted_mask()) is None else np.asarray(mask)
    return (np.reshape(sizes, (*lives.batch_shape, -1)) * counted).sum(-1)
