"""A large population of loose genes, which pass through mothers alone. Arrays are batch-last."""

import jax.numpy as jnp

from jaxne.demography.balance import Equilibrium
from jaxne.demography.generation_time import interval_time
from jaxne.genetics.large_population import LargePopulation
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import dot, total


def large_population(state: Equilibrium) -> LargePopulation:
    """With `π = v N`, the limit `Σ (π² - (πᵀS)²) / (2 N)` factors, and nothing cancels."""
    fractions = state.fractions
    born, births = lanes.vecmat(state.values, state.fecundity), total(state.fecundity, 0)
    return LargePopulation(
        state,
        None,
        stationary=state.values * fractions,
        interval=interval_time(state),
        limit=total(fractions * born * (state.values - born / 2)),
        # Eq. 6 has a pole at half an individual, so each occupied stage must hold a whole one.
        least=-1 / lanes.largest(jnp.where(state.occupied, -fractions, -2)),
        breeders=dot(fractions, births) ** 2 / dot(fractions, births**2),
        adults=total(jnp.where(births > 0, fractions, 0)),
    )
