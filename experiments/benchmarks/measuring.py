"""Timers, a memory gauge and a table printer."""

import argparse
import functools
import multiprocessing
import os
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax

_CACHE = tempfile.TemporaryDirectory()


def arguments() -> argparse.Namespace:
    """The options that every section takes. Turns on float64.

    The cache is an empty one of its own, so that a first call compiles.
    """
    os.environ["JAXNE_CACHE_DIR"] = _CACHE.name
    jax.config.update("jax_enable_x64", True)
    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--compadre", type=Path)
    return parser.parse_args()


def timed(function: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    """The seconds that one call takes, until its arrays are ready, and its result."""
    start = time.perf_counter()
    result = jax.block_until_ready(function(*args))
    return time.perf_counter() - start, result


def warm(function: Callable[..., Any], *args: Any, repeats: int = 7) -> tuple[float, float]:
    """The median time of the calls after a first, and how much longer the first took.

    The calls go on for two seconds at least, to outlast a busy spell on a shared machine.
    """
    first = timed(function, *args)[0]
    times: list[float] = []
    while len(times) < repeats or sum(times) < 2:
        times.append(timed(function, *args)[0])
    return statistics.median(times), first - statistics.median(times)


def in_turn(*calls: Callable[[], Any], seconds: float = 3) -> list[float]:
    """The median time of each call after a first. They take turns, to share any busy spell."""
    return _medians(lambda: [timed(call)[0] for call in calls], seconds)


def _medians(one_round: Callable[[], list[float]], seconds: float = 3) -> list[float]:
    """The median of each of a round's times, over the rounds after a first."""
    one_round()
    rounds: list[list[float]] = []
    while sum(map(sum, rounds)) < seconds or len(rounds) < 3:
        rounds.append(one_round())
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss would include the parent's peak
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def in_new_process(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """The function's result and peak memory in GB, from a fresh process in float64."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *args).result()


def against_one_core(prepare: Callable[..., Callable[[], Any]], *args: Any) -> float | None:
    """How many times as fast a call is here as in a process that has one core.

    `prepare(*args)` makes the call. The two processes take turns, to share any busy spell.
    The answer is None on a system that cannot hold a process to one core.
    """
    if not hasattr(os, "sched_setaffinity"):
        return None
    cores = os.sched_getaffinity(0)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        os.sched_setaffinity(0, {min(cores)})  # The process starts on this thread's cores.
        try:
            pool.submit(_with_peak, _seconds, prepare, *args).result()
        finally:
            os.sched_setaffinity(0, cores)
        alone, here = _medians(
            lambda: [pool.submit(_seconds, prepare, *args).result(), _seconds(prepare, *args)]
        )
    return alone / here


def _seconds(prepare: Callable[..., Callable[[], Any]], *args: Any) -> float:
    return timed(_prepared(prepare, *args))[0]


@functools.lru_cache(maxsize=1)
def _prepared(prepare: Callable[..., Callable[[], Any]], *args: Any) -> Callable[[], Any]:
    return prepare(*args)


def _with_peak(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    jax.config.update("jax_enable_x64", True)
    return function(*args), peak_gigabytes()


def heading(*names: str) -> None:
    """Start a Markdown table."""
    line(*names)
    print("|---:" * len(names) + "|")


def line(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)
