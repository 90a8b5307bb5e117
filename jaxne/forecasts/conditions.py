"""The keywords of a forecast, each with its default, check, flag and help; and the processes that
they build. The functions, sweeps and commands that forecast all take them from here.
"""

import dataclasses
import functools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxne.demography.hints import hint
from jaxne.forecasts.processes import KINDS, as_they_act
from jaxne.forecasts.processes.catastrophe import Catastrophe, check_catastrophes
from jaxne.forecasts.processes.ceiling import CUTS, Ceiling
from jaxne.forecasts.processes.depression import Depression
from jaxne.forecasts.processes.process import (
    AMOUNT,
    Parameter,
    Process,
    counted_by_kind,
    one_or_several,
)
from jaxne.forecasts.processes.release import Immigrants
from jaxne.forecasts.processes.uncertainty import Uncertainty
from jaxne.forecasts.processes.variation import Variation, check_variation
from jaxne.forecasts.start import KINSHIP
from jaxne.numerics.options import (
    check_fields,
    check_option,
    check_positive,
    check_text,
    choice,
    count,
    named_numbers,
    numbers_or_text,
    option,
    options_of,
    whole,
)

#: One number, or a batch of them.
Numbers: TypeAlias = ArrayLike | Sequence[Any]
#: Numbers whose last axis is over the stages or the sites, or a mapping from their names.
Named: TypeAlias = Numbers | Mapping[str, Any]


def _check_sizes(name: str, value: Any) -> Any:
    if isinstance(value, str) and check_option(name, value, ("stable", "observed")) == "stable":
        return None
    return value


def _check_extinction(name: str, value: Any) -> Any:
    if isinstance(value, str) and value in ("none_left", "one_sex"):
        return value
    if not isinstance(value, int | float | np.number) or not 0 < value < np.inf:
        raise ValueError(
            f"{name} must be 'none_left', 'one_sex' or a census above 0, not {value!r}"
        )
    return float(value)


def _check_processes(value: Any) -> tuple[Process, ...]:
    several = one_or_several(value)
    for x in (x for x in several if not isinstance(x, Process)):
        raise TypeError(f"processes must be such as jaxne.Harvest(2), or a list of them, not {x!r}")
    return several


def _check_share(name: str, value: Any) -> float:
    if not 0 < value <= 1:
        raise ValueError(
            f"{name} is the share of gene diversity to retain, such as 0.9, not {value!r}"
        )
    return float(value)


def _typed_sizes(text: str) -> Any:
    sizes = text if text in ("stable", "observed") else named_numbers(text)
    return [sizes] if isinstance(sizes, float) else sizes


def _typed_ceiling(text: str) -> Any:
    return named_numbers(text) if "=" in text else check_positive("ceiling", count(text))


def _typed_immigrants(text: str) -> Any:
    if isinstance(immigrants := named_numbers(text), float) and immigrants:
        raise ValueError(f"say which stage they enter, as in 'adult={text}', or give one for each")
    return immigrants


def typed_sample_sizes(text: str) -> Any:
    """Sample sizes as they are typed."""
    if text in ("file", "years"):
        return text
    sizes = named_numbers(text)
    check_positive("sample sizes", [*sizes.values()] if isinstance(sizes, dict) else sizes)
    return sizes


def _typed_parts(text: str) -> list[Any]:
    """Two or three values with colons between. Commas will do, if none is by stage."""
    parts = [named_numbers(x) for x in text.split(":" if ":" in text or "=" in text else ",")]
    if not 2 <= len(parts) <= 3:
        raise ValueError(f"{text!r} must be two or three values with colons between, as 0.1:0.5:1")
    return parts


@dataclasses.dataclass(frozen=True, kw_only=True)
class Conditions:
    """What a forecast is asked, checked as far as it can be without the life history."""

    steps: int = option(100, "N", "How many steps to take.", whole(most=10**7))
    target: float = option(
        0.9,
        "SHARE",
        "The share of the initial gene diversity to retain.",
        _check_share,
        flag="keep",
    )
    sizes: Any = option(
        None,
        "N,N...|stable",
        "The initial abundance of each stage. `stable` scales the stable stage distribution to the "
        "census, and `observed` scales a file's own counts or fractions to it.",
        _check_sizes,
        _typed_sizes,
    )
    ceiling: Any = option(
        None,
        "N|SITE=N,...",
        "The carrying capacity, which limits the expected census.",
        parse=_typed_ceiling,
    )
    cut: str = choice(
        "births", CUTS, "What the carrying capacity reduces: births, or survival and births alike."
    )
    immigrants: Any = option(
        None,
        "STAGE=N,...",
        "Supplementation: the unrelated individuals that are released each time, by stage.",
        parse=_typed_immigrants,
    )
    release_every: Any = option(
        None,
        "STEPS",
        "The steps from one release of the immigrants to the next; by default 1.",
        parse=count,
    )
    release_from: Any = option(
        None,
        "STEP",
        "The step of the first release; by default 1.",
        parse=count,
    )
    release_until: Any = option(
        None,
        "STEP",
        "The last step that may have a release.",
        parse=count,
    )
    years: str | None = choice(
        None,
        ("in_order", "drawn"),
        "Take the life histories as one population's yearly matrices: in their order and then "
        "round again, or drawn at random in each step.",
    )
    by: str | None = option(
        None,
        "COLUMN[,...]",
        "With yearly matrices, each value of these columns names a population, such as a site.",
        check_text,
    )
    variation: Any = option(
        None,
        "plants|animals|S:F[:R]",
        "Environmental stochasticity: typical of `plants` or `animals`; or the SD of survival "
        "s over sqrt(s (1 - s)), the CV of fecundity and their correlation.",
        check_variation,
        lambda text: text if text.isalpha() else Variation(*_typed_parts(text)),
    )
    catastrophes: Sequence[Catastrophe] = option(
        (),
        "CHANCE:S[:F]",
        "A catastrophe's probability in each step, and what survival and fecundity are then "
        "multiplied by. There may be several.",
        check_catastrophes,
        lambda text: Catastrophe(*_typed_parts(text)),
        aliases=["--catastrophe"],
    )
    independent_sites: bool = option(
        False, "", "Variation and catastrophes strike each site independently."
    )
    sample_sizes: Any = option(
        None,
        "M[,M...]|file|years",
        "Parameter uncertainty: each run draws its own vital rates, given the individuals followed "
        "in each stage; `file` takes a sample_size column. With drawn years, `years` gives each "
        "run its own weights on them.",
        parse=typed_sample_sizes,
    )
    lethal_equivalents: Any = option(
        0,
        "L",
        "Inbreeding depression: a newborn with inbreeding coefficient F lives with probability "
        "exp(-L F / 2). Vortex's default is 6.29.",
        parse=count,
    )
    recessive_lethals: Any = option(
        0.5,
        "SHARE",
        "The share of that load which is due to recessive lethals, and so is purged by inbreeding.",
        parse=count,
    )
    site_correlation: Any = option(
        None,
        "R",
        "The correlation of the variation among sites, from 0 to 1; by default 1.",
        parse=count,
    )
    kinship: Any = option(
        0,
        "K",
        "The founders' kinship and inbreeding. The target is then a share of their source's gene "
        "diversity.",
        parse=count,
    )
    extinction: Any = option(
        "none_left",
        "none_left|one_sex|N",
        "When a run counts as extinct: with no one left, with one sex left, or below this census.",
        _check_extinction,
        numbers_or_text,
    )
    replicates: int = option(
        1000, "N", "Runs of each population, if the forecast is stochastic.", whole(most=3 * 10**7)
    )
    processes: Any = ()
    key: Array | None = None
    # The rest are no keywords of `forecast`.
    #: Whether a run that is too large to draw from goes on, even if no process asks for that.
    follows_booms: bool = False
    #: The names of processes that keep their place, with numbers that change nothing.
    switched_off: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_fields(self)
        object.__setattr__(self, "processes", _check_processes(self.processes))
        Depression(self.lethal_equivalents, self.recessive_lethals).check()
        KINSHIP.check("kinship", self.kinship)
        if self.site_correlation is not None:
            if self.independent_sites:
                raise ValueError(hint("{independent_sites} is a {site_correlation} of 0: drop one"))
            if not any(isinstance(x, Variation) for x in self.in_force()):
                raise ValueError(
                    hint("{site_correlation} is that of {variation}, which is not given")
                )
        for process, number in counted_by_kind(self.in_force()):
            process.check(number)
        if self.by is not None and not self.years:
            raise ValueError(hint("{by} gathers life histories as years, so it needs {years}"))
        if self.weighs_years and self.years != "drawn":
            raise ValueError(hint("{sample_sizes:years} weighs years, so it needs {years:drawn}"))
        if self.years == "drawn":
            self.require_key("drawn years need")
        for process in self.in_force():
            called = hint(f"{{{process.name}}}") if process.name in vars(self) else process.title()
            if process.is_stochastic():
                self.require_key(f"{called} needs")
            if process.needs_ceiling and self.ceiling is None:
                raise ValueError(called + hint(" needs a carrying capacity: give {ceiling}"))

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """The conditions among a function's arguments."""
        return cls(**{name: x for name, x in arguments.items() if name in cls.__dataclass_fields__})

    def replace(self, **changes: Any) -> Self:
        """A copy with some conditions changed."""
        return dataclasses.replace(self, **changes)

    def keywords(self) -> dict[str, Any]:
        """Those that give `forecast` these conditions."""
        names = *(x.name for x in options_of(self)), "processes", "key"
        return {name: getattr(self, name) for name in names}

    def deterministic(self) -> Self:
        """These conditions without all that is random."""
        unset = {name: getattr(Conditions, name) for name in NEED_DRAWS}
        unset |= {
            "processes": [*filter(None, (x.without_draws() for x in self.processes))],
            "site_correlation": None,
        }
        return self.replace(**unset, key=None, years=self.years and "in_order")

    def require_key(self, what_needs: str) -> None:
        """Raise unless the forecast is stochastic."""
        if self.key is None:
            raise ValueError(what_needs + hint(" a stochastic forecast: {drawn}"))

    @property
    def weighs_years(self) -> bool:
        """Whether each run has its own weights on the years."""
        return isinstance(self.sample_sizes, str) and self.sample_sizes == "years"

    @property
    def depressed(self) -> bool:
        """Whether inbreeding may change a rate."""
        return not isinstance(self.lethal_equivalents, int | float) or self.lethal_equivalents != 0

    def in_force(self) -> tuple[Process, ...]:
        """The processes that the keywords build, in the order in which they act.

        There are always a `Ceiling` and `Immigrants`, which cost little, so that a search may vary
        them. Any other process that is not given is left out, and costs nothing.
        """
        timing = {
            "first": self.release_from,
            "last": self.release_until,
            "every": self.release_every,
        }
        made = [
            *self.catastrophes,
            Ceiling(self.ceiling, self.cut),
            Immigrants(self.immigrants, **timing),
        ]
        if self.sample_sizes is not None:
            made.append(
                Uncertainty(None, 1) if self.weighs_years else Uncertainty(self.sample_sizes)
            )
        if self.variation is not None:
            made.append(self.variation)
        if self.depressed:
            made.append(Depression(self.lethal_equivalents, self.recessive_lethals))
        among_sites = 0 if self.independent_sites else self.site_correlation

        def settled(process: Process) -> Process | None:
            if isinstance(process, Catastrophe) and self.independent_sites:
                process = process.replace(local=True)
            if isinstance(process, Variation) and among_sites is not None:
                process = process.replace(_among_sites=among_sites)
            return process.switched_off() if process.name in self.switched_off else process

        return as_they_act(filter(None, map(settled, (*made, *self.processes))))

    def stated(self) -> tuple[Process, ...]:
        """Those of `in_force` that were given."""
        always = Ceiling, Immigrants
        return tuple(
            x
            for x in self.in_force()
            if not isinstance(x, always) or getattr(self, x.name) is not None
        )

    def risks(self) -> tuple[str, ...]:
        """The keywords of the risks that were given, and of the ceiling if there is one."""
        names = {x.name for x in self.stated() if x.is_risk or isinstance(x, Ceiling)}
        names |= {"years"} if self.years else set()
        return tuple(name for name in vars(self) if name in names)


#: How `sizes` is laid out. It is no parameter of a process, but is given in the same ways.
SIZES = Parameter(AMOUNT, ("stage",), absent=0, shared=False, strict=False)
#: The parameters of every kind of process, by their names in a sweep, without any number.
PARAMETERS = {"sizes": SIZES, "kinship": KINSHIP} | {
    kind.label(field).replace(".0.", "."): about
    for kind in KINDS
    for field, about in kind.declared().items()
}
#: The keywords that make a forecast stochastic.
NEED_DRAWS = tuple(kind.name for kind in KINDS if kind.stochastic)


def is_given(value: Any) -> bool:
    """Whether a keyword's value is other than None or empty."""
    return value is not None and not (isinstance(value, tuple | list) and not value)


def declaration(keywords: Mapping[str, Any], label: str) -> Parameter | None:
    """How the parameter with this name in a sweep is declared, if `forecast` has one."""
    for process in _check_processes(keywords.get("processes")):
        if label.partition(".")[0] == process.name:
            return process.parameters().get(label.rpartition(".")[2]) or PARAMETERS.get(
                _unnumbered(label)
            )
    return PARAMETERS.get(_unnumbered(label))


def _unnumbered(label: str) -> str:
    return re.sub(r"\.\d+", "", label)


def with_parameter(keywords: Mapping[str, Any], label: str, change: Callable[[Any], Any]) -> dict:
    """The keyword of `forecast` that holds a parameter, with `change` applied to that parameter."""
    if "." not in label:
        return {label: change(keywords[label])}
    name, *number, field = label.split(".")
    keyword, given = "processes", [*_check_processes(keywords["processes"])]
    if name == "catastrophes" and is_given(keywords[name]):
        keyword, given = name, [*check_catastrophes(name, keywords[name])]
    elif name == "variation" and not any(isinstance(x, Variation) for x in given):
        keyword, given = name, [check_variation(name, keywords[name] or Variation())]
    places = [k for k, x in enumerate(given) if x.name == name]
    wanted = int(number[0]) if number else 0
    if wanted >= len(places) or (not number and len(places) > 1):
        raise ValueError(f"to vary {label}, give the {name}, and number them from 0")
    process = given[places[wanted]]
    given[places[wanted]] = process.replace(**{field: change(getattr(process, field))})
    return {keyword: given[0] if keyword == "variation" else tuple(given)}


def typed_process(kind: type[Process], text: str) -> Process:
    """A process as it is typed: its values in order or as NAME=VALUE, with semicolons between."""
    fields = [x for x in dataclasses.fields(kind) if not x.name.startswith("_")]  # type: ignore[arg-type]
    unnamed = [x.name for x in fields if not x.kw_only]
    names = unnamed + [x.name for x in fields if x.kw_only]
    values: dict[str, Any] = {}
    for part in filter(None, map(str.strip, text.split(";"))):
        name, _, value = (x.strip() for x in part.partition("="))
        if name not in names:
            free = [x for x in unnamed if x not in values]
            about = kind.declared().get(free[0]) if free else None
            if not free or ("=" in part and (values or not (about and about.axes))):
                raise ValueError(
                    f"cannot read {part!r}: write NAME=VALUE, for any of {', '.join(names)}"
                )
            name, value = free[0], part
        if name in values:
            raise ValueError(f"{name} is given twice in {text!r}")
        values[name] = named_numbers(value) if "=" in value else numbers_or_text(value)
    try:
        process = kind(**values)
    except TypeError:
        raise ValueError(f"{text!r} lacks its {unnamed[0]}") from None
    process.check()
    return process


def _as_option(kind: type[Process], form: str, about: str) -> Any:
    return option((), form, about, parse=functools.partial(typed_process, kind))


#: The conditions as a command takes them, with a flag for each kind of process that can be typed.
TypedConditions: Any = dataclasses.make_dataclass(
    "TypedConditions",
    [(kind.name, Sequence[Process], _as_option(kind, *kind.typed)) for kind in KINDS if kind.typed],
    bases=(Conditions,),
    frozen=True,
    kw_only=True,
)


def as_keywords(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Some of the `TypedConditions`, with their processes gathered as `forecast` takes them."""
    flags = [kind.name for kind in KINDS if kind.typed]
    processes = [process for name in flags for process in typed.get(name, ())]
    rest = {name: x for name, x in typed.items() if name not in flags}
    return rest | ({"processes": tuple(processes)} if processes else {})
