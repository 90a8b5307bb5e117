"""The table of the variance N_e, by the observed and by the expected stage fractions."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxne.demography.collections import Collection, CollectionResult, Group, per_stage
from jaxne.demography.result import Frame, Result
from jaxne.genetics.variance import variance_ne
from jaxne.numerics.batches.cores import side_by_side
from jaxne.reports.tables.analysis import yes_or_no


class BothWays(NamedTuple):
    """Each population's result by its observed fractions, if it has them, and by the expected."""

    observed: np.ndarray  # whether it has them
    main: CollectionResult
    expected: CollectionResult


def both_ways(collection: Collection, fractions: Any, settings: dict[str, Any]) -> BothWays:
    """`variance_ne` with these settings. With no `fractions`, the file's are the observed ones."""
    counts_of = per_stage(fractions, "fractions", collection, shared=False)
    observed = collection.in_order([~np.isnan(counts_of(g)).all(1) for g in collection.groups])
    ways = [None] + ["observed" if fractions is None else fractions] * bool(observed.any())
    results = side_by_side(
        *(functools.partial(variance_ne, collection, x, **settings) for x in ways)
    )

    def merged(group: Group, first: Result, second: Result) -> Result:
        return jax.tree.map(lambda a, b: np.where(observed[group.rows], a.T, b.T).T, first, second)

    parts = map(merged, collection.groups, results[-1].parts, results[0].parts)
    return BothWays(observed, CollectionResult(collection, tuple(parts)), results[0])


def variance_table(
    result: CollectionResult, targets: Sequence[float], interval: float | None
) -> Frame:
    """The result's columns, with its fractions and the census for each target."""
    frame = result.to_frame(metadata=False)
    if interval is not None:
        frame["generation_time_years"] = frame["generation_time"] * interval
    frame["fractions"] = [" ".join(f"{x:.3f}" for x in row) for row in result.fractions]
    frame.loc[frame["variance"].isna(), "fractions"] = None
    for target in targets:
        frame[f"minimum_census_{target:g}"] = result.minimum_census(target)
        frame[f"meets_{target:g}"] = yes_or_no(frame["ne"], target)
    return frame


def joined(main: Frame, expected: Frame, observed: np.ndarray) -> Frame:
    """The main table, then the same by the expected fractions if any were observed."""
    frame = main.copy()
    frame.insert(2, "fractions_used", np.where(observed, "observed", "expected"))
    beside = expected.drop(columns=["population", "census", "model", "cautions"])
    return frame.join(beside.add_suffix("_expected")) if observed.any() else frame
