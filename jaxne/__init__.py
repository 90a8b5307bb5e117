"""Loss of genetic diversity and effective size of stage-structured populations, on JAX."""

from jaxne import examples
from jaxne._version import __version__
from jaxne.demography.collection import Collection
from jaxne.demography.collection_result import CollectionResult
from jaxne.demography.description import Description, describe
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.status import Status
from jaxne.genetics.analysis import Analysis, analyze
from jaxne.genetics.projection import Projection, project
from jaxne.genetics.recurrence import m_matrix
from jaxne.genetics.target_census import minimum_census

__all__ = [
    "Analysis",
    "Collection",
    "CollectionResult",
    "Description",
    "LifeHistory",
    "Projection",
    "Status",
    "__version__",
    "analyze",
    "describe",
    "examples",
    "m_matrix",
    "minimum_census",
    "project",
]
