"""Whether stage names, as demographers write them, show males apart from females."""

import functools
import re

_MALE = {"male", "males", "mal", "♂", "♂♂", "macho", "machos", "mâle", "mâles"}
_MALE |= {"bull", "bulls", "buck", "bucks", "ram", "rams", "stag", "stags", "stallion", "stallions"}
_FEMALE = {"female", "females", "fem", "♀", "♀♀", "hembra", "hembras", "femelle", "femelles"}
_AGE = re.compile(
    r"ad|adults?|sub|subad|subadults?|juv|juveniles?|imm|immatures?|yearlings?|breed\w*"
    r"|cal(?:f|ves)|cubs?|pups?"
)


@functools.lru_cache(maxsize=4096)
def shows_males(stages: tuple[str, ...]) -> bool:
    """Whether some stage holds males alone."""
    names = [_words(name) for name in stages]
    if any(_MALE & {*words} and not _FEMALE & {*words} for words in names):
        return True
    # M alone may be medium or metres, and F flowering, so the letter needs other evidence.
    sizes = bool({("s",), ("l",)} & {*names})
    for words in (x for x in names if "m" in x and "f" not in x):
        twin = tuple("f" if word == "m" else word for word in words)
        measured = len(words) > 3 or re.search(r"\d m\b", " ".join(words))
        if (twin in names and not sizes) or (any(map(_AGE.fullmatch, words)) and not measured):
            return True
    # The sex's initial runs into the age, as in AM and AF, or Mj and Fj.
    short = {name.strip().casefold() for name in stages}
    ages = {x[1:] for x in short if x[:1] == "m" and f"f{x[1:]}" in short}
    ages |= {x[:-1] for x in short if x[-1:] == "m" and f"{x[:-1]}f" in short}
    return any(_AGE.fullmatch(age) or re.fullmatch(r"(?:[ajy]|sa)\d*", age) for age in ages)


def _words(name: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[^\W\d_]+|\d+|[♂♀]+", spaced.casefold()))
