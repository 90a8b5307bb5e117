"""Loss of genetic diversity and effective size of stage-structured populations, on JAX."""

from jaxne import examples
from jaxne._version import __version__
from jaxne.demography.collection import Collection
from jaxne.demography.collection_result import CollectionResult
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.status import Status

__all__ = [
    "Collection",
    "CollectionResult",
    "LifeHistory",
    "Status",
    "__version__",
    "examples",
]
