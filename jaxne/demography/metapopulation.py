"""Populations at several sites, their links, and the one life history that they make."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax
import numpy as np

from jaxne.demography.breeding import Breeding
from jaxne.demography.checks import MOST_SURVIVAL
from jaxne.demography.collections import Collection
from jaxne.demography.collections.collection import alike
from jaxne.demography.life_history import (
    MAX_STAGES,
    LifeHistory,
    common_batch,
    require_life_history,
    values_for,
)
from jaxne.demography.stages import are_names, checked_names, stage_names, stage_values
from jaxne.demography.status import Status
from jaxne.numerics.arrays import as_real, broadcast, namespace, on_host

_LEAVES = ("lives", "dispersal", "pollen", "moving", "dispersal_survival")


@jax.tree_util.register_pytree_with_keys_class
class Metapopulation:
    """Populations at several sites, which are joined by dispersal and pollen.

    The sites have the same stages, and each has its own rates and census. A metapopulation follows
    the model of individuals, with the default `Breeding` if the sites have none. It is a JAX
    pytree. Sites times stages may be at most 1,000.

    `dispersal` and `pollen` may each be given in three ways. One number is spread evenly over the
    other sites, and an array of one axis is a batch of such numbers. An array `(..., sites, sites)`
    gives every link, and its diagonal is ignored. A mapping gives the links by pairs of names
    `(from, to)`.

    Args:
        lives: the life histories of the sites: a `Collection`, or a `LifeHistory` whose last batch
            axis runs over the sites.
        dispersal: entry `[b, a]` is the share of the movers of site a that settle in site b.
        pollen: entry `[b, a]` is the share of the outcrossed offspring of site a whose father is in
            site b, as a paternity study gives it. So it is pollen that goes from b to a.
        moving: which individuals disperse. By default the newborns do. If stages are named, all who
            enter or stay in those stages do.
        sites: the names of the sites. By default they are the collection's, or numbers from 1.
        dispersal_survival: the share of those that leave a site who arrive at another: one number,
            or `(...)`. By default they all arrive.

    Examples:
        >>> import jaxne
        >>> lives = jaxne.examples.tsuzuki_three_stage().replace(census=[300, 100])
        >>> links = {("north", "south"): 0.02, ("south", "north"): 0.01}
        >>> sites = jaxne.Metapopulation(lives, links, sites=["north", "south"])
        >>> print(f"{sites.dispersal[1, 0]:.2f}")
        0.02
    """

    lives: LifeHistory
    dispersal: Any
    pollen: Any
    moving: Any
    dispersal_survival: Any
    sites: tuple[str, ...]

    def __init__(
        self,
        lives: LifeHistory | Collection,
        dispersal: Any = 0,
        pollen: Any = 0,
        moving: Any = None,
        sites: Sequence[str] | None = None,
        dispersal_survival: Any = None,
    ) -> None:
        if isinstance(lives, Collection):
            _check_size(len(lives), min(lives.stage_counts, default=0))
            if not len(lives):
                raise ValueError("the collection is empty: there are no sites")
            sites = [*lives.names] if sites is None else sites
            lives = alike(lives.with_breeding(), range(len(lives)), "the sites").named_life
        require_life_history(lives)
        if not lives.batch_shape or not lives.batch_shape[-1]:
            raise ValueError("the last batch axis of lives holds the sites, and there are none")
        k, dtype = lives.batch_shape[-1], lives.survival.dtype
        _check_size(k, lives.stage_count)
        self.sites = stage_names(None, k) if sites is None else checked_names(sites, k)
        for name in {x for x in self.sites if self.sites.count(x) > 1}:
            raise ValueError(f"two sites are named {name!r}")
        links = [
            _links(x, name, self.sites, dtype)
            for name, x in (("dispersal", dispersal), ("pollen", pollen))
        ]
        shapes = {"lives": lives.batch_shape[:-1], "dispersal": links[0].shape[:-2]}
        moving = None if moving is None else values_for(lives, moving, "moving")
        shapes |= {"pollen": links[1].shape[:-2], "moving": np.shape(moving)[:-1]}
        arriving = _arriving(dispersal_survival, dtype)
        shapes["dispersal_survival"] = np.shape(arriving)
        batch, own = common_batch(shapes), len(lives.batch_shape) - 1

        def whole(x: Any, axes: int) -> Any:
            return broadcast(x, (*batch, *x.shape[x.ndim - axes :]), namespace(x))

        lives = lives.replace(breeding=lives.breeding or Breeding())
        self.lives = jax.tree.map(lambda x: whole(x, x.ndim - own), lives)
        self.dispersal, self.pollen = (whole(x, 2) for x in links)
        self.moving = None if moving is None else whole(moving, 1)
        self.dispersal_survival = None if arriving is None else whole(arriving, 0)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the leading axes, which come before that of the sites."""
        return self.dispersal.shape[:-2]

    @property
    def stage_count(self) -> int:
        """The number of stages of all the sites together."""
        return len(self.sites) * self.lives.stage_count

    def replace(self, **changes: Any) -> Self:
        """Make a copy with some values changed.

        Args:
            **changes: new values for any of the constructor's arguments, such as `pollen=0.05`.

        Returns:
            A `Metapopulation`, checked as a new one is.
        """
        return type(self)(**(vars(self) | changes))

    def __repr__(self) -> str:
        links = f"dispersal=\n{self.dispersal},\npollen=\n{self.pollen}"
        return f"Metapopulation(sites={self.sites}, stages={self.lives.stages},\n{links})"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[str, ...]]:
        return [(jax.tree_util.GetAttrKey(x), getattr(self, x)) for x in _LEAVES], self.sites

    @classmethod
    def tree_unflatten(cls, sites: tuple[str, ...], leaves: Sequence[Any]) -> Self:
        made = object.__new__(cls)
        vars(made).update(zip(_LEAVES, leaves, strict=True), sites=sites)
        return made


def site_index(sites: Sequence[str], name: str, option: str) -> int:
    """The position of a site that an option names."""
    if name not in sites:
        listed = ", ".join(map(repr, sites[:12]))
        raise ValueError(f"{option} names {name!r}, which is not a site: the sites are {listed}")
    return sites.index(name)


def _check_size(sites: int, stages: int) -> None:
    if sites * stages > MAX_STAGES:
        raise ValueError(
            f"{sites:,} sites of {stages} stages exceed the limit of {MAX_STAGES:,} stages in "
            "all: merge sites that are close together"
        )


def _arriving(value: Any, dtype: Any) -> Any:
    """`dispersal_survival` as an array, or None. A batch's wrong values become a status."""
    if isinstance(value, int | float) and not 0 <= value <= 1:
        raise ValueError(f"dispersal_survival must be from 0 to 1, not {value:g}")
    return None if value is None else as_real(value, "dispersal_survival", dtype)


def _matrix_of_pairs(pairs: Mapping, name: str, sites: tuple[str, ...], dtype: Any) -> Any:
    """`(..., k, k)`, from the share of each pair `(from, to)`. A share may be a batch."""
    listed = [0.0, *pairs.values()]
    if all(isinstance(share, float) for share in listed):
        shares = np.array(listed, dtype)
    else:
        arrays = [as_real(share, name, dtype) for share in listed]
        xp = namespace(*arrays)
        shares = xp.stack(xp.broadcast_arrays(*arrays), -1)
    index = functools.cache(lambda site: site_index(sites, site, name))
    which = np.zeros((len(sites), len(sites)), int)
    for position, (origin, to) in enumerate(pairs, 1):
        which[index(origin), index(to)] = position
    return shares[..., which.T if name == "dispersal" else which]


def _links(value: Any, name: str, sites: tuple[str, ...], dtype: Any) -> Any:
    """`(..., k, k)` with a diagonal of 0. A batch's wrong values become a status."""
    k, others = len(sites), 1 - np.eye(len(sites), dtype=dtype)
    if isinstance(value, Mapping):
        value = _matrix_of_pairs(value, name, sites, dtype)
    shares = as_real(value, name, dtype)
    shares = shares[..., None, None] if shares.ndim < 2 else shares
    if shares.shape[-2:] not in ((k, k), (1, 1)):
        raise ValueError(
            f"{name} must be one number or (..., {k}, {k}), but has shape {shares.shape}"
        )
    shares = shares / max(k - 1, 1) if shares.shape[-1] == 1 else shares
    shares = namespace(shares).where(others > 0, shares, 0).astype(dtype)
    if shares.ndim == 2 and not isinstance(shares, jax.core.Tracer):
        for site, column in zip(sites, np.asarray(shares).T, strict=True):
            if not (column >= 0).all() or column.sum() > 1 + 1e-6:
                fault = (
                    f"sum to {column.sum():g}, which is more than 1"
                    if (column >= 0).all()
                    else "are negative or missing"
                )
                raise ValueError(f"the shares of {name} for {site!r} {fault}")
    return shares


def hosted(sites: Metapopulation) -> tuple[Any, Metapopulation]:
    """`on_host` for sites."""
    xp = namespace(*jax.tree.leaves(sites))
    return xp, jax.tree.map(xp.asarray, sites)


def with_home(shares: Any) -> Any:
    """Links, with the share that stays on the diagonal."""
    xp, shares = on_host(shares)
    return shares + np.eye(shares.shape[-1], dtype=shares.dtype) * xp.maximum(
        1 - shares.sum(-2, keepdims=True), 0
    )


def siring(lives: LifeHistory) -> Any:
    """Each stage's success as a father within its own site."""
    breeding: Any = lives.breeding
    return (
        breeding.siring if lives.sires else lives.fecundity.sum(-2) * (1 - breeding.clonal_fraction)
    )


def joined_names(sites: Metapopulation) -> tuple[str, ...]:
    """Each stage of each site, as SITE:STAGE."""
    stages = stage_names(sites.lives.stages, sites.lives.stage_count)
    return tuple(f"{site}:{stage}" for site in sites.sites for stage in stages)


def joined(sites: Metapopulation) -> LifeHistory:
    """The one life history whose stages are each site's in turn, with the census of them all."""
    xp, sites = hosted(sites)
    lives, k, m = sites.lives, len(sites.sites), sites.lives.stage_count
    batch, dispersal = sites.batch_shape, with_home(sites.dispersal)
    if sites.dispersal_survival is not None:
        dispersal = dispersal - (1 - sites.dispersal_survival[..., None, None]) * sites.dispersal
    dispersal = dispersal[..., :, None, :]

    def spread(rates: Any, moves: Any) -> Any:
        moves = moves[..., None, :, None]
        where = moves * dispersal + (1 - moves) * np.eye(k, dtype=rates.dtype)[:, None]  # [b, i, a]
        return (where[..., None] * rates.swapaxes(-3, -2)[..., None, :, :, :]).reshape(
            *batch, k * m, k * m
        )

    def in_turn(x: Any) -> Any:
        return xp.broadcast_to(x, (*batch, k, m)).reshape(*batch, k * m)

    none = np.zeros(m, lives.survival.dtype)
    survivors, newborns = (none, 1 + none) if sites.moving is None else (sites.moving,) * 2
    breeding: Any = lives.breeding
    breeding = breeding.replace(siring=siring(lives)) if k > 1 else breeding
    counted = lives.counted_mask()
    return LifeHistory.unchecked(
        spread(lives.survival, survivors),
        spread(lives.fecundity, newborns),
        None if lives.census is None else lives.census.sum(-1),
        joined_names(sites),
        breeding.map(in_turn),
        None if counted is None else in_turn(counted),
    )


def joined_values(value: Any, name: str, sites: Metapopulation, rest: float) -> Any:
    """Values by stage, for the joined stages.

    They may be as for one life history, and then hold at every site; `(..., sites, stages)`; or a
    mapping whose keys are stages, sites (each with its values by stage) or SITE:STAGE.
    """
    k, m, dtype = len(sites.sites), sites.lives.stage_count, sites.lives.survival.dtype
    stages, names = stage_names(sites.lives.stages, m), joined_names(sites)
    if isinstance(value, Mapping):
        local = {x: y for x, y in value.items() if x not in stages or isinstance(y, Mapping)}
        for key in (value.keys() - local.keys()) & {*sites.sites}:
            raise ValueError(f"{name} names {key!r}, which is a stage and a site: write SITE:STAGE")
        named = {f"{site}:{x}": value[x] for x in value if x not in local for site in sites.sites}
        for key in local:
            if key in sites.sites:
                own = stage_values(value[key], name, stages, dtype, rest, shared=False)
                named |= {f"{key}:{stage}": own[..., i] for i, stage in enumerate(stages)}
            elif key not in names:
                raise ValueError(f"{name} names {key!r}, which is not a stage, site or SITE:STAGE")
        return named | {key: x for key, x in value.items() if key in names}
    if not are_names(value) and (shape := as_real(value, name, dtype).shape)[-1:] in ((), (k * m,)):
        return value
    xp, values = on_host(stage_values(value, name, stages, dtype, rest))
    by_site = values.ndim > 1 and shape[-2] == k
    return values.reshape(*values.shape[:-2], k * m) if by_site else xp.tile(values, k)


def site_faults(sites: Metapopulation, census: bool = True) -> Any:
    """`(..., sites)`: the status of what is wrong with each site's own values."""
    xp, sites = hosted(sites)
    lives, breeding = sites.lives, sites.lives.breeding
    rates = xp.concatenate([lives.survival, lives.fecundity], -1)
    valid = ((rates >= 0) & (rates < np.inf)).all((-2, -1))
    if census and lives.census is not None:
        valid &= (lives.census > 0) & (lives.census < np.inf)
    shares = xp.stack([sites.dispersal, sites.pollen])
    fathers = (with_home(sites.pollen) * siring(lives).sum(-1)[..., None]).sum(-2)
    outcrossed = lives.fecundity.sum(-2) * (1 - breeding.clonal_fraction) * (1 - breeding.selfing)  # type: ignore[union-attr]
    linked = ((shares >= 0).all(-2) & (shares.sum(-2) <= 1 + 1e-6)).all(0)
    if (arriving := sites.dispersal_survival) is not None:
        linked &= ((arriving >= 0) & (arriving <= 1))[..., None]
    faults = {
        Status.INVALID_INPUT: ~valid,
        Status.INVALID_LINK: ~linked,
        Status.SURVIVAL_ABOVE_ONE: lives.survival.sum(-2).max(-1) > MOST_SURVIVAL + 1e-6,
        Status.NO_FATHERS: (outcrossed > 0).any(-1) & (fathers == 0),
    }
    return xp.select([*faults.values()], [np.int32(x) for x in faults], np.int32(Status.OK))


def first_fault(site_status: Any, status: Any) -> Any:
    """The status of the first site that has one, or else `status`."""
    xp, site_status, status = on_host(site_status, status)
    own = xp.take_along_axis(site_status, (site_status > 0).argmax(-1)[..., None], -1)[..., 0]
    return xp.where(own > 0, own, status).astype(np.int32)
