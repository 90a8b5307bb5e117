"""What a row of an analysis's table says of N_e, in plain sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxne.demography.hints import hint
from jaxne.genetics.analysis import SHRINKING

Row = Mapping[str, Any]
FLOORS = (50, 500)
_NAMED_SITES = 4
_USABLE = ("ok", "sparse_stage", "no_generation_time", "not_mixing", "no_sex")


def size(value: float) -> str:
    """A number of individuals, never rounded up to one of the floors."""
    if any(floor - 0.5 <= value < floor for floor in FLOORS):
        value = np.floor(value)
    return f"{value:.2g}" if value < 9.95 or value >= 1e12 else f"{value:,.0f}"


def percent(share: float) -> str:
    """A share in whole percent, but never rounded to none or to all."""
    near_an_end = 0 < share < 0.01 or 0.99 < share < 1
    return f"{np.clip(share, 0.001, 0.999):.1%}" if near_an_end else f"{share:.0%}"


def listing(parts: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def shrinking(row: Row, interval: float | None) -> str | None:
    """Such as "shrinking by 4% a year", if the rates are usable and say so."""
    if not (0 < row["growth_rate"] < SHRINKING and row["status"] in _USABLE):
        return None
    fall = 100 * (1 - row["growth_rate"] ** (1 / (interval or 1)))
    return f"shrinking by {float(f'{fall:.2g}'):g}% a {'year' if interval else 'step'}"


def shrinking_sites(rows: Sequence[Row]) -> str:
    """A clause that names any that are, and else nothing."""
    names = [row["population"] for row in rows if shrinking(row, None)]
    if len(names) < 2:
        return f"By its own rates {names[0]} is shrinking" if names else ""
    who = f"{len(names)} of the sites" if len(names) > _NAMED_SITES else listing(names)
    return f"By their own rates {who} are shrinking"


def growth(row: Row) -> str:
    """λ, with any interval."""
    low, high = row.get("growth_rate_low", np.nan), row.get("growth_rate_high", np.nan)
    return f"{row['growth_rate']:.3f}" + f" (95% interval {low:.3f} to {high:.3f})" * bool(
        low == low
    )


def headline(row: Row, interval: float | None = None) -> list[str]:
    """The N_e to quote, or why there is none. If the population is shrinking, that comes first."""
    name, ne, ratio = row["population"], row["ne_interval"], row["ne_ratio_limit_interval"]
    sentences = []
    if falling := shrinking(row, interval):
        sentences, name = [f"{name} is {falling} as measured: λ is {growth(row)}."], "It"
    if np.isfinite(ne):
        has, stays = ("would have", "were held") if falling else ("has", "stays")
        sentences += [
            f"{name} {has} an effective size, N_e, of {size(ne)}{_interval(row)}, if it {stays} at "
            f"a census of {size(row['census'])}.",
            _against_floors(row),
        ]
    elif np.isfinite(ratio) and row["status"] in _USABLE:
        lack = (
            hint("no census was given ({census})")
            if np.isnan(row["census"])
            else f"a stage holds under one individual at a census of {size(row['census'])}"
        )
        sentences += [
            f"{name} has no N_e here, since {lack}.",
            f"In a large population with these rates, N_e is {ratio:.3g} times the census.",
        ]
    else:
        return [*sentences, f"{name} has no N_e here: its status is {row['status']}."]
    if cautions := row["cautions"].split():
        sentences.append(f"Read the caution{'s' * (len(cautions) > 1)}: {', '.join(cautions)}.")
    return sentences


def _interval(row: Row) -> str:
    low, high = row.get("ne_interval_low", np.nan), row.get("ne_interval_high", np.nan)
    return f" (95% interval {size(low)} to {size(high)})" if np.isfinite(low) else ""


def _against_floors(row: Row) -> str:
    ne, (short, long) = row["ne_interval"], FLOORS
    low, high = row.get("ne_interval_low", np.nan), row.get("ne_interval_high", np.nan)
    first = f"{short}, the usual floor against inbreeding"
    second = f"{long}, the usual floor for keeping diversity in the long run"
    if ne < short:
        verdict = f"That is below {first}, and far below {second}"
    elif ne < long:
        verdict = f"That reaches {first}, but is below {second}"
    else:
        verdict = f"That reaches both {first}, and {second}"
    spanned = " and ".join(str(floor) for floor in FLOORS if low < floor <= high)
    return f"{verdict}; but the interval includes {spanned}." if spanned else f"{verdict}."
