"""What the processes of a forecast have in common, and how their parameters are declared."""

import collections
import dataclasses
import functools
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxne.demography.stages import are_names
from jaxne.forecasts.draws import ONCE, Draws
from jaxne.forecasts.paths import LifeCycle
from jaxne.forecasts.state import Rates, Start, State, Year, Years


class Bounds(NamedTuple):
    """The numbers that make sense for a parameter."""

    words: str
    holds: Callable[[Any], Any]


FINITE = Bounds("a finite number", lambda x: abs(x) < np.inf)
SHARE = Bounds("from 0 to 1", lambda x: (x >= 0) & (x <= 1))
AMOUNT = Bounds("0 or more", lambda x: (x >= 0) & (x < np.inf))
POSITIVE = Bounds("more than 0", lambda x: (x > 0) & (x < np.inf))
#: How far past 1 a product may take a total survival, by rounding alone.
SURVIVAL_ROUNDING = 1e-5
STEP = Bounds("a whole number from 1", lambda x: (x >= 1) & (x % 1 == 0))


class Parameter(NamedTuple):
    """How a parameter is laid out and checked. Its leading axes are batch axes."""

    bounds: Bounds = FINITE
    axes: tuple[str, ...] = ()  # of "step", "stage" and "site"
    absent: float | None = None  # what stands for it if it is None
    rest: float = 0  # for the stages or sites that a mapping does not name
    shared: bool = True  # whether one number may stand for every stage
    #: Whether one wrong number raises, and a wrong array is invalid_condition, not invalid_input.
    strict: bool = True

    def check(self, name: str, value: Any) -> None:
        """Raise if a plain number is out of bounds. An array gets a status, row by row."""
        for x in value.values() if isinstance(value, Mapping) else [value]:
            if self.strict and isinstance(x, int | float | np.number) and not self.bounds.holds(x):
                raise ValueError(f"{name} must be {self.bounds.words}, not {x:g}")


def parameter(default: Any, bounds: Bounds, *axes: str, kw_only: bool = False, **more: Any) -> Any:
    """Declare a parameter of a process. See `Parameter`."""
    about = {"parameter": Parameter(bounds, axes, **more)}
    return dataclasses.field(default=default, kw_only=kw_only, metadata=about)


def derived() -> Any:
    """Declare a value that a process works out before the first step."""
    return dataclasses.field(default=None, kw_only=True, repr=False, metadata={"parameter": None})


class Evidence(NamedTuple):
    """What a report knows when it assumes a typical value for a risk that was not given."""

    stochastic: bool
    yearly: bool  # whether there are yearly matrices
    kingdom: str  # "plants" or "animals"
    growth: Any  # λ to the power of the steps, for the population or for each site
    census: Any  # likewise, at the start


@dataclass_transform(frozen_default=True, eq_default=False)
class Process:
    """Something that changes the vital rates in each step of a forecast. Subclass it to add one.

    A subclass is a frozen dataclass and a JAX pytree. Its fields are its parameters, each one
    number or a batch of them; text and flags stay as they are. It defines `apply`.

    Examples:
        >>> import jaxne
        >>> class Grazing(jaxne.Process):
        ...     eaten: float = 0.5
        ...
        ...     def apply(self, rates, now, draws):
        ...         return rates.scaled(survival=1 - self.eaten / (now.census + 50))
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> print(f"{jaxne.forecast(life, processes=Grazing()).final_census:.0f}")
        74
    """

    #: What it is called in messages, sweeps and flags. By default, the class's name in snake case.
    name: ClassVar[str] = "process"
    #: The keyword of `forecast` that sets each parameter, where there is one.
    keywords: ClassVar[Mapping[str, str]] = {}
    several: ClassVar[bool] = False  # whether a forecast often has more than one, so numbered
    is_risk: ClassVar[bool] = False  # whether a report shows the forecast without it too
    stochastic: ClassVar[bool] = False  # whether it needs random numbers
    needs_ceiling: ClassVar[bool] = False
    #: Whether the rates that it leaves may be impossible, and so are checked in each step.
    is_checked: ClassVar[bool] = True
    #: If it has a flag of its name: how that is typed, and its help.
    typed: ClassVar[tuple[str, str] | None] = None
    #: Whether it lets a few runs boom, which must then not leave the rest without an answer.
    allows_booms: ClassVar[bool] = False
    purges: ClassVar[bool] = False  # whether it needs `State.purged`
    _definition: ClassVar[str]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        cls.name = vars(cls).get("name") or re.sub(r"(?<=.)(?=[A-Z])", "_", cls.__name__).lower()
        # Programs are kept on disk under the package's own source. A user's code may have changed.
        cls._definition = "" if cls.__module__.startswith("jaxne.") else os.urandom(8).hex()
        jax.tree_util.register_pytree_with_keys(cls, _flatten, functools.partial(_unflatten, cls))

    # How it acts. Arrays are batch-last, and parameters have their declared axes.

    def prepared(self, start: Start) -> Self:
        """With whatever it derives from the population, once for all the runs."""
        return self

    def for_each_run(self, years: Years, cycle: LifeCycle, draws: Draws) -> tuple[Self, Years]:
        """In a stochastic forecast: itself and the yearly rates, after what each run draws once."""
        return self, years

    def plan(self, rates: Rates, draws: Draws) -> Rates:
        """The rates with what is planned for the step. Every process plans before any applies."""
        return rates

    def apply(self, rates: Rates, now: State, draws: Draws) -> Rates:
        """The rates after this process.

        Args:
            rates: those in force so far. `rates.scaled(survival=..., fecundity=...)` multiplies
                them; `rates.step` counts from 1, and `rates.capacity` is `(sites, runs)`.
            now: the population before the step. `now.sizes` is `(stages, runs)`, and `now.census`
                is `(sites, runs)`.
            draws: `draws.uniform()` and `draws.normals()` give random numbers for each run. It is
                None in a deterministic forecast.

        Returns:
            The changed rates, as `rates.scaled` gives them.
        """
        return rates

    def own_draws(self, common: Draws, number: int) -> Draws:
        """The random numbers of the `number`-th process of this kind, whatever others there are."""
        own = np.uint32(zlib.crc32(self.name.encode()))
        return common._replace(stream=common.stream.at(ONCE - 1 - number, own))

    # How it is checked.

    def check(self, number: int = 0) -> None:
        """Raise at a plain value that is wrong."""
        for field, about in self.parameters().items():
            about.check(self.label(field, number), getattr(self, field))

    def check_against(self, survival: Any, capacity: Any, cut: str, stages: Sequence[str]) -> None:
        """Raise if it does not suit one population, given its total survival by stage."""

    def is_stochastic(self) -> bool:
        """Whether it needs random numbers, with these values."""
        return self.stochastic

    def without_draws(self) -> Self | None:
        """What is left of it in a deterministic forecast."""
        return None if self.stochastic else self

    def is_sound(self, field: str, mean: Year) -> Array:
        """Whether each value of a parameter makes sense, for a population with these mean rates."""
        return self.parameters()[field].bounds.holds(getattr(self, field))

    # How it is described.

    def title(self) -> str:
        """A few words for a table."""
        return self.name.replace("_", " ")

    def in_words(self) -> str:
        """What follows "with" in a report's methods."""
        values = (f"{x} {numbers_in_words(getattr(self, x))}" for x in self.parameters())
        return f"the process {self.title()} ({', '.join(values) or 'which has no parameters'})"

    def remedy(self) -> str:
        """How to know it better, if it is a risk."""
        return ""

    def is_typical(self) -> bool:
        """Whether it has typical values, and so is an assumption even if it was asked for."""
        return False

    def assumption(self) -> str:
        """If it is assumed, a sentence that says where its values come from."""
        return ""

    @classmethod
    def typical(cls, evidence: Evidence) -> Any:
        """The value of its keyword that a report assumes if none is given, or None."""
        return None

    def switched_off(self) -> Self | None:
        """With numbers that change nothing, so that a forecast without it needs no other program.

        None if there are no such numbers.
        """
        return None

    # The rest is the same for every process.

    @property
    def is_users_own(self) -> bool:
        """Whether it was written outside this package."""
        return bool(self._definition)

    def replace(self, **changes: Any) -> Self:
        """A copy with new values for some parameters."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    @classmethod
    def declared(cls) -> dict[str, Parameter]:
        """The parameters that are declared by `parameter`."""
        fields: Any = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
        return {x.name: x.metadata["parameter"] for x in fields if x.metadata.get("parameter")}

    def parameters(self) -> dict[str, Parameter]:
        """Those that have numbers, or numbers that stand for them."""
        found = {}
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            about = field.metadata.get(
                "parameter", None if _is_setting(field, value) else Parameter()
            )
            if about and (value is not None or about.absent is not None):
                found[field.name] = about
        return found

    @classmethod
    def label(cls, field: str, number: int = 0) -> str:
        """A parameter's name in messages and sweeps, such as "catastrophes.0.chance"."""
        return (
            cls.keywords.get(field)
            or f"{cls.name}{f'.{number}' * (cls.several or number > 0)}.{field}"
        )

    def mapped(self, function: Callable[[str, Any, Parameter], Any], number: int = 0) -> Self:
        """A copy with `function(label, value, about)` in place of each parameter's value."""
        changes = {
            field: function(self.label(field, number), getattr(self, field), about)
            for field, about in self.parameters().items()
        }
        return self.replace(**changes)

    def recorded(self) -> dict[str, Any]:
        """Its values, without the keyword-only ones that are at their defaults."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        values = ((x, getattr(self, x.name)) for x in fields)
        return {x.name: value for x, value in values if not (x.kw_only and value is x.default)}


def one_or_several(value: Any) -> tuple:
    """The processes that a keyword was given: none, one or a list."""
    return tuple(value) if isinstance(value, list | tuple) else () if value is None else (value,)


def counted_by_kind(processes: Iterable[Process]) -> Iterator[tuple[Process, int]]:
    """Each process, and how many of its name came before it."""
    seen: collections.Counter[str] = collections.Counter()
    for process in processes:
        yield process, seen[process.name]
        seen[process.name] += 1


def numbers_in_words(value: Any, word: str = "in") -> str:
    """A parameter's values: all of a few, or else their range."""
    if are_names(value):
        return re.sub(r",\s*", ", ", value) if isinstance(value, str) else ", ".join(value)
    if isinstance(value, Mapping):
        return ", ".join(f"{numbers_in_words(x)} {word} {name}" for name, x in value.items())
    numbers = np.hstack([np.ravel(x) for x in jax.tree.leaves(value)])
    if len(numbers) > 12:
        return f"{numbers.min():,g} to {numbers.max():,g}"
    return ", ".join(f"{x:,g}" for x in numbers) + " in turn" * (len(numbers) > 1)


def _is_setting(field: dataclasses.Field, value: Any) -> bool:
    return field.type in (bool, "bool") or are_names(value) or callable(value)


def _flatten(process: Process) -> tuple[list, tuple]:
    names, settings = [], []
    for field in dataclasses.fields(process):  # type: ignore[arg-type]
        if not _is_setting(field, value := getattr(process, field.name)):
            names.append(field.name)
        else:
            settings.append((field.name, tuple(value) if np.ndim(value) else value))
    leaves = [(jax.tree_util.GetAttrKey(name), getattr(process, name)) for name in names]
    return leaves, (tuple(names), tuple(settings), process._definition)


def _unflatten(cls: type[Process], structure: tuple, leaves: Iterable[Any]) -> Process:
    names, fixed, _ = structure
    values = dict(zip(names, leaves, strict=True)) | dict(fixed)
    made = object.__new__(cls)
    vars(made).update({x.name: values[x.name] for x in dataclasses.fields(cls)})  # type: ignore[arg-type]
    return made


class Scheduled(Process):
    """A process that acts in the `first` step and then in `every` so many, up to the `last`."""

    first: Any = parameter(None, STEP, absent=1, kw_only=True)
    last: Any = parameter(None, STEP, absent=2**30, kw_only=True)
    every: Any = parameter(None, STEP, absent=1, kw_only=True)

    def check(self, number: int = 0) -> None:
        Process.check(self, number)
        plain = all(isinstance(x, int | float) for x in (self.first, self.last))
        if plain and self.last < self.first and not self.keywords:
            raise ValueError(
                f"{self.label('last', number)} is {self.last:g}, which is before the first step, "
                f"{self.first:g}"
            )

    def is_due(self, step: Array) -> Array:
        """Whether it acts in this step, which is counted from 1."""
        first, last, every = (x.astype(jnp.int32) for x in (self.first, self.last, self.every))
        return (step >= first) & (step <= last) & ((step - first) % jnp.maximum(every, 1) == 0)

    def when(self) -> str:
        """The schedule in words."""
        times = {
            "every {} steps": self.every,
            "from step {}": self.first,
            "until step {}": self.last,
        }
        given = (words.format(numbers_in_words(x)) for words, x in times.items() if x is not None)
        return " ".join(given) or "in each step"
