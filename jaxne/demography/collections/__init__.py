"""Labelled life histories whose stage counts may differ, and their results."""

from jaxne.demography.collections.collection import Collection, Group, per_member, per_stage
from jaxne.demography.collections.dispatch import (
    BLOCK_ENTRIES,
    CollectionResult,
    by_group,
    keyed_one_or_many,
    labelled_cautions,
    one_or_many,
    over_collection,
)

__all__ = ["BLOCK_ENTRIES", "Collection", "CollectionResult", "Group", "by_group", "one_or_many"]
__all__ += ["keyed_one_or_many", "labelled_cautions", "over_collection", "per_member", "per_stage"]
