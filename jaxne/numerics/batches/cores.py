"""Work side by side on the cores of a CPU.

XLA runs a loop over small chunks on one core, but runs calls from separate threads side by side,
and compiles them so too.
"""

import collections
import contextlib
import contextvars
import functools
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

import jax

from jaxne.numerics.batches.programs import direct_device
from jaxne.numerics.batches.progress import part

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: Pools that are free, by process and size. New threads would cost a call a millisecond or two.
_idle: dict[tuple[int, int], list[ThreadPoolExecutor]] = {}
#: The signals to stop of all the work that the present work is part of.
_stops = contextvars.ContextVar[tuple[threading.Event, ...]]("stops", default=())
#: JAX's settings that a `with` block changes for its own thread alone.
_SETTINGS = [x for x in vars(jax).values() if isinstance(x, type(jax.enable_x64))]


def core_count() -> int:
    """The cores that this process may use, as `taskset`, a scheduler or a container left them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _quota(Path("/"))))


@functools.cache
def _quota(root: Path) -> float:
    """The cores' worth of time that Linux allows this process's control group, and its parents."""
    groups, quota = {Path("/")}, math.inf
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controls, group = line.split(":", 2)
            if not controls or "cpu" in controls.split(","):
                groups |= {Path(group), *Path(group).parents}
    for folder in (group.relative_to("/") for group in groups):
        first_version = [f"cpu/{folder}/cpu.cfs_{name}_us" for name in ("quota", "period")]
        for files in ([f"{folder}/cpu.max"], first_version):
            with contextlib.suppress(OSError, ValueError):  # no limit is written as max, or as -1
                text = " ".join((root / "sys/fs/cgroup" / name).read_text() for name in files)
                allowed, period = map(int, text.split())
                quota = min(quota, allowed / period) if allowed > 0 else quota
    return quota


def in_order(
    function: Callable[[Item], Outcome], items: Iterable[Item], threads: int
) -> Iterator[Outcome]:
    """`map(function, items)` on threads that work a few items ahead, with the caller's settings.

    After an error or Ctrl-C no item starts, here or in any `in_order` that an item has called.
    """
    stop, settings = threading.Event(), [(x, x.value) for x in _SETTINGS if threads > 1]
    stops = *_stops.get(), stop

    def work(item: Item) -> Outcome:
        if any(signal.is_set() for signal in stops):
            raise CancelledError
        _stops.set(stops)
        with contextlib.ExitStack() as stack:
            for setting, value in settings:
                if setting.value != value:
                    stack.enter_context(setting(value))
            return function(item)

    if threads == 1:
        yield from (contextvars.copy_context().run(work, item) for item in items)
        return
    started: collections.deque[Future[Outcome]] = collections.deque()
    idle = _idle.setdefault((os.getpid(), threads), [])
    try:
        pool = idle.pop()
    except IndexError:
        pool = ThreadPoolExecutor(threads, "jaxne")
    try:
        for item in items:
            started.append(pool.submit(contextvars.copy_context().run, work, item))
            if len(started) > 2 * threads:
                yield _first(started)
        while started:
            yield _first(started)
    finally:
        stop.set()
        if started:  # what is under way, such as compiling, ends by itself
            pool.shutdown(wait=False, cancel_futures=True)
        else:
            idle.append(pool)


def _first(started: collections.deque[Future[Outcome]]) -> Outcome:
    while not wait([started[0]], 0.1).done:  # an endless wait can be deaf to Ctrl-C
        pass
    return started.popleft().result()


def started_together(
    start: Callable[[Item], Outcome], items: Sequence[Item], cores: int
) -> list[Outcome]:
    """`map(start, items)`, where each starts a program, and these run on so many cores at once.

    JAX gives each thread a queue of programs. Here one thread fills a queue for each core, which
    saves the time that it takes to wake other threads. The function that chooses a queue is not
    public. If a later JAX lacks it, or is set to wait for each program, the list is empty.
    """
    try:
        from jaxlib.xla_client import execution_stream_id

        if not jax.config.read("jax_cpu_enable_async_dispatch"):
            return []
    except (ImportError, AttributeError):
        return []
    started = []
    for k, item in enumerate(items):
        with execution_stream_id(threading.get_ident() + k % cores):
            started.append(start(item))
    return started


def side_by_side(
    *jobs: Callable[[], Any], of: Any = None, weights: Sequence[float] | None = None
) -> list[Any]:
    """The results of independent jobs on the arrays `of`, whose programs compile at once.

    The `weights` say how much work each job is, for the showing of progress.
    """
    weights = weights or [1] * len(jobs)

    def run(k: int) -> Any:
        with part(weights[k] / sum(weights)):
            return jobs[k]()

    # A trace, a mesh and JAX's debugging modes belong to the caller's thread.
    threads = 1 if direct_device(jax.tree.leaves(of)) is None else min(len(jobs), core_count() + 1)
    return list(in_order(run, range(len(jobs)), threads))
