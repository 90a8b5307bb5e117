"""What a step of mixing does to H among weakly joined sites, with no digit lost. Batch-last.

Such sites differ widely, and a step changes them little, so `B H Bᵀ - H` would be mostly rounding.
Each row of H is split into its site's mean, which only the weak links change, and a small rest.
"""

import jax.numpy as jnp
from jax import lax

from jaxne.numerics.linalg.lanes import Matrix, Vector, matmul, ratio, total, transpose


def site_weights(parents: Vector, sites: int) -> Matrix:
    """`(sites, stages of a site, rows)`: the weights of each site's mean."""
    weights = lax.stop_gradient(parents).reshape(sites, -1, parents.shape[-1])
    return ratio(weights, total(weights, 1)[:, None])


def change_by_mixing(ancestry: Matrix, weights: Matrix, h: Matrix) -> Matrix:
    """`B H Bᵀ - H`, for a symmetric H and a B whose rows sum to 1."""
    (sites, stages, rows), n = weights.shape, len(h)
    means = (weights[:, :, None] * h.reshape(sites, stages, n, rows)).sum(1)
    rest = h - jnp.repeat(means, stages, 0)
    home = (jnp.arange(n)[:, None] // stages == jnp.arange(sites))[..., None]
    abroad = jnp.where(home, 0, ancestry.reshape(n, sites, stages, rows).sum(2))
    exchange = abroad - home * abroad.sum(1, keepdims=True)
    one_gene = matmul(exchange, means) + (matmul(ancestry, rest) - rest)  # B H - H
    return transpose(one_gene) + matmul(one_gene, transpose(ancestry))
