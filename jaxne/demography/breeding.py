"""How a population breeds: selfing, clones, fathers and variance in reproductive success."""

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

    That model follows the kinship and inbreeding of diploid individuals. With the defaults, it
    differs from the model of Tsuzuki et al. (2022) only by a share of order 1/N.

    Each value is one number, an array `(..., n)` by the parent's stage, or a mapping from stage
    names. For a batch of single numbers, give a last axis of length 1. A value that is out of range
    becomes a `Status` in each result.

    Fecundity counts offspring by their mother. For two sexes, give the male stages no fecundity,
    and name them in `siring`.

    Args:
        selfing: the selfing rate, from 0 to 1. It is the share of a mother's sexual offspring that
            she also fathers, beyond what random mating would give.
        clonal_fraction: the share of fecundity that is clonal, from 0 to 1.
        sexual_variance: the variance of an individual's successful gametes in one step, divided by
            their mean, at the rates in use. It is AgeNe's Poisson factor, and 1 is Poisson.
        clonal_variance: the same ratio for an individual's clonal offspring.
        siring: each stage's relative success as a father; or the names of the stages that sire,
            which then do so equally. By default, it is the stage's sexual fecundity.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> selfer = life.replace(breeding=jaxne.Breeding(selfing=0.8))
        >>> print(f"{jaxne.analyze(selfer).fis:.2f}")
        0.67
    """

    selfing: Any = 0.0
    clonal_fraction: Any = 0.0
    sexual_variance: Any = 1.0
    clonal_variance: Any = 1.0
    siring: Any = None

    def replace(self, **changes: Any) -> Self:
        """Make a copy with some values changed.

        Args:
            **changes: new values for any of the constructor's arguments.

        Returns:
            The changed `Breeding`.
        """
        return dataclasses.replace(self, **changes)

    def map(self, function: Callable[[Any], Any]) -> Self:
        """Apply a function to each value.

        Args:
            function: from one value to its replacement. A `siring` of None is left as it is.

        Returns:
            A `Breeding` of the results.
        """
        return self.replace(**{name: function(x) for name, x in self.given().items()})

    def given(self) -> dict[str, Any]:
        """List the values.

        Returns:
            A dictionary of them by name, without `siring` if that is None.
        """
        return {name: x for name, x in vars(self).items() if x is not None or name != "siring"}

    def by_stage(self, stages: tuple[str, ...] | None, count: int, dtype: np.dtype) -> Self:
        """Lay out the values for the stages of a life history.

        Args:
            stages: the names of the stages, or None if they are numbered from 1.
            count: the number of stages, n.
            dtype: the NumPy type of the arrays.

        Returns:
            A `Breeding` whose values are arrays `(..., n)`.
        """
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
