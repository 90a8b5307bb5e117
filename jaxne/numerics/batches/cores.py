"""Work side by side on the cores of a CPU.

XLA runs a loop over small chunks on one core, but runs calls from separate threads side by side,
and compiles them so too.
"""

import collections
import contextvars
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import jax

from jaxne.numerics.batches.programs import bare_device

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: Pools that are free, by process and size. New threads would cost a call a millisecond or two.
_idle: dict[tuple[int, int], list[ThreadPoolExecutor]] = {}


def core_count() -> int:
    """The cores that this process may use, as `taskset` or a scheduler left them."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_order(
    function: Callable[[Item], Outcome], items: Iterable[Item], threads: int
) -> Iterator[Outcome]:
    """`map(function, items)` on threads that work a few items ahead, in the caller's precision."""
    if threads == 1:
        yield from map(function, items)
        return
    wide, device = jax.enable_x64.value, jax.default_device.value

    def work(item: Item) -> Outcome:
        with jax.enable_x64(wide), jax.default_device(device):
            return function(item)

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
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        wait([job for job in started if not job.cancel()])
        idle.append(pool)


def side_by_side(*jobs: Callable[[], Any], of: Any = None) -> list[Any]:
    """The results of independent jobs on the arrays `of`, whose programs compile at once."""
    # A trace, a mesh and JAX's debugging modes belong to the caller's thread.
    threads = 1 if bare_device(jax.tree.leaves(of)) is None else min(len(jobs), core_count() + 1)
    return list(in_order(lambda job: job(), jobs, threads))
