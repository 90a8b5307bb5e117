"""Stochastic forecasts of two sexes by age, with variation and inbreeding depression, against the
oracle's batched NumPy, which is written for that one life cycle."""

import functools
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

import jaxne
from experiments.benchmarks.measuring import arguments, heading, in_turn, line, timed
from tests import vortex

STEPS, RUNS, CENSUS, CEILING = 100, 1000, 100, 120
#: Those of the baseline, whose time for each run is the same or less with fewer.
BASELINE_RUNS = 200


def model(stages: int, sites: int = 1) -> SimpleNamespace:
    """An invented animal that breeds from age 2, as `vortex.simulate` takes it."""
    ages = stages // 2
    age, sex = np.tile(np.arange(1, ages + 1), 2), np.repeat([0, 1], ages)
    yearly, never = 1 - 2.5 / (ages + 3), np.zeros(STEPS, bool)
    survival, alive = np.where(age < ages, yearly, 0), yearly ** (age - 1.0)
    mothers, fathers = (age > 1) & (sex == 0), (age > 1) & (sex == 1)
    moving = 0.02 * (1 - np.eye(sites)) / max(sites - 1, 1)
    return SimpleNamespace(
        survival=survival,
        births=np.full(2, 1.8 / alive[mothers].sum()),
        mothers=mothers,
        fathers=fathers,
        variance=np.where(age > 1, 1.5, 1),
        sizes=np.tile(CENSUS * alive / alive.sum(), (sites, 1)),
        ceiling=np.full((STEPS, sites), CEILING),
        ceiling_sd=0,
        survival_sd=0.1 * np.sqrt(survival * (1 - survival)),
        cv=0.17,
        correlation=0.38,
        among_sites=1,
        catastrophes=[],
        load=6.29,
        lethal=0.5,
        mates=np.inf,
        density=(1, 1, 0),
        harvest=(never, []),
        release=(never, []),
        dispersal=moving + np.diag(1 - moving.sum(0)),
        threshold=1,
    )


def forecast(m: SimpleNamespace, runs: int = RUNS) -> Any:
    """The same model, by `jaxne.forecast`."""
    sites, n = m.sizes.shape
    births = np.zeros((n, n))
    births[[0, n // 2]] = np.outer(m.births, m.mothers)
    breeding = jaxne.Breeding(sexual_variance=m.variance, siring=1.0 * m.fathers)
    life: Any = jaxne.LifeHistory(np.diag(m.survival[:-1], -1), births, CENSUS, breeding=breeding)
    if sites > 1:
        life = jaxne.Metapopulation(life.replace(census=[CENSUS] * sites), m.dispersal)
    risks = {"variation": jaxne.Variation(0.1, m.cv, m.correlation), "lethal_equivalents": m.load}
    drawn = {"key": jax.random.key(0), "replicates": runs}
    return jaxne.forecast(life, STEPS, m.sizes.ravel(), CEILING, cut="all", **risks, **drawn)


def run(quick: bool = False) -> None:
    """Print the table. Times are for 1,000 runs of 100 steps."""
    heading("stages", "jaxne, s", "NumPy, s", "speed-up", "first call, s", "diversity, both")
    sizes = [(14, 1), (40, 1), (100, 1), (20, 3), (300, 1), (600, 1)]
    for stages, sites in sizes[:2] if quick else sizes:
        m, rng, large = model(stages, sites), np.random.default_rng(0), stages > 100
        runs = 64 if large else RUNS
        ours = functools.partial(forecast, m, runs)
        first, result = timed(ours)
        name = f"{sites} sites of {stages}" if sites > 1 else stages
        if large:  # the baseline would take minutes
            line(name, f"{in_turn(ours)[0] * RUNS / runs:.1f}", *[""] * 4)
            continue
        kept: list[float] = []

        def plain(m: SimpleNamespace = m, rng: Any = rng, kept: list = kept) -> None:
            kept.append(1 - vortex.simulate(rng, m, BASELINE_RUNS)[-1])

        fast, slow = in_turn(ours, plain)
        slow *= RUNS / BASELINE_RUNS
        both = f"{result.final_diversity:.3f}, {np.mean(kept):.3f}"
        line(name, f"{fast:.2f}", f"{slow:.1f}", f"{slow / fast:.1f}×", f"{first:.1f}", both)


if __name__ == "__main__":
    run(arguments().quick)
