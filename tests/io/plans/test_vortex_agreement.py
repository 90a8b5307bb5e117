"""The 24 scenarios of the four projects, against the oracle's results and against Vortex's."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxne
from jaxne.numerics.batches import programs

PROJECTS = Path(__file__).parents[2] / "vortex_projects"
RESULTS = pd.read_csv(PROJECTS / "results.csv").query("site == 'all'")
RUNS, ORACLE_RUNS = 256, 2000
#: How many standard errors are allowed. There are 144 comparisons.
ERRORS = 3.5
#: From docs/vortex.md: the diversity lost over Vortex's, the extinction less Vortex's, and the
#: census of the extant over Vortex's, each as its least and its most.
AGREEMENT = {
    "no depression": [(0.96, 1.04), (-0.01, 0.01), (0.99, 1.01)],
    "depression": [(1.02, 1.09), (-0.05, 0.05), (0.96, 1.04)],
    "no purging": [(1.23, 1.23), (0.15, 0.15), (0.75, 0.75)],
    "all lethals": [(1.05, 1.05), (-0.03, -0.03), (1.17, 1.17)],
    "three packs": [(1.16, 1.16), (0.06, 0.06), (0.93, 0.93)],
    "risky dispersal": [(1.10, 1.10), (0.01, 0.01), (0.93, 0.93)],
}


def ours(result, kinship):
    """The diversity lost, the extinction and the census of the extant; and the SD of each."""
    extinct, extant = float(result.extinct[-1]), float(result.census_extant[-1])
    square = RUNS * result.census_error[-1] ** 2 + result.census[-1] ** 2
    census_sd = np.sqrt(square / (1 - extinct) - extant**2)
    lost_sd = result.diversity_error[-1] * np.sqrt(RUNS * (1 - extinct)) / (1 - kinship)
    lost = 1 - result.diversity[-1] / (1 - kinship)
    return np.array([lost, extinct, extant]), (float(lost_sd), float(census_sd))


def error_of(sds, extinct, runs):
    """The standard errors of those three, from this many runs."""
    extant, rare = runs * (1 - extinct), max(extinct, 1 / RUNS)
    return np.sqrt([sds[0] ** 2 / extant, rare * (1 - rare) / runs, sds[1] ** 2 / extant])


@pytest.mark.filterwarnings("ignore:.*SetKin")
@pytest.mark.parametrize("project", ["wren", "deer", "parrot", "wolf"])
def test_every_scenario_agrees_and_one_life_cycle_has_one_program(project, monkeypatch):
    compiled, compile_ = [], programs.found_or_compiled
    monkeypatch.setattr(
        programs, "found_or_compiled", lambda *x: compiled.append(x[0]) or compile_(*x)
    )
    scenarios = jaxne.read_scenarios(PROJECTS / f"{project}.xml")
    results = jaxne.compare(scenarios, jax.random.key(0), replicates=RUNS)
    life_cycles = {x.life.stage_count for x in scenarios.values()}
    assert sum("stochastic_rows" in x for x in compiled) == len(life_cycles)

    rows = RESULTS[RESULTS["project"] == project]
    assert [*results] == [*rows["scenario"]] and len(rows) == 6
    for row in rows.itertuples():
        keywords = scenarios[row.scenario].keywords
        found, sds = ours(results[row.scenario], keywords.get("kinship", 0))
        own_error = error_of(sds, row.oracle_extinct, RUNS)

        oracle = [1 - row.oracle_diversity, row.oracle_extinct, row.oracle_census_extant]
        error = np.hypot(own_error, error_of(sds, row.oracle_extinct, ORACLE_RUNS))
        assert (abs(found - oracle) <= ERRORS * error).all(), (row.scenario, found, oracle, error)

        # The table is the oracle over these same runs of Vortex, so their error does not count.
        kind = "depression" if "lethal_equivalents" in keywords else "no depression"
        lost, extinct, census = np.array(AGREEMENT.get(row.scenario, AGREEMENT[kind]))
        least, most = np.array(
            [lost * (1 - row.diversity), extinct + row.extinct, census * row.census_extant]
        ).T
        within = (least - ERRORS * error <= found) & (found <= most + ERRORS * error)
        assert within.all(), (row.scenario, found, least, most, error)
