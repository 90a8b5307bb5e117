"""Labelled life histories whose stage counts may differ, and their results."""

from jaxne.demography.collections.collection import Collection
from jaxne.demography.collections.dispatch import BLOCK_ENTRIES, by_group, over_collection
from jaxne.demography.collections.group import Group
from jaxne.demography.collections.labels import labelled_cautions
from jaxne.demography.collections.results import CollectionResult
from jaxne.demography.collections.signatures import keyed_one_or_many, one_or_many
from jaxne.demography.collections.values import per_member, per_stage

__all__ = ["BLOCK_ENTRIES", "Collection", "CollectionResult", "Group", "by_group", "one_or_many"]
__all__ += ["keyed_one_or_many", "labelled_cautions", "over_collection", "per_member", "per_stage"]
