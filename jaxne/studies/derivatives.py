"""Sensitivities and elasticities: exact derivatives with respect to every rate at once."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxne.demography.balance import BALANCES, equilibrium
from jaxne.demography.breeding import Breeding
from jaxne.demography.collections import (
    Collection,
    CollectionResult,
    Group,
    one_or_many,
    over_collection,
    per_member,
)
from jaxne.demography.generation_time import time_option
from jaxne.demography.hints import hint
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.metapopulation import Metapopulation
from jaxne.demography.result import (
    Batch,
    BySite,
    Columns,
    Frame,
    Result,
    result_class,
    setting,
    with_stage_axes,
)
from jaxne.demography.rows import LifeHistories, map_life
from jaxne.demography.stages import stage_names
from jaxne.demography.status import Status, first_status, status_labels
from jaxne.genetics.analysis import analyze_rows, check_sites, site_fields, site_level
from jaxne.numerics.arrays import like, on_host
from jaxne.numerics.batches.programs import compiled
from jaxne.numerics.linalg.lanes import Number, given
from jaxne.numerics.options import check_option

NEED_CENSUS = ("eta", "loss", "ne", "ne_interval", "fst", "fis", "nb", "ne_per_adult")
QUANTITIES = (*NEED_CENSUS, "generation_time", "ne_ratio_limit")
#: These follow from the loss and the times alone, so one program serves them all.
_OF_THE_LOSS = ("eta", "loss", "ne", "ne_interval")
OF_SITES = ("eta", "loss", "ne", "ne_interval", "fis", "nb", "generation_time", "site_fst")
HOLDS = ("equilibrium", "sizes")
_LINKS = ("dispersal", "pollen")
_SITE_INPUTS = ("survival", "fecundity", "census", *_LINKS)

SCALE_NOTE = (
    "Under {balance:fecundity}, scaling every fecundity by one factor changes nothing. So their "
    "elasticities sum to 0, and a lone fecundity has sensitivity 0. Use {balance:all} to let total "
    "fecundity have an effect."
)
EMPTY_NOTE = (
    "A transition into a stage that nothing reaches is given a derivative of 0. The true one does "
    "not exist, since any small rate there would make a sparse stage."
)
FIRST_OFFSPRING_NOTE = (
    "A variance in offspring number applies only to stages that have offspring. For a rate that "
    "would give a stage its first offspring, the derivative takes their number to be Poisson."
)
TIED_NOTE = (
    "Where identical sites receive genes by identical one-way links, several rates of loss are "
    "tied, so the long-run rate has no derivative. Rank the links by a forecast, or give each link "
    "its measured value."
)
Links = Float[Array, "*batch sites sites"]
Rates = Float[Array, "*batch sites n n"]


class _Derivatives(Result):
    """Derivatives of one quantity, whose table has a line for each rate and each other input."""

    value: Any
    of: str

    def table(self, stages: np.ndarray) -> tuple[np.ndarray, Columns]:
        # There is a line for each rate of each life history, then one for each other input.
        parts: dict[str, list[np.ndarray]] = {}
        for name, at, derivative in self._inputs():
            lines = {"rate": name} | self._lines(stages, name, at, derivative)
            arrays = (np.array(x, object) if isinstance(x, str) else x for x in lines.values())
            for heading, x in zip(lines, np.broadcast_arrays(*arrays), strict=True):
                parts.setdefault(heading, []).append(x.reshape(len(x), math.prod(x.shape[1:])))
        columns = {heading: np.concatenate(x, 1) for heading, x in parts.items()}
        rows = np.repeat(np.arange(len(stages)), columns["rate"].shape[1])
        flat = {heading: x.ravel() for heading, x in columns.items()}
        value = np.asarray(self.value)[rows]
        return rows, {"status": status_labels(self.status)[rows], **flat, self.of: value}

    def _inputs(self) -> list[tuple[str, Any, Any]]:
        """Each input's name, its value, and the derivative with respect to it."""
        raise NotImplementedError

    def _lines(self, stages: np.ndarray, name: str, at: Any, derivative: Any) -> dict[str, Any]:
        """The columns for one input, as arrays that broadcast and have the batch axis first."""
        raise NotImplementedError


@result_class
class Sensitivity(_Derivatives):
    """The result of `sensitivity`, `elasticity` and `forecast_elasticity`.

    It holds the derivatives of one quantity with respect to every input. They are sensitivities or
    elasticities, as `kind` says, and all are NaN where `value` is. `to_frame()` gives a line for
    each rate, with the names of its stages.

    Attributes:
        value: `(...)`, the quantity itself.
        survival: `(..., n, n)`, the derivative with respect to each survival rate.
        fecundity: `(..., n, n)`, the derivative with respect to each fecundity.
        census: `(...)`, the derivative with respect to the census.
        breeding: under the model of individuals, a `Breeding` that holds the derivatives with
            respect to each stage's values, each `(..., n)`. Their sum over the stages is the effect
            of changing all the stages together. Under the model of genes it is None.
        life: the `LifeHistory` at which the derivatives were taken.
        empty: `(..., n)`, true for each stage that no individual reaches.
        of: the name of the quantity.
        kind: "sensitivity" or "elasticity".
        hold: the `hold` that was used, or None for a forecast.
        balance: the `balance` that was used, or None for a forecast.
        time: the name of the generation time, "given" for numbers, or None for a forecast.

    Examples:
        >>> import jaxne
        >>> result = jaxne.elasticity(jaxne.examples.fritillaria_miz())
        >>> best = result.to_frame().sort_values("elasticity").iloc[-1]
        >>> print(best["rate"], best["from"], best["to"], f"{best['elasticity']:.2f}")
        survival one-leaf one-leaf 1.37
    """

    value: Float[Array, "*batch"]
    survival: Float[Array, "*batch n n"] = with_stage_axes(2)
    fecundity: Float[Array, "*batch n n"] = with_stage_axes(2)
    census: Float[Array, "*batch"]
    breeding: Breeding | None = dataclasses.field(default=None, metadata={"stage_axes": 1})
    life: LifeHistory
    empty: Bool[Array, "*batch n"] = with_stage_axes(1)
    of: str = setting()
    kind: str = setting()
    hold: str = setting()
    balance: str = setting()
    time: str = setting()

    def as_elasticity(self) -> "Sensitivity":
        """Turn the sensitivities into elasticities, with no further differentiation.

        Returns:
            A copy in which each `∂y/∂x` is multiplied by `x / y`. A result that already holds
            elasticities is returned as it is.
        """
        if self.kind == "elasticity":
            return self
        changes = {}
        for name, *arrays in self._inputs():
            _, at, derivative, value = on_host(*arrays, self.value)
            value = value.reshape(value.shape + (1,) * (derivative.ndim - value.ndim))
            with np.errstate(all="ignore"):
                changes[name] = like(self.value, derivative * at / value)
        if self.breeding is not None:
            changes["breeding"] = Breeding(**{x: changes.pop(x) for x in self.breeding.given()})
        return dataclasses.replace(self, kind="elasticity", **changes)

    def _lines(self, stages: np.ndarray, name: str, at: Any, derivative: Any) -> dict[str, Any]:
        """The lines are ordered so that the rates out of one stage stand together."""
        origin: Any = stages if derivative.ndim == 2 else ""
        to: Any = ""
        if derivative.ndim == 3:
            origin, to = stages[:, :, None], stages[:, None]
            at, derivative = at.swapaxes(1, 2), derivative.swapaxes(1, 2)
        return {"from": origin, "to": to, "at": at, self.kind: derivative}

    def _inputs(self) -> list[tuple[str, Any, Any]]:
        names = ["survival", "fecundity", "census"]
        census = on_host(self.value)[1] * 0 if self.life.census is None else self.life.census
        values = self.life.survival, self.life.fecundity, census
        inputs = [(name, at, getattr(self, name)) for name, at in zip(names, values, strict=True)]
        by_breeding = self.breeding.given() if self.breeding else {}
        return inputs + [(x, getattr(self.life.breeding, x), y) for x, y in by_breeding.items()]

    def caveats(self) -> list[str]:
        rescaled = self.balance == "fecundity" and self.hold == "equilibrium"
        notes = [hint(SCALE_NOTE)] * rescaled + [EMPTY_NOTE] * bool(np.asarray(self.empty).any())
        if breeding := self.life.breeding:
            b, barren = breeding.map(np.asarray), ~np.asarray(self.life.fecundity).any(-2)
            sexless = (barren | (b.clonal_fraction == 1)) & (b.siring is None or b.siring == 0)
            if np.any(sexless & (b.sexual_variance != 1) | barren & (b.clonal_variance != 1)):
                notes.append(FIRST_OFFSPRING_NOTE)
        return notes


@result_class
class SiteSensitivity(BySite, _Derivatives):
    """The sensitivities or elasticities of a `Metapopulation`, to each site's rates and each link.

    `sensitivity`, `elasticity` and `forecast_elasticity` return it. All the derivatives are NaN
    where `value` is. `to_frame()` gives a line for each rate and link, and `link_frame()` ranks the
    links.

    Attributes:
        value: `(...)`, the quantity itself.
        survival: `(..., sites, n, n)`, the derivative with respect to each site's survival rates.
        fecundity: `(..., sites, n, n)`, the same for each site's fecundities.
        census: `(..., sites)`, the same for each site's census.
        dispersal: `(..., sites, sites)`, the same for each link of dispersal. The share that stays
            at home falls as a link rises.
        pollen: `(..., sites, sites)`, the same for each link of pollen.
        dispersal_slope: `(..., sites, sites)`, the sensitivity `∂y/∂x` to each link of dispersal,
            whatever the `kind`. An elasticity is 0 for a link that does not exist, so use these to
            choose a new link.
        pollen_slope: `(..., sites, sites)`, the same for each link of pollen.
        at: the `Metapopulation` at which the derivatives were taken.
        site_status: `(..., sites)`, the `Status` of each site, which shows any that is at fault.
        sites: the names of the sites.
        of: the name of the quantity.
        kind: "sensitivity" or "elasticity".

    Examples:
        >>> import jaxne
        >>> lives = jaxne.examples.tsuzuki_three_stage().replace(census=[300, 100])
        >>> sites = jaxne.Metapopulation(lives, dispersal=0.01, sites=["north", "south"])
        >>> best = jaxne.sensitivity(sites, of="site_fst").link_frame().iloc[0]
        >>> print(best["rate"], best["from"], best["to"])
        dispersal north south
    """

    value: Batch
    survival: Rates
    fecundity: Rates
    census: Float[Array, "*batch sites"]
    dispersal: Links
    pollen: Links
    dispersal_slope: Links
    pollen_slope: Links
    at: Metapopulation
    site_status: Any
    sites: tuple[str, ...] = setting(shown=False)
    of: str = setting()
    kind: str = setting()

    @property
    def stage_count(self) -> int:
        return self.survival.shape[-1]

    def link_frame(self) -> Frame:
        """Rank the links of dispersal and pollen by their effect.

        Returns:
            A pandas `DataFrame` with a line for each link. Its column `link_slope` is the
            sensitivity, and the largest in absolute value comes first.
        """
        frame = self.to_frame()
        links = frame.loc[frame["rate"].isin(_LINKS), ["rate", "from", "to", "at", "link_slope"]]
        return links.sort_values("link_slope", key=abs, ascending=False, kind="stable")

    def caveats(self) -> list[str]:
        tied = np.isfinite(self.value) & np.isnan(np.asarray(self.pollen_slope).sum((-2, -1)))
        return self.site_notes() + [TIED_NOTE] * bool(tied.any())

    def _inputs(self) -> list[tuple[str, Any, Any]]:
        at = vars(self.at.lives) | vars(self.at)
        at["census"] = self.census * np.nan if at["census"] is None else at["census"]
        return [(name, at[name], getattr(self, name)) for name in _SITE_INPUTS]

    def _lines(self, stages: np.ndarray, name: str, at: Any, derivative: Any) -> dict[str, Any]:
        """Pollen goes from the father's site to the mother's."""
        sites, plain = np.array(self.sites, object), derivative * np.nan
        names = np.array(stage_names(self.at.lives.stages, self.stage_count), object)
        labels: tuple = (sites[:, None, None], names, names[:, None])
        if name == "census":
            labels = (sites, "", "")
        elif name in _LINKS:
            b, a = np.nonzero(~np.eye(len(sites), dtype=bool))
            labels = ("", sites[a], sites[b]) if name == "dispersal" else ("", sites[b], sites[a])
            plain = getattr(self, f"{name}_slope")
            at, derivative, plain = at[:, b, a], derivative[:, b, a], plain[:, b, a]
        numbers = {"at": at, self.kind: derivative, "link_slope": plain}
        return dict(zip(("site", "from", "to"), labels, strict=True)) | numbers

    def _second_table(self) -> Frame:
        return self.link_frame().head(10)


@one_or_many
def sensitivity(
    life: LifeHistory | Collection | Metapopulation,
    of: str = "ne",
    hold: str = "equilibrium",
    balance: str = "fecundity",
    generation_time: Any = None,
) -> Sensitivity | CollectionResult:
    """The sensitivity `∂y/∂x` of one result y of `analyze` to every vital rate x.

    The derivatives are exact, and include those for the census and any breeding system. At a rate
    of 0, or where survival sums to 1, the derivative is one-sided. A transition into a stage that
    no individual reaches has no derivative, and is given 0. To compare rates that are on different
    scales, such as survival and fecundity, use `elasticity`.

    Args:
        life: a `LifeHistory`, which may be a batch, a `Collection` or a `Metapopulation`.
        of: the result y of `analyze`: "eta", "loss", "ne", "ne_interval", "fst", "fis", "nb" or
            "ne_per_adult"; or "generation_time" or "ne_ratio_limit", which need no census. A
            metapopulation also takes "site_fst", but not "fst", "ne_per_adult" or "ne_ratio_limit".
        hold: what stays fixed. With "equilibrium", `analyze` itself is differentiated: the rates
            are rescaled again, the stage sizes follow, and the census of the counted stages stays.
            With "sizes", M and T are differentiated with respect to the rescaled rates, while every
            stage size is frozen. That mostly measures the population leaving its equilibrium, and
            is hundreds of times larger. A metapopulation takes only "equilibrium".
        balance: "fecundity" or "all", as in `analyze`. Under "fecundity", scaling every fecundity
            by one factor changes nothing, so a lone fecundity has a derivative of 0.
        generation_time: a name or numbers, as in `analyze`.

    Returns:
        A `Sensitivity`. For a collection it is a `CollectionResult` with the same attributes, and
        for a metapopulation a `SiteSensitivity`.

    Examples:
        The effect on N_e of growth from the first stage to the second:

        >>> import jaxne
        >>> result = jaxne.sensitivity(jaxne.examples.tsuzuki_three_stage(), of="ne")
        >>> print(f"{result.survival[1, 0]:.1f}")
        64.6
    """
    return _derivatives(life, "sensitivity", of, hold, balance, generation_time)


@one_or_many
def elasticity(
    life: LifeHistory | Collection | Metapopulation,
    of: str = "ne",
    hold: str = "equilibrium",
    balance: str = "fecundity",
    generation_time: Any = None,
) -> Sensitivity | CollectionResult:
    """The elasticity `(x / y) ∂y/∂x` of one result y of `analyze` to every vital rate x.

    It is the percent change in y for a one percent change in x, and so is 0 for a rate of 0. The
    elasticities of η are tiny, since η is so near 1. Those of "loss" carry the same information on
    a readable scale, with the opposite sign. For the gene diversity at the end of a forecast, use
    `forecast_elasticity`.

    Args:
        life: a `LifeHistory`, which may be a batch, a `Collection` or a `Metapopulation`.
        of: the result y, such as "ne", "ne_interval" or "loss". `sensitivity` lists them all.
        hold: what stays fixed: "equilibrium" or "sizes", as in `sensitivity`.
        balance: "fecundity" or "all", as in `analyze`. Under "fecundity", the elasticities to the
            fecundities sum to 0, since scaling them all by one factor changes nothing.
        generation_time: a name or numbers, as in `analyze`.

    Returns:
        A `Sensitivity`. For a collection it is a `CollectionResult` with the same attributes, and
        for a metapopulation a `SiteSensitivity`.

    Examples:
        The effect on N_e of stasis in the first stage, and that of the census:

        >>> import jaxne
        >>> result = jaxne.elasticity(jaxne.examples.fritillaria_miz(), of="ne")
        >>> print(f"{result.survival[0, 0]:.2f} {result.census:.2f}")
        1.37 1.00
    """
    return _derivatives(life, "elasticity", of, hold, balance, generation_time)


def differentiate(
    function: Callable[..., tuple[Number, dict[str, Any]]],
    kind: str,
    life: LifeHistories,
    *others: Any,
) -> tuple[dict[str, Any], dict[str, Any], list[Any]]:
    """Differentiate a batch-last `function(life, *others)`, which gives a value and its fields.

    Returns:
        The fields that every `Sensitivity` has; the function's; and those for the `others`.
    """
    value, pull_back, fields = jax.vjp(function, life, *others, has_aux=True)
    found = pull_back(jnp.ones_like(value))
    if kind == "elasticity":
        found = jax.tree.map(lambda derivative, x: derivative * x / value, found, (life, *others))
    by_life, *by_others = jax.tree.map(lambda x: given(~jnp.isnan(value), x), found)
    packed = {name: getattr(by_life, name) for name in ("survival", "fecundity", "breeding")}
    packed |= {name: fields[name] for name in ("status", "caution_flags")}
    census = value * 0 if life.census is None else by_life.census
    return packed | {"value": value, "census": census}, fields, by_others


def differentiate_sites(
    function: Callable[[Metapopulation], tuple[Array, dict[str, Any]]],
    kind: str,
    sites: Metapopulation,
    batch: tuple[int, ...],
    yearly: bool = False,
) -> dict[str, Any]:
    """`differentiate` for sites, which are batch-first. It gives the fields of a `SiteSensitivity`.

    The rows of a batch are independent, so one pass backwards gives the derivatives of them all.
    """
    sites = sites.replace(pollen=sites.pollen + jnp.zeros((*batch, 1, 1), sites.pollen.dtype))
    value, pull_back, fields = jax.vjp(function, sites, has_aux=True)
    (derivatives,) = pull_back(jnp.ones_like(value))

    def finished(name: str, relative: bool) -> Array:
        at, found = ((vars(x.lives) | vars(x))[name] for x in (sites, derivatives))
        if found is None:
            return jnp.zeros_like(value)[..., None] + jnp.zeros(len(sites.sites), value.dtype)
        if name in _LINKS:
            found *= 1 - jnp.eye(len(sites.sites), dtype=found.dtype)
        found = found * at if relative else found
        found = found.sum(value.ndim) if yearly else found  # a rate changes in every year
        own = value.reshape(value.shape + (1,) * (found.ndim - value.ndim))
        return found / own if relative else jnp.where(jnp.isnan(own), jnp.nan, found)

    fields |= {name: finished(name, kind == "elasticity") for name in _SITE_INPUTS}
    fields |= {f"{name}_slope": finished(name, False) for name in _LINKS}
    return fields | {"value": value, "at": sites}


def _derivatives(life: Any, kind: str, of: str, hold: str, balance: str, time: Any) -> Any:
    if isinstance(life, Metapopulation):
        check_option("of, for sites,", of, OF_SITES)
        check_option("hold, for sites,", hold, ("equilibrium",))
        name, number = check_sites(life, balance, time)
        level = site_level(life, number)
        fields = _of_sites(life, number, kind=kind, of=of, time=name, optimization_level=level)
        return SiteSensitivity.made_from(life.lives, **fields, sites=life.sites, of=of, kind=kind)
    check_option("of", of, QUANTITIES)
    check_option("hold", hold, HOLDS)
    check_option("balance", balance, BALANCES)
    if hold == "sizes" and (
        of in ("ne_ratio_limit", "nb", "ne_per_adult")
        or (isinstance(time, str) and time == "nestage")
    ):
        raise ValueError(
            "hold='sizes' works on M and the balanced rates, so it does not apply to "
            "of='ne_ratio_limit', 'nb' or 'ne_per_adult', or to generation_time='nestage'"
        )
    needs_census = f"the {kind} of {of}" if of in NEED_CENSUS else None
    if isinstance(life, Collection):
        time_of = per_member(time, "generation_time", life)
        life_of = life.batches(needs_census)

        def of_block(block: Group) -> Sensitivity:
            return _derivatives(life_of(block), kind, of, hold, balance, time_of(block))

        return over_collection(life, of_block)
    require_life_history(life, needs_census)
    if of == "fis" and life.breeding is None:
        raise ValueError(hint("fis needs the model of individuals: give {breeding}"))
    name, number = time_option(time, life)
    settings: dict[str, Any] = {"kind": kind, "hold": hold, "balance": balance, "time": name}
    group = _OF_THE_LOSS if of in _OF_THE_LOSS else (of,)
    others = {"generation_time": (number, 0), "of": (np.int8(group.index(of)), 0)}
    fields = map_life(functools.partial(_rows, **settings, group=group), life, others)
    at = life.holding(**rates._asdict()) if (rates := fields.pop("rates")) else life
    return Sensitivity.made_from(life, **fields, **settings, of=of, life=at)


@compiled
def _of_sites(sites: Metapopulation, number: Any, *, kind: str, of: str, time: str) -> dict:
    def quantity(sites: Metapopulation) -> tuple[Array, dict[str, Array]]:
        found = site_fields(sites, time, number)
        return found[of], {x: found[x] for x in ("status", "site_status", "caution_flags")}

    return differentiate_sites(quantity, kind, sites, jnp.shape(0 if number is None else number))


def _rows(
    life: LifeHistories,
    number: Number | None,
    which: Array,
    *,
    group: tuple[str, ...],
    kind: str,
    hold: str,
    balance: str,
    time: str,
) -> dict[str, Any]:
    earlier, held = [], hold == "sizes"
    if held:
        state = equilibrium(life, balance)
        t, f = given(state.exists, state.survival), given(state.exists, state.fecundity)
        life = life._replace(survival=t, fecundity=f)
        earlier = [(state.status != Status.OK, state.status)]

    def quantity(life: LifeHistories) -> tuple[Number, dict[str, Array]]:
        how = "fecundity" if held else balance
        fields = analyze_rows(life, number, balance=how, time=time, hold_sizes=held)
        fields["ne_per_adult"] = fields["ne_interval"] / fields["adults"]
        return lax.select_n(which, *(fields[of] for of in group)), fields

    packed, fields, _ = differentiate(quantity, kind, life)
    return packed | {
        "status": first_status(*earlier, (True, fields["status"])),
        "caution_flags": state.cautions if held else fields["caution_flags"],
        "empty": fields["fractions"] == 0,
        # The caller's own rates serve, with no copy, unless they were balanced or broadcast.
        "rates": life if held or number is not None else None,
    }
