"""The methods, which fit the options used."""

import importlib.metadata
import platform
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxne._version import __version__
from jaxne.demography.breeding import DEFAULTS
from jaxne.demography.collections import Collection
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.reports.findings import Findings
from jaxne.reports.headlines import listing
from jaxne.reports.outlook import Outlook

SOURCES = (
    "Tsuzuki, Takada and Ohara (2022). Modeling temporal dynamics of genetic diversity in "
    "stage-structured plant populations with reference to demographic genetic structure. "
    "Theoretical Population Biology 148: 76–85.",
)
_MODELS = {
    "genes": (
        "the recurrence of Tsuzuki et al. (2022), for a closed, diploid population of one sex with "
        "random mating and Poisson births"
    ),
    "individuals": (
        "jaxne's model of individuals, which extends the recurrence of Tsuzuki et al. (2022) to "
        "the kinship within and between the individuals of a closed, diploid population"
    ),
}
_BALANCES = {
    "fecundity": "fecundity by the net reproductive rate",
    "all": "all rates by the growth rate",
}
_ASSUMED = {
    "variation": "The yearly variation was assumed: it is the median of the studies in COMPADRE "
    "for plants, or in COMADRE for animals.",
    "lethal_equivalents": "The lethal equivalents were assumed, and are the default of Vortex.",
    "ceiling": "The ceiling was assumed, since the rates give more than threefold growth.",
}
_BREEDING = ("selfing", "clonal_fraction", "sexual_variance", "clonal_variance")
_YEARS = {"drawn": "drawn at random for each step", "in_order": "taken in order, and repeated"}


def paragraphs(findings: Findings, file_name: str | None) -> list[str]:
    """What was done, in the past tense of a paper: at a constant size, and in the forecast."""
    question, collection = findings.question, findings.analysis.collection
    models = " or ".join(_MODELS[x] for x in dict.fromkeys(findings.table["model"]))
    sentences = [
        f"Vital rates were {f'read from {file_name}, and ' if file_name else ''}brought to a "
        f"constant population size by dividing {_BALANCES[question.balance]}.",
        f"The share of diversity kept in each step, η, is the dominant eigenvalue of {models}.",
        "N_e is 1 / (2 (1 − η^T)), T being the mean time from a parent's birth to its offspring's.",
        f"The census counts {_counted(collection)}, and adults are the stages that breed.",
    ]
    if "year_count" in collection.metadata:
        sentences.append("N_e and the elasticities are those of each population's mean matrix.")
    if question.interval is not None:
        sentences.append(f"A step is {question.interval:.4g} year{'s' * (question.interval != 1)}.")
    if np.isfinite(findings.table.get("ne_interval_low", np.nan)).any():
        sentences.append(
            f"Intervals are percentiles of {question.draws:,} resampled matrices, with Dirichlet "
            "fates and gamma fecundities at each stage's sample size; they leave out error in the "
            "census and in the breeding system."
        )
    if findings.sites:
        sentences.append(
            "The sites were joined by dispersal and pollen as one life history, and for the N_e of "
            "the whole each site's recruits were scaled to hold its census."
        )
    if findings.elasticities:
        sentences.append("Elasticities of N_e are small differences, with the rates rebalanced.")
    if findings.markers:
        sentences.append(
            f"Genotypes at {findings.markers.loci:,} loci were compared by Hudson's F_st among the "
            "samples, with jackknife errors."
        )
    outlooks = {collection.names[k]: x for k, x in enumerate(findings.outlooks) if x}
    sentences += _breeding(collection.with_breeding() if outlooks else collection)
    sentences.append(
        "Inbreeding depression acts in the forecast alone; other selection and mutation, nowhere."
        if any(x.conditions.depressed for x in outlooks.values())
        else "Selection, inbreeding depression and mutation are left out."
    )
    alike: dict[str, list[str]] = {}
    for name, outlook in outlooks.items():
        alike.setdefault(_forecast(outlook), []).append(name)
    ahead = [
        f"For {listing(x)}, the {y}" if len(alike) > 1 else f"The {y}" for y, x in alike.items()
    ]
    ahead += _verdict([*outlooks.values()]) if outlooks else []
    return [" ".join(part) for part in (sentences, ahead) if part]


def versions() -> str:
    """The software, and the precision that it used."""
    libraries = ", ".join(f"{x} {importlib.metadata.version(x.lower())}" for x in ("JAX", "NumPy"))
    bits = 8 * jax.dtypes.canonicalize_dtype(float).itemsize
    return f"jaxne {__version__}, {libraries}, Python {platform.python_version()}; float{bits}"


def _breeding(collection: Collection) -> list[str]:
    groups = [group for group in collection.groups if group.model == "individuals"]
    if not groups:
        return []
    parts = []
    for name in _BREEDING:
        values = np.concatenate([group.measured(name, DEFAULTS[name]).ravel() for group in groups])
        ends = dict.fromkeys(f"{x:.3g}" for x in (np.nanmin(values), np.nanmax(values)))
        parts.append(f"{name.replace('_', ' ')} was {' to '.join(ends)}")
    sired = any(np.isfinite(group.measured("siring")).any() for group in groups)
    fathers = "the siring given for each stage" if sired else "their sexual fecundity"
    return [
        f"In the model of individuals, {', '.join(parts)} (variances are over the mean), and "
        f"fathers were chosen by {fathers}."
    ]


def _counted(collection: Collection) -> str:
    if any(group.counts_adults for group in collection.groups):
        return "adults"
    named = {
        str(stage): None
        for group in collection.groups
        if "counted" in group.per_stage
        for stage in group.stages[group.per_stage["counted"] > 0]
    }
    return f"the stages {', '.join(named)}" if named else "all stages"


def _verdict(outlooks: list[Outlook]) -> list[str]:
    assumed = {x.name for outlook in outlooks for x in outlook.risks if x.assumed}
    sentences = [words for name, words in _ASSUMED.items() if name in assumed]
    if outlooks[0].conditions.key is not None:
        sentences.append(
            "The verdict holds with and without the assumed risks, at the 95% limits of the share "
            "of runs: very likely is 95% or more, likely two thirds or more, unlikely a third or "
            "less, and very unlikely 5% or less."
        )
    sentences.append(
        "Rates and links were ranked by exact derivatives of the expected flows, with no assumed "
        "depression."
    )
    if runs := {x.found.replicates for outlook in outlooks for x in outlook.needs} - {None}:
        sentences.append(f"What it would take was found by a search on {min(runs):,} runs.")  # type: ignore[type-var]
    return sentences


def _forecast(outlook: Outlook) -> str:
    given, runs = outlook.conditions, outlook.results[0].replicates
    start = "the stable stage distribution" if given.sizes is None else "observed stage sizes"
    parts = [f"from unrelated founders at {start}"]
    if given.years:
        parts.append(f"with the yearly matrices {_YEARS[given.years]}")
    if given.ceiling is not None:
        cut = "births" if given.cut == "births" else "survival and births"
        limit = given.ceiling
        if np.ndim(limit) and isinstance(outlook.life, Metapopulation):
            limit = {x: y for x, y in zip(outlook.life.sites, limit, strict=False) if y < np.inf}
        parts.append(f"with {cut} held back at a census of {_numbers(limit, 'at')}")
    if given.immigrants is not None:
        times = {"every {} steps": given.release_every, "from step {}": given.release_from}
        times["until step {}"] = given.release_until
        when = " ".join(words.format(_numbers(x)) for words, x in times.items() if x is not None)
        parts.append(
            f"with unrelated immigrants {when or 'in each step'} ({_numbers(given.immigrants)})"
        )
    if (varied := given.variation) and "variation" in [x.name for x in outlook.risks]:
        parts.append(
            f"with survival s varying by an SD of {_numbers(varied.survival, 'in')} × √(s (1 − s)) "
            f"and fecundity by a CV of {_numbers(varied.fecundity, 'in')} (correlation "
            f"{_numbers(varied.correlation)})"
        )
    parts += [
        f"with a chance of {_numbers(x.chance)} a step that survival is multiplied by "
        f"{_numbers(x.survival, 'in')} and fecundity by {_numbers(x.fecundity, 'in')}"
        for x in given.catastrophes
    ]
    if given.sample_sizes is not None:
        own = "weights on the years" if given.weighs_years else "rates, given the sample sizes"
        parts.append(f"with each run drawing its own {own}")
    if given.depressed:
        parts.append(
            f"with {_numbers(given.lethal_equivalents)} lethal equivalents acting on the mean "
            f"kinship of mates, of which a share of {_numbers(given.recessive_lethals)} could be "
            "purged"
        )
    flows = f"in {runs:,} runs with random survival and births" if runs else "by expected flows"
    return (
        f"forecast followed the model of individuals for {given.steps:,} steps on the rates "
        f"as measured, {flows}, {', '.join(parts)}."
    )


def _numbers(value: Any, word: str = "into") -> str:
    """A condition's values: all of a few, or else their range."""
    if isinstance(value, Mapping):
        return ", ".join(f"{_numbers(x)} {word} {stage}" for stage, x in value.items())
    numbers = np.hstack([np.ravel(x) for x in jax.tree.leaves(value)])
    if len(numbers) > 12:
        return f"{numbers.min():,g} to {numbers.max():,g}"
    return ", ".join(f"{x:,g}" for x in numbers) + " in turn" * (len(numbers) > 1)
