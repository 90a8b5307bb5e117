"""Running a batch-last kernel over a batch of life histories."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxne.demography.life_history import LifeHistory, common_batch
from jaxne.numerics.batch import chunk_rows, map_rows


def map_life(
    kernel: Callable[..., Any], life: LifeHistory, **others: tuple[Array | None, int]
) -> Any:
    """Apply `kernel(survival, fecundity, census, *others)` to every life history.

    Each of `others` is an array (or None) and its number of trailing stage axes. Its leading
    axes broadcast with the batch; its name is for the error when they do not.
    """
    own = [(life.survival, 2), (life.fecundity, 2), (life.census, 0)]
    shapes = {name: x.shape[: x.ndim - axes] for name, (x, axes) in others.items() if x is not None}
    batch = common_batch({"life": life.batch_shape} | shapes)
    n = life.stage_count
    inputs = tuple(
        None if x is None else jnp.broadcast_to(x, (*batch, *[n] * axes))
        for x, axes in [*own, *others.values()]
    )
    return map_rows(kernel, inputs, batch, chunk_rows(n * n))
