"""JAX's transformations through the public functions, against differences of the oracle."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxne
from jaxne import LifeHistory, examples
from tests import cases, oracle, reference
from tests.lowering import assert_stays_on_device

OUTPUTS = ("loss", "ne", "generation_time", "fst", "sizes", "structure")


def outputs(result, n):
    """Every output on the first n stages, as one vector."""
    fields = result if isinstance(result, dict) else vars(result)
    parts = [jnp.ravel(fields[name][(slice(n),) * np.ndim(fields[name])]) for name in OUTPUTS]
    return jnp.concatenate([1e3 * parts[0], *parts[1:]])


def differences(function, step):
    """First and second derivatives at 0 by central differences of fourth order."""
    a, b, c, d, e = (np.asarray(function(k * step)) for k in (-2, -1, 0, 1, 2))
    return (a - 8 * b + 8 * d - e) / (12 * step), (16 * (b + d) - a - e - 30 * c) / (12 * step**2)


POST_REPRODUCTIVE = (
    np.array([[0.2, 0, 0], [0.5, 0.4, 0], [0, 0.3, 0.6]]),
    np.array([[0, 1.5, 0], [0, 0.2, 0], [0, 0, 0]]),
)
LIVES = {
    "random": tuple(x[0] for x in reference.benchmark_rates(np.random.default_rng(3), 3, 1)),
    "Fritillaria": cases.rates(examples.fritillaria_nan()),
    "post-reproductive": POST_REPRODUCTIVE,
    "non-breeders": cases.NON_BREEDERS,
    "nearly periodic": cases.slow_chain(3, 0.01),
}


@pytest.mark.parametrize(("n", "balance"), [(3, "fecundity"), (3, "all"), (8, "fecundity")])
def test_first_and_second_derivatives_of_every_output(n, balance):
    def along(step, t, f, dt, df):
        life = LifeHistory(t + step * dt, f + step * df, 100 * (1 + step))
        return outputs(jaxne.analyze(life, balance), 3)

    @jax.jit
    def derivatives(weights, *line):
        def reverse(step):
            return jax.grad(lambda x: weights @ along(x, *line))(step)

        return jax.jacfwd(along)(0.0, *line), *jax.jvp(reverse, (0.0,), (1.0,))

    rng = np.random.default_rng(4)
    for name, (t, f) in LIVES.items():
        if (name, balance) == ("non-breeders", "all"):
            f = 2 * f  # at λ = 1, a step of the differences would make them immortal
        if oracle.analyze(t, f, 100, balance)["status"] != "ok":
            continue
        dt, df = np.minimum(t, 1 - t) * rng.uniform(-1, 1, t.shape), f * rng.uniform(-1, 1, t.shape)

        def expected(step, t=t, f=f, dt=dt, df=df):
            return outputs(
                reference.analyze(t + step * dt, f + step * df, 100 * (1 + step), balance), 3
            )

        first, second = differences(expected, 3e-3)
        weights = rng.normal(size=len(first))
        line = (cases.padded(x, n) for x in (t, f, dt, df))
        forward, reverse, curvature = derivatives(weights, *line)
        assert_allclose(forward, first, rtol=1e-5, atol=1e-9, err_msg=name)
        assert reverse == pytest.approx(weights @ first, rel=1e-5), name
        assert curvature == pytest.approx(weights @ second, rel=1e-5), name


def test_hessian_under_vmap_through_lower_level_rates():
    def rates(x, module):
        survival, growth, seeds = x
        t = module.array([[survival * (1 - growth), 0], [survival * growth, 0.8]])
        return t, module.array([[0, seeds], [0, 0.1]])

    def ne(x):
        return jaxne.analyze(LifeHistory(*rates(x, jnp), 300)).ne

    points = np.array([[0.6, 0.3, 2.0], [0.9, 0.1, 0.5]])
    direction = np.array([0.2, -0.1, 1.0])
    for x, hessian in zip(points, jax.jit(jax.vmap(jax.hessian(ne)))(points), strict=True):

        def expected(step, x=x):
            return reference.analyze(*rates(x + step * direction, np), 300)["ne"]

        assert_allclose(hessian, hessian.T, rtol=1e-9)
        assert direction @ hessian @ direction == pytest.approx(
            differences(expected, 1e-2)[1], rel=1e-5
        )


def test_a_bad_row_leaves_other_gradients_finite_and_unchanged():
    @jax.jit
    @jax.grad
    def gradient(life):
        result = jaxne.analyze(life)
        fields = [x for x in jax.tree.leaves(result) if x.dtype.kind == "f"]
        return sum(jnp.nansum(x) for x in [*fields, result.ne_ratio])

    mixed = cases.every_status()
    clean = jax.tree.map(lambda x: jnp.broadcast_to(x[0], x.shape), mixed)
    for a, b in zip(*map(jax.tree.leaves, (gradient(mixed), gradient(clean))), strict=True):
        assert np.isfinite(a).all()
        assert_array_equal(a[0], b[0])


def test_gradient_through_many_chunks_and_of_the_census_alone():
    t, f = reference.benchmark_rates(np.random.default_rng(5), 2, 1300)
    slope = jax.grad(lambda census: jaxne.analyze(LifeHistory(t, f, census)).ne.sum())(50.0)
    first, _ = differences(lambda step: reference.analyze(t, f, 50 + step)["ne"].sum(), 0.1)
    assert slope == pytest.approx(first, rel=1e-7)


def test_describe_and_project_are_differentiable():
    t, f = LIVES["Fritillaria"]
    dt, df = np.random.default_rng(6).uniform(-0.1, 0.1, (2, 3, 3)) * (t, f)

    def ours(step):
        life = LifeHistory(t + step * dt, f + step * df, 100 + 50 * step)
        found, path = jaxne.describe(life), jaxne.project(life, 5)
        numbers = jnp.stack([found.growth_rate, found.r0, 100 * path.pairs[-1, 0, 1]])
        return jnp.concatenate([numbers, found.stable_stages, found.reproductive_values])

    def expected(step):
        a, b = t + step * dt, f + step * df
        growth, stable = reference.dominant(a + b)
        values = reference.dominant((a + b).T)[1]
        r0 = reference.dominant(b @ np.linalg.inv(np.eye(3) - a))[0]
        m = reference.m_matrix(a, b / r0, reference.analyze(a, b, 100 + 50 * step)["sizes"])
        h = 50 * np.linalg.matrix_power(m, 5).sum(1)[3]
        return np.r_[growth, r0, h, stable, values / (values @ stable)]

    first, second = differences(expected, 1e-2)
    assert_allclose(jax.jit(jax.jacrev(ours))(0.0), first, rtol=1e-5)
    assert_allclose(jax.jit(jax.hessian(ours))(0.0), second, rtol=1e-5)


@pytest.mark.parametrize("n", [3, 8])
def test_gradients_lower_for_accelerators(n):
    life = LifeHistory(*reference.benchmark_rates(np.random.default_rng(0), n, 4), 1e4)
    assert_stays_on_device(jax.grad(lambda x: jaxne.analyze(x).ne.sum()), life)
    assert_stays_on_device(jaxne.elasticity, life)


def test_second_derivatives_survive_a_users_scan():
    t, f = LIVES["post-reproductive"]

    def summed(x):
        def add(total, scale):
            return total + jaxne.describe(LifeHistory(t * x * scale, f)).growth_rate, None

        return jax.lax.scan(add, 0.0, jnp.array([0.9, 1.0]))[0]

    def expected(step):
        return sum(reference.dominant(t * (1 + step) * scale + f)[0] for scale in (0.9, 1))

    assert jax.grad(jax.grad(summed))(1.0) == pytest.approx(
        differences(expected, 1e-2)[1], rel=1e-5
    )
