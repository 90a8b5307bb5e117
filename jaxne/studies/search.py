"""The least value that is enough, for a batch of problems, in NumPy or JAX."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxne.numerics.batches.progress import part

#: The search first tries this many values, evenly spaced in their logarithm.
_POINTS = 8


class Found(NamedTuple):
    """Where nothing was enough, the value and its outcome mean nothing."""

    found: Any
    value: Any
    outcome: dict[str, Any]  # at that value
    first_tried: dict[str, Any]  # the outcomes of the first values, with a first axis for them


def least_enough(
    xp: Any,
    tried: Callable[[Any], dict[str, Any]],
    ends: tuple[Any, Any],
    halvings: int,
    snap: Callable[[Any], Any],
    costly: bool,
) -> Found:
    """Narrow down on the first value that is enough, since more is not always better.

    Args:
        tried: from values, with a first axis before the batch, to arrays; "enough" is one of them.
        ends: the least and the most to try.
        halvings: how often to halve the logarithm of the gap. A multiple of 3.
        snap: from any values to those that are allowed.
        costly: whether to try values one at a time, and as few as will do. It needs NumPy.
    """
    points, rounds = (2, halvings) if costly else (_POINTS, halvings // 3)
    known: dict[bytes, dict[str, Any]] = {}

    def outcomes(logs: Any) -> dict[str, Any]:
        values = snap(xp.exp(logs))
        with part(len(values) / (_POINTS + rounds * (points - 1))):
            if not costly:
                return tried(values)
            if values.tobytes() not in known:
                known[values.tobytes()] = tried(values)
            return known[values.tobytes()]

    def spaced(low: Any, high: Any, count: int) -> Any:
        places = np.arange(count + 1, dtype=low.dtype).reshape(-1, *[1] * low.ndim)
        return low + (high - low) * (places / count)

    def at(tree: Any, place: Any) -> Any:
        return jax.tree.map(lambda x: xp.take_along_axis(x, xp.maximum(place, 0)[None], 0)[0], tree)

    def joined(*trees: Any) -> Any:
        return jax.tree.map(lambda *x: xp.concatenate(x), *trees)

    logs, lots = spaced(xp.log(ends[0]), xp.log(ends[1]), _POINTS - 1), []
    for lot in xp.split(logs, _POINTS if costly else 1):
        lots.append(outcomes(lot))
        if costly and joined(*lots)["enough"].any(0).all():
            break
    first_tried = joined(*lots)
    first = first_tried["enough"].argmax(0)
    low, high, best = at(logs, first - 1), at(logs, first), at(first_tried, first)
    for _ in range(0 if costly and not first.any() else rounds):
        # The lower end is known to be too little, and the upper to be enough.
        logs = spaced(low, high, points)
        seen = joined(outcomes(logs[1:-1]), jax.tree.map(lambda x: x[None], best))
        first = seen["enough"].argmax(0)
        low, high, best = at(logs, first), at(logs, first + 1), at(seen, first)
    return Found(first_tried["enough"].any(0), snap(xp.exp(high)), best, first_tried)
