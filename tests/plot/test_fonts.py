import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.figure import Figure

import jaxne
from jaxne import plot
from jaxne.plot import style

NAMES = ["種子", "ต้นกล้า", "फूल"]
LIFE = jaxne.examples.tsuzuki_three_stage().replace(stages=NAMES)


@pytest.fixture
def installed(monkeypatch):
    """The list of the machine's fonts, which starts empty."""
    paths = []
    monkeypatch.setattr(style, "_installed", lambda: paths)
    style._family_with.cache_clear()
    yield paths
    style._family_with.cache_clear()


def font_of(letters, path):
    builder, glyphs = FontBuilder(1000, isTTF=True), [".notdef", "letter"]
    builder.setupGlyphOrder(glyphs)
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "letter"))
    builder.setupGlyf({x: TTGlyphPen(None).glyph() for x in glyphs})
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (500, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Test Letters", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def test_names_are_drawn_in_a_font_that_has_their_letters(installed, tmp_path):
    installed.append(font_of("".join(NAMES), tmp_path / "letters.ttf"))
    figure = Figure()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ax = plot.life_cycle(LIFE, figure.add_subplot())
        figure.savefig(io.BytesIO(), format="png")
    assert [x.get_fontfamily()[-1] for x in ax.texts if x.get_text() in NAMES] == [
        "Test Letters"
    ] * 3


def test_with_no_such_font_there_is_one_warning(installed):
    with pytest.warns(UserWarning, match="font.*種") as said:
        plot.life_cycle(LIFE, Figure().add_subplot())
    assert len(said) == 1
