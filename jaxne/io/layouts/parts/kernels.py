"""The kernels of an integral projection model: P for survival and growth, F and C for offspring."""

import re
from collections.abc import Mapping

import numpy as np

from jaxne.demography.checks import MOST_SURVIVAL
from jaxne.io.layouts.parts.assembly import Member
from jaxne.io.layouts.parts.matrices import Labelled, member_from
from jaxne.io.layouts.parts.roles import are_split, role_of
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, listed

_ROLES = {"P": "survival", "F": "fecundity", "C": "clonal"}
#: As in P, IPMpack's Pmatrix, and ipmr's P_2031.
_NAME = re.compile(
    r"(?i:mat|kernel)?[ _.]?([PFCpfc])(?:[ _.]?(?i:matrix|mat|kernel|kern))?(?:[ _.]+(.+)|(\d+))?"
)


def kernel_sets(
    matrices: Mapping[str, Labelled], source: str, options: Options
) -> dict[str, dict[str, str]]:
    """For each model among these matrices, by its label, the names of its kernels by role.

    A kernel with no label, such as P beside F_2031 and F_2032, serves every model that lacks one.
    """
    if are_split(filter(None, map(role_of, matrices)), options.fecundity_entries is not None):
        return {}
    named: dict[str, dict[str, list[str]]] = {}
    for match in filter(None, map(_NAME.fullmatch, matrices)):
        label, role = match[2] or match[3] or "", _ROLES[match[1].upper()]
        if not re.search("sens|elas", label, re.IGNORECASE):  # results, and not rates
            named.setdefault(label, {}).setdefault(role, []).append(match[0])
    common = named.get("", {})
    sets = {label: common | own for label, own in named.items()}
    sets = {label: x for label, x in sets.items() if {"survival", "fecundity"} <= x.keys()}
    # Populations may be named P and F too, and then each is a whole matrix.
    if options.fecundity_entries is not None and not all(
        np.nansum(matrices[x["survival"][0]].values, 0).max() <= MOST_SURVIVAL
        for x in sets.values()
    ):
        return {}
    for role, rivals in (item for x in sets.values() for item in x.items() if item[1][1:]):
        raise ReadError(f"{source}: {listed(rivals)} could each be the {role} kernel: keep one")
    if "" in sets and not all({"survival", "fecundity"} <= own.keys() for own in named.values()):
        raise ReadError(
            f"{source} has the kernels {listed(matrices)}, and those with longer names could be "
            "other models, or further parts of the first. Add up the parts of one model into P "
            "and F, or give each model both kernels under its own label, as in P_2031 and F_2031"
        )
    return {label: {role: name for role, (name,) in x.items()} for label, x in sets.items()}


def kernel_member(kernels: Mapping[str, Labelled], options: Options) -> Member:
    """The life history of one model's kernels, by role."""
    caution(
        "P and F are read as the kernels of an integral projection model, with a stage for each "
        "bin, under the model of individuals. Its N_e hardly depends on the number of bins, but "
        "fst does.",
        kernels["survival"].source,
    )
    return member_from(kernels, options)._replace(model="individuals")
