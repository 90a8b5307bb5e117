"""Sites as one life history, whose stages are those of each site in turn. Batch-first."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxne.demography.checks import MOST_SURVIVAL
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.demography.stages import are_names, stage_names, stage_values
from jaxne.demography.status import Status
from jaxne.numerics.arrays import as_real, namespace, on_host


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
    """The one life history, with the census of all the sites."""
    xp, sites = hosted(sites)
    lives, k, m = sites.lives, len(sites.sites), sites.lives.stage_count
    batch, dispersal = sites.batch_shape, with_home(sites.dispersal)[..., :, None, :]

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
                raise ValueError(f"{name} names {key!r}, which is no stage, site or SITE:STAGE")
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
    faults = {
        Status.INVALID_INPUT: ~valid,
        Status.INVALID_LINK: ~((shares >= 0).all(-2) & (shares.sum(-2) <= 1 + 1e-6)).all(0),
        Status.SURVIVAL_ABOVE_ONE: lives.survival.sum(-2).max(-1) > MOST_SURVIVAL + 1e-6,
        Status.NO_FATHERS: (outcrossed > 0).any(-1) & (fathers == 0),
    }
    return xp.select([*faults.values()], [np.int32(x) for x in faults], np.int32(Status.OK))


def first_fault(site_status: Any, status: Any) -> Any:
    """The status of the first site that has one, or else `status`."""
    xp, site_status, status = on_host(site_status, status)
    own = xp.take_along_axis(site_status, (site_status > 0).argmax(-1)[..., None], -1)[..., 0]
    return xp.where(own > 0, own, status).astype(np.int32)
