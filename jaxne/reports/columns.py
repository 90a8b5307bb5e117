"""The columns of every table, for a population and for the sites of a metapopulation alike.

A table shows those that it has values for, so one list serves whatever was asked.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxne.demography.result import Frame
from jaxne.reports.table import Column, figure, limits, near_one, percent, size
from jaxne.studies.question import Question

_SHARE, _FINE, _ROUGH = "{:.1%}".format, "{:z.5f}".format, "{:.2g}".format

POPULATION, STATUS, CAUTIONS = Column("population", key=True), Column("status"), Column("cautions")
CENSUS = Column("census", "N", "census, N")
ETA = Column("eta", "eta", "gene diversity retained per step, eta", near_one)
SYMBOLS = {
    "ne": "N_e",
    "ne_interval": "N_e",
    "fst": "F_st",
    "fis": "F_is",
    "nb": "N_b",
    "ne_ratio_limit": "large-N N_e/N",
}
#: What names one rate or link.
RATE = [Column(name, key=True) for name in ("rate", "site", "from", "to")]


def of_analysis(frame: Frame, question: Question, time: str) -> list[Column]:
    """For `jaxne analyze`, with the generation time of this name."""
    unit, suffix = ("steps", "") if question.interval is None else ("years", "_years")
    divided = (
        "divisor of fecundity, R0" if question.balance == "fecundity" else "divisor of all rates"
    )
    lost, large = f"lost in 100 {unit}", "N_e/N for large N"
    columns = [
        POPULATION,
        STATUS,
        Column("model"),
        CENSUS,
        Column("adults"),
        Column("census_needed", "N needed", "census needed"),
        ETA,
        Column(f"lost_in_100_{unit}", lost, f"gene diversity {lost}", lambda x: f"{100 * x:.3g}%"),
        Column("ne", f"N_e {time}", f"N_e, {time} generation time"),
        Column("ne_interval", "N_e interval", "N_e, interval generation time"),
        Column("site_fst", "F_st of sites"),
        Column("ne_alone", f"N_e alone {time}", f"N_e if isolated, {time} time"),
        Column("diversity", "gene diversity / the whole's", write=_SHARE),
        Column("ancestry", write=_SHARE),
        Column("ne_ratio", "N_e/N", f"N_e/N, {time} generation time"),
        Column("ne_per_adult", "N_e/adult", "N_e per adult, interval time"),
        Column("nb", "N_b", "effective breeders per step, N_b"),
        Column("ne_ratio_limit", f"large-N N_e/N {time}", f"{large}, {time} time"),
        Column("ne_ratio_limit_interval", "large-N N_e/N interval", f"{large}, interval time"),
        Column(f"generation_time{suffix}", f"T {time}", f"{time} generation time, {unit}"),
        Column(f"interval_time{suffix}", "T interval", f"interval generation time, {unit}"),
        Column("fst", "F_st", "F_st among stages"),
        Column("fis", "F_is", "F_is within individuals"),
        Column("growth_rate", "lambda", "growth rate as measured, lambda", "{:.4f}".format),
        Column("divisor", divided, f"balance: {divided}"),
        *_of_targets(question.target_ne),
        CAUTIONS,
        Column("bad_share", "failed draws", "draws with no result", _SHARE),
    ]
    redundant = _redundant(frame, question.target_ne, time)
    return [y for x in columns if x.name not in redundant for y in _with_limits(x)]


def _redundant(frame: Frame, targets: Any, time: str) -> set[str]:
    """The columns of an analysis that would tell a reader nothing more."""
    names = set() if (frame["status"] == "sparse_stage").any() else {"census_needed"}
    for x in targets:
        if frame[f"minimum_census_{x:g}"].equals(frame[f"minimum_individuals_{x:g}"]):
            names.add(f"minimum_census_{x:g}")
    if not (frame["ne_interval"].isna() & frame["ne_ratio_limit_interval"].notna()).any():
        names |= {"ne_ratio_limit", "ne_ratio_limit_interval"}
    if time == "interval":
        names |= {"ne_interval", "ne_ratio_limit_interval", "interval_time", "interval_time_years"}
    return names


def _of_targets(targets: Sequence[float]) -> Iterator[Column]:
    """Whether the interval N_e reaches each target, and how many individuals would."""
    for x in targets:
        yield Column(f"meets_{x:g}", f"meets {x:,g}", f"interval N_e reaches {x:,g}")
        for who, short in ("individuals", "N"), ("adults", "adults"), ("census", "census"):
            yield Column(
                f"minimum_{who}_{x:g}", f"{short} for {x:,g}", f"  {who} needed for {x:,g}"
            )


def of_forecast(result: Any, interval: float | None) -> list[Column]:
    """For `jaxne forecast`. Its generations are those of the interval generation time."""
    unit, aim = "year" if interval else "step", f"{100 * result.target:g}%"
    after, stochastic = f"after {result.steps * (interval or 1):g} {unit}s", bool(result.replicates)
    return [
        POPULATION,
        STATUS,
        Column("start_census", "N at start", "census at the start"),
        Column("final_census", "N at end", f"census {after}"),
        Column("final_census_low", "5%", "  5th percentile of the runs"),
        Column("final_census_high", "95%", "  95th percentile"),
        *[Column("final_extinct", "extinct", "probability of extinction", _SHARE)] * stochastic,
        Column("kept", "retained", "gene diversity retained", _SHARE),
        *[Column("chance", f"retains {aim}", f"probability of retaining {aim}", _SHARE)]
        * stochastic,
        Column(
            f"first_{unit}_below",
            "first below",
            f"first {unit} below {aim}",
            lambda x: "never" if np.isinf(x) else f"{x:.4g}",
            made=None if interval else first_step_below,
        ),
        Column("final_inbreeding", "inbreeding", "inbreeding at the end"),
        Column("ne", "N_e interval", "realised N_e, interval time"),
        Column("ne_alone", "N_e alone", "N_e if isolated, interval time"),
    ]


def first_step_below(frame: Frame) -> Any:
    """When each row falls below the target. A file has that of sites in a column of its own."""
    return frame["first_step_below"].fillna(frame.get("site_first_step_below", np.nan))


def of_requirement(variable: str, meaning: str) -> list[Column]:
    """The least value of a management variable that retains the target, or why there is none."""
    name = f"least_{variable}"

    def value_or_reason(frame: Frame) -> Any:
        reasons = frame[f"{name}_status"].replace("unreachable", "none is enough")
        return frame[name].map(figure).where(reasons == "ok", reasons)

    return [
        Column(name, f"least {variable}", meaning, made=value_or_reason),
        Column(f"{name}_chance", "then", "  probability of success with it", _SHARE),
    ]


def of_derivatives(of: str) -> list[Column]:
    """Each rate's effect on a quantity."""
    quantity = SYMBOLS.get(of, of)
    return [
        *RATE,
        Column("at", "value"),
        Column("elasticity", "" if of.endswith("diversity") else f"elast. {quantity}"),
        Column("elasticity_low", "2.5%"),
        Column("elasticity_high", "97.5%"),
        Column("elasticity_of_loss", "elast. loss"),
        Column("sensitivity", f"sens. {quantity}"),
    ]


LINKS = [*RATE, Column("at", "value"), Column("link_slope", "sensitivity")]
PLANS = [*RATE, Column("present"), Column("planned")]


def of_variance(targets: Sequence[float], by_stage: Mapping[str, str]) -> list[Column]:
    """For `jaxne variance`. The terms of V are shown if the stages' fractions are."""
    terms = [
        Column("survival_term", "  survival term"),
        Column("sexual_term", "  births, if all sexual"),
        Column("clonal_term", "  excess from clones"),
    ]
    columns = [
        POPULATION,
        Column("fractions_used", "stage fractions", key=True),
        STATUS,
        *(Column(*named) for named in by_stage.items()),
        Column("generation_time", "L", "generation time, L"),
        Column("generation_time_years", "L, years", "  in years"),
        Column("variance", "V"),
        *(terms if by_stage else ()),
        Column("ny_ratio", "N_y/N"),
        Column("ne_ratio", "N_e/N", "N_e/N, by L"),
        CENSUS,
        Column("ne", "N_e", "variance N_e, by L"),
    ]
    for x in targets:
        columns.append(Column(f"minimum_census_{x:g}", f"N for N_e {x:,g}"))
        columns.append(Column(f"meets_{x:g}", f"meets {x:,g}"))
    return [*columns, CAUTIONS]


def of_simulation(errors: np.ndarray) -> list[Column]:
    """For `jaxne simulate`, whose final values of H have these standard errors."""
    # H is shown to the second digit of the smallest error, which is far down in a large census.
    places = int(np.clip(1 - np.floor(np.log10(errors[errors > 0].min(initial=0.01))), 3, 10))
    fine = f"{{:.{places}f}}".format
    return [
        POPULATION,
        STATUS,
        CENSUS,
        Column("final_total", "final H", "H at the end, simulated", fine),
        Column("final_total_error", "s.e. of H", "standard error of H", _ROUGH),
        Column("expected_final_total", "theory", "H at the end, theory", fine),
        Column("final_fixed", "fixed", "replicates with one allele left", _SHARE),
        Column("observed_loss", "loss", "loss per step, simulated"),
        Column("rate_error", "s.e. of loss", "standard error of the loss", _ROUGH),
        Column("expected_loss", "long-run loss", "loss per step, long-run theory"),
        Column(
            "rounding_shift", "rounding", "change in that loss from rounding", "{:+z.2%}".format
        ),
    ]


def of_sweep(frame: Frame) -> list[Column]:
    """For `jaxne sweep`, which shows every column under its own name."""
    return [ETA if name == "eta" else Column(name) for name in frame]


def _with_limits(column: Column) -> Iterator[Column]:
    """The column, followed by the two ends of its 95% interval, which show if there is one."""
    yield column
    for end, level in ("low", "2.5%"), ("high", "97.5%"):
        headings = f"{column.heading} {level}", f"  {level} of {column.heading}"
        yield Column(f"{column.name}_{end}", *headings, column.write)


MARKERS = [
    POPULATION,
    STATUS,
    Column("verdict"),
    *_with_limits(Column("ratio", "ratio", "divergence, observed/expected")),
    Column("census", "N", "census as stated"),
    Column("census_needed", made=lambda x: x["census_needed"].where(x["status"] == "sparse_stage")),
    *_with_limits(Column("implied_census", "implied N", "implied census")),
    Column("ne", "N_e", "interval N_e as stated"),
    *_with_limits(Column("implied_ne", "implied N_e", "implied interval N_e")),
]
SAMPLES = [
    Column("sample"),
    Column("size"),
    Column("stage_size", "in stage", write="{:,.1f}".format),
    Column("heterozygosity", write="{:.4f}".format),
    Column("heterozygotes", write=_SHARE),
]
PAIRS = [
    Column("pair"),
    Column("observed", "divergence", write=_FINE),
    Column("observed_error", "s.e.", write=_FINE),
    Column("expected", write=_FINE),
    Column("observed_log_ratio", "log ratio", write=_FINE),
    Column("expected_log_ratio", "expected log ratio", write=_FINE),
]
SELFTEST = (
    Column("check", key=True),
    *map(Column, ("result", "expected", "source", "value")),
    Column("seconds", "first call, s"),
    Column("again", "again, s"),
    Column("cpu_value", "CPU's value"),
    Column("cpu_seconds", "CPU's first call, s"),
    Column("cpu_again", "CPU again, s"),
)
#: What is compared among management plans.
MEASURES = [
    Column("extinct", "extinct", "probability of extinction", lambda x: percent(x, 1)),
    Column("census_extant", "census", "mean census", "{:,.1f}".format),
    Column("diversity", "gene diversity", "mean gene diversity", lambda x: percent(x, 1)),
]


def of_plans(unit: str) -> list[Column]:
    """For `jaxne compare`, whose cells are text already, since some hold differences."""
    measures = (x._replace(write=str, numeric=True) for x in MEASURES)
    return [Column("time", unit, key=True), Column("scenario", key=True), *measures]


def of_risks(target: float, whose: str, stochastic: bool, sites: bool) -> list[Column]:
    """For a report's table of the risks, added one at a time. The target is a share of `whose`."""
    retained = f"share of {whose} retained" + ", mean of extant runs" * stochastic
    return [
        Column("risk"),
        Column(
            "probability",
            _retains(target, stochastic),
            write=_probability(stochastic),
            bar=stochastic,
        ),
        *[Column("extinct", "probability of extinction", write=percent)] * stochastic,
        Column("retained", retained, write=_SHARE),
        *[Column("all_extinct", "probability that all sites are extinct", write=percent)]
        * (sites and stochastic),
    ]


def of_comparison(question: Question, target: float, sites: bool) -> list[Column]:
    """For a report's table of the populations, or of the sites."""
    stochastic = not question.expected
    measures = {"probability": _retains(target, stochastic)}
    measures |= {"extinct": "probability of extinction"} if stochastic else {}
    outcomes = [
        Column(f"{name}_{risks}", f"{heading}, {words}", write=_probability(stochastic))
        for name, heading in measures.items()
        for risks, words in (("known", "known risks"), ("assumed", "with assumed risks"))
    ]
    held = "if isolated" if sites else "at a constant size"
    return [
        Column("population", "site" if sites else "population"),
        Column("census", write=size),
        _as_range("growth_rate", "growth rate, λ", "{:.3f}".format),
        *outcomes,
        _as_range("ne_interval", f"N_e {held}, by the interval generation time", size),
        Column("remarks", "status, cautions"),
    ]


_LINK = [*RATE[2:], Column("rate", "by")]
_PRESENT = Column("at", "present share", write=lambda x: f"{100 * x:.2g}%" if x else "none")
BEST_LINKS = [
    *_LINK,
    _PRESENT,
    Column("effect", "gain in gene diversity, relative to the best link", write=percent, bar=True),
]
LINKS_TO_WEAKEST = [*_LINK, _PRESENT, Column("kept", "then retains", write=_SHARE)]


def _retains(target: float, stochastic: bool) -> str:
    return f"{'probability of retaining' if stochastic else 'retains'} {100 * target:g}%"


def _probability(stochastic: bool) -> Callable[[float], str]:
    """How to write a probability. That of a deterministic forecast is 0 or 1."""
    return percent if stochastic else lambda x: "yes" if x else "no"


def _as_range(name: str, heading: str, write: Callable[[float], str]) -> Column:
    """A column whose cells hold a value, and its 95% interval if it has one."""

    def cell(row: Any) -> str | None:
        low, high = limits(row, name)
        interval = "" if np.isnan(low) else f" ({write(low)}\xa0to\xa0{write(high)})"
        return None if np.isnan(row[name]) else write(row[name]) + interval

    return Column(name, heading, made=lambda frame: frame.apply(cell, axis=1))
