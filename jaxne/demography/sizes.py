"""Stages that are the bins of a size, as in an integral projection model."""

from collections.abc import Collection


def size_names(sizes: Collection[float]) -> list[str]:
    """A name for each bin, with as few figures as tell them apart."""
    for figures in range(4, 18):
        names = [f"size {size:.{figures}g}" for size in sizes]
        if len({*names}) == len(names):
            break
    return names
