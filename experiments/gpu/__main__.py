"""Compile each kind of numeric function for an A100, and hold its working memory to the bound."""

import argparse
import functools
import re
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxne
from experiments.gpu.compiler import compile_for_gpu
from tests import cases

#: docs/scaling.md promises this, beside a call's own inputs and results.
MOST_WORKING_BYTES = 3e9
_HOST_CALL = re.compile(
    r'custom_call_target="[^"]*(callback|lapack|host)|\b(infeed|outfeed|send)\('
)


def many(life: Any, rows: int) -> Any:
    """The shapes of a batch of these."""
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((rows, *x.shape), x.dtype), life)


def kinds() -> dict[str, tuple[Callable[..., Any], Any]]:
    """Each function, and its argument. Most are too large to be worked on all at once."""
    three, key = jaxne.examples.tsuzuki_three_stage(), jax.random.PRNGKey(0)
    ages, kernel = cases.two_sex_ages(60), cases.dense_kernel(300)
    sites = jaxne.Metapopulation(three.replace(census=np.full(8, 100.0)), 0.01, 0.01)
    rng = np.random.default_rng(0)
    genotypes = jaxne.Genotypes(rng.integers(2, size=(60, 2000, 2)), np.arange(60) % 3)
    managed = {"ceiling": 600, "variation": "animals", "lethal_equivalents": 6.29}
    managed |= {"sample_sizes": 100, "catastrophes": jaxne.Catastrophe(0.02, 0.7)}
    managed |= {"processes": [jaxne.Density(), jaxne.MateLimit(), jaxne.Harvest(2, "adults")]}

    def closed_forms(life: jaxne.LifeHistory) -> tuple:
        literal = jaxne.m_matrix(life.survival, life.fecundity, life.survival[..., 0])
        return jaxne.describe(life), jaxne.variance_elasticity(life), literal

    def plan(life: jaxne.LifeHistory) -> Any:
        return jaxne.optimize(life, *(life.replace(survival=x * life.survival) for x in (0.9, 1.1)))

    def drawn_rates(key: jax.Array) -> tuple:
        return jaxne.random_life_histories(key, 3, 10**5), jaxne.intervals(key, three, 100)

    return {
        "analyze": (jaxne.analyze, many(three, 2**22)),
        "analyze, individuals": (jaxne.analyze, many(ages, 2**14)),
        "describe, variance_ne and m_matrix": (closed_forms, many(three, 2**20)),
        "project and minimum_census": (
            lambda x: (jaxne.project(x, 50), jaxne.minimum_census(x, 500)),
            many(three, 2**16),
        ),
        "sensitivity": (jaxne.sensitivity, many(three, 2**20)),
        "optimize": (plan, many(three, 2**10)),
        "random_life_histories and intervals": (drawn_rates, key),
        "simulate": (functools.partial(jaxne.simulate, key), many(three, 500)),
        "requirement, by deterministic forecasts": (jaxne.requirement, many(three, 2**12)),
        "forecast_elasticity": (jaxne.forecast_elasticity, many(three, 2**16)),
        "forecast, managed ages": (
            lambda key: jaxne.forecast(ages, key=key, replicates=10**5, **managed),
            key,
        ),
        "forecast, a dense kernel": (
            lambda key: jaxne.forecast(kernel, key=key, replicates=10**5),
            key,
        ),
        "analyze and forecast, sites": (
            lambda x: jaxne.forecast(x, ceiling=100).site_kept + jaxne.analyze(x).site_diversity,
            many(sites, 2**12),
        ),
        "compare_markers": (lambda x: jaxne.compare_markers(x, genotypes), many(three, 2**12)),
    }


def main() -> None:
    """Print a line for each, and fail if any is past the bound or calls the host."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("precision", choices=("float32", "float64"))
    parser.add_argument("only", nargs="*", help="words in the names of the kinds to compile")
    given, failed = parser.parse_args(), False
    jax.config.update("jax_enable_x64", given.precision == "float64")
    for name, (function, argument) in kinds().items():
        if given.only and not any(word in name for word in given.only):
            continue
        start = time.perf_counter()
        program = compile_for_gpu(function, argument)
        working, seconds = program.memory_analysis().temp_size_in_bytes, time.perf_counter() - start
        faults = ["past the bound"] * (working > MOST_WORKING_BYTES)
        faults += ["calls the host"] * bool(_HOST_CALL.search(program.as_text()))
        verdict, failed = " and ".join(faults) or "ok", failed or bool(faults)
        print(
            f"{given.precision}, {name}: {working / 1e9:.2f} GB, {verdict} ({seconds:.0f} s)",
            flush=True,
        )
    sys.exit(failed)


if __name__ == "__main__":
    main()
