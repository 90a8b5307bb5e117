"""The forecast and the report as users get them: in float32, with the shipped compiler options.

The other tests run in float64, and mostly compile without optimisation, which is quicker.
"""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from experiments.benchmarks import age_tables
from tests import vortex
from tests.facts import assert_states

PROGRAM = """
import json, jax, jaxne
from experiments.benchmarks import age_tables

ages = age_tables.forecast(age_tables.model(14))
life = jaxne.examples.tsuzuki_three_stage().replace(census=200)
smooth = jaxne.forecast(life, 50, lethal_equivalents=6.29)
page = jaxne.report(life.replace(census=5000), steps=20)
ends = [float(x) for y in (ages, smooth) for x in (y.final_census, y.final_diversity)]
ends.append(float(ages.diversity_error[-1]))
print(json.dumps([str(ages.census.dtype), *ends, repr(page), page.html]))
"""


WITH_EVERY_DRAW = """
import json, jax, jaxne

breeding = jaxne.Breeding(selfing=0.3, clonal_fraction=0.2, sexual_variance=2, clonal_variance=2)
life = jaxne.examples.tsuzuki_three_stage().replace(breeding=breeding)
risks = {"variation": "plants", "catastrophes": jaxne.Catastrophe(0.1, 0.7), "sample_sizes": 100}
runs = {"key": jax.random.key(0), "replicates": 256, "trajectories": True}

def censuses(life):
    return jaxne.forecast(life, 3, immigrants=0.5, ceiling=150, **risks, **runs).census_trajectories

print(json.dumps([censuses(life).tolist(), jax.jit(censuses)(life).tolist()]))
"""


def printed_by(program):
    ours = "XLA_FLAGS", "JAX_DISABLE_MOST_OPTIMIZATIONS", "JAX_ENABLE_X64"
    clean = {name: x for name, x in os.environ.items() if name not in ours}
    done = subprocess.run(
        [sys.executable, "-c", program], env=clean, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_compiler_options_change_no_draw():
    """Inside a caller's `jit`, XLA has only its defaults. Rounding may change a rare draw."""
    direct, plain = np.array(printed_by(WITH_EVERY_DRAW))
    assert plain[:, -1].std() > 5
    assert (direct == plain).all(1).mean() > 0.98


def test_the_forecast_and_the_report_are_right_as_shipped():
    dtype, census, diversity, *smooth, error, verdict, page = printed_by(PROGRAM)
    _, plain_census, spread, lost = vortex.simulate(
        np.random.default_rng(0), age_tables.model(14), 400
    )
    assert dtype == "float32"
    assert census == pytest.approx(plain_census, abs=3 * spread * np.hypot(400**-0.5, 1000**-0.5))
    assert diversity == pytest.approx(1 - lost, abs=3 * error * np.sqrt(1 + 1000 / 400))
    assert smooth == pytest.approx([88.611473, 0.939179932], rel=1e-5)
    assert_states(verdict, "very likely ... 90% ... 20 steps")
    assert "2,526" in page  # its N_e by the interval generation time
