import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from jaxne.numerics.linalg.perron import graded_eigenpair


def test_a_long_chain_of_equal_parts_has_their_root_and_ends_in_its_last():
    part, n = np.array([[2.0, 1], [3, 4]]), 40  # its root is 5, and its vector (1, 3)
    tied = np.kron(np.eye(n), part) + np.kron(np.eye(n, k=-1), np.ones((2, 2)))
    apart = tied * np.repeat(np.linspace(1, 0.2, n), 2)[:, None]
    found = graded_eigenpair(jnp.stack([tied, apart], -1), jnp.ones(2, bool))
    assert found.found.all() and [*found.tied] == [True, False]
    assert_allclose(found.root, 5, rtol=1e-12)
    assert_allclose(found.vector[:, 0], np.r_[np.zeros(2 * n - 2), 1 / 3, 1], atol=1e-6)
    assert_allclose(apart @ found.vector[:, 1], 5 * found.vector[:, 1], rtol=1e-9)
