"""Compiled programs, kept in memory and on disk, and found again without tracing.

JAX's own cache finds a program by its traced text, and tracing takes a third as long as
compiling. Here the key is the function's name, its settings and its arguments' shapes, with all
else that a program depends on: the code, the libraries, the device and the flags.

That serves a *direct call*: one on plain arrays, outside `jit`, `vmap` and `grad`.
"""

import collections
import contextlib
import contextvars
import functools
import gc
import inspect
import os
import pickle
import platform
import re
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxne.numerics.batches import store
from jaxne.numerics.linalg.primitives import depending_on

#: JAX's settings that change what a function compiles to.
_SETTINGS = (
    *("jax_enable_x64", "jax_default_matmul_precision", "jax_numpy_dtype_promotion"),
    *("jax_default_prng_impl", "jax_threefry_partitionable", "jax_random_seed_offset"),
    *("jax_disable_most_optimizations", "jax_optimization_level", "jax_memory_fitting_level"),
    *("jax_exec_time_optimization_effort", "jax_memory_fitting_effort"),
)
#: XLA uses half of the widest vector registers unless it is asked. Its loops run as fast at this
#: level of optimisation as at the default, and compile a quarter sooner.
#: Do not add `xla_cpu_copy_insertion_use_region_analysis`: JAX 0.12.1 then miscompiles some loops.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,
}
#: With this a program compiles in half the time, and runs up to four times slower. Later versions
#: of JAX lack the option, and compile nearly as soon without it.
_QUICK = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
#: Further options by optimisation level. Level 0 halves the time to compile once more.
_LEVELS: list[dict[str, Any]] = [_QUICK | {"xla_backend_optimization_level": 0}, _QUICK, {}]
#: Passes of XLA's CPU compiler that a program may skip. This one shares each long kernel among
#: threads, at a cost of several microseconds a time.
THREADS = ("cpu-parallel-task-assigner",)
#: These split each sum of over 32 terms in two, and move work out of loops. That makes more
#: kernels, each of which takes as long to compile however little it does.
MORE_KERNELS = (
    *("tree_reduction_rewriter", "while-loop-invariant-code-motion"),
    *("simplify-while-loops", "while-loop-constant-sinking"),
)
#: A fused program cannot call out to XLA's libraries, as these operations do, and as sums would.
_NOT_FUSED = re.compile(r"stablehlo\.(custom_call|scatter|sort|fft|cholesky|triangular_solve)")
_NO_LIBRARIES = {"xla_cpu_experimental_ynn_fusion_type": ""}
_FLAGS = ("XLA_FLAGS", "LIBTPU_INIT_ARGS")
#: Each live program holds memory maps, of which a process has a limited number.
_MOST_IN_MEMORY = 64

# XLA reads its flags once, which may have been before now, or may be at the first call.
_flags_on_import = [os.environ.get(name) for name in _FLAGS]
_programs: collections.OrderedDict[Any, list[Any]] = collections.OrderedDict()
_last_probe: list[tuple[Any, Any]] = [(None, None)]
_lock = threading.Lock()
_one_shot = contextvars.ContextVar("one_shot", default=False)
is_one_shot = _one_shot.get

#: It is given the job of compiling a program, and the shapes of that program's results. It returns
#: what the job does, and may do other work in the meantime.
Compiling = Callable[[Callable[[], jax.stages.Compiled], Any], jax.stages.Compiled]


@contextlib.contextmanager
def one_shot(wanted: bool = True) -> Iterator[None]:
    """Within the block no call will be repeated, so a slower run is worth less compiling."""
    token = _one_shot.set(wanted)
    try:
        yield
    finally:
        _one_shot.reset(token)


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes many objects and little garbage, as reading and tracing do.

    Python's search for garbage would only go over those objects again and again.
    """
    if was_on := gc.isenabled():  # if not, another thread may be about to switch it on again
        gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` for a module's function, whose direct calls share programs among processes.

    Keyword-only arguments are static, and their `repr` must say all about them. A call may
    also give an `optimization_level`, as for `program`.
    """
    jitted = jax.jit(function, static_argnames=inspect.getfullargspec(function).kwonlyargs)

    @functools.wraps(function)
    def call(*args: Any, optimization_level: int = 2, **settings: Any) -> Any:
        device = direct_device(jax.tree.leaves(args))
        if device is None:
            return jitted(*args, **settings)
        return program(function, args, settings, device, optimization_level)(*args)

    return call


def direct_device(leaves: Sequence[Any]) -> Any:
    """The default device, unless the call is traced, debugged, sharded or on another device."""
    if any(isinstance(x, jax.core.Tracer) for x in leaves):
        return None
    if jax.config.jax_disable_jit or jax.config.jax_debug_nans or jax.config.jax_debug_infs:  # type: ignore[attr-defined]
        return None
    device, shardings = _default_device(), {x.sharding for x in leaves if isinstance(x, jax.Array)}
    here = all(not isinstance(x, jax.NamedSharding) and x.device_set == {device} for x in shardings)
    return device if here else None


def _default_device() -> Any:
    """Where a new array goes, unless it is traced or a mesh is set. The last answer is kept."""
    if not jax.sharding.get_abstract_mesh().empty:
        return None
    context, (asked, device) = (get_opaque_trace_state(), jax.default_device.value), _last_probe[0]
    if asked != context:
        probe = jax.device_put(np.zeros((), bool))  # under `jit`, even this is traced
        device = None if isinstance(probe, jax.core.Tracer) else probe.device
        _last_probe[0] = context, device
    return device


def program(
    function: Callable[..., Any],
    args: tuple,
    settings: dict[str, Any],
    device: Any,
    level: int = 2,
    skipped: tuple[str, ...] = (),
    fused: bool = False,
    compiling: Compiling | None = None,
) -> jax.stages.Compiled:
    """`function` compiled for arguments like these. Threads that want the same one share it.

    An optimisation `level` of 1 or 0 gives a slower program sooner, which suits brief work. A
    program that has `skipped` the passes in `THREADS` suits small arrays, of which each core of a
    CPU has its own. One that is `fused` suits still smaller ones: see `_fused`.
    """
    leaves, tree = jax.tree.flatten(args)
    shapes = tuple((getattr(x, "shape", ()), getattr(x, "dtype", type(x))) for x in leaves)
    name = function.__module__, function.__qualname__
    level = 0 if jax.config.read("jax_disable_most_optimizations") else level
    level = level if _LEVELS[level] and device.platform == "cpu" else 2
    call = name, tuple(sorted(settings.items())), tree, shapes, level, skipped, fused
    key = call, _configuration(), device
    with _lock:
        slot = _programs.setdefault(key, [threading.Lock(), None])
        _programs.move_to_end(key)
        if len(_programs) > _MOST_IN_MEMORY:
            _programs.popitem(last=False)
    with slot[0]:
        if slot[1] is None:
            passes = {"xla_disable_hlo_passes": ",".join(skipped)} if skipped else {}
            options = _LEVELS[level] | passes
            settled = functools.partial(function, **settings)
            slot[1] = found_or_compiled(
                repr(call), settled, args, device, options, fused, compiling
            )
    return slot[1]


def found_or_compiled(
    about: str,
    function: Callable[..., Any],
    args: tuple,
    device: Any,
    options: dict[str, Any],
    fused: bool = False,
    compiling: Compiling | None = None,
) -> jax.stages.Compiled:
    """The program for one device that `about` describes: from disk, or compiled and put there."""
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    key = repr((about, _configuration(), _machine(device))).encode()
    if content := store.load("compiled", key):
        with contextlib.suppress(Exception):  # whatever keeps it from loading, it is made afresh
            code, inputs, outputs = pickle.loads(content)
            if b"lapack_" in code:
                # JAX loads LAPACK only when it lowers a call. Without it, the process would crash.
                jax.jit(jax.lax.linalg.lu).lower(np.eye(2, dtype=np.float32))
            return deserialize_and_load(code, inputs, outputs, device.client, [device])

    tuned = device.platform == "cpu" and not jax.config.read("jax_disable_most_optimizations")
    options = (_CPU_OPTIONS if tuned else {}) | options

    def kept(made: jax.stages.Compiled) -> jax.stages.Compiled:
        with contextlib.suppress(Exception):  # not every backend can save a program
            store.save("compiled", key, pickle.dumps(serialize(made)))
        return made

    if fused and tuned and (made := _fused(function, args, options)):
        return kept(made)
    lowered = _lowered(function, args)

    def job() -> jax.stages.Compiled:
        try:
            return kept(lowered.compile(options))
        except jax.errors.JaxRuntimeError:  # a later XLA may not know an option
            return kept(lowered.compile())

    return compiling(job, lowered.out_info) if compiling else job()


def _lowered(function: Callable[..., Any], args: tuple) -> jax.stages.Lowered:
    def fresh(*args: Any) -> Any:
        return function(*args)

    # A program that came from JAX's own cache is saved without its code, and fails when it is
    # run. Under a new name it cannot be found there.
    fresh.__name__ = f"jaxne_{os.urandom(8).hex()}"
    with collector_paused():
        return jax.jit(fresh).lower(*args)


def _fused(
    function: Callable[..., Any], args: tuple, options: dict[str, Any]
) -> jax.stages.Compiled | None:
    """The program as a single function of machine code for a CPU, or None if it cannot be one.

    XLA otherwise starts each of a program's hundreds of loops separately, which pays only if each
    covers hundreds of rows. A fused program can take a few dozen, which stay in the fastest cache.
    XLA does the same by itself for a tiny loop, which it marks as this one is marked.
    """
    from jax.experimental.xla_metadata import set_xla_metadata

    def reading_all(*args: Any) -> Any:
        # If a fused function has an input that it never reads, XLA ends the whole process.
        results, tree = jax.tree.flatten(function(*args))
        least = min((k for k, x in enumerate(results) if x.size), key=lambda k: results[k].nbytes)
        results[least] = depending_on(jax.tree.leaves(args), results[least])
        return jax.tree.unflatten(tree, results)

    def marked(*args: Any) -> Any:
        results = jax.jit(reading_all)(*args)
        return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")

    if not all(np.size(x) for x in jax.tree.leaves(args)):  # an empty input cannot be read
        return None
    lowered = _lowered(marked, args)
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        if not _NOT_FUSED.search(lowered.as_text()):
            return lowered.compile(options | _NO_LIBRARIES)
    return None


def forget() -> None:
    """Drop the programs in memory, as `jax.clear_caches` does for JAX's."""
    with _lock:
        _programs.clear()


def _configuration() -> tuple:
    return jax.default_backend(), *map(jax.config.values.get, _SETTINGS)


@functools.cache
def _machine(device: Any) -> tuple:
    import jaxlib.version

    versions = sys.version, jax.__version__, jaxlib.version.__version__, np.__version__
    flags = _flags_on_import, [os.environ.get(name) for name in _FLAGS]
    kind = device.platform, device.device_kind, device.client.platform_version, device.id
    return versions, flags, kind, _processor()


def _processor() -> str:
    """A program uses all its processor's instructions, and a cluster's nodes may share a home."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as about:
        pattern = r"(?m)^(?:model name|flags|Features|CPU part)\s*:.*"
        if lines := re.findall(pattern, about.read(2**14).partition("\n\n")[0]):
            return "\n".join(lines)
    return f"{platform.machine()} {platform.processor()} {platform.node()}"
