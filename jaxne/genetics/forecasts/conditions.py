"""The conditions of a forecast. Each states here its default, axes, check, flag and help.

The functions, sweeps and commands that forecast all take them from here. To add one, declare it,
name it in the functions' signatures, and use it: most belong in `rates.py`.
"""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from jaxtyping import Array

from jaxne.demography.hints import hint
from jaxne.genetics.forecasts.hazards import (
    Catastrophe,
    Variation,
    check_catastrophes,
    check_variation,
    typed_parts,
)
from jaxne.genetics.forecasts.values import (
    AMOUNT,
    POSITIVE,
    SHARE,
    STEP,
    Range,
    Values,
    arrays,
    check_numbers,
)
from jaxne.numerics.options import (
    check_fields,
    check_option,
    check_positive,
    check_text,
    choice,
    count,
    named_numbers,
    option,
    options_of,
    whole,
)


@dataclasses.dataclass(frozen=True)
class Observed:
    """Counts or shares by stage, to be scaled to the census. NaN where there are none."""

    observed: Any


def _check_sizes(name: str, value: Any) -> Any:
    if isinstance(value, str) and check_option(name, value, ("stable", "observed")) == "stable":
        return None
    return value


def _check_share(name: str, value: Any) -> float:
    if not 0 < value <= 1:
        raise ValueError(f"{name} is the share of diversity to keep, such as 0.9, not {value!r}")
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


@dataclasses.dataclass(frozen=True, kw_only=True)
class Conditions:
    """What a forecast is asked, checked as far as it can be without the life history."""

    steps: int = option(100, "N", "How many steps to take.", whole(most=10**7))
    target: float = option(
        0.9, "SHARE", "The share of the starting diversity to keep.", _check_share, flag="keep"
    )
    sizes: Any = option(
        None,
        "N,N...|stable",
        "The individuals in each stage at the start. `stable` is the stable stages at the "
        "census, and `observed` is a file's own counts or fractions at the census.",
        _check_sizes,
        _typed_sizes,
        values=Values(("stage",), AMOUNT, absent=0, shared=False, strict=False),
    )
    ceiling: Any = option(
        None,
        "N|SITE=N,...",
        "Each step's rates are cut so that the expected census does not pass this.",
        parse=_typed_ceiling,
        values=Values((), Range("positive", lambda x: x > 0), absent=np.inf, strict=False),
    )
    cut: str = choice(
        "births", ("births", "all"), "What the ceiling cuts: births, or survival and births alike."
    )
    immigrants: Any = option(
        None,
        "STAGE=N,...",
        "Unrelated individuals that arrive in each step, or in each release, by stage.",
        parse=_typed_immigrants,
        values=Values(("step", "stage"), AMOUNT, absent=0, strict=False),
    )
    release_every: Any = option(
        None,
        "STEPS",
        "The immigrants come only once in this many steps.",
        parse=count,
        values=Values((), STEP, 1),
    )
    release_from: Any = option(
        None,
        "STEP",
        "The step at which they first come; by default 1.",
        parse=count,
        values=Values((), STEP, 1),
    )
    release_until: Any = option(
        None,
        "STEP",
        "The last step at which they may come.",
        parse=count,
        values=Values((), STEP, 2**30),
    )
    years: str | None = choice(
        None,
        ("in_order", "drawn"),
        "Take the life histories as one population's good and bad years: in their order and "
        "then round again, or at random each step.",
    )
    by: str | None = option(
        None,
        "COLUMN[,...]",
        "With years, make a population of each value of these columns, such as each site.",
        check_text,
    )
    variation: Any = option(
        None,
        "plants|animals|S:F[:R]",
        "Good and bad years: those typical of `plants` or `animals`; or the SD of survival s over "
        "sqrt(s (1 - s)), the CV of fecundity, and their correlation.",
        check_variation,
        lambda text: text if text.isalpha() else Variation(*typed_parts(text)),
    )
    catastrophes: Sequence[Catastrophe] = option(
        (),
        "CHANCE:S[:F]",
        "A chance in each step, and what survival and fecundity are then multiplied by. There may "
        "be several.",
        check_catastrophes,
        lambda text: Catastrophe(*typed_parts(text)),
        aliases=["--catastrophe"],
    )
    independent_sites: bool = option(
        False, "", "Variation and catastrophes strike each site apart, and not all together."
    )
    sample_sizes: Any = option(
        None,
        "M[,M...]|file|years",
        "Each run draws its own rates, given the individuals followed in each stage; `file` takes "
        "a sample_size column. With drawn years, `years` gives each run its own weights on them.",
        parse=typed_sample_sizes,
        values=Values(("stage",), POSITIVE, rest=np.nan),
    )
    lethal_equivalents: Any = option(
        0,
        "L",
        "Inbreeding depression: a newborn with inbreeding F lives with chance exp(-L F / 2). "
        "Vortex takes 6.29.",
        parse=count,
        values=Values((), AMOUNT),
    )
    recessive_lethals: Any = option(
        0.5,
        "SHARE",
        "The share of that load which inbreeding purges.",
        parse=count,
        values=Values((), SHARE),
    )
    replicates: int = option(1000, "N", "Runs of each population, if drawn.", whole(most=3 * 10**7))
    key: Array | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        for name, value in self.numbers().items():
            check_numbers(name, value, about(name))
        if self.by is not None and not self.years:
            raise ValueError(hint("{by} gathers life histories as years, so it needs {years}"))
        if self.weighs_years and self.years != "drawn":
            raise ValueError(hint("{sample_sizes:years} weighs years, so it needs {years:drawn}"))
        if self.years == "drawn":
            self.require_key("drawn years need")
        for name in NEED_DRAWS:
            if is_given(getattr(self, name)):
                self.require_key(hint(f"{{{name}}} needs"))

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """The conditions among a function's arguments."""
        return cls(**{name: x for name, x in arguments.items() if name in cls.__dataclass_fields__})

    def require_key(self, what_needs: str) -> None:
        """Raise unless the flows are drawn."""
        if self.key is None:
            raise ValueError(what_needs + hint(" drawn flows: {drawn}"))

    @property
    def weighs_years(self) -> bool:
        """Whether each run has its own weights on the years."""
        return isinstance(self.sample_sizes, str) and self.sample_sizes == "years"

    @property
    def depressed(self) -> bool:
        """Whether inbreeding may change a rate."""
        return not isinstance(self.lethal_equivalents, int | float) or self.lethal_equivalents != 0

    def numbers(self) -> dict[str, Any]:
        """What a kernel gets, by name. A risk that is not run is left out, and costs nothing."""
        given = {name: getattr(self, name) for name in VALUES if name in vars(self)}
        given |= {"cut_all": 1 if self.cut == "all" else None}
        given |= {"independent_sites": 1 if self.independent_sites else None}
        if self.weighs_years:
            given |= {"sample_sizes": None, "year_weights": 1}
        if not self.depressed:
            check_numbers("recessive_lethals", self.recessive_lethals, VALUES["recessive_lethals"])
            given |= {"lethal_equivalents": None, "recessive_lethals": None}
        for name in _SEVERAL:
            given |= dict(arrays(name, getattr(self, name))) if getattr(self, name) else {}
        return {x: y for x, y in given.items() if y is not None or about(x).absent is not None}


NEED_DRAWS = ("variation", "catastrophes", "sample_sizes")
_SEVERAL = {"variation": Variation, "catastrophes": Catastrophe}
#: The conditions, and their parts, that are made of numbers and so can differ within a batch.
VALUES: dict[str, Values] = {
    prefix + x.name: x.metadata["values"]
    for prefix, kind in ({"": Conditions} | {f"{x}.": y for x, y in _SEVERAL.items()}).items()
    for x in options_of(kind)
    if "values" in x.metadata
}
#: What `at_sites.py` adds for joined sites.
_OF_SITES = {
    "reach": Values(("site", "site"), AMOUNT),
    "site_ceiling": VALUES["ceiling"]._replace(axes=("site",)),
    "site_counted": Values(("site",), AMOUNT),
}


def about(name: str) -> Values:
    """How one of a `Conditions.numbers` is laid out. Those not declared are mere switches."""
    return VALUES.get(re.sub(r"\.\d+", "", name), _OF_SITES.get(name, Values((), AMOUNT)))


def is_given(value: Any) -> bool:
    """Whether a risk's value is other than its default."""
    return value is not None and not (isinstance(value, tuple | list) and not value)
