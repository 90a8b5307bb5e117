"""`forecast` against the oracle's formulas in batched NumPy, and against real pedigrees."""

import functools
from typing import Any

import jax
import numpy as np

import jaxne
from experiments.benchmarks.measuring import arguments, heading, in_turn, line, timed
from tests import cases, individuals, reference

STAGES, STEPS = 5, 100
RISKS = {"variation": "animals", "catastrophes": jaxne.Catastrophe(0.02, 0.7, 0.5), "cut": "all"}
RISKS |= {"sample_sizes": 1000, "lethal_equivalents": 6.29}


def share(top: Any, bottom: Any) -> np.ndarray:
    """`top / bottom`, and 0 where there is no bottom."""
    return top * np.divide(1, bottom, out=np.zeros(bottom.shape), where=bottom > 0)


def baseline(
    t: np.ndarray, f: np.ndarray, sizes: np.ndarray, ceiling: float, rng: Any = None
) -> np.ndarray:
    """`individuals.forecast` of the diversity with a first batch axis, for the default breeding."""
    rows, n = sizes.shape
    s, d, k, c = np.zeros(n), np.zeros(n), np.ones(n), np.ones(n)
    between, within, history = np.zeros((rows, n, n)), np.zeros((rows, n)), []
    fates = np.concatenate([t, 1 - t.sum(-2, keepdims=True)], -2).swapaxes(-1, -2)
    for _ in range(STEPS):
        room, births = ceiling - (t.sum(-2) * sizes).sum(-1), (f.sum(-2) * sizes).sum(-1)
        allowed = f * np.clip(share(room, births), 0, 1)[:, None, None]
        clonal, sexual = allowed * d, allowed * (1 - d)
        mothers = sexual.sum(1) * sizes
        fathers = share(mothers, mothers.sum(1, keepdims=True))
        gametes = mothers * (1 + s) + fathers * (mothers * (1 - s)).sum(1, keepdims=True)
        luck, clonal_luck = share((k - 1) * sizes, gametes), share(c - 1, clonal.sum(1))
        if rng is None:
            flows = [x * sizes[:, None] for x in (t, clonal, sexual)]
        else:
            totals = (rng.gamma(sizes / x, x) for x in np.maximum([clonal_luck, luck], 1e-9))
            born = (
                rng.poisson(x * y[:, None]) for x, y in zip((clonal, sexual), totals, strict=True)
            )
            flows = [rng.multinomial(sizes.astype(int), fates)[..., :-1].swapaxes(1, 2), *born]
            luck, clonal_luck = (share(x * (sizes - 1), sizes + x) for x in (luck, clonal_luck))
        after = sum(flows).sum(2).astype(float)
        survived, cloned, born = (share(x, after[..., None]) for x in flows)
        gamete = born * (1 + s) / 2 + (born @ ((1 - s) / 2))[..., None] * fathers[:, None]
        ancestry, own = survived + cloned + gamete, (1 + within) / 2
        gain = share(own - np.einsum("rii->ri", between), sizes)
        mates = np.einsum("rij,rj->ri", between, fathers) + fathers * (1 + luck) * gain
        within = np.einsum("rij,rj->ri", survived + cloned, within)
        within += np.einsum("rij,rj->ri", born, s * own + (1 - s) * mates)
        between = ancestry @ between @ ancestry.swapaxes(1, 2)
        for route, weight in (ancestry, 1), (survived, -1), (gamete, luck), (cloned, clonal_luck):
            between += (route * (weight * gain)[:, None]) @ route.swapaxes(1, 2)
        sizes = after
        alone = (1 + within) / 2 - np.einsum("rii->ri", between)
        kinship = (sizes * (np.einsum("rij,rj->ri", between, sizes) + alone)).sum(1)
        history.append(1 - share(kinship, sizes.sum(1) ** 2))
    return np.array(history).T


def run(quick: bool = False) -> None:
    """Print the table. Each population grows to a ceiling of twice its census."""
    rows, replicates = (2048, 512) if quick else (16_384, 4096)
    rng, key = np.random.default_rng(0), jax.random.key(0)
    t, f = reference.benchmark_rates(rng, STAGES, rows)
    f = 1.2 * f / np.asarray(jaxne.describe(jaxne.LifeHistory(t, f)).r0)[:, None, None]
    start = np.round(1000 * np.asarray(jaxne.describe(jaxne.LifeHistory(t, f)).stable_stages))
    life = jaxne.LifeHistory(t, f)
    heading("forecast", "jaxne, s", "NumPy, s", "speed-up", "compile, s")

    def expected() -> Any:
        return jaxne.forecast(life, STEPS, start, 2000)

    def compare(name: str, ours: Any, plain: Any) -> float:
        first = timed(ours)[0]
        fast, slow = in_turn(ours, plain)
        line(
            name,
            f"{fast:.3f}",
            f"{slow:.2f}",
            f"{slow / fast:.1f}×",
            f"{max(first - fast, 0):.1f}",
        )
        return fast

    compare(f"deterministic, {rows:,} rows", expected, lambda: baseline(t, f, start, 2000))
    np.testing.assert_allclose(
        expected().diversity[:9, 1:], baseline(t[:9], f[:9], start[:9], 2000), rtol=1e-9
    )

    def drawn(scale: int) -> float:
        sizes = np.tile(scale * start[0], (replicates, 1))
        return compare(
            f"{replicates:,} stochastic runs, census {1000 * scale:,}",
            lambda: jaxne.forecast(
                life[0], STEPS, sizes[0], 2000 * scale, key=key, replicates=replicates
            ),
            lambda: baseline(t[:1], f[:1], sizes, 2000 * scale, rng),
        )

    small, large = drawn(1), drawn(1000)
    print()
    heading("stochastic forecast", "plain, s", "with all the risks, s", "cost")
    for name, subject, runs in (
        ("5 stages", life[0], replicates),
        ("two sexes of 20 ages", cases.two_sex_ages(40), 256),
    ):
        plain = functools.partial(
            jaxne.forecast,
            subject.replace(census=1000),
            STEPS,
            None,
            2000,
            key=key,
            replicates=runs,
        )
        times = in_turn(plain, functools.partial(plain, **RISKS))
        line(name, *(f"{x:.3f}" for x in times), f"{times[1] / times[0]:.2f}×")
    pedigree = timed(
        individuals.pedigree, rng, t[0], f[0], start[0], STEPS, individuals.IDEAL, 1000
    )[0]
    print(f"\nA million cost {large / small:.1f}× a thousand. One pedigree held at a")
    print(
        f"thousand takes {pedigree:.2f} s: {pedigree * replicates / small:,.0f}× a stochastic run."
    )


if __name__ == "__main__":
    run(arguments().quick)
