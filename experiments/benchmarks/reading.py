"""How long files take to read, and the whole of COMPADRE from the command line."""

import contextlib
import gc
import io
import os
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import rdata

import jaxne
from experiments.benchmarks.measuring import arguments, heading, in_new_process, line, timed
from jaxne.cli.app import build

#: The populations in each table, in tenfold steps that should each cost ten times as much.
COUNTS = {".csv": (1000, 10_000, 100_000), ".parquet": (1000, 10_000), ".xlsx": (100, 1000)}


def run(quick: bool = False, compadre: Path | None = None) -> None:
    """Print the tables. Each has an empty cache of its own, so that a first run is one."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["JAXNE_CACHE_DIR"] = f"{folder}/tables"
        _tables(Path(folder), 10 if quick else 1)
        if compadre:
            _database(compadre, Path(folder))


def _tables(folder: Path, shrink: int) -> None:
    heading("native table", "rows", "seconds", "peak of Python and NumPy, MB")
    for suffix, counts in COUNTS.items():
        for count in counts:
            jaxne.write(table := _native_table(count // shrink), path := folder / f"table{suffix}")
            seconds = min(timed(jaxne.read, path)[0] for _ in range(2))
            tracemalloc.start()
            jaxne.read(path)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            line(suffix, f"{len(table):,}", f"{seconds:.2f}", f"{peak / 1e6:.1f}")


def _native_table(populations: int) -> pd.DataFrame:
    """Three-stage populations with every path given."""
    member, source, target = np.indices((populations, 3, 3)).reshape(3, -1)
    survival, fecundity = np.random.default_rng(0).random((2, len(member))).round(4)
    paths = {"population": member, "from": source + 1, "to": target + 1}
    return pd.DataFrame(paths | {"survival": survival / 4, "fecundity": fecundity})


def _database(path: Path, folder: Path) -> None:
    print()
    heading(path.name, "seconds", "peak, GB")
    for name, work in (("`jaxne analyze`", _command), ("`jaxne.read` alone", _read)):
        os.environ["JAXNE_CACHE_DIR"] = str(folder / work.__name__)
        for when in ("first", "repeat"):
            seconds, (_, peak) = timed(in_new_process, work, path, folder)
            line(f"{name}, {when}", f"{seconds:.1f}", f"{peak:.2f}")
    seconds, (_, peak) = timed(in_new_process, _parse, path)
    line("rdata's parser alone, collector paused", f"{seconds:.1f}", f"{peak:.2f}")


def _command(path: Path, folder: Path) -> None:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        words = ["analyze", str(path), "--census", "10000", "-o", str(folder / "out.csv")]
        assert not build()(words, standalone_mode=False)


def _read(path: Path, folder: Path) -> None:
    jaxne.read(path)


def _parse(path: Path) -> None:
    gc.disable()
    rdata.parser.parse_file(path)


if __name__ == "__main__":
    run(**vars(arguments()))
