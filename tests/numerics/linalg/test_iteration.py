import jax.numpy as jnp
from numpy.testing import assert_array_equal

from jaxne.numerics.linalg.iteration import iterate


def test_each_row_stops_when_it_is_done_or_out_of_passes():
    start, wanted = jnp.array([8.0, 2.0, 1024.0, 8.0]), jnp.array([True, True, True, False])
    halved, done = iterate(lambda x: (x / 2, x / 2 <= 1), start, wanted, passes=5)
    assert_array_equal(halved, [1, 1, 32, 8])
    assert_array_equal(done, [True, True, False, False])
