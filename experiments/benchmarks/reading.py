"""How long files take to read: `python -m experiments.benchmarks.reading [COMPADRE.RData]`."""

import argparse
import gc
import os
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import rdata

import jaxne


def seconds(work: Callable[..., object], *arguments: object) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def peak_megabytes(path: Path) -> float:
    """The most that Python and NumPy hold at once while reading."""
    tracemalloc.start()
    jaxne.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def native_table(populations: int) -> pd.DataFrame:
    """Three-stage populations with every path given."""
    member, source, target = np.indices((populations, 3, 3)).reshape(3, -1)
    survival, fecundity = np.random.default_rng(0).random((2, len(member))).round(4)
    paths = {"population": member, "from": source + 1, "to": target + 1}
    return pd.DataFrame(paths | {"survival": survival / 4, "fecundity": fecundity})


def tables(folder: Path) -> None:
    """Tenfold steps, which should each cost about ten times as much."""
    print(f"{'native table':<12}{'rows':>10}{'seconds':>10}{'peak MB':>10}")
    sizes = {".csv": (1000, 10_000, 100_000), ".parquet": (1000, 10_000), ".xlsx": (100, 1000)}
    for suffix, counts in sizes.items():
        for count in counts:
            jaxne.write(native_table(count), path := folder / f"table{suffix}")
            taken = seconds(jaxne.read, path)
            print(f"{suffix:<12}{9 * count:>10,}{taken:>10.2f}{peak_megabytes(path):>10.1f}")


def database(path: Path) -> None:
    """jaxne's whole read against rdata's parse alone, both with the collector paused."""
    print(f"\n{path.name}")
    print(f"{'jaxne.read, first':<28}{seconds(jaxne.read, path):>6.2f} s")
    print(f"{'jaxne.read, cached':<28}{seconds(jaxne.read, path):>6.2f} s")
    gc.disable()
    print(f"{'rdata.parser.parse_file':<28}{seconds(rdata.parser.parse_file, path):>6.2f} s")


def main() -> None:
    """Run with a cache of its own, so that a first read is one."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database", nargs="?", type=Path, help="a COMPADRE or COMADRE file")
    path = parser.parse_args().database
    with tempfile.TemporaryDirectory() as folder:
        os.environ["JAXNE_CACHE_DIR"] = folder
        tables(Path(folder))
        if path:
            database(path)


if __name__ == "__main__":
    main()
