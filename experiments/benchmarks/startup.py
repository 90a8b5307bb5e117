"""The time from a new process to an answer, with an empty cache and with one that was kept."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from experiments.benchmarks.measuring import arguments, heading, line
from jaxne import examples

NOTEBOOK = """
import jax, jaxne, numpy as np
for n, rows in (3, 1), (3, 2), (3, 10), (3, 1000), (3, 5000), (4, 5000):
    t, f = np.random.default_rng(0).uniform(0.1, 0.9, (2, rows, n, n))
    jax.block_until_ready(jaxne.analyze(jaxne.LifeHistory(t / n, f, 1e4)))
"""
COMMANDS = ("analyze", "sensitivity", "variance", "simulate", "optimize")
TUTORIAL = "--census 200 --count adults --selfing 0.8 --interval 1 -o report.html"


def run(compadre: Path | None = None, quick: bool = False) -> None:
    """Print the table."""
    command, demo = ("-m", "jaxne.cli"), examples.fritillaria_file()
    five = [(*command, name, str(demo), "--census", "1000") for name in COMMANDS]
    report = *command, "report", str(demo.with_name("herb.csv")), *TUTORIAL.split()
    jobs = {
        "importing JAX and pandas": [("-c", "import jax, pandas")],
        "notebook": [("-c", NOTEBOOK)],
    }
    jobs |= {} if quick else {"five commands": five, "the tutorial's report": [report]}
    if compadre:
        whole = "analyze", str(compadre.resolve()), "--census", "10000", "-o", "out.csv"
        jobs["COMPADRE"] = [(*command, *whole)]
    heading("job", "empty cache, s", "kept cache, s")
    for name, calls in jobs.items():
        times = []
        for _ in range(1 if quick else 3):
            with tempfile.TemporaryDirectory() as folder:
                times.append([_seconds(calls, folder), _seconds(calls, folder)])
        line(name, *(f"{statistics.median(x):.1f}" for x in zip(*times, strict=True)))


def _seconds(calls: list, folder: str) -> float:
    settings = {"JAXNE_CACHE_DIR": f"{folder}/cache", "PYTHONPATH": str(Path.cwd())}
    start = time.perf_counter()
    for words in calls:
        command = [sys.executable, *words]
        subprocess.run(
            command, check=True, capture_output=True, cwd=folder, env=os.environ | settings
        )
    return time.perf_counter() - start


if __name__ == "__main__":
    given = arguments()
    run(given.compadre, given.quick)
