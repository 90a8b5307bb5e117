"""Management plans compared: the table, what may be claimed from it, and the page."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxne.demography.result import Frame
from jaxne.numerics.options import listing
from jaxne.reports.columns import MEASURES, of_plans
from jaxne.reports.page import Report, rendered
from jaxne.reports.risks import forecast_in_words
from jaxne.reports.table import Column, Table, percent
from jaxne.reports.verdict import SLIGHT
from jaxne.studies.comparisons import WHOLE, Comparison
from jaxne.studies.question import Question

#: A difference is claimed past this many standard errors. A table has dozens of differences, and
#: at two standard errors one in twenty would be claimed by chance.
CLEAR = 3
#: With fewer runs than this, a standard error is itself too uncertain to support a claim.
FEWEST_RUNS = 30


def _scale(measure: Column) -> int:
    """The differences of shares are given in percentage points."""
    return 1 if measure.name == "census_extant" else 100


def usual_steps(comparison: Comparison) -> list[int]:
    """Halfway through the shortest forecast, its end, and the end of the longest."""
    lengths = [x.steps for x in comparison.values()]
    return sorted({max(min(lengths) // 2, 1), min(lengths), max(lengths)})


@dataclasses.dataclass(frozen=True)
class Plans:
    """A comparison, and the steps at which it is shown."""

    comparison: Comparison
    steps: Sequence[int]
    question: Question

    @property
    def baseline(self) -> str:
        """The name of the first plan."""
        return next(iter(self.comparison))

    @property
    def _unit(self) -> str:
        return "year" if self.question.interval else "step"

    def _time(self, step: int) -> str:
        return f"{step * (self.question.interval or 1):.5g}"

    def to_frame(self) -> Frame:
        """What a file holds: every scenario, site and step, and the year if it is known."""
        frame = self.comparison.to_frame()
        if self.question.interval:
            frame.insert(3, "year", frame["step"] * self.question.interval)
        return frame

    def _rows(self, steps: Sequence[int]) -> list[dict[str, Any]]:
        frame = self.comparison.to_frame(steps).sort_values("step", kind="stable")
        return frame.to_dict("records")

    def table(self) -> Table:
        """A line for each plan at each step, and below it its differences and its sites."""
        import pandas as pd

        lines = [line for row in self._rows(self.steps) for line in self._lines(row)]
        return Table(pd.DataFrame(lines), of_plans(self._unit))

    def _lines(self, row: dict[str, Any]) -> Iterator[dict[str, Any]]:
        values = {x.name: None if np.isnan(row[x.name]) else x.write(row[x.name]) for x in MEASURES}
        indent = "\xa0\xa0"
        if row["site"] != WHOLE:
            yield {"time": " ", "scenario": f"{indent}at {row['site']}", **values}
            return
        yield {"time": self._time(row["step"]), "scenario": row["scenario"], **values}
        if row["scenario"] != self.baseline:
            differences = {x.name: self._difference(row, x) for x in MEASURES}
            yield {"time": " ", "scenario": f"{indent}difference", **differences}

    def _difference(self, row: dict[str, Any], measure: Column) -> str | None:
        difference = _scale(measure) * row[f"{measure.name}_difference"]
        if np.isnan(difference):
            return None
        if self.question.expected:
            return f"{difference:+z,.1f}"
        error = _scale(measure) * row[f"{measure.name}_difference_error"]
        # An error is not rounded to 0, unless it is very small.
        places = 1 if not 1e-9 < error < 0.05 else 2 if error >= 0.005 else 3
        text = f"{difference:+z,.{places}f} ± {'?' if np.isnan(error) else f'{error:,.{places}f}'}"
        return text if self._is_clear(row, measure) else f"({text})"

    def _is_clear(self, row: dict[str, Any], measure: Column) -> bool:
        """Whether a difference from the first plan may be claimed."""
        difference = abs(row[f"{measure.name}_difference"])
        if not difference > 1e-9:  # unknown, or no more than rounding
            return False
        if self.question.expected:
            return _scale(measure) * difference >= 0.05  # so that the table shows it
        for name in (self.baseline, row["scenario"]):
            result: Any = self.comparison[name]
            counted = 1 if measure.name == "extinct" else 1 - float(result.extinct[row["step"]])
            if round(result.replicates * counted) < FEWEST_RUNS:
                return False
        return difference > CLEAR * row[f"{measure.name}_difference_error"]

    def key(self) -> list[str]:
        """Sentences that say how to read the table."""
        share = (
            "Gene diversity (expected heterozygosity) is a share of that in a very large "
            "population of unrelated individuals, so a small one starts below 100%."
        )
        if self.question.expected:
            said = ["These forecasts are deterministic, and so understate the risks.", share]
        else:
            said = ["The census and gene diversity are means of the runs that are extant.", share]
        if len(self.comparison) == 1:
            return said
        error = "" if self.question.expected else ", ± its standard error"
        said.append(
            f"Each difference is from {self.baseline!r}, "
            f"in percentage points or individuals{error}."
        )
        if not self.question.expected:
            said.append(
                f"A difference in brackets may be due to chance: it is within {CLEAR} standard "
                f"errors of 0, or rests on fewer than {FEWEST_RUNS} runs. The standard errors "
                "measure only simulation error, and not how well the vital rates are known."
            )
        return said

    def findings(self) -> list[str]:
        """An opening, and a sentence for each plan, at the last step shown that all reach."""
        reached = min(x.steps for x in self.comparison.values())
        step = max((x for x in self.steps if x <= reached), default=reached)
        first, *others = (row for row in self._rows([step]) if row["site"] == WHOLE)
        known = [x for x in MEASURES if not np.isnan(first[x.name])]
        values = [f"a {x.meaning} of {x.write(first[x.name])}" for x in known] or ["no result"]
        when = f"{self._unit} {self._time(step)}"
        said = [f"At {when}, the baseline {self.baseline!r} has {listing(values)}."]
        if 0 < first["extinct"] < 1:
            said[0] += " The last two are means of the extant runs."
        said[0] += self._local_extinction(self.baseline, step)
        for row in others:
            claims = [
                f"a {'higher' if row[x.name] > first[x.name] else 'lower'} {x.meaning}"
                for x in MEASURES
                if self._is_clear(row, x)
            ]
            finding = (
                f"has {listing(claims)}"
                if claims
                else "shows no clear difference from the baseline"
            )
            if all(np.isnan(row[f"{x.name}_difference"]) for x in MEASURES):
                finding = "cannot be compared with the baseline, since a forecast stopped early"
            said.append(
                f"{row['scenario']!r} {finding}.{self._local_extinction(row['scenario'], step)}"
            )
        return said

    def _local_extinction(self, scenario: str, step: int) -> str:
        """A sentence on the site that is most at risk, which the figures of the whole hide."""
        rows = [x for x in self._rows([step]) if x["scenario"] == scenario and x["site"] != WHOLE]
        if not (at_risk := [x for x in rows if x["extinct"] >= SLIGHT]):
            return ""
        worst = max(at_risk, key=lambda x: x["extinct"])
        return (
            f" Its site most at risk is {worst['site']}, with a probability of extinction of "
            f"{percent(worst['extinct'], 1)}."
        )

    def page(self, file_name: str, notes: Sequence[str], call: str) -> Report:
        """The page. The `notes` are on the file, and `call` made it."""
        from jaxne.reports import figures  # matplotlib is slow to import

        key = None if self.question.expected else self.question.key
        findings, table = self.findings(), self.table()
        html = rendered(
            "plans.html",
            notes,
            title=file_name,
            findings=findings,
            plans=table,
            most_rows=len(table.frame),
            key=self.key(),
            cautions=self.comparison.notes(),
            panels=figures.of_plans(self.comparison, self.question.interval),
            methods=[
                f"For {name!r}, the {forecast_in_words(x.life, x.conditions(key))}"
                for name, x in self.comparison.scenarios.items()
            ],
            seed=self.question.seed,
            call=call,
        )
        return Report(html, " ".join(findings))
