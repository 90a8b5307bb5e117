"""Names for what a sweep varies: `t21`, `survival:FROM:TO`, `selfing:STAGE`, `pollen`, or a
parameter of a forecast, such as `immigrants:STAGE`.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxne.demography.breeding import DEFAULTS, Breeding
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.metapopulation import Metapopulation, joined_values, site_index
from jaxne.demography.stages import LETTERS, rate_name, rate_named, stage_names, stage_values
from jaxne.forecasts.conditions import Conditions, declaration, with_parameter
from jaxne.forecasts.inputs import as_one, laid_out


def varies_breeding(name: str) -> bool:
    """Whether the name is of a part of the breeding, which chooses the model of individuals."""
    return name.partition(":")[0] in DEFAULTS


def only_fecundity(base: Any, names: Iterable[str]) -> str | None:
    """The name that varies a life history's one fecundity, if it has no other."""
    if not isinstance(base, LifeHistory):
        return None
    paths = {("fecundity", *path) for path in np.argwhere(np.asarray(base.fecundity) > 0).tolist()}
    varied = {_place(x, base): x for x in names if x.startswith("f")}
    return next(iter(varied.values())) if len(paths | {*varied}) == len(varied) == 1 else None


def varying(base: LifeHistory | Metapopulation, names: Iterable[str]) -> Callable[..., Any]:
    """The function that gives `base` with the named rates, links or census replaced."""
    if base.batch_shape:
        raise ValueError(
            f"a sweep varies one life history, not a batch of shape {base.batch_shape}"
        )
    return _of_sites(base, [*names]) if isinstance(base, Metapopulation) else _of_life(base, names)


def _of_sites(base: Metapopulation, names: list[str]) -> Callable[..., Metapopulation]:
    """A rate changes at every site. `dispersal:FROM:TO` and `census:SITE` name one link or site."""
    own = [
        x for x in names if x.split(":")[0] in ("dispersal", "pollen") or x.startswith("census:")
    ]
    rates = [x for x in names if x not in (*own, "dispersal_survival")]
    varied_sites, k = _of_life(base.lives, rates), len(base.sites)

    def sites(**values: Any) -> Metapopulation:
        each = varied_sites(**values)
        arrays = {"census": each.census, "dispersal": base.dispersal, "pollen": base.pollen}
        for name in sorted(own, key=len):
            field, *path = name.split(":")
            at = [site_index(base.sites, x, name) for x in path]
            if field == "dispersal":  # its columns are the sites of origin
                at.reverse()
            if len({*at}) != len(at) or len(at) not in ((1,) if field == "census" else (0, 2)):
                raise ValueError(f"cannot vary {name!r}: write census:SITE, or {field}:FROM:TO")
            spread = values[name] / (1 if at else max(k - 1, 1))
            arrays[field] = jnp.asarray(arrays[field]).at[tuple(at)].set(spread)
        arrays["dispersal_survival"] = values.get("dispersal_survival", base.dispersal_survival)
        return base.replace(lives=each.replace(census=arrays.pop("census")), **arrays)

    return sites


def _of_life(base: LifeHistory, names: Iterable[str]) -> Callable[..., LifeHistory]:
    places: dict[tuple, str] = {}
    for name in names:
        if name != "census" and (other := places.setdefault(_place(name, base), name)) != name:
            raise ValueError(f"{other} and {name} are the same rate: vary it once")
    n = base.stage_count
    if base.breeding is None and any(map(varies_breeding, places.values())):
        base = base.replace(breeding=Breeding())
    base = jax.tree.map(np.asarray, base)

    def life(**values: Any) -> LifeHistory:
        fields = {"survival": base.survival, "fecundity": base.fecundity}
        fields |= base.breeding.given() if base.breeding else {}
        # A value for every stage goes in before one for a single stage.
        for (field, *index), name in sorted(places.items(), key=lambda item: len(item[0])):
            here = np.zeros((n,) * max(len(index), 1), bool)
            here[tuple(index)] = True
            fields[field] = jnp.where(here, values[name], fields[field])
        rates = {name: fields.pop(name) for name in LETTERS}
        breeding = Breeding(**fields) if fields else None
        return base.replace(**rates, census=values.get("census", base.census), breeding=breeding)

    return life


def _place(name: str, base: LifeHistory) -> tuple[Any, ...]:
    n, stages = base.stage_count, stage_names(base.stages, base.stage_count)
    if (rate := rate_named(name)) and all(0 <= k < n for k in rate[1:]):
        return rate
    matrix, _, path = name.partition(":")
    if matrix == "siring" and not (path and base.sires):
        raise ValueError(
            "siring is relative among stages: give the life history its siring, and vary that of "
            f"one stage, as in siring:{stages[-1]}"
        )
    if matrix in DEFAULTS and (not path or path in stages):
        return (matrix, stages.index(path)) if path else (matrix,)
    for j, origin in enumerate(stages):
        to = path.removeprefix(f"{origin}:")
        if matrix in LETTERS and to != path and to in stages:
            return matrix, stages.index(to), j
    raise ValueError(
        f"unknown rate name {name!r}. A vital rate is t or f with the stages to and from, numbered "
        f"1 to {n}, as in {rate_name('t', n - 1, 0, n)}; or it names the stages from and to, as in "
        f"survival:{stages[0]}:{stages[-1]}. You can also vary the census; a breeding parameter, "
        f"as in selfing or selfing:{stages[-1]}; or a parameter of a forecast, as in ceiling, "
        f"immigrants:{stages[-1]} or harvest.number"
    )


def varies_condition(name: str, options: Mapping[str, Any]) -> bool:
    """Whether the name is of a parameter of a forecast with these options, in any stage."""
    label = name.partition(":")[0]
    return label != "sizes" and declaration(options, label) is not None


def with_conditions(
    options: dict[str, Any], base: LifeHistory | Metapopulation, values: dict[str, Any]
) -> dict:
    """A forecast's options, with the named parameters set for each life history of a batch."""
    options = dict(options)
    for name in sorted(values, key=len):
        label, _, stage = name.partition(":")
        if label in options and not stage and np.any(options[label] != getattr(Conditions, label)):
            raise ValueError(f"{label} is both given and varied: drop one")
        varied = functools.partial(_varied, base, name, values[name], options)
        options |= with_parameter(options, label, varied)
    return options


def _varied(
    base: LifeHistory | Metapopulation,
    name: str,
    values: Array,
    options: Mapping[str, Any],
    before: Any,
) -> Array:
    """A parameter with these values, in the stage that `name` ends with or else in all."""
    (label, _, stage), life = name.partition(":"), as_one(base)
    about = declaration(options, label)
    assert about is not None
    if stage and "stage" not in about.axes:
        raise ValueError(f"{label} has no value by stage: vary it as {label}")
    if "site" in about.axes:  # the same at every site
        return values if life is base else values[:, None]
    here = stage_values([stage], label, stage_names(life.stages, life.stage_count)) if stage else 1
    if isinstance(base, Metapopulation) and about.axes and before is not None:
        before = joined_values(before, label, base, about.rest)
    before = laid_out(label, before, about, life, life.batch_shape, options["steps"])
    return jnp.where(here > 0, values.reshape(-1, *[1] * len(about.axes)), before)
