"""The dominant eigenpair of a non-negative matrix whose parts may form one-way chains. Batch-last.

Along a chain of parts with equal roots, the entries of a high power differ by more than any float
can hold. So before each squaring the states are rescaled, which leaves the roots as they are.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector, matmul, total


class Graded(NamedTuple):
    """The root, the vector that an even start leads to, and whether parts share the root."""

    root: Number
    vector: Vector  # its largest entry is 1
    tied: Flag
    found: Flag


def graded_eigenpair(a: Matrix, wanted: Flag) -> Graded:
    """For a matrix with a positive diagonal. Not differentiable."""
    bits, tiny = round(-math.log2(lanes.epsilon(a))), float(jnp.finfo(a.dtype).tiny)
    # The vector is taken before rounding alone can decide between tied parts.
    enough = round(0.58 * bits)

    def square(step: Number, state: tuple) -> tuple:
        power, log_root, log_vector, tied = state
        sums = total(power, 1)
        size = lanes.largest(sums)
        power = jnp.where(power > 0, power / sums[:, None], 0) * (sums / size)
        squared, early = matmul(power, power), step <= enough
        own, twice = lanes.diagonal(power), lanes.diagonal(squared)
        # In a high power, each part that has the root adds as much to the trace.
        tied = jnp.where(early, total(own) ** 2 > 1.001 * total(twice), tied)
        log_vector += early * jnp.log(jnp.maximum(sums / size, tiny))
        log_root += jnp.log(size) * 0.5 ** step.astype(a.dtype)
        return squared, log_root, log_vector - lanes.largest(log_vector), tied

    start = a, jnp.zeros_like(a[0, 0]), jnp.zeros_like(a[0]), jnp.zeros_like(wanted)
    power, log_root, log_vector, tied = lax.fori_loop(0, (bits + 4) * wanted.any(), square, start)
    found = wanted & (total(lanes.diagonal(power)) > 0)
    return Graded(jnp.exp(log_root), jnp.exp(log_vector), tied, found)
