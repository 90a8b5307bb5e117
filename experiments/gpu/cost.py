"""A model of what a compiled program would cost an A100. It is no timing.

A kernel takes the longest of its launch, moving its bytes, and its arithmetic. A loop of unknown
length waits for the host at each test, and so does each branch. How often those loops and branches
run is counted by running the same code on the CPU.
"""

import collections
import contextlib
import itertools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest import mock

import jax
from jax import lax

from experiments.gpu.compiler import as_for_a_gpu, compile_for_gpu

#: Typical seconds for a launch and a wait; and the A100's bytes and float32 operations a second.
LAUNCH, WAIT, BANDWIDTH, ARITHMETIC = 4e-6, 15e-6, 1.555e12, 9.7e12
_KERNELS = ("fusion", "copy", "custom-call", "sort")
_FREE = ("parameter", "constant", "broadcast", "bitcast", "reshape", "slice", "tuple")
_INSTRUCTION = re.compile(r"(?m)%(\S+) = (\(.*?\)|\S+) ([\w-]+)\((.*?)\)(.*)$")


class Kernel(NamedTuple):
    launches: float
    bytes: float  # in each
    operations: float


class Cost(NamedTuple):
    kernels: list[Kernel]
    waits: float
    own_bytes: int  # of the inputs and the results

    @property
    def launches(self) -> float:
        return sum(x.launches for x in self.kernels)

    @property
    def bytes(self) -> float:
        return sum(x.launches * x.bytes for x in self.kernels)

    def seconds(self, scale: float = 1, arithmetic: bool = True) -> float:
        """The modelled time, if every array were `scale` times as large."""
        return self.waits * WAIT + sum(
            x.launches
            * max(
                LAUNCH, scale * x.bytes / BANDWIDTH, arithmetic * scale * x.operations / ARITHMETIC
            )
            for x in self.kernels
        )


def cost_of(function: Callable[..., Any], *args: Any) -> Cost:
    """That of one call with these arguments."""
    passes: collections.Counter[str] = collections.Counter()
    with _marked(lambda name: jax.debug.callback(lambda: passes.update([name]))), as_for_a_gpu():
        jax.block_until_ready(jax.jit(function)(*args))
        jax.effects_barrier()
    with _marked(lambda name: None):
        program = compile_for_gpu(function, *args)
    memory = program.memory_analysis()
    own_bytes = memory.argument_size_in_bytes + memory.output_size_in_bytes
    return Cost(*counted(program.as_text(), passes), own_bytes)


@contextlib.contextmanager
def _marked(note: Callable[[str], None]) -> Iterator[None]:
    """Name each loop and branch in the program, and have it call `note` at each pass."""
    numbers, while_loop, cond = itertools.count(), lax.while_loop, lax.cond

    def noting(name: str, body: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *x: (note(name), body(*x))[1]

    def loop(test: Any, body: Any, state: Any) -> Any:
        with jax.named_scope(name := f"marked{next(numbers)}"):
            return while_loop(test, noting(name, body), state)

    def branch(test: Any, if_true: Any, if_false: Any, *operands: Any) -> Any:
        with jax.named_scope(name := f"marked{next(numbers)}"):
            return cond(test, noting(name, if_true), if_false, *operands)

    with mock.patch.multiple(lax, while_loop=loop, cond=branch):
        yield


def counted(text: str, passes: collections.Counter[str]) -> tuple[list[Kernel], float]:
    """The kernels and the waits of a program, given the passes of its marked loops and branches."""
    bodies = dict(re.findall(r"(?ms)^(?:ENTRY )?%(\S+) \([^\n]*\{\n(.*?)^\}", text))
    shapes = {name: shape for name, shape, *_ in _INSTRUCTION.findall(text)}
    kernels, waits = [], []

    def operations(body: str) -> int:
        steps = _INSTRUCTION.findall(bodies[body])
        return sum(_entries(shape) for _, shape, kind, *_ in steps if kind not in _FREE)

    def visit(body: str, times: float) -> None:
        for name, shape, kind, operands, rest in _INSTRUCTION.findall(bodies[body]):
            called = [x for x in re.findall(r"%([\w.-]+)", rest) if x in bodies]
            mark = re.search(r'op_name="[^"]*(marked\d+)/(?:while|cond)"', rest)
            if kind in _KERNELS:
                arrays = [shape, *(shapes[x] for x in re.findall(r"%([\w.-]+)", operands))]
                work = operations(called[0]) if kind == "fusion" else 0
                if "dynamic_update_slice" in name:  # it writes a small part of its array in place
                    arrays, work = [x for x in arrays if x not in shape], 0
                kernels.append(Kernel(times, sum(map(_bytes, arrays)), work))
            elif kind == "while":
                known = re.search(r'known_trip_count":\{"n":"(\d+)', rest)
                total = times * int(known[1]) if known else passes[mark[1]] if mark else times
                waits.append(0 if known else total + times)
                visit(re.search(r"body=%([\w.-]+)", rest)[1], total)
                if not known:
                    visit(re.search(r"condition=%([\w.-]+)", rest)[1], total + times)
            elif kind == "conditional":
                taken = passes[mark[1]] if mark else times
                waits.append(times)
                called = called if "true_computation" in rest else called[::-1]
                for branch, count in zip(called, (taken, times - taken), strict=True):
                    if count:
                        visit(branch, count)
            elif kind == "call":
                visit(called[0], times)

    visit(re.search(r"ENTRY %(\S+)", text)[1], 1)
    return kernels, sum(waits)


def _arrays(shape: str) -> Iterator[tuple[int, int]]:
    """The entries of each array in a shape, and the bits of one."""
    for bits, sizes in re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", shape):
        yield math.prod(int(x) for x in sizes.split(",") if x), int(bits or 8)


def _entries(shape: str) -> int:
    return sum(entries for entries, _ in _arrays(shape))


def _bytes(shape: str) -> float:
    return sum(entries * bits / 8 for entries, bits in _arrays(shape))
