"""Sweeps as tables: in memory, handed over a part at a time, or streamed to a folder."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxne.demography.cautions import TOKENS
from jaxne.demography.collections import Collection, labelled_cautions
from jaxne.demography.generation_time import GIVEN
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.metapopulation import Metapopulation
from jaxne.demography.result import Columns, Frame
from jaxne.demography.status import Status
from jaxne.forecasts.inputs import from_the_file, measured
from jaxne.io.options import PathLike
from jaxne.io.problems import listed
from jaxne.numerics.batches.progress import advance, showing
from jaxne.numerics.options import check_count
from jaxne.sweeps.designs import Design
from jaxne.sweeps.folder import SweepFolder
from jaxne.sweeps.parameters import only_fecundity, varies_breeding
from jaxne.sweeps.program import Sweep

#: The most cells that come back as one table: 400 MB of float64.
MAX_CELLS = 50_000_000
_YEAR_IN_MILLISECONDS = 365 * 24 * 3600 * 1000
_sweeps = itertools.count()


def sweep(
    base: LifeHistory | Collection | Metapopulation | Callable[..., LifeHistory],
    vary: Mapping[str, Any],
    compute: str = "analyze",
    *,
    samples: int | None = None,
    key: Array | None = None,
    output: PathLike | None = None,
    each: Callable[[Frame], object] | None = None,
    chunk: int | None = None,
    part: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    progress: bool = True,
    **options: Any,
) -> "Frame | None":
    """Compute a result at every point of a grid or a random design, of any size.

    The points are made on the device, a chunk at a time, so memory does not grow with the sweep. A
    point with impossible rates gets its status, and does not stop the others. Results do not depend
    on `chunk`, the devices or the hosts, apart from rounding.

    Args:
        base: the life history to vary, a collection of one, or a `Metapopulation`. It may also be
            a JAX-traceable function that takes one number for each name in `vary`, as keywords,
            and returns one life history.
        vary: a mapping from each parameter's name to its values. In a grid they are a `Range` or a
            list, and in a random design a `Range` or `(low, high)`. A name may be:

            - `census`;
            - a vital rate, as `t21` (survival to stage 2 from stage 1), `f_1_12` (fecundity to
              stage 1 from stage 12) or `survival:FROM:TO`;
            - a breeding parameter, in all stages or in one, as `selfing` or `selfing:STAGE`;
            - for a metapopulation, `dispersal`, `pollen:FROM:TO` or `census:SITE`;
            - for a forecast, a parameter such as `ceiling`, `immigrants:STAGE`,
              `variation.survival` or `harvest.number`.
        compute: "analyze", "sensitivity", "elasticity", "variance_ne", "simulate" or "forecast".
            A forecast is stochastic if it has `replicates` or a stochastic process, and is
            otherwise deterministic.
        samples: the number of points in a random design. Without it, the design is the full grid.
        key: one JAX random key, which a random design, a simulation or a stochastic forecast needs.
        output: a folder to stream the results to, which `pandas.read_parquet` opens as one table.
            The same call resumes an interrupted sweep. Under `jax.distributed`, each process writes
            its own share, and returns when all have finished.
        each: a function that receives the table of each part that this process computes.
        chunk: the number of points to compute at once, over all devices. By default it suits the
            size of the problem.
        part: the number of points in each stored part. By default it suits the size of the problem.
        devices: a sequence of JAX devices; by default, all the local ones.
        progress: whether to show the progress of a long sweep.
        **options: keywords of the function that `compute` names, the same for every point.

    Returns:
        A pandas table with a row for each point, and the columns `point`, the parameters, `status`,
        the results, `model` and `cautions`. With `output` or `each`, it returns None.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> table = jaxne.sweep(life, {"census": jaxne.Range(100, 10_000, 3, log=True)})
        >>> print([round(x) for x in table["ne_interval"]])
        [51, 506, 5052]
    """
    labelled = 0
    if isinstance(base, Collection):
        member, labelled = _only_member(base, vary, compute)
        options |= {name: measured(name, base.groups[0].take(0)) for name in from_the_file(options)}
        base = member
    job = Sweep(base, Design(vary, samples), compute, key, options)
    is_rescaled = job.options.get("balance") == "fecundity" and compute != "variance_ne"
    if is_rescaled and (name := only_fecundity(base, vary)):
        warnings.warn(
            f"{name} is the only fecundity, and it is rescaled to hold the population at a "
            "constant size, so it does not change the loss of gene diversity here. To see its "
            + hint("effect through growth or decline, give {compute:forecast}."),
            stacklevel=2,
        )
    points = job.design.points
    size = job.part_points if part is None else check_count("part", part)
    job.compile(chunk, devices)
    in_memory = output is None and each is None
    if in_memory and points * len(job.names) > MAX_CELLS:
        raise ValueError(
            f"{points:,} points of {len(job.names)} columns are too many for one table: give "
            "output= a folder to stream to, or each= a function to take them a part at a time"
        )

    def span(number: int) -> range:
        return range(number * size, min((number + 1) * size, points))

    parts = range(-(-points // size))
    own = parts if in_memory else parts[jax.process_index() :: jax.process_count()]
    folder = None
    if output is not None:
        folder = SweepFolder(output, _settings(job, size), job.fingerprint(), job.defaults)
    frames, work = [], sum(len(span(k)) for k in own)

    def is_stored(number: int) -> bool:
        stored = folder is not None and folder.has(number, len(span(number)))
        advance(len(span(number)) * stored / work)
        return stored

    with showing("Sweeping") if progress else contextlib.nullcontext():
        spans = (span(k) for k in own if not is_stored(k))
        for columns in job.evaluate(spans, lambda count: advance(count / work)):
            frame = _frame(columns, job.model, labelled)
            if folder is not None:
                folder.write(int(columns["point"][0]) // size, frame)
            if each is not None:
                each(frame)
            if in_memory:
                frames.append(frame)
    if not in_memory:
        _wait_for_the_others()
    if folder is not None:
        folder.tidy(len(parts))
    if not in_memory:
        return None
    import pandas as pd

    return with_generation_time(pd.concat(frames, ignore_index=True).copy(), job.options)


def with_generation_time(table: Frame, options: Mapping[str, Any]) -> Frame:
    """The table, with a note for plots of the generation time that its column `ne` is by."""
    time = options.get("generation_time", "interval")  # a forecast has no such option
    table.attrs["generation_time"] = time if isinstance(time, str) else GIVEN
    return table


def _wait_for_the_others() -> None:
    """Return once every process has finished its share.

    JAX waits only minutes for the last process to exit, and then aborts them all. Its public
    barrier is a collective with a short limit of its own, so this uses the coordinator's.
    """
    if jax.process_count() > 1:
        from jax._src.distributed import global_state

        client = global_state.client
        if client is not None:
            client.wait_at_barrier(f"jaxne sweep {next(_sweeps)}", _YEAR_IN_MILLISECONDS)


def _only_member(collection: Collection, vary: Any, compute: str) -> tuple[LifeHistory, int]:
    """The life history to vary, and the cautions that its file calls for."""
    if len(collection) != 1:
        raise ValueError(
            f"a sweep varies one life history, and this file has {listed(collection.names, 4)}: "
            f"choose one, as in --where 'population={collection.names[0]}'"
        )
    if compute == "forecast" or any(map(varies_breeding, vary)):
        collection = collection.with_breeding()  # so that the file's other values are kept
    (flags,) = labelled_cautions(collection, "variance" if compute == "variance_ne" else None)
    return collection[0], int(flags[0])


def _frame(columns: Columns, model: str, labelled: int) -> Frame:
    import pandas as pd

    flags = columns.pop("cautions")
    labels = {
        "status": (columns["status"], [member.label for member in Status]),
        "model": (np.zeros(len(flags), np.int8), [model]),
        "cautions": (flags | labelled, TOKENS),
    }
    named = {name: pd.Categorical.from_codes(*codes) for name, codes in labels.items()}
    return pd.DataFrame(columns | named, copy=False)


def _recorded(base: LifeHistory | Metapopulation) -> dict[str, Any]:
    if isinstance(base, Metapopulation):
        given = {x: y for x, y in vars(base).items() if y is not None or x != "dispersal_survival"}
        return given | {"lives": _recorded(base.lives)}
    return base.given() | ({"breeding": base.breeding.given()} if base.breeding else {})


def _settings(job: Sweep, part: int) -> dict[str, Any]:
    return job.design.settings() | {
        "compute": job.compute,
        "options": job.options,
        "seed": job.seed,
        "base": None if job.base is None else _recorded(job.base),
        "precision": np.dtype(job.dtype).name,
        "part": part,
    }
