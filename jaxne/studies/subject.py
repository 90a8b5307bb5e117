"""What a question is asked of: a file's populations, each alone or as the sites of one whole.

This file holds the differences between the two. The code that uses it gets a `CollectionResult` for
both, in which a metapopulation is one member.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import numpy as np

from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.collections.collection import alike, has_row_for_each
from jaxne.demography.description import growth_rate
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.metapopulation import Metapopulation, joined, joined_values
from jaxne.demography.result import BySite, Frame
from jaxne.forecasts.conditions import PARAMETERS, SIZES
from jaxne.forecasts.inputs import (
    are_counts,
    at_census,
    from_the_file,
    gathered,
    laid_out,
    measured,
    populations,
    require_sample_sizes,
    typical,
)
from jaxne.studies.question import Question, century
from jaxne.studies.requirements import VARIABLES

UNNAMED, WHOLE = "the population", "all sites"
_EVERY = slice(None)


@dataclasses.dataclass(frozen=True)
class Subject:
    """Life histories as they were read, and how they make up populations or sites."""

    members: Collection
    #: As in `forecast`: the members are years, and these columns name their populations.
    years: str | None = None
    by: str | None = None
    #: The metapopulation, if the populations are joined. Any years are its batch axis.
    sites: Metapopulation | None = None

    @classmethod
    def of(
        cls, life: LifeHistory | Collection | Metapopulation, keywords: Mapping[str, Any]
    ) -> Self:
        """The subject of a function's argument, under the forecast's conditions that were given."""
        years = keywords.get("years")
        if isinstance(life, Metapopulation):
            if len(life.batch_shape) != bool(years):
                raise ValueError(
                    "a report is of one set of sites, which has a batch axis only to hold its "
                    + hint("{years}")
                    + f"; this has the batch shape {life.batch_shape}"
                )
            each = [life.lives[at] for at in np.ndindex(life.lives.batch_shape)]
            names = np.resize(np.array(life.sites, object), len(each))
            members = Collection(names, Collection.of(each).groups, {"site": names})
            return cls(members, years, "site" if years else None, life)
        if not isinstance(life, Collection):
            require_life_history(life)
            batch = life.batch_shape
            life = Collection.of([life[k] for k in range(batch[0])] if batch else {UNNAMED: life})
        return cls(life, years, keywords.get("by"))

    def joined_by(self, **links: Any) -> Self:
        """The populations as the sites of a `Metapopulation` with these arguments."""
        if self.years and self.by is None:
            raise ValueError(
                hint("with {years}, a metapopulation's sites need {by}: the column that names them")
            )
        sites = Metapopulation(self.populations, **links)
        if self.years:
            self._require_the_same_years()
            rows = np.transpose(self.rows)
            life = alike(self.members.with_breeding(), [*rows.flat], "the sites").named_life
            life = jax.tree.map(lambda x: x.reshape(*rows.shape, *x.shape[1:]), life)
            sites = sites.replace(lives=life)
        return dataclasses.replace(self, sites=sites)

    def _require_the_same_years(self) -> None:
        """Every site has the same year in a step, so the sites' yearly matrices must correspond."""
        columns = {name.casefold(): x for name, x in self.members.metadata.items()}
        labels = columns.get("year", np.zeros(len(self.members)))
        years = [[*map(str, labels[rows])] for rows in self.rows]
        for name, own in zip(self.populations.names, years, strict=True):
            if own != years[0]:
                raise ValueError(
                    "all the sites need the same years in the same order, but those of "
                    f"{name!r} differ from those of {self.populations.names[0]!r}"
                )

    @property
    def life(self) -> Any:
        """What the library's functions take."""
        return self.sites or self.members

    @functools.cached_property
    def rows(self) -> list[list[int]]:
        """The positions of each population's members."""
        if self.years:
            return [*gathered(self.members, self.by).values()]
        return [[k] for k in range(len(self.members))]

    @functools.cached_property
    def populations(self) -> Collection:
        """A member for each population or site, which with years has the mean matrix."""
        if not self.years:
            return self.members.with_breeding() if self.sites else self.members
        means = populations(self.members, self.years, self.by)[0]
        if self.by is None:
            means = dataclasses.replace(means, names=np.array([UNNAMED], object))
        of_genes = not self.sites and all(x.model == "genes" for x in self.members.groups)
        return means.without_breeding() if of_genes else means

    @functools.cached_property
    def growth_rates(self) -> np.ndarray:
        """λ of each of the `populations`."""
        return growth_rate(self.populations)

    @property
    def mean_sites(self) -> Any:
        """Any `sites`, with the mean rates of their years."""
        return self.sites and typical(self.sites, bool(self.years))

    def run(self, function: Callable[..., Any], *args: Any, **options: Any) -> CollectionResult:
        """The result of one of the library's functions for this subject."""
        result = function(self.life, *args, **options)
        if not self.sites:
            return result
        whole = Collection.of({WHOLE: joined(self.mean_sites)})
        return CollectionResult(whole, (jax.tree.map(lambda x: np.asarray(x)[None], result),))

    def sample_sizes(self, asked: Any) -> Any:
        """The argument of `intervals` that a question's `sample_sizes` stands for."""
        if self.sites and asked is not None:
            raise ValueError(
                hint("intervals are not given for metapopulations: drop {sample_sizes}")
            )
        if not (isinstance(asked, str) and asked == "file"):
            return asked
        self.require_sample_sizes()
        return None

    def require_sample_sizes(self) -> None:
        """Raise unless the file's own can be used."""
        if self.years:
            raise ValueError(
                hint("with {years}, give {sample_sizes} as numbers, for all the years")
            )
        require_sample_sizes(self.members)

    def conditions(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """The conditions of a forecast of `life`. Sites cannot look up the file's values."""
        if not self.sites:
            return dict(keywords)
        if "sample_sizes" in from_the_file(keywords):
            self.require_sample_sizes()
        return _from_file(self.members[[x[0] for x in self.rows]], keywords, _EVERY)

    def alone(self, k: int, keywords: Mapping[str, Any]) -> tuple[Collection, Any, dict[str, Any]]:
        """The members, the life history and the conditions of the k-th population, or the sites.

        Sample sizes that the file gives for only some stages are left out.
        """
        members, own = self.members if self.sites else self.members[self.rows[k]], dict(keywords)
        if "sample_sizes" in from_the_file(keywords) and not _all_sampled(members):
            own["sample_sizes"] = None
        if self.sites:
            return members, self.sites, self.conditions(own)
        for name in PARAMETERS.keys() & own.keys():
            by_row = has_row_for_each(own[name], "stage" in PARAMETERS[name].axes)
            if by_row and len(own[name]) == len(self.rows):
                own[name] = own[name][k]
        life = alike(members.with_breeding(), range(len(members)), "the years").named_life
        return members, life if self.years else life[0], _from_file(members[:1], own, 0)


def has_sites(result: CollectionResult) -> bool:
    """Whether a result of `Subject.run` is for a metapopulation."""
    return isinstance(result.parts[0], BySite)


def rows_of(result: CollectionResult) -> Frame:
    """A row for each member of a result of `Subject.run`, and then one for each of its sites."""
    import pandas as pd

    frames = [result.to_frame(metadata=False)]
    if has_sites(result):
        frames.append(result[0].site_frame().rename(columns={"site": "population"}))
    return pd.concat(frames, ignore_index=True)


def has_column(collection: Collection, name: str) -> bool:
    """Whether the file gave this measurement by stage, for any life history."""
    return any(np.isfinite(group.measured(name)).any() for group in collection.groups)


def usual_start(collection: Collection) -> dict[str, Any]:
    """The condition to start from the file's own counts or fractions, if it has any."""
    return {"sizes": "observed"} if has_column(collection, "fractions") else {}


def usual_conditions(
    collection: Collection, keywords: dict, question: Question, searches: bool = False
) -> dict[str, Any]:
    """The keywords, with defaults for a stochastic forecast of a century from the usual start.

    With `searches`, the caller looks for what is needed even if the question does not ask.
    """
    if question.chance is not None and not (question.needs or searches):
        raise ValueError(
            hint("{chance} is the probability with which {needs} must succeed: add {needs:all}")
        )
    timed = any(name.startswith("release_") for name in keywords)
    sought = question.variables() or VARIABLES * searches
    if timed and "immigrants" not in (*keywords, *sought):
        raise ValueError(hint("releases need {immigrants}, or {needs:immigrants} to find them"))
    key = None if question.expected else question.key
    usual: dict[str, Any] = {"steps": century(question.interval), "key": key}
    return usual | usual_start(collection) | keywords


def has_start(collection: Collection, sizes: Any) -> bool:
    """Whether there is a census, or there are counts, to start a forecast from."""
    counts = any(are_counts(x.measured("fractions")).any() for x in collection.groups)
    sized = counts if isinstance(sizes, str) else sizes is not None
    return sized or not np.isnan(collection.census).all()


def starting_census(life: LifeHistory | Metapopulation, sizes: Any) -> np.ndarray:
    """The census at the start of a forecast, of the population or of each site."""
    first: Any = life
    whole: Any = life
    if isinstance(life, Metapopulation):
        first, whole = life.lives, joined(life)
        sizes = None if sizes is None else joined_values(sizes, "sizes", life, 0)
    first = first[0] if life.batch_shape else first  # a batch holds the years
    if sizes is None:
        return np.asarray(np.nan if first.census is None else first.census)
    counted = 1 if (mask := first.counted_mask()) is None else np.asarray(mask)
    sizes = laid_out("sizes", sizes, SIZES, whole, (), 1)
    return (np.reshape(sizes, (*first.batch_shape, -1)) * counted).sum(-1)


def _from_file(members: Collection, keywords: Mapping[str, Any], which: Any) -> dict[str, Any]:
    """The conditions, with the file's values for `which` of the members in place of their words."""
    group = alike(members.with_breeding(), range(len(members)), "the sites")
    own = {**keywords, "by": None}
    if "sample_sizes" in from_the_file(keywords):
        own["sample_sizes"] = measured("sample_sizes", group)[which]
    if "sizes" in from_the_file(keywords):
        observed = measured("sizes", group).observed
        sizes, has = at_census(observed, group.census, group.life.counted_mask())
        if which == _EVERY and not has.all():
            raise ValueError(
                f"{members.names[~has][0]!r} has no stage counts: give them for every site, "
                "or start all from the stable stage distribution"
            )
        own["sizes"] = sizes[which] if has.any() else None
    return own


def _all_sampled(members: Collection) -> bool:
    """Whether the file has a sample size for every stage that has rates."""
    return all(
        np.all((measured("sample_sizes", x) > 0) | ((x.survival + x.fecundity).sum(1) == 0))
        for x in members.groups
    )
