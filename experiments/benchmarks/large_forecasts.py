"""Forecasts of life tables and kernels, against the plain oracle's loop over runs and steps."""

import functools
from typing import Any

import jax
import numpy as np

import jaxne
from experiments.benchmarks.measuring import (
    arguments,
    heading,
    in_new_process,
    in_turn,
    line,
    timed,
)
from tests import cases, individuals

STEPS, CEILING = 20, 500
SIZES = [(cases.dense_kernel, n) for n in (24, 60, 100, 300)]


def run(quick: bool = False) -> None:
    """Print the tables. Times are for one step of one run."""
    heading("life history", "jaxne, µs", "plain loop, µs", "speed-up", "compile, s")
    for make, n in SIZES[:2] if quick else SIZES:
        life, runs = make(n), 16 if n > 100 else 128
        ours = functools.partial(
            jaxne.forecast, life, STEPS, None, CEILING, key=jax.random.key(0), replicates=runs
        )
        first = timed(ours)[0]
        fast, slow = in_turn(ours, _plain_run(life))
        cells = f"{1e6 * fast / runs / STEPS:,.1f}", f"{1e6 * slow / STEPS:,.0f}"
        line(_name(make, n), *cells, f"{slow * runs / fast:.1f}×", f"{max(first - fast, 0):.1f}")

    print()
    heading(
        "100 deterministic steps",
        "`forecast`, s",
        "`forecast_elasticity`, s",
        "`requirement`, s",
    )
    for make, n in [] if quick else [(cases.two_sex_ages, 80), (cases.dense_kernel, 100)]:
        functions = jaxne.forecast, jaxne.forecast_elasticity, jaxne.requirement
        times = in_turn(*(functools.partial(f, make(n, 1e4)) for f in functions))
        line(_name(make, n), *(f"{x:.3f}" for x in times))

    print()
    heading("stochastic forecast", "steps", "runs", "peak memory, GB")
    for n, steps, runs in [] if quick else [(4, 100, 100_000), (4, 100, 400_000), (300, 5, 200)]:
        peak = in_new_process(_drawn, n, steps, runs)[1]
        line(_name(cases.two_sex_ages, n), steps, f"{runs:,}", f"{peak:.2f}")


def _name(make: Any, n: int) -> str:
    return (
        f"a dense kernel of {n} bins"
        if make is cases.dense_kernel
        else f"two sexes of {n // 2} ages"
    )


def _plain_run(life: jaxne.LifeHistory) -> Any:
    (t, f), rng = cases.rates(life), np.random.default_rng(0)
    given = life.breeding.map(np.asarray).given() if life.breeding else {}
    sizes = CEILING * np.asarray(jaxne.describe(life).stable_stages)
    breeding = individuals.Breeding(**given)
    return lambda: individuals.forecast(t, f, sizes, STEPS, breeding, 0.0, CEILING, rng)


def _drawn(n: int, steps: int, runs: int) -> None:
    jaxne.forecast(
        cases.two_sex_ages(n), steps, None, CEILING, key=jax.random.key(0), replicates=runs
    )


if __name__ == "__main__":
    run(arguments().quick)
