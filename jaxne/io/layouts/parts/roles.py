"""Which matrix is which, by the name of its sheet, object, column or block."""

import re
from collections.abc import Iterable

from jaxne.io.formats import cells
from jaxne.io.problems import ReadError, left_out, listed, quoted

_ROLES = {
    **dict.fromkeys(("matu", "u", "matt", "t", "survival"), "survival"),
    **dict.fromkeys(("matf", "f", "fecundity"), "fecundity"),
    **dict.fromkeys(("matc", "c", "clonal"), "clonal"),
    **dict.fromkeys(("mata", "a", "projection"), "projection"),
}


def role_of(name: str) -> str | None:
    """ "survival", "fecundity", "clonal" or "projection", if the name is one of theirs."""
    return _ROLES.get(cells.key(name).replace("_", ""))


def roles_of(names: Iterable[str], source: str) -> dict[str, str]:
    """The names that make one life history, by role. Beside U and F, A adds nothing."""
    found: dict[str, list[str]] = {}
    for name in names:
        if role := role_of(name):
            found.setdefault(role, []).append(name)
    # Populations that happen to be named A to U are not a survival and a fecundity matrix. Nor
    # does a stray C or T belong with matU and matF.
    long = {role: kept for role, xs in found.items() if (kept := [x for x in xs if x[1:]])}
    if {"survival", "fecundity"} <= long.keys():
        for name in (
            x
            for role in ("survival", "fecundity", "clonal")
            for x in found.get(role, ())
            if not x[1:]
        ):
            left_out(
                f"{source}: {quoted(name)} is left out, since its name is not like "
                f"{quoted(long['fecundity'][0])}."
            )
        found = long
    elif {"b", "d"} <= {cells.key(name) for name in names}:
        found = long
    if {"survival", "fecundity"} <= found.keys() or not found.keys() & {"survival", "fecundity"}:
        found.pop("projection", None)
    for role, rivals in found.items():
        if len(rivals) > 1:
            raise ReadError(f"{source}: {listed(rivals)} could each be the {role} matrix: keep one")
    return {role: name for role, (name,) in found.items()}


def are_split(roles: Iterable[str], entries_named: bool = False) -> bool:
    """Whether matrices with these roles give survival and fecundity apart, if by a difference."""
    given = {*roles} - {"clonal"} - ({"projection"} if entries_named else set())
    return len(given) >= 2


def split_title(title: str) -> tuple[str, str | None]:
    """A title such as "Fen 2031, survival" without its role, and the role."""
    words = [
        x for x in re.split(r"[\s_,:;()/-]+", title) if x and x.lower() not in ("matrix", "rates")
    ]
    for k in (len(words) - 1, 0) if words else ():
        if role := role_of(words[k]):
            return " ".join(words[:k] + words[k + 1 :]), role
    return title, None
