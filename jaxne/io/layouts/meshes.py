"""The sizes that the R packages IPMpack and ipmr keep beside a model's kernels."""

from collections.abc import Iterator

import numpy as np

from jaxne.demography.sizes import size_names
from jaxne.io.formats.r.values import NULL, Value


def bin_names(kernel: Value, ipmr: Value = NULL) -> list[str]:
    """A name for each row of a kernel, from the middle of its bin; none if that is not known."""
    n = len(kernel.matrix())
    points = kernel.attribute("meshpoints")
    if points.is_plain_number and 0 < len(points.items) <= n:
        # IPMpack puts stages with no size, such as a seed bank, first.
        discrete = [name for name in kernel.attribute("names.discrete").texts() if name]
        count = n - len(points.items)
        return [*discrete[:count], *size_names(points.items)] if len(discrete) >= count else []
    domains = {*_domains(ipmr.fields().get("proto_ipm", NULL).fields().get("domain", NULL))}
    if len(domains) != 1 or next(iter(domains))[2] != n:
        return []
    ((lower, upper, _),) = domains
    return size_names(lower + (np.arange(n) + 0.5) * (upper - lower) / n)


def _domains(value: Value) -> Iterator[tuple[float, ...]]:
    """Each is the least size, the greatest, and the number of bins."""
    if value.kind == "list":
        for item in value.items:
            yield from _domains(item)
    elif value.is_plain_number and len(value.items) == 3 and np.isfinite(value.items).all():
        yield tuple(value.items.tolist())
