"""The tables that answer a question: of an analysis, of a forecast and of the rates' effects."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.result import Frame
from jaxne.demography.stages import size_ranges, stage_names
from jaxne.forecasts.conditions import Conditions
from jaxne.forecasts.run import forecast
from jaxne.genetics.analysis import analyze
from jaxne.genetics.target_census import minimum_census
from jaxne.numerics.batches.cores import side_by_side
from jaxne.numerics.batches.progress import part
from jaxne.reports import columns
from jaxne.reports.table import FEW, Table
from jaxne.studies.derivatives import NEED_CENSUS, sensitivity
from jaxne.studies.question import Question
from jaxne.studies.requirements import LINKS, VARIABLES, in_words, requirement_under
from jaxne.studies.resampling import intervals
from jaxne.studies.subject import Subject, has_sites, rows_of


def analysis_table(subject: Subject, question: Question) -> tuple[CollectionResult, Table]:
    """The analysis at a constant size. What a site needs for a target is what it would alone."""
    import pandas as pd

    balance, time, targets = question.balance, question.generation_time, question.target_ne
    each, sizes = subject.populations, subject.sample_sizes(question.sample_sizes)
    with part(1 if question.sample_sizes is None else 0):  # resampling takes far longer
        result, growth, *needs = side_by_side(
            functools.partial(subject.run, analyze, balance, time),
            lambda: subject.growth_rates,
            *(functools.partial(_needed_for, each, x, balance) for x in targets),
        )
    frame = rows_of(result)
    of_each = functools.partial(pd.Series, index=frame.index[-len(each) :])
    names = [np.array([" | ".join(row) for row in g.stages], object) for g in each.groups]
    frame = frame.assign(
        growth_rate=of_each(growth),
        **_losses_over_time(frame, question.interval),
        balance=result.balance,
        stages=of_each(each.stage_counts),
        stage_names=of_each(each.in_order(names)),
    )
    ne = frame["ne_interval"]
    if subject.sites and targets:
        ne = ne.fillna(of_each(analyze(each, balance).ne_interval))
    for target, needed in zip(targets, needs, strict=True):
        frame[f"meets_{target:g}"] = yes_or_no(ne, target)
        frame = frame.assign(**{f"minimum_{x}_{target:g}": of_each(y) for x, y in needed.items()})
    if question.sample_sizes is not None:
        found = intervals(question.key, each, sizes, question.draws, 0.95, None, balance, time)
        shared = ["population", "status", "model", "cautions"]
        frame = frame.join(found.to_frame(metadata=False).drop(columns=shared))
    shown = columns.of_analysis(frame, question, result.time)
    return result, Table(frame, shown, result.collection, turned=len(frame) <= FEW)


def yes_or_no(values: Any, target: float) -> Any:
    """Whether each value reaches the target, and nothing where there is no value."""
    return (values >= target).map({True: "yes", False: "no"}).where(values.notna())


def _needed_for(collection: Collection, target: float, balance: str) -> dict[str, np.ndarray]:
    """The least census with this interval N_e, and the individuals and adults that go with it."""
    census = minimum_census(collection, target, balance, "interval")
    then = analyze(collection.with_census(np.nan_to_num(census, nan=-1)), balance)
    individuals = collection.in_order([x.sizes.sum(-1) for x in then.parts])  # type: ignore[attr-defined]
    counts = {"census": census, "individuals": individuals, "adults": then.adults}
    # The last digits must not make a whole number one more.
    return {name: np.ceil(x * (1 - 1e-9)) for name, x in counts.items()}


def _losses_over_time(frame: Frame, interval: float | None) -> dict[str, Any]:
    log_eta = np.log1p(-frame["loss"])
    added = {"lost_in_100_steps": -np.expm1(100 * log_eta)}
    if interval is not None:
        added |= {
            "loss_per_year": -np.expm1(log_eta / interval),
            "lost_in_100_years": -np.expm1(100 * log_eta / interval),
            "generation_time_years": frame["generation_time"] * interval,
            "interval_time_years": frame["interval_time"] * interval,
        }
    return added


def forecast_table(
    subject: Subject, conditions: Conditions, question: Question
) -> tuple[CollectionResult, Table]:
    """The forecast. What sites would need, to retain the target at each, is in the whole's row."""
    import pandas as pd

    variables = question.variables(LINKS if subject.sites else VARIABLES)
    work = 1 + 12 * len(variables)  # a search takes about a dozen forecasts
    with part(1 / work):
        result = subject.run(forecast, **conditions.keywords())
    frame = rows_of(result).assign(steps=result.steps, target=result.target)
    shown = columns.of_forecast(result, question.interval)
    if result.replicates:
        frame = frame.assign(replicates=result.replicates, seed=question.seed)
        for name in ("census", "diversity"):
            ends = getattr(result, f"{name}_quantiles")[:, :, -1]
            spread = {"error": getattr(result, f"{name}_error")[:, -1]}
            spread |= {"low": ends[:, 0], "high": ends[:, -1]}
            frame = frame.join(pd.DataFrame(spread).add_prefix(f"final_{name}_"))
    if subject.sites:
        frame.loc[1:, "site_first_step_below"] = _sites_first_below(result[0])
    if question.interval is not None:
        frame["first_year_below"] = columns.first_step_below(frame) * question.interval
    for variable in variables:
        with part(12 / work):
            found = subject.run(requirement_under, variable, conditions, question.chance)
        frame = frame.join(pd.DataFrame(_least(found, bool(subject.sites), question.interval)))
        what = f"added {variable}" if variable in LINKS else variable
        what = what.replace("ceiling", "carrying capacity")
        if variable == "immigrants":
            what += " per release" if conditions.release_every else " per step"
        aim = f"{100 * result.target:g}%" + " at each site" * bool(subject.sites)
        shown += columns.of_requirement(variable, f"least {what} for {aim}")
    return result, Table(frame, [*shown, columns.CAUTIONS], result.collection, len(frame) <= FEW)


def _sites_first_below(result: Any) -> np.ndarray:
    """Each site's `first_below`, as if it were a population of its own."""
    series = {"diversity": result.site_diversity.T, "extinct": result.site_extinct.T}
    return dataclasses.replace(result, **series).first_below()


def _least(found: CollectionResult, of_sites: bool, interval: float | None) -> dict[str, Any]:
    """The columns of a requirement. A population's census or ceiling is in whole individuals."""
    name, whole = f"least_{found.of}", found.of != "immigrants" and not of_sites
    added = {name: np.ceil(found.value) if whole else found.value}
    added[f"{name}_status"] = found.to_frame()["status"]
    if found.replicates:
        added[f"{name}_chance"] = found.chance
    if found.of == "immigrants":
        added["release"] = [
            in_words(x.release, x.every, x.stages, interval) if x.every > 0 else None for x in found
        ]
        added["release_chance"] = found.release_chance
    return added


def sensitivity_table(
    subject: Subject, of: str, hold: str, question: Question
) -> tuple[CollectionResult, Table]:
    """The sensitivities, and a line for each rate: see `ranked`."""
    resampled, how = question.sample_sizes is not None, (question.balance, question.generation_time)
    if resampled and hold != "equilibrium":
        raise ValueError(hint("{sample_sizes} gives intervals for {hold:equilibrium} only"))
    sizes = subject.sample_sizes(question.sample_sizes)
    # The elasticities of η are tiny, so those of the loss stand beside whatever is asked for.
    # For sites that would double the wait.
    wanted = dict.fromkeys([of, "loss"] if of in NEED_CENSUS and not subject.sites else [of])
    with part(0 if resampled else 1):
        result, *others = side_by_side(
            *(functools.partial(subject.run, sensitivity, name, hold, *how) for name in wanted)
        )
    frame = result.to_frame(metadata=False)
    for name, x in zip(("elasticity", "elasticity_of_loss"), (result, *others), strict=False):
        lines = frame if x is result else x.to_frame(metadata=False)
        frame[name] = lines["sensitivity"] * lines["at"] / lines[x.of]
    if resampled:
        found = intervals(question.key, subject.members, sizes, question.draws, 0.95, of, *how)
        rates = frame["rate"].isin(["survival", "fecundity"])
        for k, end in enumerate(("low", "high")):
            ends = [np.r_[x.survival[k].T.ravel(), x.fecundity[k].T.ravel()] for x in found]
            frame.loc[rates, f"elasticity_{end}"] = np.concatenate(ends)
        frame["bad_share"] = found.bad_share[result.line_members()]
    return result, ranked(frame, result)


def ranked(frame: Frame, result: CollectionResult) -> Table:
    """The lines of a result, each member's in order of elasticity, and indexed by its position."""
    frame = frame.set_axis(result.line_members())
    order = np.lexsort((-frame["elasticity"].abs().fillna(0), frame.index))
    return Table(frame.iloc[order], columns.of_derivatives(result.of), result.collection)


def ranking_text(table: Table, result: CollectionResult, k: int) -> str:
    """The tables of the k-th member's `ranked` lines: of its rates, and then of any links."""
    lines, texts = table.frame[table.frame.index == k], []
    # A stage that does not breed has no breeding to speak of.
    matters = lines["rate"].isin(["survival", "fecundity"]) | (lines["elasticity"] != 0)
    lines = lines[(lines["at"] > 0) & matters].copy()
    if not has_sites(result) and (sums := _summed_by_size(lines, result.collection[k])) is not None:
        lines = sums
        texts = ["Each line sums the elasticities to all the rates in a range of sizes."]
    for column in lines.columns.intersection(["elasticity", "elasticity_of_loss", "sensitivity"]):
        # What is 0 but for rounding, as for a lone fecundity, reads better as 0.
        sizes = lines[column].abs()
        lines[column] = lines[column].mask(sizes < 1e-11 * sizes.max(), 0)
    texts.append(Table(lines, table.columns).text(80))
    if has_sites(result):
        texts.append(
            "\nThe links are ranked by sensitivity. Each has diminishing returns as it grows."
        )
        texts.append(Table(result.parts[0].link_frame(), columns.LINKS).text(48))  # type: ignore[attr-defined]
    return "\n".join(texts)


def _summed_by_size(lines: Frame, life: LifeHistory) -> "Frame | None":
    """One life history's elasticities summed over ranges of size, if it has a fine mesh."""
    stages = stage_names(life.stages, life.stage_count)
    ranges = size_ranges(stages, np.asarray(life.survival))
    if not ranges:
        return None
    of_stage = {stages[k]: name for name, bins in ranges.items() for k in bins}
    summed = lines.columns.intersection(["elasticity", "elasticity_of_loss"])
    sums = lines.groupby(["rate", lines["from"].map(of_stage)])[summed].sum().reset_index()
    return sums.sort_values("elasticity", key=abs, ascending=False)
