"""Keeping the names of options out of a manager's part of the page, and in its methods."""

import re

#: An option, as it is typed on the command line, in Python or in a scenario file.
_OPTION = r"(?<![\w-])--[a-z][a-z-]+|\b[a-z_]{2,}=|\bwith_breeding\(|\bjaxne\.[A-Z]|`[a-z_]"
_SENTENCE_END = re.compile(r"(?<=[.?!])\s+(?=[A-Z])")


class OptionsApart:
    """Takes the options out of texts, and remembers the sentences that named them."""

    def __init__(self) -> None:
        self._moved: dict[str, None] = {}

    def __call__(self, text: str) -> str:
        """The text without the brackets, last clauses or whole sentences that name an option."""
        return " ".join(filter(None, map(self._shortened, _SENTENCE_END.split(text))))

    @property
    def moved(self) -> list[str]:
        """Those sentences in full, each once."""
        return [*self._moved]

    def _shortened(self, sentence: str) -> str:
        if not re.search(_OPTION, sentence):
            return sentence
        self._moved[sentence] = None
        sentence = re.sub(rf" \((?:{_OPTION})[^()]*\)", "", sentence)
        if not (option := re.search(_OPTION, sentence)):
            return sentence
        statement = sentence[: option.start()].rpartition(": ")[0]
        return statement and f"{statement}."
