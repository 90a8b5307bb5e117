"""What a file says of each individual besides its genotype, and the join with a table of them."""

import collections
import re
from typing import NamedTuple

import numpy as np

from jaxne.demography.hints import hint
from jaxne.io.formats import cells
from jaxne.io.formats.cells import Cell
from jaxne.io.formats.grid import Table, grouped
from jaxne.io.problems import ReadError, caution, listed, quoted

#: The headings that each fact may have, the likeliest first.
HEADINGS = {
    "name": (
        *("name", "individual", "individual_id", "id", "ind", "indiv"),
        *("sample", "sample_id", "sample_name", "iid"),
    ),
    "group": ("group", "pop", "population", "site"),
    "stage": ("stage", "life_stage", "stage_class"),
    "year": ("year", "sampling_year", "collection_year"),
    "step": ("step",),
}
#: Headings that make names unique together with an individual's, as in a progeny array.
_FAMILY = re.compile(
    r"(off|offspring|progeny|prog|seed|seedling|embryo|sib|mother|maternal|dam|family|fam|plot)"
    r"_?(id|no|num|number)?"
)
#: Names such as Nan and Na are real, so only these spellings mean that a name is missing.
_NO_NAME = {"", ".", "-", "?", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan"}
_NO_NAME |= {"NULL", "null", "None", "none", "NONE"}
#: By fact, a value for each individual. An unknown one is "", or NaN for a year or step.
Facts = dict[str, list]


class Genotyped(NamedTuple):
    """What the reader of a format gives."""

    alleles: np.ndarray
    facts: Facts


def is_blank(cell: Cell) -> bool:
    """Whether a cell is empty, or says that its value is missing."""
    text = cells.label(cell).lower()
    return text in cells.MISSING or text in ("", ".", "-")


def fact_columns(table: Table) -> dict[str, str]:
    """The key of each fact's column."""
    found = {x: next((key for key in keys if key in table), "") for x, keys in HEADINGS.items()}
    return {fact: key for fact, key in found.items() if key}


def facts_in(table: Table) -> Facts:
    """The facts that a table has columns for."""
    facts: Facts = {}
    for fact, key in fact_columns(table).items():
        if fact in ("year", "step"):
            facts[fact] = table.numbers(key, counts=True).tolist()
        else:
            facts[fact] = ["" if x in _NO_NAME else x for x in map(cells.label, table.cells(key))]
    if "name" not in facts and (names := table.row_names()) and len({*names}) == len(names):
        facts["name"] = names
    return facts


def with_family_names(facts: Facts, table: Table) -> Facts:
    """Where names repeat in a year, a second column may tell a mother from her offspring."""

    def repeat(names: list[str]) -> bool:
        times = facts.get("step", facts.get("year", [0] * len(names)))
        named = [pair for pair in zip(names, times, strict=True) if pair[0]]
        return len({*named}) < len(named)

    for key in (
        filter(_FAMILY.fullmatch, table.unread) if "name" in facts and repeat(facts["name"]) else ()
    ):
        pairs = zip(facts["name"], map(cells.label, table.peek(key)), strict=True)
        if not repeat(names := [f"{name} {more}".strip() for name, more in pairs]):
            table.count_as_read(key)
            caution(
                f"{table.source}: its names are repeated, so each individual is named with its "
                f"{quoted(table.heading(key))} too, as in {quoted(names[-1])}. The comparison "
                "assumes random samples, and mothers sampled with their own offspring are not "
                "random."
            )
            return facts | {"name": names}
    return facts


def joined(typed: Genotyped, table: Table, source: str) -> Genotyped:
    """With the facts from a table of samples, by name or else by group.

    A name on several of its rows is an individual that was caught several times.
    """
    facts, given, where = typed.facts, facts_in(table), table.source
    by = next((x for x in ("name", "group") if x in given and x in facts), None)
    if by is None:
        raise ReadError(
            f"{where} cannot be joined to {source}: both need a unique name for each individual, "
            "in a column `name`, or both need a `group`"
        )
    table.note_unused()
    unique = facts if by == "name" else given
    for key, count in collections.Counter(filter(None, unique[by])).items():
        if count > 1:
            raise ReadError(
                f"{source if by == 'name' else where}: the {by} {quoted(key)} is repeated, so the "
                "samples cannot be joined by it: keep one row for each"
            )
    rows = grouped(given[by])
    pairs = [(k, row) for k, key in enumerate(facts[by]) if key for row in rows.get(key, ())]
    if not pairs:
        raise ReadError(
            f"{where} has no {by} in common with {source}: it has {listed(rows, 4)}, and the "
            f"genotypes have {listed(dict.fromkeys(facts[by]), 4)}"
        )
    if absent := [x for x in dict.fromkeys(facts[by]) if not x or x not in rows]:
        caution(
            f"These have no row in {where}, and so no stage, and are left out: {listed(absent, 6)}."
        )
    present = set(facts[by])
    if spare := [x for x in rows if x not in present]:
        caution(f"{where} has rows with no genotype: {listed(spare, 6)}.")
    own, other = map(list, zip(*pairs, strict=True))
    replaced = ("year", "step") if given.keys() & {"year", "step"} else ()
    facts = {x: [values[k] for k in own] for x, values in facts.items() if x not in replaced}
    facts |= {x: [values[k] for k in other] for x, values in given.items()}
    if by == "group" and "stage" in given:
        del facts["group"]  # the table has said what the groups mean
    return Genotyped(
        typed.alleles if own == [*range(len(typed.alleles))] else typed.alleles[own], facts
    )


def with_stages(facts: Facts, source: str) -> Facts:
    """If no column gave the stages, the groups do: `adult`, or with a year, `adult 2020`."""
    groups = [*dict.fromkeys(filter(None, facts.get("group", ())))]
    if "stage" in facts and len(groups) > 1 and facts["stage"] != facts["group"]:
        caution(
            f"{source}: the groups {listed(groups)} are taken as one population. If they are "
            "different places, their differentiation will be mistaken for genetic drift."
        )
    if "stage" in facts or not groups:
        return facts
    dated = {x: re.fullmatch(r"(.+?)[ _-]+((?:19|20)\d\d)", x) for x in groups}
    parts = {group: found.groups() for group, found in dated.items() if found}
    splits = len(parts) == len(groups) and not facts.keys() & {"year", "step"}
    caution(
        f"{source}: the groups {listed(groups)} are taken as stages{' and years' * splits}. "
        + hint("If they are not, give a table of samples, by {samples}.")
    )
    if not splits:
        return facts | {"stage": facts["group"]}
    stages, years = zip(*(parts.get(x, ("", "nan")) for x in facts["group"]), strict=True)
    return facts | {"stage": [*stages], "year": [*map(float, years)]}


def steps_of(facts: Facts, interval: float | None, source: str) -> np.ndarray | int:
    """Each individual's step: as given, or from its year."""
    unit = next((x for x in ("step", "year") if x in facts), None)
    if unit is None:
        return 0
    times = np.array(facts[unit])
    known = np.isfinite(times)
    for row in np.flatnonzero(~known & np.array(facts.get("stage", ""), bool)):
        who = quoted(facts["name"][row]) if "name" in facts else f"individual {row + 1}"
        raise ReadError(f"{source}: {who} has a stage but no {unit}: give it, or clear the stage")
    first = times[known].min() if known.any() else 0
    steps = times = np.where(known, times, first)
    if unit == "year" and interval not in (None, 1):
        steps = (times - first) / interval
    elif unit == "year" and interval is None and np.ptp(times):
        caution(hint("A year is taken as one step of the life history. If not, give {interval}."))
    for time in times[np.abs(steps - steps.round()) > 0.01]:
        raise ReadError(
            f"{source}: the {unit} {time:g} does not fall on a whole step"
            + hint(": round it, or give the years in a step by {interval}")
        )
    return steps.round().astype(int)
