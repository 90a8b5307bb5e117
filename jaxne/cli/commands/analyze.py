"""`jaxne analyze`."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxne.cli import messages, options, tables
from jaxne.cli import sites as joined
from jaxne.cli.helping import introduced
from jaxne.cli.wiring import Source
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.description import growth_rate
from jaxne.demography.result import Frame
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.genetics.analysis import SHRINKING_NOTE, analyze
from jaxne.reports.columns import Column, near_one
from jaxne.reports.headlines import headline, shrinking_sites
from jaxne.reports.question import Question, century
from jaxne.reports.tables.analysis import analysis_table
from jaxne.reports.tables.sites import whole_and_sites

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN_LINES = 10


@introduced(
    "jaxne analyze herb.csv --census 200 --count adults --selfing 0.8",
    "--census",
    "--count",
    "--selfing",
    "--target",
    "--output",
    "--plot",
)
def command(
    collection: Collection,
    source: Source,
    output: Path | None = options.OUTPUT,
    plot: Path | None = options.PLOT,
    question: Question = options.asking(
        "balance", "generation_time", "interval", "target_ne", "sample_sizes", "draws", "seed"
    ),
    joining: joined.Joining = joined.JOINING,
) -> None:
    """How fast each population loses genetic diversity, and its effective size N_e."""
    if sites := joining.sites(collection, source):
        return _of_sites(sites, growth_rate(collection), question, output, plot)
    result, frame = analysis_table(collection, question)
    usable, few = np.isfinite(result.ne_ratio_limit_interval), len(frame) <= tables.FEW
    messages.save_table(collection.with_metadata(frame), output)
    if usable.any():
        messages.save_plot(lambda figure: _draw(figure, result, question.interval), plot)
    tables.print_table(frame, _with_intervals(_columns(frame, question, result.time)), turned=few)
    messages.conclude(result, usable, unsaid=[SHRINKING_NOTE] * few)
    for row in frame.to_dict("records") if few else ():
        tables.print_prose(" ".join(headline(row, question.interval)))
    return None


def _of_sites(
    sites: Metapopulation,
    growth: np.ndarray,
    question: Question,
    output: Path | None,
    plot: Path | None,
) -> None:
    if question.target_ne or question.sample_sizes is not None or question.interval:
        raise ValueError("joined sites take no --target, --sample-sizes or --interval here")
    result = analyze(sites, question.balance, question.generation_time)
    frame, percent = whole_and_sites(result), "{:.1%}".format
    columns = [
        *map(Column, ("population", "status")),
        Column("census", "N"),
        Column("ne", "N_e"),
        Column("site_fst", "F_st of sites"),
        Column("ne_alone", "N_e alone"),
        Column("diversity", "of the whole's diversity", write=percent),
        Column("ancestry", write=percent),
    ]
    tables.print_table(frame, columns)
    if said := shrinking_sites(frame[1:].assign(growth_rate=growth).to_dict("records")):
        tables.print_prose(f"{said}. These results hold only if every site is kept at its census.")
    joined.finish(
        result, frame, result.loss, output, plot, functools.partial(joined.draw_links, sites)
    )


def _columns(frame: Frame, question: Question, time: str) -> list[Column]:
    unit, suffix = ("steps", "") if question.interval is None else ("years", "_years")
    divided = (
        "fecundity divided by R0" if question.balance == "fecundity" else "all rates divided by"
    )
    lost = f"lost in 100 {unit}"
    columns = [
        *map(Column, ("population", "status", "model")),
        Column("census", "census, N", "N"),
        Column("adults"),
        Column("census_needed", "census needed", "N needed"),
        Column("eta", "diversity kept per step, eta", "eta", near_one),
        Column(f"lost_in_100_{unit}", f"diversity {lost}", lost, lambda x: f"{100 * x:.3g}%"),
        Column("ne", f"N_e, {time} time", f"N_e {time}"),
        Column("ne_interval", "N_e, interval time", "N_e interval"),
        Column("ne_ratio", f"N_e/N, {time} time", "N_e/N"),
        Column("ne_per_adult", "N_e per adult, interval time", "N_e/adult"),
        Column("nb", "effective breeders of a step, N_b", "N_b"),
        Column("ne_ratio_limit", f"N_e/N for large N, {time} time", f"large-N N_e/N {time}"),
        Column(
            "ne_ratio_limit_interval", "N_e/N for large N, interval time", "large-N N_e/N interval"
        ),
        Column(f"generation_time{suffix}", f"{time} generation time, {unit}", f"T {time}"),
        Column(f"interval_time{suffix}", f"interval generation time, {unit}", "T interval"),
        Column("fst", "F_st among stages", "F_st"),
        Column("fis", "F_is within individuals", "F_is"),
        Column("growth_rate", "growth rate as measured, lambda", "lambda", "{:.4f}".format),
        Column("divisor", f"balance: {divided}", divided),
    ]
    hidden = set() if (frame["status"] == "sparse_stage").any() else {"census_needed"}
    for x in question.target_ne:
        columns.append(Column(f"meets_{x:g}", f"interval N_e reaches {x:,g}", f"meets {x:,g}"))
        for who, short in ("individuals", "N"), ("adults", "adults"), ("census", "census"):
            columns.append(
                Column(f"minimum_{who}_{x:g}", f"  {who} needed for {x:,g}", f"{short} for {x:,g}")
            )
        if frame[f"minimum_census_{x:g}"].equals(frame[f"minimum_individuals_{x:g}"]):
            hidden.add(f"minimum_census_{x:g}")
    if not (frame["ne_interval"].isna() & frame["ne_ratio_limit_interval"].notna()).any():
        hidden |= {"ne_ratio_limit", "ne_ratio_limit_interval"}
    if time == "interval":
        hidden |= {"ne_interval", "ne_ratio_limit_interval", f"interval_time{suffix}"}
    return [x for x in (*columns, Column("cautions")) if x.name not in hidden]


def _with_intervals(columns: list[Column]) -> Iterator[Column]:
    """Each column, followed by the two ends of its interval, which show if there is one."""
    for x in columns:
        yield x
        for end, level in ("low", "2.5%"), ("high", "97.5%"):
            yield Column(
                f"{x.name}_{end}", f"  {level} of {x.short}", f"{x.short} {level}", x.write
            )
    yield Column("bad_share", "draws with a bad status", "bad draws", "{:.1%}".format)


def _draw(figure: "Figure", result: CollectionResult, interval: float | None) -> None:
    """One population in detail, or several compared, in the panels that they have values for."""
    from jaxne import plot
    from jaxne.plot.cycle import LEGIBLE_STAGES

    has_eta = np.isfinite(result.loss).any()
    panels: list[tuple[Callable[..., object], object]] = []
    if len(result) == 1 and result.collection.stage_counts[0] <= LEGIBLE_STAGES:
        panels.append((plot.life_cycle, result.collection))
    if has_eta and len(result) <= _DRAWN_LINES:
        steps = century(interval)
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
