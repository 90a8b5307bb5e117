"""A report's tables, as text for its page."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxne.demography.collections import Collection
from jaxne.demography.result import Frame
from jaxne.io.layouts.native import RESERVED
from jaxne.io.writing import native_table
from jaxne.reports.columns import Column, Written, written
from jaxne.reports.findings import Findings
from jaxne.reports.headlines import percent, size
from jaxne.reports.outlook import Outlook
from jaxne.reports.verdict import answered

_MOST_ROWS, _MOST_RATES, _MOST_LINKS = 500, 60, 5


class Table(NamedTuple):
    """Columns of text. One of them may have a bar for each cell, of a length from 0 to 1."""

    columns: list[Written]
    left_out: int = 0
    bars: tuple[str, list[float]] = ("", [])


def risks(findings: Findings, outlook: Outlook) -> Table:
    """A line for each risk, with those above it."""
    results, drawn = outlook.results, outlook.conditions.key is not None
    first = "Chance in survival and births" if drawn else "The rates as measured"
    frame = pd.DataFrame(
        {
            "risk": [first, *(f"+ {x.words}{' (assumed)' * x.assumed}" for x in outlook.risks)],
            "chance": outlook.chances,
            "whole": [float(x.chance) if findings.sites else np.nan for x in results],
            "extinct": [float(x.final_extinct) if drawn else np.nan for x in results],
            "kept": [float(x.kept) for x in results],
        }
    )
    keeps = f"{'Runs that keep' if drawn else 'Keeps'} {100 * results[0].target:g}%"
    columns = [
        Column("risk", "Risk"),
        Column(
            "chance", keeps + " at the weakest site" * bool(findings.sites), write=_share(drawn)
        ),
        Column("whole", "In all together", write=_share(drawn)),
        Column("extinct", "Runs that die out", write=percent),
        Column("kept", "Mean kept, if alive" if drawn else "Kept", write="{:.1%}".format),
    ]
    bars = (columns[1].heading or "") * drawn, np.nan_to_num(outlook.chances).tolist()
    return _table(frame, columns)._replace(bars=bars)


def comparison(findings: Findings) -> Table:
    """A line for each population, or for each site."""
    table, nothing = findings.table, (np.nan, np.nan)
    ahead = [x if answered(x) else None for x in findings.outlooks] or [None] * len(table)
    if findings.sites and ahead[0]:
        chances: Any = np.transpose([ahead[0].results[k].site_chance for k in (ahead[0].known, -1)])  # type: ignore[attr-defined]
    else:
        chances = np.array([x.chances[[x.known, -1]] if x else nothing for x in ahead])
    assumed = any(x and x.known < len(x.risks) for x in ahead)
    cautions = table["cautions"].str.replace("declining", "") if any(ahead) else table["cautions"]
    frame = table.assign(
        growth=_with_ends(table, "growth_rate", "{:.3f}".format),
        ne=_with_ends(table, "ne_interval", size),
        known=np.broadcast_to(chances[:, 0], len(table)),
        assumed=np.broadcast_to(chances[:, 1] if assumed else np.nan, len(table)),
        remarks=(table["status"].replace("ok", "") + " " + cautions).str.strip(),
    )
    drawn = not findings.question.expected
    columns = [
        Column("population", "Site" if findings.sites else "Population"),
        Column("census", "Census", write=size),
        Column("growth", "Growth rate, λ"),
        Column("known", f"{'Chance' if drawn else 'On target'}, known risks", write=_share(drawn)),
        Column("assumed", "With assumed risks", write=_share(drawn)),
        Column("ne", "N_e if alone" if findings.sites else "N_e at a constant size"),
        Column("remarks", "Status, cautions"),
    ]
    return _table(frame, columns)


def links(outlook: Outlook) -> Table | None:
    """The links whose strengthening would do most, if any would."""
    frame = outlook.slopes.link_frame().query("link_slope > 0").head(_MOST_LINKS)
    if not len(frame) or not outlook.slopes_step:
        return None
    frame = frame.assign(effect=frame["link_slope"] / frame["link_slope"].max())
    columns = [
        *(Column(x, x.capitalize()) for x in ("from", "to")),
        Column("rate", "By"),
        Column("at", "Now", write=lambda x: f"{100 * x:.2g}%" if x else "none"),
        Column("effect", "Effect, against the best", write=percent),
    ]
    return _table(frame, columns)._replace(bars=(columns[-1].heading, frame["effect"].tolist()))  # type: ignore[arg-type]


def rates(members: Collection) -> Table:
    """The rates that are not 0, as they were read; but none if they would fill pages."""
    frame = native_table(members).drop(columns="census", errors="ignore")
    frame = frame.drop(columns=["population"] * (len(members) == 1), errors="ignore")
    values = frame[["survival", "fecundity"]].replace("NA", np.nan).astype(float)
    frame = frame.assign(**values)[(values != 0).any(axis=1)]
    if len(frame) > _MOST_RATES:
        return Table([], len(frame))
    names = [name for name in frame if name in RESERVED and name not in members.metadata]
    return _table(frame, [Column(x, x.replace("_", " ").capitalize()) for x in names])


def _share(drawn: bool) -> Callable[[float], str]:
    """How to write a chance. That of expected flows is 0 or 1."""
    return percent if drawn else lambda x: "yes" if x else "no"


def _with_ends(table: Frame, name: str, write: Any) -> list[str | None]:
    """Each value, with its 95% interval if it has one."""
    ends = table.reindex(columns=[name, f"{name}_low", f"{name}_high"]).to_numpy(float)
    return [
        None
        if x != x
        else write(x) + (f" ({write(low)}\xa0to\xa0{write(high)})" if low == low else "")
        for x, low, high in ends
    ]


def _table(frame: Frame, columns: Iterable[Column]) -> Table:
    return Table(written(frame, columns, _MOST_ROWS, gap="–"), max(len(frame) - _MOST_ROWS, 0))
