"""`jaxne forecast`."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxne.cli import messages, options, tables
from jaxne.cli import sites as joined
from jaxne.cli.helping import introduced
from jaxne.cli.wiring import Source
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.hints import hint
from jaxne.demography.result import Frame
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.demography.status import Status
from jaxne.genetics.forecasts.conditions import Conditions
from jaxne.genetics.forecasts.steady import steady_beside
from jaxne.numerics.batches.progress import part
from jaxne.reports.columns import Column, figure
from jaxne.reports.question import Question, has_column
from jaxne.reports.tables.forecasts import forecast_table, has_start, usual_conditions
from jaxne.reports.tables.sites import from_file, site_forecast_table
from jaxne.studies.forecast_derivatives import elasticities_under
from jaxne.studies.requirements import AVERAGE_NOTE, LINKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@introduced(
    "jaxne forecast herb.csv --census 2000 --variation plants",
    "--census",
    "--interval",
    "--ceiling",
    "--variation",
    "--needs",
    "--output",
    "--plot",
)
def command(
    collection: Collection,
    source: Source,
    given: dict[str, Any] = options.CONDITIONS,
    output: Path | None = options.OUTPUT,
    plot: Path | None = options.PLOT,
    question: Question = options.asking(
        "interval", "seed", "expected", "needs", "chance", "elasticities"
    ),
    joining: joined.Joining = joined.JOINING,
) -> None:
    """Census and diversity over time, for populations that decline, fluctuate or are topped up."""
    interval, needs = question.interval, question.levers()
    usual = usual_conditions(collection, given, question)
    messages.note_start(collection, given)
    if sites := joining.sites(collection, source):
        return _of_sites(sites, Conditions(**from_file(collection, usual)), question, output, plot)
    conditions = Conditions(**usual)
    if not has_start(collection, conditions.sizes):
        messages.require_census(collection)
    with part(0):
        slopes = elasticities_under(collection, conditions) if question.elasticities else None
    result, frame = forecast_table(collection, conditions, question)
    messages.save_table(result.collection.with_metadata(frame), output)
    usable = np.isfinite(result.census[:, 0])
    if usable.any():
        messages.save_plot(functools.partial(_draw, result, np.flatnonzero(usable), interval), plot)
    _show(frame, result, interval, needs, " a release" if conditions.release_every else " a step")
    if slopes is not None:
        _show_elasticities(slopes)
    if not needs and np.any((result.kept < result.target) | (result.status == Status.EXTINCT)):
        messages.note("To see what would keep the target, add --needs all.")
    _note_doubts(collection, conditions, question)
    messages.conclude(result, usable, needs_census=True)
    return None


def _of_sites(
    sites: Metapopulation,
    conditions: Conditions,
    question: Question,
    output: Path | None,
    path: Path | None,
) -> None:
    if conditions.years:
        raise ValueError(
            "joined sites take no --years here, since each population is a site: use --variation"
        )
    result, frame = site_forecast_table(sites, conditions, question)
    _show(frame, result, question.interval, (), "")
    for lever in question.levers(LINKS):
        row, target = frame.iloc[0], f"{100 * result.target:g}%"
        least = (
            row["release"]
            if lever == "immigrants" and "release" in row
            else figure(row[f"least_{lever}"])
        )
        found = (
            least
            if row[f"least_{lever}_status"] == "ok"
            else f"not found ({row[f'least_{lever}_status']})"
        )
        how = f"in {question.chance:.0%} of the runs" if question.chance else "on average"
        what = f"added {lever}" if lever in LINKS else lever
        tables.print_prose(f"The least {what} that keeps {target} at every site, {how}: {found}.")
    if question.elasticities:
        slopes = elasticities_under(sites, conditions, "site_diversity")
        if np.isfinite(slopes.value):
            joined.show_links(slopes, "the sites' mean diversity")
        else:
            print(f"\nNo link can be ranked: expected flows give {Status(slopes.status).label}.")

    def draw(whole: "Figure") -> None:
        from jaxne import plot

        whole.set_size_inches(11, 4.8)
        left, right = whole.subfigures(1, 2, squeeze=False).flat
        joined.draw_links(sites, left)
        plot.site_diversity(result, right.add_subplot(), interval=question.interval)

    joined.finish(result, frame, result.census[0], output, path, draw)


def _note_doubts(collection: Collection, conditions: Conditions, question: Question) -> None:
    """Point to the options that the user may have missed."""
    drawn, years = conditions.key is not None, question.interval or 1
    if drawn and question.needs and question.chance is None:
        messages.note(hint(AVERAGE_NOTE))
    if conditions.immigrants is not None and years > 1 and conditions.release_every is None:
        messages.note(
            f"--interval says that a step of these rates lasts {years:g} years, and immigrants "
            "come in every step. For yearly rates and a release now and then, use --release-every."
        )
    if drawn and conditions.sample_sizes is None and has_column(collection, "sample_size"):
        form = {None: "file", "drawn": "years"}.get(conditions.years, "M")
        messages.note(f"The rates are taken as exact. For their error, add --sample-sizes {form}.")


def _show(
    frame: Frame, result: CollectionResult, interval: float | None, needs: Sequence[str], each: str
) -> None:
    span, unit = result.steps * (interval or 1), "year" if interval else "step"
    after, target = f"after {span:g} {unit}s", f"{100 * result.target:g}%"
    percent, when = "{:.1%}".format, lambda x: "never" if np.isinf(x) else f"{x:.4g}"
    columns = [
        *map(Column, ("population", "status")),
        Column("start_census", "census at the start", "N at start"),
        Column("final_census", f"census {after}", "N at end"),
        Column("final_census_low", "  in the lowest 5% of runs", "5%"),
        Column("final_census_high", "  in the highest 5%", "95%"),
        Column("final_extinct", "chance of extinction", "extinct", percent),
        Column("kept", f"diversity kept {after}", "kept", percent),
        Column("chance", f"chance of keeping {target}", f"keeps {target}", percent),
        Column(f"first_{unit}_below", f"first {unit} below {target}", "first below", when),
        Column("final_inbreeding", "inbreeding at the end", "inbreeding"),
        Column("ne", "N_e of the whole run", "N_e"),
        Column("ne_alone", "N_e if alone, at its first size", "N_e alone"),
    ]
    frame = frame.drop(columns=[] if result.replicates else ["final_extinct", "chance"])
    for x in needs:
        reasons = frame[f"least_{x}_status"].replace("unreachable", "none will do")
        frame[x] = frame[f"least_{x}"].map(figure).where(reasons == "ok", reasons)
        columns.append(
            Column(x, f"least {x}{each * (x == 'immigrants')} for {target}", f"least {x}")
        )
        columns.append(Column(f"least_{x}_chance", "  runs that then keep it", "then", percent))
    tables.print_table(frame, [*columns, Column("cautions")], turned=len(frame) <= tables.FEW)
    for row in frame.head(tables.FEW).to_dict("records") if "release" in frame else ():
        if isinstance(row["release"], str):
            runs = f", in {row['release_chance']:.0%} of the runs" if result.replicates else ""
            tables.print_prose(f"{row['population']} keeps {target} with {row['release']}{runs}.")


def _show_elasticities(result: CollectionResult) -> None:
    frame, members = result.to_frame(metadata=False), result.line_members()
    for row in range(min(len(result), tables.FEW)):
        lines = frame[(members == row) & (frame["elasticity"].abs() > 1e-12)]
        name = tables.printable(result.collection.names[row])
        if not len(lines):
            status = Status(result.status[row]).label
            print(f"\n{name}: no elasticities: expected flows give {status}")
            continue
        print(f"\n{name}: elasticities of the final diversity, by expected flows")
        lines = lines.sort_values("elasticity", key=abs, ascending=False)
        columns = *map(Column, ("rate", "from", "to")), Column("at", "value"), Column("elasticity")
        tables.print_table(lines, columns, keys=3, most=80)


def _draw(
    result: CollectionResult, rows: np.ndarray, interval: float | None, figure: "Figure"
) -> None:
    from jaxne import plot
    from jaxne.plot.style import literal

    rows, steady = messages.first_few(rows), steady_beside(result)
    figure.set_size_inches(10, 4 * len(rows))
    for row, panel in zip(rows, figure.subfigures(len(rows), 1, squeeze=False).flat, strict=True):
        panel.suptitle(literal(result.collection.names[row]))
        for show, ax in zip(("census", "diversity"), panel.subplots(1, 2), strict=True):
            plot.forecast(result[row], ax, show=show, constant=steady[row], interval=interval)
