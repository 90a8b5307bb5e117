"""Names in any script: matplotlib's own font lacks Japanese, Thai, Devanagari and many more."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

Draw = TypeVar("Draw", bound=Callable[..., Any])
_WARNINGS = "Glyph .* missing|Matplotlib currently does not support|No installed font"


def in_any_script(draw: Draw) -> Draw:
    """A decorator for a function that returns the axes on which it drew users' names."""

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
