"""The tables of joined sites: a row for them all together, and then one for each."""

from typing import Any

from jaxne.demography.collections import Collection
from jaxne.demography.collections.collection import alike
from jaxne.demography.result import Frame
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.genetics.forecasts.inputs import from_the_file, measured, require_sample_sizes
from jaxne.genetics.forecasts.layout import at_census
from jaxne.genetics.forecasts.run import forecast
from jaxne.numerics.batches.progress import part
from jaxne.reports.question import Question
from jaxne.studies.releases import in_words
from jaxne.studies.requirements import LINKS, requirement

WHOLE = "all sites"


def whole_and_sites(result: Any) -> Frame:
    """For the result of one metapopulation."""
    import pandas as pd

    each = result.site_frame().rename(columns={"site": "population"})
    whole = result.to_frame().assign(population=WHOLE)
    return pd.concat([whole[["population", *whole.columns[:-1]]], each], ignore_index=True)


def from_file(collection: Collection, given: dict[str, Any]) -> dict[str, Any]:
    """The conditions, with what they take from the file as values for each site."""
    group, given = (
        alike(collection.with_breeding(), range(len(collection)), "the sites"),
        dict(given),
    )
    if "sample_sizes" in from_the_file(given):
        require_sample_sizes(collection)
        given["sample_sizes"] = measured("sample_sizes", group)
    if "sizes" in from_the_file(given):
        observed = measured("sizes", group).observed
        given["sizes"], has = at_census(observed, group.census, group.life.counted_mask())
        if not has.all():
            raise ValueError(
                f"{collection.names[~has][0]!r} has no stage counts, and other sites have: "
                "give them, or start all from the stable stages"
            )
    return given


def site_forecast_table(
    sites: Metapopulation, conditions: Conditions, question: Question
) -> tuple[Any, Frame]:
    """The forecast, and its table. What it would take is in the first row."""
    levers = question.levers(LINKS)
    with part(1 / (1 + 12 * len(levers))):
        result = forecast(sites, **vars(conditions))
    frame = whole_and_sites(result).assign(steps=result.steps, target=result.target)
    for lever in levers:
        with part(12 / (1 + 12 * len(levers))):
            found = requirement(sites, lever, chance=question.chance, **vars(conditions))
        row = found.to_frame().iloc[0]
        frame.loc[0, f"least_{lever}"], frame.loc[0, f"least_{lever}_status"] = (
            row["value"],
            row["status"],
        )
        if lever == "immigrants" and found.every > 0:
            frame.loc[0, "release"] = in_words(
                found.release, float(found.every), found.stages, question.interval
            )
    return result, frame
