"""The eigenpair of joined sites, some of which may only receive genes. Arrays are batch-last.

Traced back, every gene ends in the *sources*, the stages that the distant future's genes descend
from. The other stages are *downstream*. Diversity lasts as long as the sources keep theirs, or as
the slowest downstream part keeps genes of its own, whichever is longer. Along a chain of like
sites those rates are tied, which defeats an iteration on all pairs of stages at once. So:

1. `shifted.py` solves the sources by themselves.
2. g, the chance that a downstream gene differs from one in the sources, follows a recurrence in
   single stages. That gives the loss.
3. With the loss known, the rest of H is a linear system in which nothing is tied.
"""

from collections.abc import Callable

import jax.numpy as jnp

from jaxne.genetics.solvers.model import Joined, State, between, symmetric, with_between
from jaxne.genetics.solvers.shifted import shifted_eigenpair
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.graded import Graded, graded_eigenpair
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector, matvec, outer, total
from jaxne.numerics.linalg.least_residual import System, mended
from jaxne.numerics.linalg.resolvent import invert
from jaxne.numerics.linalg.stein import Stein


def joined_eigenpair(
    model: Joined, share: State, mixing: Stein, wanted: Flag
) -> tuple[Number, State, Flag, Flag]:
    """The loss, its eigenvector less 1, whether they were found, and whether the loss is tied."""
    pi = mixing.stationary
    source = (pi > 0).astype(pi.dtype)
    among = with_between(model.blank() + source, outer(source, source))
    loss, deviation, found = shifted_eigenpair(model, share, mixing, among, wanted)
    extend = found & ~lanes.every(pi > 0)

    h = among * (1 + deviation)
    h /= lanes.quadratic(pi, between(h))
    slowest = _slowest(model, pi, loss, h, extend)
    least, g = 1 / slowest.root, (1 - source) * slowest.vector
    known = lanes.dot(source, slowest.vector) * h + with_between(0 * h, _both(g, source))
    rest, solved = _rest(model, mixing, least, known, among, extend & slowest.found)
    # In a part with no sex, the genes within an individual would keep their difference as long.
    without_sex = model.settler()(with_between(0 * h + g, 0 * between(h)))[-1]
    solved &= least * lanes.largest(without_sex) < 0.999
    whole = (known + rest) / total(share * (known + rest))
    loss, deviation = jnp.where(extend, least, loss), jnp.where(extend, whole - 1, deviation)
    return loss, deviation, jnp.where(extend, solved, found), extend & slowest.tied


def _slowest(model: Joined, pi: Vector, loss: Number, h: State, wanted: Flag) -> Graded:
    """The root `1 / loss` of the recurrence of g, in which one source stands for them all."""
    down, stand_in = pi == 0, lanes.peak(pi)
    stays = jnp.where(down[:, None] & down, model.ancestry, 0)
    visits, _ = invert(stays, total(jnp.where(down, 0, model.ancestry), 1) + ~down)
    arriving = jnp.where(down, jnp.maximum(matvec(between(model.step(0, h)), pi), 0), 0)
    from_sources = outer(matvec(visits, arriving) + stand_in, stand_in / loss)
    return graded_eigenpair(jnp.where(down[:, None] & down, visits, from_sources), wanted)


def _rest(
    model: Joined, mixing: Stein, loss: Number, known: State, among: State, wanted: Flag
) -> tuple[State, Flag]:
    """What makes an eigenvector of `known`, and changes neither the sources nor g."""
    pi, settle = mixing.stationary, model.settler()

    def free(x: State) -> State:
        x = symmetric(x) * (1 - among)
        return with_between(x, between(x) - _both(matvec(between(x), pi) * (pi == 0), among[-1]))

    def flat(f: Callable[[State], State]) -> Callable[[Vector], Vector]:
        return lambda x: free(f(x.reshape(known.shape))).reshape(x.shape)

    product = flat(lambda x: -model.change(0, x) - loss * x)
    rough_inverse = flat(lambda q: settle(with_between(q, mixing.solve(between(q)))))
    b = -product(known.reshape(-1, len(loss)))
    rest, solved = mended(System(product, rough_inverse), b, wanted, lanes.epsilon(b) ** 0.5)
    return rest.reshape(known.shape), solved


def _both(x: Vector, y: Vector) -> Matrix:
    return outer(x, y) + outer(y, x)
