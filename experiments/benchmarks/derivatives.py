"""All 2n² derivatives of N_e, against `analyze` and against finite differences."""

import jax
import numpy as np

import jaxne
from experiments.benchmarks.measuring import arguments, heading, line, warm
from tests import reference

CENSUS = 1e4


def finite_differences(t: np.ndarray, f: np.ndarray, step: float = 1e-6) -> np.ndarray:
    """One-sided differences of the baseline: 2n² + 1 batched calls."""
    rates = np.stack([t, f])
    base, slopes = reference.analyze(t, f, CENSUS)["ne"], np.empty_like(rates)
    for which, i, j in np.ndindex(2, *t.shape[1:]):
        moved = rates.copy()
        moved[which, :, i, j] += step
        slopes[which, :, i, j] = (reference.analyze(*moved, CENSUS)["ne"] - base) / step
    return slopes


def run(quick: bool = False) -> None:
    """Print the table."""
    heading(
        *("stages", "call", "µs a row", "cost in `analyze` calls", "against finite differences"),
        *("working memory, MB", "compile, s"),
    )
    batch = 2048 if quick else 16_384
    gradient = jax.jit(jax.grad(lambda life: jaxne.analyze(life).ne.sum()))
    for n, rows in ((3, 2048), (8, 32)):
        t, f = reference.benchmark_rates(np.random.default_rng(0), n, batch)
        life = jaxne.LifeHistory(t, f, CENSUS)
        plain = warm(finite_differences, t[:rows], f[:rows], repeats=1)[0] / rows * batch
        for name, call, alike in (
            ("`sensitivity`", jaxne.sensitivity, jaxne.analyze),
            ("`jit(grad(...))`", gradient, jax.jit(jaxne.analyze)),
        ):
            value = warm(alike, life)[0]
            ours, compiling = warm(call, life)
            # Buffers are fixed at compile time, so this holds however many passes a row takes.
            memory = jax.jit(call).lower(life).compile().memory_analysis().temp_size_in_bytes
            cells = f"{1e6 * ours / batch:.3g}", f"{ours / value:.1f}", f"{plain / ours:,.0f}×"
            line(n, name, *cells, f"{memory / 1e6:.1f}", f"{compiling:.1f}")


if __name__ == "__main__":
    run(arguments().quick)
