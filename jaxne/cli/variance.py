"""`jaxne variance`."""

import functools
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from jaxne.cli import options, report, tables
from jaxne.demography.collection import Collection
from jaxne.demography.collection_result import CollectionResult
from jaxne.demography.dispatch import per_stage
from jaxne.demography.status import Status
from jaxne.genetics.variance import DEFAULTS, variance_ne
from jaxne.genetics.variance_model import FORMS
from jaxne.studies.variance_response import CURVES, variance_curve

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SIDE_BY_SIDE = 3
_DRAWN = 7


def _by_stage(about: str, column: str) -> Any:
    return options.numbers_option(
        f"{about}: one for all stages, or one each. Replaces the file's `{column}` column."
    )


def command(
    collection: Collection,
    output: options.Output = None,
    plot: options.Plot = None,
    target: Annotated[
        list[float] | None,
        typer.Option(
            metavar="NE",
            help="An N_e to reach. Repeat it for several; the default is 50, 500 and 5000.",
            callback=options.checked(lambda values: [*map(options.positive, values)]),
        ),
    ] = None,
    fractions: Annotated[
        str | None,
        options.numbers_option(
            "Observed counts or fractions, one for each stage. Replaces the file's `fraction` or `count` column."
        ),
    ] = None,
    clonal_fraction: Annotated[
        str | None, _by_stage("The share of newborns that are clones", "clonal_fraction")
    ] = None,
    sexual_variance: Annotated[
        str | None, _by_stage("Variance over mean of sexual output", "sexual_variance")
    ] = None,
    clonal_variance: Annotated[
        str | None, _by_stage("Variance over mean of clonal output", "clonal_variance")
    ] = None,
    inbreeding: Annotated[float, typer.Option(help="The deviation from Hardy-Weinberg.")] = 0,
    form: Annotated[
        str,
        options.choice_option(
            "form", FORMS, "With `--generation-time nestage`, `nestage` reproduces NeStage 0.8.0."
        ),
    ] = "yonezawa",
    balance: options.Balance = "fecundity",
    generation_time: options.GenerationTime = "cohort",
) -> None:
    """The variance effective size of Yonezawa et al. (2000), and the census that a target needs."""
    by_stage = map(options.numbers, (clonal_fraction, sexual_variance, clonal_variance))
    settings: dict[str, Any] = dict(zip(DEFAULTS, by_stage, strict=True))
    settings |= {"inbreeding": inbreeding, "form": form, "balance": balance}
    settings["generation_time"] = options.time_value(generation_time)
    counts = None if fractions is None else np.atleast_1d(options.numbers(fractions))
    counts_of = per_stage(counts, "fractions", collection)
    observed = collection.in_order([~np.isnan(counts_of(g)).all(1) for g in collection.groups])

    with report.progress("Analysing", len(collection) * (1 + observed.any())):
        results = {"expected": variance_ne(collection, **settings)}
        if observed.any():
            chosen = "observed" if counts is None else counts
            results["observed"] = variance_ne(collection, chosen, **settings)
    targets = target or [50, 500, 5000]
    frames = {name: _table(result, targets) for name, result in results.items()}
    report.save_table(_joined(frames, observed, collection), output)
    # Observed fractions are the better evidence, where a population has them.
    main = results.get("observed", results["expected"]) if observed.all() else results["expected"]
    usable = (results["expected"].status == Status.OK) | (
        results.get("observed", main).status == Status.OK
    )
    if usable.any():
        rows = np.flatnonzero(main.status == Status.OK)[:_DRAWN]
        if observed.all():
            settings["fractions"] = counts
        report.save_plot(functools.partial(_draw, collection, rows, settings), plot)
    _show(frames, observed, targets)
    report.conclude(main, usable)


def _table(result: CollectionResult, targets: list[float]) -> "pd.DataFrame":
    frame = result.to_frame(metadata=False)
    frame["fractions"] = [" ".join(f"{x:.3f}" for x in row) for row in result.fractions]
    frame.loc[frame["variance"].isna(), "fractions"] = None
    for target in targets:
        frame[f"minimum_census_{target:g}"] = result.minimum_census(target)
        meets = (frame["ne"] >= target).map({True: "yes", False: "no"})
        frame[f"meets_{target:g}"] = meets.where(frame["ne"].notna())
    return frame


def _joined(
    frames: dict[str, "pd.DataFrame"], observed: np.ndarray, collection: Collection
) -> "pd.DataFrame":
    """A row per life history: by its observed fractions if it has them, then the expected."""
    import pandas as pd

    expected = frames["expected"]
    frame = expected.mask(pd.Series(observed), frames.get("observed", expected), axis=0)
    frame.insert(2, "fractions_used", np.where(observed, "observed", "expected"))
    if observed.any():
        frame = frame.join(expected.drop(columns=["population", "census"]).add_suffix("_expected"))
    return collection.with_metadata(frame)


def _show(frames: dict[str, "pd.DataFrame"], observed: np.ndarray, targets: list[float]) -> None:
    import pandas as pd

    parts = [frame.assign(used=name) for name, frame in reversed(frames.items())]
    if len(parts) > 1:
        parts[0] = parts[0][observed]
    frame = pd.concat(parts).sort_index(kind="stable")
    few = len(observed) <= _SIDE_BY_SIDE
    names = {"population": "population", "used": "stage fractions", "status": "status"}
    names |= {"fractions": "by stage"} if few else {}
    names |= {"generation_time": "generation time, L" if few else "L", "variance": "V"}
    if few:
        names |= {f"{term}_term": f"  {term} term" for term in ("survival", "sexual", "clonal")}
    names |= {"ny_ratio": "N_y/N", "ne_ratio": "N_e/N", "census": "census, N", "ne": "N_e"}
    for target in targets:
        names[f"minimum_census_{target:g}"] = f"N for N_e {target:,g}"
        names[f"meets_{target:g}"] = f"meets {target:,g}"
    names = {name: text for name, text in names.items() if frame[name].notna().any()}
    tables.print_table(frame[list(names)].rename(columns=names), keys=2, turned=few)


def _draw(
    collection: Collection, rows: np.ndarray, settings: dict[str, Any], figure: "Figure"
) -> None:
    from jaxne import plot

    figure.set_size_inches(9, 6.5)
    panels = figure.subplots(2, 2).ravel()
    for row in rows:
        member = collection[[row]]
        own = {
            name: per_stage(settings[name], name, member, DEFAULTS.get(name, np.nan))(
                member.groups[0]
            )[0]
            for name in settings.keys() & {*DEFAULTS, "fractions"}
        }
        for over, ax in zip(CURVES, panels, strict=True):
            curve = variance_curve(member[0], over, **settings | own)
            plot.variance_curve(curve, ax, label=member.names[0] if over == CURVES[0] else None)
