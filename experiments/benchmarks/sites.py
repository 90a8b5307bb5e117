"""Sites of 5 stages: an analysis with all its derivatives, and stochastic forecasts."""

import jax
import numpy as np

import jaxne
from experiments.benchmarks.measuring import arguments, heading, in_turn, line, warm
from tests import reference, viability

STEPS, RUNS, SHARE = 20, 1000, 0.01


def sites(count: int, share: float = SHARE) -> jaxne.Metapopulation:
    """Unequal sites, each with the same dispersal and pollen to every other."""
    rng = np.random.default_rng(0)
    t, f = reference.benchmark_rates(rng, 5, count)
    f = 1.1 * f / np.asarray(jaxne.describe(jaxne.LifeHistory(t, f)).r0)[:, None, None]
    return jaxne.Metapopulation(jaxne.LifeHistory(t, f, rng.uniform(100, 500, count)), share, share)


def run(quick: bool = False) -> None:
    """Print the tables."""
    heading("sites", "links", "`sensitivity`, s", "compile, s")
    for count, share in [(20, SHARE), (20, 1e-6), (100, SHARE), (100, 1e-6)][
        : 1 if quick else None
    ]:
        repeats = 3 if share == SHARE else 1
        seconds, compiling = warm(jaxne.sensitivity, sites(count, share), repeats=repeats)
        line(count, f"{share:g}", f"{seconds:.2f}", f"{max(compiling, 0):.0f}")

    ten, rng = sites(10), np.random.default_rng(0)
    t, f, census = map(np.asarray, (ten.lives.survival, ten.lives.fecundity, ten.lives.census))
    plain = viability.connect(t, f, dispersal=SHARE, pollen=SHARE)
    sizes = census[:, None] * np.asarray(jaxne.describe(ten.lives).stable_stages)
    fast, slow = in_turn(
        lambda: jaxne.forecast(ten, STEPS, sizes, census, key=jax.random.key(0), replicates=RUNS),
        lambda: viability.forecast(plain, sizes.ravel(), STEPS, census, rng=rng),
    )
    each = (
        f"{1e6 * fast / RUNS / STEPS:.0f} µs a step, against the oracle's {1e6 * slow / STEPS:,.0f}"
    )
    print(f"\n{RUNS:,} stochastic runs of 10 sites: {each}; {slow * RUNS / fast:.1f}×.")


if __name__ == "__main__":
    run(arguments().quick)
