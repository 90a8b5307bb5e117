"""What the analysis at a constant size says in plain sentences: the N_e, or why there is none."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxne.demography import checks
from jaxne.demography.cautions import Caution, caution_message
from jaxne.demography.collections import Collection, CollectionResult
from jaxne.demography.hints import hint
from jaxne.demography.result import Frame
from jaxne.demography.status import Status
from jaxne.genetics.analysis import PASSES_ONE_NOTE, SHRINKING, WEAK_LINKS_NOTE
from jaxne.io.problems import listed, quoted
from jaxne.numerics.options import listing
from jaxne.reports.table import THRESHOLDS, limits, size
from jaxne.studies.question import Question

Row = Mapping[str, Any]
#: N_e per adult, as reporting to the Convention on Biological Diversity assumes by default.
ASSUMED_PER_ADULT = 0.1
_NAMED = 5
_NAMED_SITES = 4
_USABLE = ("ok", "sparse_stage", "no_generation_time", "not_mixing", "no_sex")


def time_in_words(time: str) -> str:
    """Which generation time an N_e is by, from the `time` of a result."""
    return f"by the {time} generation time"


def is_declining(row: Row) -> bool:
    """Whether the rates are usable, and give a growth rate below 1."""
    return 0 < row["growth_rate"] < SHRINKING and row["status"] in _USABLE


def decline(rows: Sequence[Row], interval: float | None) -> str:
    """A clause that names the populations or sites that are declining, or else nothing."""
    rows = [*filter(is_declining, rows)]
    if not (names := [row["population"] for row in rows]):
        return ""
    if len(names) > 1:
        who = f"{len(names)} of the sites" if len(names) > _NAMED_SITES else listing(names)
        return f"By their own rates, {who} are declining"
    fall = 100 * (1 - rows[0]["growth_rate"] ** (1 / (interval or 1)))
    speed = f"{float(f'{fall:.2g}'):g}% a {'year' if interval else 'step'}"
    return f"By its own rates, {names[0]} is declining by {speed}"


def with_interval(row: Row, name: str, write: Callable[[float], str] = "{:.3f}".format) -> str:
    """A quantity, with any interval."""
    low, high = limits(row, name)
    interval = "" if np.isnan(low) else f" (95% interval {write(low)} to {write(high)})"
    return write(row[name]) + interval


def headline(row: Row, interval: float | None = None) -> list[str]:
    """The N_e to quote, or why there is none. If the population is declining, that comes first."""
    sentences, name = [], row["population"]
    if declining := decline([row], interval):
        sentences, name = [f"{declining}: λ is {with_interval(row, 'growth_rate')}."], "It"
    sentences += _size(row, name)
    if cautions := row["cautions"].split():
        sentences.append(f"Read the caution{'s' * (len(cautions) > 1)}: {', '.join(cautions)}.")
    return sentences


def _size(row: Row, name: str) -> list[str]:
    ratio = row["ne_ratio_limit_interval"]
    if np.isfinite(row["ne_interval"]):
        has, stays = ("would have", "were held") if is_declining(row) else ("has", "stays")
        return [
            f"{name} {has} an effective size, N_e, of {with_interval(row, 'ne_interval', size)} "
            f"if it {stays} at a census of {size(row['census'])}. This N_e uses the interval "
            "generation time.",
            _against_thresholds(row),
        ]
    if not (np.isfinite(ratio) and row["status"] in _USABLE):
        return [f"{name} has no estimate of N_e: its status is {row['status']}."]
    lack = (
        hint("no census was given ({census})")
        if np.isnan(row["census"])
        else f"a stage has less than one individual at a census of {size(row['census'])}"
    )
    return [
        f"{name} has no estimate of N_e, since {lack}.",
        f"In a large population with these rates, N_e by the interval generation time is "
        f"{ratio:.3g} times the census.",
    ]


def _against_thresholds(row: Row) -> str:
    ne, (short, long) = row["ne_interval"], THRESHOLDS
    low, high = limits(row, "ne_interval")
    first = f"{short}, the usual minimum for avoiding inbreeding depression"
    second = f"{long}, the usual minimum for retaining gene diversity in the long term"
    if ne < short:
        verdict = f"That is below {first}, and far below {second}"
    elif ne < long:
        verdict = f"That reaches {first}, but is below {second}"
    else:
        verdict = f"That reaches both {first}, and {second}"
    spanned = " and ".join(str(x) for x in THRESHOLDS if low < x <= high)
    return f"{verdict}; but the interval includes {spanned}." if spanned else f"{verdict}."


def effective_size(result: CollectionResult, row: Row, k: int, question: Question) -> list[str]:
    """The k-th population's N_e, for a reader who has had the verdict and will get the cautions."""
    status = Status(result.status[k])
    why = explained(result.collection, k, status, False) if status else []
    remedies = result[k].caveats() if status == Status.SPARSE_STAGE else []
    return [*_size(row, "It"), *why, *remedies, *_details(row, question)]


def per_adult(row: Row, if_unequal: float, variance: float) -> list[str]:
    """N_e per adult, and why it is no substitute for the Convention's default.

    `if_unequal` is its value with this `variance` of success, or NaN if births are not Poisson.
    """
    if not np.isfinite(ratio := row["ne_per_adult"]):
        return []
    sentences = [
        f"With {size(row['adults'])} adults, N_e per adult (Ne/Nc) is {ratio:.3g}. That is close "
        "to an upper bound, since it assumes a constant size, and no more variance in reproductive "
        f"success than {'that of Poisson births' if if_unequal > 0 else 'was specified'}."
    ]
    if if_unequal > 0:
        sentences.append(
            f"If the variance in offspring number were {variance:g} times the mean, the ratio "
            f"would be {if_unequal:.2g}. It would be lower still if the same parents were the "
            "most successful throughout their lives."
        )
    if ratio > 1:
        sentences.append(PASSES_ONE_NOTE)
    return [
        *sentences,
        f"Reporting to the Convention on Biological Diversity assumes {ASSUMED_PER_ADULT} by "
        f"default, which would give an N_e of {size(ASSUMED_PER_ADULT * row['adults'])}. That "
        "default allows for variance in reproductive success and for fluctuations in size, so do "
        "not replace it with this ratio unless both were measured.",
    ]


def of_the_whole(whole: Any, frame: Frame, targets: Sequence[float]) -> list[str]:
    """The N_e of a metapopulation. `frame` holds the analysis of each site alone."""
    if not np.isfinite(whole.ne_interval):
        status = Status(whole.status)
        lead = f"The metapopulation has no estimate of N_e: its status is {status.label}."
        return [lead, status.message, *whole.site_notes()]
    sentences = [
        f"The metapopulation has an effective size, N_e, of {size(float(whole.ne_interval))} if "
        "each site stays at its census. This N_e uses the interval generation time.",
        f"In the long run, F_st among the sites tends to {whole.site_fst:.2g}.",
        *[WEAK_LINKS_NOTE.replace("site_fst", "F_st")] * (WEAK_LINKS_NOTE in whole.caveats()),
    ]
    for x in targets:
        short = frame[frame[f"meets_{x:g}"] == "no"]
        needs = [
            f"{name} would need {count:,.0f} individuals"
            for name, count in zip(
                short["population"], short[f"minimum_individuals_{x:g}"], strict=True
            )
        ]
        reaches = "reaches" if whole.ne_interval >= x else "does not reach"
        alone = f" To reach that in isolation, {listing(needs)}." if needs else ""
        sentences.append(f"The metapopulation {reaches} an N_e of {x:,g}.{alone}")
    return sentences


def cautions(tokens: str) -> list[str]:
    """What each of a row's cautions means."""
    return [f"{token}: {caution_message(Caution[token.upper()])}" for token in tokens.split()]


def share_above(frame: Frame) -> list[str]:
    """How many of the populations have an N_e above 500."""
    ne, threshold = frame["ne_interval"].dropna(), THRESHOLDS[1]
    count, above = len(frame), int((ne > threshold).sum())
    if not len(ne):
        lack = "a census ({census})" if frame["census"].isna().all() else "usable rates"
        return [f"None of the {count:,} populations has an N_e, for lack of {hint(lack)}."]
    sentences = [
        f"Of the {len(ne):,} populations that have an N_e, {above:,} ({above / len(ne):.0%}) "
        f"{'is' if above == 1 else 'are'} above {threshold} at a constant size, by the interval "
        "generation time."
    ]
    if len(ne) < count:
        sentences.append(f"That leaves out {count - len(ne):,} with no estimate: see the status.")
    if cautioned := int((frame.loc[ne.index, "cautions"] != "").sum()):
        sentences.append(f"A caution applies to {cautioned:,} of the {len(ne):,}.")
    if declining := sum(map(is_declining, frame.to_dict("records"))):
        verb = "is" if declining == 1 else "are"
        sentences.insert(
            0,
            f"Of the {count:,} populations, {declining:,} {verb} declining on the measured rates.",
        )
    return sentences


def explained(collection: Collection, k: int, status: Status, needs_census: bool) -> list[str]:
    """What gave the k-th life history its status, and what that status means."""
    found = _fault(collection, k, status, needs_census)
    return [f"Here, {found}."] * bool(found) + [status.message]


def _details(row: Row, question: Question) -> list[str]:
    sentences = []
    if question.generation_time not in (None, "interval") and np.isfinite(row["ne"]):
        sentences.append(
            f"By the generation time that was asked for, {row['generation_time']:.3g} steps, N_e "
            f"is {size(row['ne'])}; the usual minimums do not apply to that value."
        )
    if np.isfinite(row["ne_interval"]) and row.get("bad_share", 0) >= 0.005:
        sentences.append(
            f"The interval leaves out {row['bad_share']:.0%} of the resampled matrices, which "
            "gave no N_e, so it is too narrow."
            if np.isfinite(row["ne_interval_low"])
            else "There is no 95% interval, since that needs a sample size for every stage."
        )
    for x in question.target_ne:
        if np.isfinite(needed := row[f"minimum_individuals_{x:g}"]):
            sentences.append(
                f"An N_e of {x:,g} needs {needed:,.0f} individuals, of which "
                f"{row[f'minimum_adults_{x:g}']:,.0f} are adults, under the same assumptions."
            )
    return sentences


def culprits(collection: Collection, rows: np.ndarray, status: Status, needs_census: bool) -> str:
    """A sentence naming the first few of `rows`, and what is wrong with the first."""
    first = _fault(collection, rows[0], status, needs_census)
    names = listed(collection.names[rows], _NAMED)
    if first and len(rows) > 1:
        return f"This applies to {names}. In the first, {first}."
    return f"This applies to {names}: {first}." if first else f"This applies to {names}."


def transposed(collection: Collection) -> np.ndarray:
    """Whether each member's survival is impossible by columns but possible by rows."""
    return collection.in_order(
        [_test(checks.looks_transposed, g.survival) for g in collection.groups]
    )


def _test(check: Callable[..., Any], survival: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        return check(np.moveaxis(survival, 0, -1))


def _fault(collection: Collection, row: int, status: Status, needs_census: bool) -> str | None:
    """The value that gave a life history its status, if one can be pointed to."""
    which, at = collection.locate(row)
    group = collection.groups[which]
    stages, survival = [*map(quoted, group.stages[at])], group.survival[at]
    if status == Status.INVALID_INPUT:
        for name, rates in (("survival", survival), ("fecundity", group.fecundity[at])):
            for to, origin in np.argwhere(~((rates >= 0) & (rates < np.inf))):
                value = "missing" if np.isnan(rates[to, origin]) else f"{rates[to, origin]:g}"
                return f"{name} from {stages[origin]} to {stages[to]} is {value}"
        for stage in np.flatnonzero(~(group.measured("siring", 0)[at] >= 0)):
            return f"the siring of {stages[stage]} is negative"
        if needs_census and np.isnan(group.census[at]):
            return "the census is missing"
    if status == Status.SPARSE_STAGE and group.model == "genes":
        return hint("the model is that of genes, so {model:individuals} may give a result")
    if status == Status.IMMORTAL:
        # In the long run, all the survivors are in the stages that no individual leaves.
        lasting = np.linalg.matrix_power(
            survival / max(np.abs(np.linalg.eigvals(survival)).max(), 1), 2**20
        )
        endless = [
            stages[k]
            for k in np.flatnonzero(np.diag(lasting @ (survival + np.eye(len(survival)))) > 1e-6)
        ]
        return f"individuals in {' and '.join(endless[:_NAMED])} never die" if endless else None
    if status == Status.INVALID_SHARE:
        for name in ("selfing", "clonal_fraction"):
            shares = group.measured(name, 0)[at]
            for stage in np.flatnonzero((shares < 0) | (shares > 1)):
                return f"{name} of {stages[stage]} is {shares[stage]:g}"
    if status == Status.SURVIVAL_ABOVE_ONE and _test(checks.survives_past_one, survival[None])[0]:
        sums = survival.sum(0)
        percentages = "; are these percentages? Divide them by 100" * bool(10 < sums.max() <= 101)
        return f"survival out of {stages[sums.argmax()]} sums to {sums.max():g}{percentages}"
    return None
