"""Many titled matrices, such as blocks or sheets, as life histories."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.io.layouts.parts.assembly import collect_members
from jaxne.io.layouts.parts.kernels import kernel_member, kernel_sets
from jaxne.io.layouts.parts.keys import title_keys
from jaxne.io.layouts.parts.matrices import Labelled, member_from
from jaxne.io.layouts.parts.roles import are_split, split_title
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, in_full, left_out, listed, quoted

_NOT_RATES = re.compile(
    r"sensitiv|elastic|varian|covar|std|stdev|\bs\.?[de]\b|counts?\b", re.IGNORECASE
)


def collect_titled(
    titled: Sequence[tuple[str, Labelled]], source: str, default: str, options: Options
) -> Collection:
    """Titles that differ in a role alone, as "2031 U" and "2031 F" do, make one life history."""
    for title in (title for title, _ in titled if _NOT_RATES.search(title)):
        raise ReadError(
            f"{source}: {quoted(title)} does not seem to hold rates: choose the matrix with "
            "--range or --sheet"
        )
    by_title = dict(titled)
    if len(by_title) == len(titled) and (sets := kernel_sets(by_title, source, options)):
        used = {name for names in sets.values() for name in names.values()}
        if rest := [title for title in by_title if title not in used]:
            left_out(f"{in_full(rest)} are left out, as no part of a model's P and F.", source)
        models = [{role: by_title[name] for role, name in x.items()} for x in sets.values()]
        names = [label or default for label in sets]
        return collect_members(
            names, [kernel_member(x, options) for x in models], title_keys(names)
        )
    members = _paired(titled) if options.fecundity_entries is None else None
    if members is None:
        titles = [title or f"{default} #{k}" for k, (title, _) in enumerate(titled, 1)]
        members = [(title, {"projection": x}) for title, (_, x) in zip(titles, titled, strict=True)]
    names = [
        name or (default if len(members) == 1 else f"{default} #{k}")
        for k, (name, _) in enumerate(members, 1)
    ]
    collection = collect_members(
        names, [member_from(x, options) for _, x in members], title_keys(names)
    )
    caution(f"{source}: its {len(titled):,} matrices are read as {listed(names, 6)}.")
    return collection


def _paired(titled: Sequence[tuple[str, Labelled]]) -> list[tuple[str, dict[str, Labelled]]] | None:
    members: list[tuple[str, dict[str, Labelled]]] = []
    open_members: dict[str, dict[str, Labelled]] = {}
    for title, matrix in titled:
        name, role = split_title(title)
        if role is None:
            return None
        if name not in open_members or role in open_members[name]:
            members.append((name, {}))
            open_members[name] = members[-1][1]
        open_members[name][role] = matrix
    return members if all(are_split(roles) for _, roles in members) else None


def by_role(roles: Sequence[str | None], metadata: Mapping[str, np.ndarray]) -> list[list[int]]:
    """The positions of each life history's matrices, which differ in their role alone."""
    groups: dict[tuple, list[int]] = {}
    for k in range(len(roles)):
        groups.setdefault(tuple(str(x[k]) for x in metadata.values()), []).append(k)
    return [*groups.values()]
