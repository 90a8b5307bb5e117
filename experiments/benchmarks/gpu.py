"""The modelled cost of the simulations on an A100, in float32. It is a model, and no timing."""

import importlib.util

import jax
import numpy as np

import jaxne
from experiments.benchmarks.measuring import arguments, heading, line
from experiments.gpu.cost import cost_of
from tests import reference

RUNS = 4096


def run(quick: bool = False) -> None:
    """Print the tables."""
    if importlib.util.find_spec("jax_cuda12_plugin") is None:
        print("This needs JAX's CUDA plugin, which `make benchmark` installs.")
        return
    jax.config.update("jax_enable_x64", False)
    (t,), (f,) = reference.benchmark_rates(np.random.default_rng(0), 5, 1)
    life = jaxne.LifeHistory(t, 1.2 * f / float(jaxne.describe(jaxne.LifeHistory(t, f)).r0), 1000)
    key = jax.random.PRNGKey(0)
    papers = jaxne.random_life_histories(key, 3, 50 if quick else 500)
    jobs = {
        f"`forecast`: 5 stages, {RUNS:,} runs of 100 steps": (
            lambda key: jaxne.forecast(life, 100, ceiling=2000, key=key, replicates=RUNS),
            RUNS,
        ),
        "`simulate`: the paper's 500 life histories, 100 runs of 200 steps": (
            lambda key: jaxne.simulate(key, papers),
            100 * papers.batch_shape[0],
        ),
    }
    print("A model of an A100, and no timing.\n")
    heading("job", "launches", "waits", "moved, GB", "own bytes, MB", "ms", "ms without arithmetic")
    costs = {name: cost_of(function, key) for name, (function, _) in jobs.items()}
    for name, x in costs.items():
        counts = (
            f"{x.launches:,.0f}",
            f"{x.waits:,.0f}",
            f"{x.bytes / 1e9:.1f}",
            f"{x.own_bytes / 1e6:.2f}",
        )
        line(name, *counts, f"{1e3 * x.seconds():.0f}", f"{1e3 * x.seconds(arithmetic=False):.0f}")
    print()
    blocks = [4**k for k in range(6, 12)]
    heading("µs for each run, in blocks of", *(f"{x:,}" for x in blocks))
    for name, (_, runs) in jobs.items():
        each = (1e6 * costs[name].seconds(x / runs) / x for x in blocks)
        line(name.partition(":")[0], *(f"{x:.2f}" for x in each))


if __name__ == "__main__":
    run(arguments().quick)
