"""The methods, which fit the options used."""

import importlib.metadata
import platform

import jax
import numpy as np

from jaxne._version import __version__
from jaxne.demography.breeding import DEFAULTS
from jaxne.demography.collections import Collection
from jaxne.numerics.options import listing
from jaxne.reports.findings import Assessment, Findings
from jaxne.reports.risks import forecast_in_words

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
        "the inbreeding and kinship of the individuals in a closed, diploid population"
    ),
}
_BALANCES = {
    "fecundity": "fecundity by the net reproductive rate",
    "all": "all rates by the growth rate",
}
_BREEDING = ("selfing", "clonal_fraction", "sexual_variance", "clonal_variance")


def paragraphs(findings: Findings, file_name: str | None) -> list[str]:
    """What was done, in the past tense of a paper: at a constant size, and in the forecast."""
    question, collection = findings.question, findings.analysis.collection
    models = " or ".join(_MODELS[x] for x in dict.fromkeys(findings.table["model"]))
    sentences = [
        f"Vital rates were {f'read from {file_name}, and ' if file_name else ''}brought to a "
        f"constant population size by dividing {_BALANCES[question.balance]}.",
        f"The share of gene diversity (expected heterozygosity) retained in each step, η, is the "
        f"dominant eigenvalue of {models}.",
        "N_e is 1 / (2 (1 − η^T)), where T is the interval generation time: the mean time from a "
        "parent's birth to its offspring's.",
        f"The census counts {_counted(collection)}, and adults are the stages that breed.",
    ]
    if "year_count" in collection.metadata:
        sentences.append("N_e and the elasticities are those of each population's mean matrix.")
    if question.interval is not None:
        sentences.append(f"A step is {question.interval:.4g} year{'s' * (question.interval != 1)}.")
    if np.isfinite(findings.table.get("ne_interval_low", np.nan)).any():
        sentences.append(
            f"The 95% intervals are percentiles of {question.draws:,} resampled matrices. Fates "
            "were drawn from Dirichlet distributions and fecundities from gamma distributions, "
            "given each stage's sample size. The intervals leave out error in the census and in "
            "the breeding system."
        )
    if findings.sites:
        sentences.append(
            "The sites were linked by dispersal and pollen flow into one metapopulation. For its "
            "N_e, recruitment at each site was scaled to hold that site at its census."
        )
    if findings.effects_on_ne:
        sentences.append(
            "Elasticities of N_e are finite differences at a constant population size."
        )
    if findings.markers:
        sentences.append(
            f"Genotypes at {findings.markers.loci:,} loci were compared by Hudson's F_st among the "
            "samples, with jackknife errors."
        )
    assessments = {collection.names[k]: x for k, x in enumerate(findings.assessments) if x}
    sentences += _breeding(collection.with_breeding() if assessments else collection)
    sentences.append(
        "Inbreeding depression acts only in the forecast. Other selection and mutation are ignored."
        if any(x.conditions.depressed for x in assessments.values())
        else "Selection, inbreeding depression and mutation are ignored."
    )
    alike: dict[str, list[str]] = {}
    for name, x in assessments.items():
        alike.setdefault(forecast_in_words(x.life, x.conditions), []).append(name)
    forecasts = [
        f"For {listing(x)}, the {y}" if len(alike) > 1 else f"The {y}" for y, x in alike.items()
    ]
    forecasts += _verdict([*assessments.values()]) if assessments else []
    return [" ".join(part) for part in (sentences, forecasts) if part]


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
    fathers = "each stage's siring success" if sired else "their sexual fecundity"
    return [
        f"In the model of individuals, {listing(parts)} (each variance is a ratio to the mean). "
        f"Fathers were chosen in proportion to {fathers}."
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


def _verdict(assessments: list[Assessment]) -> list[str]:
    sentences = [
        *dict.fromkeys(risk.assumption for x in assessments for risk in x.risks if risk.assumed)
    ]
    if assessments[0].conditions.key is not None:
        sentences.append(
            "The verdict holds with and without the assumed risks, across the 95% confidence "
            "interval of the probability. Very likely means 95% or more, likely two thirds or "
            "more, unlikely a third or less, and very unlikely 5% or less."
        )
    sentences.append(
        "Rates and links were ranked by the exact derivatives of a deterministic forecast, with no "
        "assumed inbreeding depression."
    )
    needs = [need.found for assessment in assessments for need in assessment.needs]
    if runs := [x.replicates for x in needs if x.replicates]:
        sentences.append(f"The management needed was found by a search on {min(runs):,} runs.")
    return sentences
