"""How a population breeds: its selfing, clones, fathers and uneven success."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import numpy as np

from jaxne.demography.stages import are_names, stage_names, stage_values


@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True, eq=False)
class Breeding:
    """A breeding system. A `LifeHistory` that has one follows the model of individuals.

    Each value is one number, `(..., n)` by the parent's stage, or a mapping from stages' names. For
    a batch of single numbers, give a last axis of length 1. Wrong values become a status.

    Fecundity counts offspring by their mother. For two sexes, give the male stages no fecundity,
    and name them in `siring`.

    Args:
        selfing: the share of a mother's sexual offspring that she also fathers, beyond chance.
        clonal_fraction: the share of fecundity that is clonal.
        sexual_variance: the variance over the mean of an individual's successful gametes in one
            step, at the rates in use: AgeNe's Poisson factor.
        clonal_variance: the same for its clones.
        siring: relative success as a father, or the names of the stages that sire, all equally.
            By default, a stage's success as a father is its sexual fecundity.
    """

    selfing: Any = 0.0
    clonal_fraction: Any = 0.0
    sexual_variance: Any = 1.0
    clonal_variance: Any = 1.0
    siring: Any = None

    def replace(self, **changes: Any) -> Self:
        """A copy with some values changed."""
        return dataclasses.replace(self, **changes)

    def map(self, function: Callable[[Any], Any]) -> Self:
        """A copy with `function` applied to each value that is given."""
        return self.replace(**{name: function(x) for name, x in self.given().items()})

    def given(self) -> dict[str, Any]:
        """The values by name, without `siring` if it is the default."""
        return {name: x for name, x in vars(self).items() if x is not None or name != "siring"}

    def by_stage(self, stages: tuple[str, ...] | None, count: int, dtype: np.dtype) -> Self:
        """A copy whose values are arrays with a last axis of `count`."""
        names = stage_names(stages, count)
        values = {
            name: stage_values(x, name, names, dtype, DEFAULTS[name] or 0)
            for name, x in self.given().items()
        }
        return self.replace(**values)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[str, ...] | None]:
        values, names = dict(vars(self)), None
        if are_names(self.siring):
            names = (self.siring,) if isinstance(self.siring, str) else tuple(self.siring)
            values["siring"] = None
        return [(jax.tree_util.GetAttrKey(name), x) for name, x in values.items()], names

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...] | None, leaves: Sequence[Any]) -> Self:
        return cls(*leaves) if names is None else cls(*leaves).replace(siring=names)


#: Each value's name and default.
DEFAULTS: dict[str, Any] = dict(vars(Breeding()))
