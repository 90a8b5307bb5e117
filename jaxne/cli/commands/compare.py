"""`jaxne compare`."""

import dataclasses
import functools
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from jaxne.cli import messages, wiring
from jaxne.cli.messages import Figure
from jaxne.demography.hints import spelling
from jaxne.forecasts.conditions import Conditions
from jaxne.forecasts.scenario import Scenario
from jaxne.io.plans.reading import read_scenarios
from jaxne.numerics.options import listing, numbers, option
from jaxne.reports.page import PAGES
from jaxne.reports.plans import Plans, usual_steps
from jaxne.studies.comparisons import Comparison, compare
from jaxne.studies.question import Question

_FILE = typer.Argument(
    metavar="FILE", help="A scenario file in TOML, or a Vortex 10 project.", show_default=False
)
_IN_EVERY_PLAN = "Settings for every plan"
_RUNS: Any = wiring.Flags(Conditions, ("steps", "replicates"), _IN_EVERY_PLAN, dict)
_DRAWS: Any = wiring.Flags(Question, ("seed", "expected"), _IN_EVERY_PLAN, dict)


def _as_key(name: str, value: str) -> str:
    """An option as a scenario file has it, since a plan's settings are no flags of this command."""
    if name in ("drawn", "output"):
        return wiring.spelled(name, value)
    return f'`{name} = "{value}"`' if value else f"`{name}`"


@wiring.introduced("jaxne compare parrot.toml --plot plans.png", "--at", "--report")
@spelling(_as_key)
def command(
    context: typer.Context,
    path: Annotated[Path, _FILE],
    notes: list[str],
    at: Any = option(
        None,
        "YEAR[,YEAR...]",
        "The years to show, or the steps if the file gives no interval. By default they are the "
        "midpoint and the end of the forecast.",
        parse=numbers,
    ),
    output: Path | None = wiring.OUTPUT,
    plot: Path | None = wiring.PLOT,
    report: Path | None = wiring.written_file("Write a report to this file", PAGES),
    runs: dict[str, Any] = _RUNS,
    draws: dict[str, Any] = _DRAWS,
) -> None:
    """Compare the extinction risk, census and gene diversity under several management plans."""
    read = read_scenarios(path)
    wiring.protect_inputs(read.files, [output, plot, report])
    question = Question(seed=read.seed, expected=read.expected, interval=read.interval)
    question = dataclasses.replace(question, **draws)
    scenarios = {name: x.replace(**runs) for name, x in read.items()}
    if question.expected:
        scenarios = _deterministic(scenarios, question, notes)
    longest = max(x.keywords["steps"] for x in scenarios.values())
    steps = None if at is None else _steps(at, question.interval, longest)
    comparison = compare(scenarios, None if question.expected else question.key)
    plans = Plans(comparison, steps or usual_steps(comparison), question)
    usable = any(np.isfinite(x.census[0]) for x in comparison.values())

    table = plans.table()
    print(table.text(len(table.frame)).replace("\xa0", " "), flush=True)
    messages.print_prose(" ".join(plans.key()))
    messages.save_table(plans, output)
    messages.save_plot(functools.partial(_draw, comparison, question.interval), plot, usable)
    if report and usable:
        plans.page(path.name, notes, messages.as_typed(context)).save(report)
        messages.note(f"Wrote {report}")
    for sentence in comparison.notes():
        messages.note(sentence)
    if read.refused:  # said again, since the reasons came before a long wait
        refused = listing([*map(repr, read.refused)])
        messages.note(f"These scenarios could not be run, and are not in the table: {refused}.")
    if not usable:
        messages.fail("no scenario gave a result")


def _deterministic(
    scenarios: dict[str, Scenario], question: Question, notes: list[str]
) -> dict[str, Scenario]:
    """The scenarios without their stochastic parts. A note says what was left out."""
    changed, random = {}, set()
    for name, scenario in scenarios.items():
        conditions = scenario.conditions(question.key)
        random |= {x.name.replace("_", " ") for x in conditions.in_force() if x.is_stochastic()}
        random |= {"years"} if conditions.years == "drawn" else set()
        keywords = conditions.deterministic().keywords()
        changed[name] = scenario.replace(**{x: keywords[x] for x in scenario.keywords})
    if random:
        notes.append(f"--expected leaves out the randomness of: {listing(sorted(random))}.")
        messages.note(f"Note: {notes[-1]}")
    return changed


def _steps(times: Any, interval: float | None, longest: int) -> list[int]:
    """The steps that are nearest to the times of `--at`."""
    length = interval or 1
    for time in (x for x in np.ravel(times) if not 0 <= x < (longest + 0.5) * length):
        unit = "year" if interval else "step"
        raise ValueError(
            f"--at {time:g} is outside the forecast, which ends at {unit} {longest * length:g}"
        )
    return sorted({round(x / length) for x in np.ravel(times).tolist()})


def _draw(comparison: Comparison, interval: float | None, figure: Figure) -> None:
    from jaxne import plot
    from jaxne.plot.over_time import COMPARED

    figure.set_size_inches(12, 4 + len(comparison) / 16)
    for show, ax in zip(COMPARED, figure.subplots(1, len(COMPARED)), strict=True):
        plot.scenarios(comparison, ax, show=show, interval=interval)
        ax.get_legend().remove()  # one serves all the panels
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
