"""The time from a new process to an answer, with an empty cache and with one that was kept."""

import os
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
#: The least that a process is charged beyond its imports, whose own time varies by more.
_RESOLUTION = 0.1


def run(compadre: Path | None = None, release: Path | None = None) -> None:
    """Print the table. `release` is a checkout of another version, to compare with."""
    command = "-m", "jaxne.cli"
    demo = str(examples.fritillaria_file()), "--census", "1000"
    jobs = {
        "notebook": ("jax", [("-c", NOTEBOOK)]),
        "five commands": ("jax, pandas", [(*command, name, *demo) for name in COMMANDS]),
    }
    if compadre:
        whole = "analyze", str(compadre.resolve()), "--census", "10000", "-o", "out.csv"
        jobs["COMPADRE"] = "jax, pandas", [(*command, *whole)]
    compared = ["the release, s", "speed-up"] * bool(release)
    heading("job", "cache", "whole, s", "beyond the imports, s", "in imports", *compared)
    for name, (modules, calls) in jobs.items():
        bare = [("-c", f"import {modules}")]
        with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
            for cache, repeats in (("empty", 1), ("kept", 3)):
                # The imports are timed around the job, so that a busy spell does not flatter it.
                imports = [_seconds(bare) for _ in range(3)]
                whole = min(_seconds(calls, ours, Path.cwd()) for _ in range(repeats))
                once = min(imports + [_seconds(bare) for _ in range(3)])
                now = max(whole - len(calls) * once, len(calls) * _RESOLUTION)
                cells = [f"{whole:.1f}", f"{now:.1f}", f"{now / once:.1f}"]
                if release:
                    then = min(_seconds(calls, theirs, release.resolve()) for _ in range(repeats))
                    then -= len(calls) * once
                    cells += [f"{then:.1f}", f"{then / now:.1f}×"]
                line(name, cache, *cells)


def _seconds(calls: list, folder: str | None = None, source: Path | None = None) -> float:
    settings = {"JAXNE_CACHE_DIR": f"{folder}/cache", "PYTHONPATH": str(source)} if folder else {}
    start = time.perf_counter()
    for words in calls:
        command = [sys.executable, *words]
        subprocess.run(
            command, check=True, capture_output=True, cwd=folder, env=os.environ | settings
        )
    return time.perf_counter() - start


if __name__ == "__main__":
    given = arguments()
    run(given.compadre, given.release)
