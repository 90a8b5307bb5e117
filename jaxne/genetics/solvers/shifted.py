"""The dominant eigenpair of a metapopulation, without M, however weakly its sites are joined.

Traced back, every gene ends in the *sources*, the stages that the distant future's genes descend
from. The other stages are *downstream*. Diversity lasts as long as the sources keep theirs, or as
the slowest downstream part keeps genes of its own, whichever is longer. Along a chain of like
sites those rates are tied, which defeats an iteration on all pairs of stages at once. So:

1. The sources are solved by themselves, by inverse iteration. Its shift rises from 0 towards the
   loss. The shift follows an estimate, and so can pass the loss a little. Each step solves with M
   by products, and the preconditioner is the sum over the powers of B, which leaves out the drift.
2. g, the probability that a downstream gene differs from a source's, follows a recurrence in
   single stages. That gives the loss.
3. With the loss known, the rest of H is a linear system in which nothing is tied.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxne.genetics.solvers.model import (
    Recurrence,
    State,
    mixing_solver,
    pair_rows,
    symmetric,
    with_pair_rows,
)
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.iteration import (
    Stein,
    System,
    iterate,
    least_residual,
    leftover,
    mended,
    scaled,
)
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector, matvec, outer, total
from jaxne.numerics.linalg.perron import Graded, graded_eigenpair
from jaxne.numerics.linalg.resolvent import invert

_PASSES, _SETBACKS = 400, 12


def shifted_eigenpair(
    model: Recurrence, share: State, mixing: Stein, among: State, wanted: Flag
) -> tuple[Number, State, Flag]:
    """The loss, the deviation of its eigenvector from 1, and whether they were found.

    `among` is 1 for the entries to solve for, which must depend on no others, and else 0.
    """
    eps, share = lanes.epsilon(share), among * share / total(among * share)

    def refine(state: tuple) -> tuple[tuple, Flag]:
        level, deviation, loss, shift, setbacks = state
        h = among * (level + deviation)
        system, weight = _bordered(model, shift, h, share, mixing, among)
        residual = among * (model.change(level, deviation) + loss * h)
        b = _packed(residual, weight * (1 - level - total(share * deviation)))
        # Where links are stronger one way, H falls from site to site. Each entry needs its digits.
        size = with_pair_rows(jnp.maximum(h, lanes.diagonal(pair_rows(h))), pair_rows(h)) + (
            1 - among
        )
        system, b = scaled(system, b, _packed(size, 1 + 0 * loss))
        step, solved = least_residual(system, b, wanted & (setbacks < _SETBACKS))
        move, gain = _unpacked(step, h)
        move = with_pair_rows(move, jnp.maximum(pair_rows(move), -0.999 * pair_rows(h)))
        # The entry that grows most in a step of inverse iteration bounds the loss from below.
        growth = lanes.largest((h + move) / size)
        shift += 0.9 * solved * jnp.maximum(loss + gain - shift, 0) / growth
        # Once some H is nearer to 0 than to 1, it is better held whole.
        whole = level * (lanes.largest(-pair_rows(deviation + move)) > 0.5)
        moved = jnp.maximum(lanes.largest(jnp.abs(move) / size), jnp.abs(gain / (loss + gain)))
        # A small step proves nothing, if what the solve may have left could hide a wrong loss.
        still, sure = moved < eps**0.55, leftover(b) < eps**0.45 * loss
        setbacks += ~solved | (still & ~sure)
        state = level - whole, deviation + move + whole * among, loss + gain, shift, setbacks
        return state, (solved & still & sure) | (setbacks >= _SETBACKS)

    zero = jnp.zeros_like(share[0, 0])
    start = 1 + zero, model.blank(), zero, zero, zero
    (level, deviation, loss, _, setbacks), done = iterate(refine, start, wanted, _PASSES)
    return loss, deviation + (level - 1), done & (setbacks < _SETBACKS)


def shifted_linear_solve(
    model: Recurrence,
    loss: Number,
    h: State,
    share: State,
    rhs: tuple[State, Number],
    mixing: Stein,
    wanted: Flag,
    adjoint: bool,
) -> tuple[tuple[State, Number], Flag]:
    """Solve `(X - M X - loss X - l H, Σ share ∘ X) = rhs` for `(X, l)`, or its adjoint."""
    system, weight = _bordered(model, loss, h, share, mixing, 1, adjoint)
    b = _packed(rhs[0], weight * rhs[1])
    unknown, solved = mended(system, b, wanted, lanes.epsilon(h) ** 0.45)
    return _unpacked(unknown, h), solved


def _bordered(
    model: Recurrence,
    shift: Number,
    h: State,
    share: State,
    mixing: Stein,
    among: State | int,
    adjoint: bool = False,
) -> tuple[System, Number]:
    """The equations of `shifted_linear_solve`, and the weight that the last of them is given."""
    mixed = mixing_solver(model, mixing, adjoint)
    column, row = (share, -h) if adjoint else (-h, share)
    weight = 0.5 ** mixing.depth.astype(h.dtype) / jnp.sqrt(total(row * row))

    slowest = among * mixed(column)

    def product(unknown: Vector) -> Vector:
        x, number = _unpacked(unknown, h)
        if adjoint:
            (change,) = jax.linear_transpose(lambda y: model.change(0, y), x)(x)
        else:
            change = model.change(0, x)
        return _packed(among * (number * column - change - shift * x), weight * total(row * x))

    def preconditioner(residual: Vector) -> Vector:
        q, last = _unpacked(residual, h)
        x = among * mixed(q)
        number = (total(row * x) - last / weight) / total(row * slowest)
        return _packed(x - number * slowest, number)

    return System(product, preconditioner), weight


def _packed(x: State, number: Number) -> Vector:
    return jnp.concatenate([symmetric(x).reshape(-1, len(number)), number[None]])


def _unpacked(unknown: Vector, like: State) -> tuple[State, Number]:
    return unknown[:-1].reshape(like.shape), unknown[-1]


def metapopulation_eigenpair(
    model: Recurrence, share: State, mixing: Stein, wanted: Flag
) -> tuple[Number, State, Flag, Flag]:
    """The loss, its eigenvector less 1, whether they were found, and whether the loss is tied."""
    pi = mixing.stationary
    source = (pi > 0).astype(pi.dtype)
    among = with_pair_rows(model.blank() + source, outer(source, source))
    loss, deviation, found = shifted_eigenpair(model, share, mixing, among, wanted)
    extend = found & ~lanes.every(pi > 0)

    h = among * (1 + deviation)
    h /= lanes.quadratic(pi, pair_rows(h))
    slowest = _slowest(model, pi, loss, h, extend)
    least, g = 1 / slowest.root, (1 - source) * slowest.vector
    known = lanes.dot(source, slowest.vector) * h + with_pair_rows(0 * h, _both(g, source))
    rest, solved = _rest(model, mixing, least, known, among, extend & slowest.found)
    # In a part with no sex, the genes within an individual would keep their difference as long.
    without_sex = model.settler()(with_pair_rows(0 * h + g, 0 * pair_rows(h)))[-1]
    solved &= least * lanes.largest(without_sex) < 0.999
    whole = (known + rest) / total(share * (known + rest))
    loss, deviation = jnp.where(extend, least, loss), jnp.where(extend, whole - 1, deviation)
    return loss, deviation, jnp.where(extend, solved, found), extend & slowest.tied


def _slowest(model: Recurrence, pi: Vector, loss: Number, h: State, wanted: Flag) -> Graded:
    """The root `1 / loss` of the recurrence of g, in which one source stands for them all."""
    down, stand_in = pi == 0, lanes.peak(pi)
    stays = jnp.where(down[:, None] & down, model.ancestry, 0)
    visits, _ = invert(stays, total(jnp.where(down, 0, model.ancestry), 1) + ~down)
    arriving = jnp.where(down, jnp.maximum(matvec(pair_rows(model.step(0, h)), pi), 0), 0)
    from_sources = outer(matvec(visits, arriving) + stand_in, stand_in / loss)
    return graded_eigenpair(jnp.where(down[:, None] & down, visits, from_sources), wanted)


def _rest(
    model: Recurrence, mixing: Stein, loss: Number, known: State, among: State, wanted: Flag
) -> tuple[State, Flag]:
    """What makes an eigenvector of `known`, and changes neither the sources nor g."""
    pi = mixing.stationary

    def free(x: State) -> State:
        x = symmetric(x) * (1 - among)
        return with_pair_rows(
            x, pair_rows(x) - _both(matvec(pair_rows(x), pi) * (pi == 0), among[-1])
        )

    def flat(f: Callable[[State], State]) -> Callable[[Vector], Vector]:
        return lambda x: free(f(x.reshape(known.shape))).reshape(x.shape)

    product = flat(lambda x: -model.change(0, x) - loss * x)
    preconditioner = flat(mixing_solver(model, mixing))
    b = -product(known.reshape(-1, len(loss)))
    rest, solved = mended(System(product, preconditioner), b, wanted, lanes.epsilon(b) ** 0.5)
    return rest.reshape(known.shape), solved


def _both(x: Vector, y: Vector) -> Matrix:
    return outer(x, y) + outer(y, x)
