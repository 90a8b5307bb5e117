"""Life histories shared by the tests."""

import numpy as np

import jaxne

NEARLY_BIENNIAL = np.array([[1e-4, 0], [0.5, 0]]), np.array([[0, 2.0], [0, 0]])
NON_BREEDERS = (
    np.array([[0, 0, 0], [0.5, 0.2, 0], [0, 0.001, 0.999]]),
    np.array([[0, 1.6, 0], [0, 0, 0], [0, 0, 0]]),
)

#: One two-stage life history for each status that `analyze` can give: survival, fecundity, census.
BY_STATUS = {
    "ok": ([[0.1, 0.3], [0.7, 0.2]], [[0, 0.6], [0, 0]], 100),
    "invalid_input": ([[np.nan, 0.3], [0.7, 0.2]], [[0, 0.6], [0, 0]], 100),
    "no_reproduction": ([[0.1, 0.3], [0, 0.2]], [[0, 0.6], [0, 0]], 100),
    "survival_above_one": ([[0.4, 0.3], [0.7, 0.2]], [[0, 0.6], [0, 0]], 100),
    "immortal": ([[0.1, 0], [0.7, 1]], [[0, 0.6], [0, 0]], 100),
    "not_mixing": ([[0, 0], [0.5, 0]], [[0, 2], [0, 0]], 100),
    "sparse_stage": ([[0.1, 0], [0.001, 0.2]], [[0, 600], [0, 0]], 100),
    "no_generation_time": ([[0, 0], [0, 0]], [[1, 2], [0.5, 0.3]], 100),
}


def every_status():
    return jaxne.LifeHistory(*(np.array(x, float) for x in zip(*BY_STATUS.values(), strict=True)))


def rates(life):
    return np.asarray(life.survival, float), np.asarray(life.fecundity, float)


def padded(x, n):
    """With empty stages added, up to n."""
    extra = n - x.shape[-1]
    return np.pad(x, [(0, 0)] * (x.ndim - 2) + [(0, extra)] * 2)


def messy(rng, n, count):
    """Sparse rates over three orders of magnitude: reducible, with several newborn stages."""
    shape = count, n, n
    t = 10 ** rng.uniform(-2, 0, shape) * (rng.random(shape) < rng.uniform(0.2, 0.8, (count, 1, 1)))
    t *= rng.uniform(0.2, 0.999, (count, 1, n)) / np.maximum(t.sum(-2, keepdims=True), 1e-9)
    return t, 10 ** rng.uniform(-1.5, 1.5, shape) * (rng.random(shape) < 0.8 / n)


def slow_chain(n, stasis):
    """Ages that breed only at the last, mixed by nothing but a little stasis in the first."""
    t, f = np.diag(np.full(n - 1, 0.9), -1), np.zeros((n, n))
    t[0, 0], f[0, -1] = stasis, 3
    return t, f


def two_sex_ages(stages, census=500):
    """A life table of `stages / 2` ages, which grows by a tenth each generation."""
    ages = np.arange(stages // 2)
    survival, births = np.where(ages < ages[-1], 0.9, 0), (ages > 0) * 1.0
    return jaxne.LifeHistory.from_life_table(
        survival, 2.2 * births / (0.9**ages @ births), census, sex_ratio=0.5
    )


def dense_kernel(bins, census=500):
    """An integral projection model in which no rate is 0, which grows likewise."""
    size = np.linspace(0, 1, bins)
    growth = np.exp(-(((size[:, None] - 0.2 - 0.7 * size) / 0.15) ** 2))
    t, f = 0.8 * growth / growth.sum(0), np.outer(np.exp(-8 * size), 0.01 + size)
    r0 = np.abs(np.linalg.eigvals(f @ np.linalg.inv(np.eye(bins) - t))).max()
    return jaxne.LifeHistory(t, 1.1 * f / r0, census)
