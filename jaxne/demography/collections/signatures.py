"""Telling type checkers that a collection gives a `CollectionResult`, and one life history not.

These decorators change nothing when the program runs.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Protocol, TypeVar, cast, overload

from jaxtyping import Array

from jaxne.demography.collections.collection import Collection
from jaxne.demography.collections.results import CollectionResult
from jaxne.demography.life_history import LifeHistory

if TYPE_CHECKING:
    from jaxne.demography.sites.metapopulation import Metapopulation

P = ParamSpec("P")
R = TypeVar("R", covariant=True)
Subject = LifeHistory | Collection


class OfLife(Protocol[P, R]):
    @overload
    def __call__(self, life: LifeHistory, *a: P.args, **k: P.kwargs) -> R: ...
    @overload
    def __call__(self, life: Collection, *a: P.args, **k: P.kwargs) -> CollectionResult: ...
    @overload
    def __call__(self, life: "Metapopulation", *a: P.args, **k: P.kwargs) -> Any: ...


class OfKeyAndLife(Protocol[P, R]):
    @overload
    def __call__(self, key: Array, life: LifeHistory, *a: P.args, **k: P.kwargs) -> R: ...
    @overload
    def __call__(
        self, key: Array, life: Collection, *a: P.args, **k: P.kwargs
    ) -> CollectionResult: ...


def one_or_many(function: Callable[Concatenate[Subject, P], R | CollectionResult]) -> OfLife[P, R]:
    """For a function of a life history or a collection."""
    return cast(OfLife[P, R], function)


def keyed_one_or_many(
    function: Callable[Concatenate[Array, Subject, P], R | CollectionResult],
) -> OfKeyAndLife[P, R]:
    """For one that takes a random key first."""
    return cast(OfKeyAndLife[P, R], function)
