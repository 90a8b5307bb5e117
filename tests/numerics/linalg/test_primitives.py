import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxne.numerics.linalg.primitives import product

SPECS = "ikr,kjr->ijr", "ikr,kr->ir", "kr,kjr->jr", "kr,kr->r", "ir,jr->ijr", "ijr,jr->ijr"


def operands(spec, terms, rows):
    sizes, rng = {"i": 2, "j": 3, "k": terms, "r": rows}, np.random.default_rng(0)
    return [rng.normal(size=[sizes[x] for x in own]) for own in spec.split("->")[0].split(",")]


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize(("terms", "rows"), [(4, 8), (20, 8), (9, 1)])
def test_it_is_einsum_with_its_derivatives(spec, terms, rows):
    def everything(multiply, a, b):
        def score(a, b):
            return jnp.sin(multiply(spec, a, b)).sum()

        slopes = jax.grad(score, (0, 1))
        mapped = jax.vmap(slopes, (None, 1))(a, jnp.stack([b, 2 * b], 1))
        return multiply(spec, a, b), jax.jvp(slopes, (a, b), (a**2, b**2)), mapped

    ours, theirs = (
        jax.tree.leaves(jax.jit(functools.partial(everything, x))(*operands(spec, terms, rows)))
        for x in (product, jnp.einsum)
    )
    for found, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11, strict=True)


def test_one_row_serves_for_all():
    a, b = operands(SPECS[0], 4, 8)
    expected = np.einsum("ik,kjr->ijr", a[..., 0], b)
    np.testing.assert_allclose(product(SPECS[0], jnp.asarray(a[..., :1]), b), expected, rtol=1e-12)
