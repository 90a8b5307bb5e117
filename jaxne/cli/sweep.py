"""`jaxne sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import jax
import numpy as np
import typer

from jaxne.cli import device, messages, options, tables
from jaxne.cli.outlook import immigrants_value
from jaxne.cli.wiring import starts_own_device
from jaxne.demography.cautions import Caution, caution_counts, caution_notes
from jaxne.demography.collections.collection import Collection
from jaxne.demography.collections.dispatch import per_stage
from jaxne.demography.result import status_notes, worth_saying
from jaxne.demography.status import Status
from jaxne.genetics.variance.effective_size import DEFAULTS
from jaxne.io.writing.safe_files import check_destination
from jaxne.io.writing.tables import SUFFIXES
from jaxne.sweeps import hosts
from jaxne.sweeps.designs import Design, Range
from jaxne.sweeps.named_rates import varies_breeding
from jaxne.sweeps.program import COMPUTATIONS
from jaxne.sweeps.run import sweep

if TYPE_CHECKING:
    import pandas as pd

_MOST_DRAWN = 4_000_000
_HOSTS = "Several hosts"


@starts_own_device
def command(
    collection: Collection,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=VALUES",
            help="A parameter and its values: `t21=0.1:0.5:41`, `census=1e2:1e6:9:log` or "
            "`f13=1,2,5`. With --samples, `t21=0.1:0.5`. Repeat it for each parameter.",
            show_default=False,
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="A folder to stream Parquet parts to; the same command resumes it. A small "
            "sweep may go to one file instead, such as results.csv.",
        ),
    ] = None,
    plot: options.Plot = None,
    compute: Annotated[
        str, options.choice_option("compute", COMPUTATIONS, "What to compute at each point.")
    ] = "analyze",
    samples: Annotated[
        int | None, typer.Option(min=1, help="Draw this many random points in place of a grid.")
    ] = None,
    seed: options.Seed = 0,
    balance: options.Balance = "fecundity",
    generation_time: options.GenerationTime = None,
    of: Annotated[
        str | None, typer.Option(metavar="NAME", help="The result to differentiate, or to plot.")
    ] = None,
    steps: Annotated[int | None, typer.Option(min=1, help="Steps to simulate or forecast.")] = None,
    replicates: Annotated[
        int | None, typer.Option(min=1, help="Runs of each point. With it, a forecast is drawn.")
    ] = None,
    ceiling: Annotated[float | None, typer.Option(metavar="N", help="For a forecast.")] = None,
    immigrants: Annotated[
        str | None, typer.Option(metavar="STAGE=N,...", help="For a forecast.")
    ] = None,
    chunk: Annotated[int | None, typer.Option(min=1, help="Points computed at once.")] = None,
    part: Annotated[int | None, typer.Option(min=1, help="Points in each stored part.")] = None,
    distributed: Annotated[
        bool,
        typer.Option(
            "--distributed",
            help="Join the other processes of a Slurm, MPI or TPU job, as JAX detects them.",
            rich_help_panel=_HOSTS,
        ),
    ] = False,
    coordinator: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Or: the address of process 0.", rich_help_panel=_HOSTS
        ),
    ] = None,
    processes: Annotated[
        int | None, typer.Option(min=1, help="How many processes.", rich_help_panel=_HOSTS)
    ] = None,
    process_id: Annotated[
        int | None, typer.Option(min=0, help="This one, counted from 0.", rich_help_panel=_HOSTS)
    ] = None,
) -> None:
    """Compute a result over a grid or a random design around one life history."""
    axes = dict(map(_parameter, vary))
    if len(axes) < len(vary):
        raise ValueError("a parameter is named twice in --vary")
    design = Design(axes, samples)
    folder = None if output is None or output.suffix.lower() in SUFFIXES else output
    if output is not None and folder is None:
        check_destination(output, SUFFIXES)
    if plot is not None and (len(axes) > 2 or design.points > _MOST_DRAWN):
        raise ValueError(f"--plot draws one or two parameters, and up to {_MOST_DRAWN:,} points")
    if (distributed or coordinator) and (folder is None or plot is not None):
        raise ValueError("several hosts need -o with a folder, and cannot share a --plot")
    _join(distributed, coordinator, processes, process_id)
    device.prepare()

    differentiates = compute in ("sensitivity", "elasticity")
    given: dict[str, Any] = {
        "steps": steps,
        "replicates": replicates,
        "of": of if differentiates else None,
    }
    given |= {"ceiling": ceiling, "immigrants": immigrants_value(immigrants)}
    given["balance"] = None if (compute, balance) == ("forecast", "fecundity") else balance
    settings: dict[str, Any] = {name: x for name, x in given.items() if x is not None}
    if generation_time is not None and (compute != "simulate" or generation_time != "cohort"):
        settings["generation_time"] = options.time_value(generation_time)
    bred = collection.groups[0].model == "individuals" or any(map(varies_breeding, axes))
    if compute == "variance_ne" and not bred:
        settings |= _measured(collection)
    counts, cautioned = np.zeros(len(Status), int), np.zeros(len(Caution), int)

    def tally(frame: "pd.DataFrame") -> None:
        counts[:] += np.bincount(frame["status"].cat.codes, minlength=len(Status))
        cautioned[:] += caution_counts(frame["cautions"].cat.codes)

    frame = sweep(
        collection,
        axes,
        compute,
        samples=samples,
        key=jax.random.key(seed) if samples or replicates or compute == "simulate" else None,
        output=folder,
        each=None if folder is None else tally,
        chunk=chunk,
        part=part,
        **settings,
    )
    if frame is not None:
        tally(frame)
        messages.save_table(frame, output)
        tables.print_table(frame.dropna(axis=1, how="all"), {"eta": tables.near_one})
    else:
        messages.note(f"Computed {counts.sum():,} of the {design.points:,} points in {folder}")
    statuses = status_notes(np.arange(len(Status)), counts)
    for sentence in worth_saying(statuses) + caution_notes(cautioned):
        messages.explain(sentence)
    if plot is not None:
        import pandas as pd

        from jaxne.plot import sweep as draw

        table = pd.read_parquet(folder) if frame is None else frame
        messages.save_plot(lambda figure: draw(table, figure.add_subplot(), of=of), plot)
    partial = (Status.OK, Status.SPARSE_STAGE, Status.NO_GENERATION_TIME, Status.EXTINCT)
    if counts.sum() == design.points and not counts[[*partial]].any():
        messages.fail("no point gave a result")


def _parameter(text: str) -> tuple[str, Range | list[float]]:
    name, _, values = (part.strip() for part in text.rpartition("="))
    fields = values.removesuffix(":log").split(":")
    try:
        if name and len(fields) == 1:
            return name, [float(x) for x in values.split(",") if x.strip()]
        if name and len(fields) <= 3:
            count = float(fields[2]) if len(fields) == 3 else None
            whole = int(count) if count is not None and count.is_integer() else count
            return name, Range(float(fields[0]), float(fields[1]), whole, values.endswith(":log"))  # type: ignore[arg-type]
    except ValueError:
        pass
    raise ValueError(
        f"cannot read --vary {text!r}: write NAME=LOW:HIGH:COUNT, with :log after it for a "
        "logarithmic scale, or NAME=A,B,C"
    )


def _measured(collection: Collection) -> dict[str, Any]:
    """The file's values by stage, but for observed fractions: those must follow the rates."""
    group = collection.groups[0]
    return {name: per_stage(None, name, collection, x)(group)[0] for name, x in DEFAULTS.items()}


def _join(detect: bool, coordinator: str | None, processes: int | None, rank: int | None) -> None:
    named = [x is not None for x in (coordinator, processes, rank)]
    if not detect and not any(named):
        return
    if any(named) and (detect or not all(named)):
        raise ValueError(
            "give either --distributed, or all of --coordinator, --processes and --process-id"
        )
    hosts.join(coordinator, processes, rank)
