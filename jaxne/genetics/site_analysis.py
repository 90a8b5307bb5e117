"""`analyze` for sites that are joined by dispersal and pollen."""

import dataclasses
import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxne.demography.generation_time import time_option
from jaxne.demography.life_history import common_batch
from jaxne.demography.result import Batch, result_class, setting
from jaxne.demography.rows import Lives
from jaxne.demography.sites.joining import (
    first_fault,
    hosted,
    joined,
    joined_names,
    site_faults,
    with_home,
)
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.demography.sites.results import BySite
from jaxne.demography.sites.site_balance import by_site, site_equilibrium
from jaxne.genetics.analysis import Analysis, analyze, fields_of
from jaxne.genetics.individuals.fathers import with_reach
from jaxne.genetics.individuals.long_run import large_population
from jaxne.numerics.arrays import like, on_host
from jaxne.numerics.batches.chunks import chunk_rows
from jaxne.numerics.batches.cores import side_by_side
from jaxne.numerics.batches.pieces import Cut, rows_to_hold, run_rows
from jaxne.numerics.hints import hint
from jaxne.numerics.linalg import lanes
from jaxne.numerics.linalg.lanes import Matrix, Number, Vector, given, ratio, total

BySites = Float[Array, "*batch sites"]
WEAK_LINKS_NOTE = (
    "The N_e is that of the whole. With weak links it is large while the sites become inbred, so "
    "read it with site_fst and each site's diversity."
)


@result_class
class SiteAnalysis(BySite, Analysis):
    """The `Analysis` of the whole, whose stages are each site's in turn, and that of its sites.

    `site_frame()` gives a row for each site. `divisor` is NaN, since each site has its own.

    Attributes:
        site_diversity: `(..., sites)`, a site's expected heterozygosity over the whole's, in the
            long run.
        site_fst: 1 less the mean of that, weighted by the sites' individuals.
        site_ancestry: the share of the distant future's genes that descend from each site.
        site_ne_alone: the `ne` that each would have with no links.
        site_census, site_status: as given; and the status of any site that is at fault.
    """

    site_fst: Batch
    site_diversity: BySites
    site_ancestry: BySites
    site_ne_alone: BySites
    site_census: BySites
    site_status: Int[Array, "*batch sites"]
    sites: tuple[str, ...] = setting(shown=False)

    COLUMNS = (*Analysis.COLUMNS, "site_fst")  # type: ignore[assignment]
    SITE_COLUMNS = {x: f"site_{x}" for x in ("census", "ne_alone", "diversity", "ancestry")}

    def caveats(self) -> list[str]:
        weak = bool(np.any(np.asarray(self.site_fst) > 0.05))
        return self.site_notes() + Analysis.caveats(self) + [WEAK_LINKS_NOTE] * weak


def analyze_sites(sites: Metapopulation, balance: str, generation_time: Any) -> SiteAnalysis:
    """See `analyze`."""
    time, number = check_sites(sites, balance, generation_time)
    each = functools.partial(
        analyze, sites.lives, balance, time if number is None else number[..., None]
    )
    if len(sites.sites) == 1:
        fields = _of_one_site(alone := each())
    else:
        fields, alone = side_by_side(
            lambda: site_fields(sites, time, number), each, of=(sites, number)
        )
    result = SiteAnalysis.made_from(
        sites.lives, **fields, site_ne_alone=alone.ne, sites=sites.sites, balance=balance, time=time
    )
    return dataclasses.replace(result, stages=joined_names(sites))


def check_sites(sites: Metapopulation, balance: str, generation_time: Any) -> tuple[str, Any]:
    """Raise at what has no meaning for sites. Gives the `time_option`."""
    time, number = time_option(generation_time, sites.lives)
    if sites.lives.census is None:
        raise ValueError(hint("sites need a census each: give {census}"))
    if balance != "fecundity" or time in ("truncated", "nestage"):
        raise ValueError(
            "each site is held at its census by its recruits, so the balance of sites is "
            "'fecundity', and their generation time 'interval', 'cohort' or a number"
        )
    return time, number


def site_fields(sites: Metapopulation, time: str, number: Any) -> dict[str, Any]:
    """The fields that depend on the links."""
    life, (_, sites) = joined(sites), hosted(sites)
    lives = Lives(life.survival, life.fecundity, life.census, life.breeding, life.counted)
    inputs = lives, sites.lives.census, with_home(sites.pollen), site_faults(sites), number
    batch = common_batch({"sites": sites.batch_shape, "generation_time": np.shape(number)})
    chunk = chunk_rows(4 * life.stage_count**2)
    axes, kernel = (Lives._make([2, 2, 0, 1, 1]), 1, 2, 1, 0), functools.partial(_rows, time=time)
    return run_rows(
        kernel, inputs, axes, batch, chunk, Cut(rows_to_hold(math.prod(batch), chunk), 1)
    )


def _rows(
    life: Lives, census: Vector, pollen: Matrix, faults: Array, number: Number | None, *, time: str
) -> dict[str, Array]:
    k, breeding = len(census), life.breeding
    assert breeding is not None
    state, site_status = site_equilibrium(life, census, ~faults.any(0))
    reach = ratio(lanes.transpose(pollen), by_site(breeding.siring * state.fractions, k))
    large = large_population(state, with_reach(breeding, reach), life.census)
    fields, pooled = fields_of(life, large, number, time)
    assert pooled is not None
    site_status = jnp.where(faults > 0, faults, site_status)
    status = first_fault(site_status.T, fields["status"])
    found, fractions = (
        ~jnp.isnan(fields["loss"]),
        lanes.gate(~jnp.isnan(fields["loss"]), state.fractions),
    )
    shares = by_site(fractions, k)
    pairs = by_site(lanes.transpose(by_site(lanes.outer(fractions, fractions) * pooled, k)), k)
    excess = lanes.diagonal(pairs) / shares**2
    return fields | {
        "status": status,
        "site_status": site_status,
        "site_census": census,
        "site_fst": given(found, -total(shares * excess)),
        "site_diversity": given(found, 1 + excess),
        "site_ancestry": given(found, by_site(large.stationary, k)),
    }


def _of_one_site(alone: Analysis) -> dict[str, Any]:
    """One site is one population."""
    axis = alone.status.ndim - 1
    arrays = {name: x for name, x in vars(alone).items() if hasattr(x, "shape")}
    one = like(alone.loss, 1 + 0 * on_host(alone.loss)[1])
    fields = {name: like(x, on_host(x)[1].squeeze(axis)) for name, x in arrays.items()}
    fields |= {"site_fst": like(one, 0 * on_host(fields["loss"])[1]), "site_status": alone.status}
    return fields | {"site_diversity": one, "site_ancestry": one, "site_census": alone.census}
