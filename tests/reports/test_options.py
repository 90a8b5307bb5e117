import pytest

from jaxne.cli.wiring import spelled
from jaxne.demography.cautions import Caution, caution_message
from jaxne.demography.hints import spelling
from jaxne.reports.page import OptionsApart


@pytest.mark.parametrize(
    ("text", "left"),
    [
        ("It has no census (--census). So it stops.", "It has no census. So it stops."),
        ("Count them: give ceiling=.", "Count them."),
        ("a: It declines: give `ceiling`.", "a: It declines."),
        ("It is sparse. Try --count adults. Or merge stages.", "It is sparse. Or merge stages."),
    ],
)
def test_what_names_an_option_is_moved_and_not_lost(text, left):
    apart = OptionsApart()
    assert apart(text) == left == apart(left)
    (moved,) = apart.moved
    assert moved in text and moved not in left


@pytest.mark.parametrize("caution", Caution)
def test_every_caution_keeps_its_first_statement(caution):
    with spelling(spelled):
        typed = caution_message(caution)
    for message in typed, caution_message(caution):
        left = OptionsApart()(message)
        assert left[:30] == message[:30] and "--" not in left and "=" not in left
