"""`jaxne sweep`."""

import dataclasses
import ipaddress
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxne.cli import messages, wiring
from jaxne.demography.cautions import Caution, caution_counts, caution_notes
from jaxne.demography.collections import Collection
from jaxne.demography.result import Frame, status_notes, worth_saying
from jaxne.demography.status import Status
from jaxne.forecasts.conditions import TypedConditions
from jaxne.genetics.variance import DEFAULTS
from jaxne.io.populations import Joining, Source
from jaxne.io.writing import SUFFIXES, check_destination
from jaxne.numerics.options import REQUIRED, choice, option, whole
from jaxne.reports import columns
from jaxne.reports.table import Table
from jaxne.studies.question import Question
from jaxne.studies.subject import Subject, usual_start
from jaxne.sweeps.designs import Design, Range
from jaxne.sweeps.folder import stored_options
from jaxne.sweeps.parameters import varies_breeding
from jaxne.sweeps.program import COMPUTATIONS, NOT_OPTIONS, is_stochastic
from jaxne.sweeps.run import sweep, with_generation_time

_MOST_PLOTTED = 4_000_000


def _count(about: str, least: int = 1) -> Any:
    return option(None, "N", about, whole(least))


@dataclasses.dataclass(frozen=True)
class Hosts:
    """The options that share a sweep among several hosts, which exchange only their ranks."""

    distributed: bool = option(
        False, "", "Join the other processes of a Slurm, MPI or TPU job, which JAX detects."
    )
    coordinator: str | None = option(
        None, "HOST:PORT", "The address of process 0, if --distributed is not used."
    )
    processes: int | None = _count("The number of processes.")
    process_id: int | None = _count("The number of this process, counted from 0.", least=0)

    def join(self) -> None:
        """Join the others, if there are any."""
        named = [x is not None for x in (self.coordinator, self.processes, self.process_id)]
        if any(named) and (self.distributed or not all(named)):
            raise ValueError(
                "give either --distributed, or all of --coordinator, --processes and --process-id"
            )
        if not (self.distributed or any(named)):
            return
        # With nothing to exchange, no sockets for collectives need be opened.
        jax.config.update("jax_cpu_collectives_implementation", None)
        if self.coordinator is None or self.processes is None or self.process_id is None:
            jax.distributed.initialize()
            return
        host, _, port = self.coordinator.rpartition(":")
        if not host or not port.isdecimal() or self.process_id >= self.processes:
            raise ValueError("--coordinator must be HOST:PORT, and --process-id below --processes")
        jax.distributed.initialize(
            self.coordinator,
            self.processes,
            self.process_id,
            cluster_detection_method="deactivate",
            coordinator_bind_address=self.coordinator if _is_loopback(host) else None,
        )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


_HOSTS: Any = wiring.Flags(Hosts, panel="Several hosts")
_CONDITIONS = wiring.CONDITIONS._replace(
    names=TypedConditions.__dataclass_fields__.keys() - NOT_OPTIONS
)


@wiring.starts_own_device
@wiring.introduced("jaxne sweep deer.csv --vary census=100:10000:30:log", "--census", "--compute")
def command(
    collection: Collection,
    source: Source,
    vary: Sequence[str] = option(
        REQUIRED,
        "NAME=VALUES",
        "A parameter and its values: `t21=0.1:0.5:41`, `census=1e2:1e6:9:log` or "
        "`f13=1,2,5`. With --samples, `t21=0.1:0.5`. Repeat it for each parameter.",
    ),
    keywords: dict[str, Any] = _CONDITIONS,
    cluster: Hosts = _HOSTS,
    output: Path | None = option(
        None,
        "DIR",
        "Write the results to this folder, in Parquet parts. Repeating the command resumes an "
        "interrupted sweep. A small sweep may go to one file instead, such as results.csv.",
    ),
    plot: Path | None = wiring.PLOT,
    compute: str = choice("analyze", COMPUTATIONS, "What to compute at each point."),
    samples: int | None = _count("Sample this many random points instead of a grid."),
    of: str | None = option(None, "NAME", "The result to differentiate, or to plot."),
    steps: int | None = _count("The number of time steps to simulate or forecast."),
    replicates: int | None = _count(
        "The number of runs at each point. It makes a forecast stochastic."
    ),
    chunk: int | None = _count("The number of points to compute at once."),
    part: int | None = _count("The number of points in each stored part."),
    question: Question = wiring.asking("seed", "balance", "generation_time"),
    joining: Joining = wiring.JOINING,
) -> None:
    """Vary the parameters of one life history, over a grid or at random, and compute results."""
    axes = dict(map(_parameter, vary))
    if len(axes) < len(vary):
        raise ValueError("a parameter is named twice in --vary")
    design = Design(axes, samples)
    folder = None if output is None or output.suffix.lower() in SUFFIXES else output
    if output is not None and folder is None:
        check_destination(output, SUFFIXES)
    if plot is not None and (len(axes) > 2 or design.points > _MOST_PLOTTED):
        raise ValueError(f"--plot draws one or two parameters, and up to {_MOST_PLOTTED:,} points")
    if (cluster.distributed or cluster.coordinator) and (folder is None or plot is not None):
        raise ValueError("several hosts need -o with a folder, and cannot share a --plot")
    cluster.join()
    wiring.prepare_device()

    balance, generation_time = question.balance, question.generation_time
    subject = joining.applied(Subject(collection), source)
    if compute == "forecast":
        keywords = _with_start(collection, keywords, axes, folder)
        keywords = subject.conditions(keywords)
        varies_census = any(x.split(":")[0] == "census" for x in axes)
        if subject.sites and varies_census and keywords.get("sizes") is not None:
            raise ValueError("to vary the census of a metapopulation, add --sizes stable")
    keywords |= {"steps": steps, "replicates": replicates}
    keywords["of"] = of if compute in ("sensitivity", "elasticity") else None
    keywords["balance"] = None if (compute, balance) == ("forecast", "fecundity") else balance
    if compute != "simulate" or generation_time != "cohort":
        keywords["generation_time"] = generation_time
    has_breeding = collection.groups[0].model == "individuals" or any(map(varies_breeding, axes))
    if compute == "variance_ne" and not has_breeding:  # observed fractions must follow the rates
        keywords |= {
            name: collection.groups[0].measured(name, x)[0] for name, x in DEFAULTS.items()
        }
    counts, cautioned = np.zeros(len(Status), int), np.zeros(len(Caution), int)

    def tally(frame: Frame) -> None:
        counts[:] += np.bincount(frame["status"].cat.codes, minlength=len(Status))
        cautioned[:] += caution_counts(frame["cautions"].cat.codes)

    frame = sweep(
        subject.life,
        axes,
        compute,
        samples=samples,
        key=question.key if samples or is_stochastic(compute, keywords, axes) else None,
        output=folder,
        each=None if folder is None else tally,
        chunk=chunk,
        part=part,
        **{name: x for name, x in keywords.items() if x is not None},
    )
    if frame is not None:
        tally(frame)
        messages.save_table(frame, output)
        print(Table(frame, columns.of_sweep(frame)).text(), flush=True)
    else:
        messages.note(f"Computed {counts.sum():,} of the {design.points:,} points in {folder}")
    statuses = status_notes(np.arange(len(Status)), counts)
    for sentence in worth_saying(statuses) + caution_notes(cautioned):
        messages.note(sentence)
    if plot is not None:
        import pandas as pd

        from jaxne.plot import sweep as draw

        if frame is None and folder is not None:
            frame = with_generation_time(pd.read_parquet(folder), stored_options(folder))
        messages.save_plot(lambda figure: draw(frame, figure.add_subplot(), of=of), plot)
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


def _with_start(
    collection: Collection, keywords: dict[str, Any], axes: dict[str, Any], folder: Path | None
) -> dict[str, Any]:
    """A forecast's conditions, with the start that `jaxne forecast` would take."""
    if "census" in axes and keywords.get("sizes") not in (None, "observed"):
        raise ValueError("--sizes fixes the start, so varying the census would change nothing")
    usual = usual_start(collection)
    if (
        usual
        and "sizes" not in keywords
        and folder
        and stored_options(folder).get("sizes", 0) is None
    ):
        messages.note(
            f"The sweep in {folder} continues from the stable stage distribution, as it began."
        )
        return keywords
    messages.note_start(collection, keywords)
    return usual | keywords
