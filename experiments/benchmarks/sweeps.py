"""A sweep's throughput against one warm `analyze` call, and its memory as it grows."""

import tempfile
import time
from typing import Any

import jax
import numpy as np

import jaxne
from experiments.benchmarks.measuring import arguments, heading, in_new_process, line, warm

BASE = jaxne.examples.tsuzuki_three_stage
RANGES = {"t21": (0.2, 0.5), "t32": (0.1, 0.4)}


def run(quick: bool = False) -> None:
    """Print the table. Each line is a process of its own."""
    million = 300_000 if quick else 1_000_000
    single = in_new_process(_one_call, million)[0]
    print(f"One warm `analyze` of {million:,} points: {single / 1e6:.2f} million a second.\n")
    heading(
        "points", "writing", "million a second", "share of `analyze`", "start-up, s", "peak, GB"
    )
    for writing in (False, True):
        for points in (million, 10 * million):
            (rate, start), peak = in_new_process(_sweep, points, writing)
            cells = f"{rate / 1e6:.2f}", f"{rate / single:.0%}", f"{start:.1f}", f"{peak:.2f}"
            line(f"{points:,}", "yes" if writing else "no", *cells)


def _one_call(points: int) -> float:
    rng, life = np.random.default_rng(0), BASE()
    t = np.tile(life.survival, (points, 1, 1))
    t[:, 1, 0], t[:, 2, 1] = (rng.uniform(*ends, points) for ends in RANGES.values())
    return points / warm(jaxne.analyze, life.replace(survival=t, census=1e4), repeats=3)[0]


def _sweep(points: int, writing: bool) -> tuple[float, float]:
    """Points a second after the first part, and the seconds until it, compiling included."""
    marks = []

    def mark(frame: Any) -> None:
        marks.append((time.perf_counter(), len(frame)))

    with tempfile.TemporaryDirectory() as folder:
        options: dict[str, Any] = {"output": folder if writing else None, "progress": False}
        base, start = BASE().replace(census=1e4), time.perf_counter()
        jaxne.sweep(base, RANGES, samples=points, key=jax.random.key(0), each=mark, **options)
    return (points - marks[0][1]) / (marks[-1][0] - marks[0][0]), marks[0][0] - start


if __name__ == "__main__":
    run(arguments().quick)
