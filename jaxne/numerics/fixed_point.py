"""An iteration in which each row of a batch stops by itself."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxne.numerics.lanes import Flag, Number


def iterate(
    refine: Callable[[Any, Flag], tuple[Any, Number]], start: Any, wanted: Flag, passes: int
) -> tuple[Any, Flag]:
    """Repeat `refine(state, active)` until the change that it reports is at most 1.

    A row is frozen once it converges or its change is NaN, so it is the same in any batch.
    """

    def step(carry: tuple) -> tuple:
        count, state, change = carry
        active = change > 1
        refined = refine(state, active)
        return count + 1, *jax.tree.map(
            lambda new, old: jnp.where(active, new, old), refined, (state, change)
        )

    unknown = jnp.where(wanted, jnp.inf, jnp.nan).astype(jax.tree.leaves(start)[0].dtype)
    _, state, change = lax.while_loop(
        lambda carry: (carry[0] < passes) & (carry[2] > 1).any(), step, (0, start, unknown)
    )
    return state, change <= 1
