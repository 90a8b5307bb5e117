"""A large population, whose genes pass through mothers, fathers and clones. Batch-last."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.demography.balance import Equilibrium
from jaxne.demography.breeding import Breeding
from jaxne.demography.cautions import Caution, flag
from jaxne.demography.status import Status, first_status
from jaxne.genetics.individuals.parents import input_status, mean_of, parents, too_even
from jaxne.genetics.individuals.recurrence import recurrence
from jaxne.genetics.solvers.model import LargePopulation
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Matrix, Number, Vector, dot, total, vecmat
from jaxne.numerics.linalg.perron import is_periodic, perron
from jaxne.numerics.linalg.primitives import stored
from jaxne.numerics.linalg.resolvent import implicit_inverse, invert

#: A stage of under one individual is sparse if its ancestry per individual is above this.
MOST_ANCESTRY = 0.1
#: Sex is rare if it renews less ancestry a step than this many times what drift takes. The long-run
#: loss is then under about three quarters of that of the first centuries.
_RARE_SEX = 4
#: With no census, sex is judged rare or not for a population of this size.
_USUAL_SIZE = 1000


def large_population(
    state: Equilibrium, breeding: Breeding, census: Number | None
) -> LargePopulation:
    """The long run of the recurrence in a large population, and the model's own statuses."""
    inputs = state.survival, state.fecundity, state.fractions, breeding
    t, f, fractions, fixed = lax.stop_gradient(inputs)
    model = recurrence(t, f, fractions, 1, fixed)
    # Ancestors are counted between two visits to one stage, the `ground` of `linalg/resolvent.py`.
    # That with the most mothers' ancestry has some of all ancestry, and so is sure to be visited.
    most = lax.stop_gradient(state.values) * fractions
    most = perron(model.ancestry)[0].left if model.slow_to_mix else most  # pollen moves it
    ground = stored(lanes.peak(most).astype(t.dtype))
    visits, _ = invert(model.ancestry, ground)
    ancestral = vecmat(ground, visits) > 0
    found, own = parents(f, fractions, fixed), input_status(fixed)
    sexless = lanes.every(~ancestral | (total(model.selfed + model.outcrossed, 1) == 0))
    status = first_status(
        (state.status == Status.INVALID_INPUT, state.status),
        (own != Status.OK, own),
        (state.status != Status.OK, state.status),
        (found.fatherless, Status.NO_FATHERS),
        (too_even(found, fixed, state.occupied), Status.IMPOSSIBLE_VARIANCE),
        (is_periodic(model.ancestry, ancestral, state.status == Status.OK), Status.NOT_MIXING),
        (model.slow_to_mix and ~lanes.every(lanes.matvec(visits, ground) > 0), Status.NOT_MIXING),
        (sexless, Status.NO_SEX),
    )

    status = stored(status)
    ok = status == Status.OK
    t, f, fractions, breeding = jax.tree.map(lambda x: lanes.gate(ok, x), inputs)
    model, found = recurrence(t, f, fractions, 1, breeding), parents(f, fractions, breeding)
    pi = _stationary(model.ancestry, ground, visits)
    survived, cloned, born = (vecmat(pi, x) for x in (model.survived, model.cloned, model.gamete))
    # In a large population only selfing inbreeds, and sharing a parent loses (1 + inbreeding)/2.
    inbreeding = lanes.matvec(model.staying(), total(model.selfed, 1) / 2)
    shared = (cloned + born) * (pi + survived) + found.overdispersion * born**2
    shared = stored((shared + cloned * vecmat(pi, model.clumped)) * model.each)
    individuals = _USUAL_SIZE if census is None else state.individuals(census)
    # The probability that two gametes share a father cannot exceed 1, but in the recurrence it can.
    one_father = lanes.largest(mean_of(found.fathers**2, (1 + found.overdispersion) * model.each))
    rare = (total(born) * individuals < _RARE_SEX * total(shared) / 2) | (one_father > individuals)
    rare &= total(cloned) > total(born)
    overdispersion = jnp.maximum(
        found.overdispersion, lanes.ratio(breeding.clonal_variance - 1, found.clones)
    )
    cautions = state.cautions | flag((ok & rare) | (status == Status.NO_SEX), Caution.CLONAL)
    gametes = fractions * found.gametes
    return LargePopulation(
        state._replace(status=status, cautions=cautions),
        breeding,
        stationary=pi,
        interval=1 / total(cloned + born),
        limit=dot(shared, 1 + inbreeding) / 2,
        least=lanes.largest(jnp.minimum(1, pi / MOST_ANCESTRY) * model.each),
        breeders=total(gametes) ** 2 / dot(gametes, found.gametes * (1 + found.overdispersion)),
        adults=total(jnp.where(_breeds(f, breeding), fractions, 0)),
        whole_parents=lanes.largest(jnp.where(_breeds(f, breeding), model.each, 0)),
        crowded=lanes.largest(overdispersion * model.each),
    )


def _stationary(ancestry: Matrix, ground: Vector, visits: Matrix) -> Vector:
    """π, from the visits to each stage between two to the ground."""
    grounded = ancestry - lanes.diagonal_matrix(ground)
    counts = vecmat(ground, implicit_inverse(visits, grounded))
    return counts / total(counts)


def _breeds(f: Matrix, breeding: Breeding) -> Array:
    mothers = total(f, 0) > 0
    return mothers if breeding.siring is None else mothers | (breeding.siring > 0)
