"""`variance_ne` against the same formulas in batched NumPy."""

import functools

import jax.numpy as jnp
import numpy as np

import jaxne
from experiments.benchmarks.measuring import arguments, heading, line, warm
from tests import reference


def run(quick: bool = False) -> None:
    """Print the table."""
    rng, batch = np.random.default_rng(0), 10_000 if quick else 100_000
    t, f = reference.benchmark_rates(rng, 3, batch)
    life, observed = jaxne.LifeHistory(t, f, 1e4), rng.random((batch, 3))
    heading(
        f"{batch:,} life histories of 3 stages", "jaxne, ms", "NumPy, ms", "speed-up", "compile, s"
    )
    for name, fractions, time in (
        ("from the rates", None, None),
        ("D and L given", observed, 10.0),
    ):
        on_device = None if fractions is None else jnp.asarray(fractions)
        call = functools.partial(
            jaxne.variance_ne, life, on_device, 0.5, 2, 3, 0.1, time or "cohort"
        )
        ours, compiling = warm(call)
        plain = warm(reference.variance_ne, t, f, fractions, 0.5, 2, 3, 0.1, time, repeats=3)[0]
        line(
            name,
            f"{1e3 * ours:.1f}",
            f"{1e3 * plain:.1f}",
            f"{plain / ours:.1f}×",
            f"{compiling:.1f}",
        )


if __name__ == "__main__":
    run(arguments().quick)
