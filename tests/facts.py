"""Checking what printed text says, and not how it is worded."""

import re

#: The length of a temporary folder's path depends on the machine, and must not keep facts apart.
_TEMPORARY = re.compile(r"/\S*pytest-of-[^/]+/pytest-\d+/(popen-gw\d+/)?")


def states(text, facts):
    """Whether the text has these facts, in order and close together. " ... " stands between them.

    A fact is a number, a name or an option. A number must stand whole, and not be part of another.
    """

    def pattern(fact):
        before = r"(?<![\d.,])" if fact[0].isdigit() else ""
        after = r"(?![.,]?\d)" if fact[-1].isdigit() else ""
        return before + re.escape(fact) + after

    text, facts = (_TEMPORARY.sub("", x) for x in (text, facts))
    return bool(
        re.search(".{0,100}?".join(map(pattern, facts.split(" ... "))), " ".join(text.split()))
    )


def assert_states(text, *statements):
    missing = [facts for facts in statements if not states(text, facts)]
    assert not missing, (missing, text)
