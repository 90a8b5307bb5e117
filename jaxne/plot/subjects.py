"""Checks on what a figure is asked to show."""

from typing import Any

import numpy as np

from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.stages import stage_names
from jaxne.demography.status import Status
from jaxne.plot.style import literal


def only(subject: Any, figure: str) -> Any:
    """The one life history or result in `subject`. Raises if it holds several."""
    if isinstance(subject, Collection | CollectionResult):
        shape = (len(subject),)
    elif hasattr(subject, "status"):
        shape = np.shape(subject.status)
    elif hasattr(subject, "batch_shape"):
        shape = subject.batch_shape
    else:
        raise TypeError(f"{figure} cannot draw a {type(subject).__name__}")
    if not shape:
        return subject
    if shape == (1,) and hasattr(subject, "__getitem__"):
        return subject[0]
    raise ValueError(f"{figure} draws one life history, not {np.prod(shape):,}: choose one")


def nothing_to_draw(status: Any) -> ValueError:
    """The error for results that hold no value, with the reason for the first."""
    first = Status(int(np.ravel(status)[0]))
    reason = "it needs a census" if first == Status.OK else f"{first.label}: {first.message}"
    return ValueError(f"there is nothing to draw: {reason}")


def stage_labels(subject: Any, count: int, longest: int = 20) -> list[str]:
    """The subject's stage names, as labels."""
    return [literal(name, longest) for name in stage_names(subject.stages, count)]
