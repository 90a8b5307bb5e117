"""Every kind of function under two of JAX's transformations, in either order.

Each function takes one number, so that differences of direct calls are an oracle for them all.
"""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne.numerics.batches.chunks import map_rows

TWO, KEY = jaxne.examples.tsuzuki_two_stage(), jax.random.key(0)
POINTS = np.array([0.9, 1.1])


def scaled(x):
    return TWO.replace(survival=x * np.asarray(TWO.survival))


def counted(x):
    return TWO.replace(census=100 * x)


def batch_runner(x):
    """What every function runs through. One output ignores the input, and one is no float."""
    return map_rows(lambda a, b: (a**3 * b, b + 1, a > 0), (x, jnp.ones(())), (), 8)[0]


SMOOTH = {
    "analyze": lambda x: jaxne.analyze(scaled(x)).ne,
    "analyze the census": lambda x: jaxne.analyze(counted(x)).ne,
    "individuals": lambda x: jaxne.analyze(TWO.replace(breeding=jaxne.Breeding(x / 2))).ne,
    "describe": lambda x: jaxne.describe(scaled(x)).growth_rate,
    "project": lambda x: jaxne.project(counted(x), 3).total[-1],
    "minimum_census": lambda x: jaxne.minimum_census(TWO, 500 * x**2),
    "variance_ne": lambda x: jaxne.variance_ne(scaled(x)).ne,
    "elasticity": lambda x: jaxne.elasticity(counted(x)).survival[1, 0],
    "forecast": lambda x: jaxne.forecast(counted(x), 3).share_lost,
    "forecast_elasticity": lambda x: jaxne.forecast_elasticity(counted(x), 3).census,
}
DRAWN = {
    "simulate": lambda x: jaxne.simulate(KEY, counted(x), 2, 3).total[-1],
    "forecast": lambda x: jaxne.forecast(counted(x), 2, key=KEY, replicates=3).share_lost,
    "resample": lambda x: jaxne.resample(KEY, scaled(x), 50, 2).survival[0, 0, 0],
}


def summed(f):
    return lambda x: f(x).sum()


#: Each takes a function that works entry by entry, and gives another, with its order of derivative.
TRANSFORMATIONS = {
    "jit": (jax.jit, 0),
    "vmap": (jax.vmap, 0),
    "grad": (lambda f: jax.grad(summed(f)), 1),
    "jvp": (lambda f: lambda x: jax.jvp(f, (x,), (jnp.ones_like(x),))[1], 1),
    "jacfwd": (lambda f: jax.jacfwd(summed(f)), 1),
    "jacrev": (lambda f: jax.jacrev(summed(f)), 1),
    "hessian": (lambda f: lambda x: jax.hessian(summed(f))(x).sum(tuple(range(x.ndim))), 2),
}


def transformed(function, names):
    """The function under these, the outermost first; its argument; and the order of derivative."""
    for name in reversed(names):
        function = TRANSFORMATIONS[name][0](function)
    mapped = names.count("vmap")
    x = POINTS.reshape(2, *[1] * (mapped - 1)) if mapped else POINTS[0]
    return function, jnp.asarray(x), sum(TRANSFORMATIONS[name][1] for name in names)


def difference(function, x, order, step=2e-4):
    if not order:
        return float(function(x))
    up, down = (difference(function, x + h, order - 1) for h in (step, -step))
    return (up - down) / (2 * step)


def assert_composes(function, *names):
    composed, x, order = transformed(function, names)
    expected = [difference(function, point, order) for point in np.ravel(x).tolist()]
    assert_allclose(np.ravel(composed(x)), expected, rtol=1e-4 if order else 1e-10)


@pytest.mark.parametrize(("outer", "inner"), [*itertools.product(TRANSFORMATIONS, repeat=2)])
def test_the_batch_runner_takes_every_pair(outer, inner):
    composed, x, order = transformed(batch_runner, (outer, inner))
    assert_allclose(composed(x), [x**3, 3 * x**2, 6 * x, 6 + 0 * x, 0 * x][order], atol=1e-12)


@pytest.mark.parametrize("name", SMOOTH)
def test_every_pair_can_be_traced(name):
    """The others are made of these four. Running each pair would mostly repeat the compiling."""
    function = jax.jit(SMOOTH[name])  # which is traced once
    for names in itertools.permutations(("vmap", "grad", "jvp"), 2):
        composed, x, _ = transformed(function, names)
        assert jax.eval_shape(composed, x).shape == x.shape


@pytest.mark.parametrize("name", [x for x in SMOOTH if x != "forecast_elasticity"])
def test_the_gradient_of_a_mapped_function(name):
    assert_composes(SMOOTH[name], "grad", "vmap")


@pytest.mark.parametrize(
    "names", [("jvp", "vmap"), ("vmap", "grad"), ("vmap", "vmap"), ("jacfwd", "grad")], ids=str
)
def test_other_orders_give_the_numbers_of_direct_calls(names):
    assert_composes(SMOOTH["analyze"], *names)


@pytest.mark.parametrize("names", [("jit", "vmap"), ("vmap", "jit")], ids=str)
@pytest.mark.parametrize("name", DRAWN)
def test_draws_are_those_of_direct_calls(name, names):
    assert_composes(DRAWN[name], *names)


@pytest.mark.parametrize("names", [("grad",), ("jvp", "vmap"), ("grad", "jit")], ids=str)
def test_a_drawn_forecast_refuses_to_be_differentiated(names):
    composed, x, _ = transformed(DRAWN["forecast"], names)
    with pytest.raises(TypeError, match="no derivative"):
        jax.eval_shape(composed, x)


def test_a_drawn_forecast_may_stand_in_a_function_that_is_differentiated():
    def weighted(x):
        return x * DRAWN["forecast"](jax.lax.stop_gradient(x))

    assert jax.eval_shape(jax.grad(weighted), 1.0).shape == ()


def test_a_requirement_has_the_derivative_of_its_answer():
    least = functools.partial(jaxne.requirement, of="census", target=0.99, steps=5)

    def value(x):
        return least(scaled(x)).value

    # The answer is found to a millionth, so the difference needs a wide step.
    assert jax.grad(value)(0.9) == pytest.approx(difference(value, 0.9, 1, 0.005), rel=2e-3)
