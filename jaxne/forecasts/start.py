"""The arrays that a forecast is given, their checks, and where it starts."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxne.demography import cautions, checks
from jaxne.demography.balance import by_site
from jaxne.demography.cautions import Caution
from jaxne.demography.description import describe_rows
from jaxne.demography.life_history import common_batch
from jaxne.demography.rows import usual_cut
from jaxne.demography.status import Status, first_status
from jaxne.forecasts.draws import numbered
from jaxne.forecasts.paths import LifeCycle
from jaxne.forecasts.processes.process import AMOUNT, Bounds, Parameter, Process, counted_by_kind
from jaxne.forecasts.state import Extinction, Start, Year, Years, by_stage, each_site, sites_in_turn
from jaxne.genetics.individuals.parents import input_status, parents, too_even
from jaxne.numerics.batches.chunks import chunk_rows
from jaxne.numerics.batches.pieces import run_rows
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Flag, Matrix, Number, Vector, dot, every, ratio, total
from jaxne.numerics.linalg.perron import dominant

P = TypeVar("P", bound=Process)
KINSHIP = Parameter(Bounds("from 0 to less than 1", lambda x: (x >= 0) & (x < 1)))


class Links(NamedTuple):
    """What decides the fathers of each site's offspring."""

    pollen: Matrix  # with the share that stays on the diagonal; NaN if a site is at fault
    siring: Vector  # each stage's success as a father within its own site


class Inputs(NamedTuple):
    """A population, its years and its processes. Batch-first on the host, and batch-last below."""

    years: Years
    census: Vector  # of each site
    counted: Vector | None
    sized: Flag  # whether to start from `sizes`, and not from the stable stage distribution
    sizes: Vector
    links: Links | None
    kinship: Number
    extinction: Extinction | None
    processes: tuple[Process, ...]
    cycle: LifeCycle | None  # if it is sparse

    def replace(self, **changes: Any) -> Self:
        """A copy with some arrays changed."""
        return self._replace(**changes)

    def process(self, kind: type[P]) -> P:
        """The first process of this kind."""
        return next(x for x in self.processes if isinstance(x, kind))

    def changed(self, kind: type[Process], **changes: Any) -> Self:
        """A copy in which that process has other values."""
        old = self.process(kind)
        new = tuple(x.replace(**changes) if x is old else x for x in self.processes)
        return self.replace(processes=new)

    def own_axes(self) -> Any:
        """The number of axes that follow the batch, while the arrays are still batch-first."""
        return self.replace(
            years=Years._make([Year._make([3, 3, 2]), 0, None, None]),
            census=1,
            counted=1,
            sized=0,
            sizes=1,
            links=self.links and Links._make([2, 1]),
            kinship=0,
            extinction=0,
            processes=tuple(x.mapped(lambda _, __, about: len(about.axes)) for x in self.processes),
            cycle=self.cycle and self.cycle.own_axes(),
        )

    def batch(self) -> tuple[int, ...]:
        """The batch to which batch-first arrays broadcast."""
        shapes = {"life": self.years.rates.survival.shape[:-3], "census": self.census.shape[:-1]}
        shapes |= {"sizes": self.sizes.shape[:-1], "kinship": self.kinship.shape}
        if self.links is not None:
            shapes["pollen"] = self.links.pollen.shape[:-2]
        for process, number in counted_by_kind(self.processes):
            for field, about in process.parameters().items():
                shape = getattr(process, field).shape
                shapes[process.label(field, number)] = shape[: len(shape) - len(about.axes)]
        return common_batch(shapes)


def begin(inputs: Inputs) -> tuple[Start, tuple[Process, ...]]:
    """Check the inputs, find the first sizes, and prepare the processes.

    One year may be immortal or barren, so only the mean rates need to be a life cycle.
    """
    (years, count, *_), sites = inputs.years, len(inputs.census)
    weights = ((numbered(len(years.survival)) < count) / count).astype(years.survival.dtype)
    mean = jax.tree.map(
        lambda x: total(x * weights.reshape(len(x), *[1] * (x.ndim - 2), -1), 0), years
    )
    stable = own_stable = _stable_distribution(mean, sites)
    counted = lax.stop_gradient(inputs.counted)
    share = by_site(stable if counted is None else counted * stable, sites)
    at_census = stable * by_stage(ratio(inputs.census, share), len(stable))
    sizes, reach = jnp.where(inputs.sized, inputs.sizes, at_census), None
    if inputs.links is not None:  # the sites need not mix, and so may have no stable shares
        stable, reach = lax.stop_gradient(ratio(sizes, total(sizes))), _reach(inputs.links, sizes)

    status = _status(*lax.stop_gradient((inputs, mean, stable, sizes)))
    followed = Caution.DECLINING | (Caution.SEPARATE_POPULATIONS if sites > 1 else 0)
    flags = cautions.of_rates(mean.survival, mean.fecundity) & ~jnp.int32(followed)
    extinction = inputs.extinction and inputs.extinction._replace(sexes=_sexes(mean))
    start = Start(
        sizes,
        total(years.survival, 1),
        mean,
        stable,
        own_stable,
        counted,
        reach,
        inputs.kinship,
        extinction,
        status,
        flags,
    )
    return start, tuple(process.prepared(start) for process in inputs.processes)


def begun(
    inputs: Inputs, meanwhile: Callable[[Any], None] | None = None
) -> tuple[Start, tuple[Process, ...]]:
    """`begin` for batch-first inputs. `meanwhile` is as for `run_rows`."""
    batch, n = inputs.batch(), inputs.sizes.shape[-1]
    # XLA cannot fuse the normal quantiles that `Variation` takes here.
    kernel = functools.partial(begin)
    cut = usual_cut(n, math.prod(batch), None, pad=False, most_fused=0)
    if cut.optimization_level < 2:  # a slight job is a still smaller part of a forecast
        cut = cut._replace(optimization_level=0)
    inputs = inputs.replace(cycle=None)  # which plays no part, and would ask for other programs
    return run_rows(
        kernel, (inputs,), (inputs.own_axes(),), batch, chunk_rows(n * n), cut, meanwhile
    )


def _stable_distribution(mean: Year, sites: int) -> Vector:
    """Each site's own. One that could not last alone takes those of the mean site."""
    if sites == 1:
        return dominant(mean.survival + mean.fecundity).right

    def with_mean_site(rates: Matrix) -> Matrix:
        return jnp.concatenate([rates, rates.reshape(*rates.shape[:2], sites, -1).mean(2)], -1)

    found = describe_rows(jax.tree.map(with_mean_site, each_site(mean, sites)))
    stable = found["stable_stages"].reshape(len(found["stable_stages"]), sites + 1, -1)
    barren = (found["status"] == Status.NO_REPRODUCTION).reshape(sites + 1, -1)
    return sites_in_turn(
        jnp.where(barren | jnp.isnan(stable), stable[:, -1:], stable)[:, :-1], sites
    )


def _sexes(mean: Year) -> Array:
    """1 for the stages of females, which lead to or from mothers; and likewise of males."""
    leads, parents = lax.stop_gradient(mean.survival) > 0, mean.parents()

    def further(_: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        earlier, later = found
        earlier |= (leads & earlier[:, :, None]).any(1)
        later |= (leads & later[:, None]).any(2)
        return earlier, later

    earlier, later = lax.fori_loop(0, len(leads), further, (parents, parents))
    return (earlier | later).astype(mean.survival.dtype)


def _reach(links: Links, sizes: Vector) -> Matrix:
    """The weights of the fathers with which `pollen` holds at these sizes."""
    sires = by_site(links.siring * sizes, len(links.pollen))
    # A site that starts with no fathers is weighed as an average one, for when it has some.
    usual = total(sires) / jnp.maximum(total((sires > 0).astype(sires.dtype)), 1)
    return lanes.transpose(links.pollen) / jnp.where(
        sires > 0, sires, jnp.where(usual > 0, usual, 1)
    )


def _status(inputs: Inputs, mean: Year, stable: Vector, sizes: Vector) -> Array:
    def of_year(year: Year) -> Array:
        t, f, breeding = year
        own = input_status(breeding)
        uneven = too_even(parents(f, stable, breeding), breeding, stable > 0)
        return first_status(
            (~checks.valid_rates(t, f), Status.INVALID_INPUT),
            (own != Status.OK, own),
            (checks.survives_past_one(t), Status.SURVIVAL_ABOVE_ONE),
            (uneven, Status.IMPOSSIBLE_VARIANCE),
        )

    by_year = jax.vmap(of_year)(inputs.years.rates)
    worst = jnp.where(by_year == Status.OK, len(Status), by_year).min(0)
    if inputs.links is None:
        has_start = inputs.sized | checks.valid_census(inputs.census[0])
        barren = ~inputs.sized & (dot(total(mean.fecundity, 0), stable) == 0)
        sound = {False: has_start & every(AMOUNT.holds(inputs.sizes)), True: jnp.bool_(True)}
    else:
        barren = jnp.bool_(False)
        sound = {False: every(AMOUNT.holds(sizes)), True: every(inputs.links.pollen >= 0)}
    sound[True] &= KINSHIP.bounds.holds(inputs.kinship)
    for process in inputs.processes:
        for field, about in process.parameters().items():
            sound[about.strict] &= every(process.is_sound(field, mean))
    fatherless = parents(mean.fecundity, jnp.ones_like(sizes), mean.breeding).fatherless
    return first_status(
        (~sound[False], Status.INVALID_INPUT),
        (~sound[True], Status.INVALID_CONDITION),
        (worst < len(Status), worst),
        (barren, Status.NO_REPRODUCTION),
        (~checks.valid_census(total(sizes)), Status.INVALID_INPUT),
        (fatherless, Status.NO_FATHERS),
    )


def stopped(status: Array, *cases: tuple[Any, Any]) -> Array:
    """The status, or for a run that is still going, that of the first case that applies."""
    return first_status((status != Status.OK, status), *cases)
