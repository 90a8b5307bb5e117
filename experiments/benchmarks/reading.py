"""How long files take to read, and in how much memory."""

import functools
import gc
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rdata

import jaxne
from experiments.benchmarks.measuring import arguments, heading, in_new_process, line, timed

#: The populations in each table, in tenfold steps that should each cost ten times as much.
COUNTS = {".csv": (1000, 10_000, 100_000), ".parquet": (1000, 10_000), ".xlsx": (100, 1000)}


def run(quick: bool = False, compadre: Path | None = None) -> None:
    """Print the tables."""
    with tempfile.TemporaryDirectory() as folder:
        _tables(Path(folder), 10 if quick else 1)
        _records(Path(folder), 10 if quick else 1)
        if compadre:
            _database(compadre)


def _tables(folder: Path, shrink: int) -> None:
    heading("native table", "rows", "seconds", "peak of Python and NumPy, MB")
    for suffix, counts in COUNTS.items():
        for count in counts:
            jaxne.write(table := _native_table(count // shrink), path := folder / f"table{suffix}")
            line(suffix, f"{len(table):,}", *_cost(path))


def _records(folder: Path, shrink: int) -> None:
    print()
    heading("individual records", "seconds", "peak of the process, GB")
    for count in (100_000 // shrink, 1_000_000 // shrink):
        stage, fate, recruits = np.random.default_rng(0).integers(0, [5, 6, 3], (count, 3)).T
        names = np.array(["seed", "small", "medium", "large", "flowering", "dead"])
        columns = {"tag": np.arange(count), "stage": names[stage], "fate": names[fate]}
        jaxne.write(pd.DataFrame(columns | {"recruits": recruits}), path := folder / "records.csv")
        seconds, peak = in_new_process(functools.partial(_read, recruit_stage="seed"), path)
        line(f"{count:,}", f"{seconds:.2f}", f"{peak:.2f}")


def _cost(path: Path) -> tuple[str, str]:
    seconds = timed(jaxne.read, path)[0]
    tracemalloc.start()
    jaxne.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{seconds:.2f}", f"{peak / 1e6:.1f}"


def _native_table(populations: int) -> pd.DataFrame:
    """Three-stage populations with every path given."""
    member, source, target = np.indices((populations, 3, 3)).reshape(3, -1)
    survival, fecundity = np.random.default_rng(0).random((2, len(member))).round(4)
    paths = {"population": member, "from": source + 1, "to": target + 1}
    return pd.DataFrame(paths | {"survival": survival / 4, "fecundity": fecundity})


def _database(path: Path) -> None:
    print()
    heading(path.name, "seconds", "peak, GB")
    for when in ("first", "repeat"):
        seconds, (_, peak) = timed(in_new_process, _read, path)
        line(f"`jaxne.read`, {when}", f"{seconds:.1f}", f"{peak:.2f}")
    seconds, (_, peak) = timed(in_new_process, _parse, path)
    line("rdata's parser alone, collector paused", f"{seconds:.1f}", f"{peak:.2f}")


def _read(path: Path, **options: str) -> float:
    warnings.simplefilter("ignore", jaxne.ReadWarning)
    return timed(functools.partial(jaxne.read, **options), path)[0]


def _parse(path: Path) -> None:
    gc.disable()
    rdata.parser.parse_file(path)


if __name__ == "__main__":
    given = arguments()
    run(given.quick, given.compadre)
