"""`report`: one page that a notebook shows, and that a file can hold."""

import dataclasses
import html
import re
import reprlib
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxne.demography.collections import Collection
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.metapopulation import Metapopulation
from jaxne.demography.status import Status
from jaxne.forecasts.conditions import Conditions
from jaxne.io.layouts.native import RESERVED
from jaxne.io.options import PathLike
from jaxne.io.problems import IN_DOUBT
from jaxne.io.writing import atomic, check_destination, native_table
from jaxne.markers.genotypes import Genotypes
from jaxne.numerics.arrays import has_float64
from jaxne.numerics.batches.progress import showing
from jaxne.numerics.options import check_option, options_of
from jaxne.reports import advice, columns, methods, sentences
from jaxne.reports.findings import MOST_IN_FULL, UNEQUAL_VARIANCE, Assessment, Findings, findings_of
from jaxne.reports.risks import capacity_in_all, processes_in_words
from jaxne.reports.table import Column, Table
from jaxne.reports.verdict import aim, surprises, turns_on, verdicts, weakest, whose_diversity
from jaxne.studies.question import Question
from jaxne.studies.subject import Subject

PAGES = (".html", ".htm")
_MOST_ROWS, _MOST_RATES, _MOST_LINKS = 500, 60, 5
#: An option, as it is typed on the command line, in Python or in a scenario file.
_OPTION = r"(?<![\w-])--[a-z][a-z-]+|\b[a-z_]{2,}=|\bwith_breeding\(|\bjaxne\.[A-Z]|`[a-z_]"
_SENTENCE_END = re.compile(r"(?<=[.?!])\s+(?=[A-Z])")


@dataclasses.dataclass(frozen=True, repr=False)
class Report:
    """The result of `report`: one self-contained web page.

    A notebook shows the page, and printing it gives the verdict as plain text.

    Attributes:
        html: the whole page as text, with its figures embedded.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage().replace(census=None)
        >>> page = jaxne.report(life)  # with no census, it gives N_e/N and no forecast
        >>> page.save("report.html")
        >>> print(page.html.splitlines()[0])
        <!DOCTYPE html>
    """

    html: str
    _summary: str

    def save(self, path: PathLike) -> None:
        """Write the page to a file.

        Args:
            path: the file to write or replace. Its name must end in .html or .htm.
        """
        check_destination(path, PAGES)
        with atomic(path) as scratch:
            scratch.write_text(self.html, "utf-8", "backslashreplace")

    def __repr__(self) -> str:
        return self._summary

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles apart from the notebook's.
        size = "width: 100%; height: 50rem; border: 0"
        return f'<iframe sandbox style="{size}" srcdoc="{html.escape(self.html)}"></iframe>'


def report(
    life: LifeHistory | Collection | Metapopulation,
    path: PathLike | None = None,
    *,
    genotypes: Genotypes | None = None,
    removed: bool = False,
    **options: Any,
) -> Report:
    """Write one page for a manager: a verdict, the risks behind it, what would help, and N_e.

    The verdict says whether the population will retain 90% of today's gene diversity (expected
    heterozygosity) for 100 years. It rests on a stochastic `forecast`, to which the risks are added
    one at a time. Environmental stochasticity and inbreeding depression take typical values if they
    are not specified, as does the carrying capacity of a population that would more than triple.
    The page marks these as assumed, and the verdict must hold both with and without them.

    Like `jaxne report`, this works in float64 wherever the device has it, so that both give the
    same verdict. JAX's own setting is left as it was.

    Args:
        life: a life history, a batch with one axis, a collection, or a `Metapopulation`. A
            metapopulation may have a batch axis only to hold its `years`. More than 12 populations
            are only compared at a constant size, with no forecast.
        path: a file to write the page to, whose name ends in .html or .htm.
        genotypes: the `Genotypes` of one population, to test the model against.
        removed: whether the genotyped individuals were removed from the population.
        **options: the keywords of `forecast` that describe the population and its management,
            such as `ceiling`, `variation`, `processes`, `steps`, `target` and `replicates`. By
            default the forecast starts from a collection's own stage counts, if it has any. These
            are accepted too:

            - `interval`: the length of a step in years. With it, times are in years and the
              forecast lasts a century; without it, the forecast lasts 100 steps.
            - `seed`: a whole number that fixes the random numbers; by default 0.
            - `expected`: whether to make the forecast deterministic.
            - `sample_sizes`: the number of individuals that were followed, for all stages or for
              each. It adds parameter uncertainty and 95% intervals. By default a collection's own
              sample sizes are used.
            - `draws`: the number of resampled matrices for those intervals; by default 1,000.
            - `needs`: the management variables to search, among "census", "ceiling" and
              "immigrants", and for a metapopulation "dispersal" and "pollen"; or "all".
            - `chance`: the probability with which that management must meet the target; by
              default 0.9.
            - `elasticities`: whether to add heat maps of the elasticities.
            - `target_ne`: one N_e or several, for which to give the census that is needed.
            - `balance` and `generation_time`: as in `analyze`.

    Returns:
        A `Report`, which a notebook shows as the page.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage().replace(census=2000)
        >>> print(jaxne.report(life, "report.html", interval=1, expected=True))
        The population retains 90% of today's gene diversity (expected heterozygosity) for 100
        years, if stochasticity is ignored. ...
    """
    asked, known = ([x.name for x in options_of(kind)] for kind in (Question, Conditions))
    known.append("processes")
    question = Question(**{name: x for name, x in options.items() if name in asked})
    keywords = {
        check_option("option", x, known + asked): options[x] for x in options.keys() - asked
    }
    if path is not None:
        check_destination(path, PAGES)
    call = "".join(f", {name}={reprlib.repr(x)}" for name, x in options.items())
    with jax.enable_x64(has_float64()):
        if isinstance(life, LifeHistory | Metapopulation) and has_float64():
            life = jax.tree.map(_as_typed, life)
        with showing("Writing the report"):
            findings = findings_of(
                Subject.of(life, keywords), question, keywords, genotypes, removed
            )
        page = page_of(findings, verdicts(findings), None, [], f"jaxne.report(life{call})")
    if path is not None:
        page.save(path)
    return page


def _as_typed(values: Any) -> Any:
    """float32 as the float64 of its shortest decimals: 0.8 is then the 0.8 that a file holds."""
    if getattr(values, "dtype", None) != np.float32:
        return values
    return jax.device_put(np.asarray(values).astype(str).astype(float))


def page_of(
    findings: Findings, said: list[list[str]], file_name: str | None, notes: list[str], call: str
) -> Report:
    """The report with the verdicts `said`. The `notes` are on the file, and `call` made it."""
    names = findings.analysis.collection.names
    many = f"{len(names):,} {'linked sites' if findings.sites else 'populations'}"
    page = rendered(
        "report.html",
        notes,
        title=names[0] if len(names) == 1 else many,
        comparison=_comparison(findings) if len(names) > 1 and not findings.sites else None,
        sections=[_section(findings, k) | {"verdict": x} for k, x in enumerate(said)],
        most_in_full=MOST_IN_FULL,
        most_rows=_MOST_ROWS,
        methods=[*methods.paragraphs(findings, file_name), *methods.SOURCES],
        seed=findings.question.seed,
        call=call,
        where=hint("{where}"),
    )
    return Report(page, "\n".join(map(" ".join, said or [sentences.share_above(findings.table)])))


def rendered(template: str, notes: Sequence[str], **values: Any) -> str:
    """The page that one of this folder's templates makes of the values, which are escaped.

    The `notes` on the file go in the methods; but any that doubts the result, beside the verdict.
    """
    import jinja2  # this and the figures are slow to import, and `--help` does not need them

    loader = jinja2.PackageLoader("jaxne", "reports")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    options = OptionsApart()
    environment.filters |= {"prose": _prose, "without_options": options}
    doubts = [x.removeprefix(IN_DOUBT).strip() for x in notes if x.startswith(IN_DOUBT)]
    others = [x for x in notes if not x.startswith(IN_DOUBT)]
    values |= {"options": options, "in_doubt": IN_DOUBT, "doubts": doubts, "notes": others}
    return environment.get_template(template).render(**values, versions=methods.versions())


class OptionsApart:
    """Takes options out of a manager's part of the page, and keeps them for the methods."""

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


def _prose(text: str) -> str:
    """Escaped text, in which N_e and F_st have their subscripts, and a flag stays on one line."""
    from markupsafe import Markup, escape

    marked = re.sub(r"\b(N(?=_e\b)|F(?=_st\b))_(\w+)", r"\1<sub>\2</sub>", str(escape(text)))
    return Markup(re.sub(r"(?<![\w-])--[a-z][a-z-]+", r"<kbd>\g<0></kbd>", marked))


def _comparison(findings: Findings) -> dict[str, Any]:
    from jaxne.reports import figures

    statuses = [x for x in map(Status, np.unique(findings.analysis.status)) if x]
    explained = [f"{x.label}: {x.message}" for x in statuses] + _cautions(findings, slice(None))
    aims = dict.fromkeys(aim(findings, x) for x in findings.assessments if x and x.answered)
    key = [f"The target is to retain {x}." for x in aims]
    ranged = findings.table.filter(like="_low").notna().any(axis=None)
    return {
        "key": key + ["Ranges in brackets are 95% intervals."] * bool(ranged),
        "sentences": sentences.share_above(findings.table),
        "table": _compared(findings),
        "explained": [] if findings.assessments else explained,
        "panels": figures.of_comparison(findings),
    }


def _section(findings: Findings, k: int) -> dict[str, Any]:
    """What is said of the k-th population, or of the sites."""
    from jaxne.reports import figures

    rows, assessment, question = findings.rows(k), findings.assessments[k], findings.question
    members = findings.analysis.collection[rows]
    section = {
        "name": members.names[0],
        "cautions": _cautions(findings, rows, bool(assessment and assessment.answered)),
        "rates": _rates(members),
        "years": members.metadata.get("year_count", [0])[0],
    }
    if assessment and assessment.answered:
        section |= {
            "risks": risk_table(findings, assessment),
            "weakest": members.names[weakest(assessment)] if findings.sites else None,
            "in_every_line": _in_every_line(members, assessment) + surprises(assessment),
            "turns_on": turns_on(assessment),
            "forecast": figures.of_forecast(findings, assessment),
            "advice": [
                advice.by_the_forecast(findings, assessment),
                advice.what_it_would_take(findings, k, assessment),
            ],
            "heat_maps": figures.of_elasticities(findings, assessment),
        }
    if findings.markers:
        said = [findings.markers.conclusion(), *findings.markers.caveats()]
        section |= {"markers": said, "samples": figures.of_markers(findings.markers)}
    if findings.sites and assessment:
        return section | {
            "sites": _compared(findings),
            "links": _links(assessment),
            "map": figures.of_links(findings.subject.mean_sites),
            "size": sentences.of_the_whole(findings.sites, findings.table, question.target_ne),
        }
    row = findings.table.iloc[k]
    return section | {
        "size": sentences.effective_size(findings.analysis, row, k, question),
        "per_adult": sentences.per_adult(row, findings.if_unequal[k], UNEQUAL_VARIANCE),
        "constant": advice.at_a_constant_size(findings.effects_on_ne[k]),
        "cycle": figures.of_life_cycle(members),
    }


def _cautions(findings: Findings, rows: slice, forecast: bool = False) -> list[str]:
    """Those of some rows. A `forecast` has followed any decline, and needs no caution of it."""
    tokens = dict.fromkeys(" ".join(findings.table["cautions"][rows]).split())
    return sentences.cautions(" ".join(x for x in tokens if not (forecast and x == "declining")))


def risk_table(findings: Findings, assessment: Assessment) -> Table:
    """A line for each risk, with those above it: for the population, or the weakest site."""
    import pandas as pd

    conditions, stochastic = assessment.conditions, assessment.conditions.key is not None
    first = "Demographic stochasticity" if stochastic else "The measured vital rates"
    frame = pd.DataFrame(assessment.outcomes.at(weakest(assessment))._asdict()).assign(
        risk=[first, *(f"+ {x.words}{' (assumed)' * x.assumed}" for x in assessment.risks)],
        all_extinct=[float(x.final_extinct) for x in assessment.results],
    )
    whose, sites = whose_diversity(assessment), bool(findings.sites)
    return Table(frame, columns.of_risks(conditions.target, whose, stochastic, sites))


def _in_every_line(members: Collection, assessment: Assessment) -> list[str]:
    """What the table of risks does not list, since no line is without it."""
    life, conditions, listed = assessment.life, assessment.conditions, assessment.risks
    always = [x for x in conditions.stated() if x.name not in {risk.name for risk in listed}]
    said = (
        [f"Every line includes {'; and '.join(processes_in_words(life, always))}."]
        if always
        else []
    )
    return said + capacity_in_all(members, life, conditions)


def _compared(findings: Findings) -> Table:
    """A line for each population, or for each site."""
    frame, target = findings.table.copy(), Conditions.target
    answered = {k: x for k, x in enumerate(findings.assessments) if x and x.answered}
    any_assumed = any(x.known < len(x.risks) for x in answered.values())
    for k, x in answered.items():
        rows, target = frame.index[findings.rows(k)], x.conditions.target
        for name in ("probability", "extinct"):
            frame.loc[rows, f"{name}_known"] = getattr(x.outcomes, name)[x.known]
            if any_assumed:
                frame.loc[rows, f"{name}_assumed"] = getattr(x.outcomes, name)[-1]
    cautions = frame["cautions"].str.replace("declining", "") if answered else frame["cautions"]
    frame["remarks"] = (frame["status"].replace("ok", "") + " " + cautions).str.strip()
    return Table(frame, columns.of_comparison(findings.question, target, bool(findings.sites)))


def _links(assessment: Assessment) -> Table | None:
    """The links whose strengthening would do most, if any would."""
    frame = assessment.elasticities.link_frame().query("link_slope > 0").head(_MOST_LINKS)
    frame = frame.assign(effect=frame["link_slope"] / frame["link_slope"].max())
    return Table(frame, columns.BEST_LINKS) if len(frame) and assessment.elasticities_step else None


def _rates(members: Collection) -> Table:
    """The rates that are not 0, as they were read; but none if they would fill pages."""
    frame = native_table(members).drop(columns="census", errors="ignore")
    frame = frame.drop(columns=["population"] * (len(members) == 1), errors="ignore")
    values = frame[["survival", "fecundity"]].replace("NA", np.nan).astype(float)
    frame = frame.assign(**values)[(values != 0).any(axis=1)]
    names = [name for name in frame if name in RESERVED and name not in members.metadata]
    shown = [Column(x, x.replace("_", " ")) for x in names]
    return Table(frame, shown if len(frame) <= _MOST_RATES else ())
