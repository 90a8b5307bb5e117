"""Evaluating a design a chunk at a time, on every local device, with one compilation."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from jaxne.demography.generation_time import DEFAULT_TIMES
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.metapopulation import Metapopulation
from jaxne.demography.result import Columns, Result
from jaxne.demography.rows import MOST_FUSED, in_fused_program
from jaxne.demography.stages import LETTERS, rate_name
from jaxne.forecasts.conditions import NEED_DRAWS, is_given
from jaxne.forecasts.processes.process import Process
from jaxne.forecasts.run import forecast
from jaxne.genetics.analysis import analyze
from jaxne.genetics.simulation.run import rows_together, simulate
from jaxne.genetics.variance import variance_ne
from jaxne.numerics.arrays import working_dtype
from jaxne.numerics.batches.cores import core_count, in_order
from jaxne.numerics.batches.programs import found_or_compiled
from jaxne.numerics.options import check_count, check_option
from jaxne.numerics.samplers.threefry import key_words
from jaxne.studies.derivatives import Sensitivity, SiteSensitivity, elasticity, sensitivity
from jaxne.sweeps.designs import Design
from jaxne.sweeps.parameters import varies_condition, varying, with_conditions

COMPUTATIONS: dict[str, Callable[..., Any]] = {
    function.__name__: function  # type: ignore[union-attr]
    for function in (analyze, sensitivity, elasticity, variance_ne, simulate, forecast)
}
_MODELS = {"variance_ne": "variance", "forecast": "individuals"}
#: The arguments that a sweep fills in itself, or has no use for.
NOT_OPTIONS = ("key", "life", "index", "trajectories", "quantiles", "years", "by")
#: A sweep of fewer points is over too soon to gain from a fused program.
_LEAST_FUSED = 2**17
_PROBES = 16
#: A span of points, and those of them that are in one chunk.
_Run = tuple[range, range]


def is_stochastic(compute: str, options: Mapping[str, Any], varied: Iterable[str]) -> bool:
    """Whether it needs a key. A forecast does if it has replicates, or a stochastic process."""
    named = {x for x in options if is_given(options[x])} | {re.split("[.:]", x)[0] for x in varied}
    processes = np.ravel(np.array(options.get("processes") or (), object))
    random = any(x.is_stochastic() for x in processes if isinstance(x, Process))
    random |= bool(named & {"replicates", *NEED_DRAWS}) or any(x.endswith(".sd") for x in varied)
    return compute == "simulate" or (compute == "forecast" and random)


class Sweep:
    """A checked sweep, ready to give the columns of any span of its points."""

    def __init__(
        self,
        base: LifeHistory | Metapopulation | Callable[..., LifeHistory],
        design: Design,
        compute: str,
        key: Array | None,
        options: dict[str, Any],
    ) -> None:
        check_option("compute", compute, COMPUTATIONS)
        self.stochastic = is_stochastic(compute, options, design.axes)
        if key is None and (design.samples or self.stochastic):
            raise ValueError(
                "a random design, a simulation or a stochastic forecast needs a key, as in "
                "key=jax.random.key(0)"
            )
        self.design, self.compute = design, compute
        self.defaults = _defaults(compute)
        for name in options:
            check_option(f"option of {compute}", name, self.defaults)
        counts = {x: check_count(x, options[x]) for x in ("steps", "replicates") if x in options}
        self.options = self.defaults | options | counts
        if compute == "forecast" and not self.stochastic:
            self.options["replicates"] = None
        self._conditions = [
            x for x in design.axes if compute == "forecast" and varies_condition(x, options)
        ]
        self.seed = None if key is None else _key_data(key)
        keys = jax.random.split(jax.random.key(0) if key is None else key)
        self._words = np.asarray(key_words(keys[0]))
        self._stream = keys[1]
        self.base = base if isinstance(base, LifeHistory | Metapopulation) else None
        if self.base is not None:
            rates = (name for name in design.axes if name not in self._conditions)
            self._life, self.dtype = varying(self.base, rates), jax.tree.leaves(self.base)[0].dtype
        elif callable(base):
            own = inspect.getfullargspec(base)  # what the function takes is left to it
            self._conditions = [
                x for x in self._conditions if not own.varkw and x not in own.args + own.kwonlyargs
            ]
            self._life, self.dtype = base, working_dtype()
        else:
            raise TypeError(
                f"base must be a LifeHistory or a function giving one, not {type(base).__name__}"
            )
        example = jax.eval_shape(self._points, np.zeros(1, np.uint32))[1]
        self.stage_count = example.stage_count
        self.model = _MODELS.get(compute, getattr(example, "lives", example).model)
        if self.options.get("generation_time", "") is None:
            self.options["generation_time"] = DEFAULT_TIMES.get(self.model, "cohort")

    @property
    def part_points(self) -> int:
        """Points to a stored part: up to tens of megabytes, and seconds of work on a CPU."""
        work = self.stage_count**2
        if "steps" in self.options:
            work *= max(1, self.options["steps"] * (self.options["replicates"] or 8) // 64)
        return 1 << int(np.clip(np.log2(2**22 / work), 3, 18))

    def fingerprint(self) -> list[float]:
        """A few numbers that depend on every rate, which tell one base or function from another."""

        @jax.jit
        def probe(index: Array) -> Array:
            leaves = jax.tree.leaves(self._points(index)[1])
            logs = jnp.concatenate([jnp.arcsinh(x.reshape(_PROBES, -1)) for x in leaves], 1)
            weights = 1.5 + np.sin(np.arange(logs.shape[1])).astype(logs.dtype)
            return (jnp.nan_to_num(logs, nan=-1, posinf=-2, neginf=-3) * weights).sum(1)

        spread = np.modf(np.arange(_PROBES) * 0.6180339887)[0] * self.design.points
        return probe(spread.astype(np.uint32)).tolist()

    def compile(self, chunk: int | None, devices: Sequence[jax.Device] | None) -> None:
        """Prepare the one program that every chunk runs. Wrong options raise here."""
        devices = list(devices or jax.local_devices())
        wanted = self.default_chunk(devices) if chunk is None else check_count("chunk", chunk)
        self.chunk = -(-min(wanted, self.design.points) // len(devices)) * len(devices)
        # A call keeps one core busy for each CPU device. On an accelerator, a second thread
        # fetches one chunk while the next is computed.
        self._threads = -(-core_count() // len(devices)) if devices[0].platform == "cpu" else 2

        alone = len(devices) == jax.process_count() == 1
        fused = alone and devices[0].platform == "cpu" and self._is_worth_fusing()

        def on_device(index: Array, stream: Array) -> tuple:
            with in_fused_program(fused):
                columns = self._evaluate(index, stream)
            self.names = tuple(columns)
            return tuple(columns.values())

        program = jax.shard_map(
            on_device,
            mesh=Mesh(np.array(devices), ("points",)),
            in_specs=(PartitionSpec("points"), PartitionSpec()),
            out_specs=PartitionSpec("points"),
            check_vma=False,
        )
        stream = np.array(_key_data(self._stream), np.uint32)
        arguments = np.zeros(self.chunk, np.uint32), stream
        lowered = jax.jit(program).lower(*arguments)
        # The user's own function is part of the program, so only its traced text can name it.
        self.program = (
            found_or_compiled(lowered.as_text(), program, arguments, devices[0], {}, fused)
            if alone
            else lowered.compile()
        )
        self._run = lambda index: self.program(index, stream)

    def evaluate(self, spans: Iterable[range], advance: Callable[[int], None]) -> Iterator[Columns]:
        """The columns of each span of points. The devices work a few chunks ahead of the caller."""

        def compute(runs: list[_Run]) -> tuple[list[_Run], list[np.ndarray]]:
            index = np.concatenate([np.arange(x.start, x.stop, dtype=np.uint32) for _, x in runs])
            filled = np.pad(index, (0, self.chunk - len(index)), "edge")
            return runs, [np.asarray(x) for x in self._run(filled)]

        pieces: list[list[np.ndarray]] = []
        for runs, arrays in in_order(compute, _chunks(spans, self.chunk), self._threads):
            start = 0
            for span, points in runs:
                rows = slice(start, start := start + len(points))
                pieces.append([x[rows] for x in arrays])
                advance(len(points))
                if points.stop == span.stop:
                    joined = map(np.concatenate, zip(*pieces, strict=True))
                    columns = dict(zip(self.names, joined, strict=True))
                    yield {"point": np.arange(span.start, span.stop)} | columns
                    pieces = []

    def default_chunk(self, devices: Sequence[jax.Device]) -> int:
        """Points enough to keep each device busy, whatever the size of a part."""
        if devices[0].platform == "cpu":
            return -(-self.part_points // 16) * len(devices)
        if self.stochastic:
            return rows_together(self.stage_count, self.options["replicates"]) * len(devices)
        return self.part_points * len(devices)

    def _is_worth_fusing(self) -> bool:
        """Whether it is a long sweep of small analyses. A user's function may not allow it."""
        small = isinstance(self.base, LifeHistory) and self.stage_count <= MOST_FUSED
        return small and self.compute == "analyze" and self.design.points >= _LEAST_FUSED

    def _points(self, index: Array) -> tuple[dict[str, Array], LifeHistory]:
        def one(values: dict[str, Array]) -> LifeHistory:
            life = self._life(**{k: x for k, x in values.items() if k not in self._conditions})
            require_life_history(getattr(life, "lives", life))
            if life.batch_shape:
                raise ValueError("the function must return one life history for each point")
            return life

        parameters = self.design.parameters(index, jnp.asarray(self._words), self.dtype)
        return parameters, jax.vmap(one)(parameters)

    def _evaluate(self, index: Array, stream: Array) -> dict[str, Array]:
        parameters, life = self._points(index)
        options = with_conditions(self.options, life, {x: parameters[x] for x in self._conditions})
        if self.stochastic:
            if _typed(self._stream):
                stream = jax.random.wrap_key_data(stream, impl=jax.random.key_impl(self._stream))
            options |= {"key": stream, "index": index}
        else:
            options.pop("replicates", None)
        result = COMPUTATIONS[self.compute](life=life, **options)
        if result.status.shape != index.shape:
            raise ValueError("an option of a sweep must be the same for every point")
        columns = {"status": result.status.astype(np.int8)} | _columns(result)
        columns["cautions"] = result.caution_flags
        if clash := (parameters.keys() & {"point", "model", *columns}) - {
            x for x in columns if x.split(":")[0] == "census"
        }:
            raise ValueError(f"the parameter {clash.pop()!r} has the name of a result: rename it")
        return parameters | {name: x for name, x in columns.items() if name not in parameters}


def _chunks(spans: Iterable[range], size: int) -> Iterator[list[_Run]]:
    """The spans, cut and packed into chunks of `size` points. The last may have fewer."""
    runs, room = [], size
    for span in spans:
        left = span
        while left:
            runs.append((span, left[:room]))
            left, room = left[room:], max(room - len(left), 0)
            if not room:
                yield runs
                runs, room = [], size
    if runs:
        yield runs


def _columns(result: Result) -> dict[str, Array]:
    if not isinstance(result, Sensitivity | SiteSensitivity):
        columns = {name: getattr(result, name) for name in result.COLUMNS}
        for name, field in getattr(result, "SITE_COLUMNS", {}).items():
            columns |= {
                f"{name}:{x}": getattr(result, field)[:, k]
                for k, x in enumerate(vars(result)["sites"])
            }
        return columns
    n, columns = result.stage_count, {result.of: result.value}
    for name, _, derivative in result._inputs():
        for at in np.ndindex(derivative.shape[1:]):
            label = (
                rate_name(LETTERS[name], *at, n)
                if len(at) == 2 and name in LETTERS
                else "_".join([name, *(str(k + 1) for k in at)])
            )
            columns[f"{result.kind}_{label}"] = derivative[:, *at]
    return columns


def _defaults(compute: str) -> dict[str, Any]:
    """Every option of the computation, so that a stored sweep records them all."""
    parameters = inspect.signature(COMPUTATIONS[compute]).parameters
    return {name: x.default for name, x in parameters.items() if name not in NOT_OPTIONS}


def _typed(key: Array) -> bool:
    return jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)


def _key_data(key: Array) -> list[int]:
    key_words(key)
    return np.asarray(jax.random.key_data(key) if _typed(key) else key).tolist()
