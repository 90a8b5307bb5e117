"""What the figures share: colours, axes, users' text kept as text, and checks on the subject."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.stages import stage_names
from jaxne.demography.status import Status

#: The palette of Okabe and Ito, distinct under every common colour-vision deficiency.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK = "#CC79A7", "#56B4E9", "#000000"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK)
GREY = "#767676"
#: Blue for positive and red for negative, which differ for colour-blind readers too.
DIVERGING = "RdBu"

DASHES = ("-", "--", ":", "-.")


def series(k: int) -> dict[str, Any]:
    """The colour and dashes of the k-th line; dashes change when the colours run out."""
    turn, colour = divmod(k, len(PALETTE))
    return {"color": PALETTE[colour], "linestyle": DASHES[turn % len(DASHES)]}


def axes(ax: Axes | None = None) -> Axes:
    """The given axes, or those of a new pyplot figure, with no top or right border."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def time_label(interval: float | None) -> str:
    """The unit of an axis of time, on which a step is `interval` years, if that is known."""
    return "steps" if interval is None else "years"


def literal(text: object, longest: int = 40) -> str:
    """A user's name as a label: one short line, never read as mathematics or hidden."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    if len(line) > longest:
        tail = longest // 4
        line = f"{line[: longest - tail - 1]}…{line[-tail:]}"
    # A legend leaves out any label that starts with an underscore.
    return (" " if line.startswith("_") else "") + line.replace("$", r"\$")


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


def drawable(values: Any, result: Any) -> np.ndarray:
    """Some of a result's values, as NumPy's. Raises if all are NaN."""
    if np.isnan(values).all():
        raise nothing_to_draw(result.status)
    return np.asarray(values)


def stage_labels(subject: Any, count: int, longest: int = 20) -> list[str]:
    """The subject's stage names, as labels."""
    return [literal(name, longest) for name in stage_names(subject.stages, count)]
