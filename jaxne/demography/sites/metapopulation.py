"""Populations at several sites, and the links among them."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax
import numpy as np

from jaxne.demography.breeding import Breeding
from jaxne.demography.collections import Collection
from jaxne.demography.collections.alike import alike
from jaxne.demography.life_history import (
    MAX_STAGES,
    LifeHistory,
    common_batch,
    require_life_history,
    values_for,
)
from jaxne.demography.stages import checked_names, stage_names
from jaxne.numerics.arrays import as_real, broadcast, namespace

_LEAVES = ("lives", "dispersal", "pollen", "moving")


@jax.tree_util.register_pytree_with_keys_class
class Metapopulation:
    """Sites that have the same stages, and their own rates and censuses. A pytree.

    It follows the model of individuals. Each link is one number, which is spread evenly over the
    other sites; or `(..., sites, sites)`, whose diagonal is ignored; or a mapping from pairs of
    names `(from, to)`. One axis is a batch of single numbers.

    Args:
        lives: a collection, or a life history whose last batch axis is over the sites.
        dispersal: entry `[b, a]` is the share of a's movers that settle in b.
        pollen: entry `[b, a]` is the share of a's outcrossed offspring whose father is in b, as a
            paternity study gives it. So it is pollen that goes from b to a.
        moving: who moves: by default newborns, or else all who enter or stay in the stages named.
        sites: their names. By default the collection's, or numbers from 1.
    """

    lives: LifeHistory
    dispersal: Any
    pollen: Any
    moving: Any
    sites: tuple[str, ...]

    def __init__(
        self,
        lives: LifeHistory | Collection,
        dispersal: Any = 0,
        pollen: Any = 0,
        moving: Any = None,
        sites: Sequence[str] | None = None,
    ) -> None:
        if isinstance(lives, Collection):
            sites, lives = [*lives.names] if sites is None else sites, _stacked(lives)
        require_life_history(lives)
        if not lives.batch_shape or not lives.batch_shape[-1]:
            raise ValueError("the last batch axis of lives holds the sites, and there are none")
        k, dtype = lives.batch_shape[-1], lives.survival.dtype
        if k * lives.stage_count > MAX_STAGES:
            raise ValueError(
                f"{k:,} sites of {lives.stage_count} stages are past the limit of {MAX_STAGES:,} "
                "stages in all: merge sites that are close together"
            )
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
        batch, own = common_batch(shapes), len(lives.batch_shape) - 1

        def whole(x: Any, axes: int) -> Any:
            return broadcast(x, (*batch, *x.shape[x.ndim - axes :]), namespace(x))

        lives = lives.replace(breeding=lives.breeding or Breeding())
        self.lives = jax.tree.map(lambda x: whole(x, x.ndim - own), lives)
        self.dispersal, self.pollen = (whole(x, 2) for x in links)
        self.moving = None if moving is None else whole(moving, 1)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes, before that of the sites."""
        return self.dispersal.shape[:-2]

    @property
    def stage_count(self) -> int:
        """The stages of all the sites together."""
        return len(self.sites) * self.lives.stage_count

    def replace(self, **changes: Any) -> Self:
        """A copy with new values for any of the constructor's arguments."""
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
        raise ValueError(f"{option} names {name!r}, which is no site: they are {listed}")
    return sites.index(name)


def _stacked(collection: Collection) -> LifeHistory:
    if not len(collection):
        raise ValueError("the collection is empty: there are no sites")
    group = alike(collection.with_breeding(), range(len(collection)), "the sites")
    return group.life.holding(stages=tuple(map(str, group.stages[0])))


def _links(value: Any, name: str, sites: tuple[str, ...], dtype: Any) -> Any:
    """`(..., k, k)` with a diagonal of 0. A batch's wrong values become a status."""
    k, others = len(sites), 1 - np.eye(len(sites), dtype=dtype)
    if isinstance(value, Mapping):
        pairs, value = value, 0 * others
        for pair, share in pairs.items():
            origin, to = (np.arange(k) == site_index(sites, x, name) for x in pair)
            here = np.outer(to, origin) if name == "dispersal" else np.outer(origin, to)
            value = value + as_real(share, name, dtype)[..., None, None] * here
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
                    f"sum to {column.sum():g}, past 1"
                    if (column >= 0).all()
                    else "are negative or missing"
                )
                raise ValueError(f"the shares of {name} for {site!r} {fault}")
    return shares
