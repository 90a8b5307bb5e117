"""A whole `analyze` call against `reference.analyze`, and against JAX's own eigensolver."""

import functools
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxne
from experiments.benchmarks.measuring import (
    against_one_core,
    arguments,
    heading,
    in_new_process,
    in_turn,
    line,
    timed,
    warm,
)
from tests import reference

CENSUS = 1e4
#: Stages, the batch, and the rows of it that the baselines get. Their cost per row is constant.
SIZES = ((2, 65_536, 16_384), (3, 65_536, 8192), (5, 16_384, 2048), (8, 16_384, 512))
SIZES += ((16, 4096, 32), (32, 1024, 4))  # type: ignore[assignment]


def run(quick: bool = False, compadre: Path | None = None) -> None:
    """Print the tables."""
    heading(
        *("stages", "batch", "jaxne, µs a row", "NumPy, µs a row", "speed-up"),
        *("inside `jit`", "against `vmap(eig)`", "against one core", "compile, s"),
    )
    eig = jax.jit(jax.vmap(jnp.linalg.eig))
    for n, batch, rows in SIZES:
        batch, rows = (batch // 8, rows // 8) if quick else (batch, rows)
        t, f = reference.benchmark_rates(np.random.default_rng(0), n, batch)
        life = jaxne.LifeHistory(t, f, CENSUS)
        first = timed(jaxne.analyze, life)[0]
        ours, plain = _against_numpy(t, f, rows)
        compiling = first - ours
        expected = reference.analyze(t[:rows], f[:rows], CENSUS)
        np.testing.assert_allclose(jaxne.analyze(life).ne[:rows], expected["ne"], rtol=1e-7)
        # The eigensolver is handed M ready made: no balancing and no N_e are charged to it.
        m = jnp.asarray(reference.m_matrix(t[:rows], f[:rows], expected["sizes"]))
        general = f"{warm(eig, m, repeats=3)[0] / rows * batch / ours:,.0f}×" if _has_eig() else "-"
        cells = f"{1e6 * ours / batch:.3g}", f"{1e6 * plain:,.1f}", f"{plain * batch / ours:,.0f}×"
        # Inside a caller's `jit`, the batch is not shared among the cores of a CPU.
        inside = f"{plain * batch / warm(jax.jit(jaxne.analyze), life)[0]:,.0f}×"
        gain = against_one_core(_analysis, n, batch)
        cores = f"{gain:.2f}×" if gain else "-"
        line(n, f"{batch:,}", *cells, inside, general, cores, f"{compiling:.1f}")

    print()
    heading("problem", "warm, s", "compile, s", "peak memory, GB")
    for n, batch in ((3, 100_000), (100, 1)) if quick else ((3, 1_000_000), (200, 1), (1000, 1)):
        (seconds, compiling), peak = in_new_process(_alone, n, batch)
        line(f"{batch:,} of {n:,} stages", f"{seconds:.2f}", f"{compiling:.1f}", f"{peak:.2f}")
    one = jaxne.examples.fritillaria_miz().replace(census=CENSUS)
    print(f"\nA warm call on one life history takes {1e3 * warm(jaxne.analyze, one)[0]:.2f} ms.")
    if compadre:
        _real_matrices(compadre)


def _analysis(n: int, batch: int) -> Callable[[], object]:
    t, f = reference.benchmark_rates(np.random.default_rng(0), n, batch)
    return functools.partial(jaxne.analyze, jaxne.LifeHistory(t, f, CENSUS))


def _against_numpy(t: np.ndarray, f: np.ndarray, rows: int) -> tuple[float, float]:
    """jaxne's seconds for the whole batch, and NumPy's for each of its first rows."""
    ours, plain = in_turn(
        functools.partial(jaxne.analyze, jaxne.LifeHistory(t, f, CENSUS)),
        functools.partial(reference.analyze, t[:rows], f[:rows], CENSUS),
    )
    return ours, plain / rows


def _has_eig() -> bool:
    return jax.default_backend() != "tpu"


def _alone(n: int, batch: int) -> tuple[float, float]:
    life = jaxne.LifeHistory(*reference.benchmark_rates(np.random.default_rng(0), n, batch), 1e6)
    times = warm(jaxne.analyze, life, repeats=3)
    assert not jaxne.analyze(life).status.any()
    return times


def _real_matrices(path: Path) -> None:
    """The baseline can take only the matrices that are ok and have no empty stage."""
    everything = jaxne.read(path, census=CENSUS)
    result = jaxne.analyze(everything)
    usable = (result.status == 0) & np.array([(sizes > 0).all() for sizes in result.sizes])
    print()
    heading("COMPADRE stages", "matrices", "jaxne, µs a row", "NumPy, µs a row", "speed-up")
    for group in sorted(everything[usable].groups, key=lambda group: group.stage_count):
        if 3 <= (n := group.stage_count) <= 10:
            drawn = np.random.default_rng(0).integers(len(group.rows), size=16_384)
            t, f, rows = group.survival[drawn], group.fecundity[drawn], 4096 if n < 6 else 512
            whole, plain = _against_numpy(t, f, rows)
            ours = whole / len(drawn)
            cells = f"{1e6 * ours:.3g}", f"{1e6 * plain:.1f}", f"{plain / ours:.0f}×"
            line(n, f"{len(group.rows):,}", *cells)


if __name__ == "__main__":
    given = arguments()
    run(given.quick, given.compadre)
