"""What the figures share: colours, axes, users' text kept as text, and checks on the subject."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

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
Draw = TypeVar("Draw", bound=Callable[..., Any])
_WARNINGS = "Glyph .* missing|Matplotlib currently does not support|No installed font"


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


def legend_above(ax: Axes, columns: int = 2) -> None:
    """Put the legend where it hides no data."""
    ax.legend(frameon=False, fontsize=8, ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 1))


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


def in_any_script(draw: Draw) -> Draw:
    """A decorator for a function that returns the axes on which it drew users' names.

    Matplotlib's own font lacks Japanese, Thai, Devanagari and many more.
    """

    @functools.wraps(draw)
    def drawing(*args: Any, **options: Any) -> Any:
        ax = draw(*args, **options)
        find_fonts(ax)
        return ax

    return cast(Draw, drawing)


def find_fonts(artist: Artist) -> None:
    """Give each text installed fonts that have its letters. Warn once of any that none has."""
    lacking = set()
    for text in artist.findobj(lambda x: isinstance(x, Text) and not x.get_text().isascii()):
        text = cast(Text, text)
        own = _letters(font_manager.findfont(text.get_fontproperties()))
        found = {
            x: _family_with(x) for x in text.get_text() if x.isprintable() and ord(x) not in own
        }
        families = dict.fromkeys([*text.get_fontfamily(), *filter(None, found.values())])
        text.set_fontfamily([*families])
        lacking |= {letter for letter, family in found.items() if family is None}
    if lacking:
        warnings.warn(
            f"No installed font has the letters {''.join(sorted(lacking))}, so they are drawn as "
            "boxes. Install one that does, such as Noto Sans for that script.",
            stacklevel=3,
        )


@contextlib.contextmanager
def unwarned() -> Iterator[None]:
    """Within the block nothing warns of a missing letter."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _WARNINGS)
        yield


@functools.cache
def _family_with(letter: str) -> str | None:
    for path in _installed():
        if ord(letter) in _letters(path):
            return _family(path)
    return None


@functools.cache
def _installed() -> list[str]:
    """Plain sans-serif fonts first. A font of last resort has only boxes."""

    def order(path: str) -> tuple[bool, bool, str]:
        name = Path(path).stem.casefold()
        styled = any(x in name for x in ("bold", "italic", "oblique", "light", "mono"))
        return styled, "sans" not in name, name

    return sorted((x for x in font_manager.findSystemFonts() if "LastResort" not in x), key=order)


@functools.cache
def _letters(path: str) -> frozenset[int]:
    with contextlib.suppress(OSError, RuntimeError):
        font = FT2Font(path)
        return frozenset(font.get_charmap() if font.scalable else ())
    return frozenset()


@functools.cache
def _family(path: str) -> str:
    """The font's name, after adding it to matplotlib's list, which may be older than it is."""
    font_manager.fontManager.addfont(path)
    return font_manager.ttfFontProperty(FT2Font(path)).name
