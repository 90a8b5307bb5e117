import functools
import itertools
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxne.genetics.simulation import drift
from jaxne.genetics.simulation.drift import run_replicates
from jaxne.numerics.samplers.threefry import Stream

DRAWS = 200_000


@jax.jit
def one_step(survivors, births, counts):
    paths = drift.paths_of(*(jnp.array(x, jnp.int32)[..., None] for x in (survivors, births)))
    stream = Stream(jnp.uint32(0), jnp.uint32(0)).at(0, jnp.arange(DRAWS)[None])
    start = jnp.broadcast_to(jnp.array(counts, jnp.int32)[:, None, None], (3, 1, DRAWS))
    return drift.step(stream, 1, paths, start)[:, 0].T


def test_one_step_has_the_exact_joint_distribution():
    survivors, births = [[1, 0, 0], [2, 0, 0], [1, 0, 0]], [[2, 0, 2], [0, 0, 0], [1, 0, 0]]
    law = Counter()
    for a, b, c in itertools.product(range(3), range(5), range(3)):
        if 0 <= 4 - a - b - c <= 2:
            kept = stats.multivariate_hypergeom.pmf([a, b, c, 4 - a - b - c], [2, 4, 2, 2], 4)
            for x, y, z in itertools.product(range(5), range(5), range(3)):
                born = stats.binom.pmf([x, y, z], [4, 4, 2], [0.4, 0.25, 0.4]).prod()
                law[a + x + y, b, c + z] += kept * born
    seen = Counter(map(tuple, one_step(survivors, births, [4, 3, 1]).tolist()))
    assert set(seen) <= set(law)
    observed, expected = np.array([(seen[k], p * DRAWS) for k, p in law.items()]).T
    common = expected > 10
    pooled = (np.append(x[common], x[~common].sum()) for x in (observed, expected))
    assert stats.chisquare(*pooled).pvalue > 1e-3


def test_genes_are_conserved_when_nobody_dies_or_is_born():
    survivors = [[30, 20, 5000], [10, 7000, 40], [5010, 30, 9000]]
    counts = one_step(survivors, [[0] * 3] * 3, [5000, 1, 20_000])
    assert (counts.sum(-1) == 25_001).all()
    assert counts.std(0).min() > 1


# The running summaries, held against the same quantities from the kept trajectories.

STEPS, REPLICATES, ROWS = 30, 99, 300
SURVIVORS, BIRTHS = np.array([[1, 2], [4, 1]]), np.array([[0, 4], [0, 0]])


kernel = jax.jit(
    functools.partial(run_replicates, steps=STEPS, replicates=REPLICATES, trajectories=True)
)


def run(scale, dtype):
    def rows(x, dtype):
        return np.repeat(np.asarray(x, dtype)[..., None], ROWS, -1)

    streams = rows([1, 2], np.uint32), np.arange(ROWS, dtype=np.uint32)
    flows = (rows(scale * x, np.int32) for x in (SURVIVORS, BIRTHS))
    fields = kernel(*streams, *flows, rows([0.5, 0.3], dtype))
    return {name: np.moveaxis(np.asarray(x), -1, 0) for name, x in fields.items()}


@pytest.fixture(scope="module")
def fields():
    return run(1, np.float64)


def test_summaries_are_those_of_the_trajectories(fields):
    p = fields["trajectories"]
    assert p.shape == (ROWS, REPLICATES, STEPS + 1, 2)
    h = p[..., None] * (1 - p[..., None, :]) + p[..., None, :] * (1 - p[..., None])
    overall = p @ np.array([7, 5]) / 12
    total = 2 * overall * (1 - overall)
    within = np.einsum("...ii->...i", h.mean(1))[:, 1:]
    expected = {
        "pairs": h.mean(1),
        "pairs_error": h.std(1, ddof=1) / np.sqrt(REPLICATES),
        "total": total.mean(1),
        "total_error": total.std(1, ddof=1) / np.sqrt(REPLICATES),
        "fixed": (np.abs(total) < 1e-12).mean(1),
        "observed_loss": -np.expm1(np.diff(np.log(total.mean(1))).mean(-1)),
        "log_ratios": np.log(within[..., None] / within[..., None, :]).mean(1),
        "frequencies": p[:, 0, 0],
    }
    assert expected["fixed"][:, -1].min() > 0
    for name, value in expected.items():
        np.testing.assert_allclose(fields[name], value, rtol=1e-10, atol=1e-14, err_msg=name)


def test_standard_errors_match_the_spread_of_independent_runs(fields):
    ratios = fields["log_ratios"][:, 0, 1], fields["log_ratio_errors"][:, 0, 1]
    for values, errors in [(fields["observed_loss"], fields["rate_error"]), ratios]:
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.12)


def test_a_tiny_loss_keeps_its_digits_in_float32():
    wide, narrow = run(600_000, np.float64), run(600_000, np.float32)
    assert narrow["total"].dtype == np.float32
    assert (
        np.abs(narrow["observed_loss"] - wide["observed_loss"]) < 1e-4 * wide["rate_error"]
    ).all()
