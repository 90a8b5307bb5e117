"""Sentences that name an option, as the person who reads them would type it.

In a template, `{ceiling}` stands for an option and `{balance:all}` for one with a value.
"""

import contextlib
import contextvars
import string
from collections.abc import Callable, Iterator

#: What takes more in Python than an argument of the option's name.
_IN_PYTHON = {
    "siring": "Breeding(siring=...)",
    "model": "with_breeding()",
    "breeding": "the life history a Breeding",
    "sites": "jaxne.Metapopulation",
    "count": "counted='adults'",
    "drawn": "give a key, as in key=jax.random.key(0)",
}


def _in_python(name: str, value: str) -> str:
    return _IN_PYTHON.get(name, f"{name}={value!r}" if value else f"{name}=")


_spelling = contextvars.ContextVar[Callable[[str, str], str]]("spelling", default=_in_python)


@contextlib.contextmanager
def spelling(spell: Callable[[str, str], str]) -> Iterator[None]:
    """Within the block, `spell` writes each option, from its name and any value."""
    token = _spelling.set(spell)
    try:
        yield
    finally:
        _spelling.reset(token)


def hint(template: str) -> str:
    """The sentence with its options written out. The template must hold no text of a user's."""
    parts, spell = string.Formatter().parse(template), _spelling.get()
    return "".join(text + (spell(name, x or "") if name else "") for text, name, x, _ in parts)
