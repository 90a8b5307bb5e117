"""Forecasts of several plans, or of several sets of risks. They share their random numbers."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array

from jaxne.demography.life_history import LifeHistory
from jaxne.demography.metapopulation import Metapopulation
from jaxne.demography.result import Frame, as_html, worth_saying
from jaxne.demography.status import Status
from jaxne.forecasts.conditions import Conditions
from jaxne.forecasts.inputs import as_one, extinction_of, inputs_of
from jaxne.forecasts.paths import LifeCycle
from jaxne.forecasts.processes import as_they_act
from jaxne.forecasts.processes.process import Process, counted_by_kind
from jaxne.forecasts.result import Forecast, named_sites
from jaxne.forecasts.run import forecast_of
from jaxne.forecasts.scenario import Scenario
from jaxne.forecasts.start import Inputs
from jaxne.forecasts.stochastic import Asked
from jaxne.numerics.batches.progress import part, showing
from jaxne.numerics.options import listing

QUANTILES = (0.05, 0.5, 0.95)
#: The name of the whole population in a table of sites.
WHOLE = "all"
#: What a table gives of the whole and of each site.
MEASURES = ("extinct", "census", "census_extant", "diversity", "inbreeding")
#: The measures whose difference from the first plan has a standard error.
COMPARED = ("extinct", "census", "census_extant", "diversity")


class Comparison(Mapping[str, Forecast]):
    """The result of `compare`: a mapping from each scenario's name to its `Forecast`.

    Printing it shows the last step. `to_frame()` gives every step, with each scenario's differences
    from the first.

    Attributes:
        scenarios: a dictionary of the scenarios that were compared, by name.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage().replace(census=200)
        >>> hunted = jaxne.Scenario(life, steps=20, processes=jaxne.Harvest(1, "adult"))
        >>> plans = jaxne.compare({"hunted": hunted, "protected": hunted.replace(processes=())})
        >>> last = plans.to_frame(steps=20).set_index("scenario")
        >>> print(f"{last.loc['protected', 'census_difference']:.0f}")
        32
    """

    def __init__(
        self,
        scenarios: Mapping[str, Scenario],
        forecasts: Mapping[str, Forecast],
        errors: Mapping[str, Mapping[str, np.ndarray]],
    ) -> None:
        self.scenarios, self._forecasts, self._errors = dict(scenarios), forecasts, errors

    def __getitem__(self, name: str) -> Forecast:
        return self._forecasts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.scenarios)

    def __len__(self) -> int:
        return len(self.scenarios)

    def to_frame(self, steps: int | Sequence[int] | None = None) -> Frame:
        """Give the forecasts as one table, with a row for each scenario, site and step.

        Args:
            steps: the step or steps to give; by default, all. Those after a scenario's last step
                are left out.

        Returns:
            A pandas `DataFrame`. Its first columns are `scenario`, `site`, `step` and `status`, and
            the site of the whole population is "all". `extinct` is the probability of being
            extinct, and `census` is the mean over all the runs. `census_extant`, `diversity` and
            `inbreeding` are means over the extant runs. For the whole population of every scenario
            but the first, `extinct_difference` and the like are its values minus those of the
            first. In a stochastic comparison each difference has a standard error, such as
            `extinct_difference_error`, which allows for the random numbers that the two share.
        """
        import pandas as pd

        frame = pd.concat(
            [pd.DataFrame(x) for name in self for x in self._rows(name)], ignore_index=True
        )
        if steps is not None:
            frame = frame[frame["step"].isin(np.ravel(steps))].reset_index(drop=True)
        return frame

    def _rows(self, name: str) -> Iterator[dict[str, Any]]:
        """The columns for the whole, and then those for each site."""
        result, first = self[name], next(iter(self))
        steps = np.arange(result.steps + 1)
        labels = {
            "scenario": name,
            "site": WHOLE,
            "step": steps,
            "status": Status(int(result.status)).label,
        }
        whole: dict[str, Any] = labels | {x: np.asarray(getattr(result, x)) for x in MEASURES}
        for x in COMPARED:
            baseline = _to_length(getattr(self[first], x), len(steps))
            whole[f"{x}_difference"] = np.nan if name == first else whole[x] - baseline
            if result.replicates:
                whole[f"{x}_difference_error"] = self._errors[name][x] if name != first else np.nan
        yield whole
        sites = getattr(result, "sites", ())
        for k, site in enumerate(sites if len(sites) > 1 else ()):
            yield (
                labels
                | {"site": site}
                | {x: np.asarray(getattr(result, f"site_{x}"))[:, k] for x in MEASURES}
            )

    def notes(self) -> list[str]:
        """Explain the forecasts in words.

        Returns:
            A list with a sentence for each status, caution and caveat. One that does not apply to
            every scenario begins with the names of those that it is about.
        """
        about: dict[str, list[str]] = {}
        for name, result in self.items():
            for note in worth_saying(result.notes()):
                about.setdefault(note, []).append(name)
        return [
            x if len(names) == len(self) else f"{listing(names)}: {x}" for x, names in about.items()
        ]

    def _last_steps(self) -> Frame:
        frame = self.to_frame()
        last = frame[frame["step"] == frame.groupby("scenario")["step"].transform("max")]
        shown = [x for x in frame if x.partition("_difference")[0] not in ("census", "inbreeding")]
        return last[shown].dropna(axis=1, how="all").set_index(["scenario", "site"])

    def __repr__(self) -> str:
        table = self._last_steps().to_string(float_format="{:.4g}".format, na_rep="")
        return "\n".join(["Comparison", table, *self.notes()])

    def _repr_html_(self) -> str:
        table = self._last_steps().to_html(float_format="{:.4g}".format, na_rep="")
        return as_html("Comparison", table, self.notes())


def compare(
    scenarios: Mapping[str, Scenario], key: Array | None = None, **keywords: Any
) -> Comparison:
    """Forecast several management scenarios, and compare each with the first.

    The scenarios share their random numbers wherever they can (common random numbers). So a
    difference is estimated more precisely than it would be from two independent forecasts.
    Scenarios of one life cycle also share their compiled programs.

    Args:
        scenarios: a mapping from names to scenarios, such as `read_scenarios` gives. The first is
            the baseline, such as doing nothing.
        key: one JAX random key. Without it the forecasts are deterministic.
        **keywords: any keywords of a `Scenario` to set in every one, such as `steps` or
            `replicates`.

    Returns:
        A `Comparison`. Each forecast in it is what `forecast` gives for that scenario and this key.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage().replace(census=200)
        >>> hunted = jaxne.Scenario(life, steps=20, processes=jaxne.Harvest(1, "adult"))
        >>> plans = jaxne.compare({"hunted": hunted, "protected": hunted.replace(processes=())})
        >>> print(f"{plans['hunted'].final_census:.0f} {plans['protected'].final_census:.0f}")
        168 200
    """
    if not isinstance(scenarios, Mapping) or not all(
        isinstance(x, Scenario) for x in scenarios.values()
    ):
        raise TypeError("scenarios must be a mapping from names to jaxne.Scenario")
    if not scenarios:
        raise ValueError("there are no scenarios to compare")
    scenarios = {str(name): x.replace(**keywords) for name, x in scenarios.items()}
    plans = {name: _Plan.of(name, scenario, key) for name, scenario in scenarios.items()}
    forecasts: dict[str, Forecast] = {}
    errors, baseline = {}, None
    with showing("Comparing"):
        for name, plan in plans.items():
            with part(1 / len(plans)):
                result = plan.forecast(like=[*plans.values()])
            if key is not None:
                influences = _influences(result)
                baseline = baseline or influences
                errors[name] = {x: _paired_error(influences[x], baseline[x]) for x in COMPARED}
            forecasts[name] = dataclasses.replace(
                result, census_trajectories=None, diversity_trajectories=None
            )
    return Comparison(scenarios, forecasts, errors)


class _Plan(NamedTuple):
    """A scenario that is checked and laid out."""

    life: LifeHistory | Metapopulation
    conditions: Conditions
    asked: Asked
    inputs: Inputs
    #: By name and number, each of its processes that can be switched off, in that state.
    switched_off: dict[tuple[str, int], Process]

    @classmethod
    def of(cls, name: str, scenario: Scenario, key: Array | None) -> Self:
        try:
            conditions = scenario.conditions(key)
            inputs = inputs_of(scenario.life, conditions)
            if inputs.batch():
                raise ValueError(
                    f"its values have the batch shape {inputs.batch()}: give one of each"
                )
            asked = Asked.of(conditions, QUANTILES, trajectories=key is not None)
        except ValueError as error:
            raise ValueError(f"in the scenario {name!r}, {error}") from None
        if WHOLE in getattr(scenario.life, "sites", ()):
            raise ValueError(
                f"in the scenario {name!r}, a site is named {WHOLE!r}, which is the name of the "
                "whole population in tables: rename it"
            )
        names = tuple(x.name for x in conditions.in_force())
        off = inputs_of(scenario.life, conditions.replace(switched_off=names)).processes
        return cls(
            scenario.life,
            conditions,
            asked,
            inputs,
            {(x.name, k): x for x, k in counted_by_kind(off)},
        )

    def forecast(self, like: Sequence["_Plan"]) -> Forecast:
        """Its forecast, by a program that also serves those of the others with its life cycle."""
        inputs = self.inputs
        alike = [x for x in like if x._shape() == self._shape()]
        processes = {place: x for plan in alike for place, x in plan.switched_off.items()}
        processes |= {(x.name, number): x for x, number in counted_by_kind(inputs.processes)}
        rates = [plan.inputs.years.rates for plan in alike]
        t, f = (np.concatenate([x[k] for x in rates]) for k in (0, 1))
        siring = np.concatenate(
            [x.fecundity.sum(-2) if x.breeding.siring is None else x.breeding.siring for x in rates]
        )
        if inputs.extinction is None and any(plan.inputs.extinction for plan in alike):
            inputs = inputs.replace(extinction=extinction_of(0, t.dtype))
        inputs = inputs.replace(
            processes=as_they_act(processes[place] for place in sorted(processes)),
            cycle=LifeCycle.if_sparse(t, f, siring),
        )
        result = forecast_of(inputs, as_one(self.life), self.conditions, None, self.asked)
        return named_sites(result, self.life)

    def _shape(self) -> tuple:
        return self.life.stage_count, self.inputs.census.shape, self.inputs.sizes.dtype, self.asked


def _influences(result: Forecast) -> dict[str, np.ndarray]:
    """`(runs, steps + 1)`: what each run adds to the error of each mean. They sum to 0."""
    census, diversity = (
        np.asarray(x, float) for x in (result.census_trajectories, result.diversity_trajectories)
    )
    known, extant = ~np.isnan(census), ~np.isnan(diversity)

    def of(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
        count = counted.sum(0)
        with np.errstate(all="ignore"):
            distances = np.where(counted, values - np.where(counted, values, 0).sum(0) / count, 0)
            return np.where(count > 1, distances / np.sqrt(count * (count - 1.0)), np.nan)

    return {
        "extinct": of(1.0 - extant, known),
        "census": of(census, known),
        "census_extant": of(census, extant),
        "diversity": of(diversity, extant),
    }


def _paired_error(own: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """The standard error of a difference. Runs with the same number shared their random numbers."""
    baseline = _to_length(baseline, own.shape[1])
    runs = max(len(own), len(baseline))
    own, baseline = (np.pad(x, [(0, runs - len(x)), (0, 0)]) for x in (own, baseline))
    return np.sqrt(((own - baseline) ** 2).sum(0))


def _to_length(series: Any, length: int) -> np.ndarray:
    """A series cut to this length, or continued by NaN."""
    series = np.asarray(series)[..., :length]
    return np.pad(
        series,
        [(0, 0)] * (series.ndim - 1) + [(0, length - series.shape[-1])],
        constant_values=np.nan,
    )


def added_in_turn(
    life: LifeHistory | Metapopulation, conditions: Conditions, risks: Sequence[str], index: int = 0
) -> list[Forecast]:
    """One population's forecast with none of the `risks`, then with the first, and so on to all.

    The risks are named as the `conditions` are. Without "years", every year has the mean rates.
    """

    def without(absent: Sequence[str]) -> Inputs:
        inputs = inputs_of(life, conditions.replace(switched_off=tuple(absent)))
        if "years" not in absent:
            return inputs
        mean = jax.tree.map(lambda x: np.broadcast_to(x.mean(0), x.shape), inputs.years.rates)
        return inputs.replace(years=inputs.years._replace(rates=mean))

    variants = [without(risks[count:]) for count in range(len(risks) + 1)]
    rows = (x.replace(cycle=None) for x in variants)
    inputs = jax.tree.map(lambda *x: np.stack(np.broadcast_arrays(*x)), *rows).replace(
        cycle=variants[-1].cycle
    )
    asked = Asked.of(conditions, QUANTILES)
    whole = forecast_of(inputs, as_one(life), conditions, np.asarray(index), asked)
    whole = jax.device_get(named_sites(whole, life))
    return [jax.tree.map(lambda x, k=k: x[k], whole) for k in range(len(variants))]
