"""What a row of an analysis's table says of N_e, in plain sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxne.numerics.hints import hint

Row = Mapping[str, Any]
FLOORS = (50, 500)


def size(value: float) -> str:
    """A number of individuals, never rounded up to one of the floors."""
    if any(floor - 0.5 <= value < floor for floor in FLOORS):
        value = np.floor(value)
    return f"{value:.2g}" if value < 9.95 or value >= 1e12 else f"{value:,.0f}"


def headline(row: Row) -> list[str]:
    """The N_e to quote, or why there is none."""
    name, ne, ratio = row["population"], row["ne_interval"], row["ne_ratio_limit_interval"]
    if np.isfinite(ne):
        sentences = [
            f"{name} has an effective size, N_e, of {size(ne)}{_interval(row)}, if it stays at a "
            f"census of {size(row['census'])}.",
            _against_floors(row),
        ]
    elif np.isfinite(ratio) and row["status"] in ("ok", "sparse_stage", "no_generation_time"):
        lack = (
            hint("no census was given ({census})")
            if np.isnan(row["census"])
            else f"a stage holds under one individual at a census of {size(row['census'])}"
        )
        sentences = [
            f"{name} has no N_e here, since {lack}.",
            f"In a large population with these rates, N_e is {ratio:.3g} times the census.",
        ]
    else:
        return [f"{name} has no N_e here: its status is {row['status']}."]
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
