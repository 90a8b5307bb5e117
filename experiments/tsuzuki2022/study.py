"""Sections 2.2 and 2.3 of the paper: theory and simulation for 3,000 life histories."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import jaxne
from jaxne.genetics.simulation.run import simulate
from jaxne.studies.random_histories import random_life_histories

MODELS = {2: "two stages", 3: "three stages"}
CENSUSES = (100, 500, 1000)
COUNT, YEARS, REPLICATES = 500, 200, 100


class Proxy(NamedTuple):
    """One of the paper's measures of genetic structure, log(H_ii / H_jj), with stages from 1."""

    stages: int
    i: int
    j: int

    @property
    def name(self) -> str:
        return f"{self.i}{self.j}"


PROXIES = (Proxy(2, 1, 2), Proxy(3, 1, 2), Proxy(3, 2, 3), Proxy(3, 1, 3))


def groups(seed: int, count: int = COUNT) -> Iterator[tuple[jax.Array, jaxne.LifeHistory]]:
    """The six groups, each with its key. A model has the same rates at every census."""
    for stages in MODELS:
        key = jax.random.fold_in(jax.random.key(seed), stages)
        lives = random_life_histories(jax.random.fold_in(key, 0), stages, count)
        for census in CENSUSES:
            yield jax.random.fold_in(key, census), lives.replace(census=census)


def measure(key: jax.Array, lives: jaxne.LifeHistory) -> pd.DataFrame:
    """A row for each life history of one group: its rates, the theory and the simulation."""
    n = lives.stage_count
    theory = jaxne.analyze(lives, generation_time="truncated")
    observed = simulate(key, lives, YEARS, REPLICATES)
    expected = jaxne.project(lives, YEARS).total
    if np.any(theory.status) or np.any(observed.status):
        raise RuntimeError(f"a life history failed: {theory.notes()} {observed.notes()}")
    columns = {
        "stages": n,
        "census": np.asarray(lives.census, int),
        "life": np.arange(len(lives.census)),
        "eta": theory.eta,
        "ne": theory.ne,
        "generation_time": theory.generation_time,
        "rate": observed.rate,
        "rate_error": observed.rate_error,
        "projected_rate": (expected[:, -1] / expected[:, 0]) ** (1 / YEARS),
        "fixed": observed.final_fixed,
    }
    for letter, rates in (("t", lives.survival), ("f", lives.fecundity)):
        for j, i in np.argwhere(np.any(rates, 0).T):
            columns[f"{letter}{i + 1}{j + 1}"] = rates[:, i, j]
    for proxy in (proxy for proxy in PROXIES if proxy.stages == n):
        i, j = proxy.i - 1, proxy.j - 1
        columns |= {
            f"theory_{proxy.name}": theory.log_ratio(i, j),
            f"observed_{proxy.name}": observed.log_ratio(i, j),
            f"error_{proxy.name}": observed.log_ratio_error(i, j),
            f"sizes_{proxy.name}": np.log(theory.sizes[:, i] / theory.sizes[:, j]),
        }
    return pd.DataFrame(jax.device_get(columns))


def select(results: pd.DataFrame, stages: int, census: int) -> pd.DataFrame:
    """The rows of one group."""
    return results[(results["stages"] == stages) & (results["census"] == census)]


def examples(seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The expected and simulated H by stage pair for the two life histories of figure S5."""
    for life in (jaxne.examples.tsuzuki_two_stage(), jaxne.examples.tsuzuki_three_stage()):
        key = jax.random.fold_in(jax.random.key(seed), 10 + life.stage_count)
        observed = simulate(key, life, YEARS, REPLICATES)
        yield np.asarray(jaxne.project(life, YEARS).pairs), np.asarray(observed.pairs)
