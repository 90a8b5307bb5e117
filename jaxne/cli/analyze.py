"""`jaxne analyze`."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import jax
import numpy as np

from jaxne.cli import messages, options, summary, tables
from jaxne.demography.collections.collection import Collection
from jaxne.demography.collections.dispatch import unreported
from jaxne.demography.collections.results import CollectionResult
from jaxne.demography.description import growth_rate
from jaxne.genetics.analysis import analyze
from jaxne.genetics.target_census import minimum_census
from jaxne.numerics.batches.cores import side_by_side
from jaxne.studies.resampling import intervals

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: Up to this many populations are shown side by side, with every quantity named in full.
_SIDE_BY_SIDE = 6
_DRAWN_LINES = 10
DRAWN_STAGES = 60


@dataclasses.dataclass(frozen=True)
class Question:
    """The options of an analysis, which `analyze` and `report` share."""

    balance: options.Balance = "fecundity"
    generation_time: options.GenerationTime = None
    interval: options.Interval = None
    target: Annotated[
        list[float] | None,
        options.targets_option(
            "Say whether the interval N_e reaches this, and how many individuals and adults "
            "would. Repeat it for several."
        ),
    ] = None
    sample_sizes: options.SampleSizes = None
    draws: options.Draws = 1000
    seed: options.Seed = 0

    @property
    def targets(self) -> list[float]:
        """Those of `--target`."""
        return self.target or []


def command(
    collection: Collection,
    question: Question,
    output: options.Output = None,
    plot: options.Plot = None,
) -> None:
    """How fast each population loses genetic diversity, and its effective size N_e."""
    result, frame = answer(collection, question)
    usable = np.isfinite(result.ne_ratio_limit_interval)
    messages.save_table(collection.with_metadata(frame), output)
    if usable.any():
        messages.save_plot(lambda figure: _draw(figure, result, question.interval), plot)
    _show(frame, question.balance, result.time, question.interval is not None, question.targets)
    messages.conclude(result, usable)
    for row in frame.to_dict("records") if len(frame) <= _SIDE_BY_SIDE else ():
        tables.print_prose(" ".join(summary.headline(row)))


def answer(collection: Collection, question: Question) -> tuple[CollectionResult, "pd.DataFrame"]:
    """The analysis, and the table that `-o` writes, less the metadata."""
    balance, time = question.balance, options.time_value(question.generation_time)
    sizes = options.sample_sizes(question.sample_sizes, collection)
    with messages.progress("Analysing", len(collection)):
        result, growth, *needs = side_by_side(
            functools.partial(analyze, collection, balance, time),
            functools.partial(unreported, growth_rate, collection),
            *(
                functools.partial(unreported, _needed_for, collection, x, balance)
                for x in question.targets
            ),
        )
    frame = _full_table(result, growth, question.interval)
    for value, needed in zip(question.targets, needs, strict=True):
        frame[f"meets_{value:g}"] = tables.yes_or_no(frame["ne_interval"], value)
        frame = frame.assign(**{f"minimum_{name}_{value:g}": x for name, x in needed.items()})
    if question.sample_sizes is not None:
        key = jax.random.key(question.seed)
        with messages.progress("Resampling", len(collection)):
            found = intervals(key, collection, sizes, question.draws, 0.95, None, balance, time)
        shared = ["population", "status", "model", "cautions"]
        frame = frame.join(found.to_frame(metadata=False).drop(columns=shared))
    return result, frame


def _needed_for(collection: Collection, target: float, balance: str) -> dict[str, np.ndarray]:
    """The least census with this interval N_e, and the individuals and adults that go with it."""
    census = minimum_census(collection, target, balance, "interval")
    then = analyze(collection.with_census(np.nan_to_num(census, nan=-1)), balance)
    individuals = collection.in_order([part.sizes.sum(-1) for part in then.parts])  # type: ignore[attr-defined]
    counts = {"census": census, "individuals": individuals, "adults": then.adults}
    # The last digits must not make a whole number one more.
    return {name: np.ceil(x * (1 - 1e-9)) for name, x in counts.items()}


def _full_table(
    result: CollectionResult, growth: np.ndarray, interval: float | None
) -> "pd.DataFrame":
    """The result's columns, then those that the command adds."""
    collection = result.collection
    frame = result.to_frame(metadata=False)
    log_eta = np.log1p(-frame["loss"])
    added = {"growth_rate": growth, "lost_in_100_steps": -np.expm1(100 * log_eta)}
    if interval is not None:
        added |= {
            "loss_per_year": -np.expm1(log_eta / interval),
            "lost_in_100_years": -np.expm1(100 * log_eta / interval),
            "generation_time_years": frame["generation_time"] * interval,
            "interval_time_years": frame["interval_time"] * interval,
        }
    joined = [np.array([" | ".join(row) for row in g.stages], object) for g in collection.groups]
    added |= {"balance": result.balance, "stages": collection.stage_counts}
    return frame.assign(**added, stage_names=collection.in_order(joined))


def _show(
    frame: "pd.DataFrame", balance: str, time: str, in_years: bool, targets: list[float]
) -> None:
    unit, suffix = ("years", "_years") if in_years else ("steps", "")
    divided = "fecundity divided by R0" if balance == "fecundity" else "all rates divided by"
    # Each column's name in full, and in brief.
    headings = {
        "population": ("population", "population"),
        "status": ("status", "status"),
        "model": ("model", "model"),
        "census": ("census, N", "N"),
        "adults": ("adults", "adults"),
        "census_needed": ("census needed", "N needed"),
        "eta": ("diversity kept per step, eta", "eta"),
        f"lost_in_100_{unit}": (f"diversity lost in 100 {unit}", f"lost in 100 {unit}"),
        "ne": (f"N_e, {time} time", f"N_e {time}"),
        "ne_interval": ("N_e, interval time", "N_e interval"),
        "ne_ratio": (f"N_e/N, {time} time", "N_e/N"),
        "ne_per_adult": ("N_e per adult, interval time", "N_e/adult"),
        "nb": ("effective breeders of a step, N_b", "N_b"),
        "ne_ratio_limit": (f"N_e/N for large N, {time} time", f"large-N N_e/N {time}"),
        "ne_ratio_limit_interval": ("N_e/N for large N, interval time", "large-N N_e/N interval"),
        f"generation_time{suffix}": (f"{time} generation time, {unit}", f"T {time}"),
        f"interval_time{suffix}": (f"interval generation time, {unit}", "T interval"),
        "fst": ("F_st among stages", "F_st"),
        "fis": ("F_is within individuals", "F_is"),
        "growth_rate": ("growth rate as measured, lambda", "lambda"),
        "divisor": (f"balance: {divided}", divided),
    }
    for x in targets:
        headings |= {
            f"meets_{x:g}": (f"interval N_e reaches {x:,g}", f"meets {x:,g}"),
            f"minimum_individuals_{x:g}": (f"  individuals needed for {x:,g}", f"N for {x:,g}"),
            f"minimum_adults_{x:g}": (f"  adults needed for {x:,g}", f"adults for {x:,g}"),
        }
        if not frame[f"minimum_census_{x:g}"].equals(frame[f"minimum_individuals_{x:g}"]):
            headings[f"minimum_census_{x:g}"] = f"  census needed for {x:,g}", f"census for {x:,g}"
    headings["cautions"] = "cautions", "cautions"
    frame = frame.assign(cautions=frame["cautions"].mask(frame["cautions"] == ""))
    hidden = {name for name in headings if frame[name].isna().all()}
    if not (frame["status"] == "sparse_stage").any():
        hidden.add("census_needed")
    if not (frame["ne_interval"].isna() & frame["ne_ratio_limit_interval"].notna()).any():
        hidden |= {"ne_ratio_limit", "ne_ratio_limit_interval"}
    if time == "interval":
        hidden |= {"ne_interval", "ne_ratio_limit_interval", f"interval_time{suffix}"}
    if "bad_share" in frame:
        headings = _with_intervals(headings, frame, hidden)
    few = len(frame) <= _SIDE_BY_SIDE
    names = {name: pair[not few] for name, pair in headings.items() if name not in hidden}
    formats = {
        **dict.fromkeys(("eta", "eta_low", "eta_high"), tables.near_one),
        "bad_share": "{:.1%}".format,
        f"lost_in_100_{unit}": lambda share: f"{100 * share:.3g}%",
        "growth_rate": "{:.4f}".format,
    }
    tables.print_table(
        frame[list(names)].rename(columns=names),
        {names[name]: write for name, write in formats.items() if name in names},
        turned=few,
    )


def _with_intervals(
    headings: dict[str, tuple[str, str]], frame: "pd.DataFrame", hidden: set[str]
) -> dict[str, tuple[str, str]]:
    """Each quantity that has an interval, followed by its two ends."""
    extended = {}
    for name, (full, brief) in headings.items():
        extended[name] = full, brief
        if f"{name}_low" in frame and name not in hidden:
            for end, level in (("low", "2.5%"), ("high", "97.5%")):
                extended[f"{name}_{end}"] = f"  {level} of {brief}", f"{brief} {level}"
    return extended | {"bad_share": ("draws with a bad status", "bad draws")}


def _draw(figure: "Figure", result: CollectionResult, interval: float | None) -> None:
    """One population in detail, or several compared, in the panels that they have values for."""
    from jaxne import plot

    has_eta = np.isfinite(result.loss).any()
    panels: list[tuple[Callable[..., object], object]] = []
    if len(result) == 1 and result.collection.stage_counts[0] <= DRAWN_STAGES:
        panels.append((plot.life_cycle, result.collection))
    if has_eta and len(result) <= _DRAWN_LINES:
        steps = options.century(interval)
        panels.append((functools.partial(plot.diversity, steps=steps, interval=interval), result))
    if has_eta and len(result) == 1:
        sizes = functools.partial(plot.stage_structure, show="sizes")
        panels += [(sizes, result), (plot.stage_structure, result)]
    else:
        panels.append((plot.ne_ratio, result))
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure.set_size_inches(5 * columns + 2, 4.8 * rows)
    # A subfigure each, so that one panel's long labels do not narrow its neighbours.
    parts = np.ravel(figure.subfigures(rows, columns, squeeze=False))
    for (draw, subject), part in zip(panels, parts, strict=False):
        draw(subject, part.add_subplot())
