"""Which life histories got a bad status, and the value at fault where one can be pointed to."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxne.demography import checks
from jaxne.demography.collections import Collection
from jaxne.demography.hints import hint
from jaxne.demography.status import Status
from jaxne.io.problems import listed, quoted

_NAMED = 5


def culprits(collection: Collection, rows: np.ndarray, status: Status, needs_census: bool) -> str:
    """A sentence naming the first few of `rows`, and what is wrong with the first."""
    first = fault(collection, rows[0], status, needs_census)
    names = listed(collection.names[rows], _NAMED)
    if first and len(rows) > 1:
        return f"This is {names}. In the first, {first}."
    return f"This is {names}: {first}." if first else f"This is {names}."


def transposed(collection: Collection) -> np.ndarray:
    """Whether each member's survival is impossible by columns but possible by rows."""
    return collection.in_order(
        [_test(checks.looks_transposed, g.survival) for g in collection.groups]
    )


def _test(check: Callable[..., Any], survival: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        return check(np.moveaxis(survival, 0, -1))


def fault(collection: Collection, row: int, status: Status, needs_census: bool) -> str | None:
    """The value that gave a life history its status, if one can be pointed to."""
    which, at = collection.locate(row)
    group = collection.groups[which]
    stages, survival = [*map(quoted, group.stages[at])], group.survival[at]
    if status == Status.INVALID_INPUT:
        for name, rates in (("survival", survival), ("fecundity", group.fecundity[at])):
            for to, origin in np.argwhere(~((rates >= 0) & (rates < np.inf))):
                value = "missing" if np.isnan(rates[to, origin]) else f"{rates[to, origin]:g}"
                return f"{name} from {stages[origin]} to {stages[to]} is {value}"
        for stage in np.flatnonzero(~(group.measured("siring", 0)[at] >= 0)):
            return f"the siring of {stages[stage]} is negative"
        if needs_census and np.isnan(group.census[at]):
            return "there is no census, and this needs one"
    if status == Status.SPARSE_STAGE and group.model == "genes":
        return hint("the model is that of genes, so {model:individuals} may give a result")
    if status == Status.IMMORTAL:
        # In the long run, the survivors of any start are all in the stages that nobody leaves.
        lasting = np.linalg.matrix_power(
            survival / max(np.abs(np.linalg.eigvals(survival)).max(), 1), 2**20
        )
        endless = [
            stages[k]
            for k in np.flatnonzero(np.diag(lasting @ (survival + np.eye(len(survival)))) > 1e-6)
        ]
        return f"individuals in {' and '.join(endless[:_NAMED])} never die" if endless else None
    if status == Status.INVALID_SHARE:
        for name in ("selfing", "clonal_fraction"):
            shares = group.measured(name, 0)[at]
            for stage in np.flatnonzero((shares < 0) | (shares > 1)):
                return f"{name} of {stages[stage]} is {shares[stage]:g}"
    if status == Status.SURVIVAL_ABOVE_ONE and _test(checks.survives_past_one, survival[None])[0]:
        sums = survival.sum(0)
        percentages = "; are these percentages? Divide them by 100" * bool(10 < sums.max() <= 101)
        return f"survival out of {stages[sums.argmax()]} sums to {sums.max():g}{percentages}"
    return None
